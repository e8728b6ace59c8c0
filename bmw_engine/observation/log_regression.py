"""A gene's log count, predicted by ridge regression on the other genes' in the cell and around it.

Pearson residuals squeeze all the low counts of a variable gene together, and the process is linear in them.
That suits links, and predicts a logarithm poorly. So every map of counts, whether its gene is modelled,
held out or neither, also rests on this regression.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmw_engine.screen import gram
from bmw_engine.threads import blocks, run_all

PENALTIES = np.logspace(-4, 1, 16)
MOST_PREDICTORS, MOST_TRAINING = 400, 20_000
MOST_CENTRES, CELLS_FOR_A_CENTRE, COMPONENTS = 100, 15, 20
# Of a likeness, as a share of the mean squared distance from a cell to its nearest centre.
WIDTH = 0.5
ROWS_AT_ONCE = 2048


class LogRegression:
    """On (n, q) `logs` without NaN, of which the most variable serve, and on the cells' `log_sizes`, (n,).

    Only the cells where `usable`, (n,), is true are learned from, and they do not hear of the others.
    A cell's likeness to some typical cells also serves, judged on the columns `typing`, if any are given.
    """

    def __init__(
        self,
        logs: np.ndarray,
        log_sizes: np.ndarray,
        laplacian: sparse.csr_array,
        design: sparse.csr_array | None,
        usable: np.ndarray,
        typing: np.ndarray | None = None,
    ) -> None:
        rows = np.flatnonzero(usable)
        self._training, self._usable = rows[:: -(-len(rows) // MOST_TRAINING)], usable
        self._logs, self._design, sample = logs, design, logs[self._training]
        self._predictors = np.sort(np.argsort(-sample.var(axis=0), kind="stable")[:MOST_PREDICTORS])
        self._own = np.empty((len(logs), len(self._predictors) + 1), np.float32)
        self._own[:, :-1], self._own[:, -1] = np.take(logs, self._predictors, axis=1), log_sizes
        self._own -= self._own[self._training].mean(axis=0)
        self._walk = sparse.csr_array(sparse.eye_array(len(logs)) - laplacian, dtype=np.float32)
        self._blind = (
            self._walk if usable.all() else self._walk @ sparse.diags_array(usable.astype(np.float32))
        )
        self._typing = np.flatnonzero(np.isin(self._predictors, () if typing is None else typing))
        self._likeness = _Likeness.learned(self._own[np.ix_(self._training, self._typing)])

        self._known = self._features(self._training, self._blind)
        self._centre = self._known.mean(axis=0)
        self._known -= self._centre
        self._spread = self._known.std(axis=0) + np.float32(1e-4)
        self._known /= self._spread
        values, self._vectors = np.linalg.eigh(gram(self._known) / len(self._known))
        self._values = values.clip(0)

    def of_columns(self, columns: np.ndarray, together: bool = False) -> np.ndarray:
        """(n, h) each of `columns` of the logs from the others; if `together`, from none of `columns`.

        A slope on a column that is left out is exactly zero, so it cannot reach the prediction by rounding.
        """
        places, width = np.searchsorted(self._predictors, columns), self._own.shape[1]
        serving = np.isin(columns, self._predictors)
        groups = places[serving][None] if together else places[serving][:, None]
        groups = np.hstack([groups, groups + width])
        targets = np.take(self._logs[self._training], columns, axis=1)
        slopes, leverage = np.zeros((len(self._values), len(columns))), np.zeros(len(columns))
        if together:
            slopes, leverage = self._slopes(targets, groups[0])
        else:
            if serving.any():
                slopes[:, serving], leverage[serving] = self._slopes_of_predictors(groups)
            if not serving.all():
                slopes[:, ~serving], leverage[~serving] = self._slopes(targets[:, ~serving])
        return self._predicted(targets, slopes, leverage)

    def of_further(self, logs: np.ndarray) -> np.ndarray:
        """(n, m) predictions of further columns, `logs`, which may have NaN."""
        targets, gaps = logs[self._training], np.isnan(logs[self._training])
        middle = np.where(gaps, 0, targets).sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        targets = np.where(gaps, np.float32(middle), targets)
        return self._predicted(targets, *self._slopes(targets))

    def lean_on_neighbours(self, predictions: np.ndarray, logs: np.ndarray) -> None:
        """Add to the (n, m) `predictions` the part of their errors that the neighbours share."""

        def lean(some: slice) -> None:
            errors = np.nan_to_num(logs[:, some] - predictions[:, some]) * self._usable[:, None]
            around = self._walk @ errors
            shared, squares = (np.einsum("ij,ij->j", around, each) for each in (errors, around))
            predictions[:, some] += around * np.clip(shared / np.maximum(squares, 1e-20), 0, 1)

        run_all(lean, blocks(logs.shape[1], 16))

    def _features(self, rows: np.ndarray | slice, walk: sparse.csr_array) -> np.ndarray:
        own = self._own[rows]
        parts = [own, walk[rows] @ self._own]
        parts += [] if self._likeness is None else [self._likeness(own[:, self._typing])]
        return np.hstack(parts if self._design is None else [*parts, self._design[rows].toarray()])

    def _leverage(self, values: np.ndarray, penalty: float) -> float:
        """Without the mean's share: a mean that leaves each row out would give that row's value away."""
        return min(np.sum(values / (values + penalty)) / len(self._known), 0.99)

    def _slopes(
        self, targets: np.ndarray, without: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(features, m) slopes and (m,) mean leverages, at the penalty that cross-validation prefers."""
        values, vectors, kept = self._values, self._vectors, np.arange(len(self._values))
        if without is not None and len(without):
            kept = np.delete(kept, without)
            values, vectors = np.linalg.eigh(vectors[kept] * values @ vectors[kept].T)
        centred = targets - targets.mean(axis=0)
        shared = vectors.T @ (self._known.T @ centred)[kept] / len(centred)
        gains = (values + 2 * PENALTIES[:, None]) / (values + PENALTIES[:, None]) ** 2
        leverage = np.array([self._leverage(values, penalty) for penalty in PENALTIES])
        best = ((centred.var(axis=0) - gains @ shared**2) / (1 - leverage[:, None]) ** 2).argmin(axis=0)
        slopes = np.zeros((len(self._values), targets.shape[1]))
        slopes[kept] = vectors @ (shared / (values[:, None] + PENALTIES[best]))
        return slopes, leverage[best]

    def _slopes_of_predictors(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for the first feature of each row of `groups`, (h, 2), on all features outside that row.

        With A = (C + penalty · I)⁻¹ and a group B, the residuals have the weights A[:, B] A[B, B]⁻¹.
        """
        values, rows = self._values, self._vectors[groups]
        (best, leverage), weights = np.full((2, len(groups)), np.inf), np.zeros((len(groups), len(values)))
        for penalty in PENALTIES:
            scaled, share = rows / (values + penalty), self._leverage(values, penalty)
            trial = (np.linalg.inv(scaled @ rows.mT)[:, :1] @ scaled)[:, 0]
            errors = trial**2 @ values / (1 - share) ** 2
            better = errors < best
            weights[better], best[better], leverage[better] = trial[better], errors[better], share
        slopes = -weights @ self._vectors.T * self._spread[groups[:, :1]]
        np.put_along_axis(slopes, groups, 0, axis=1)
        return slopes.T, leverage

    def _predicted(self, targets: np.ndarray, slopes: np.ndarray, leverage: np.ndarray) -> np.ndarray:
        """A row that was learned from is predicted as if it had been left out."""
        slopes, leverage = slopes.astype(np.float32), leverage.astype(np.float32)
        middle = targets.mean(axis=0)
        predictions = np.empty((len(self._own), len(middle)), np.float32)
        others = np.ones(len(predictions), bool)
        others[self._training] = False
        pieces: list[tuple[np.ndarray, slice | None]]
        pieces = [(self._training[some], some) for some in blocks(len(targets), ROWS_AT_ONCE)]
        for cells in (np.flatnonzero(others & self._usable), np.flatnonzero(~self._usable)):
            pieces += [(cells[some], None) for some in blocks(len(cells), ROWS_AT_ONCE)]

        def predict(piece: tuple[np.ndarray, slice | None]) -> None:
            rows, some = piece
            if some is None:
                features = self._features(rows, self._blind if self._usable[rows[0]] else self._walk)
                found = (features - self._centre) / self._spread @ slopes
            else:
                found = (self._known[some] @ slopes - leverage * (targets[some] - middle)) / (1 - leverage)
            predictions[rows] = found + middle

        run_all(predict, pieces)
        return predictions


@dataclass(frozen=True, eq=False)
class _Likeness:
    """Soft membership of k-means `centres` among the leading principal `axes`."""

    axes: np.ndarray
    centres: np.ndarray
    width: float

    @classmethod
    def learned(cls, logs: np.ndarray) -> "_Likeness | None":
        if not logs.shape[1]:
            return None
        axes = np.linalg.eigh(gram(logs))[1][:, -COMPONENTS:].astype(np.float32)
        scores, count = logs @ axes, min(MOST_CENTRES, len(logs) // CELLS_FOR_A_CENTRE + 1)
        centres = scores[np.linspace(0, len(scores) - 1, count).astype(int)]
        for _ in range(3):
            members = np.eye(count, dtype=np.float32)[_squared_distances(scores, centres).argmin(axis=1)]
            centres = (members.T @ scores + centres) / (members.sum(axis=0)[:, None] + 1)
        return cls(
            axes, centres, max(WIDTH * float(_squared_distances(scores, centres).min(axis=1).mean()), 1e-6)
        )

    def __call__(self, logs: np.ndarray) -> np.ndarray:
        distances = _squared_distances(logs @ self.axes, self.centres)
        weights = np.exp(np.maximum((distances.min(axis=1, keepdims=True) - distances) / self.width, -20))
        return weights / weights.sum(axis=1, keepdims=True)


def _squared_distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return (points**2).sum(axis=1, keepdims=True) + (centres**2).sum(axis=1) - 2 * points @ centres.T
