"""`model.onnx`: a node in the domain `snnhw` for each layer, and its parameters as tensors."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from snnhw.arrays import Array
from snnhw.compiler.onnx_graph.builder import DOMAIN
from snnhw.errors import InputError
from snnhw.formats.model_text import SHORT_KEYS, network_from_mapping, network_to_mapping
from snnhw.formats.onnx_file import CHECKSUM, OnnxFile, array_reference, assemble
from snnhw.formats.plain import map_plain_arrays
from snnhw.graph.network import INPUT, Network
from snnhw.graph.training_record import TrainingRecord
from snnhw.neurons.registry import NEURONS
from snnhw.signals.encoders import file_version

_MODELS = {f"{settings.__name__}Layer": model for model, settings in NEURONS.items()}
_TRAINING = "snnhw.training"
_ENDS = {"encoder": "Encoder", "readout": "Readout"}


def model_to_onnx(net: Network) -> onnx.ModelProto:
    def spikes(name: str, width: int) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["batch", width, None])

    def end_node(key: str, source: str, result: str) -> onnx.NodeProto:
        text = getattr(net, key).model_dump_json()
        return helper.make_node(_ENDS[key], [source], [result], key, domain=DOMAIN, settings=text)

    def store(inputs: list[str], name: str, array: Array) -> dict[str, Any]:
        inputs.append(name if name[-1] != "." else f"{name}array{len(inputs)}")
        tensors.append(numpy_helper.from_array(array, inputs[-1]))
        return array_reference(array, inputs[-1])

    record = TrainingRecord(tuned_for=net.training.tuned_for)
    keys, nodes = network_to_mapping(replace(net, training=record)), []
    tensors: list[TensorProto] = []
    values = [spikes("input.spike_times", net.inputs)]
    sent = {INPUT: values[0].name}
    if net.encoder is not None:
        shape: list[str | int] = ["batch", net.encoder.features]
        values.insert(0, helper.make_tensor_value_info("samples", TensorProto.FLOAT, shape))
        nodes.append(end_node("encoder", "samples", values[-1].name))
    for index, (layer, population) in enumerate(zip(keys["layers"], net.populations, strict=True)):
        # ONNX has no cycles, so only the sources that come earlier show as edges.
        earlier = [sent[p.source] for p in population.incoming if p.source in sent]
        first, *others = earlier or [sent[INPUT]]
        inputs = [first]
        for key in SHORT_KEYS:
            if key in layer:
                store(inputs, f"layer{index}.{key}", layer.pop(key))
            else:
                inputs.append("")
        attributes: dict[str, Any]
        if keys["version"] == 1:  # ONNX's own float attributes have 32 bits, so these are tensors
            constants = ((key, x) for key, x in keys["neuron"].items() if key != "model")
            attributes = {key: numpy_helper.from_array(np.array(x)) for key, x in constants}
        else:
            rest = map_plain_arrays(layer, partial(store, inputs, f"layer{index}."))
            attributes = {"settings": json.dumps(rest)}
        values.append(spikes(f"layer{index}.spike_times", population.size))
        sent[population.name], settings = values[-1].name, type(population.neuron)
        wiring = f"{settings.__name__}Layer", inputs + others, [values[-1].name]
        equation = str(settings.__doc__).partition("\n")[0]
        nodes.append(helper.make_node(*wiring, population.name, equation, DOMAIN, **attributes))
    if net.readout is not None:
        nodes.append(end_node("readout", values[-1].name, "prediction"))
        count = len(net.readout.quantities)
        dtype, sides = (TensorProto.DOUBLE, [count]) if count else (TensorProto.INT64, [])
        values.append(helper.make_tensor_value_info("prediction", dtype, ["batch", *sides]))
    graph = helper.make_graph(
        nodes, "model", values[:1], values[-1:], tensors, value_info=values[1:-1]
    )
    description: dict[str, Any] = {
        "duration": keys["duration"],
        "host": {"pseudo": keys["pseudo"], "max_spikes": keys.get("max_spikes")},
        **{key: keys.get(key) for key in ("neuron", "dt") if keys["version"] > 1},
        **{key: keys[key] for key in ("steps", "origin", "suggested", "tuned_for") if key in keys},
    }
    proto = assemble(
        "model", graph, description, version=file_version(net.encoder, keys["version"])
    )
    if net.training.settings:  # apart from the description, where older releases would refuse it
        text = json.dumps(dict(net.training.settings))
        proto.metadata_props.insert(0, onnx.StringStringEntryProto(key=_TRAINING, value=text))
    return proto


def model_from_onnx(file: OnnxFile) -> Network:
    keys, nodes = dict(file.description), list(file.proto.graph.node)
    if not isinstance(host := keys.pop("host", {}), dict):
        raise file.corrupt("its description has no readable host")
    previous = [value.name for value in file.proto.graph.input[:1]]
    for node in nodes:
        linked = list(node.input[:1]) == previous or file.version > 1
        if node.domain != DOMAIN or not linked or len(node.output) != 1:
            raise file.corrupt(f"the node {node.name!r} is not the next link in a chain of layers")
        previous = list(node.output)
    for (key, operator), place in zip(_ENDS.items(), (0, -1), strict=True):
        if nodes and nodes[place].op_type == operator:
            keys[key] = _settings(file, nodes.pop(place))
    if file.version == 1:
        neurons = [_neuron(file, node) for node in nodes]
        if not neurons or neurons.count(neurons[0]) != len(neurons):
            raise file.corrupt("it needs one or more layers, all of the same neuron")
        keys["neuron"] = neurons[0]
    tensors = {tensor.name: tensor for tensor in file.proto.graph.initializer}
    keys["layers"] = [_layer(file, node, tensors) for node in nodes]
    net = network_from_mapping(keys | host | {"training": _training(file)}, file.path)
    if file.checksum_matches() is False:
        raise InputError(
            f"{file.path}: is corrupt or was edited: its checksum differs; write it again, or "
            f"remove the metadata entry {CHECKSUM} if the edit is yours"
        )
    return net


def _training(file: OnnxFile) -> Any:
    try:
        return json.loads(
            next((x.value for x in file.proto.metadata_props if x.key == _TRAINING), "{}")
        )
    except (ValueError, RecursionError):
        raise file.corrupt(f"its metadata entry {_TRAINING} is not JSON") from None


def _settings(file: OnnxFile, node: onnx.NodeProto) -> dict[str, Any]:
    try:
        return {**json.loads(next(a.s for a in node.attribute if a.name == "settings"))}
    except (StopIteration, ValueError, TypeError, RecursionError):
        raise file.corrupt(f"the node {node.name!r} has no readable settings") from None


def _neuron(file: OnnxFile, node: onnx.NodeProto) -> dict[str, Any]:
    if node.op_type not in _MODELS:
        raise file.corrupt(f"the node {node.name!r} has the unknown type {node.op_type!r}")
    constants = {a.name: file.array(a.t).tolist() for a in node.attribute}
    return constants | {"model": _MODELS[node.op_type]}


def _layer(file: OnnxFile, node: onnx.NodeProto, tensors: dict[str, TensorProto]) -> dict[str, Any]:
    names = {key: name for key, name in zip(SHORT_KEYS, node.input[1:], strict=False) if name}
    if "v_init" not in names or not set(names.values()) <= tensors.keys():
        raise file.corrupt(f"a parameter of the node {node.name!r} is missing")
    if len(set(names.values())) != len(names):
        raise file.corrupt(f"the node {node.name!r} uses a tensor twice")
    # Taken out, so that a thousand layers cannot each copy one large tensor.
    keys = {key: file.array(tensors.pop(name)) for key, name in names.items()}
    try:
        return (
            keys if file.version == 1 else file.with_arrays(_settings(file, node), tensors) | keys
        )
    except RecursionError:
        raise file.corrupt(f"the node {node.name!r} is nested too deeply") from None
