"""Networks in steps as NIR, for snnhw itself and for three tools."""

from dataclasses import replace
from pathlib import Path

import nir
import numpy as np
import pytest
from support.in_steps import spikes_and_voltages
from support.model_files import refusal
from support.nir_graphs import chain, checked, cuba, lif, linear, random_raster

import snnhw
from snnhw.formats.model_file import read_model, write_model
from snnhw.graph.ends import input_encoder
from snnhw.graph.origin import Origin
from snnhw.nir.graph import read_nir_graph
from snnhw.nir.importer import import_graph
from snnhw.signals.encoders import encode

WRITTEN = Path(__file__).parents[1] / "data/nir/written"
RNG = np.random.default_rng(0)
pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")


def affine(outputs, inputs, bias=0.05):
    return nir.Affine(RNG.normal(0.1, 0.4, (outputs, inputs)), RNG.normal(0, bias, outputs))


KERNEL = nir.Conv2d((6, 6), RNG.normal(0.1, 0.3, (3, 2, 3, 3)), 1, 1, 1, 1, RNG.normal(0, 0.05, 3))
GRAPHS = {
    "convolution": chain(
        (2, 6, 6),
        4,
        conv=KERNEL,
        maps=lif((3, 6, 6)),
        pool=nir.AvgPool2d(2, 2, 0),
        flat=nir.Flatten({"input": np.array([3, 3, 3])}, 0),
        fc=affine(4, 27),
        cell=lif(4, v_threshold=[0.5, 1, 1.5, 2]),
    ),
    "recurrent": chain(
        9,
        6,
        fc=affine(6, 9),
        cell=cuba(6, tau_mem=RNG.uniform(4, 9, 6)),
        aside={"back": affine(6, 6)},
        edges=[("cell", "back"), ("back", "cell")],
    ),
    "delays": chain(9, 3, wait=nir.Delay(np.arange(9.0)), fc=affine(3, 9), cell=lif(3, v_leak=0.3)),
}


def imported(name, reset=None):
    return import_graph(checked(GRAPHS[name]), 1.0, 40, Origin(tool="nir", reset=reset))


def output(net, raster):
    own = net.populations[-1]
    spikes = spikes_and_voltages(net, encode(input_encoder(net), raster))[0][own.name]
    return spikes.raster(raster.shape[1], own.size)


@pytest.mark.parametrize(
    ("name", "reset", "tool"),
    [
        ("convolution", "subtract-late", None),
        ("convolution", None, "snntorch"),
        ("recurrent", "zero-late", None),
        ("recurrent", None, "norse"),
        ("recurrent", "subtract", "rockpool"),
        ("delays", None, None),
    ],
)
def test_it_reads_back_as_the_same_network(name, reset, tool, tmp_path):
    net = imported(name, reset)
    snnhw.save(net, tmp_path / "net.nir", tool=tool)
    nir.read(tmp_path / "net.nir")  # with NIR's own check of shapes
    again, raster = read_model(tmp_path / "net.nir"), random_raster(net.inputs, 40)
    assert output(net, raster).sum() > 20
    np.testing.assert_array_equal(output(again, raster), output(net, raster))
    assert (
        again.populations[0].incoming[0].weights.shape
        == net.populations[0].incoming[0].weights.shape
    )


@pytest.mark.parametrize("tool", ["snntorch", "norse", "rockpool"])
def test_it_is_the_file_that_gave_our_counts_in_the_tool(tool, tmp_path):
    """The recorded output is that of benchmarks/tools/run_imported.py for the stored file."""
    net, saved = snnhw.load(WRITTEN / "lif.yaml"), np.load(WRITTEN / f"{tool}-lif.npz")
    write_model(net, tmp_path / "net.nir", float(saved["dt"]), tool)
    now, then = (read_nir_graph(x) for x in (tmp_path / "net.nir", WRITTEN / f"{tool}-lif.nir"))
    for name, node in then.nodes.items():
        assert (now.nodes[name].kind, now.nodes[name].sources) == (node.kind, node.sources)
        for key, values in node.parameters.items():
            np.testing.assert_allclose(now.nodes[name].parameters[key], values, 1e-5)
    compiled = snnhw.compile(replace(net, steps=saved["input"].shape[1]))
    assert snnhw.compare_with_tool(compiled, saved["input"], saved["output"]).passed


@pytest.mark.parametrize(
    ("net", "tool", "cause"),
    [
        (imported("delays"), "norse", "cell has delays|starts from a state"),
        (imported("recurrent", "subtract"), "snntorch", "cell has the reset subtract-at-once"),
        (imported("recurrent"), "rockpool", "cell has the reset zero-at-once"),
        (imported("convolution", "subtract"), "rockpool", "maps: has a convolution"),
        (imported("recurrent"), "spyx", "writes for snntorch, norse and rockpool"),
    ],
)
def test_what_a_tool_cannot_take_is_refused_by_name(net, tool, cause, tmp_path):
    with pytest.raises(snnhw.InputError, match=cause):
        snnhw.save(net, tmp_path / "net.nir", tool=tool)
    assert not list(tmp_path.iterdir())


def test_an_output_that_never_fires_is_refused_for_a_tool(tmp_path):
    net = import_graph(checked(chain(1, 1, cell=lif(1), fc=linear([[2]]))), 1.0, 8)
    assert "output.sum never fires" in refusal(snnhw.save, net, tmp_path / "a.nir", tool="norse")


def test_a_reset_that_nir_lacks_gets_a_warning(tmp_path):
    with pytest.warns(snnhw.SnnhwWarning, match="other tools will give other spikes"):
        snnhw.save(imported("recurrent", "subtract"), tmp_path / "net.nir")


def test_a_reset_for_one_node_leaves_the_others_as_they_were_written(tmp_path):
    snnhw.save(imported("convolution", "subtract"), tmp_path / "net.nir")
    net = snnhw.load(tmp_path / "net.nir", reset="cell=zero")
    assert [own.neuron.model for own in net.populations] == ["subtracting_lif", "stepped_lif"]
