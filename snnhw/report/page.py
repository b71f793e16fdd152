"""One HTML page that needs no other file, no script and no network."""

import re
import shlex
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2
import yaml

from snnhw.compiler.rules import Design
from snnhw.report.answers import answers
from snnhw.report.evidence import Evidence
from snnhw.report.record import Record
from snnhw.report.sections import sections
from snnhw.report.style import as_data_url, printable


class _Dumper(yaml.SafeDumper):
    """Quotes all but plain words: PyYAML leaves `1e3` bare, which snnhw reads as a number."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        plain = re.fullmatch(r"[A-Za-z_/][\w/.-]*", text)
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if plain else '"')

    def represent_row(self, items: list[Any]) -> yaml.SequenceNode:
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=True)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_row)


def _command(record: Record) -> str:
    if record.model is not None:
        return f"snnhw finetune experiment.yaml --model {shlex.quote(record.model)} --out again"
    if record.compiled is not None:
        return "snnhw run experiment.yaml --out again"
    train = "snnhw train experiment.yaml --out again"
    tune = "snnhw finetune experiment.yaml --model again/model.onnx --out again"
    return f"{train} && {tune}" if record.finetune else train


def _network(evidence: Evidence) -> str:
    model = evidence.model
    sizes = "-".join(map(str, [model.inputs, *(len(layer.weights) for layer in model.layers)]))
    recurrent = any(layer.recurrent is not None for layer in model.layers)
    neuron = {"qif": "QIF", "lif": "LIF"}.get(model.neuron.model, model.neuron.model)
    return f"{sizes} {'recurrent ' if recurrent else ''}{neuron} network"


def render_page(
    record: Record, design: Design | None, evidence: Evidence | None, notes: Sequence[str] = ()
) -> str:
    """`design` and `evidence` are None where a run has none; `notes` say what is amiss."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(data_url=as_data_url, text=printable)
    template = resources.files("snnhw.report").joinpath("page.html.j2").read_text("utf-8")
    facts = [_network(evidence)] if evidence else []
    facts += [f"{count:,} {split} samples" for split, count in record.samples.items()]
    return environment.from_string(template).render(
        name=record.settings.get("name", "experiment"),
        facts=facts,
        record=record,
        notes=notes,
        answers=answers(record, design),
        sections=list(sections(record, design, evidence)),
        command=_command(record),
        settings=yaml.dump(record.settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True),
    )
