"""The README's picture: one MNIST digit's spikes on the host and on the emulator.

snnhw run mnist --out runs/mnist
python docs/images/overview.py runs/mnist docs/images/overview.png
"""

import argparse
import io
from pathlib import Path

import numpy as np
from PIL import Image

from snnhw import read_compiled
from snnhw.data.load import load_samples
from snnhw.files import write_atomically
from snnhw.formats.model_file import read_model
from snnhw.pipeline.gather import gather
from snnhw.report import plots, style


def save(figure, path: Path, dpi: int) -> None:
    """With few colours, so that the file is small."""
    drawn, small = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=dpi)
    Image.open(drawn).convert("RGB").quantize(128).save(small, "png", optimize=True)
    write_atomically(path, small.getvalue())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="the folder of an MNIST run")
    parser.add_argument("out", type=Path)
    parser.add_argument("--sample", type=int, default=0, help="of the test split")
    options = parser.parse_args()
    model = read_model(options.run / "model.onnx")
    compiled = read_compiled(options.run / "compiled.onnx")
    digit = load_samples("mnist", model.encoder, model.readout.classes)
    digit = digit.subset(np.array([options.sample]))
    evidence = gather(model, compiled, digit)

    figure = plots.rasters(
        evidence.trial.host_spikes,
        evidence.trial.chip_spikes,
        duration=model.duration,
        sizes=compiled.sizes,
        classes=model.readout.classes,
        chip_name=f"emulator ({compiled.weight_bits}-bit weights, {compiled.steps} steps)",
    )
    figure.set_size_inches(9.6, 4.8)
    label = model.readout.classes[digit.labels[0]]
    figure.text(
        0.05, 0.955, f"Every spike for one MNIST digit, a {label}", color=style.INK, size=11
    )

    save(figure, options.out, dpi=130)


if __name__ == "__main__":
    main()
