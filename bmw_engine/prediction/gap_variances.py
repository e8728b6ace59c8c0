"""The variances of missing values: exact as far as they can be, and simulated for the rest."""

from collections.abc import Callable

import numpy as np

from bmw_engine.monitor import Monitor
from bmw_engine.prediction.gaps import Draws, Gaps

# Simulated values to spend, and the bounds on the number of simulated columns that they buy.
BUDGET, FEWEST_COLUMNS, MOST_COLUMNS = 400_000, 64, 1024
MOST_DRAWS = 128
BINS = 16


def variances_in_gaps(
    gaps: Gaps, complete: np.ndarray, noise: np.ndarray, effort: float, monitor: Monitor,
    also: Callable[[Draws], None],
) -> tuple[np.ndarray, int]:  # fmt: skip
    """(n, h) latent variances, valid in the gaps, and the number of draws, of which `effort` is a multiplier.

    Were one value alone missing, its latent variance would be V_ii / (σ² P_ii), with V_ii in `complete` and
    σ² in `noise`. Only the excess over that is simulated, as the mean square of u − P_mm u / P_ii. In a band
    that all the genes share, the excess and the variance that the observed values explain add up to a known
    total, so only the excess's share of it is needed. `also` sees each batch of draws.
    """
    density, band = gaps.domain.density, gaps.missing.all(axis=1)
    pooled = gaps.is_wide and band.sum() * gaps.columns > 0.8 * gaps.missing.sum()
    fewest = (2 if gaps.sizes.max() == 1 else 8) if pooled else 32 if gaps.is_wide else 8
    columns = np.clip(BUDGET // gaps.cells, FEWEST_COLUMNS, MOST_COLUMNS)
    wanted = int(np.ceil(effort * np.clip(columns // gaps.columns, fewest, MOST_DRAWS)))
    precision = density.variances(gaps.own_precisions)
    excess, explained, draws = np.zeros_like(precision), np.zeros_like(precision[band]), 0
    for batch in gaps.draws(wanted, monitor):
        excess += ((batch.errors - batch.pulls / precision[:, None]) ** 2).sum(axis=1)
        if pooled:
            explained += ((gaps.apply("inverse root", batch.noise)[band] - batch.errors[band]) ** 2).sum(
                axis=1
            )
        draws += batch.errors.shape[1]
        also(batch)
    if pooled:
        unseen = density.variances(np.hstack([(root**2).sum(axis=1) for root in gaps.inverse_roots]))
        total = np.maximum(unseen - 1 / precision, 1e-6 * unseen)[band]
        excess[band] = draws * total * _pooled_share(excess[band] / total, explained / total)
    return complete / (noise.astype(np.float32) * precision) + excess / draws, draws


def _pooled_share(excess: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """(m, h) excess / (excess + explained), with each gene's sums pooled over cells that lie equally deep.

    A cell's depth is its share over all genes, which has little noise. So few draws serve for many genes.
    """
    both = excess + explained + 1e-30
    depth = excess.sum(axis=1) / both.sum(axis=1)
    order = np.argsort(depth, kind="stable")
    # The share changes fastest at the band's edge, where there are few cells.
    bounds = np.unique((np.linspace(0, 1, BINS + 1) ** 2 * len(order)).astype(int))
    centres = np.add.reduceat(depth[order], bounds[:-1]) / np.diff(bounds)
    shares = np.add.reduceat(excess[order], bounds[:-1]) / np.add.reduceat(both[order], bounds[:-1])
    return np.column_stack([np.interp(depth, centres, share) for share in shares.T])
