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


def link_map(result: Result, row: int, measure: str = "in_cell") -> LinkMap:
    """A local correlation, weighted by a random walk on the cell graph, so that nothing crosses a barrier."""
    within = measure == "in_cell"
    terms = _in_cell_terms(result, row) if within else across_terms(result, row)
    walk, roomy = _walk(result)
    shown, values = roomy & ~np.isnan(terms).any(axis=1), np.full(len(terms), np.nan, np.float32)
    if not shown.any():
        return LinkMap(values, 0.0)
    # With random signs the products keep their sizes and lose the link.
    chance = terms[:, -1] * np.random.default_rng(0).choice(np.float32([-1, 1]), len(terms))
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


def _in_cell_terms(result: Result, row: int) -> np.ndarray:
    """(n, 15): the (r_a, r_b, x, y) of `residuals`, their `PRODUCTS`, and (r_a + x) (r_b + y)."""
    pair, residuals = result.link_ends[row], residuals_of(result)
    own, rest = residuals.parts(pair, np.arange(len(result.xy)))
    rest -= residuals.coupling(pair[:1], pair[1:]) * own[:, ::-1]
    columns = [*own.T, *rest.T]
    return np.column_stack(
        [*columns, *(columns[i] * columns[j] for i, j in PRODUCTS), (own + rest).prod(axis=1)]
    )


def across_terms(result: Result, row: int) -> np.ndarray:
    """(n, 4): u v, u², v² and u v again, NaN where either gene is unseen. Their means give `across_cells`.

    u is what remains of one gene's surprise after regression on the other's, in the cell and around it. That
    puts back what the model had explained by this link. v is the same of the other gene, averaged over the
    cell's neighbours. The two ways round are pooled.
    """
    pair = residuals_of(result).surprise[:, result.link_ends[row]].astype(float)
    seen = ~np.isnan(pair).any(axis=1)
    if not seen.any():
        return np.full((len(pair), 4), np.nan)
    pair = np.where(seen[:, None], pair - pair[seen].mean(axis=0), 0)

    def around(values: np.ndarray) -> np.ndarray:
        return (values - result.adata.obsp["bmw_laplacian"] @ values) * seen[:, None]

    def standard(values: np.ndarray) -> np.ndarray:
        return values / np.sqrt((values[seen] ** 2).mean(axis=0)).clip(1e-30)

    known = np.stack([pair, around(pair)], axis=2)
    fitted = [known[:, 1 - own] @ np.linalg.lstsq(known[:, 1 - own], pair[:, own])[0] for own in (0, 1)]
    u = standard(pair - np.column_stack(fitted))
    v = standard(around(u))[:, ::-1]
    terms = np.column_stack([part.mean(axis=1) for part in (u * v, u**2, v**2, u * v)])
    return np.where(seen[:, None], terms, np.nan)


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
