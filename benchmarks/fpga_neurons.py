"""What each neuron model costs on an ECP5, as its pipeline alone.

python benchmarks/fpga_neurons.py
"""

import json
import tempfile
from pathlib import Path

from amaranth.back import verilog
from amaranth.hdl import Signal

from snnhw.compiler.targets import load_target
from snnhw.fpga.build import VERILOG, synthesise
from snnhw.fpga.core import core_of
from snnhw.fpga.gateware.pipeline import NeuronLogic


def pipeline_cells(pipeline, folder):
    spans = {node.name: node.span for node in pipeline.stages if node.kind == "input"}
    inputs = {
        name: Signal(range(low, high + 1), name=f"in_{name}") for name, (low, high) in spans.items()
    }
    logic = NeuronLogic(pipeline, pipeline.latency, go := Signal(name="go"), inputs)
    outputs = [x for x in (*logic.registers, *logic.results.values()) if isinstance(x, Signal)]
    ports = [go, *inputs.values(), *outputs]
    (folder / VERILOG).write_text(verilog.convert(logic.module, "neuron", ports=ports))
    return {"stages": pipeline.latency} | synthesise(folder, "neuron", VERILOG)


def main():
    target, results = load_target("ecp5"), {}
    with tempfile.TemporaryDirectory() as name:
        for pipeline in core_of(target).pipelines:
            results[pipeline.step.name] = pipeline_cells(pipeline, Path(name))
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
