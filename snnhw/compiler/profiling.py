"""The ranges from which a custom neuron is lowered, as measured on data."""

from collections.abc import Callable, Mapping

import numpy as np

from snnhw.arrays import Floats
from snnhw.compiler.lowering import site_of
from snnhw.compiler.routes import compiled_routes, summed
from snnhw.errors import naming, quietly
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import INPUT, Network
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Spikes
from snnhw.neurons.registry import step_of

Ranges = Mapping[str, Floats]

_VALUES_A_CHUNK = 2**23


def profiled_ranges(net: Network, make: Callable[[Ranges], Compiled], inputs: Spikes) -> Ranges:
    """A layer's input is known only once its sources are compiled, so this goes in rounds."""
    from snnhw.emulator.program import Program

    wanted = [x for x in net.populations if step_of(x.neuron).profiled]
    ranges: dict[str, Floats] = {}
    fed_by_layers = any(p.source != INPUT for x in wanted for p in x.incoming)
    for _ in range(len(wanted) + fed_by_layers):
        with quietly():
            compiled = make(ranges)
        measured = Program(compiled).run(inputs)
        sent = {INPUT: inputs, **measured.spikes}
        for trained in wanted:
            routes, site = compiled_routes(compiled, trained.name), site_of(trained, compiled, None)
            chunk, found = max(1, _VALUES_A_CHUNK // (compiled.steps * trained.size)), []
            for first in range(0, len(inputs), chunk):
                part = {name: spike_part(x, first, chunk) for name, x in sent.items()}
                totals = summed(routes, part, (compiled.steps, len(part[INPUT]), trained.size))
                totals *= compiled.population(trained.name).weight_unit
                with naming(trained.name):
                    found.append(step_of(trained.neuron).profile(site, totals))
            ranges[trained.name] = np.max(found, axis=0)
        if not any(measured.saturations[x.name] for x in wanted):  # so the spikes were right
            break
    return ranges
