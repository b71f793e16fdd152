"""Wall time to 97% validation accuracy on MNIST: snnhw, snnTorch and jaxsnn, one after the other.

All train a 784-100-100-10 network on the same split, under the stopwatch of rivals/race.py. Each
result is one line of JSON. A rival runs in a virtual environment of its own, which pip fills on
first use; its script in rivals/ says where its settings come from.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np
from rivals.race import SIZES, SPLITS, Entrant, race

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.load import load_dataset
from snnhw.engines.pytree import on_device
from snnhw.pipeline.experiment import Experiment, load_experiment
from snnhw.training.host import Host
from snnhw.training.initialise import new_model
from snnhw.training.loop import Trainer

# From 25 trials on the seed 10, with a cosine one epoch longer. The network starts active.
OVERRIDES = {
    "encoder.threshold": 0.35,
    "network.init": {"weight_scale": [2.0, 2.0, 1.0], "v_init": [2.0, 2.0, 1.0]},
    "train.batch_size": 250,
    "train.optimizer": "adam",
    "train.learning_rate": 0.007,
    "train.schedule": "cosine",
    "train.epochs": 4,
    "train.loss": {"temperature": 0.15, "deadline": 0.95},
    "train.augment": {},
}

HERE = Path(__file__).resolve().parent
NAMES = ("snnhw", "snntorch", "snntorch-tuned", "jaxsnn")


def set_up_snnhw(experiment: Experiment, dataset: Dataset) -> Entrant:
    if experiment.network.hidden != SIZES[1:-1]:
        sys.exit(f"OVERRIDES: network.hidden must stay {SIZES[1:-1]}, as the rivals have it")
    encoder = fit_encoder(experiment.encoder, dataset, experiment.network.duration)
    net = on_device(new_model(experiment.network, encoder, dataset, experiment.seed))
    host = Host(net, experiment.train.engine)
    trainer = Trainer(net, dataset, experiment.train, host, seed=experiment.seed)

    def accuracy(name: str) -> float:
        """By ordinary spikes: a sample with no output spike counts as wrong."""
        split = getattr(dataset, name)
        return float(np.mean(host.predict(trainer.state.net, split) == split.labels))

    settings = OVERRIDES | {"engine": host.engine}
    return Entrant(trainer.step, accuracy, trainer.steps_per_epoch, settings)


def rival_python(name: str, envs: Path) -> Path:
    """The rival's interpreter. An install that was cut short, or has other pins, is done again."""
    folder, pins = envs / name, HERE / "rivals" / f"requirements-{name}.txt"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    installed = folder / pins.name
    if not installed.exists() or installed.read_bytes() != pins.read_bytes():
        print(f"{name}: installing into {folder}", file=sys.stderr)
        if not python.exists():
            venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "-r", pins]
        subprocess.run(install, check=True, stdout=sys.stderr)
        installed.write_bytes(pins.read_bytes())
    return python


def run_rival(name: str, dataset: Dataset, options: argparse.Namespace) -> None:
    package = name.removesuffix("-tuned")
    python, script = rival_python(package, options.envs), HERE / "rivals" / f"train_{package}.py"
    arrays = {}
    for key in SPLITS:
        split = getattr(dataset, key)
        arrays[f"{key}_images"] = split.take(np.arange(len(split)))
        arrays[f"{key}_labels"] = split.labels.astype(np.int64)
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "mnist.npz"
        np.savez(data, **arrays)
        arguments = name, data, str(options.seed), str(options.minutes)
        subprocess.run([python, script, *arguments], check=True)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=NAMES, action="append", help="may be repeated")
    parser.add_argument("--minutes", type=float, default=30, help="of training, for each (30)")
    parser.add_argument("--seed", type=int, default=0, help="of the weights and the batches (0)")
    parser.add_argument(
        "--envs",
        type=Path,
        default=HERE.parent / "build" / "rivals",
        metavar="FOLDER",
        help="holds the rivals' environments (build/rivals)",
    )
    options = parser.parse_args()
    if not options.minutes > 0 or not 0 <= options.seed < 2**32:
        parser.error("--minutes must be above 0, and --seed from 0 to 2**32 - 1")
    return options


def main() -> None:
    options, failed = parse_options(), []
    path = HERE.parent / "examples" / "mnist.yaml"
    experiment = load_experiment(path, OVERRIDES | {"seed": options.seed})
    dataset = load_dataset(experiment.data, base=path.parent)
    for name in options.only or NAMES:
        if name == "snnhw":
            packages = "snnhw", "jax", "numba", "optax", "numpy"
            race(name, lambda: set_up_snnhw(experiment, dataset), options.minutes, packages)
            continue
        try:
            run_rival(name, dataset, options)
        except subprocess.CalledProcessError:
            failed.append(name)
    if failed:
        sys.exit(f"no result for {', '.join(failed)}; the reason is above")


if __name__ == "__main__":
    main()
