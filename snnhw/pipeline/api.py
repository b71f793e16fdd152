"""Deployment from Python. Nothing here loads JAX, unless it is to load or simulate a network."""

import os
from dataclasses import replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from snnhw.backends.base import Backend
from snnhw.compiler.compile import compile_model, profile_events
from snnhw.compiler.targets import load_recipe
from snnhw.data.config import DataConfig
from snnhw.data.dataset import Dataset
from snnhw.data.load import BUILTIN_NAMES, data_path, load_dataset, load_samples, with_front_end
from snnhw.data.memory import as_split
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.formats.model_file import write_model
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import front_end_of, input_encoder
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import Network, in_numpy
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.graph.target import Recipe, Target
from snnhw.pipeline.evaluation import Evaluation, evaluate_split
from snnhw.pipeline.inference import Predictor
from snnhw.pipeline.sources import ModelOptions, network_to_compile
from snnhw.python_names import called_from_python
from snnhw.scoring.classify import for_users
from snnhw.scoring.classify import predict as read_out
from snnhw.scoring.labelled import labelled_split
from snnhw.settings import read_yaml, validate
from snnhw.signals.config import EncoderConfig
from snnhw.signals.encoders import encode as encode_samples
from snnhw.signals.events import Events
from snnhw.signals.input_checks import check_split
from snnhw.signals.recordings import stacked, step_events
from snnhw.signals.samples import Split
from snnhw.verification.rounding import check_rounding, with_threshold


def load_data(source: PathLike, **keys: Any) -> Dataset:
    """Read a data set, and split it for training, validation and test.

    Args:
        source: A file, a folder, an experiment, or the name of a built-in set.
        **keys: Keys of an experiment's `data:` section, such as `label`, `group` or `test`.

    Returns:
        A data set with the splits `train`, `validation` and `test`.

    Examples:
        >>> import snnhw
        >>> data = snnhw.load_data("yinyang", train_limit=500)
        >>> len(data.train), data.classes
        (500, ('0', '1', '2'))
    """
    if (path := data_path(source)).suffix.lower() in (".yaml", ".yml"):
        given = (experiment := read_yaml(path)).get("data")
        config = validate(DataConfig, given | keys if isinstance(given, dict) else given, source)
        encoder = validate(EncoderConfig, experiment.get("encoder") or {}, f"{source}: encoder")
        return with_front_end(load_dataset(config, base=path.parent), encoder)
    where = {"name" if source in BUILTIN_NAMES else "path": os.fspath(source)}
    paths = {key: os.fspath(path) for key, path in keys.items() if isinstance(path, os.PathLike)}
    return load_dataset(validate(DataConfig, where | keys | paths, "load_data"))


def load(
    path: PathLike,
    *,
    dt: float | None = None,
    steps: int | None = None,
    readout: str | None = None,
    tool: str | None = None,
    reset: str | None = None,
    floor: float | None = None,
) -> Network:
    """Read a network. It is in float64 if JAX's x64 is on, and else in float32.

    Args:
        path: A `.onnx`, `.yaml`, `.json` or `.nir` file, or a `.net` file of lava-dl.
        steps: For an import, the number of steps in a trial.
        dt: For a NIR file, the length of a step.
        readout: `"first_spike"`, `"count"`, `"voltage"` or `"times"`, in place of the network's;
            or `"values"`, for the outputs' voltages as quantities.
        tool: For a NIR file, the tool that wrote it, such as `"snntorch"`.
        reset: For a NIR file, how its neurons reset: `"zero"`, `"subtract"` or `"none"`.
        floor: For a NIR file, the lowest voltage of its spiking neurons: Sinabs's `min_v_mem`.

    Returns:
        The network, with its encoder and read-out.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(weights=3 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.Theta(), duration=2.0)
        >>> snnhw.save(net, "net.yaml")
        >>> snnhw.load("net.yaml", readout="count").readout.kind
        'count'
    """
    from snnhw.engines.pytree import on_device

    return on_device(ModelOptions(dt, steps, readout, tool, reset, floor).read(path))


def save(net: Network, path: PathLike, *, tool: str | None = None) -> None:
    """Write a network, with its encoder and read-out, in the format that the suffix names.

    Args:
        net: The network.
        path: A `.onnx`, `.yaml`, `.json`, `.nir` or `.net` file, which is replaced if it exists.
        tool: For a NIR file, the tool that is to read it, such as `"snntorch"`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(weights=3 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.Theta(), duration=2.0)
        >>> snnhw.save(net, "model.onnx")
        >>> snnhw.load("model.onnx").duration
        2.0
    """
    write_model(net, path, tool=tool)


@called_from_python("compile")
def compile(
    net: Network | PathLike,
    target: PathLike | Target = "loihi2",
    recipe: PathLike | Recipe = "default",
    *,
    steps: int | None = None,
    weight_bits: int | None = None,
    data: Any = None,
    dt: float | None = None,
    readout: str | None = None,
    tool: str | None = None,
    reset: str | None = None,
    floor: float | None = None,
) -> Compiled:
    """Turn a network into the integers that a chip runs.

    Args:
        net: A network, or a file of one.
        target: The chip's description: a built-in name or a file.
        recipe: The steps and bits to compile with: a built-in name or a file.
        steps: The time steps of a trial, in place of the recipe's.
        weight_bits: The bits of a weight, in place of the recipe's.
        data: Samples to which the rounding is fitted, and on which overflow is measured. A warning
            says if many of their predictions change. Of a data set, the validation split. An import
            with real-valued input needs them. A detector's threshold is chosen anew on its split.
        dt: For a NIR file, the length of a step.
        readout: `"first_spike"`, `"count"`, `"voltage"` or `"times"`, in place of the network's;
            or `"values"`, for the outputs' voltages as quantities.
        tool: For a NIR file, the tool that wrote it, such as `"snntorch"`.
        reset: For a NIR file, how its neurons reset: `"zero"`, `"subtract"` or `"none"`.
        floor: For a NIR file, the lowest voltage of its spiking neurons: Sinabs's `min_v_mem`.

    Returns:
        The compiled network, for `predict`, `verify` and `write_compiled`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(weights=3 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.Theta(), duration=2.0)
        >>> compiled = snnhw.compile(net, "loihi2", steps=32, weight_bits=6)
        >>> compiled.steps, compiled.weight_bits
        (32, 6)
    """
    if isinstance(data, Dataset):
        data = data.validation if len(data.validation) else data.train
    recipe = load_recipe(recipe, steps=steps, weight_bits=weight_bits)
    net = network_to_compile(
        net, recipe, ModelOptions(dt, steps, readout, tool, reset, floor), data
    )
    if isinstance(data, str | os.PathLike):
        data = load_samples(data, input_encoder(net), part="validation", labelled=False)
    split = None if data is None else as_split(data, input_encoder(net), "data")
    if not split:
        return compile_model(net, target, recipe)
    compiled = compile_model(net, target, recipe, profile=profile_events(net, split))
    check_rounding(net, compiled, split)
    return with_threshold(compiled, split)


def _checked(
    net: Network | Compiled,
    samples: Any,
    rate: ArrayLike | None,
    sensor_size: tuple[int, int, int] | None,
) -> tuple[Network | Compiled, Split]:
    network = net if isinstance(net, Compiled) else in_numpy(net)
    if isinstance(samples, Dataset):
        raise InputError("samples: is a whole data set; give one of its splits, such as data.test")
    if isinstance(samples, str | os.PathLike) and rate is None and sensor_size is None:
        return network, load_samples(samples, input_encoder(network), labelled=False)
    split = as_split(samples, input_encoder(network), "samples", rate, sensor_size)
    check_split(input_encoder(network), split)
    return network, split


@overload
def encode(
    net: Compiled,
    samples: Any,
    *,
    rate: ArrayLike | None = None,
    sensor_size: tuple[int, int, int] | None = None,
) -> Spikes: ...
@overload
def encode(
    net: Network,
    samples: Any,
    *,
    rate: ArrayLike | None = None,
    sensor_size: tuple[int, int, int] | None = None,
) -> Events: ...
def encode(
    net: Network | Compiled,
    samples: Any,
    *,
    rate: ArrayLike | None = None,
    sensor_size: tuple[int, int, int] | None = None,
) -> Events | Spikes:
    """Turn samples into a network's input spikes, by the encoder that is stored with it.

    Args:
        net: A network, or a compiled one.
        samples: What `make_dataset` takes, a split, or the path of a file or folder.
        rate: Points a second, if `samples` is a list of waveforms or time series.
        sensor_size: As for `make_dataset`, if the network does not know Tonic's sensor.

    Returns:
        `Events` in continuous time for a network, or `Spikes` on the steps of a compiled one.
            A stream's recordings are encoded whole, however many steps they take.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(weights=3 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.Theta(), duration=2.0)
        >>> events = snnhw.Events.from_padded(np.array([[0.1], [0.1]]), np.array([[0], [1]]))
        >>> snnhw.encode(snnhw.compile(net, steps=32), events).steps.tolist()
        [2, 2]
    """
    network, split = _checked(net, samples, rate, sensor_size)
    if split.recordings is not None:
        return _encode_streams(net, split)
    events = encode_samples(input_encoder(network), split.take(np.arange(len(split))))
    return to_spikes(net, events) if isinstance(net, Compiled) else events


def _encode_streams(net: Network | Compiled, split: Split) -> Events | Spikes:
    front_end = front_end_of(net)
    rasters = [recording.raster(front_end) for recording in split.recordings or ()]
    steps = max(map(len, rasters), default=1)
    events = step_events(front_end, stacked(rasters, steps, front_end.channels))
    return to_spikes(replace(net, steps=steps), events) if isinstance(net, Compiled) else events


def predict(
    net: Network | Compiled,
    samples: Any,
    backend: str | Backend | None = None,
    *,
    chip_seed: int | None = None,
    rate: ArrayLike | None = None,
    sensor_size: tuple[int, int, int] | None = None,
) -> Any:
    """Run a network on samples, and read its answers.

    A network is simulated on the host, and a compiled one runs on a backend.

    Args:
        net: A network, or a compiled one.
        samples: What `make_dataset` takes, a split, or the path of a file or folder. For a
            compiled network it may also be a `Measurement` that a backend gave.
        backend: For a compiled network, a backend or its name; by default the emulator.
        chip_seed: Which chip of an imperfect target; by default the one tuned for, or 0.
        rate: Points a second, if `samples` is a list of waveforms or time series.
        sensor_size: As for `make_dataset`, if the network does not know Tonic's sensor.

    Returns:
        Each sample's index into `net.readout.classes`, or -1 if no output fired. For regression,
            its value in the data's units, or a row of them. For target spike trains, the output
            spike times as samples × outputs × spikes, padded with `inf`. For a stream, an answer
            for each point of each recording, in a list if their lengths differ; a detector's is -1
            wherever no score is at its threshold.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(weights=3 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.Theta(), duration=2.0)
        >>> events = snnhw.Events.from_padded(np.array([[0.1], [0.1]]), np.array([[0], [1]]))
        >>> snnhw.predict(net, events).tolist()
        [0, 1]
    """
    if isinstance(net, Compiled) and isinstance(samples, Measurement):
        return for_users(read_out(net, samples))
    network, split = _checked(net, samples, rate, sensor_size)
    return for_users(Predictor(network).predict(split, backend, chip_seed))


def evaluate(
    net: Network | Compiled,
    data: Any,
    labels: ArrayLike | None = None,
    *,
    backend: str | Backend | None = None,
    chip_seed: int | None = None,
    rate: ArrayLike | None = None,
    sensor_size: tuple[int, int, int] | None = None,
) -> Evaluation:
    """Score a network on labelled samples. It warns if the score is near chance.

    Classes are scored by accuracy, where a sample in which no output fires counts as wrong.
    Regression is scored by R², and target spike trains by the loss on their times.

    Args:
        net: A network, which is simulated on the host; or a compiled one.
        data: A data set or an experiment, for its test split; a split; a file or folder; or
            samples as `predict` takes them.
        labels: The classes' names, the values or the target times, if `data` has none.
        backend: For a compiled network, a backend or its name; by default the emulator.
        chip_seed: Which chip of an imperfect target; by default the one tuned for, or 0.
        rate: Points a second, if `data` is a list of waveforms or time series.
        sensor_size: As for `make_dataset`, if the network does not know Tonic's sensor.

    Returns:
        The score as a number. It also has the attribute `accuracy`, `r2` or `loss`, and
            `samples`, `no_spike` and `predictions`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(weights=3 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.Theta(), duration=2.0)
        >>> events = snnhw.Events.from_padded(np.array([[0.1], [0.1]]), np.array([[0], [1]]))
        >>> snnhw.evaluate(net, events, labels=[0, 1])
        Evaluation(accuracy 100.00% on 2 samples, host)
    """
    network = net if isinstance(net, Compiled) else in_numpy(net)
    split = labelled_split(network, data, labels, rate, sensor_size)
    return evaluate_split(Predictor(network), split, backend, chip_seed, "data")
