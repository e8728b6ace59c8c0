"""Links: how two genes depend on each other given all the rest, whichever of them comes first.

With P(λ) the precision of the measurements, the partial coherence is ρ(λ) = −P_ij / √(P_ii P_jj). With ⟨·⟩
the mean over the modes and w = 1 − λ, which is what averaging over neighbours does to a mode,

    in_cell = ⟨ρ⟩        across_cells = ⟨ρ w⟩ / √⟨w²⟩.

The fitted P still bears traces of the gene order and of the penalty. The surprise s = P y has covariance P if
the fit is right, so one Newton step, P ← 2P − cov s, removes them to first order. What remains is the
sampling error of cov s, which is measured between compact blocks of cells and so allows for uneven tissue.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from bmw_engine.domain import Domain
from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.parameters import Parameters
from bmw_engine.threads import in_parallel

MOST_BLOCKS, FEWEST_IN_BLOCK = 32, 10
MEASURES = ("in_cell", "across_cells")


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
        between, whole = np.empty((len(shares), graph.edges)), np.diag(shares @ own).astype(np.float32)
        for members in (members for members in graph.components if len(members) > 1):
            precisions, edges = (
                parameters.precisions(members, statistics.nodes),
                np.isin(graph.children, members),
            )
            between[:, edges] = precisions[
                :, graph.places[graph.parents[edges]], graph.places[graph.children[edges]]
            ]
            whole[np.ix_(members, members)] = np.tensordot(shares, precisions, 1)
        coherence = -between / np.sqrt(own[:, graph.parents] * own[:, graph.children])
        return cls(weights @ coherence, weights @ np.hstack([between, own]), reach, whole)


class Measured(NamedTuple):
    """Each (2, E): the Newton `steps` from the fit's measures to the cells', and their standard `errors`."""

    steps: np.ndarray
    errors: np.ndarray
    blocks: int

    def table(self, fitted: Coherence, correct: bool) -> dict[str, np.ndarray]:
        """With 90% intervals. Without `correct`, the measures are the fit's own."""
        centres = fitted.coherence + self.steps if correct else fitted.coherence
        reaches = stdtrit(self.blocks - 1, 0.95) * self.errors
        return {
            f"{name}{end}": np.clip(centre + side * reach, -1, 1)
            for name, centre, reach in zip(MEASURES, centres, reaches, strict=True)
            for end, side in (("", 0), ("_low", -1), ("_high", 1))
        }


def measure_links(
    domain: Domain, fitted: Coherence, ends: np.ndarray, surprise: np.ndarray, cells: np.ndarray
) -> Measured:
    """For the (2, E) pairs `ends`, from the `cells`, (n,), of the `surprise`."""
    edges, (first, second) = ends.shape[1], ends
    rows, columns = (np.concatenate([end, np.arange(surprise.shape[1])]) for end in ends)
    known = np.nan_to_num(surprise) if np.isnan(surprise).any() else surprise
    laplacian = sparse.csr_array(domain.laplacian, dtype=np.float32)

    def sums(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, present = known[block], ~np.isnan(surprise[block])
        lagged = own.T @ (own - laplacian[block] @ known)
        products = np.stack(
            [(own.T @ own)[rows, columns], (lagged[rows, columns] + lagged[columns, rows]) / 2]
        )
        if present.all():
            return products, np.full(len(rows), float(len(block)))
        return products, (present.T.astype(np.float32) @ present)[rows, columns]

    blocks = compact_blocks(domain.layout, np.flatnonzero(cells), MOST_BLOCKS)
    products, numbers = (np.array(part, float) for part in zip(*in_parallel(sums, blocks), strict=True))
    products[:, 1] /= fitted.reach
    # Over all blocks, and then with each left out.
    products, numbers = (part.sum(axis=0) - np.insert(part, 0, 0, axis=0) for part in (products, numbers))
    excess = products / np.maximum(numbers, 1)[:, None] - fitted.moments
    own = fitted.moments[0, edges:]
    widened = excess[..., edges:] / own
    steps = excess[..., :edges] / np.sqrt(own[first] * own[second])
    steps += fitted.coherence[0] * (widened[..., first] + widened[..., second]) / 2
    return Measured(steps[0], np.sqrt((len(blocks) - 1) * steps[1:].var(axis=0)), len(blocks))


def compact_blocks(layout: np.ndarray, cells: np.ndarray, most: int) -> list[np.ndarray]:
    """Blocks of equal size, by halving along the longest side: at least two."""
    ordered = cells[np.argsort(layout[cells, np.ptp(layout[cells], axis=0).argmax()], kind="stable")]
    halves = np.array_split(ordered, 2)
    if most <= 2 or len(cells) < 4 * FEWEST_IN_BLOCK:
        return halves
    return [block for half in halves for block in compact_blocks(layout, half, most // 2)]
