"""How the Laplacian's eigenvalues are spread over the rule's nodes, in all and at each cell."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bmw_engine.compiling import kernel
from bmw_engine.spectral.kernels import Scratch
from bmw_engine.spectral.operator import Operator
from bmw_engine.threads import blocks, in_parallel

# Probe values to spend, and the bounds on the number of probes. Large sections average more noise away.
PROBE_BUDGET = 420_000
FEWEST_COLOURS, MOST_COLOURS = 64, 512


@dataclass(frozen=True, eq=False)
class Density:
    """`counts[k]` = tr ℓ_k(L), (K,), and `diagonal[:, k]` = diag ℓ_k(L), (n, K). Both can be negative."""

    counts: np.ndarray
    diagonal: np.ndarray

    def variances(self, spectra: np.ndarray) -> np.ndarray:
        """(n, p) diag f_j(L) for (K, p) positive spectra, kept within the range that each must lie in."""
        spectra = spectra.astype(np.float32)
        variances = self.diagonal @ spectra
        return np.clip(variances, spectra.min(axis=0), spectra.max(axis=0), out=variances)


def probe(operator: Operator, seed: int = 0) -> Density:
    """Estimate the density with one vector of random signs for each colour of cell.

    Cells of one colour are far apart, so little of a function's off-diagonal reaches the estimate. With a
    colour for each cell, which small sections get, it is exact.

    For the diagonal, z ∘ ℓ_k(L) z would be noisy at small λ, where ℓ_k(L) reaches far. So z is first
    passed through a smooth window that is 1 at λ_k: the mean is the same, and the noise from other
    frequencies is gone.
    """
    rule, cells = operator.rule, operator.cells
    count = int(np.clip(PROBE_BUDGET // cells // 32 * 32, FEWEST_COLOURS, MOST_COLOURS))
    count //= 2 if operator.shares_tiles else 1
    colours = _distant_colours(*operator.matrix[:2], count)
    signs = np.random.default_rng([seed, 1]).choice(np.array([-1, 1], np.float32), cells)
    width, scratch = operator.width, Scratch()
    positions = rule.positions(rule.nodes)
    window = np.exp(-2 * np.subtract.outer(positions, positions) ** 2).astype(np.float32)

    def part(probes: np.ndarray, fields: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        flat = fields[:, rows].reshape(rule.size, -1)
        windowed = (window @ flat).reshape(fields[:, rows].shape)
        traces = np.einsum("kcw,cw->kc", fields[:, rows], probes[rows]).sum(axis=1, dtype=np.float64)
        return traces, np.einsum("kcw,kcw->ck", fields[:, rows], windowed)

    def tile(first: int) -> tuple[np.ndarray, np.ndarray]:
        lanes = np.arange(width)
        probes = operator.tile((colours[:, None] == first + lanes) * signs[:, None], lanes)
        fields = operator.fields(probes, rule.series, scratch)
        traces, diagonals = zip(*in_parallel(partial(part, probes, fields), blocks(cells, 1024)), strict=True)
        return np.sum(traces, axis=0), np.concatenate(diagonals)

    counts, diagonal = np.zeros(rule.size), np.zeros((cells, rule.size), np.float32)
    for traces, diagonals in operator.over_tiles(tile, range(0, min(count, cells), width)):
        counts += traces
        diagonal += diagonals
    # Each cell's weights add up to 1 exactly; making them do so removes much of the remaining noise.
    diagonal /= diagonal.sum(axis=1, keepdims=True)
    return Density(counts * cells / counts.sum(), diagonal)


@kernel()
def _distant_colours(starts: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    """Give each cell in turn the colour that a breadth-first search from it meets last, or never."""
    cells = len(starts) - 1
    colours = np.full(cells, -1, np.int32)
    reached_from = np.full(cells, -1, np.int32)
    seen_from = np.full(count, -1, np.int32)
    queue = np.empty(2 * count, np.int32)
    for cell in range(cells):
        queue[0], reached_from[cell] = cell, cell
        head, tail, unseen = 0, 1, count
        while head < tail < len(queue) and unseen > 1:
            for other in columns[starts[queue[head]] : starts[queue[head] + 1]]:
                if reached_from[other] != cell and tail < len(queue) and unseen > 1:
                    queue[tail], reached_from[other] = other, cell
                    tail += 1
                    if colours[other] >= 0 and seen_from[colours[other]] != cell:
                        seen_from[colours[other]] = cell
                        unseen -= 1
            head += 1
        colour = cell % count
        while seen_from[colour] == cell:
            colour = (colour + 1) % count
        colours[cell] = colour
    return colours
