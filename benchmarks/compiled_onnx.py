"""Time and memory of `compiled.onnx` in plain onnxruntime, on MNIST's test images in one call."""

import argparse
import json
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import onnxruntime

from snnhw.backends.emulator import Emulator
from snnhw.compiler.compile import compile_model
from snnhw.data.load import load_samples
from snnhw.formats.compiled_file import write_compiled
from snnhw.formats.model_file import read_model
from snnhw.graph.ends import input_encoder
from snnhw.graph.inputs import to_spikes
from snnhw.scoring.classify import predict
from snnhw.signals.encoders import encode


def peak_megabytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, required=True, help="a trained MNIST model.onnx")
    compiled = compile_model(read_model(parser.parse_args().model))
    encoder = input_encoder(compiled)
    split = load_samples("mnist", encoder, labelled=False)
    images = np.asarray(split.take(np.arange(len(split))), np.float32).reshape(len(split), -1)
    with tempfile.TemporaryDirectory() as folder:
        write_compiled(compiled, path := Path(folder, "compiled.onnx"))
        size, session = path.stat().st_size, onnxruntime.InferenceSession(path)
    before, began = peak_megabytes(), time.perf_counter()
    (prediction,) = session.run(None, {"samples": images})
    seconds, added = time.perf_counter() - began, peak_megabytes() - before
    emulator = Emulator()
    emulator.load(compiled)
    expected = predict(compiled, emulator.run(to_spikes(compiled, encode(encoder, images))))
    figures = {
        "images": len(images),
        "file_bytes": size,
        "seconds": round(seconds, 2),
        "added_megabytes": added,
        "predictions_unlike_the_emulators": int((prediction != expected).sum()),
    }
    print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
