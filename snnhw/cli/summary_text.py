"""Summaries of networks as text for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from snnhw.compiler.rules import Violation
from snnhw.graph.origin import TunedFor
from snnhw.graph.readouts.base import Readout
from snnhw.neurons.registry import NEURONS

Summary = Mapping[str, Any]
_MOST_CORES = 12
_COSTS = {
    "steps": "steps",
    "input_spikes": "input spikes",
    "spikes": "spikes",
    "synaptic_operations": "synaptic operations",
    "effective_operations": "as NeuroBench counts them",
    "front_end_operations": "operations of the encoder's filters",
    "neuron_updates": "neuron updates",
    "cycles": "cycles of the core",
    "microseconds": "microseconds, without the link",
    "estimated_energy_nj": "energy, nJ (an estimate)",
}


def model_text(summary: Summary) -> str:
    keys = "neurons", "weights", "largest_weight", "longest_delay"
    rows = [
        (
            layer["name"],
            *(layer[key] for key in keys),
            ", ".join(f"{p['source']} ({p['kind']})" for p in layer["projections"]),
            _neuron(layer["neuron"]),
        )
        for layer in summary["layers"]
    ]
    title = f"model: {summary['inputs']:,} inputs, duration {summary['duration']:g}"
    title += f" in steps of {summary['dt']:g}" if summary["dt"] else ""
    return f"{title}, {_read_by(summary)}\n\n{_table(('layer', *keys, 'from', 'neuron'), rows)}"


def _neuron(settings: Summary) -> str:
    """A neuron's model, with the settings that differ from that model's defaults."""
    if "parameters" in settings:
        values = {key: settings.get(key, x) for key, x in settings["parameters"].items()}
        return ", ".join([settings["name"], *(f"{key} {_cell(x)}" for key, x in values.items())])
    usual = NEURONS[settings["model"]]().as_dict()
    stated = [f"{key} {_cell(value)}" for key, value in settings.items() if value != usual.get(key)]
    return str(settings["model"]) + f" ({', '.join(stated)})" * bool(stated)


def _read_by(summary: Summary) -> str:
    return f"read by {Readout.kinds()[summary['readout']].title} [{summary['readout']}]"


def compiled_text(summary: Summary) -> str:
    verdict = "fits" if summary["fits"] else "DOES NOT FIT"
    cores = len({use["core"] for use in summary["cores"]})
    head = [
        f"{verdict} {summary['target']}: {cores:,} of "
        f"{summary['cores_available']:,} cores, {summary['weight_bits']}-bit weights, "
        f"{summary['inputs']:,} inputs",
        *(f"  {Violation(**v)} [{v['rule']}]" for v in summary["violations"]),
        f"a sample takes {summary['total_steps']:,} steps: {summary['steps']:,} of "
        f"{summary['dt']:.4g}, and a latency of {summary['latency_steps']}",
        *_notes(summary),
        _read_by(summary),
        *([f"tuned for {TunedFor(**chip).text}"] if (chip := summary.get("tuned_for")) else []),
    ]
    keys = "name", "model", "neurons", "synapses", "cores", "start", "longest_delay"
    rows = [
        (*(layer[key] for key in (*keys, "zeroed_weights", "clipped_weights")), _overflow(layer))
        for layer in summary["layers"]
    ]
    layers = _table(("layer", *keys[1:], "zeroed", "clipped", "overflow"), rows)
    return "\n\n".join(["\n".join(head), layers, *_registers(summary), _cores(summary)])


def _registers(summary: Summary) -> Iterator[str]:
    rows = [
        (layer["name"], x["name"], x["bits"], f"±{x['holds']:,.5g}", x["last_bit"], x["error"])
        for layer in summary["layers"]
        for x in layer.get("registers", ())
    ]
    if rows:
        yield _table(("layer", "register", "bits", "holds", "last bit", "error in a step"), rows)


def _notes(summary: Summary) -> Iterator[str]:
    if (period := summary["period_steps"]) > summary["total_steps"]:
        fewer = summary["steps_for_half_period"]
        hint = f"; resets come at powers of two, so --steps {fewer} would halve that" * bool(fewer)
        yield f"the next can start after {period:,} steps{hint}"
    if needs := " and ".join(summary["unconfirmed"]):
        yield f"it needs {needs}, which Lava has on a CPU; for a chip that is unconfirmed"
    if scale := summary["input_scale"]:
        yield f"real input comes as graded spikes, in multiples of {scale:.4g}"


def usage_text(usage: Summary, readout: str, chip: str) -> str:
    columns = {"whole trial": (whole := usage["per_sample"])}
    if Readout.kinds()[readout].ends_at_first_spike:
        columns["until the first output"] = usage["until_first_output"]
    rows = [
        (label, *(means.get(key, means["synaptic_operations"]) for means in columns.values()))
        for key, label in _COSTS.items()
        if key in whole
    ]
    saturated = ", ".join(f"{n:,} in {name}" for name, n in usage["saturations"].items() if n)
    if seconds := sum(usage["second_spikes"].values()):
        saturated += f"; {seconds:,} of them were second spikes in one step"
    table = _table(("per sample", *columns), rows)
    if "effective_operations" in whole:
        table += "\nan input count of n costs as n spikes here, and as one in NeuroBench"
    if unrounded := usage.get("effective_operations_before_rounding"):
        table += f", which counts {unrounded:,.0f} for the network before rounding"
    where = f"on the emulator{chip}, over {usage['samples']:,} samples"
    return f"{table}\n{where}; saturations: {saturated or 0}"


def _overflow(layer: Summary) -> str:
    count, samples = layer["saturations"], layer["calibration_samples"]
    return {
        "ruled out": "ruled out from the weights",
        "measured": f"measured: {count:,} saturations in {samples:,} samples",
        "possible": "not ruled out; compile with --data to measure",
        "unchecked": "unchecked",
    }[layer["overflow"]] + "; its current can wrap" * bool(layer["current_can_wrap"])


def _cores(summary: Summary) -> str:
    limits, cores = summary["core_limits"], summary["cores"]

    def use(number: int, limit: int | None) -> str:
        return f"{number:,}" if limit is None else f"{number:,} ({number / limit:.0%})"

    rows = [
        (core["core"], core["population"], *(use(core[key], limits[key]) for key in limits))
        for core in cores[:_MOST_CORES]
    ]
    more = len(cores) - len(rows)
    rest = f"\nand {more:,} more cores; --json lists them all" if more else ""
    return _table(("core", "layer", *limits), rows) + rest


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [[name.replace("_", " ") for name in header], *([*map(_cell, row)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.1f}" if value >= 10 else f"{value:.3g}"
    if isinstance(value, int):
        return f"{value:,}"
    return str(value) if str(value).isprintable() else ascii(value)
