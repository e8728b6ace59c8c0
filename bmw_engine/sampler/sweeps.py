"""Sweeps over the genes of one component, for a ladder of replicas.

A gene's hot replicas see the other genes as fitted, and its cold replica sees them as they are. The
exchange ratio allows for that, so the cold chain has the exact posterior. Exchanges are gene by gene: with
thousands of coefficients, an exchange of whole graphs would never be accepted.
"""

from typing import NamedTuple

import numpy as np

from bmw_engine.compiling import kernel
from bmw_engine.sampler.moves import Prior, Row, fill_entries, linear_term, log_likelihood, update
from bmw_engine.sampler.updates import change_rows, without_row

TEMPERATURES = (1.0, 1.55, 2.4, 3.7, 5.8, 9.0)
# Hot replicas move and exchange on one sweep in this many.
HOT_EVERY = 4


class Component(NamedTuple):
    """c genes, parents first, with families `columns[starts[i]:starts[i + 1]]`, at K nodes.

    `basis` is (c, d, K) and `spectrum` is N⁻¹ S N⁻¹, (K, c, c). `information`, and `at_fit`, which holds each
    family's V₀ and U₀, lie flat, gene after gene, from the given offsets.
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
    at_fit_offsets: np.ndarray


class Chain(NamedTuple):
    """`x` is (replicas, E d), and `draws` is (kept sweeps, E d). `moments` holds the cold replica's V and U.

    `tallies`, (3, E), sums each edge's chance of being on, then its reweighted chances of being on and off
    under half the prior. `exchanges` counts those accepted and those tried.
    """

    x: np.ndarray
    moments: np.ndarray
    draws: np.ndarray
    tallies: np.ndarray
    exchanges: np.ndarray


@kernel(inline="always")
def _temper(
    cold: Row, hot: Row, chain: Chain, first: int, weight: float, prior: Prior, random: np.random.Generator
) -> None:
    """Move a gene's hot replicas, then offer exchanges from the hottest pair down."""
    size, last = hot.moments.shape[1], first + len(hot.fitted)
    linear, unused, work = linear_term(hot), np.empty((2, size)), np.empty((size + 4, len(hot.own)))
    for replica in range(1, len(TEMPERATURES)):
        update(
            hot, linear, chain.x[replica][first:last], weight / TEMPERATURES[replica], prior, random, unused
        )
    for replica in range(len(TEMPERATURES) - 2, -1, -1):
        lower, upper, row = (
            chain.x[replica][first:last],
            chain.x[replica + 1][first:last],
            hot if replica else cold,
        )
        ratio = (log_likelihood(row, upper, work) - log_likelihood(row, lower, work)) / TEMPERATURES[replica]
        ratio += (log_likelihood(hot, lower, work) - log_likelihood(hot, upper, work)) / TEMPERATURES[
            replica + 1
        ]
        chain.exchanges[1] += 1
        if np.log(random.random() + 1e-300) < weight * ratio:
            chain.exchanges[0] += 1
            for index in range(len(lower)):
                lower[index], upper[index] = upper[index], lower[index]


@kernel()
def run_sweeps(
    component: Component,
    chain: Chain,
    start: int,
    stop: int,
    weight: float,
    prior: Prior,
    random: np.random.Generator,
) -> None:
    """Sweeps `start` to `stop`; negative ones are burn-in. `chain.moments` is used up by the last of them.

    Genes are visited children first, so in that sweep V and U need change only on the genes still to come.
    """
    starts, width, nodes = component.starts, component.basis.shape[1], len(component.counts)
    genes = len(component.own)
    # The inclusion odds under half the prior, over those under the prior.
    discount = 1 / (2 + np.exp(prior.log_odds))
    for sweep in range(start, stop):
        for gene in range(genes - 1, -1, -1):
            family, edge = component.columns[starts[gene] : starts[gene + 1]], starts[gene] - gene
            size, first, count = len(family), edge * width, (len(family) - 1) * width
            if size == 1:
                continue
            x, rows = chain.x[0][first : first + count], np.empty((2, size, nodes))
            at_fit = component.at_fit[component.at_fit_offsets[gene] : component.at_fit_offsets[gene + 1]]
            offset = component.information_offsets[gene]
            hot = Row(
                at_fit.reshape(2, size, size, nodes),
                component.counts,
                component.basis[gene],
                component.own[gene],
                component.fitted[first : first + count],
                component.information[offset : offset + count * count],
            )
            fill_entries(rows[0], hot, x)
            cold = Row(without_row(chain.moments, family, rows[:1]), *hot[1:])
            if sweep % HOT_EVERY == 0:
                _temper(cold, hot, chain, first, weight, prior, random)
            chances = np.empty((2, size))
            update(cold, linear_term(cold), x, weight, prior, random, chances)
            fill_entries(rows[1], hot, x)
            change_rows(chain.moments, genes if sweep < stop - 1 else gene + 1, family, rows)
            for parent in range(size - 1 if sweep >= 0 else 0):
                chance, others = chances[0, parent], discount ** chances[1, parent]
                chain.tallies[0, edge + parent] += chance
                chain.tallies[1, edge + parent] += chance * others * discount
                chain.tallies[2, edge + parent] += (1 - chance) * others
        for index in range(chain.x.shape[1] if sweep >= 0 else 0):
            chain.draws[sweep, index] = chain.x[0, index]
