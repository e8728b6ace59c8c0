"""From predictions of a count's residual and logarithm to a distribution of the count.

For each gene, a negative binomial regression on broken lines of two predictions, on the expected count μ and
on the cell's size gives a prior mean m and a gamma shape t. A count y then makes the rate gamma, with mean
m (t + y) / (t + m) and shape t + y.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

CORNERS = (0.1, 0.5, 0.85, 0.97)
# In nats for a squared unit of a standardised coefficient. It keeps a gene with few counts near μ.
RIDGE = 3.0
MOST_STEPS = 12
SHAPES = np.geomspace(0.02, 2000, 26)
MOST_CELLS = 20_000


@dataclass(frozen=True, eq=False)
class Curve:
    """log m = log μ + `coefficients` · features, with every input held within its `limits`, (2, k).

    The inputs are the four of `curve_inputs`, and perhaps also a log total.
    """

    limits: np.ndarray
    middle: np.ndarray
    spread: np.ndarray
    corners: np.ndarray
    coefficients: np.ndarray
    shape: float
    ceiling: float

    @classmethod
    def fitted(cls, counts: np.ndarray, inputs: np.ndarray, most_cells: int = MOST_CELLS) -> "Curve":
        """From (n,) `counts`, NaN where they may not be used, and their (k, n) `inputs`."""
        usable = np.flatnonzero(~np.isnan(counts) & ~np.isnan(inputs[0]))
        usable = usable[:: -(-len(usable) // most_cells)]
        counts, inputs = counts[usable], np.take(inputs, usable, axis=1)
        ranked = np.sort(inputs, axis=1)
        limits = ranked[:, [len(usable) // 1000, -1 - len(usable) // 1000]].T
        middle, spread = inputs.mean(axis=1), inputs.std(axis=1) + np.float32(1e-4)
        corners = (ranked[:, (np.array(CORNERS) * len(usable)).astype(int)] - middle[:, None]) / spread[
            :, None
        ]
        blank = cls(limits, middle, spread, corners, np.zeros(0), 1.0, float(np.log(2 * counts.max() + 1)))
        coefficients, shape = _regress(counts, blank._features(inputs), inputs[1], blank.ceiling)
        return cls(limits, middle, spread, corners, coefficients, shape, blank.ceiling)

    def prior_means(self, inputs: np.ndarray) -> np.ndarray:
        return _means(self.coefficients, self._features(inputs), inputs[1], self.ceiling)

    def posterior(self, counts: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n,) mean and sd of the rate, given `counts` where they are not NaN."""
        prior, seen = self.prior_means(inputs), ~np.isnan(counts)
        shape = self.shape + np.where(seen, counts, 0)
        mean = shape / (self.shape / prior + seen)
        return mean, mean / np.sqrt(shape)

    def _features(self, inputs: np.ndarray) -> np.ndarray:
        standard = (inputs.clip(*self.limits[:, :, None]) - self.middle[:, None]) / self.spread[:, None]
        prediction, expected, size, logarithm = standard[:4]
        bends = [np.maximum(standard[row] - self.corners[row, :, None], 0) for row in (0, 3)]
        return np.vstack(
            [
                np.ones_like(size),
                standard,
                *bends,
                logarithm * standard[-1 if len(standard) > 4 else 2],
                *(
                    [prediction * size, prediction * expected, size * size]
                    if EXTRA and len(standard) == 4
                    else []
                ),
            ]
        )


EXTRA = True


def curve_inputs(
    residuals: np.ndarray, logarithms: np.ndarray, means: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """(4, n) float32, for one gene: the predicted residual, log μ, the log size and the predicted
    logarithm."""
    return np.stack([residuals, np.log(means), np.log(sizes), logarithms], dtype=np.float32)


def _means(coefficients: np.ndarray, features: np.ndarray, offsets: np.ndarray, ceiling: float) -> np.ndarray:
    return np.exp(np.clip(offsets + coefficients.astype(np.float32) @ features, -20, ceiling))


def _regress(
    counts: np.ndarray, features: np.ndarray, offsets: np.ndarray, ceiling: float
) -> tuple[np.ndarray, float]:
    """Penalised Fisher scoring, with steps halved until they gain. The shape is refitted on the way."""
    ridge = np.full(len(features), RIDGE)
    ridge[0] = 0.1
    coefficients, shape = np.zeros(len(features)), 5.0
    means, levels = _means(coefficients, features, offsets, ceiling), np.unique(counts, return_counts=True)

    def height(coefficients: np.ndarray, means: np.ndarray) -> float:
        terms = counts * np.log(means) - (counts + shape) * np.log1p(means / shape)
        return float(terms.sum(dtype=np.float64) - ridge @ coefficients**2 / 2)

    for done in range(MOST_STEPS):
        damping = 1 / (1 + means / shape)
        slope = features @ ((counts - means) * damping) - ridge * coefficients
        # The observed information: unlike its expectation, it does not overshoot on a count far above m.
        weights = means * damping * damping * (1 + counts / shape)
        step = np.linalg.solve((features * weights) @ features.T + np.diag(ridge), slope)
        if done > 2 and step @ slope < 0.5:
            break
        before = height(coefficients, means)
        for _ in range(8):
            trial = _means(coefficients + step, features, offsets, ceiling)
            if height(coefficients + step, trial) >= before:
                coefficients, means = coefficients + step, trial
                break
            step /= 3
        if done == 1:
            shape = _best_shape(counts, levels, means)
    return coefficients, _best_shape(counts, levels, means)


def _best_shape(counts: np.ndarray, levels: tuple[np.ndarray, np.ndarray], means: np.ndarray) -> float:
    """The likeliest gamma shape, by bisection over `SHAPES` and a parabola. `levels` tally the counts."""
    heights: dict[int, float] = {}

    def height(index: int) -> float:
        if index not in heights:
            shape = float(SHAPES[index])
            own = levels[1] @ (
                gammaln(levels[0].astype(float) + shape) - gammaln(shape) - levels[0] * np.log(shape)
            )
            heights[index] = own - ((counts + shape) * np.log1p(means / shape)).sum(dtype=np.float64)
        return heights[index]

    low, high = 1, len(SHAPES) - 2
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if height(middle + 1) > height(middle) else (low, middle)
    left, centre, right = height(low - 1), height(low), height(low + 1)
    shift = np.clip((right - left) / 2 / max(2 * centre - left - right, 1e-9), -1, 1)
    return float(SHAPES[low] * (SHAPES[1] / SHAPES[0]) ** shift)
