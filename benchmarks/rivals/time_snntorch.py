"""Times the training steps of temporal_snntorch.py."""

from typing import Any

import torch
from stopwatch import time_rival
from temporal_snntorch import SETTINGS, Learner


class Timed(Learner):
    def prepare(self, raster: Any, labels: Any) -> tuple[Any, Any]:
        return raster, labels  # PyTorch shares NumPy's memory

    @torch.no_grad()
    def hidden_spikes(self, raster: Any) -> float:
        return float(self.net(torch.from_numpy(raster))[1].sum()) / raster.shape[1]


if __name__ == "__main__":
    time_rival(lambda task: Timed(task, SETTINGS))
