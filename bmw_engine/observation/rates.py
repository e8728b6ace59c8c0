"""From predictions of a count's residual and logarithm to a distribution of the count.

For each gene, a negative binomial regression on broken lines of two predictions, on the expected count μ and
on the cell's size gives a prior mean m and a gamma shape t. A count y then makes the rate gamma, with mean
m (t + y) / (t + m) and shape t + y.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

CORNERS = np.array([0.1, 0.5, 0.85, 0.97])
# In nats for a squared unit of a standardised coefficient. Each gene takes the one with the most evidence, so
# that a gene of which the predictions say nothing stays at μ.
RIDGES = np.geomspace(3, 1e6, 23)
INTERCEPT_RIDGE = 0.1
MOST_STEPS = 12
SHAPES = np.geomspace(0.02, 2000, 26)
# A curve is learned from at most so many cells that show the gene, and so many that do not.
MOST_CELLS, CELLS_FOR_CORNERS = 3000, 2000


@dataclass(frozen=True, eq=False)
class Curve:
    """log m = log μ + `coefficients` · features, with every input held within its `limits`, (2, k).

    The inputs are the four of `curve_inputs`, and perhaps also a log total.
    """

    limits: np.ndarray
    middle: np.ndarray
    spread: np.ndarray
    corners: np.ndarray
    ceiling: float
    coefficients: np.ndarray
    shape: float

    @classmethod
    def fitted(cls, counts: np.ndarray, inputs: np.ndarray, most_cells: int = MOST_CELLS) -> "Curve":
        """From (n,) `counts`, NaN where they may not be used, and their (k, n) `inputs`."""
        usable = np.flatnonzero(~np.isnan(counts + inputs[0]))
        ranked = np.sort(np.take(inputs, _evenly(usable, CELLS_FOR_CORNERS), axis=1), axis=1)
        rows, weights = _sample(usable, counts[usable] > 0, most_cells)
        counts, inputs = counts[rows], np.take(inputs, rows, axis=1)
        cells = ranked.shape[1]
        limits = ranked[:, [cells // 1000, -1 - cells // 1000]].T
        middle, spread = ranked.mean(axis=1), ranked.std(axis=1) + np.float32(1e-4)
        corners = (ranked[:, (CORNERS * cells).astype(int)] - middle[:, None]) / spread[:, None]
        blank = cls(limits, middle, spread, corners, float(np.log(2 * counts.max() + 1)), np.zeros(0), 1.0)
        coefficients, shape = _regress(counts, weights, blank._features(inputs), inputs[1], blank.ceiling)
        return replace(blank, coefficients=coefficients, shape=shape)

    def prior_means(self, inputs: np.ndarray) -> np.ndarray:
        return _means(self.coefficients, self._features(inputs), inputs[1], self.ceiling)

    def posterior(self, counts: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n,) mean and sd of the rate, given `counts` where they are not NaN."""
        prior, seen = self.prior_means(inputs), ~np.isnan(counts)
        shape = self.shape + np.where(seen, counts, 0)
        mean = shape / (self.shape / prior + seen)
        return mean, mean / np.sqrt(shape)

    def _features(self, inputs: np.ndarray) -> np.ndarray:
        """A constant, the inputs, the bends of the two predictions, and the logarithm's slope on size."""
        count, bends = len(inputs), len(CORNERS)
        features = np.empty((2 + count + 2 * bends, inputs.shape[1]), np.float32)
        features[0], standard, bent = 1, features[1 : 1 + count], features[1 + count : -1]
        np.clip(inputs, *self.limits[:, :, None], out=standard)
        standard -= self.middle[:, None]
        standard /= self.spread[:, None]
        np.subtract(standard[0], self.corners[0, :, None], out=bent[:bends])
        np.subtract(standard[3], self.corners[3, :, None], out=bent[bends:])
        np.maximum(bent, 0, out=bent)
        np.multiply(standard[3], standard[-1 if count > 4 else 2], out=features[-1])
        return features


def curve_inputs(
    residuals: np.ndarray, logarithms: np.ndarray, means: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """(4, n) float32, for one gene: the predicted residual, log μ, log size and the predicted logarithm."""
    return np.stack([residuals, np.log(means), np.log(sizes), logarithms], dtype=np.float32)


def _evenly(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def _sample(rows: np.ndarray, shown: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Some of the `rows` in which a gene is `shown` and some of the others, and their weights.

    A zero says little where counts are rare, so one may stand for several. The weights are in units of a cell
    that shows the gene, which keeps the evidence honest.
    """
    parts = [rows[shown], rows[~shown]]
    first = _evenly(parts[0], most)
    share = len(first) / len(parts[0]) if len(first) else 1.0
    second = _evenly(parts[1], min(most, int(np.ceil(share * len(parts[1])))))
    weight = share * len(parts[1]) / max(len(second), 1)
    return np.append(first, second), np.repeat(np.array([1, weight], np.float32), [len(first), len(second)])


def _means(coefficients: np.ndarray, features: np.ndarray, offsets: np.ndarray, ceiling: float) -> np.ndarray:
    return np.exp(np.clip(offsets + coefficients.astype(np.float32) @ features, -20, ceiling))


def _regress(
    counts: np.ndarray, weights: np.ndarray, features: np.ndarray, offsets: np.ndarray, ceiling: float
) -> tuple[np.ndarray, float]:
    """Penalised Newton steps, shortened until they gain. The ridge and the shape are refitted on the way.

    The `weights` are 1 wherever a count is positive.
    """
    ridge = np.append(INTERCEPT_RIDGE, np.full(len(features) - 1, RIDGES[0]))
    coefficients, shape = np.zeros(len(features)), 5.0
    means, levels = _means(coefficients, features, offsets, ceiling), np.unique(counts, return_counts=True)

    def height(coefficients: np.ndarray, means: np.ndarray) -> float:
        terms = counts * np.log(means) - (counts + shape) * weights * np.log1p(means / shape)
        return float(terms.sum(dtype=np.float64) - ridge @ coefficients**2 / 2)

    for done in range(MOST_STEPS):
        damping = 1 / (1 + means / shape)
        slope = features @ ((counts - means) * damping * weights)
        # The observed information: unlike its expectation, it does not overshoot on a count far above m.
        weighted = features * (damping * np.sqrt(weights * means * (1 + counts / shape)))
        information = (weighted @ weighted.T).astype(float)
        if done == 2:
            ridge[1:] = _best_ridge(information, slope + information @ coefficients)
        slope = slope - ridge * coefficients
        step = np.linalg.solve(information + np.diag(ridge), slope)
        if done > 2 and step @ slope < 1:
            break
        before = height(coefficients, means)
        for _ in range(8):
            trial = _means(coefficients + step, features, offsets, ceiling)
            if height(coefficients + step, trial) >= before:
                coefficients, means = coefficients + step, trial
                break
            step /= 3
        if done == 1:
            shape = _best_shape(counts, weights, levels, means)
    return coefficients, _best_shape(counts, weights, levels, means, shape)


def _best_ridge(information: np.ndarray, pull: np.ndarray) -> float:
    """The ridge under which a log likelihood pull · β − βᵀ information β / 2 has the largest integral."""
    share = information[1:, 0] / (information[0, 0] + INTERCEPT_RIDGE)
    values, vectors = np.linalg.eigh(information[1:, 1:] - np.outer(share, information[0, 1:]))
    totals, squares = values.clip(0) + RIDGES[:, None], ((pull[1:] - share * pull[0]) @ vectors) ** 2
    return float(RIDGES[(squares / totals - np.log(totals / RIDGES[:, None])).sum(axis=1).argmax()])


def _best_shape(
    counts: np.ndarray,
    weights: np.ndarray,
    levels: tuple[np.ndarray, np.ndarray],
    means: np.ndarray,
    near: float | None = None,
) -> float:
    """The likeliest gamma shape, by a search of `SHAPES` and a parabola. `levels` tally the counts."""
    heights: dict[int, float] = {}

    def height(index: int) -> float:
        if index not in heights:
            shape, found = float(SHAPES[index]), levels[0].astype(float)
            own = levels[1] @ (gammaln(found + shape) - gammaln(shape) - found * np.log(shape))
            heights[index] = own - ((counts + shape) * weights * np.log1p(means / shape)).sum(
                dtype=np.float64
            )
        return heights[index]

    low, high = 1, len(SHAPES) - 2
    guess = None if near is None else int(np.clip(np.abs(np.log(SHAPES / near)).argmin(), low, high))
    if guess is not None and height(guess - 1) <= height(guess) >= height(guess + 1):
        low = high = guess
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if height(middle + 1) > height(middle) else (low, middle)
    left, centre, right = height(low - 1), height(low), height(low + 1)
    shift = np.clip((right - left) / 2 / max(2 * centre - left - right, 1e-9), -1, 1)
    return float(SHAPES[low] * (SHAPES[1] / SHAPES[0]) ** shift)
