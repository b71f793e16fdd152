"""`snnhw predict` on streams: each answer is written as soon as it is known."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from snnhw.backends.registry import open_backend
from snnhw.cli.prediction_table import number_text
from snnhw.data.config import ReadOptions
from snnhw.data.load import load_samples
from snnhw.data.streams.live import PIPE, Block, piped_blocks, recorded_blocks, table_blocks
from snnhw.data.tables.predictions import table_csv
from snnhw.errors import InputError, refusing_os_errors
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import front_end_of, quantity_names
from snnhw.graph.readouts.detector import Detector
from snnhw.pipeline.inference import Predictor
from snnhw.reprs import counted
from snnhw.scoring.host import stream_on_host
from snnhw.scoring.stream import Heard, Stream, open_stream

Row = list[Any]


def _sources(
    predictor: Predictor, data: str, options: ReadOptions | None
) -> list[tuple[str, Iterator[Block]]]:
    front_end, encoder, keys = (
        front_end_of(predictor.network),
        predictor.encoder,
        options or ReadOptions(),
    )
    if data == "-":
        pipe: Any = sys.stdin.buffer
        return [(PIPE, piped_blocks(pipe, front_end, encoder.feature_names, keys))]
    if (blocks := table_blocks(Path(data), front_end, encoder.feature_names, keys)) is not None:
        return [(data, blocks)]
    unwatched = encoder.model_copy(update={"usual": None})  # the stream itself watches
    recordings = load_samples(data, unwatched, labelled=False, options=options).recordings or ()
    return [(x.name, recorded_blocks(x, front_end)) for x in recordings]


def _header(predictor: Predictor) -> list[str]:
    if isinstance(predictor.readout, Detector):
        return ["time", "label", "score"]
    names = quantity_names(predictor.network)
    return ["time", *(names if names[1:] else ["prediction"]), *["score"] * (not names)]


def _rows(predictor: Predictor, heard: Heard, times: Any) -> list[Row]:
    """`times` are those of the steps."""
    if isinstance(predictor.readout, Detector):
        steps = np.searchsorted(heard.times, [event.time for event in heard.events])
        events = zip(steps, heard.events, heard.event_scores, strict=True)
        return [[times[n], event.label, score] for n, event, score in events]
    if predictor.readout.quantities:
        return np.column_stack([times, heard.scores]).tolist()  # type: ignore[no-any-return]
    names = np.array(predictor.classes, object)[heard.predictions]
    return list(map(list, zip(times, names, heard.scores.max(axis=1), strict=True)))


def _answers(
    predictor: Predictor, stream: Stream, blocks: Iterator[Block]
) -> Iterator[tuple[int, list[Row]]]:
    """Each block's number of steps, and its rows. A table's own clock times them."""
    hop, points = front_end_of(predictor.network).hop, 0
    for block in blocks:
        heard = stream.feed(block.points)
        times = heard.times if block.times is None else block.times[(-points - 1) % hop :: hop]
        points += len(block.points)
        yield len(times), _rows(predictor, heard, times)


def _text(header: list[str], rows: list[Row]) -> str:
    def cell(name: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        return (
            np.format_float_positional(value, 9, trim="-") if name == "time" else number_text(value)
        )

    return table_csv(header, ([*map(cell, header, row)] for row in rows)).partition("\n")[2]


def listen(
    predictor: Predictor,
    data: str,
    options: ReadOptions | None,
    out: Path | None,
    backend: str | None,
    chip_seed: int,
    as_json: bool,
) -> tuple[dict[str, Any], str]:
    """Write the table, and give what is left to say: as JSON, and as text."""
    network, where, sources = (
        predictor.network,
        predictor.where(backend),
        _sources(predictor, data, options),
    )
    several, detects = len(sources) > 1, isinstance(predictor.readout, Detector)
    header, kept, steps, count = [*["recording"] * several, *_header(predictor)], [], 0, 0
    with ExitStack() as stack:
        start: Callable[[], Stream] = lambda: stream_on_host(network)  # type: ignore[arg-type]  # noqa: E731
        if isinstance(network, Compiled):
            chip = stack.enter_context(open_backend(network, where, chip_seed=chip_seed))
            start = lambda: open_stream(network, chip)  # noqa: E731
        sinks: list[BinaryIO] | None = None
        for name, blocks in sources:
            with start() as stream:
                for done, rows in _answers(predictor, stream, blocks):
                    if sinks is None:  # only now, so that bad input leaves an older file alone
                        printed = not as_json and (out is None or detects)
                        sinks = [sys.stdout.buffer] * printed + _opened(out, predictor, stack)
                        _write(sinks, table_csv(header, []), out)
                    rows = [[*[name] * several, *row] for row in rows]
                    _write(sinks, _text(header, rows), out)
                    steps, count = steps + done, count + len(rows)
                    kept += [dict(zip(header, row, strict=True)) for row in rows] * as_json
    if not steps:
        raise InputError(
            f"{sources[0][0]}: ends before the network's first step; give a longer signal"
        )
    seconds = steps * front_end_of(network).step
    result = {"events" if detects else "predictions": kept, "steps": steps, "seconds": seconds}
    found = counted(count, "event" if detects else "prediction")
    text = f"wrote {out}: {found} in {seconds:,.6g} s ({where}{predictor.chip(chip_seed)})"
    return result | {"ran_on": where, "readout": predictor.readout.kind}, text


def _opened(out: Path | None, predictor: Predictor, stack: ExitStack) -> list[BinaryIO]:
    if out is None:
        return []
    with refusing_os_errors(f"{out}: cannot be written", "choose another path"):
        out.parent.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context(out.open("wb"))
    if not "".join(predictor.classes + quantity_names(predictor.network)).isascii():
        file.write("\ufeff".encode())  # Excel reads UTF-8 as that only after this mark
    return [file]


def _write(sinks: list[BinaryIO], text: str, out: Path | None) -> None:
    """Whole rows, at once, so that a kill or an error keeps all that was answered."""
    for sink in sinks * bool(text):
        with refusing_os_errors(f"{out or 'standard output'}: cannot be written", "free some room"):
            try:
                sink.write(text.encode())
                sink.flush()
            except BrokenPipeError:  # as after `| head`
                with suppress(OSError):
                    sink.close()
                raise SystemExit(0) from None
