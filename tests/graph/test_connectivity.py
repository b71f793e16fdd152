"""Each connectivity's synapses, against JAX's own convolution and pooling."""

import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import snnhw

pairs = st.tuples(st.integers(1, 3), st.integers(1, 3))
margins = st.tuples(st.integers(0, 2), st.integers(0, 2))


def applied(weights, connectivity, image):
    projection = snnhw.Projection("input", weights, connectivity=connectivity)
    matrix = projection.connectivity.matrix(weights)
    assert matrix.shape == projection.shape
    entries = len(projection.connectivity.entries(weights.shape).taps)
    assert entries <= max(weights.size, projection.connectivity.unrolled(weights.shape))
    return matrix @ image.ravel()


def pooled(image, size, stride):
    return np.asarray(
        jax.lax.reduce_window(image, 0.0, jax.lax.add, (1, *size), (1, *stride), "VALID")
    )


@given(pairs, pairs, pairs, margins, margins, st.integers(1, 2))
def test_convolution(kernel, stride, dilation, before, after, groups):
    rng = np.random.default_rng(0)
    image, weights = rng.normal(size=(4, 7, 8)), rng.normal(size=(6, 4 // groups, *kernel))
    keys = {"stride": stride, "dilation": dilation, "padding": before, "padding_after": after}
    keys |= {"kind": "convolution", "image": image.shape, "groups": groups}
    padding = list(zip(before, after, strict=True))
    expected = jax.lax.conv_general_dilated(
        image[None], weights, stride, padding, rhs_dilation=dilation, feature_group_count=groups
    )
    np.testing.assert_allclose(applied(weights, keys, image), expected.ravel(), atol=1e-4)


@given(pairs, pairs, pairs, pairs)
@pytest.mark.slow
def test_pooling_on_both_sides_of_a_convolution(size, stride, second_size, second_stride):
    rng = np.random.default_rng(0)
    image, weights = rng.normal(size=(2, 11, 12)), rng.normal(size=(3, 2, 2, 2))
    small = pooled(image, size, stride)
    maps = jax.lax.conv(small[None], weights.astype(small.dtype), (1, 1), "VALID")[0]
    assume(np.all(np.array(maps.shape[1:]) >= second_size))
    keys = {
        "kind": "pooled",
        "before": {"image": image.shape, "size": size, "stride": stride},
        "inner": {"kind": "convolution", "image": small.shape},
        "after": {"image": maps.shape, "size": second_size, "stride": second_stride},
    }
    expected = pooled(maps, second_size, second_stride)
    np.testing.assert_allclose(applied(weights, keys, image), expected.ravel(), atol=1e-3)


def test_listed_synapses_between_the_same_neurons_add_up():
    keys = {"kind": "sparse", "shape": (2, 3), "rows": [1, 0, 1], "columns": [2, 0, 2]}
    assert applied(np.array([1.0, 2.0, 4.0]), keys, np.array([10, 100, 1000])).tolist() == [
        20,
        5000,
    ]


@pytest.mark.parametrize(
    ("keys", "shape", "cause"),
    [
        ({"kind": "conv"}, (1, 1), "convolution, dense, pooled, sparse"),
        ({"kind": "convolution", "image": (2, 4, 4)}, (3, 1, 2, 2), "for 2 channel"),
        ({"kind": "convolution", "image": (1, 4, 4)}, (1, 1, 5, 5), "larger than its image"),
        ({"kind": "sparse", "shape": (2, 2), "rows": [2], "columns": [0]}, (1,), "from 0 to 1"),
        ({"kind": "sparse", "shape": (2, 2), "rows": [1], "columns": [0]}, (2,), "as `rows` has"),
        ({"kind": "pooled", "before": {"image": (1, 4, 4), "size": 2}}, (3, 5), "5 values, not 4"),
    ],
)
def test_what_does_not_fit_is_refused(keys, shape, cause):
    with pytest.raises(snnhw.InputError, match=cause):
        assert snnhw.Projection("input", np.ones(shape), connectivity=keys).shape
