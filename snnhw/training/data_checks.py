"""Whether a network and a data set belong together."""

from dataclasses import replace

from snnhw.data.dataset import Dataset
from snnhw.engines.forks import require_unforked
from snnhw.engines.pytree import Network
from snnhw.errors import InputError, require_type
from snnhw.graph.ends import class_names, readout_of
from snnhw.graph.network import require_network
from snnhw.graph.readouts.detector import Detector
from snnhw.signals.input_checks import check_split

_FIX = "give the data that it was made for"


def require_dataset(value: object) -> None:
    require_type("dataset", value, Dataset, "give all that load_data or make_dataset returns")


def output_count(dataset: Dataset) -> int:
    require_dataset(dataset)
    targets = dataset.train.target_times
    return len(dataset.classes or dataset.quantities) if targets is None else int(targets.shape[1])


def with_class_names(net: Network, dataset: Dataset) -> Network:
    """Give unnamed outputs the data's class names, unless those are just their numbers."""
    readout = readout_of(net)
    if readout.classes or dataset.classes in ((), class_names(net)):
        return net
    return replace(net, readout=readout.model_copy(update={"classes": dataset.classes}))


def check_data(net: Network, dataset: Dataset, source: object = "the network") -> None:
    """Refuse other classes or columns; warn of values that the encoder will clip."""
    require_network(net)
    require_unforked()
    require_dataset(dataset)
    encoder, classes = net.encoder, readout_of(net).classes
    outputs, fix = net.populations[-1].size, _FIX
    if bool(dataset.train.task) != readout_of(net).streams:
        what = "samples, and the data holds streams" if dataset.train.task else "streams"
        raise InputError(f"{source}: is made for {what}; {fix}")
    if (dataset.train.task == "detection") != isinstance(readout_of(net), Detector):
        task = "classification or regression" if dataset.train.task == "detection" else "detection"
        raise InputError(f"{source}: is made for {task}; {fix}, or set data.task")
    if bool(dataset.quantities) != bool(readout_of(net).quantities):
        task = "classification" if dataset.quantities else "regression"
        raise InputError(
            f"{source}: is made for {task}, and the data's labels are read otherwise; {fix}, "
            f"or set data.task: {task}"
        )
    fix += ", or give it new outputs with snnhw.new_outputs"
    if outputs != output_count(dataset):
        raise InputError(
            f"{source}: has {outputs} outputs, and the data needs {output_count(dataset)}; {fix}"
        )
    if classes not in ((), dataset.classes):
        if sorted(classes) == sorted(dataset.classes):
            fix = "put the network's outputs and its classes in the data's order"
        raise InputError(
            f"{source}: has the classes {classes!r:.200}, and the data has "
            f"{dataset.classes!r:.200}; {fix}"
        )
    if encoder is None:
        return
    if encoder.feature_names and dataset.feature_names not in ((), encoder.feature_names):
        raise InputError(
            f"{source}: takes the columns {encoder.feature_names!r:.200} in that order; {_FIX}"
        )
    for name in ("train", "validation", "test"):
        check_split(encoder, getattr(dataset, name), f"the {name} split", name != "train")
