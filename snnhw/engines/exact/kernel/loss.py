"""The built-in loss on first spikes, for one sample, so that one pass can run it and go back."""

import math

from snnhw.arrays import Array
from snnhw.engines.exact.kernel.layout import FirstSpikeLoss
from snnhw.engines.exact.kernel.primitives import inlined


@inlined
def into_cotangents(loss: FirstSpikeLoss, times: Array, label: int, duration: float) -> float:
    """The sample's loss. Its first spike `times`, outputs × 1, become their cotangents."""
    earliest = loss.deadline
    for j in range(len(times)):
        earliest = min(earliest, duration if times[j, 0] == math.inf else times[j, 0])
    correct = duration if times[label, 0] == math.inf else times[label, 0]
    total = math.exp((earliest - loss.deadline) / loss.temperature)
    for j in range(len(times)):
        time = duration if times[j, 0] == math.inf else times[j, 0]
        total += math.exp((earliest - time) / loss.temperature)
    for j in range(len(times)):
        weight = math.exp((earliest - times[j, 0]) / loss.temperature)
        cotangent = -weight / total / loss.temperature
        if j == label:
            cotangent += 1 / loss.temperature + loss.early * math.exp(correct / duration) / duration
        times[j, 0] = 0 if times[j, 0] == math.inf else cotangent / len(loss.labels)
    surprise = (correct - earliest) / loss.temperature + math.log(total)
    return surprise + loss.early * math.expm1(correct / duration)
