"""What the first release began on the exact engine goes on there, though new runs take the grid."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from support.blobs import LOSS, QUICK, blob_network, blobs

import snnhw

STORED = Path(__file__).parents[1] / "data" / "released"


@pytest.mark.slow
def test_a_qif_checkpoint_from_halfway_resumes_to_the_same_weights(tmp_path):
    data, epochs = blobs(), []
    trained = snnhw.train(
        blob_network(data, hidden=[4], neuron={"model": "qif", "tau": 0.6}, max_spikes=8),
        data,
        epochs=3,
        loss=LOSS,
        checkpoint=shutil.copy(STORED / "qif-halfway.checkpoint.npz", tmp_path),
        on_epoch=lambda epoch, _: epochs.append(epoch),
        **QUICK,
    )
    assert epochs == [2, 3]
    finished = snnhw.load(STORED / "qif-finished.onnx")
    assert trained.net.steps is None
    for ours, theirs in zip(*map(jax.tree.leaves, (trained.net, finished)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)  # another processor rounds otherwise
