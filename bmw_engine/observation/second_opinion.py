"""A second prediction of held-out counts, on the scale of their logarithms.

Pearson residuals squeeze all the low counts of a variable gene together, and the process is linear in them.
That suits links, and predicts a logarithm poorly. So a held-out gene's log count is also regressed, by ridge,
on the other genes' in the cell and around it, and on the cell's likeness to each of some typical cells.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmw_engine.hold_out import Hidden
from bmw_engine.screen import gram
from bmw_engine.threads import blocks, in_parallel

PENALTIES = np.logspace(-4, 1, 16)
MOST_CENTRES, CELLS_FOR_A_CENTRE, COMPONENTS = 100, 15, 20
# Of a likeness, as a share of the mean squared distance from a cell to its nearest centre.
WIDTH = 0.5
ROWS_AT_ONCE = 4096


def second_opinion(
    counts: np.ndarray, laplacian: sparse.csr_array, design: sparse.csr_array | None, hidden: Hidden,
    genes: np.ndarray, training: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """(n, h) predictions of log(1 + count / total) for the `genes`, and (n,) log totals without those.

    `counts`, (n, q), has no NaN. Only the rows `training` are learned from. They and the hidden rows get a
    prediction, which in a training row is made as if that row had been left out.
    """
    others, columns = np.setdiff1d(np.arange(counts.shape[1]), genes), counts.shape[1] + 1
    totals = np.maximum(counts[:, others].sum(axis=1, keepdims=True), 0.5)
    totals /= np.median(totals[training])
    logs = np.hstack([np.log1p(counts / totals), np.log(totals)])
    middle = logs[training].mean(axis=0)
    logs -= middle
    likeness = _Likeness.learned(logs[np.ix_(training, others)])
    # A training cell must not hear of the hidden ones through its neighbours' mean.
    blind = laplacian @ sparse.diags_array((~hidden.cells).astype(float))

    def features(rows: np.ndarray, operator: sparse.csr_array) -> np.ndarray:
        own = logs[rows]
        parts = [own, own - operator[rows].astype(np.float32) @ logs, likeness(own[:, others])]
        return np.hstack(parts if design is None else [*parts, design[rows].toarray()])

    known = features(training, blind)
    centre, spread = known.mean(axis=0), known.std(axis=0) + np.float32(1e-4)
    known = (known - centre) / spread
    groups = genes[:, None] if hidden.in_turn else genes[None]
    slopes, leverage = _ridge(gram(known) / len(known), len(known), np.hstack([groups, groups + columns]))

    predictions = np.zeros((len(counts), len(genes)), np.float32)
    predictions[training] = (known @ slopes - leverage * known[:, genes]) / (1 - leverage)
    inside = np.flatnonzero(hidden.cells)
    parts = [inside[rows] for rows in blocks(len(inside), ROWS_AT_ONCE)]
    found = in_parallel(lambda rows: (features(rows, laplacian) - centre) / spread @ slopes, parts)
    predictions[inside] = np.vstack(list(found))
    return predictions * spread[genes] + middle[genes], np.log(totals[:, 0])


def _ridge(covariances: np.ndarray, cells: int, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress the first half of each row of `groups` on all columns outside that row.

    Returns the (columns, targets) slopes and each target's mean leverage, at the penalty that generalised
    cross-validation prefers. With A = (C + penalty · I)⁻¹ and a group B, the residuals have the weights
    A[:, B] A[B, B]⁻¹. A slope inside the group is exactly zero, so a hidden value cannot reach its own
    prediction even through rounding.
    """
    values, vectors = np.linalg.eigh(covariances)
    values, targets = values.clip(0), groups.shape[1] // 2
    best, leverage = np.full((2, len(groups), targets), np.inf)
    weights = np.zeros((len(groups), targets, len(values)))
    for penalty in PENALTIES:
        scaled = vectors[groups] / (values + penalty)
        trial = np.linalg.solve(scaled @ vectors[groups].mT, scaled)[:, :targets]
        share = min((1 + np.sum(values / (values + penalty))) / cells, 0.99)
        errors = trial**2 @ values / (1 - share) ** 2
        better = errors < best
        weights[better], best[better], leverage[better] = trial[better], errors[better], share
    slopes = -weights @ vectors.T
    np.put_along_axis(slopes, groups[:, None], 0, axis=2)
    return slopes.reshape(-1, len(values)).T.astype(np.float32), leverage.ravel().astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Likeness:
    """Soft membership of k-means `centres` among the leading principal `axes`."""

    axes: np.ndarray
    centres: np.ndarray
    width: float

    @classmethod
    def learned(cls, logs: np.ndarray) -> "_Likeness":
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
