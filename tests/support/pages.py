"""Run folders made by hand, and what a page holds."""

import base64
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
from support.downstream import POINTS, trained

from snnhw.compiler.compile import compile_model
from snnhw.data.dataset import Dataset
from snnhw.formats.compiled_file import write_compiled
from snnhw.formats.model_file import write_model
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.pipeline.folder import write_report
from snnhw.signals.samples import Split
from snnhw.verification.checks.chip import EmulatedChip

HOSTILE = (
    "</title></td><script>document.title='run'</script>",
    '"><img src=x onerror=alert(1)>{{ 7*7 }}',
    "$\\frac{$ 猫\x07\u202e",
)
HISTORY = [
    {"epoch": 0, "samples": 100, "validation_accuracy": 0.3},
    {"epoch": 1, "samples": 2100, "loss": 0.9, "validation_accuracy": 0.8},
    {"epoch": 2, "samples": 4100, "loss": 0.4, "validation_accuracy": 0.9},
]
CHIP = {"target": "loihi2", "weight_bits": 8, "steps": 64}
TUNING = CHIP | {"chip_seed": 2, "backend": "emulator", "chip_samples": 4100, "epoch": 2}
TUNING |= {"history": HISTORY}


def hostile_run(folder):
    """A run in which every name that a user chooses is markup. Gives its report and data set."""
    model = replace(trained(), readout=FirstSpike(classes=HOSTILE))
    table = np.loadtxt(POINTS, delimiter=",", skiprows=1)
    split = Split(len(table), table[:, :4].__getitem__, table[:, 4].astype(int))
    compiled = compile_model(model)
    compiled = replace(compiled, target=compiled.target.model_copy(update={"name": HOSTILE[1]}))
    write_model(model, folder / "model.onnx")
    write_compiled(compiled, folder / "compiled.onnx")
    deployed = EmulatedChip(compiled, split).check_accuracy(1).figures["accuracy"]
    report = {
        "version": 1,
        "settings": {"name": HOSTILE[0], "data": {"path": str(folder / f"{HOSTILE[1]}.csv")}},
        "versions": {"snnhw": HOSTILE[0], "ray": None},
        "samples": {"test": len(split)},
        "accuracy": {
            "host": 1,
            "deployed": deployed,
            "before_finetune": 0.6,
            "after_finetune": 0.9,
        },
        "training": {"epoch": 2, "history": HISTORY},
        "compiled": CHIP | {"target": HOSTILE[1]},
        "verify": {"lava": {"passed": False, "verdict": HOSTILE[0]}},
        "finetune": TUNING,
    }
    write_report(folder, report)
    return report, Dataset(split, split, split, HOSTILE)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self._texts, self._open = [], [], None
        self.feed(html)
        self.text = " ".join(text for _, text in self._texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._open = tag

    def handle_data(self, data):
        if data.strip():
            self._texts.append((self._open, data))

    def texts(self, tag):
        return [text for own, text in self._texts if own == tag]

    def figures(self):
        sources = [attributes["src"] for tag, attributes in self.tags if tag == "img"]
        return [svg_of(source) for source in sources]


def svg_of(url):
    return ElementTree.fromstring(base64.b64decode(url.removeprefix("data:image/svg+xml;base64,")))


def svg_texts(svg):
    return ["".join(node.itertext()) for node in svg.findall(".//{*}text")]
