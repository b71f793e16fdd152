"""Targets, design rules, placement and cost."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.networks import random_graph, random_model
from support.stepping import emulate, lif_network, with_target

from snnhw.compiler.compile import compile_model
from snnhw.compiler.cost import Meter
from snnhw.compiler.rules import RULES, Design, DesignRuleError, violations
from snnhw.compiler.targets import load_recipe, load_target
from snnhw.errors import InputError
from snnhw.files import builtin_files
from snnhw.graph.compiled import Projection, SparseWeights
from snnhw.graph.spikes import Spikes
from snnhw.graph.target import Recipe


@pytest.mark.filterwarnings("ignore:.*were clipped")
@pytest.mark.parametrize("target", builtin_files("targets"))
@pytest.mark.parametrize("recipe", builtin_files("compile"))
def test_shipped_files_work_together_and_give_their_sources(target, recipe):
    chip = load_target(target)
    assert (chip.name, load_recipe(recipe).name) == (target, recipe)
    figures = chip.model_fields_set - {"version", "name", "sources"}
    assert "all" in chip.sources or figures <= set(chip.sources)
    assert violations(compile_model(random_model("lif"), target, recipe)) == []


@pytest.mark.parametrize(("load", "name"), [(load_target, "target"), (load_recipe, "recipe")])
def test_version_1_opens_and_a_newer_one_is_refused(load, name, tmp_path, request):
    path = request.config.rootpath / "tests" / "data" / "formats" / f"{name}-v1.yaml"
    assert load(path).weight_bits == 5
    newer = tmp_path / "newer.yaml"
    newer.write_text(path.read_text().replace("version: 1", "version: 4"))
    with pytest.raises(InputError, match="newer snnhw"):
        load(newer)


def test_loihi1_refuses_a_qif_network_with_the_reason():
    with pytest.raises(
        DesignRuleError, match=r"layer0: neuron model: qif \(limit: lif\); the chip"
    ):
        compile_model(random_model("qif"), "loihi1")


def test_every_violation_is_reported_at_once():
    compiled = compile_model(random_model("lif", sizes=(40, 30, 4), delays=True))
    first = replace(compiled.populations[0], parameters={**compiled.populations[0].parameters})
    first.parameters["dv"] = first.parameters["dv"] + 4096
    notes = {"layer1": compiled.notes["layer1"].model_copy(update={"silenced": True})}
    compiled = replace(compiled, populations=(first, compiled.populations[1]), notes=notes)
    tiny = with_target(
        cores=3,
        synaptic_bytes_per_core=45,
        input_axons_per_core=35,
        output_axons_per_core=2,
        weight_bits=6,
        accumulator_bits=8,
        state_bits=20,
        max_delay=1,
        neuron_models=("theta",),
        weight_exponents=(0, 0),
    )
    found = violations(compiled, tiny)
    of_the_graph = {"reset_interval", "sparse_synapses"}  # test_wiring.py breaks these
    of_imports = {"reset_by_subtraction", "no_leak", "graded_input"}  # and tests/nir these
    assert {v.rule for v in found} == {rule.__name__ for rule in RULES} - of_the_graph - of_imports
    facts = {(v.rule, v.layer): (v.number, v.limit) for v in found}
    assert facts["weight_width", "layer1"] == (8, 6)
    assert facts["fan_in", "layer0"] == (40 + 2 * 3 + 2, 35)  # two digits of the clock, and a hold
    assert facts["core_count", "layer0"] == (34 + 3 + 2, 3)  # with the clock and layer0's hold
    assert str(DesignRuleError("tiny", found)).count("\n") == len(found)


def test_a_network_that_is_too_big_fits_with_fewer_bits():
    model, target = (
        random_model(sizes=(100, 40)),
        with_target(cores=3, synaptic_bytes_per_core=1000),
    )
    with pytest.raises(DesignRuleError, match=r"cores of the network.*: 4 \(limit: 3\)"):
        compile_model(model, target)
    target = with_target(cores=3, synaptic_bytes_per_core=1050)
    placement = compile_model(model, target, Recipe(weight_bits=6)).placement
    assert [(part.first, part.count) for part in placement] == [(0, 14), (14, 14), (28, 12)]


def counted_by_hand(wiring, placement, part):
    own, bits, inputs, outputs = range(part.first, part.first + part.count), 0, 0, 0
    for synapses in wiring.synapses:
        projection = Projection(synapses.source.name, synapses.target.name, synapses.weights)
        entries, sparse = projection.entries(), isinstance(projection.weights, SparseWeights)
        pairs = (
            zip(entries.rows, entries.columns, strict=True) if sparse else np.ndindex(entries.shape)
        )
        pairs = list(pairs)
        if projection.target == part.population:
            index = int(np.ceil(np.log2(entries.shape[0]))) if sparse else 0
            bits += sum(row in own for row, _ in pairs) * (synapses.bits + index)
            inputs += len({column for row, column in pairs if row in own})
        if projection.source == part.population:
            cores = [
                p.core
                for p in placement
                if p.population == projection.target
                for _ in range(p.count)
            ]
            outputs += len({(column, cores[row]) for row, column in pairs if column in own})
    return part.count, -(-bits // 8), inputs, outputs


@given(
    seed=st.integers(0, 999),
    limits=st.tuples(
        st.integers(1, 40), st.integers(30, 900), st.integers(20, 120), st.integers(20, 200)
    ),
)
def test_placement_covers_each_neuron_once_within_every_limit(seed, limits, monkeypatch):
    monkeypatch.setattr("snnhw.compiler.wiring._MOST_CELLS_MADE_DENSE", 100)
    names = "neurons", "synaptic_bytes", "input_axons", "output_axons"
    target = with_target(**{f"{name}_per_core": n for name, n in zip(names, limits, strict=True)})
    compiled = random_graph(seed)
    design = Design(compiled, target)
    placement = design.placement
    for p in compiled.populations:
        own = [
            n
            for s in placement
            if s.population == p.name
            for n in range(s.first, s.first + s.count)
        ]
        assert own == list(range(p.size))
    broken = False
    for part, use in zip(placement, design.cores, strict=True):
        counted = counted_by_hand(design.wiring, placement, part)
        assert counted == tuple(getattr(use, name) for name in names)
        within = all(number <= limit for number, limit in zip(counted, limits, strict=True))
        assert within or part.count == 1
        broken |= not within
    rules = {violation.rule for violation in violations(compiled, target)}
    assert broken == bool(rules & {"synaptic_memory", "fan_in", "fan_out"})


def test_cost_of_a_run_that_can_be_counted_by_hand():
    compiled = lif_network([[9, 0], [1, 1], [0, 0]], 10, du=4095, dv=4095, vth=5)
    raster = np.zeros((2, 10, 2), int)
    raster[0, [2, 7], 0] = raster[1, 4, 1] = 1
    inputs = Spikes.from_raster(raster)
    measured = emulate(compiled, inputs)
    whole = Meter(compiled).cost(inputs, measured)
    early = Meter(compiled).cost(inputs, measured, until_output=True)
    # Stock neurons never stop, and are reset every 16 steps.
    assert (whole.spikes, whole.synaptic_operations, whole.neuron_updates) == (2, 5, 2 * 16 * 3)
    assert (early.spikes, early.synaptic_operations, early.neuron_updates) == (1, 3, (4 + 16) * 3)
    energy = (whole + whole).per_sample(load_target("loihi1"))["estimated_energy_nj"]
    assert energy == pytest.approx((5 * 23.6 + 2 * 81 + 94 * 52) / 2000)
    assert "estimated_energy_nj" not in whole.per_sample(load_target("loihi2"))
