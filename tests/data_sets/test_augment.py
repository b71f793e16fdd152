import numpy as np
import pytest
from scipy import ndimage

from snnhw.errors import InputError
from snnhw.signals.augment import AugmentConfig, augment
from snnhw.signals.augment_kernel import move_images, warp_images
from snnhw.signals.events import Events

IMAGES = np.random.default_rng(0).integers(0, 256, (4, 6, 9), np.uint8)
MIRRORED = np.array([False, True, False, True])
SHIFTS = np.array([[0, 0], [1, -2], [-3, 1], [0, 20]])


def changed(samples, seed=0, shape=None, **keys):
    return augment(AugmentConfig(**keys), samples, np.random.default_rng(seed), shape)


def test_moving_agrees_with_scipy():
    moved = move_images(IMAGES, MIRRORED, SHIFTS)
    for image, mirror, shift, result in zip(IMAGES, MIRRORED, SHIFTS, moved, strict=True):
        assert np.array_equal(result, ndimage.shift(image[:, :: 1 - 2 * mirror], shift, order=0))


def test_a_cameras_events_move_as_its_pictures_would():
    from scipy.ndimage import shift

    from snnhw.signals.event_augment import moved_pixels

    rng = np.random.default_rng(0)
    pictures, moves = rng.random((9, 2, 5, 7)) < 0.3, rng.integers(-3, 4, (2, 9))
    owners, channels = np.nonzero(pictures.reshape(9, -1))
    moved = moved_pixels(Events.from_rows(owners, 0.0 * owners, channels, 9), (5, 7), moves)
    found = np.zeros((9, 70), bool)
    found[moved.owners(), moved.channels] = True
    expected = [shift(x, (0, *move), order=0) for x, move in zip(pictures, moves.T, strict=True)]
    assert np.array_equal(found.reshape(pictures.shape), expected)


def test_warping_agrees_with_scipy():
    angles, sizes = np.array([0.3, -0.2, 1.0, 0.0]), np.array([1.1, 0.8, 1.0, 1.0])
    warped = warp_images(IMAGES, MIRRORED, SHIFTS, angles, sizes, 0.5)
    centre = np.array([2.5, 4.0])
    for n, image in enumerate(IMAGES.astype(float)):
        cos, sin = np.cos(angles[n]), np.sin(angles[n])
        matrix = np.array([[cos, sin], [-sin, cos]]) / sizes[n]
        expected = ndimage.affine_transform(
            image[:, ::-1] if MIRRORED[n] else image,
            matrix,
            centre - matrix @ (centre + SHIFTS[n]),
            order=1,
            mode="grid-constant",
        )
        assert np.abs(warped[n] - expected).max() < 0.501


@pytest.mark.parametrize("probability", [0.02, 0.5, 1.0])
def test_each_pixel_flips_with_the_given_probability(probability):
    black = np.zeros((2000, 100), np.uint8)
    flipped = changed(black, flip=probability)
    assert not black.any()
    assert set(np.unique(flipped)) <= {0, 255}
    for part in (flipped[:200], flipped[-200:]):
        error = np.sqrt(probability * (1 - probability) / part.size)
        assert abs((part == 255).mean() - probability) <= 4 * error


def test_shifts_cover_their_range_and_follow_the_seed():
    dots = np.zeros((200, 25), np.uint8)
    dots[:, 12] = 9
    moved = changed(dots, shape=(5, 5), shift=1)
    assert set(moved.argmax(axis=1)) == {6, 7, 8, 11, 12, 13, 16, 17, 18}
    assert np.array_equal(moved, changed(dots, shape=(5, 5), shift=1))
    assert not np.array_equal(moved, changed(dots, 1, (5, 5), shift=1))


def test_jitter_of_values_and_of_events():
    assert changed(np.ones((100, 100)), jitter=0.5).std() == pytest.approx(0.5, rel=0.03)
    events = Events.from_lists([np.linspace(0, 1, 50)], [np.zeros(50)])
    times = changed(events, jitter=0.2).times
    assert 0 <= times.min() < times.max() <= 1
    assert np.abs(times - events.times).mean() > 0.05


def test_what_does_not_apply_is_refused():
    with pytest.raises(InputError, match="need images"):
        changed(np.zeros((1, 4)), shift=1)
    with pytest.raises(InputError, match="values from 0 to 1"):
        changed(np.full((1, 4), 16.0), flip=0.1)
