"""`snnhw export` to a `.net` file of lava-dl."""

from pathlib import Path
from typing import Any

from snnhw.formats.compiled_file import write_compiled
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import readout_of
from snnhw.netx.export import compiled_for_netx, how_to_run
from snnhw.pipeline.inference import Predictor
from snnhw.pipeline.sources import ModelOptions

_ARGUMENTS = ("input_message_bits", "reset_interval", "reset_offset")


def export_net(path: Path, out: Path, options: ModelOptions) -> tuple[dict[str, Any], str]:
    """Write the file, and give the command's result and text. A model is compiled first."""
    given = Predictor.read(path, options, None).network
    compiled = given if isinstance(given, Compiled) else compiled_for_netx(given, out)
    write_compiled(compiled, out)
    run, rule = how_to_run(compiled), readout_of(compiled)
    arguments = ", ".join(f"{key}={run[key]}" for key in _ARGUMENTS if key in run)
    first, last = run["first_output_step"], run["last_output_step"]
    lines = [
        f"wrote {out}, compiled for {compiled.target.name} and read by {rule.title}",
        f"load it with netx.hdf5.Network({str(out)!r}, {arguments})",
    ]
    if not rule.streams:
        voltage = f"its voltages are read after step {last}"
        output = voltage if rule.reads_voltage else f"its output is in steps {first} to {last}"
        lines.append(f"a sample's input is in steps 0 to {compiled.steps - 1}, and {output}")
    return {"out": str(out), "readout": rule.kind, **run}, "\n".join(lines)
