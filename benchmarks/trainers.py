"""An experiment's data and trainer, for benchmarks that take the steps themselves."""

from dataclasses import replace

import snnhw
from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.load import load_dataset
from snnhw.engines.pytree import on_device
from snnhw.graph.network import in_numpy
from snnhw.signals.encoders import as_events
from snnhw.training.host import Host
from snnhw.training.initialise import new_model
from snnhw.training.loop import Trainer
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.tuning.job import compile_on_data


def encoded_data(experiment):
    """The data set, after any front end, and the encoder that was fitted to it."""
    data = load_dataset(experiment.data)
    encoder = fit_encoder(experiment.encoder, data, experiment.network.duration)
    splits = {x: as_events(encoder, getattr(data, x)) for x in ("train", "validation", "test")}
    return replace(data, **splits), encoder


def new_trainer(experiment, data, encoder):
    train, seed = experiment.train, experiment.seed
    net = new_model(experiment.network, encoder, data, seed, steps=experiment.compile.steps)
    net = on_device(net)
    host = Host(net, train.engine, train.frozen, train.gradient)
    return Trainer(net, data, train, host, seed=seed)


def trainer_in_the_loop(experiment, data, net):
    """It goes on from `net`, with the emulator's spikes and end states."""
    train, chip = experiment.train, experiment.compile
    compiled = compile_on_data(in_numpy(net), data, chip.target, chip.recipe)
    backend = snnhw.open_backend(compiled)
    forward = InTheLoop(compiled, backend, read_state=True, frozen=train.frozen)
    return Trainer(net, data, train, forward, seed=experiment.seed)
