"""One HTML page that needs no other file, no script and no network."""

import shlex
from collections.abc import Sequence
from importlib import resources

import jinja2

from snnhw.compiler.rules import Design
from snnhw.graph.ends import readout_of
from snnhw.graph.readouts.base import Readout
from snnhw.report.answers import answers
from snnhw.report.evidence import Evidence
from snnhw.report.record import Record
from snnhw.report.sections import sections
from snnhw.report.streams import Stretch, stream_sections
from snnhw.report.style import as_data_url, printable
from snnhw.yaml_text import dump_yaml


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
    populations = model.populations
    sizes = "-".join(map(str, [model.inputs, *(population.size for population in populations)]))
    edges = ((p.source, population.name) for population in populations for p in population.incoming)
    recurrent = any(source == target for source, target in edges)
    read = "" if evidence.split.target_times is not None else f", read by {readout_of(model).title}"
    return f"{sizes} {'recurrent ' if recurrent else ''}{model.neuron.title} network{read}"


def render_page(
    record: Record,
    design: Design | None,
    evidence: Evidence | None,
    notes: Sequence[str] = (),
    stretch: Stretch | None = None,
) -> str:
    """`design` and `evidence` are None where a run has none; `notes` say what is amiss."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(data_url=as_data_url, text=printable)
    template = resources.files("snnhw.report").joinpath("page.html.j2").read_text("utf-8")
    facts = [_network(evidence)] if evidence else []
    unit = "recordings" if Readout.kinds().get(record.readout, Readout).streams else "samples"
    facts += [f"{count:,} {split} {unit}" for split, count in record.samples.items()]
    return environment.from_string(template).render(
        name=record.settings.get("name", "experiment"),
        facts=facts,
        record=record,
        notes=notes,
        answers=answers(record, design),
        sections=[*stream_sections(record, stretch), *sections(record, design, evidence)],
        command=_command(record),
        settings=dump_yaml(record.settings),
    )
