"""The sources of one cell's transcripts, given the types' profiles.

    y_j ~ Poisson(g_j Σ_k w_k P_kj)        g_j ~ Gamma(a_j, a_j)        w_k ~ Gamma(α_k, β_k)

The cell's own type has a vague prior. Every other has the shape `LUMPY`: mostly nothing, sometimes a lump.
That prior's mode is zero, so the weights are integrated out, not maximised. A transcript of gene j then
comes from type k with a chance

    γ_jk ∝ P_kj (α_k + N_k − γ_jk) / (β_k + R_k)        N_k = Σ_j y_j γ_jk        R_k = Σ_j P_kj E[g_j],

in which the other transcripts vouch for a source and it does not vouch for itself. This is zero-order
collapsed variational inference, an approximation.
"""

import math

import numpy as np

from bmw_engine.compiling import kernel

LUMPY = 0.2
STEPS_FROM_WARM = 2
F = np.float32


@kernel(fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")
def _settle(
    counts: np.ndarray,
    counted: np.ndarray,
    shown: np.ndarray,
    profiles: np.ndarray,
    by_gene: np.ndarray,
    shapes: np.ndarray,
    priors: np.ndarray,
    steps: int,
    state: np.ndarray,
    chances: np.ndarray,
    means: np.ndarray,
) -> None:
    """Improve a cell's `state`, (3, K): w, N and β + R. `priors`, (2, K), holds α and β.

    `counts`, (q,), is zero where it is not `counted`, and `shown` lists where it is positive. The rows of
    `chances` become their γ, and `means`, (q,), becomes Σ_k w_k P_kj.
    """
    types, genes = profiles.shape
    weights, numbers, rates, alpha = state[0], state[1], state[2], priors[0]
    trial, inverse = np.empty(types, F), np.empty(types, F)
    numbers[:] = 0
    for place in range(len(shown)):
        row, chance, total = by_gene[shown[place]], chances[place], F(1e-30)
        for k in range(types):
            chance[k] = row[k] * weights[k]
            total += chance[k]
        scale, count = F(1) / total, counts[shown[place]]
        for k in range(types):
            chance[k] *= scale
            numbers[k] += count * chance[k]
    for step in range(steps + 1):
        means[:] = 0
        for k in range(types):
            weight, row = weights[k], profiles[k]
            for j in range(genes):
                means[j] += weight * row[j]
        if step == steps:
            return
        for j in range(genes):
            means[j] = counted[j] * (shapes[j] + counts[j]) / (shapes[j] + means[j])
        for k in range(types):
            total, row = F(0), profiles[k]
            for j in range(genes):
                total += row[j] * means[j]
            rates[k] = priors[1, k] + total
            inverse[k] = F(1) / rates[k]
        for place in range(len(shown)):
            row, chance, total = by_gene[shown[place]], chances[place], F(1e-30)
            count = counts[shown[place]]
            itself = min(count, F(1))
            for k in range(types):
                trial[k] = row[k] * (alpha[k] + abs(numbers[k] - itself * chance[k])) * inverse[k]
                total += trial[k]
            scale = F(1) / total
            for k in range(types):
                numbers[k] += count * (trial[k] * scale - chance[k])
                chance[k] = trial[k] * scale
        for k in range(types):
            numbers[k] = abs(numbers[k])
            weights[k] = (alpha[k] + numbers[k]) * inverse[k]


@kernel(error_model="numpy")
def _evidence(
    counts: np.ndarray,
    counted: np.ndarray,
    shapes: np.ndarray,
    priors: np.ndarray,
    state: np.ndarray,
    means: np.ndarray,
) -> float:
    """log p(y), less what no type changes: log p(y | w) + log p(w) − log q(w), with q gamma."""
    total = 0.0
    for j in range(len(counts)):
        total -= counted[j] * (shapes[j] + counts[j]) * math.log(F(1) + means[j] / shapes[j])
        if counts[j] > 0:
            total += counts[j] * math.log(means[j])
    for k in range(priors.shape[1]):
        alpha, beta = np.float64(priors[0, k]), np.float64(priors[1, k])
        weight, number, rate = np.float64(state[0, k]), np.float64(state[1, k]), np.float64(state[2, k])
        total += alpha * math.log(beta / rate) + math.lgamma(alpha + number) - math.lgamma(alpha)
        total += (rate - beta) * weight - number * math.log(rate * weight)
    return total


@kernel(error_model="numpy")
def apportion(
    values: np.ndarray,
    kept: np.ndarray,
    leaving: np.ndarray,
    shapes: np.ndarray,
    expected: np.ndarray,
    usual_size: float,
    options: np.ndarray,
    log_priors: np.ndarray,
    weights: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For m cells' `values`, (m, q), with NaN where a count may not be used.

    A cell's own type has its `kept` profile, and the others their `leaving` ones, each (K, q).
    `expected`, (m, K), is each source's prior mean. `options`, (m, t), are the own types to try, ending at
    −1, with their `log_priors`. `weights`, (m, K), are w: a start for the first option, or zero, and then
    the answer. An option without a start takes so many `steps`.

    Returns the chosen types and their probabilities, (m,), N, (m, K), and each value's own share and mean,
    (m, q).
    """
    (cells, genes), types = values.shape, len(kept)
    profiles, by_gene = leaving.copy(), leaving.T.copy()
    chosen, sureness = np.empty(cells, np.int32), np.ones(cells, F)
    numbers, own, fitted = (
        np.empty((cells, types), F),
        np.empty((cells, genes), F),
        np.empty((cells, genes), F),
    )
    counts, counted, means = np.empty(genes, F), np.empty(genes, F), np.empty(genes, F)
    state, priors = np.empty((3, types), F), np.empty((2, types), F)
    chances, positive = np.empty((genes, types), F), np.empty(genes, np.int32)
    for cell in range(cells):
        found = 0
        for j in range(genes):
            known = not math.isnan(values[cell, j])
            counts[j], counted[j] = (values[cell, j], F(1)) if known else (F(0), F(0))
            positive[found] = j
            found += counts[j] > 0
        shown, best, odds = positive[:found], -np.inf, 0.0
        for option in range(options.shape[1]):
            kind = options[cell, option]
            if kind < 0:
                break
            warm, total, share = option == 0 and weights[cell, kind] > 0, F(1), F(1 / usual_size)
            for j in range(genes):
                profiles[kind, j] = by_gene[j, kind] = kept[kind, j]
                total += counts[j]
                share += counted[j] * profiles[kind, j]
            for k in range(types):
                priors[0, k], priors[1, k] = LUMPY, LUMPY / expected[cell, k]
                # A start well above a faint prior lets a lump show itself in few steps.
                state[0, k] = weights[cell, k] if warm else expected[cell, k] + 0.1 * total / types
            priors[0, kind], priors[1, kind] = 1, 1 / usual_size
            if not warm:
                state[0, kind] = total / share
            taken = STEPS_FROM_WARM if warm else steps
            _settle(counts, counted, shown, profiles, by_gene, shapes, priors, taken, state, chances, means)
            for j in range(genes):
                profiles[kind, j] = by_gene[j, kind] = leaving[kind, j]
            height = 0.0
            if options.shape[1] > 1 and options[cell, 1] >= 0:
                height = log_priors[cell, option] + _evidence(counts, counted, shapes, priors, state, means)
            if height <= best:
                odds += math.exp(height - best)
                continue
            odds, best, chosen[cell] = 1 + odds * math.exp(best - height), height, kind
            for k in range(types):
                weights[cell, k], numbers[cell, k] = state[0, k], state[1, k]
            for j in range(genes):
                fitted[cell, j] = means[j]
                own[cell, j] = state[0, kind] * kept[kind, j] / means[j]
            for place in range(found):
                own[cell, shown[place]] = chances[place, kind]
        sureness[cell] = 1 / odds
    return chosen, sureness, numbers, own, fitted
