"""What scikit-learn's linear models reach on the same splits, before encoding and after it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.messages import ignoring
from snnhw.scoring.features import View, raw_views, spike_view
from snnhw.scoring.scored import Scored, units_of
from snnhw.scoring.scores import is_uneven
from snnhw.signals.encoders import Encoder
from snnhw.signals.samples import Split

_MOST_PRODUCTS = 10**8  # samples × features × classes
_ITERATIONS = 60
_FARTHEST = 5  # standard deviations; a pixel that is nearly always dark would go far beyond
_FOLDS = 5


def _fitted(known: Split) -> Callable[[Split], Array]:
    """Logistic or ridge regression on standardised rows, as a function of further rows."""
    from sklearn.linear_model import LogisticRegression, RidgeCV
    from sklearn.preprocessing import StandardScaler

    model: Any = RidgeCV(np.logspace(-2, 5, 15))
    if known.labels is not None:
        if len(classes := np.unique(known.labels)) < 2:
            return lambda asked: np.full(len(asked), classes[0])
        weights = "balanced" if is_uneven(known) else None
        model = LogisticRegression(class_weight=weights, max_iter=_ITERATIONS)
        most = _MOST_PRODUCTS // (np.asarray(known.first()).shape[1] * len(classes))
        known = known.spread(max(most, 10 * len(classes)))
    scaler = StandardScaler().fit(known.first(len(known)))

    def rows(split: Split) -> Array:
        return np.asarray(scaler.transform(split.first(len(split))).clip(-_FARTHEST, _FARTHEST))

    # It is meant to be quick, and the data's faults are told elsewhere.
    with ignoring("lbfgs failed to converge|The number of unique classes"):
        model.fit(rows(known), known.targets)
    shape = np.shape(known.targets)[1:]  # type: ignore[arg-type]
    return lambda asked: model.predict(rows(asked)).reshape(len(asked), *shape)


def _scored(predict: Callable[[Split], Array], view: View, split: Split) -> Scored:
    asked = replace(view(split), balanced=split.balanced)
    return Scored.of(asked, predict(asked))


def on_spikes(encoder: Encoder, train: Split, held_out: Split) -> Scored:
    view = spike_view(encoder, train)
    return _scored(_fitted(view(train)), view, held_out)


class RawBaseline:
    """Where the input can be seen in several ways, the validation split chooses among them."""

    def __init__(
        self, encoder: Encoder, train: Split, validation: Split, unused: tuple[int, ...] = ()
    ) -> None:
        found = [(view, view(train)) for view in raw_views(encoder, train, unused)]
        models = [(view, rows, _fitted(rows)) for view, rows in found]
        if models[1:] and len(validation):
            judged = replace(validation, balanced=True)
            models.sort(key=lambda model: -_scored(model[2], model[0], judged).score)
        elif models[1:]:
            models.sort(key=lambda model: -_out_of_fold(model[1]).score)
        self._view, self._rows, self._predict = models[0]

    def on(self, split: Split) -> Scored:
        return _scored(self._predict, self._view, split)

    def within_training(self) -> Scored:
        """By cross-validation, so that it owes nothing to the test split."""
        return _out_of_fold(self._rows)


def _out_of_fold(rows: Split) -> Scored:
    units = np.unique(units_of(rows), return_inverse=True)[1]
    if not units.any():
        return Scored(rows, np.zeros_like(rows.targets), units)
    folds, said = units * _FOLDS // (units.max() + 1), np.empty_like(rows.targets)
    for fold in np.unique(folds):
        known, asked = (rows.subset(np.flatnonzero(x)) for x in (folds != fold, folds == fold))
        said[folds == fold] = _fitted(known)(asked)
    return Scored(rows, said, units).weighed(True)
