"""The posterior moments of the latent field at each node, which give the likelihood and its derivatives.

With N = diag σ², M = Q + N⁻¹ and S̃ = N⁻¹ S N⁻¹, the posterior covariance is V = M⁻¹ and the second
moment of the posterior mean is U = V S̃ V. Only their entries inside each gene's family are kept.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmw_engine.compiling import kernel
from bmw_engine.likelihood.banded import solve_band
from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.monitor import Monitor
from bmw_engine.node_matrices import add_precision, invert_dense
from bmw_engine.threads import blocks, run_all

# From this many genes, V N⁻¹ S is formed in float32. It enters the derivatives only, never the value.
SINGLE_PRECISION = 256


class Moments(NamedTuple):
    """For K nodes. `with_child`, `covariance_rows` and `second_rows`, (K, E + p), hold V e_i, V r_i and U r_i
    on family i, where r_i is row i of R.

    `covariance`, `second` and `fitted`, (K, p), are the diagonals of V, U and V S̃. `families` holds U on
    each family, flattened, or has no columns. `totals`, (K, 2), holds log |M| and tr(V S̃).
    """

    totals: np.ndarray
    covariance: np.ndarray
    second: np.ndarray
    fitted: np.ndarray
    with_child: np.ndarray
    covariance_rows: np.ndarray
    second_rows: np.ndarray
    families: np.ndarray


class _Pattern(NamedTuple):
    starts: np.ndarray
    places: np.ndarray
    family_offsets: np.ndarray


@dataclass(eq=False)
class MomentSolver:
    """Holds what does not change between evaluations: each component's route, and scratch space."""

    statistics: Statistics
    monitor: Monitor

    def __post_init__(self) -> None:
        graph = self.statistics.graph
        self.pattern = _Pattern(
            graph.starts, graph.entry_places, np.append(0, np.cumsum(np.diff(graph.starts) ** 2))
        )
        sizes = np.array([len(members) for members in graph.components])
        self.genes, bounds = np.concatenate(graph.components), np.append(0, np.cumsum(sizes))
        bands = graph.bands[self.genes[bounds[:-1]]]
        banded = bands >= 0
        self.banded = np.column_stack([bounds[:-1], sizes, bands, self.statistics.offsets[:-1]])[banded]
        self.dense = np.flatnonzero(~banded).tolist()
        nodes = len(self.statistics.nodes)
        work = np.sum(sizes[~banded] ** 3) + 2000 * sizes[banded].sum()
        self.node_blocks = blocks(nodes, nodes if work < 1e5 else 1 if work > 2e7 else -(-nodes // 2))
        self.scratch: list[np.ndarray] = []

    def __call__(self, rows: np.ndarray, sigma: np.ndarray, families: bool = False) -> Moments:
        nodes, inverse_noise = len(rows), sigma**-2.0
        by_gene, by_entry = np.empty((3, nodes, len(sigma))), np.empty((3, *rows.shape))
        moments = Moments(
            totals=np.zeros((nodes, 2)),
            covariance=by_gene[0],
            second=by_gene[1],
            fitted=by_gene[2],
            with_child=by_entry[0],
            covariance_rows=by_entry[1],
            second_rows=by_entry[2],
            families=np.empty((nodes, self.pattern.family_offsets[-1] if families else 0)),
        )

        def solve(part: slice) -> None:
            self.monitor.check()
            try:
                scratch = self.scratch.pop()
            except IndexError:
                scratch = np.zeros((2, *[self.banded[:, 1].max(initial=0)] * 2))
            for node in range(part.start, part.stop):
                shared = (self.pattern, rows[node], inverse_noise, moments, node)
                _solve_banded(self.banded, self.genes, self.statistics.flat[node], scratch, *shared)
                for component in self.dense:
                    members = self.statistics.graph.components[component]
                    _solve_dense(members, self.statistics.block(component)[node], *shared)
            self.scratch.append(scratch)

        run_all(solve, self.node_blocks)
        return moments


def _solve_dense(
    members: np.ndarray, spectrum: np.ndarray,
    pattern: _Pattern, rows: np.ndarray, inverse_noise: np.ndarray, moments: Moments, node: int,
) -> None:  # fmt: skip
    covariance = np.zeros(spectrum.shape)
    add_precision(covariance, members, pattern.starts, pattern.places, rows, inverse_noise)
    moments.totals[node, 0] += invert_dense(covariance)
    quick = len(members) >= SINGLE_PRECISION
    copy, smoother = np.empty((2, *spectrum.shape), np.float32 if quick else np.float64)
    moments.fitted[node, members] = _weigh(covariance, spectrum, inverse_noise[members], smoother, copy)
    moments.totals[node, 1] += moments.fitted[node, members].sum()
    smoothed = smoother @ copy
    if quick:
        _keep_rows(
            members, covariance, smoother, smoothed, inverse_noise[members], pattern, rows, moments, node
        )
        if moments.families.size:
            # U is symmetric, and takes the place of the copy of S.
            for part in blocks(len(members), 128):
                np.matmul(smoothed[part], smoother[: part.stop].T, out=copy[part, : part.stop])
            _gather_families(members, copy, pattern, moments.families[node])
    else:
        _keep_families(members, covariance, smoothed @ smoother.T, pattern, rows, moments, node)


@kernel()
def _gather_families(members: np.ndarray, lower: np.ndarray, pattern: _Pattern, families: np.ndarray) -> None:
    for gene in members:
        first, kept = pattern.starts[gene], pattern.family_offsets[gene]
        size = pattern.starts[gene + 1] - first
        for i in range(size):
            for j in range(i + 1):
                one, other = pattern.places[first + i], pattern.places[first + j]
                entry = lower[one, other] if one > other else lower[other, one]
                families[kept + i * size + j] = families[kept + j * size + i] = entry


@kernel(fastmath=True)
def _keep_rows(
    members: np.ndarray, covariance: np.ndarray, smoother: np.ndarray, smoothed: np.ndarray,
    inverse_noise: np.ndarray, pattern: _Pattern, rows: np.ndarray, moments: Moments, node: int,
) -> None:  # fmt: skip
    """U r = (V N⁻¹ S) N⁻¹ (V r), without forming U. V r cancels heavily, so it alone is summed in float64."""
    along, weighted = np.empty(len(members)), np.empty(len(members), np.float32)
    for place, gene in enumerate(members):
        along[:] = 0.0
        for entry in range(pattern.starts[gene], pattern.starts[gene + 1]):
            gain, source = rows[entry], covariance[pattern.places[entry]]
            for i in range(len(along)):
                along[i] += gain * source[i]
        for i in range(len(along)):
            weighted[i] = along[i] * inverse_noise[i]
        moments.covariance[node, gene] = covariance[place, place]
        moments.second[node, gene] = np.dot(smoothed[place], smoother[place])
        for entry in range(pattern.starts[gene], pattern.starts[gene + 1]):
            moments.with_child[node, entry] = covariance[place, pattern.places[entry]]
            moments.covariance_rows[node, entry] = along[pattern.places[entry]]
            moments.second_rows[node, entry] = np.dot(smoothed[pattern.places[entry]], weighted)


@kernel(fastmath=True)
def _weigh(
    covariance: np.ndarray,
    spectrum: np.ndarray,
    inverse_noise: np.ndarray,
    smoother: np.ndarray,
    copy: np.ndarray,
) -> np.ndarray:
    """Fill `smoother` with V N⁻¹ and `copy` with S. Returns diag(V S̃)."""
    fitted = np.empty(len(covariance))
    for row in range(len(covariance)):
        total = 0.0
        for column in range(len(covariance)):
            gain = covariance[row, column] * inverse_noise[column]
            # Subnormal numbers would slow the matrix products many times over.
            smoother[row, column] = gain if abs(gain) > 1e-15 else 0.0
            copy[row, column] = spectrum[row, column]
            total += gain * spectrum[row, column]
        fitted[row] = total * inverse_noise[row]
    return fitted


@kernel(fastmath=True)
def _solve_banded(
    components: np.ndarray, genes: np.ndarray, flat: np.ndarray, scratch: np.ndarray,
    pattern: _Pattern, rows: np.ndarray, inverse_noise: np.ndarray, moments: Moments, node: int,
) -> None:  # fmt: skip
    covariance, second = scratch[0], scratch[1]
    for component in range(len(components)):
        first, size = components[component, 0], components[component, 1]
        band, offset = components[component, 2], components[component, 3]
        members, spectrum = (
            genes[first : first + size],
            flat[offset : offset + size * size].reshape(size, size),
        )
        log_determinant, quadratic, reach = solve_band(
            members, band, pattern.starts, pattern.places, rows, inverse_noise, spectrum,
            covariance, second, moments.fitted[node],
        )  # fmt: skip
        moments.totals[node, 0] += log_determinant
        moments.totals[node, 1] += quadratic
        _keep_families(members, covariance, second, pattern, rows, moments, node)
        for row in range(size):
            for column in range(max(row - reach, 0), min(row + reach + 1, size)):
                covariance[row, column] = 0.0


@kernel(fastmath=True)
def _keep_families(
    members: np.ndarray, covariance: np.ndarray, second: np.ndarray,
    pattern: _Pattern, rows: np.ndarray, moments: Moments, node: int,
) -> None:  # fmt: skip
    places, families = pattern.places, moments.families[node]
    for place, gene in enumerate(members):
        moments.covariance[node, gene], moments.second[node, gene] = (
            covariance[place, place],
            second[place, place],
        )
        first, last, kept = pattern.starts[gene], pattern.starts[gene + 1], pattern.family_offsets[gene]
        for entry in range(first, last):
            with_covariance = with_second = 0.0
            for other in range(first, last):
                with_covariance += covariance[places[entry], places[other]] * rows[other]
                with_second += second[places[entry], places[other]] * rows[other]
            moments.covariance_rows[node, entry], moments.second_rows[node, entry] = (
                with_covariance,
                with_second,
            )
            moments.with_child[node, entry] = covariance[place, places[entry]]
            if len(families):
                for other in range(first, last):
                    families[kept] = second[places[entry], places[other]]
                    kept += 1
