"""Ways in which counts become fractions that are still counts, and ways in which they stop being counts."""

import numpy as np


def shared(counts, random, sure):
    """Probabilistic segmentation: each transcript adds the chance that it is the cell's, or a neighbour's."""
    rows, columns = np.nonzero(counts)
    repeats = counts[rows, columns].astype(int)
    rows, columns = np.repeat(rows, repeats), np.repeat(columns, repeats)
    own = np.where(random.random(len(rows)) < sure, 1, random.beta(2, 0.7, len(rows))).round(2)
    values = np.zeros(counts.shape)
    np.add.at(values, (rows, columns), own)
    np.add.at(values, ((rows + 1) % len(counts), columns), 1 - own)
    return values


def rebinned(counts, random):
    """Each bin takes a share of the area of three spots."""
    return sum(
        np.roll(counts, shift, axis=0) * random.uniform(0.3, 1, (len(counts), 1)) for shift in range(3)
    )


def normalised(counts, total=None):
    sizes = counts.sum(axis=1, keepdims=True)
    return counts / np.maximum(sizes, 1e-9) * (total or np.median(sizes))


def intensities(counts, random):
    return random.lognormal(0, 0.5, (len(counts), 40)) * random.lognormal(1, 1, (1, 40))


STILL_COUNTS = {
    "weighted": lambda x, random: x * random.uniform(0.6, 1, x.shape),
    "noisy": lambda x, random: x * random.gamma(30, 1 / 30, x.shape),
    "scaled by cell": lambda x, random: x * random.uniform(3, 9, (len(x), 1)),
    "part of a bin": lambda x, random: x * random.uniform(0.5, 1, (len(x), 1)),
    "segmented": lambda x, random: shared(x, random, 0.6),
    "segmented unsurely": lambda x, random: shared(x, random, 0.2),
    "rebinned": rebinned,
    "split evenly": lambda x, random: x / 2 + np.roll(x, 1, axis=0) / 4,
    "ambient removed": lambda x, random: np.maximum(x - random.uniform(0, 0.15, x.shape), 0),
}
NO_LONGER_COUNTS = {
    "log1p": lambda x, random: np.log1p(x),
    "log2": lambda x, random: np.log2(1 + x),
    "log median": lambda x, random: np.log1p(normalised(x)),
    "log2 median, rounded": lambda x, random: np.log2(1 + normalised(x)).round(2)[:, ::2],
    "log 10k": lambda x, random: np.log1p(normalised(x, 1e4)),
    "log 100, some genes": lambda x, random: np.log1p(normalised(x, 100))[:, ::2],
    "log2 million, one decimal": lambda x, random: np.log2(1 + normalised(x, 1e6)).round(1)[:, ::2],
    "log of weighted": lambda x, random: np.log1p(x * random.uniform(0.6, 1, x.shape)),
    "log2 of noisy": lambda x, random: np.log2(1 + x * random.gamma(30, 1 / 30, x.shape)),
    "log of segmented": lambda x, random: np.log1p(shared(x, random, 0.5)),
    "log2 normalised segmented": lambda x, random: np.log2(1 + normalised(shared(x, random, 0.2)))[:, ::2],
    "log of rebinned": lambda x, random: np.log1p(rebinned(x, random)),
    "log, corrected": lambda x, random: np.log1p(normalised(x)) * random.uniform(0.8, 1.2, x.shape),
    "root": lambda x, random: np.sqrt(normalised(x)),
    "arcsinh": lambda x, random: np.arcsinh(x / 5),
    "median": lambda x, random: normalised(x),
    "10k, some genes": lambda x, random: normalised(x, 1e4)[:, ::2],
    "intensities": intensities,
    "less background": lambda x, random: np.maximum(intensities(x, random) - 2, 0),
    "arcsinh intensities": lambda x, random: np.arcsinh(np.maximum(intensities(x, random) - 1, 0)),
}
