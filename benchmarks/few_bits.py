"""The paper's MNIST network at 4, 3 and 2 bits, with and without quantisation-aware training.

    python benchmarks/few_bits.py --model runs/mnist/model.onnx

The training is that of `compile.aware`: the emulator of `loihi2` is in the loop.
"""

import argparse
import json

import numpy as np

import snnhw

AWARE = {"epochs": 3, "batch_size": 250, "learning_rate": 0.003, "calibrate": False}
AWARE["loss"] = {"temperature": 1.0, "deadline": None}  # as the network was trained

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--model", required=True)
net, mnist = snnhw.load(parser.parse_args().model), snnhw.load_data("mnist")


def accuracy(network):
    return float(np.mean(snnhw.predict(network, mnist.test) == mnist.test.labels))


results = {"host": accuracy(net)}
for bits in (4, 3, 2):
    aware = snnhw.finetune(net, mnist, "loihi2", weight_bits=bits, augment={"flip": 0.02}, **AWARE)
    results[f"{bits} bits"] = {
        "scales from the weights": accuracy(snnhw.compile(net, weight_bits=bits)),
        "scales from data": accuracy(snnhw.compile(net, weight_bits=bits, data=mnist.train)),
        "quantisation-aware": accuracy(aware.compiled),
    }
print(json.dumps(results, indent=2))
