"""A compiled network against what it was compiled from: a trained network, or a NIR graph."""

from snnhw.emulator.program import Program
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.formats.model_file import read_model, suffix_kind
from snnhw.graph.compiled import Compiled, require_compiled
from snnhw.graph.ends import class_names, readout_of, with_readout
from snnhw.graph.network import Network, in_numpy, with_steps
from snnhw.graph.network_checks import check_network
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.netx.importer import read_net, tool_of
from snnhw.netx.layout import is_net
from snnhw.nir import comparison
from snnhw.verification.fidelity import compare_with_model
from snnhw.verification.fidelity_result import Fidelity


def compare_with_source(
    compiled: Compiled,
    source: PathLike | Network,
    inputs: Spikes,
    measurement: Measurement | None = None,
    *,
    may_saturate: bool = False,
) -> Fidelity | comparison.SourceComparison:
    """Check that each compiled layer is its source's, up to rounding, given the same spikes.

    Args:
        compiled: The network to check.
        source: What it was compiled from: a network, a file of one, or a NIR file.
        inputs: Input spikes, from `encode`.
        measurement: A backend's answer to `inputs`; by default that of the emulator, without the
            target's imperfections.
        may_saturate: Count saturation, but fail no layer for it, as suits made-up inputs. It has
            no effect if `source` is a NIR file.

    Returns:
        A comparison with `passed`, an entry for each layer in `layers`, and `describe()` for a
            report in words.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.LIF(), duration=4.0)
        >>> compiled = snnhw.compile(net)
        >>> inputs = snnhw.encode(compiled, snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]]))
        >>> snnhw.compare_with_source(compiled, net, inputs).passed
        True
        >>> weaker = snnhw.Network((snnhw.Layer(np.eye(2), np.zeros(2)),), snnhw.LIF(), 4.0)
        >>> snnhw.compare_with_source(compiled, weaker, inputs).passed
        False
    """
    require_compiled(compiled)
    if not isinstance(source, Network) and suffix_kind(source) == "nir":
        measurement = measurement or Program(compiled).run(inputs, read_state=True)
        return comparison.compare_with_source(compiled, source, inputs, measurement)
    net, name = _read(compiled, source)
    return compare_with_model(
        compiled, net, inputs, measurement, source=name, may_saturate=may_saturate
    )


def source_network(compiled: Compiled, source: PathLike | Network) -> Network:
    """The source, with the read-out that it was compiled with, for predictions on the host."""
    net, name = _read(compiled, source)
    if (compiled.inputs, class_names(compiled)) != (net.inputs, class_names(net)):
        raise InputError(
            f"{name}: has other inputs or classes than this compiled network; give the model that "
            "it was compiled from"
        )
    if readout_of(compiled).quantities:
        return net if readout_of(net).quantities else with_readout(net, "values")
    kind = readout_of(compiled).kind
    return net if readout_of(net).kind == kind else with_readout(net, kind)


def _read(compiled: Compiled, source: PathLike | Network) -> tuple[Network, str]:
    if isinstance(source, Network):
        net, name = in_numpy(source), "source"
        check_network(net, name)
    elif is_net(source):
        net, name = read_net(source, compiled.dt, compiled.steps, tool_of(compiled)), str(source)
    elif suffix_kind(source) == "nir" and compiled.origin:
        net, name = read_model(source, compiled.dt, compiled.steps, compiled.origin), str(source)
    else:
        net, name = read_model(source), str(source)
    return with_steps(net, compiled.steps), name  # `--steps` may give an import another length
