"""A compiled network against what it was compiled from: a trained network, or a NIR graph."""

from snnhw.emulator.program import Program
from snnhw.evaluation.fidelity import compare_with_model
from snnhw.evaluation.fidelity_result import Fidelity
from snnhw.files import PathLike
from snnhw.formats.model_file import read_model, suffix_kind
from snnhw.graph.compiled import Compiled, require_compiled
from snnhw.graph.network import Network, in_numpy, with_steps
from snnhw.graph.network_checks import check_network
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.nir import comparison


def compare_with_source(
    compiled: Compiled,
    source: PathLike | Network,
    inputs: Spikes,
    measurement: Measurement | None = None,
    *,
    may_saturate: bool = False,
) -> Fidelity | comparison.SourceComparison:
    """Whether each layer is its source's, up to rounding, when both are given the same spikes.

    `measurement` is a backend's answer to `inputs`, or by default that of a perfect chip. With
    `may_saturate`, as suits made-up inputs, saturation is counted and fails no trained layer.
    """
    require_compiled(compiled)
    if isinstance(source, Network):
        net, name = in_numpy(source), "source"
        check_network(net, name)
    elif suffix_kind(source) == "nir":
        measurement = measurement or Program(compiled).run(inputs, read_state=True)
        return comparison.compare_with_source(compiled, source, inputs, measurement)
    else:
        net, name = read_model(source), str(source)
    net = with_steps(net, compiled.steps)  # `--steps` may give an import another length
    return compare_with_model(
        compiled, net, inputs, measurement, source=name, may_saturate=may_saturate
    )
