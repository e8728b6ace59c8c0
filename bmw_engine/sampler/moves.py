"""The moves on one gene's edges, given the rest of the graph.

Let V₀ and U₀ be the posterior moments on the gene's family with its row r of R taken out. The exact
log-likelihood is then, up to a constant,

    ℓ(r) = −½ Σ_k [n_k log(1 + rᵀV₀r) + rᵀU₀r / (1 + rᵀV₀r)].

Proposals come from a Gaussian approximation to ℓ around the fit. When an edge is born or dies, the gene's
other coefficients shift by their regression on it; that shear keeps volume, and the ratio corrects the rest.
The approximation's precision, bordered by its linear term, is kept in a table swept on the active coefficients.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

# The share of births drawn from the slab, as in the paper. They cover what the approximation misses.
FROM_SLAB = 0.05


class Row(NamedTuple):
    """A gene with m candidate parents and d coefficients on each edge, at K nodes.

    An edge's entry of R is Σ_a x_a · `basis`[a], and the gene's own entry is `own`. `covariance` and `second`
    are V₀ and U₀, (m + 1, m + 1, K). `fitted`, (m d,), and `information`, (m d, m d), describe the fit.
    """

    covariance: np.ndarray
    second: np.ndarray
    counts: np.ndarray
    basis: np.ndarray
    own: np.ndarray
    fitted: np.ndarray
    information: np.ndarray


class Prior(NamedTuple):
    log_odds: float
    slab_sd: float


@njit(cache=True, nogil=True, fastmath=True)
def fill_entries(entries: np.ndarray, basis: np.ndarray, own: np.ndarray, x: np.ndarray) -> None:
    """Fill (m + 1, K) with the row of R that the coefficients `x` give."""
    for edge in range(len(entries) - 1):
        first, last = x[edge * len(basis)], x[edge * len(basis) + 1] if len(basis) == 2 else 0.0
        for node in range(len(own)):
            entries[edge, node] = first * basis[0, node] + last * basis[-1, node]
    for node in range(len(own)):
        entries[-1, node] = own[node]


@njit(cache=True, nogil=True, fastmath=True)
def log_likelihood(row: Row, x: np.ndarray, work: np.ndarray) -> float:
    """ℓ at the coefficients `x`. `work` is (m + 3, K) scratch."""
    size, width, nodes = len(row.covariance), len(row.basis), len(row.own)
    fill_entries(work[:size], row.basis, row.own, x)
    covariance, second = row.covariance, row.second
    work[size:] = 0.0
    for first in range(size):
        if first < size - 1 and x[first * width] == 0:
            continue
        for other in range(first + 1):
            if other < size - 1 and x[other * width] == 0:
                continue
            twice = 1.0 if other == first else 2.0
            for node in range(nodes):
                product = twice * work[first, node] * work[other, node]
                work[size, node] += product * covariance[first, other, node]
                work[size + 1, node] += product * second[first, other, node]
    total = 0.0
    for node in range(nodes):
        widened = 1 + max(work[size, node], 0.0)
        total += row.counts[node] * np.log(widened) + work[size + 1, node] / widened
    return -0.5 * total


@njit(cache=True, nogil=True)
def linear_term(row: Row) -> np.ndarray:
    """(m d,) h, for ℓ(x) ≈ hᵀx − ½ xᵀ I x, from the gradient of ℓ at the fit."""
    size, nodes = len(row.covariance), len(row.own)
    entries, along = np.empty((size, nodes)), np.zeros((2, size, nodes))
    fill_entries(entries, row.basis, row.own, row.fitted)
    for first in range(size):
        for other in range(size):
            for node in range(nodes):
                along[0, first, node] += row.covariance[first, other, node] * entries[other, node]
                along[1, first, node] += row.second[first, other, node] * entries[other, node]
    linear = np.dot(row.information, row.fitted)
    for node in range(nodes):
        widened, quadratic = 1.0, 0.0
        for first in range(size):
            widened += along[0, first, node] * entries[first, node]
            quadratic += along[1, first, node] * entries[first, node]
        for index in range(len(linear)):
            edge, part = divmod(index, len(row.basis))
            slope = (quadratic / widened - row.counts[node]) * along[0, edge, node] - along[1, edge, node]
            linear[index] += slope / widened * row.basis[part, node]
    return linear


@njit(cache=True, nogil=True, fastmath=True)
def _sweep(table: np.ndarray, pivot: int, sign: float) -> None:
    """The sweep operator (sign 1) or its inverse (sign −1) on a (q, q + 1) table."""
    inverse, source = 1 / table[pivot, pivot], table[pivot]
    for row in range(len(table)):
        if row != pivot:
            gain, target = table[row, pivot] * inverse, table[row]
            for column in range(len(target)):
                target[column] -= gain * source[column]
            target[pivot] = sign * gain
    for column in range(len(source)):
        source[column] *= sign * inverse
    source[pivot] = -inverse


@njit(cache=True, nogil=True)
def _toggle(
    table: np.ndarray, x: np.ndarray, edge: int, width: int, prior: Prior, random: np.random.Generator
) -> float:
    """Switch an edge on or off in place. Returns the move's log ratio of inclusion odds and proposals."""
    birth, ratio = x[edge * width] == 0, prior.log_odds
    for part in range(width):
        index = edge * width + (part if birth else width - 1 - part)
        if not birth:
            _sweep(table, index, -1.0)
        sd = 1 / np.sqrt(max(table[index, index], prior.slab_sd**-2))
        mean, value = table[index, -1] * sd * sd, x[index]
        if birth:
            from_slab = random.random() < FROM_SLAB
            value = (
                prior.slab_sd * random.standard_normal()
                if from_slab
                else mean + sd * random.standard_normal()
            )
        x[index] = 0.0
        for other in range(len(x)):
            if x[other] != 0:
                x[other] += table[other, index] * (-value if birth else value)
        if birth:
            x[index] = value
            _sweep(table, index, 1.0)
        # Both densities, and the slab that the caller adds, are without their shared 1 / (√2π slab_sd).
        ratio -= np.logaddexp(
            np.log(FROM_SLAB) - 0.5 * (value / prior.slab_sd) ** 2,
            np.log((1 - FROM_SLAB) * prior.slab_sd / sd) - 0.5 * ((value - mean) / sd) ** 2,
        )
    return ratio if birth else -ratio


@njit(cache=True, nogil=True)
def _pick(x: np.ndarray, width: int, active: bool, random: np.random.Generator) -> int:
    """An active or an inactive edge at random, or −1 if there is none."""
    chosen, seen = -1, 0
    for edge in range(len(x) // width):
        if (x[edge * width] != 0) == active:
            seen += 1
            chosen = edge if random.random() * seen < 1 else chosen
    return chosen


@njit(cache=True, nogil=True)
def _walk(table: np.ndarray, x: np.ndarray, random: np.random.Generator) -> float:
    """Move all active coefficients by a step that is reversible under the approximation (Crank–Nicolson).

    Returns the log ratio of the proposals. The step is anything from a nudge to a fresh draw.
    """
    active = np.flatnonzero(x)
    root, white, ratio = np.zeros((len(active), len(active))), np.empty(len(active)), 0.0
    fresh, size = np.empty(len(active)), random.random() ** 2
    for i, index in enumerate(active):
        for j in range(i + 1):
            total = -table[index, active[j]]
            for inner in range(j):
                total -= root[i, inner] * root[j, inner]
            root[i, j] = total / root[j, j] if j < i else np.sqrt(max(total, 1e-30))
        offset, moved = x[index] - table[index, -1], table[index, -1]
        for inner in range(i):
            offset -= root[i, inner] * white[inner]
            moved += root[i, inner] * fresh[inner]
        white[i] = offset / root[i, i]
        fresh[i] = np.sqrt(1 - size) * white[i] + np.sqrt(size) * random.standard_normal()
        x[index] = moved + root[i, i] * fresh[i]
        ratio += 0.5 * (fresh[i] ** 2 - white[i] ** 2)
    return ratio


@njit(cache=True, nogil=True)
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@njit(cache=True, nogil=True)
def update(
    row: Row, linear: np.ndarray, x: np.ndarray, heat: float, prior: Prior,
    random: np.random.Generator, chances: np.ndarray,
) -> None:  # fmt: skip
    """One round of moves on `x`, in which an absent edge is zero, for the likelihood to the power `heat`.

    Each edge is offered a birth or a death; then come swaps and coefficient walks. `chances`, (2, m),
    receives each edge's probability of being on given all else in its move, and how many others were on.
    """
    width, edges = len(row.basis), len(row.covariance) - 1
    table, work = np.empty((len(x), len(x) + 1)), np.empty((edges + 3, len(row.own)))
    for index in range(len(x)):
        for other in range(len(x)):
            table[index, other] = heat * row.information[index, other]
        table[index, index] += prior.slab_sd**-2
        table[index, -1] = heat * linear[index]
    for index in np.flatnonzero(x):
        _sweep(table, index, 1.0)
    trial_table, trial, slab = table.copy(), x.copy(), 0.5 / prior.slab_sd**2
    height = heat * log_likelihood(row, x, work) - slab * np.dot(x, x)
    swaps = (edges + 1) // 3
    for move in range(edges + swaps + 2):
        _copy(trial_table.reshape(-1), table.reshape(-1))
        _copy(trial, x)
        if move < edges:
            ratio = _toggle(trial_table, trial, move, width, prior, random)
        elif move < edges + swaps:
            dying, born = _pick(x, width, True, random), _pick(x, width, False, random)
            if dying < 0 or born < 0:
                continue  # A rejection: drawing another move instead would change the target.
            ratio = _toggle(trial_table, trial, dying, width, prior, random)
            ratio += _toggle(trial_table, trial, born, width, prior, random)
        else:
            ratio = _walk(table, trial, random)
        trial_height = heat * log_likelihood(row, trial, work) - slab * np.dot(trial, trial)
        ratio += trial_height - height
        if move < edges:
            is_on = x[move * width] != 0
            chances[0, move] = 0.5 + 0.5 * np.tanh((-ratio if is_on else ratio) / 2)
            chances[1, move] = np.count_nonzero(x) // width - is_on
        if np.log(random.random() + 1e-300) < ratio:
            table, trial_table, height = trial_table, table, trial_height
            _copy(x, trial)
