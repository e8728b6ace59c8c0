"""The quick sampler: which of a gene's edges exist, with their coefficients integrated out.

The log-likelihood in one gene's coefficients x is taken as hᵀx − ½ xᵀ I x, with the other genes as fitted.
Under the slab every set of edges then has its evidence in closed form. I + 1 / slab², bordered by h, is kept
swept on the edges that are on, so a move is judged from a few entries, and only one that is accepted costs a
sweep.
"""

import math

import numpy as np

from bmw_engine.compiling import kernel

# In each sweep, each edge is offered this many exchanges with another.
SWAPS = 4


def sample_gene(
    information: np.ndarray,
    linear: np.ndarray,
    width: int,
    log_odds: float,
    slab_sd: float,
    on: np.ndarray,
    sweeps: int,
    draws: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """One run from the m edges `on`, of `width` coefficients each. A fifth of the `sweeps` are burn-in.

    Returns the tallies of `Chain`, (3, m), and `draws` of each edge's coefficients, (draws, m, width). Those
    are right edge by edge, but not jointly.
    """
    table = np.zeros((len(linear) + 1,) * 2)
    # In units of the slab, whose normalising constant is then 1.
    table[:-1, :-1] = information * slab_sd**2 + np.eye(len(linear))
    table[-1, :-1] = table[:-1, -1] = linear * slab_sd
    tallies, drawn = np.zeros((3, len(on))), random.standard_normal((draws, len(on), width), np.float32)
    _run(table, on.copy(), log_odds, random.random((sweeps, len(on), 2 + SWAPS), np.float32), tallies, drawn)
    return tallies, drawn * np.float32(slab_sd)


@kernel(fastmath=True, error_model="numpy")
def _toggle(table: np.ndarray, on: np.ndarray, edge: int, width: int) -> None:
    """Sweep the table on an edge's coefficients, or undo that."""
    sign = -1.0 if on[edge] else 1.0
    for pivot in range(edge * width, (edge + 1) * width):
        inverse, source = 1 / table[pivot, pivot], table[pivot]
        for row in range(len(table)):
            if row != pivot:
                target = table[row]
                gain = target[pivot] * inverse
                for column in range(len(table)):
                    target[column] -= gain * source[column]
                target[pivot] = sign * gain
        for column in range(len(table)):
            source[column] *= sign * inverse
        source[pivot] = -inverse
    on[edge] = not on[edge]


@kernel(error_model="numpy")
def _change(table: np.ndarray, first: int, second: int, width: int, work: np.ndarray) -> float:
    """What toggling the edge `first`, and `second` if it is another, adds to the log evidence."""
    size, last = width if second == first else 2 * width, len(table) - 1
    for row in range(size):
        at = first * width + row if row < width else (second - 1) * width + row
        for column in range(row + 1):
            work[row, column] = table[
                at, first * width + column if column < width else (second - 1) * width + column
            ]
        work[4, row] = table[at, last]
    squares, determinant = 0.0, 1.0
    for pivot in range(size):
        squares += work[4, pivot] ** 2 / work[pivot, pivot]
        determinant *= work[pivot, pivot]
        for row in range(pivot + 1, size):
            gain = work[row, pivot] / work[pivot, pivot]
            work[4, row] -= gain * work[4, pivot]
            for column in range(pivot + 1, row + 1):
                work[row, column] -= gain * work[column, pivot]
    return (squares - math.log(abs(determinant))) / 2


@kernel(error_model="numpy")
def _run(
    table: np.ndarray,
    start: np.ndarray,
    log_odds: float,
    uniforms: np.ndarray,
    tallies: np.ndarray,
    draws: np.ndarray,
) -> None:
    """`draws` comes in as standard normals."""
    (sweeps, edges, _), width, last = uniforms.shape, draws.shape[2], len(table) - 1
    on, work, burn_in = np.zeros(edges, np.bool_), np.empty((5, 4)), sweeps // 5
    # The inclusion odds under half the prior, over those under the prior.
    discount, active, drawn = 1 / (2 + math.exp(log_odds)), 0, 0
    for edge in range(edges):
        if start[edge]:
            _toggle(table, on, edge, width)
            active += 1
    for sweep in range(sweeps):
        for edge in range(edges):
            change, others = _change(table, edge, edge, width, work), active - on[edge]
            chance = 0.5 + 0.5 * math.tanh((log_odds + (-change if on[edge] else change)) / 2)
            if sweep >= burn_in:
                tallies[0, edge] += chance
                tallies[1, edge] += chance * discount ** (others + 1)
                tallies[2, edge] += (1 - chance) * discount**others
            if (uniforms[sweep, edge, 0] < chance) != on[edge]:
                _toggle(table, on, edge, width)
                active = others + on[edge]
            # Each swap's partner is the next after a random one, and is chosen whatever is on.
            other = int(uniforms[sweep, edge, 1] * edges)
            for swap in range(SWAPS):
                other = other + 1 if other + 1 < edges else 0
                if on[edge] != on[other]:
                    change = _change(table, edge, other, width, work)
                    if change > -15 and uniforms[sweep, edge, 2 + swap] < math.exp(min(change, 0.0)):
                        _toggle(table, on, edge, width)
                        _toggle(table, on, other, width)
        if sweep >= burn_in and drawn * (sweeps - burn_in) < (sweep - burn_in + 1) * len(draws):
            for edge in range(edges):
                first, normal = edge * width, draws[drawn, edge, 0]
                sd = math.sqrt(abs(table[first, first]))
                draws[drawn, edge, 0] = table[first, last] + sd * normal if on[edge] else 0.0
                if width == 2:
                    shared = -table[first + 1, first] / sd
                    own = math.sqrt(abs(table[first + 1, first + 1] + shared**2)) * draws[drawn, edge, 1]
                    draws[drawn, edge, 1] = (
                        table[first + 1, last] + shared * normal + own if on[edge] else 0.0
                    )
            drawn += 1
