"""Where a link holds: its value in the few hundred cells around each cell."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmw_explorer.results.residuals import PRODUCTS, given_others, residuals_of
from bmw_explorer.results.result import Result

# Each step of the walk takes in about a dozen more cells. A small section gets fewer, to keep some detail.
FEWEST_STEPS, MOST_STEPS, CELLS_FOR_A_STEP = 8, 36, 150
# Staying put with this chance damps the patterns that alternate from cell to cell.
LAZINESS = 0.2
FEWEST_CELLS_IN_PIECE = 30
# Where the genes hardly vary their correlation is all noise, so a local variance counts as at least this
# share of the section's, and the map fades to zero.
LEAST_VARIANCE = 0.5
_walks: WeakKeyDictionary[Result, tuple[sparse.csr_array, np.ndarray]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class LinkMap:
    """`values` is (n,), NaN without a measurement. `noise` is about its sd if there is no link."""

    values: np.ndarray
    noise: float


def link_map(result: Result, pair: np.ndarray, measure: str = "in_cell") -> LinkMap:
    """Of any two modelled genes, by their positions `pair`.

    It is a local correlation, weighted by a random walk on the cell graph, so that nothing crosses a barrier.
    """
    within = measure == "in_cell"
    terms = _in_cell_terms(result, pair) if within else across_terms(result, pair)
    walk, roomy = _walk(result)
    shown, values = roomy & ~np.isnan(terms).any(axis=1), np.full(len(terms), np.nan, np.float32)
    if not shown.any():
        return LinkMap(values, 0.0)
    # With random signs the products keep their sizes and lose the link.
    chance = terms[:, -1] * np.random.default_rng(0).choice(np.array([-1, 1], np.float32), len(terms))
    sums = np.column_stack([shown, terms[:, :-1], chance]).astype(np.float32, copy=False)
    sums[~shown] = 0
    for _ in range(int(np.clip(len(terms) // CELLS_FOR_A_STEP, FEWEST_STEPS, MOST_STEPS))):
        sums = walk @ sums
    one, *means, chance = (sums[shown] / sums[shown, :1]).T
    if within:
        centred = [means[4 + place] - means[i] * means[j] for place, (i, j) in enumerate(PRODUCTS)]
        means = list(given_others(np.array([one, *centred])))
    product, *variances = means
    scale = np.sqrt(np.prod([v.clip(LEAST_VARIANCE * v.mean() + 1e-12) for v in variances], axis=0))
    values[shown] = product / scale
    return LinkMap(values, float(np.sqrt(np.mean((chance / scale) ** 2))))


def _in_cell_terms(result: Result, pair: np.ndarray) -> np.ndarray:
    """(n, 15): the (r_a, r_b, x, y) of `residuals`, their `PRODUCTS`, and e_a e_b / √(1 + B_ab²).

    e_a = (s_a − B_ab s_b) / (1 − B_ab²) is what the whole section's regression on the others leaves of r_a.
    The divisor takes out what the link itself adds to the product's size.
    """
    residuals = residuals_of(result)
    own, rest = residuals.parts(pair, np.arange(len(result.xy)))
    surprise, coupling = own + rest, residuals.coupling(pair[:1], pair[1:])
    left = (surprise - coupling * surprise[:, ::-1]) / (1 - coupling**2).clip(1e-6)
    columns = [*own.T, *(rest - coupling * own[:, ::-1]).T]
    product = left.prod(axis=1) / np.sqrt(1 + coupling**2)
    return np.column_stack([*columns, *(columns[i] * columns[j] for i, j in PRODUCTS), product])


def across_terms(result: Result, pair: np.ndarray) -> np.ndarray:
    """(n, 4): u v + k u², u², v² and u v, NaN where either gene is unseen. Their means give `across_cells`.

    u is one gene's surprise, and v the other's, averaged over the cell's neighbours. Both have unit variance,
    and the two ways round are pooled. The model has taken the whole section's link out of the surprises, in
    proportion to their variance. k puts it back, so that the mean over all cells is the result's own value.
    """
    both = residuals_of(result).surprise[:, pair].astype(float)
    seen = ~np.isnan(both).any(axis=1)
    if not seen.any():
        return np.full((len(both), 4), np.nan)

    def standard(values: np.ndarray) -> np.ndarray:
        return values / np.sqrt((values[seen] ** 2).mean(axis=0)).clip(1e-30)

    u = standard(np.where(seen[:, None], both - both[seen].mean(axis=0), 0))
    v = standard(u - result.adata.obsp["bmw_laplacian"] @ u)[:, ::-1]
    product, own, around = (part.mean(axis=1) for part in (u * v, u**2, v**2))
    fitted = result.links["across_cells"][np.isin(result.link_ends, pair).all(axis=1)].dropna()
    put_back = fitted.iloc[0] - product[seen].mean() if len(fitted) else 0.0
    return np.where(seen[:, None], np.column_stack([product + put_back * own, own, around, product]), np.nan)


def _walk(result: Result) -> tuple[sparse.csr_array, np.ndarray]:
    """One step, whose rows add up to 1, and (n,) whether a cell's piece of tissue is large enough to map."""
    if result not in _walks:
        laplacian = sparse.csr_array(result.adata.obsp["bmw_laplacian"], dtype=np.float32)
        step = sparse.eye_array(laplacian.shape[0], dtype=np.float32) - np.float32(1 - LAZINESS) * laplacian
        pieces = csgraph.connected_components(laplacian, directed=False)[1]
        _walks[result] = (
            sparse.csr_array(sparse.diags_array(1 / step.sum(axis=1)) @ step),
            np.bincount(pieces)[pieces] >= FEWEST_CELLS_IN_PIECE,
        )
    return _walks[result]
