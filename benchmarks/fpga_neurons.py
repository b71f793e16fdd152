"""What each neuron model costs on an ECP5: its pipeline alone, and a core that has only that model.

python benchmarks/fpga_neurons.py
"""

import json
import tempfile
from pathlib import Path

from amaranth.back import verilog
from amaranth.hdl import Signal

from snnhw.compiler.targets import load_target
from snnhw.fpga.build import VERILOG, synthesise, write_verilog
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
            model, folder = pipeline.step.name, Path(name)
            results[model] = {"pipeline": pipeline_cells(pipeline, folder)}
            alone = {"neuron_models": (model,), "reset_by_subtraction": False}
            write_verilog(core_of(target.model_copy(update=alone)), folder)
            results[model]["core"] = synthesise(folder, "snnhw_core", VERILOG)
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
