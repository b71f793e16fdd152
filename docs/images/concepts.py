"""The pictures of docs/concepts.md, from snnhw's own simulation.

python docs/images/concepts.py docs/images
"""

import argparse
import io
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import rcParams
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from PIL import Image

import snnhw

INK, MUTED, FAINT = "#1c2430", "#5b6675", "#eceff3"
BLUE, ORANGE, GREEN = "#1f63b5", "#e0700b", "#17917a"
DURATION = 4.0
INPUT_TIME = 0.5


def panels(columns, height, **options):
    figure = Figure((7.6, height), layout="constrained", facecolor="white")
    return figure, figure.subplots(1, columns, **options)


def save(figure, path):
    """With few colours, so that the file is small."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=130)
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(96, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def separate_neurons(neuron, weights):
    """A layer with a neuron for each weight, all of which hear the one input channel."""
    weights = jnp.asarray(weights, float)[:, None]
    return snnhw.Network((snnhw.Layer(weights, jnp.zeros(len(weights))),), neuron, DURATION)


def first_spikes(neuron, weights):
    return snnhw.simulate(separate_neurons(neuron, weights), [INPUT_TIME], [0]).times[:, 0]


def neurons():
    figure, axes = panels(3, 2.9, sharey=True)
    at = np.linspace(0, DURATION, 2000)
    cases = {
        "LIF": (snnhw.LIF(), (3.0, 4.6)),
        "QIF": (snnhw.QIF(), (2.0, 3.6)),
        "Theta": (snnhw.Theta(drive=0.6), (0.2, 1.2)),
    }
    for panel, (name, (neuron, weights)) in zip(axes, cases.items(), strict=True):
        net = separate_neurons(neuron, weights)
        (spikes,) = snnhw.simulate(net, [INPUT_TIME], [0]).spikes
        (trace,) = snnhw.traces(net, [INPUT_TIME], [0], at)
        lines = []
        for voltage, fired, colour in zip(trace.voltage.T, spikes, (BLUE, ORANGE), strict=True):
            lines += panel.plot(at, np.where(abs(voltage) < 2.3, voltage, np.nan), color=colour)
            fired = fired[fired < DURATION]
            panel.plot(fired, np.full(len(fired), 2.6), "v", color=colour, ms=8, mec="white")
        panel.axvline(INPUT_TIME, color=MUTED, lw=0.8, ls=":")
        panel.text(INPUT_TIME + 0.06, -1.85, "input", color=MUTED, size=9)
        panel.set(title=name, xlabel="time", xlim=(0, DURATION), ylim=(-2, 2.8))
    axes[0].axhline(1, color=MUTED, lw=0.8, ls="--")
    axes[0].text(DURATION, 1.1, "threshold", color=MUTED, size=9, ha="right")
    axes[0].set_ylabel("voltage")
    (mark,) = axes[0].plot([], "v", color=INK)
    names = ["weak input", "strong input", "spike"]
    figure.legend([*lines, mark], names, loc="outside upper right", ncols=3, frameon=False)
    return figure


def after_the_trial(panel, top):
    panel.axhspan(DURATION, top, color=FAINT, lw=0)
    panel.set_ylim(0, top)
    panel.text(
        0.98, 0.97, "after the trial", color=MUTED, ha="right", va="top", transform=panel.transAxes
    )


def vanishing():
    figure, (left, right) = panels(2, 2.9, sharey=True)
    weights = np.linspace(1.5, 6, 1801) + 1e-4
    for panel, neuron, name in ((left, snnhw.LIF(), "LIF"), (right, snnhw.QIF(), "QIF")):
        times = np.asarray(first_spikes(neuron, weights))
        fires = times < DURATION
        last = weights[fires][0], times[fires][0]
        panel.plot(weights[fires], times[fires], color=BLUE, lw=2)
        panel.plot(*last, "o", color=BLUE, mfc="white")
        words = (
            "vanishes in the\nmiddle of the trial" if name == "LIF" else "leaves through\nthe end"
        )
        arrow = {"arrowstyle": "-", "color": MUTED, "shrinkB": 5}
        panel.annotate(words, last, (3.7, 2.7), color=INK, arrowprops=arrow)
        after_the_trial(panel, 5)
        panel.set(title=name, xlabel="weight of the input", xlim=(1.5, 6))
    left.set_ylabel("time of the spike")
    return figure


def pseudospikes():
    figure, (left, right) = panels(2, 3.1, sharey=True)
    wanted, start = 2.0, 1.8
    time_for = jax.jit(lambda weight: first_spikes(snnhw.QIF(), weight[None])[0])
    slope = jax.jit(jax.grad(lambda weight: (time_for(weight) - wanted) ** 2))
    weight, path = jnp.asarray(start), []
    for _ in range(80):
        path.append(float(time_for(weight)))
        weight -= jnp.clip(0.2 * slope(weight), -0.05, 0.05)

    weights = np.linspace(start, 6, 1000)
    curves = (weights, first_spikes(snnhw.QIF(), weights), "-"), (range(len(path)), path, ".")
    for panel, (x, times, style) in zip((left, right), curves, strict=True):
        for inside, colour, name in ((False, ORANGE, "pseudospike"), (True, BLUE, "spike")):
            shown = np.where((np.asarray(times) < DURATION) == inside, times, np.nan)
            panel.plot(x, shown, style, color=colour, lw=2, ms=4, label=name)
        after_the_trial(panel, 1.15 * max(path))
    right.axhline(wanted, color=MUTED, lw=0.8, ls="--")
    right.text(0, 1.1 * wanted, "wanted time", color=MUTED)
    left.legend(frameon=False, loc="center right")
    left.set(title="A QIF at every weight", xlabel="weight of the input", ylabel="time")
    right.set(title="A silent QIF learns to fire", xlabel="update of the weight")
    return figure


def loop():
    """A diagram; nothing in it is simulated."""
    figure, panel = panels(1, 2.2)
    panel.set(xlim=(0, 10), ylim=(0, 3))
    panel.axis("off")
    learns = "works out the gradient\nat the measured spikes,\nand updates the weights"
    runs = "runs a batch of samples,\nwith its own rounding,\nmismatch and noise"
    boxes = (1.65, BLUE, "Host", learns), (8.35, ORANGE, "Chip, or emulator", runs)
    for x, colour, name, job in boxes:
        panel.bar(x, 2.7, 3.2, 0.15, color="white", edgecolor=colour, lw=2)
        panel.text(x, 2.3, name, color=colour, size=13, weight="bold", ha="center")
        panel.text(x, 1.2, job, color=INK, size=11, ha="center", va="center", linespacing=1.4)
    arrow = {"arrowstyle": "-|>", "color": INK, "lw": 1.5}
    panel.annotate("", (6.7, 1.9), (3.3, 1.9), arrowprops=arrow)
    panel.annotate("", (3.3, 1.1), (6.7, 1.1), arrowprops=arrow)
    panel.text(5, 2.1, "integer weights,\ninput spikes", color=INK, size=11, ha="center")
    panel.text(5, 0.9, "measured spikes", color=INK, size=11, ha="center", va="top")
    return figure


def mismatch():
    """The network of `make demo`, on the host and on the first emulated chip of mismatch20."""
    data = snnhw.load_data("yinyang")
    test = data.test
    points = test.take(np.arange(len(test)))
    with tempfile.TemporaryDirectory() as folder:
        snnhw.run("yinyang", folder, {"verify.backends": []}, progress=False, page=False)
        net = snnhw.load(Path(folder, "model.onnx"))
        tuned = snnhw.read_compiled(Path(folder, "finetuned-compiled.onnx"))
    untuned = snnhw.compile(net, "mismatch20", steps=tuned.steps, data=data.train)
    answers = {
        "On the host": snnhw.predict(net, test),
        "On an emulated chip": snnhw.predict(untuned, test, chip_seed=0),
        "After the loop": snnhw.predict(tuned, test, chip_seed=0),
    }
    figure, axes = panels(3, 3.3)
    colours = ListedColormap(["#9dbfe8", "#f5c08f", "#86cdbe"])
    for panel, (name, classes) in zip(axes, answers.items(), strict=True):
        right = classes == test.labels
        panel.scatter(*points[right, :2].T, 9, classes[right], cmap=colours, vmin=0, vmax=2)
        panel.plot(*points[~right, :2].T, "x", color=INK, ms=3.5, mew=0.9)
        panel.set_title(f"{name}\n{right.mean():.0%} right", loc="center")
        panel.set_aspect("equal")
        panel.axis("off")
    return figure


def main():
    pictures = {draw.__name__: draw for draw in (neurons, vanishing, pseudospikes, loop, mismatch)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="a folder")
    parser.add_argument("--only", choices=pictures, action="append", help="may be repeated")
    options = parser.parse_args()
    rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    rcParams.update({"axes.edgecolor": "#aab2be", "axes.titlelocation": "left"})
    for name in options.only or pictures:
        save(pictures[name](), options.out / f"concepts-{name}.png")


if __name__ == "__main__":
    main()
