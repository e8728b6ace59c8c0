"""Where a link holds: its value in the few hundred cells around each cell."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmw_engine.network.surprise import PRODUCTS, Surprise, given_others

# Each step of the walk takes in about a dozen more cells. A small section gets fewer, to keep some detail.
FEWEST_STEPS, MOST_STEPS, CELLS_FOR_A_STEP = 8, 36, 150
# Staying put with this chance damps the patterns that alternate from cell to cell.
LAZINESS = 0.2
FEWEST_CELLS_IN_PIECE = 30
# Where the genes hardly vary their correlation is all noise, so a local variance counts as at least this
# share of the section's, and the map fades to zero.
LEAST_VARIANCE = 0.5


class LinkMap(NamedTuple):
    """`values` is (n,), NaN without a measurement. `noise` is about its sd if there is no link."""

    values: np.ndarray
    noise: float


@dataclass(frozen=True, eq=False)
class Walk:
    """One `step`, whose rows add up to 1, and (n,) whether a cell's piece is large enough to map."""

    step: sparse.csr_array
    roomy: np.ndarray

    @classmethod
    def on(cls, laplacian: sparse.csr_array) -> "Walk":
        laplacian = sparse.csr_array(laplacian, dtype=np.float32)
        step = sparse.eye_array(laplacian.shape[0], dtype=np.float32) - np.float32(1 - LAZINESS) * laplacian
        pieces = csgraph.connected_components(laplacian, directed=False)[1]
        return cls(
            sparse.csr_array(sparse.diags_array(1 / step.sum(axis=1)) @ step),
            np.bincount(pieces)[pieces] >= FEWEST_CELLS_IN_PIECE,
        )


def link_map(terms: np.ndarray, walk: Walk, within: bool) -> LinkMap:
    """From `in_cell_terms` if `within`, or else from `across_terms`.

    It is a local correlation, weighted by a random walk on the cell graph, so that nothing crosses a barrier.
    """
    shown, values = walk.roomy & ~np.isnan(terms).any(axis=1), np.full(len(terms), np.nan, np.float32)
    if not shown.any():
        return LinkMap(values, 0.0)
    # With random signs the products keep their sizes and lose the link.
    chance = terms[:, -1] * np.random.default_rng(0).choice(np.array([-1, 1], np.float32), len(terms))
    sums = np.column_stack([shown, terms[:, :-1], chance]).astype(np.float32, copy=False)
    sums[~shown] = 0
    for _ in range(int(np.clip(len(terms) // CELLS_FOR_A_STEP, FEWEST_STEPS, MOST_STEPS))):
        sums = walk.step @ sums
    one, *means, chance = (sums[shown] / sums[shown, :1]).T
    if within:
        centred = [means[4 + place] - means[i] * means[j] for place, (i, j) in enumerate(PRODUCTS)]
        means = list(given_others(np.array([one, *centred])))
    product, *variances = means
    scale = np.sqrt(np.prod([v.clip(LEAST_VARIANCE * v.mean() + 1e-12) for v in variances], axis=0))
    values[shown] = product / scale
    return LinkMap(values, float(np.sqrt(np.mean((chance / scale) ** 2))))


def in_cell_terms(surprise: Surprise, pair: np.ndarray) -> np.ndarray:
    """(n, 15): the (r_a, r_b, x, y) of `surprise.py`, their `PRODUCTS`, and e_a e_b / √(1 + B_ab²).

    e_a = (s_a − B_ab s_b) / (1 − B_ab²) is what the whole section's regression on the others leaves of r_a.
    The divisor takes out what the link itself adds to the product's size.
    """
    own, rest = surprise.parts(pair, np.arange(len(surprise.values)))
    whole, coupling = own + rest, surprise.coupling(pair[:1], pair[1:])
    left = (whole - coupling * whole[:, ::-1]) / (1 - coupling**2).clip(1e-6)
    columns = [*own.T, *(rest - coupling * own[:, ::-1]).T]
    product = left.prod(axis=1) / np.sqrt(1 + coupling**2)
    return np.column_stack([*columns, *(columns[i] * columns[j] for i, j in PRODUCTS), product])


def across_terms(
    surprise: Surprise, laplacian: sparse.csr_array, pair: np.ndarray, fitted: float
) -> np.ndarray:
    """(n, 4): u v + k u², u², v² and u v, NaN where either gene is unseen. Their means give `across_cells`.

    u is one gene's surprise, and v the other's, averaged over the cell's neighbours. Both have unit variance,
    and the two ways round are pooled. The model has taken the whole section's link out of the surprises, in
    proportion to their variance. k puts it back, so that the mean over all cells is `fitted`: the fit's
    own value, or NaN for a pair that it did not have.
    """
    both = surprise.values[:, pair].astype(float)
    seen = ~np.isnan(both).any(axis=1)
    if not seen.any():
        return np.full((len(both), 4), np.nan)

    def standard(values: np.ndarray) -> np.ndarray:
        return values / np.sqrt((values[seen] ** 2).mean(axis=0)).clip(1e-30)

    u = standard(np.where(seen[:, None], both - both[seen].mean(axis=0), 0))
    v = standard(u - laplacian @ u)[:, ::-1]
    product, own, around = (part.mean(axis=1) for part in (u * v, u**2, v**2))
    put_back = 0.0 if np.isnan(fitted) else fitted - product[seen].mean()
    return np.where(seen[:, None], np.column_stack([product + put_back * own, own, around, product]), np.nan)
