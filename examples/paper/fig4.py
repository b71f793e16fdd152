"""Fig. 4 and its tables on three seeds: MNIST from silence, with examples/mnist.yaml's settings."""

import json

import numpy as np
from matplotlib.figure import Figure

import snnhw

ENCODER = {"kind": "threshold", "range": [0, 255], "start": 0.02}
TRAINING = {"batch_size": 1000, "schedule": "exponential", "augment": {"flip": 0.02}}
TRAINING["loss"] = {"temperature": 1.0, "deadline": None}
mnist = snnhw.load_data("mnist")


def table(net):
    result = snnhw.simulate(net, *test_input)
    counts = snnhw.statistics(result.times, result.spikes, mnist.test.labels)
    ordinary = np.minimum(result.times, net.duration)

    def loss(times):
        return float(snnhw.first_spike_cross_entropy(times, mnist.test.labels, net.duration))

    return {
        "accuracy": counts.accuracy(),
        "loss": loss(ordinary),
        "silent": counts.silent(early=True),
        "activity": counts.activity(early=True),
        "accuracy with pseudospikes": counts.accuracy(pseudospikes=True),
        "loss with pseudospikes": loss(result.times),
        "silent in the whole trial": counts.silent(),
        "activity in the whole trial": counts.activity(),
    }


def new_network(seed):
    return snnhw.new_network(mnist, ENCODER, seed=seed, hidden=[100, 100], max_spikes=4)


def learn(net, seed):
    """The network that is best on the validation split, and the table at some epochs."""
    curve = {0: table(net)}

    def watch(epoch, net):
        if epoch < 5 or epoch % 10 == 0:
            curve[epoch] = table(net)

    return snnhw.train(net, mnist, epochs=100, seed=seed, on_epoch=watch, **TRAINING).net, curve


def draw_raster(axis, net, title):
    spikes = np.concatenate(snnhw.simulate(net, *(x[0] for x in test_input)).spikes)
    axis.plot(spikes, np.arange(len(spikes)), "|", color="black", markersize=4)
    for border in (99.5, 199.5):
        axis.axhline(border, color="grey", linewidth=0.5)
    axis.set(title=title, xlabel="time", ylabel="neuron", xlim=(0, 2), ylim=(-2, 212))


def draw_curve(axis, curve, key, **style):
    axis.semilogy(list(curve), [100 * (1 - row[key]) for row in curve.values()], **style)
    axis.set(xlabel="epoch", ylabel="test error (%)")


test_input = snnhw.encode(new_network(0), mnist.test).padded()
figure = Figure(figsize=(11, 6), layout="constrained")
axes = figure.subplot_mosaic("BAV;CCC")
results = {}
for seed in range(3):
    start = new_network(seed)
    net, curve = learn(start, seed)
    results[f"seed {seed}"] = {"before": curve[0], "after": table(net)}
    draw_curve(axes["C"], curve, "accuracy", color="C0")
    draw_curve(axes["C"], curve, "accuracy with pseudospikes", color="C1")
    if seed == 0:
        draw_raster(axes["B"], start, "Before learning")
        draw_raster(axes["A"], net, "After learning")
        at = np.linspace(0, 2, 300)
        outputs = snnhw.traces(net, *(x[0] for x in test_input), at=at)[-1].voltage
        axes["V"].plot(at, np.where(np.abs(outputs) < 30, outputs, np.nan))
        axes["V"].set(title="Output voltages", xlabel="time", ylim=(-8, 8))
axes["C"].legend(["ordinary spikes", "with pseudospikes"])
figure.savefig("paper-fig4.png", dpi=80)
print(json.dumps(results, indent=2))
