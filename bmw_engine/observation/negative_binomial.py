"""A count that is Poisson given its rate, whose rate is gamma: its quantiles, and its logarithm's moments."""

import math

import numpy as np
from scipy.special import gammainc, gammaln, xlogy

from bmw_engine.compiling import kernel
from bmw_engine.threads import blocks, in_parallel

# The table's axes: the logarithms of the mean and of the gamma shape. Values past their ends are moved in,
# apart from small means, where the moments are proportional to the mean.
LEAST_LOG_MEAN, MEAN_STEP = -9.0, 0.1
LOG_SHAPES = np.linspace(-4, 11, 51)
FACTOR_STEP = 0.2
# Past this mean, probabilities are not summed count by count.
LARGEST_SUMMED = 200.0


def interval(mean: np.ndarray, shape: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The least counts below which (1 − level) / 2 and (1 + level) / 2 of the distribution lie."""
    return quantile(mean, shape, 0.5 - level / 2), quantile(mean, shape, 0.5 + level / 2)


def quantile(mean: np.ndarray, shape: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    mean, shape, share = (np.array(part, float) for part in np.broadcast_arrays(mean, shape, share))
    counts, large = np.empty(mean.shape), mean > LARGEST_SUMMED
    counts[~large] = _summed_quantiles(mean[~large], shape[~large], share[~large])
    if large.any():
        from scipy.stats import nbinom

        counts[large] = nbinom.ppf(share[large], shape[large], shape[large] / (shape[large] + mean[large]))
    return counts.astype(np.float32)


@kernel()
def _summed_quantiles(means: np.ndarray, shapes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    for index in range(len(means)):
        mean, shape, count = means[index], shapes[index], 0
        total = mass = math.exp(-shape * math.log1p(mean / shape))
        while total < shares[index] and (count < mean or mass > 1e-14):
            mass *= (count + shape) / (count + 1) * mean / (mean + shape)
            total += mass
            count += 1
        means[index] = count
    return means


def logged(
    mean: np.ndarray, sd: np.ndarray, factors: np.ndarray, typical: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With h(λ) = E[log(1 + f y) | λ]: the mean and sd of h over each (n, p) gamma rate λ, and for each
    column the root mean square of what Poisson noise adds in the `typical` rows, (p,), all from a table."""
    places = np.log(factors) / FACTOR_STEP
    least = math.floor(places.min())
    places -= least
    log_factors = FACTOR_STEP * (least + np.arange(int(places.max()) + 2))
    table = _table(
        np.arange(LEAST_LOG_MEAN, max(math.log(mean.max()), 0) + 3 * MEAN_STEP, MEAN_STEP), log_factors
    )
    moments = np.empty((2, *mean.shape), np.float32)

    def fill(rows: slice) -> np.ndarray:
        logs = np.log(mean[rows], dtype=np.float32)
        by_mean = (logs - np.float32(LEAST_LOG_MEAN)) / np.float32(MEAN_STEP)
        by_shape = 2 * (logs - np.log(sd[rows], dtype=np.float32)) - np.float32(LOG_SHAPES[0])
        by_shape = np.clip(by_shape / np.float32(LOG_SHAPES[1] - LOG_SHAPES[0]), 0, len(LOG_SHAPES) - 1.001)
        found = _interpolated(table, places[rows], by_mean.clip(0), by_shape)
        found += np.minimum(by_mean, 0) * np.float32(MEAN_STEP)
        moments[:, rows] = np.exp(found[:2])
        return np.exp(found[2, typical[rows]]).sum(axis=0, dtype=np.float64)

    noise = sum(in_parallel(fill, blocks(len(mean), 100_000 // mean.shape[1] + 1)))
    return moments[0], moments[1], np.sqrt(noise / typical.sum())


def _table(log_means: np.ndarray, log_factors: np.ndarray) -> np.ndarray:
    """(factors, means, shapes, 3) logarithms of the mean and sd of h, and of the mean Poisson variance."""
    steps = np.arange(-220, 90)
    log_rates = log_means[0] + MEAN_STEP * np.arange(steps[0], len(log_means) + steps[-1])
    given = _given_rates(np.exp(log_rates), np.exp(log_factors))
    # A rate's ratio to its mean has one distribution for each shape. Weights that keep its mean within each
    # step come from the gamma's partial moments.
    ratios, shapes = np.exp(MEAN_STEP * steps), np.exp(LOG_SHAPES)[:, None]
    mass, first = np.diff(gammainc(shapes, shapes * ratios)), np.diff(gammainc(shapes + 1, shapes * ratios))
    upper = (first - mass * ratios[:-1]) / np.diff(ratios)
    weights = np.pad(mass - upper, ((0, 0), (0, 1))) + np.pad(upper, ((0, 0), (1, 0)))
    weights[:, 0] += gammainc(shapes, shapes * ratios[0])[:, 0]
    windows = np.lib.stride_tricks.sliding_window_view(given, len(steps), axis=2)
    mean, square, noise = np.ascontiguousarray(windows) @ weights.T
    # Spreading a narrow gamma over the steps widens it, by a known ratio.
    widening = shapes[:, 0] * (weights @ (ratios - 1) ** 2)
    sd = np.sqrt(np.maximum(square - mean**2, 1e-14 * square) / widening)
    return np.log(np.stack([mean, sd, noise], axis=-1)).astype(np.float32)


def _given_rates(rates: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(3, factors, rates) h, h² and the variance of log(1 + f y), for Poisson y."""
    counts, small = np.arange(2 * LARGEST_SUMMED)[:, None], rates[rates <= LARGEST_SUMMED]
    masses, logs = (
        np.exp(xlogy(counts, small) - small - gammaln(counts + 1)),
        np.log1p(factors[:, None] * counts.T),
    )
    mean = logs @ masses
    large = rates[len(small) :]
    spread = large / (1 / factors[:, None] + large) ** 2
    variance = np.hstack([logs**2 @ masses - mean**2, spread])
    mean = np.hstack([mean, np.log1p(factors[:, None] * large) - spread / 2])
    return np.stack([mean, mean**2, variance])


@kernel(fastmath=True)
def _interpolated(
    table: np.ndarray, by_factor: np.ndarray, by_mean: np.ndarray, by_shape: np.ndarray
) -> np.ndarray:
    """(3, n, p) the table between its entries, at fractional positions on its three axes."""
    found = np.zeros((3, by_mean.shape[0], by_mean.shape[1]), np.float32)
    for row in range(len(by_mean)):
        factor = int(by_factor[row])
        for column in range(by_mean.shape[1]):
            mean, shape = int(by_mean[row, column]), int(by_shape[row, column])
            f, m, s = by_factor[row] - factor, by_mean[row, column] - mean, by_shape[row, column] - shape
            first = second = third = 0.0
            for corner in range(8):
                i, j, k = corner >> 2, corner >> 1 & 1, corner & 1
                weight = (f if i else 1 - f) * (m if j else 1 - m) * (s if k else 1 - s)
                first += weight * table[factor + i, mean + j, shape + k, 0]
                second += weight * table[factor + i, mean + j, shape + k, 1]
                third += weight * table[factor + i, mean + j, shape + k, 2]
            found[0, row, column], found[1, row, column], found[2, row, column] = first, second, third
    return found
