"""What the Numba code works on. Every array is flat, and indexed by offsets."""

from pathlib import Path
from typing import NamedTuple

from snnhw.arrays import Array
from snnhw.engines.exact.kernel import primitives
from snnhw.parallel import kernel

entry = kernel(
    [Path(__file__).parent, Path(primitives.__file__).parent], _nrt=False, no_cfunc_wrapper=True
)


class Graph(NamedTuple):
    steps: int
    rows: int  # of `Scratch.inputs`: the steps, then one more than the longest lag
    lanes: int
    channels: int
    dt: float
    # In stepping order: first lane, width, neurons, whether quadratic, whether it has a current,
    # its first outgoing link and the next population's, its slots, and where they start.
    populations: Array
    neurons: Array  # for each lane, its neuron within the population
    # Those from the input first: the target's first lane and width, where its weights and its lags
    # start, the lag if all share one or else -1, where it starts in `starts` or -1 if dense, and
    # the length of its rows, or 0 if its synapses are added one by one.
    links: Array
    input_links: int
    lags: Array
    starts: Array  # for each source neuron of a listed link, its first synapse
    synapses: Array  # for each one or each row: its lane in the target, and its place in `weights`
    weights: Array
    rules: Array


class Batch(NamedTuple):
    offsets: Array
    times: Array
    channels: Array
    # The spikes of a chip, if they are given: samples × steps × vectors, with a bit for each lane.
    forced: Array
    # Each sample's input to every lane in every step, from the forward pass; or no samples.
    kept: Array


class Scratch(NamedTuple):
    inputs: Array  # rows × lanes; on the way back, their cotangents
    shifts: Array  # the same shape: the cotangent of delaying an input of 1 by a step
    tape: Array  # the state before each step, or only the present one
    fired: Array  # steps × vectors, with a bit for each lane
    counts: Array
    adjoint: Array  # a state's rows
    peaks: Array  # the step of each lane's highest voltage
    row: Array
    buckets: Array
    keys: Array
    values: Array
    sorted: Array


class Gradients(NamedTuple):
    weights: Array
    rules: Array
    delays: Array
    of_rules: bool  # else only of the initial state
    of_delays: bool
