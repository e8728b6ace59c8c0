"""Sweeps over the genes of one component, for a ladder of replicas.

A gene's hot replicas see the other genes as fitted, and its cold replica sees them as they are. The
exchange ratio allows for that, so the cold chain has the exact posterior. Exchanges are gene by gene: with
thousands of coefficients, an exchange of whole graphs would never be accepted.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from bmw_engine.sampler.moves import Prior, Row, fill_entries, linear_term, log_likelihood, update

TEMPERATURES = (1.0, 1.55, 2.4, 3.7, 5.8, 9.0)
# Hot replicas move and exchange on one sweep in this many.
HOT_EVERY = 4


class Component(NamedTuple):
    """c genes, parents first, with families `columns[starts[i]:starts[i + 1]]`, at K nodes.

    `basis` is (c, d, K) and `spectrum` is N⁻¹ S N⁻¹, (K, c, c). `information` and `at_fit`, which holds V₀
    and U₀ as (2, ·, K), lie gene after gene from the given offsets.
    """

    starts: np.ndarray
    columns: np.ndarray
    counts: np.ndarray
    basis: np.ndarray
    own: np.ndarray
    inverse_noise: np.ndarray
    spectrum: np.ndarray
    fitted: np.ndarray
    information: np.ndarray
    information_offsets: np.ndarray
    at_fit: np.ndarray
    family_offsets: np.ndarray


class Chain(NamedTuple):
    """`x` is (replicas, E d), and `draws` is (kept sweeps, E d).

    `tallies`, (3, E), sums each edge's chance of being on, then its reweighted chances of being on and off
    under half the prior. `exchanges` counts those accepted and those tried.
    """

    x: np.ndarray
    draws: np.ndarray
    tallies: np.ndarray
    exchanges: np.ndarray


@njit(cache=True, nogil=True)
def all_entries(component: Component, x: np.ndarray) -> np.ndarray:
    """(E + c, K) the entries of R."""
    starts, width = component.starts, component.basis.shape[1]
    entries = np.empty((starts[-1], len(component.counts)))
    for gene in range(len(starts) - 1):
        own_x = x[(starts[gene] - gene) * width :]
        fill_entries(
            entries[starts[gene] : starts[gene + 1]], component.basis[gene], component.own[gene], own_x
        )
    return entries


@njit(cache=True, nogil=True)
def node_moments(component: Component, entries: np.ndarray, node: int) -> tuple[np.ndarray, np.ndarray]:
    """V and U at one node, each (c, c)."""
    starts, columns = component.starts, component.columns
    precision = np.diag(component.inverse_noise)
    for gene in range(len(precision)):
        for first in range(starts[gene], starts[gene + 1]):
            for other in range(starts[gene], starts[gene + 1]):
                precision[columns[first], columns[other]] += entries[first, node] * entries[other, node]
    covariance = np.linalg.inv(precision).T
    return covariance, np.dot(np.dot(covariance, component.spectrum[node]), covariance)


@njit(cache=True, nogil=True, fastmath=True)
def change_row(moments: np.ndarray, size: int, family: np.ndarray, entries: np.ndarray, sign: float) -> None:
    """Update the lower triangles of V and U, (2, c, c, K), for M + sign · r rᵀ, on the first `size` genes."""
    nodes = moments.shape[3]
    covariance, second = moments[0], moments[1]
    along, weighted, gain = np.zeros((size, nodes)), np.zeros((size, nodes)), np.zeros((2, nodes))
    for gene in range(size):
        for entry, member in enumerate(family):
            high, low = max(gene, member), min(gene, member)
            for node in range(nodes):
                along[gene, node] += covariance[high, low, node] * entries[entry, node]
                weighted[gene, node] += second[high, low, node] * entries[entry, node]
    for entry, member in enumerate(family):
        for node in range(nodes):
            gain[0, node] += along[member, node] * entries[entry, node]
            gain[1, node] += weighted[member, node] * entries[entry, node]
    scaled = np.empty((size, nodes))
    for gene in range(size):
        for node in range(nodes):
            scaled[gene, node] = -sign / (1 + sign * gain[0, node]) * along[gene, node]
            weighted[gene, node] += 0.5 * gain[1, node] * scaled[gene, node]
    for gene in range(size):
        own_scaled, own_weighted = scaled[gene], weighted[gene]
        for other in range(gene + 1):
            for node in range(nodes):
                covariance[gene, other, node] += own_scaled[node] * along[other, node]
            for node in range(nodes):
                second[gene, other, node] += (
                    own_scaled[node] * weighted[other, node] + own_weighted[node] * scaled[other, node]
                )


@njit(cache=True, nogil=True)
def on_family(moments: np.ndarray, family: np.ndarray) -> np.ndarray:
    """(2, f, f, K) whole symmetric blocks, from lower triangles."""
    block = np.empty((2, len(family), len(family), moments.shape[3]))
    for which in range(2):
        for first, gene in enumerate(family):
            for second, other in enumerate(family):
                for node in range(moments.shape[3]):
                    block[which, first, second, node] = moments[
                        which, max(gene, other), min(gene, other), node
                    ]
    return block


@njit(cache=True, nogil=True)
def _fill_moments(moments: np.ndarray, component: Component, entries: np.ndarray) -> None:
    for node in range(moments.shape[3]):
        covariance, second = node_moments(component, entries, node)
        for gene in range(len(second)):
            for other in range(gene + 1):
                moments[0, gene, other, node], moments[1, gene, other, node] = (
                    covariance[gene, other],
                    second[gene, other],
                )


@njit(cache=True, nogil=True)
def _fitted_row(component: Component, gene: int) -> Row:
    size, width = component.starts[gene + 1] - component.starts[gene], component.basis.shape[1]
    first, count = (component.starts[gene] - gene) * width, (size - 1) * width
    block = slice(component.family_offsets[gene], component.family_offsets[gene + 1])
    information = component.information[
        component.information_offsets[gene] : component.information_offsets[gene + 1]
    ]
    return Row(
        component.at_fit[0][block].reshape(size, size, -1),
        component.at_fit[1][block].reshape(size, size, -1),
        component.counts,
        component.basis[gene],
        component.own[gene],
        component.fitted[first : first + count],
        information.reshape(count, count),
    )


@njit(cache=True, nogil=True)
def _temper(
    cold: Row, hot: Row, chain: Chain, part: slice, weight: float, prior: Prior, random: np.random.Generator
) -> None:
    """Move a gene's hot replicas, then offer exchanges from the hottest pair down."""
    linear, unused = linear_term(hot), np.empty((2, len(hot.covariance)))
    work = np.empty((len(hot.covariance) + 2, len(hot.own)))
    for replica in range(1, len(TEMPERATURES)):
        update(hot, linear, chain.x[replica][part], weight / TEMPERATURES[replica], prior, random, unused)
    for replica in range(len(TEMPERATURES) - 2, -1, -1):
        lower, upper, row = chain.x[replica][part], chain.x[replica + 1][part], hot if replica else cold
        ratio = (log_likelihood(row, upper, work) - log_likelihood(row, lower, work)) / TEMPERATURES[replica]
        ratio += (log_likelihood(hot, lower, work) - log_likelihood(hot, upper, work)) / TEMPERATURES[
            replica + 1
        ]
        chain.exchanges[1] += 1
        if np.log(random.random() + 1e-300) < weight * ratio:
            chain.exchanges[0] += 1
            for index in range(len(lower)):
                lower[index], upper[index] = upper[index], lower[index]


@njit(cache=True, nogil=True)
def run_sweeps(
    component: Component, chain: Chain, first: int, last: int, exact: bool, weight: float, prior: Prior,
    random: np.random.Generator,
) -> None:  # fmt: skip
    """Sweeps `first` to `last`; negative ones are burn-in. Unless `exact`, the cold replica too sees the fit.

    Genes are visited children first, so each change of V and U is needed only on the genes before it.
    """
    starts, width, genes = component.starts, component.basis.shape[1], len(component.own)
    moments = np.empty((2, genes * exact, genes * exact, len(component.counts)))
    # The inclusion odds under half the prior, over those under the prior.
    discount = 1 / (2 + np.exp(prior.log_odds))
    for sweep in range(first, last):
        entries = all_entries(component, chain.x[0])
        if exact:
            _fill_moments(moments, component, entries)
        for gene in range(genes - 1, -1, -1):
            family, own_entries = (
                component.columns[starts[gene] : starts[gene + 1]],
                entries[starts[gene] : starts[gene + 1]],
            )
            if len(family) == 1:
                continue
            edge = starts[gene] - gene
            part = slice(edge * width, (edge + len(family) - 1) * width)
            cold = hot = _fitted_row(component, gene)
            if exact:
                change_row(moments, gene + 1, family, own_entries, -1.0)
                now = on_family(moments, family)
                cold = Row(now[0], now[1], hot.counts, hot.basis, hot.own, hot.fitted, hot.information)
            if sweep % HOT_EVERY == 0:
                _temper(cold, hot, chain, part, weight, prior, random)
            chances = np.empty((2, len(family) - 1))
            update(cold, linear_term(cold), chain.x[0][part], weight, prior, random, chances)
            if exact:
                fill_entries(own_entries, hot.basis, hot.own, chain.x[0][part])
                change_row(moments, gene + 1, family, own_entries, 1.0)
            for parent in range(len(family) - 1 if sweep >= 0 else 0):
                chance, others = chances[0, parent], discount ** chances[1, parent]
                chain.tallies[0, edge + parent] += chance
                chain.tallies[1, edge + parent] += chance * others * discount
                chain.tallies[2, edge + parent] += (1 - chance) * others
        for index in range(chain.x.shape[1] if sweep >= 0 else 0):
            chain.draws[sweep, index] = chain.x[0, index]
