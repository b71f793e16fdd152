"""One kernel, shared by every place in an image."""

import math

import numpy as np

from snnhw.arrays import Ints
from snnhw.errors import InputError
from snnhw.graph.connectivity.base import Connectivity, Entries, Length, Lengths, Margins, Shape


class Convolution(Connectivity):
    """Cross-correlation. The weights are maps × (channels / groups) × height × width.

    The neurons of both sides lie in C order: channel, then row, then column.
    """

    kind: str = "convolution"
    image: tuple[Length, Length, Length]  # the source's channels, height and width
    stride: Lengths = (1, 1)
    dilation: Lengths = (1, 1)
    padding: Margins = (0, 0)
    padding_after: Margins | None = None  # at the bottom and the right, if it differs there
    groups: Length = 1

    def result(self, weights: Shape) -> Shape:
        """The target's maps, height and width."""
        if (
            len(weights) != 4
            or 0 in weights
            or weights[1] * self.groups != self.image[0]
            or weights[0] % self.groups
        ):
            raise InputError(
                f"has the shape {weights}; for {self.image[0]} channel(s) in "
                f"{self.groups} group(s), expected maps × channels of a group × height × width"
            )
        padded = np.add(self.image[1:], self.padding) + (self.padding_after or self.padding)
        reach = np.multiply(self.dilation, np.subtract(weights[2:], 1)) + 1
        if (reach > padded).any():
            raise InputError(
                f"has a kernel of {weights[2:]}, larger than its image {self.image[1:]}"
            )
        return weights[0], *((padded - reach) // self.stride + 1).tolist()

    def sides(self, weights: Shape) -> tuple[int, int]:
        return math.prod(self.result(weights)), math.prod(self.image)

    def unrolled(self, weights: Shape) -> int:
        return math.prod(self.result(weights)) * math.prod(weights[1:])

    def shares_maps(self) -> bool:
        return self.groups == 1

    def entries(self, weights: Shape) -> Entries:
        channels, height, width = self.image
        maps, rows, columns = self.result(weights)

        def along(axis: int, count: int, length: int) -> tuple[Ints, Ints, Ints]:
            """The place in the result, the kernel and the image of each tap inside the image."""
            starts = np.arange(count)[:, None] * self.stride[axis] - self.padding[axis]
            places = starts + np.arange(weights[2 + axis]) * self.dilation[axis]
            output, tap = np.nonzero((places >= 0) & (places < length))
            return output, tap, places[output, tap]

        out_y, tap_y, in_y = (index[:, None] for index in along(0, rows, height))
        out_x, tap_x, in_x = along(1, columns, width)
        out_c, tap_c = (index[:, :, None, None] for index in np.indices(weights[:2]))
        in_c = out_c // (maps // self.groups) * (channels // self.groups) + tap_c
        return Entries(
            ((out_c * rows + out_y) * columns + out_x).ravel(),
            ((in_c * height + in_y) * width + in_x).ravel(),
            (((out_c * weights[1] + tap_c) * weights[2] + tap_y) * weights[3] + tap_x).ravel(),
        )
