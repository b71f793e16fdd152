"""Run by test_extension.py, on a copy of the package to which `added/` has been added."""

import json
import sys
from pathlib import Path

import jax
import numpy as np
import onnxruntime
import yaml

import snnhw

backends = sys.argv[1:]
chip = yaml.safe_load(Path("targets/loihi2.yaml").read_text()) | {"neuron_models": ["ramp"]}
if "rtl" in backends:  # a core of awkward sizes, which has a pipeline for this neuron alone
    chip |= {"version": 2, "cores": 1, "neurons_per_core": 5, "input_axons_per_core": 9}
    chip |= {"synaptic_bytes_per_core": 50, "fpga": {"lanes": 3, "pending_sums": 6}}
Path("chip.yaml").write_text(yaml.dump(chip))
Path("net.yaml").write_text("""
neuron: {model: ramp, slope: 0.25}
duration: 3.0
readout: {kind: time_left, classes: [early, often]}
layers:
  - projections: [{source: input, connectivity: one_to_one, weights: [0.5, 0.52]}]
""")
snnhw.save(snnhw.load("net.yaml"), "model.onnx")
net = snnhw.load("model.onnx")
times = np.array(json.loads(Path("times.json").read_text()))
events = snnhw.Events.from_padded(times, np.array([0, 0, 1, 1, 1, 1, 1, 1]))
lone = [0.5], [0]
gradient = jax.grad(lambda net: snnhw.simulate(net, *lone).times[0, 0])(net)
found = {
    "package": snnhw.__file__,
    "spike": float(snnhw.simulate(net, *lone).times[0, 0]),
    "gradient": float(gradient.layers[0].projections[0].weights[0]),
    "predictions": {"host": snnhw.predict(net, events).tolist()},
}

snnhw.write_compiled(snnhw.compile(net, "chip.yaml", steps=60), "compiled.onnx")
compiled = snnhw.read_compiled("compiled.onnx")
inputs = snnhw.encode(compiled, events)
for backend in backends:
    with snnhw.open_backend(compiled, backend) as chip:
        measured = chip.run(inputs)
    found["predictions"][backend] = snnhw.predict(compiled, measured).tolist()
    found[backend] = measured.spikes["layer0"].steps.tolist()
raster = inputs.raster(compiled.steps, compiled.inputs).astype(np.int32)
session = onnxruntime.InferenceSession("compiled.onnx")
found["predictions"]["file"] = session.run(["prediction"], {"input_spikes": raster})[0].tolist()
print(json.dumps(found))
