import io

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix
from support.downstream import python
from support.pages import HISTORY, svg_of, svg_texts

from snnhw.errors import InputError
from snnhw.report import plots
from snnhw.report.style import as_data_url

PAIR = ([0.1, 0.5], [0, 1])
NAMED = {
    "levels": lambda name: plots.accuracy_against_samples(HISTORY, levels={name: 0.5}),
    "layers": lambda name: plots.rasters({name: PAIR}),
    "outputs": lambda name: plots.rasters({"out": PAIR}, classes=["a", name]),
    "neurons": lambda name: plots.voltage_traces({name: PAIR}),
    "errors": lambda name: plots.spike_time_error({name: [0.0], "silent": []}),
    "classes": lambda name: plots.confusion_matrix([0, 1], [1, -1], ["a", name]),
    "resources": lambda name: plots.core_use({name: [0.5]}, [name]),
}


def points(axes, line=0):
    return axes.lines[line].get_xydata().tolist()


def test_curves_draw_the_history():
    loss, accuracy = plots.learning_curves(HISTORY, kept=2).axes
    assert points(loss) == [[1, 0.9], [2, 0.4]]
    assert points(accuracy) == [[0, 0.3], [1, 0.8], [2, 0.9]]
    (axes,) = plots.accuracy_against_samples(HISTORY).axes
    assert points(axes) == [[100, 0.3], [2100, 0.8], [4100, 0.9]]


def test_rasters_lay_both_sides_on_one_panel_a_layer():
    first, second = plots.rasters({"a": PAIR, "b": ([], [])}, {"a": ([0.2], [1])}).axes
    assert (points(first, 0), points(first, 1)) == ([[0.1, 0], [0.5, 1]], [[0.2, 1]])
    assert points(second) == []


def test_far_off_errors_are_counted_not_hidden():
    (axes,) = plots.spike_time_error({"a": [*np.linspace(-0.5, 0.5, 200), 40, -30]}).axes
    assert axes.patches[0].get_data().values.sum() == 200
    assert axes.get_title("right") == "2 off the axis"


@pytest.mark.parametrize("count", [4, 300])
def test_the_confusion_matrix_is_scikit_learns(count):
    rng = np.random.default_rng(0)
    labels, predictions = np.arange(3000) % count, rng.integers(-1, count, 3000)
    figure = plots.confusion_matrix(labels, predictions, [f"c{n}" for n in range(count)])
    expected = confusion_matrix(labels, predictions, labels=[*range(count), -1], normalize="true")
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), expected[:-1])


def test_thousands_of_classes_and_cores_give_small_figures():
    labels = np.arange(5000)
    assert len(as_data_url(plots.confusion_matrix(labels, labels, labels.astype(str)))) < 10**5
    assert len(as_data_url(plots.core_use({"neurons": np.linspace(0, 1, 128)}))) < 10**5


@pytest.mark.parametrize("what", NAMED)
def test_names_are_drawn_as_they_are(what):
    name = "_$\\x{$<&"  # mathtext would refuse it, and legends hide a leading underscore
    figure = NAMED[what](name)
    assert name in svg_texts(svg_of(as_data_url(figure)))
    if what == "classes":
        figure.savefig(io.BytesIO(), format="png", dpi=30)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: plots.learning_curves([]),
        lambda: plots.rasters({}),
        lambda: plots.rasters({"a": ([1, 2], [1])}),
        lambda: plots.spike_time_error({"a": [np.inf]}),
        lambda: plots.confusion_matrix([0, 2], [0, 0], ["a", "b"]),
        lambda: plots.core_use({"neurons": [0.1]}, ["a", "b"]),
    ],
)
def test_bad_data_is_refused(draw):
    with pytest.raises(InputError):
        draw()


def test_plots_need_neither_pyplot_nor_jax():
    program = (
        "import sys; from snnhw.report import plots; plots.core_use({'a': [1]})\n"
        "print({'matplotlib.pyplot', 'jax'} & set(sys.modules))"
    )
    assert python("-c", program).stdout == "set()\n"
