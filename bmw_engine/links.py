"""Links: how two genes depend on each other given all the rest, whichever of them comes first.

With P(λ) the precision of the measurements, the partial coherence is ρ(λ) = −P_ij / √(P_ii P_jj). With ⟨·⟩
the mean over the modes and w = 1 − λ, which is what averaging over neighbours does to a mode,

    in_cell = ⟨ρ⟩        across_cells = ⟨ρ w⟩ / √⟨w²⟩.

The fitted P still bears traces of the gene order and of the penalty. The surprise s = P y has covariance P if
the fit is right, so one Newton step, P ← 2P − cov s, removes them to first order. What remains is the
sampling error of cov s, which is measured between compact blocks of cells and so allows for uneven tissue.
A link's interval and its probability both come from that value and that error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from bmw_engine.compiling import kernel
from bmw_engine.domain import Domain
from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.link_prior import MEASURES, Estimates, LinkPrior
from bmw_engine.parameters import Parameters
from bmw_engine.threads import blocks, in_parallel

# A link that lives in k blocks is at most √k errors from zero, so few blocks would hide a rare type's links.
MOST_BLOCKS, FEWEST_IN_BLOCK = 128, 7
# With this many cells a link's value takes half of the step. With fewer, the fit's own values recur better.
HALF_STEP = 1500
CELLS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Coherence:
    """What the parameters say. `coherence` is (2, E), for the two measures.

    `moments`, (2, E + p), holds ⟨P⟩ and ⟨w P⟩ / √⟨w²⟩ for the edges and then on the diagonal. `reach` is
    √⟨w²⟩, and `precision` is the whole of ⟨P⟩, (p, p).
    """

    coherence: np.ndarray
    moments: np.ndarray
    reach: float
    precision: np.ndarray

    @classmethod
    def of(cls, parameters: Parameters, statistics: Statistics) -> "Coherence":
        graph, shares, lags = parameters.graph, statistics.counts / statistics.cells, 1 - statistics.nodes
        reach = float(np.sqrt(max(shares @ lags**2, 1e-12)))
        weights, own = np.stack([shares, shares * lags / reach]), parameters.own_precisions(statistics.nodes)
        between, whole = np.empty((len(shares), graph.edges)), np.zeros((graph.genes,) * 2, np.float32)
        inverse_noise = parameters.sigma**-2.0
        # Off the diagonal, P = −N⁻¹ V N⁻¹. Only V's mean is formed whole, since a copy of all nodes is large.
        for members in (members for members in graph.components if len(members) > 1):
            covariances, edges = (
                parameters.covariances(members, statistics.nodes),
                np.isin(graph.children, members),
            )
            parents, children = graph.parents[edges], graph.children[edges]
            between[:, edges] = covariances[:, graph.places[parents], graph.places[children]] * (
                -inverse_noise[parents] * inverse_noise[children]
            )
            mean = np.tensordot(shares, covariances, 1)
            whole[np.ix_(members, members)] = mean * -inverse_noise[members] * inverse_noise[members, None]
        np.fill_diagonal(whole, shares @ own)
        coherence = -between / np.sqrt(own[:, graph.parents] * own[:, graph.children])
        return cls(weights @ coherence, weights @ np.hstack([between, own]), reach, whole)


class Measured(NamedTuple):
    """Each (2, E): the `fitted` measures, the `steps` from them to the cells', and their standard `errors`.

    The errors are widened for resting on few blocks, so that Gaussian intervals hold. `halves` are the
    links in each half of the `cells`, cut across the longer side.
    """

    fitted: np.ndarray
    steps: np.ndarray
    errors: np.ndarray
    cells: int
    halves: list[Estimates]

    @property
    def estimates(self) -> Estimates:
        return Estimates(self.fitted + self.steps, self.errors)

    def table(self, correct: bool) -> dict[str, np.ndarray]:
        """With 90% intervals. Without `correct`, the measures are the fit's own.

        The step removes bias and adds noise. So the interval lies around the whole step, but the value takes
        a share of it that grows with the cells.
        """
        steps, reaches = self.steps * correct, ndtri(0.95) * self.errors
        low, high = self.fitted + steps - reaches, self.fitted + steps + reaches
        values = np.clip(self.fitted + steps / (1 + (HALF_STEP / self.cells) ** 6), low, high)
        return {
            f"{name}{end}": part[index].clip(-1, 1)
            for index, name in enumerate(MEASURES)
            for end, part in (("", values), ("_low", low), ("_high", high))
        }


class Weighed(NamedTuple):
    """Each link's `probability`, (E,), the same under `half_prior`, and in the two `halves`, (2, E).

    `prior` is the share of all pairs that are linked.
    """

    probability: np.ndarray
    half_prior: np.ndarray
    halves: np.ndarray
    prior: float

    @classmethod
    def of(cls, measured: Measured, pairs: int, share: float | None) -> "Weighed":
        """For links `measured` among so many `pairs`. The linked `share` may be given."""
        whole = measured.estimates
        prior = LinkPrior.learned(whole, pairs, share)
        return cls(
            prior.probabilities(whole),
            LinkPrior(prior.weights / 2).probabilities(whole),
            np.array([prior.probabilities(half) for half in measured.halves]),
            prior.share,
        )


def measure_links(
    domain: Domain, fitted: Coherence, ends: np.ndarray, surprise: np.ndarray, cells: np.ndarray
) -> Measured:
    """For the (2, E) pairs `ends`, from the `cells`, (n,), of the `surprise`.

    With C the mean products of a pair's surprises, in units in which P has a unit diagonal, the step is
    ΔC₁₂ + ρ (ΔC₁₁ + ΔC₂₂) / 2. A half may lie too far from the fit for one step. It gets the covariance of
    the two genes given all others, ((1 + ρ²) C₁₂ + ρ (C₁₁ + C₂₂)) / (1 − ρ²), which is zero where they are
    unlinked.
    """
    edges, (first, second), rho = ends.shape[1], ends, fitted.coherence[0]
    rows, columns = (np.concatenate([end, np.arange(surprise.shape[1])]) for end in ends)
    known = np.nan_to_num(surprise) if np.isnan(surprise).any() else surprise
    laplacian = sparse.csr_array(domain.laplacian, dtype=np.float32)
    units = np.sqrt(fitted.moments[0, edges + rows] * fitted.moments[0, edges + columns])

    def block_sums(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(2, 3, E) the step and the covariance, in a cell and across cells each way, and (E,) the cells."""
        products, numbers = np.zeros((2, 3, len(rows)))
        for some in (block[part] for part in blocks(len(block), CELLS_AT_ONCE)):
            own, present = known[some], ~np.isnan(surprise[some])
            _add_products(products, own.T.copy(), (own - laplacian[some] @ known).T.copy(), rows, columns)
            if present.all():
                numbers += len(some)
            else:
                seen = present.T.astype(np.float32, order="C")
                _add_products(numbers, seen, seen, rows, columns)
        products[1:] /= fitted.reach
        parts = np.stack([products - numbers * fitted.moments[[0, 1, 1]], products]) / units
        pair, alone = parts[..., :edges], parts[..., edges + first] + parts[..., edges + second]
        covariance = ((1 + rho**2) * pair[1] + rho * alone[1]) / np.maximum(1 - rho**2, 1e-6)
        return np.stack([pair[0] + rho * alone[0] / 2, covariance]), numbers[0, :edges]

    totals, numbers, counts = np.zeros((2, 2, 2, 3, edges)), np.zeros((2, edges)), [0, 0]
    for half, side in enumerate(compact_blocks(domain.layout, np.flatnonzero(cells), 2)):
        pieces = compact_blocks(domain.layout, side, MOST_BLOCKS // 2) if len(side) > 1 else [side]
        counts[half] = len(pieces)
        for sums, number in in_parallel(block_sums, pieces):
            totals[half] += [sums, sums**2]
            numbers[half] += number
    steps = _mean_of_blocks(totals[:, :, 0].sum(axis=0), numbers.sum(axis=0), sum(counts))
    halves = [_mean_of_blocks(totals[half, :, 1], numbers[half], counts[half]) for half in range(2)]
    return Measured(fitted.coherence, *steps, int(cells.sum()), halves)


def _mean_of_blocks(totals: np.ndarray, cells: np.ndarray, count: int) -> Estimates:
    """From the sum and the sum of squares of `count` blocks' sums, (2, 3, E), over so many `cells`, (E,)."""
    sums, squares = totals
    variances = (count * squares - sums**2).clip(0) / max(count - 1, 1)
    # The two ways across cells are one sum split differently among the blocks, so both count in full.
    sums, variances = (np.stack([part[0], part[1:].mean(axis=0)]) for part in (sums, variances))
    errors = np.sqrt(variances) * stdtrit(count - 1, 0.95) / ndtri(0.95)
    return Estimates(sums / np.maximum(cells, 1), errors / np.maximum(cells, 1))


@kernel(fastmath=True)
def _add_products(
    sums: np.ndarray, own: np.ndarray, around: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> None:
    """For m pairs of rows of the (p, cells) `own` and `around`, add three dot products to (3, m) `sums`."""
    for pair in range(len(rows)):
        first, second = rows[pair], columns[pair]
        within = forth = back = np.float32(0)
        for cell in range(own.shape[1]):
            within += own[first, cell] * own[second, cell]
            forth += own[first, cell] * around[second, cell]
            back += around[first, cell] * own[second, cell]
        sums[0, pair] += within
        sums[1, pair] += forth
        sums[2, pair] += back


def compact_blocks(layout: np.ndarray, cells: np.ndarray, most: int) -> list[np.ndarray]:
    """Blocks of equal size, by halving along the longest side: at least two."""
    axes = [axis[cells] for axis in layout.T]
    ordered = cells[np.argsort(max(axes, key=np.ptp), kind="stable")]
    halves = np.array_split(ordered, 2)
    if most <= 2 or len(cells) < 4 * FEWEST_IN_BLOCK:
        return halves
    return [block for half in halves for block in compact_blocks(layout, half, most // 2)]
