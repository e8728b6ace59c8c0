"""Each cell's size, given its profile, and the sums that a dispersion is learned from."""

import numpy as np

from bmw_engine.compiling import kernel
from bmw_engine.gammas import unit_gammas

F = np.float32
REWEIGHTINGS = 3
LEAST_DEPTH = 3


def size_errors(depths: np.ndarray) -> np.ndarray:
    """Factors that turn sizes, measured on so many counts, into draws of the true ones.

    A measured size and the other genes' counts give a gene's own count away, so a regression on them would
    learn to copy its noise. Given the true size they say nothing of it.
    """
    return unit_gammas(np.maximum(depths, LEAST_DEPTH), 0).clip(0.1)


@kernel(fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")
def measure_sizes(
    counts: np.ndarray, counted: np.ndarray, members: np.ndarray, dispersions: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """(m, G) sizes, for the G kinds whose columns are the rows of `members`, (G, q), of zeros and ones.

    `means`, (m, q), comes as the profiles and leaves as μ. `counts` is zero where it is not `counted`.
    A size is Σ ω y / Σ ω profile with the weights ω = μ / v, so a few abundant and variable genes do not set
    it. A cell with no count at all is given half of one, and one with nothing counted the usual size.
    """
    sizes = np.ones((len(counts), len(members)), F)
    for cell in range(len(counts)):
        own, known, profile = counts[cell], counted[cell], means[cell]
        for kind in range(len(members)):
            size, member = F(1), members[kind]
            for _ in range(REWEIGHTINGS):
                found = usual = F(0)
                for j in range(len(own)):
                    weight = known[j] * member[j] / (F(1) + dispersions[j] * profile[j] * size)
                    found += weight * own[j]
                    usual += weight * profile[j]
                if usual > 0:
                    size = (found if found > 0 else F(0.5)) / usual
            sizes[cell, kind] = size
            for j in range(len(own)):
                profile[j] *= member[j] * size + (F(1) - member[j])
    return sizes


@kernel(fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")
def dispersion_sums(
    counts: np.ndarray, counted: np.ndarray, members: np.ndarray, dispersions: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """(2, q) weighted sums of (y − μ)² − μ and of μ², whose ratio is φ."""
    sums = np.zeros((2, counts.shape[1]), F)
    excess, squares, weights, leverage = sums[0], sums[1], np.empty_like(sums[0]), np.empty_like(sums[0])
    for cell in range(len(counts)):
        own, known, mean = counts[cell], counted[cell], means[cell]
        for j in range(len(own)):
            weights[j], leverage[j] = known[j] / (F(1) + dispersions[j] * mean[j]), 0
        # A gene that does much to set the size looks steadier than it is, by its leverage.
        for kind in range(len(members)):
            total, member = F(1e-20), members[kind]
            for j in range(len(own)):
                total += member[j] * weights[j] * mean[j]
            for j in range(len(own)):
                leverage[j] += member[j] * weights[j] * mean[j] / total
        for j in range(len(own)):
            weight, error = weights[j] * weights[j], own[j] - mean[j]
            excess[j] += weight * (error * error / max(F(1) - leverage[j], F(0.1)) - mean[j])
            squares[j] += weight * mean[j] * mean[j]
    return sums
