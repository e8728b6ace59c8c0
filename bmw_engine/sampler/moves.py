"""The moves on one gene's edges, given the rest of the graph.

Let V₀ and U₀ be the posterior moments on the gene's family with its row r of R taken out. The exact
log-likelihood is then, up to a constant,

    ℓ(r) = −½ Σ_k [n_k log(1 + rᵀV₀r) + rᵀU₀r / (1 + rᵀV₀r)].

Proposals come from a Gaussian approximation to ℓ around the fit. When an edge is born or dies, the gene's
other coefficients shift by their regression on it; that shear keeps volume, and the ratio corrects the rest.
The approximation's precision, bordered by its linear term, is kept in a table swept on the active
coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from bmw_engine.compiling import kernel
from bmw_engine.sampler.vectors import LANES, add_product

# The share of births drawn from the slab, as in the paper. They cover what the approximation misses.
FROM_SLAB = 0.05


class Row(NamedTuple):
    """A gene with m candidate parents and d coefficients on each edge, at K nodes.

    `moments` holds the lower triangles of V₀ and U₀, (2, m + 1, m + 1, K). An edge's entry of R is
    Σ_a x_a · `basis`[a], and the gene's own is `own`. `fitted`, (m d,), and the flattened `information`
    describe the fit.
    """

    moments: np.ndarray
    counts: np.ndarray
    basis: np.ndarray
    own: np.ndarray
    fitted: np.ndarray
    information: np.ndarray


class Prior(NamedTuple):
    log_odds: float
    slab_sd: float


@kernel()
def fill_entries(entries: np.ndarray, row: Row, x: np.ndarray) -> None:
    """Fill the first m + 1 rows of `entries` with the row of R that the coefficients `x` give."""
    basis, edges, width = row.basis, row.moments.shape[1] - 1, len(row.basis)
    for edge in range(edges):
        first, last = x[edge * width], x[edge * width + 1] if width == 2 else 0.0
        for node in range(len(row.own)):
            entries[edge, node] = first * basis[0, node] + last * basis[width - 1, node]
    for node in range(len(row.own)):
        entries[edges, node] = row.own[node]


@kernel(error_model="numpy")
def log_likelihood(row: Row, x: np.ndarray, work: np.ndarray) -> float:
    """ℓ at the coefficients `x`. `work` is (m + 5, K) scratch."""
    moments, size, width, nodes = row.moments, row.moments.shape[1], len(row.basis), len(row.own)
    fill_entries(work, row, x)
    for node in range(nodes):
        work[size, node] = work[size + 1, node] = 0.0
    for first in range(size):
        if first == size - 1 or x[first * width] != 0:
            for node in range(nodes):
                work[size + 2, node] = 0.5 * moments[0, first, first, node] * work[first, node]
                work[size + 3, node] = 0.5 * moments[1, first, first, node] * work[first, node]
            for other in range(first):
                if x[other * width] != 0:
                    add_product(work, size + 2, moments, first * size + other, work, other)
                    add_product(work, size + 3, moments, (size + first) * size + other, work, other)
            add_product(work, size, work, size + 2, work, first)
            add_product(work, size + 1, work, size + 3, work, first)
    total = 0.0
    for node in range(nodes):
        widened = 1 + max(2 * work[size, node], 0.0)
        total += row.counts[node] * math.log(widened) + 2 * work[size + 1, node] / widened
    return -0.5 * total


@kernel(error_model="numpy")
def linear_term(row: Row) -> np.ndarray:
    """(m d,) h, for ℓ(x) ≈ hᵀx − ½ xᵀ I x, from the gradient of ℓ at the fit."""
    size, nodes, count, width = row.moments.shape[1], len(row.own), len(row.fitted), len(row.basis)
    entries, along, sums = np.empty((size, nodes)), np.zeros((2 * size, nodes)), np.zeros((2, nodes))
    fill_entries(entries, row, row.fitted)
    for which in range(2):
        for first in range(size):
            for other in range(size):
                pair = (which * size + max(first, other)) * size + min(first, other)
                add_product(along, which * size + first, row.moments, pair, entries, other)
            add_product(sums, which, along, which * size + first, entries, first)
    linear = np.empty(count)
    for index in range(count):
        edge, total = index // width, 0.0
        for other in range(count):
            total += row.information[index * count + other] * row.fitted[other]
        for node in range(nodes):
            widened = 1 + sums[0, node]
            slope = (sums[1, node] / widened - row.counts[node]) * along[edge, node] - along[
                size + edge, node
            ]
            total += slope / widened * row.basis[index % width, node]
        linear[index] = total
    return linear


@kernel(error_model="numpy")
def _sweep(table: np.ndarray, pivot: int, sign: float) -> None:
    """The sweep operator (sign 1) or its inverse (sign −1) on the table. Its last row is scratch."""
    inverse, spare = 1 / table[pivot, pivot], len(table) - 1
    for row in range(spare):
        if row != pivot:
            gain = table[row, pivot] * inverse
            for column in range(table.shape[1]):
                table[spare, column] = -gain
            add_product(table, row, table, spare, table, pivot)
            table[row, pivot] = sign * gain
    for column in range(table.shape[1]):
        table[pivot, column] *= sign * inverse
    table[pivot, pivot] = -inverse


@kernel(error_model="numpy")
def _toggle(
    table: np.ndarray, x: np.ndarray, edge: int, width: int, prior: Prior, random: np.random.Generator
) -> float:
    """Switch an edge on or off in place. Returns the move's log ratio of inclusion odds and proposals."""
    birth, ratio = x[edge * width] == 0, prior.log_odds
    for part in range(width):
        index = edge * width + (part if birth else width - 1 - part)
        if not birth:
            _sweep(table, index, -1.0)
        sd = 1 / math.sqrt(max(table[index, index], prior.slab_sd**-2))
        mean, value = table[index, len(x)] * sd * sd, x[index]
        if birth:
            normal = random.standard_normal()
            value = prior.slab_sd * normal if random.random() < FROM_SLAB else mean + sd * normal
        x[index] = 0.0
        for other in range(len(x)):
            if x[other] != 0:
                x[other] += table[other, index] * (-value if birth else value)
        if birth:
            x[index] = value
            _sweep(table, index, 1.0)
        # Both densities, and the slab that the caller adds, are without their shared 1 / (√2π slab_sd).
        ratio -= np.logaddexp(
            math.log(FROM_SLAB) - 0.5 * (value / prior.slab_sd) ** 2,
            math.log((1 - FROM_SLAB) * prior.slab_sd / sd) - 0.5 * ((value - mean) / sd) ** 2,
        )
    return ratio if birth else -ratio


@kernel()
def _pick_pair(x: np.ndarray, width: int, random: np.random.Generator) -> tuple[int, int]:
    """An active edge and an inactive one, each uniform among its kind."""
    dying = born = active = 0
    for edge in range(len(x) // width):
        if x[edge * width] != 0:
            active += 1
            dying = edge if random.random() * active < 1 else dying
        else:
            born = edge if random.random() * (edge + 1 - active) < 1 else born
    return dying, born


@kernel(error_model="numpy")
def _walk(table: np.ndarray, x: np.ndarray, random: np.random.Generator) -> float:
    """Move all active coefficients by a step that is reversible under the approximation (Crank–Nicolson).

    Returns the log ratio of the proposals. The step is anything from a nudge to a fresh draw.
    """
    root, active = np.empty((len(x), len(x))), np.empty(len(x), np.int64)
    white, fresh, size, ratio, count = np.empty(len(x)), np.empty(len(x)), random.random() ** 2, 0.0, 0
    for index in range(len(x)):
        if x[index] == 0:
            continue
        active[count] = index
        for earlier in range(count + 1):
            total = -table[index, active[earlier]]
            for inner in range(earlier):
                total -= root[count, inner] * root[earlier, inner]
            root[count, earlier] = (
                total / root[earlier, earlier] if earlier < count else math.sqrt(max(total, 1e-30))
            )
        offset, moved = x[index] - table[index, len(x)], table[index, len(x)]
        for inner in range(count):
            offset -= root[count, inner] * white[inner]
            moved += root[count, inner] * fresh[inner]
        white[count] = offset / root[count, count]
        fresh[count] = math.sqrt(1 - size) * white[count] + math.sqrt(size) * random.standard_normal()
        x[index] = moved + root[count, count] * fresh[count]
        ratio += 0.5 * (fresh[count] ** 2 - white[count] ** 2)
        count += 1
    return ratio


@kernel(inline="always")
def _height(row: Row, x: np.ndarray, heat: float, prior: Prior, work: np.ndarray) -> float:
    height = heat * log_likelihood(row, x, work)
    for value in x:
        height -= 0.5 * (value / prior.slab_sd) ** 2
    return height


@kernel()
def update(
    row: Row,
    linear: np.ndarray,
    x: np.ndarray,
    heat: float,
    prior: Prior,
    random: np.random.Generator,
    chances: np.ndarray,
) -> None:
    """One round of moves on `x`, in which an absent edge is zero, for the likelihood to the power `heat`.

    Each edge is offered a birth or a death; then come swaps and coefficient walks. `chances`, (2, m),
    receives each edge's probability of being on given all else in its move, and how many others were on.
    """
    width, edges, count = len(row.basis), row.moments.shape[1] - 1, len(x)
    shape = (count + 1, (count // LANES + 1) * LANES)
    table, trial_table, trial, work = (
        np.zeros(shape),
        np.zeros(shape),
        np.empty(count),
        np.empty((edges + 5, len(row.own))),
    )
    for index in range(count):
        for other in range(count):
            table[index, other] = heat * row.information[index * count + other]
        table[index, index] += prior.slab_sd**-2
        table[index, count] = heat * linear[index]
    for index in range(count):
        if x[index] != 0:
            _sweep(table, index, 1.0)
    height, swaps = _height(row, x, heat, prior, work), (edges + 1) // 3
    for move in range(edges + swaps + 2):
        active = 0
        for index in range(count):
            trial[index] = x[index]
            active += x[index] != 0
            for other in range(shape[1]):
                trial_table[index, other] = table[index, other]
        if move < edges:
            ratio = _toggle(trial_table, trial, move, width, prior, random)
        elif move < edges + swaps:
            if active in (0, count):
                continue  # A rejection: drawing another move instead would change the target.
            dying, born = _pick_pair(x, width, random)
            ratio = _toggle(trial_table, trial, dying, width, prior, random)
            ratio += _toggle(trial_table, trial, born, width, prior, random)
        else:
            ratio = _walk(table, trial, random)
        trial_height = _height(row, trial, heat, prior, work)
        ratio += trial_height - height
        if move < edges:
            is_on = x[move * width] != 0
            chances[0, move] = 0.5 + 0.5 * math.tanh((-ratio if is_on else ratio) / 2)
            chances[1, move] = active // width - is_on
        if math.log(random.random() + 1e-300) < ratio:
            table, trial_table, height = trial_table, table, trial_height
            for index in range(count):
                x[index] = trial[index]
