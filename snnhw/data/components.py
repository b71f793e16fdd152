"""Fewer, uncorrelated columns for a table whose own are many or alike."""

import numpy as np

from snnhw.arrays import Floats
from snnhw.data.dataset import Dataset
from snnhw.signals.front_ends import finite
from snnhw.signals.reductions import Components
from snnhw.signals.samples import Split

_MOST_SAMPLES, _MOST_VALUES = 5000, 2**24
_MOST_DISCRIMINANTS = 16


def _standardised(dataset: Dataset) -> tuple[Split, Floats, Floats, Floats]:
    """Some training samples, their standard scores, and each feature's mean and weight in those."""
    features = np.asarray(dataset.train.first()).shape[1]
    some = dataset.train.spread(min(_MOST_SAMPLES, _MOST_VALUES // features))
    rows = finite(np.asarray(some.first(len(some))), some.place).astype(np.float64)
    mean, spread = rows.mean(axis=0), rows.std(axis=0)
    weight = np.divide(1, spread, out=np.zeros(features), where=spread > 1e-7 * np.abs(mean))
    weight[list(dataset.counters)] = 0
    return some, (rows - mean) * weight, mean, weight


def independent_columns(dataset: Dataset) -> float:
    """How many uncorrelated columns the table is worth: the participation ratio."""
    rows = _standardised(dataset)[1][:1000]
    products = rows.T @ rows if rows.shape[1] < len(rows) else rows @ rows.T
    return float(np.trace(products) ** 2 / max(np.square(products).sum(), 1e-300))


def fit_components(dataset: Dataset, count: int) -> Components:
    """A ridge model's outputs, and the first principal components; each with a spread of 1."""
    from sklearn.linear_model import RidgeCV
    from sklearn.utils.extmath import randomized_svd

    some, rows, mean, weight = _standardised(dataset)
    _, sizes, axes = randomized_svd(rows, max(count, 1), random_state=0)
    found = [axes[sizes > 1e-5 * sizes[0]][:count]]
    wanted = some.values if some.labels is None else np.eye(len(dataset.classes))[some.labels]
    if wanted is not None:
        ridge = RidgeCV(np.logspace(-4, 5, 19)).fit(rows, wanted / (wanted.std(axis=0) + 1e-30))
        coefficients = ridge.coef_.reshape(-1, rows.shape[1])
        _, sizes, turn = np.linalg.svd(rows @ coefficients.T, full_matrices=False)
        outputs = min(wanted.shape[1] - (some.labels is not None), _MOST_DISCRIMINANTS)
        found.insert(0, (turn @ coefficients)[sizes >= 1e-5 * sizes[0]][:outputs])
    axes = np.concatenate(found)
    axes /= np.maximum((rows @ axes.T).std(axis=0), 1e-30)[:, None]
    return Components(mean=mean.tolist(), weights=(axes * weight).tolist())
