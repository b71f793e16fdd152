"""Image files as rows of pixels: row by row, with red, green and blue side by side."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.contents import Contents, Request
from snnhw.errors import InputError
from snnhw.messages import NOT_FINITE, warn
from snnhw.settings import validate
from snnhw.signals import limits
from snnhw.signals.config import Colour, Resize
from snnhw.signals.reading import ImageForm, Reading
from snnhw.signals.samples import Split

SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".gif", ".webp", ".pgm", ".ppm", ".pbm"),
    *(".heic", ".avif"),
)
_FORMATS = ("PNG", "JPEG", "BMP", "TIFF", "GIF", "WEBP", "PPM")  # none starts another program
_MARK = re.compile(
    rb"\x89PNG|\xff\xd8\xff|BM....\0\0\0\0|II[*+]\0|MM\0[*+]|GIF8[79]a|RIFF....WEBP"
    rb"|P[1-6]\r?\n(#|\d+ \d)|\0...ftyp(hei[cx]|mif1|avif)",
    re.DOTALL,
)
_SCALED_SIDE = 32
_ORIENTATION, _ON_ITS_SIDE = 0x0112, (5, 6, 7, 8)  # in EXIF
_BITS, _PHOTOMETRIC, _SAMPLE_FORMAT = 258, 262, 339  # TIFF's tags
_FITS = {"crop": "cropping what juts out", "pad": "padding with black", "stretch": "stretching"}
Size = tuple[int, int]  # height and width


def is_image(start: bytes) -> bool:
    return bool(_MARK.match(start))


def read_images(paths: Sequence[Path], request: Request) -> Contents:
    """Read images as rows of values from 0 to 255: bytes, unless an image has over 8 bits."""
    options, sizes = request.options, [_size(path) for path in paths]
    trained = request.reading.image if request.reading else None
    if trained:
        shape, colour, resize = trained.shape, trained.colour, options.resize or trained.resize
    elif request.features is not None:
        shape, colour = _for_a_model_of_rows(paths[0], sizes[0], request.features, request)
        resize = options.resize
    else:
        shape = options.image_shape or _usual_shape(sizes)
        colour, resize = options.colour or "rgb", options.resize
    keys = {"shape": shape, "colour": options.colour or "grey"}
    validate(ImageForm, keys, "data.image_shape")
    if 3 * math.prod(shape) * len(paths) > limits.MAX_BYTES_IN_MEMORY:
        raise InputError(
            f"{paths[0].parent}: {len(paths):,} images of {_named(shape)} are over the limit of "
            f"{limits.MAX_BYTES_IN_MEMORY:,} bytes; set a smaller data.image_shape"
        )
    others = [at for at, size in enumerate(sizes) if size != shape]
    if others and not (resize and (trained or options.image_shape)):
        warn(
            f"{paths[others[0]]}: is {_named(sizes[others[0]])}; {len(others):,} of {len(paths):,} "
            f"images are scaled to {_named(shape)}, {_FITS[resize or 'crop']}; "
            + ("data.resize chooses how" if trained else "data.image_shape and data.resize choose")
        )
    resize = resize or ("crop" if others else None)
    pixels = np.stack([_pixels(path, shape, colour, resize or "crop") for path in paths])
    if request.features is None and not options.colour and (pixels == pixels[..., :1]).all():
        pixels, colour = pixels[..., 0], "grey"
    form = validate(ImageForm, keys | {"colour": colour, "resize": resize}, "data.image_shape")
    rows = np.ascontiguousarray(pixels.reshape(len(paths), -1))
    return Contents(
        Split(len(rows), rows.__getitem__),
        image_shape=shape,
        reading=Reading(image=form),
        found={"image_shape": shape, "colour": colour} | ({"resize": resize} if resize else {}),
    )


def _named(size: Size) -> str:
    return f"{size[0]} high and {size[1]} wide"


def _usual_shape(sizes: Sequence[Size]) -> Size:
    """The commonest size, or for large images that size with a longer side of 32."""
    usual, count = Counter(sizes).most_common(1)[0]
    if 2 * count <= len(sizes):  # none is usual, and the first file is not to decide
        height, width = np.median(sizes, axis=0)
        usual = int(height), int(width)
    if math.prod(usual) <= limits.MAX_UNSCALED_PIXELS:
        return usual
    height, width = (max(1, round(_SCALED_SIDE * side / max(usual))) for side in usual)
    return height, width


def _for_a_model_of_rows(
    path: Path, size: Size, features: int, request: Request
) -> tuple[Size, Colour]:
    """The size and colour that suit a network trained on arrays, which state neither."""
    shape = request.options.image_shape or size
    if request.feature_names and not request.options.image_shape:
        raise InputError(
            f"{path}: is an image, and the network was trained on a table; give a table or, if "
            "its columns are pixels, set data.image_shape"
        )
    if features not in (math.prod(shape), 3 * math.prod(shape)):
        raise InputError(
            f"{path}: an image {_named(shape)} does not give the {features:,} values that the "
            "network takes; if it was trained on images, set data.image_shape to their [height, "
            "width]"
        )
    warn(
        f"{path}: the network was not trained on image files, so pixels are given to it from 0 for "
        "black to 255 for white; check that its training data had them so"
    )
    return shape, "grey" if features == math.prod(shape) else "rgb"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from PIL import Image

    too_large = InputError(
        f"{path}: has over the limit of {limits.MAX_IMAGE_PIXELS:,} pixels; scale it down"
    )
    try:
        # Given a path, Pillow maps a plain TIFF into memory, and scrambles a turned one.
        with path.open("rb") as file, Image.open(file, formats=_FORMATS) as image:
            if image.width * image.height > limits.MAX_IMAGE_PIXELS:
                raise too_large
            yield image
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except Exception:  # Pillow's decoders raise errors of many kinds
        raise InputError(
            f"{path}: is damaged, cut short or an image of a format that is not read; copy it "
            "again, save it as PNG or JPEG, or list its name in data.ignore"
        ) from None


def _size(path: Path) -> Size:
    """An image's height and width as it is shown, after any turn that the camera noted."""
    with _opened(path) as image:
        # A phone's JPEG may carry a preview as a second frame.
        frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        if image.format == "TIFF":  # Pillow's releases differ in when they turn these
            image.load()
        turned = image.getexif().get(_ORIENTATION) in _ON_ITS_SIDE
        size = (image.width, image.height) if turned else (image.height, image.width)
    if frames > 1:
        warn(f"{path}: has {frames:,} frames or pages, of which only the first is read")
    return size


def _pixels(path: Path, shape: Size, colour: Colour, resize: Resize) -> Array:
    """An image's pixels, fitted to `shape`, as height × width × planes."""
    from PIL import Image, ImageOps

    with _opened(path) as image:
        image.draft(None, (8 * max(shape),) * 2)  # a large JPEG decodes much faster at a fraction
        tags = dict(getattr(image, "tag_v2", {}))
        image = _plain(ImageOps.exif_transpose(image), colour, tags)
        size, method = shape[::-1], Image.Resampling.BILINEAR
        if image.size != size and resize == "stretch":
            image = image.resize(size, method)
        elif image.size != size:
            image = (ImageOps.fit if resize == "crop" else ImageOps.pad)(image, size, method)
        pixels = np.atleast_3d(np.asarray(image))
    if not np.isfinite(pixels).all():
        raise InputError(f"{path}: {NOT_FINITE}")
    return np.broadcast_to(pixels, (*shape, 3 if colour == "rgb" else 1))


def _plain(image: Any, colour: Colour, tags: dict[int, Any]) -> Any:
    """The image from 0 to 255, without palette or transparency. Only a TIFF has `tags`."""
    from PIL import Image

    if image.mode[0] in "IF":
        # Pillow leaves it to its caller to scale these, to undo their sign and to invert them.
        shares = np.asarray(image, np.float64)
        if image.mode != "F" and tags.get(_SAMPLE_FORMAT, (1,))[0] == 1:
            levels = 2 ** tags.get(_BITS, (16,))[0]
            shares = shares % levels / (levels - 1)
        elif image.mode != "F":
            shares = shares / 65535
        shares = 1 - shares if tags.get(_PHOTOMETRIC) == 0 else shares
        return Image.fromarray((shares * 255).astype(np.float32))
    if image.has_transparency_data:
        image = image.convert("RGBA")
        values = np.asarray(image)
        drawn_in_white = (values[values[..., 3] > 0][:, :3] == 255).all()
        ground = Image.new("RGBA", image.size, "black" if drawn_in_white else "white")
        image = Image.alpha_composite(ground, image)
    return image.convert("RGB" if colour == "rgb" else "L")
