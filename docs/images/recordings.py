"""The pictures of the guide to recordings: one spoken digit on its way through the network.

snnhw run spoken-digits --out runs/spoken-digits
python docs/images/recordings.py runs/spoken-digits docs/images
"""

import argparse
import json
from pathlib import Path

import numpy as np
from overview import save

import snnhw
from snnhw.pipeline.gather import gather
from snnhw.report import plots, style


def word_figure(model, compiled, word):
    trial, classes = gather(model, compiled, word).trial, model.readout.classes
    figure, (heard, hidden, outputs) = style.panels(3, 1, 6.0, sharex=True)
    heard.plot(*trial.input, ".", ms=2.5, color=style.INK)
    style.title(heard, f"A spoken {classes[word.labels[0]]}: {len(trial.input[0])} input events")
    heard.set_ylabel("mel band")

    name = model.populations[0].name
    (host,) = hidden.plot(*trial.host_spikes[name], "o", ms=4, mfc="none", mec=style.HOST, mew=0.7)
    (chip,) = hidden.plot(*trial.chip_spikes[name], "o", ms=2, color=style.CHIP, mew=0)
    style.title(hidden, "The hidden LIF neurons' spikes")
    hidden.set_ylabel("neuron")

    output = snnhw.traces(compiled, snnhw.encode(compiled, word))[-1]
    times, voltages = output.times, output.voltage[0]
    winner = int(voltages[-1].argmax())
    outputs.plot(times, voltages, color=style.MUTED, lw=0.7)
    outputs.plot(times, voltages[:, winner], color=style.CHIP, lw=2)
    style.title(outputs, f"Outputs on the emulator: {classes[winner]} is highest")
    outputs.set(xlabel="seconds", ylabel="voltage", xlim=(0, model.duration))
    style.legend(figure, [(host, "host"), (chip, "emulator, with 8-bit weights")])
    figure.align_ylabels()
    return style.finished(figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="the folder of a run of spoken-digits")
    parser.add_argument("out", type=Path, help="a folder")
    parser.add_argument("--sample", type=int, default=210, help="of the test split")
    options = parser.parse_args()
    model = snnhw.load(options.run / "model.onnx")
    compiled = snnhw.read_compiled(options.run / "compiled.onnx")
    word = snnhw.load_data("fsdd").test.subset(np.array([options.sample]))
    save(word_figure(model, compiled, word), options.out / "spoken-digit.png", dpi=120)

    report = json.loads((options.run / "report.json").read_text())
    training = report["training"]
    level = {"on the host": training["history"][training["epoch"]]["validation_accuracy"]}
    recovery = plots.accuracy_against_samples(report["finetune"]["history"], levels=level)
    save(recovery, options.out / "spoken-digits-in-the-loop.png", dpi=120)


if __name__ == "__main__":
    main()
