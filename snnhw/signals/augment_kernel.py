"""Geometric changes to images, compiled. What comes in from outside an image is 0."""

import numpy as np

from snnhw.arrays import Array
from snnhw.parallel import kernel


@kernel()
def move_images(images: Array, mirrored: Array, shifts: Array) -> Array:
    """Mirror, then shift by whole pixels (down, right)."""
    count, height, width = images.shape
    out = np.zeros_like(images)
    for n in range(count):
        down, right = shifts[n, 0], shifts[n, 1]
        for row in range(max(0, down), min(height, height + down)):
            for column in range(max(0, right), min(width, width + right)):
                source = width - 1 - (column - right) if mirrored[n] else column - right
                value = images[n, np.uint64(row - down), np.uint64(source)]
                out[n, np.uint64(row), np.uint64(column)] = value
    return out


@kernel(fastmath=True)
def warp_images(
    images: Array, mirrored: Array, shifts: Array, angles: Array, sizes: Array, rounding: float
) -> Array:
    """Mirror, rotate and scale about the centre, then shift; with bilinear interpolation."""
    count, height, width = images.shape
    out = np.empty((count, height * width), images.dtype)
    stride = width + 3
    framed = np.zeros((height + 3) * stride, np.float32)  # a border of zeros saves bounds checks
    rows = (np.arange(height * width) // width - (height - 1) / 2).astype(np.float32)
    columns = (np.arange(height * width) % width - (width - 1) / 2).astype(np.float32)
    corner = np.empty(height * width, np.uint32)
    below, beside = np.empty_like(rows), np.empty_like(rows)
    zero, bottom, edge = np.float32(0), np.float32(height + 1), np.float32(width + 1)
    for n in range(count):
        for row in range(height):
            line = framed[(row + 1) * stride + 1 :]
            for column in range(width):
                line[column] = images[n, row, column]
        cos, sin = np.cos(angles[n]) / sizes[n], np.sin(angles[n]) / sizes[n]
        side = -1.0 if mirrored[n] else 1.0
        yy, yx = np.float32(cos), np.float32(sin)
        xy, xx = np.float32(-sin * side), np.float32(cos * side)
        y0 = np.float32((height + 1) / 2 - yy * shifts[n, 0] - yx * shifts[n, 1])
        x0 = np.float32((width + 1) / 2 - xy * shifts[n, 0] - xx * shifts[n, 1])
        for k in range(len(corner)):
            y = min(max(y0 + yy * rows[k] + yx * columns[k], zero), bottom)
            x = min(max(x0 + xy * rows[k] + xx * columns[k], zero), edge)
            top, left = np.int32(y), np.int32(x)
            below[k], beside[k] = y - np.float32(top), x - np.float32(left)
            corner[k] = top * stride + left
        right, under, across = framed[1:], framed[stride:], framed[stride + 1 :]
        for k in range(len(corner)):
            at = corner[k]
            upper = framed[at] + beside[k] * (right[at] - framed[at])
            lower = under[at] + beside[k] * (across[at] - under[at])
            out[n, k] = upper + below[k] * (lower - upper) + np.float32(rounding)
    return out.reshape(images.shape)
