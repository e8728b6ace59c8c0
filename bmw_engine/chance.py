"""Telling the screen's parents from those that chance would give."""

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.rule import Rule
from bmw_engine.threads import blocks

# The thresholds to choose from, in standard errors of a partial correlation, and the share of the candidates
# that chance may account for.
STANDARD_ERRORS, BY_CHANCE = np.arange(1.25, 3.1, 0.25), 0.4
# Enough to tell how smooth a residual is, in a quarter of the sparse products.
COARSE_RULE = Rule(6, 0.1, 24)
# The parents have settled when a round keeps this share of the last one's.
MOST_ROUNDS, SETTLED = 4, 0.85


def beyond_chance(strengths: np.ndarray, genes: int, cells: float) -> float:
    """The least threshold that independent genes would pass at most `BY_CHANCE` times as often as these do.

    A parent taken by chance keeps its inflated coefficient, and adds noise to every prediction.
    """
    # Among many genes, even the last must leave too few pairs to chance to connect them all.
    errors = np.append(STANDARD_ERRORS, np.arange(3.25, 0.25 - ndtri(0.25 / max(genes - 1, 1)), 0.25))
    thresholds = errors / np.sqrt(cells)
    by_chance = genes * (genes - 1) * ndtr(-errors)
    enough = by_chance <= BY_CHANCE * (strengths > thresholds[:, None]).sum(axis=1)
    return float(thresholds[enough.argmax() if enough.any() else -1])


def beyond_smooth_chance(
    domain: SpectralDomain,
    values: np.ndarray,
    covariances: np.ndarray,
    taken: np.ndarray,
    cells: float,
    roughening: float,
) -> np.ndarray:
    """(m,) which of the `taken` parents, (m, 3) from the stepwise screen, stand out among smooth fields.

    Two smooth genes correlate by chance as if there were fewer `cells`. What counts is how smooth they are
    once their parents have had their say, so parents that fail are dropped and the rest are judged again.
    `covariances` are Yᵀ (I − `roughening` · W) Y of the (n, p) `values`.
    """
    pairs, genes = taken[:, :2].astype(int), values.shape[1]
    by_gene = np.ascontiguousarray(np.nan_to_num(domain.operator.ordered(values), copy=False).T, np.float32)
    kept = taken[:, 2] > beyond_chance(taken[:, 2], genes, cells)
    for _ in range(MOST_ROUNDS):
        worth = worth_in_cells(domain, by_gene, _regressions(covariances, pairs[kept]), pairs, roughening)
        strengths, before = taken[:, 2] * np.sqrt(np.minimum(worth / cells, 1)), kept.sum()
        kept &= strengths > beyond_chance(strengths, genes, cells)
        if kept.sum() >= SETTLED * before:
            break
    return kept


def worth_in_cells(
    domain: SpectralDomain,
    by_gene: np.ndarray,
    mixing: sparse.csr_array,
    pairs: np.ndarray,
    roughening: float,
) -> np.ndarray:
    """(m,) 1 / the variance of a pair's correlation, if the rows of `mixing @ by_gene` were unrelated.

    `by_gene`, (p, n), is in the operator's order. With spectra s, weighted by g = 1 − `roughening` (1 − λ)
    and scaled to a sum of 1 over the modes, that variance is Σ s_i s_j.
    """
    operator, rule = domain.operator, COARSE_RULE

    def moments(genes: slice) -> np.ndarray:
        lanes = np.arange(genes.stop - genes.start)
        return operator.moments(operator.tile((mixing[genes] @ by_gene).T.copy(), lanes), rule.degree)[
            :, lanes
        ]

    spectra = rule.series @ np.hstack(
        list(operator.over_tiles(moments, blocks(len(by_gene), operator.width)))
    )
    spectra *= 1 - roughening * (1 - rule.nodes[:, None])
    spectra /= np.maximum(spectra.sum(axis=0), 1e-30)
    # The sum over the modes is taken on each spectrum's projection onto the rule's functions.
    functions = rule.weights(domain.nodes)
    overlaps = functions.T @ (domain.density.counts[:, None] * functions)
    duals = np.linalg.pinv(overlaps, rcond=1e-5, hermitian=True) @ spectra
    return 1 / np.maximum((spectra[:, pairs[:, 0]] * duals[:, pairs[:, 1]]).sum(axis=0), 1 / operator.cells)


def _regressions(covariances: np.ndarray, pairs: np.ndarray) -> sparse.csr_array:
    """(p, p) rows that take out of each gene its parents. The (m, 2) `pairs` come child by child."""
    slopes = np.empty(len(pairs), np.float32)
    for edges in (
        np.split(np.arange(len(pairs)), np.flatnonzero(np.diff(pairs[:, 1])) + 1) if len(pairs) else ()
    ):
        parents, child = pairs[edges, 0], pairs[edges[0], 1]
        among = covariances[np.ix_(parents, parents)]
        slopes[edges] = np.linalg.solve(among + 1e-3 * np.diag(among.diagonal()), covariances[parents, child])
    taken_out = sparse.csr_array((slopes, (pairs[:, 1], pairs[:, 0])), covariances.shape)
    return sparse.eye_array(len(covariances), dtype=np.float32, format="csr") - taken_out
