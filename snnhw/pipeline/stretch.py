"""What the page shows of a stream."""

from dataclasses import replace

from snnhw.backends.chunks import Runner
from snnhw.backends.registry import open_backend
from snnhw.graph.chunks import raster_spikes
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import class_names, front_end_of, quantity_names
from snnhw.graph.network import Network
from snnhw.neurons.registry import STEPS
from snnhw.report.streams import Stretch
from snnhw.scoring.classify import listen
from snnhw.scoring.host import listen_on_host
from snnhw.signals.samples import Split
from snnhw.signals.tracks import Intervals

_STEPS = 1000


def shown_stretch(
    model: Network, compiled: Compiled | None, split: Split, chip_seed: int
) -> Stretch:
    """It holds the first recording's first label."""
    front_end, recording = front_end_of(model), (split.recordings or ())[0]
    raster, track = recording.raster(front_end), recording.track
    start = track.starts[0] / front_end.step if isinstance(track, Intervals) and len(track) else 0
    first = max(0, int(start) - _STEPS // 3)
    last, names = min(len(raster), first + _STEPS), quantity_names(model) or class_names(model)
    if compiled is None:
        return Stretch(listen_on_host(model, split), names, first, last, {})
    with open_backend(replace(compiled, tuned_for=None), chip_seed=chip_seed) as emulator:
        stretch = Stretch(listen(compiled, emulator, split).predictions, names, first, last, {})
        runner = Runner(compiled, emulator)
        runner.voltage(raster[:first])
        fired = runner.run(raster_spikes(raster[first:last], front_end.graded), last - first).spikes
    firing = (x.name for x in compiled.populations if STEPS[x.model].can_fire(x.parameters))
    return replace(stretch, spikes={x: (fired[x].steps, fired[x].neurons) for x in firing})
