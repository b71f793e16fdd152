"""A small task that any neuron model learns in a second."""

import numpy as np

import snnhw

LOSS = {"temperature": 0.2, "deadline": 0.9}
QUICK = {"batch_size": 40, "learning_rate": 0.02, "progress": False}


def blob_points(count=400):
    rng = np.random.default_rng(0)
    labels = np.arange(count) % 3
    centres = np.array([[0.8, 0.2, 0.2, 0.5], [0.2, 0.8, 0.2, 0.5], [0.2, 0.2, 0.8, 0.5]])
    return np.clip(centres[labels] + rng.normal(0, 0.08, (count, 4)), 0, 1), labels


def blobs():
    return snnhw.make_dataset(*blob_points(), validation=0.2, test=0.2)


def blob_network(dataset, **settings):
    encoder = {"kind": "latency", "range": [0, 1], "span": 1.0, "bias_times": [0.0]}
    return snnhw.new_network(dataset, encoder, **{"hidden": [12], "max_spikes": 4} | settings)


def blob_experiment(folder):
    points, labels = blob_points()
    rows = [
        ",".join([*map("{:.4f}".format, x), "abc"[y]]) for x, y in zip(points, labels, strict=True)
    ]
    (folder / "blobs.csv").write_text("\n".join(["p,q,r,s,label", *rows]) + "\n")
    path = folder / "blobs.yaml"
    path.write_text(
        "data: {path: blobs.csv}\n"
        "encoder: {kind: latency, range: [0, 1], span: 1.0, bias_times: [0.0]}\n"
        "network: {hidden: [12], max_spikes: 4}\n"
        "train: {epochs: 15, batch_size: 40, learning_rate: 2e-2,\n"
        "        loss: {temperature: 0.2, deadline: 0.9}}\n"
        "compile: {recipe: default}\n"
        "verify: {backends: [onnxruntime], samples: 5}\n"
        "finetune: {epochs: 3, batch_size: 40, learning_rate: 1e-2}\n"
    )
    return path
