import io
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support.data_files import everything, load, read, write
from support.data_inputs import later, stored_encoder
from support.sound_files import write_words

from snnhw.data.memory import as_split, make_dataset
from snnhw.errors import InputError, SnnhwWarning
from snnhw.signals import limits
from snnhw.signals.augment import AugmentConfig, augment

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")
GREY = np.array([[0, 51, 102], [153, 204, 255]], np.uint8)
COLOUR = np.stack([GREY, 255 - GREY, GREY // 3], axis=2)
WHOLE = {"validation": 0, "test": 0}


def save(path, image, **keys):
    path.parent.mkdir(exist_ok=True)
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(path, **keys)
    return path


def pixels(path, **keys):
    return everything(read(path, **keys).samples)[0]


@pytest.mark.parametrize(
    ("name", "image"),
    [
        *((f"a.{suffix}", GREY) for suffix in ("png", "bmp", "tif", "gif", "pgm")),
        ("rgb.png", np.stack([GREY] * 3, axis=2)),
        ("palette.png", Image.fromarray(GREY).convert("P")),
        ("deep.png", GREY.astype(np.uint16) * 257),
        ("deep.tif", GREY.astype(np.uint16) * 257),
        ("float.tif", GREY / np.float32(255)),
        ("black ink.png", np.stack([0 * GREY, 255 - GREY], axis=2)),
        ("white ink.png", np.stack([0 * GREY + 255, GREY], axis=2)),
        ("cmyk.tif", Image.fromarray(GREY).convert("CMYK")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_form_of_a_grey_image_is_the_same(tmp_path, name, image):
    assert pixels(save(tmp_path / name, image)) == pytest.approx(GREY.ravel(), abs=1e-3)


@pytest.mark.parametrize("suffix", ["png", "tif", "webp", "jpg"])
def test_a_photo_is_turned_as_it_is_shown(tmp_path, suffix):
    upright, exif = np.kron(GREY, np.ones((8, 8), np.uint8)), Image.Exif()
    exif[0x0112] = 6
    path = save(tmp_path / f"a.{suffix}", np.rot90(upright), exif=exif, lossless=True, quality=95)
    assert read(path).image_shape == (16, 24)
    assert pixels(path) == pytest.approx(upright.ravel(), abs=2)


def test_a_model_reads_later_images_as_training_did(tmp_path):
    save(tmp_path / "cat" / "1.png", COLOUR)
    save(tmp_path / "dog" / "1.bmp", GREY)
    dataset = load(tmp_path, **WHOLE)
    assert (dataset.classes, dataset.image_shape) == (("cat", "dog"), (2, 3))
    encoder = stored_encoder(dataset, range="shared")
    folder = later(tmp_path, encoder, dataset.classes)
    assert everything(folder).tolist() == [COLOUR.ravel().tolist(), GREY.repeat(3).tolist()]
    large = save(tmp_path / "large.png", np.full((40, 40), 7, np.uint8))
    with pytest.warns(SnnhwWarning, match="40 high and 40 wide.*scaled to 2 high and 3 wide"):
        assert everything(later(large, encoder)).tolist() == [[7] * 18]
    with pytest.raises(InputError, match="samples × 2 × 3 × 3"):
        as_split(COLOUR.transpose(2, 0, 1)[None], encoder, "samples")
    with pytest.raises(InputError, match="is no image"):
        later(write(tmp_path / "a.csv", "a,b\n1,2\n"), encoder)


def test_large_images_and_mixed_sizes_are_scaled_aloud(tmp_path):
    for name, size in {"a/1.jpg": (300, 400), "a/2.jpg": (300, 400), "b/1.png": (50, 20)}.items():
        save(tmp_path / name, np.full(size, 100, np.uint8))
    with pytest.warns(SnnhwWarning, match="3 of 3 images are scaled to 24 high and 32 wide, crop"):
        contents = read(tmp_path)
    assert np.array_equal(everything(contents.samples), np.full((3, 24 * 32), 100))
    assert read(tmp_path, **contents.found).reading == contents.reading


@pytest.mark.parametrize(
    ("resize", "expected"),
    [("crop", [200] * 4), ("pad", [0, 150, 0, 0]), ("stretch", [150] * 4)],
)
def test_the_rules_for_other_proportions(tmp_path, resize, expected):
    stripes = np.repeat(np.uint8([100, 200, 200, 100]), 8)[None].repeat(8, axis=0)
    found = pixels(save(tmp_path / "a.png", stripes), image_shape=(4, 4), resize=resize)
    found = found.reshape(4, 4).mean(axis=1)
    assert sorted(found) == pytest.approx(sorted(expected), abs=8)


def test_an_image_for_a_network_that_was_trained_on_arrays(tmp_path):
    encoder = stored_encoder(make_dataset(np.stack([GREY, 255 - GREY]), [0, 1], **WHOLE))
    with pytest.warns(SnnhwWarning, match="0 for black"):
        assert everything(later(save(tmp_path / "a.png", GREY), encoder))[0, 1] == 51
    with pytest.raises(InputError, match=r"data\.image_shape"):
        later(save(tmp_path / "b.png", GREY[:, :2]), encoder)


def test_the_colours_of_an_image_move_together():
    rng, rows = np.random.default_rng(0), np.tile(COLOUR.reshape(1, -1), (8, 1))
    moved = augment(AugmentConfig(mirror=True), rows, rng, (2, 3))
    assert {row.tobytes() for row in moved} == {COLOUR.tobytes(), COLOUR[:, ::-1].tobytes()}


def test_pictures_beside_sounds_are_left_out(tmp_path):
    save(write_words(tmp_path) / "up" / "spectrum.png", GREY)
    with pytest.warns(SnnhwWarning, match="not sound files: 'up/spectrum.png'"):
        assert len(read(tmp_path).samples) == 12
    assert len(read(tmp_path, ignore=["*.png"]).samples) == 12


def test_limits_and_formats_that_are_not_read(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="save it as PNG or JPEG"):
        read(write(tmp_path / "a.heic", b"\0\0\0\x18ftypheic" + bytes(40)))
    with pytest.raises(InputError, match=r"data\.image_shape: .*limit"):
        read(save(tmp_path / "a.png", GREY), image_shape=(2000, 2000))
    monkeypatch.setattr(limits, "MAX_IMAGE_PIXELS", 5)
    with pytest.raises(InputError, match="limit of 5 pixels"):
        read(tmp_path / "a.png")


def test_a_table_that_starts_like_an_image(tmp_path):
    assert read(write(tmp_path / "a.csv", "BMI,P1,label\n20,1,a\n")).feature_names == ("BMI", "P1")


@pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")
@given(st.sampled_from(["PNG", "JPEG", "GIF"]), st.integers(0, 999), st.binary(max_size=2))
def test_a_damaged_image_is_read_or_refused(tmp_path, monkeypatch, form, at, piece):
    monkeypatch.setattr(limits, "MAX_IMAGE_PIXELS", 10**4)
    Image.fromarray(COLOUR).save(file := io.BytesIO(), form)
    content = bytearray(file.getvalue())
    content[at % len(content) : at % len(content) + 1] = piece
    try:
        outcome = f"{len(read(write(tmp_path / 'a.png', bytes(content))).samples)} image"
    except InputError as error:
        outcome = str(error)
    assert outcome == "1 image" or outcome.startswith(f"{tmp_path / 'a.png'}: ")


@pytest.mark.parametrize(
    ("bits", "content", "black", "expected"),
    [
        (12, bytes.fromhex("333fff"), 1, [51, 255]),
        (16, bytes.fromhex("3333ffff"), 0, [204, 0]),
        (32, bytes.fromhex("33333333ffffffff"), 1, [51, 255]),
    ],
)
def test_a_deep_tiff_runs_from_black_to_white(tmp_path, bits, content, black, expected):
    tags = {256: 2, 257: 1, 258: bits, 262: black, 273: 8, 279: len(content)}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    start = struct.pack("<4sI8sH", b"II*\0", 16, content, len(tags))
    path = write(tmp_path / "a.tif", start + entries + bytes(4))
    assert pixels(path).tolist() == pytest.approx(expected)
