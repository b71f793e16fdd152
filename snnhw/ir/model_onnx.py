"""`model.onnx`: a chain of nodes in the domain `snnhw`, one for each layer."""

import json
from dataclasses import fields
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from snnhw.data.encoders import Encoder
from snnhw.errors import InputError
from snnhw.ir.model import Model, ModelLayer, PseudoSpec, Readout
from snnhw.ir.model_checks import check_model
from snnhw.ir.model_text import parse_neuron
from snnhw.ir.onnx_file import CHECKSUM, DOMAIN, OnnxFile, assemble
from snnhw.settings import Settings, validate

_OPERATORS = {"theta": "ThetaLayer", "qif": "QIFLayer", "lif": "LIFLayer"}
_PARAMETERS = tuple(field.name for field in fields(ModelLayer))


class _Host(Settings):
    pseudo: PseudoSpec = PseudoSpec()
    max_spikes: int | None = None


class _Description(Settings):
    duration: float
    host: _Host = _Host()


def model_to_onnx(model: Model) -> onnx.ModelProto:
    def spikes(name: str, width: int) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["batch", width, None])

    nodes, tensors = [], []
    values = [spikes("input.spike_times", model.inputs)]
    if model.encoder is not None:
        shape: list[str | int] = ["batch", model.encoder.features]
        values.insert(0, helper.make_tensor_value_info("samples", TensorProto.FLOAT, shape))
        nodes.append(_settings_node("Encoder", model.encoder, "samples", values[-1].name))
    # ONNX's own float attributes have 32 bits, so the constants are tensors.
    constants: dict[str, Any] = {
        key: numpy_helper.from_array(np.array(value, np.float64))
        for key, value in model.neuron.model_dump(exclude={"model"}).items()
    }
    for index, layer in enumerate(model.layers):
        name, inputs = f"layer{index}", [values[-1].name]
        for key in _PARAMETERS:
            array = getattr(layer, key)
            inputs.append("" if array is None else f"{name}.{key}")
            if array is not None:
                tensors.append(numpy_helper.from_array(np.asarray(array), inputs[-1]))
        values.append(spikes(f"{name}.spike_times", len(layer.weights)))
        operator, doc = _OPERATORS[model.neuron.model], type(model.neuron).__doc__
        nodes.append(
            helper.make_node(operator, inputs, [values[-1].name], name, doc, DOMAIN, **constants)
        )
    if model.readout is not None:
        nodes.append(_settings_node("Readout", model.readout, values[-1].name, "prediction"))
        values.append(helper.make_tensor_value_info("prediction", TensorProto.INT64, ["batch"]))
    graph = helper.make_graph(
        nodes, "model", values[:1], values[-1:], tensors, value_info=values[1:-1]
    )
    host = _Host(pseudo=model.pseudo, max_spikes=model.max_spikes)
    return assemble("model", graph, _Description(duration=model.duration, host=host).model_dump())


def model_from_onnx(file: OnnxFile) -> Model:
    description = validate(_Description, file.description, file.path)
    graph = file.proto.graph
    nodes = list(graph.node)
    previous = [value.name for value in graph.input[:1]]
    for node in nodes:
        if node.domain != DOMAIN or list(node.input[:1]) != previous or len(node.output) != 1:
            raise file.corrupt(f"the node {node.name!r} is not the next link in a chain of layers")
        previous = list(node.output)
    encoder = readout = None
    if nodes and nodes[0].op_type == "Encoder":
        encoder = validate(Encoder, _settings(file, nodes.pop(0)), f"{file.path}: encoder")
    if nodes and nodes[-1].op_type == "Readout":
        readout = validate(Readout, _settings(file, nodes.pop()), f"{file.path}: readout")
    neurons = {parse_neuron(_neuron(file, node), file.path) for node in nodes}
    if len(neurons) != 1:
        raise file.corrupt("it needs one or more layers, all of the same neuron")
    tensors = {tensor.name: tensor for tensor in graph.initializer}
    model = Model(
        neuron=neurons.pop(),
        duration=description.duration,
        layers=tuple(_layer(file, node, tensors) for node in nodes),
        encoder=encoder,
        readout=readout,
        pseudo=description.host.pseudo,
        max_spikes=description.host.max_spikes,
    )
    check_model(model, file.path)
    if file.checksum_matches() is False:
        raise InputError(
            f"{file.path}: is corrupt or was edited: its checksum differs; write it again, or "
            f"remove the metadata entry {CHECKSUM} if the edit is yours"
        )
    return model


def _settings_node(operator: str, settings: Settings, source: str, result: str) -> onnx.NodeProto:
    text = settings.model_dump_json()
    return helper.make_node(
        operator, [source], [result], operator.lower(), domain=DOMAIN, settings=text
    )


def _settings(file: OnnxFile, node: onnx.NodeProto) -> Any:
    try:
        return json.loads(next(a.s for a in node.attribute if a.name == "settings"))
    except (StopIteration, ValueError, RecursionError):
        raise file.corrupt(f"the node {node.name!r} has no readable settings") from None


def _neuron(file: OnnxFile, node: onnx.NodeProto) -> dict[str, Any]:
    for model, operator in _OPERATORS.items():
        if node.op_type == operator:
            return {a.name: file.array(a.t).tolist() for a in node.attribute} | {"model": model}
    raise file.corrupt(f"the node {node.name!r} has the unknown type {node.op_type!r}")


def _layer(file: OnnxFile, node: onnx.NodeProto, tensors: dict[str, TensorProto]) -> ModelLayer:
    names = {key: name for key, name in zip(_PARAMETERS, node.input[1:], strict=False) if name}
    if not {"weights", "v_init"} <= names.keys() or not set(names.values()) <= tensors.keys():
        raise file.corrupt(f"a parameter of the node {node.name!r} is missing")
    if len(set(names.values())) != len(names):
        raise file.corrupt(f"the node {node.name!r} uses a tensor twice")
    # Taken out, so that a thousand layers cannot each copy one large tensor.
    return ModelLayer(**{key: file.array(tensors.pop(name)) for key, name in names.items()})
