import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t, norm

from bmw_engine.likelihood.statistics import collect_among
from bmw_engine.monitor import Monitor
from bmw_engine.sampler.collapsed import sample_gene
from bmw_engine.sampler.quadratic import Quadratic
from bmw_engine.sampler.runs import Options, learn_inclusion, sample_edges
from bmw_engine.simulation import simulate
from tests import dense_reference as dense
from tests.factories import domain_of, parameters_of

CELLS, PRIOR, SLAB = 60, 0.3, 0.25


def small_problem(tissue):
    """Three genes with weak edges and a large nugget, so that each gene's edges bear on the others'."""
    domain = domain_of(np.random.default_rng(0).random((CELLS, 2)))
    parameters = parameters_of(3, [(0, 1), (0, 2), (1, 2)], tissue)
    parameters = replace(parameters, tau=np.array([2, 0.3, 0.5]), sigma=np.array([0.5, 8, 0.5]))
    parameters = replace(parameters, b=np.array([-0.05, -0.05, -0.1]), c=parameters.c / 4)
    values = simulate(domain, parameters, np.random.default_rng(3))[1]
    statistics = collect_among(domain, values, np.ones(CELLS, bool), parameters.graph, Monitor())
    near = Quadratic.at(statistics, parameters, 1 + tissue, Monitor())
    return domain, parameters, values, statistics, near.information


def enumerate_graphs(domain, parameters, values, tissue):
    """Each graph's log evidence and mean of b, by adaptive importance sampling of the dense likelihood."""
    eigenvalues, vectors = np.linalg.eigh(domain.graph.laplacian.toarray())
    modes, random = vectors.T @ values, np.random.default_rng(1)
    graphs = np.array(list(itertools.product([False, True], repeat=3)))
    evidence, means = np.zeros(len(graphs)), np.zeros(graphs.shape)

    def likelihood(on, x):
        coefficients = np.zeros((len(x), 2, 3))
        coefficients[:, : 1 + tissue, on] = x.reshape(len(x), 1 + tissue, -1)
        at = replace(parameters, b=coefficients[:, None, 0], c=coefficients[:, None, 1])
        return dense.mode_likelihood(eigenvalues, modes, at)

    evidence[0] = likelihood(graphs[0], np.zeros((1, 0)))[0]
    for index, on in list(enumerate(graphs))[1:]:
        size = on.sum() * (1 + tissue)
        centre, spread = np.zeros(size), SLAB**2 * np.eye(size)
        for count in (600, 600, 600, 3000):
            proposal = multivariate_t(centre, spread, df=6, seed=random)
            x = proposal.rvs(count).reshape(count, size)
            logs = likelihood(on, x) + norm.logpdf(x, scale=SLAB).sum(axis=1) - proposal.logpdf(x)
            centre = softmax(logs) @ x
            spread = 0.1 * spread + np.cov(x.T, aweights=softmax(logs) + 1e-12, ddof=0)
        evidence[index], means[index, on] = logsumexp(logs) - np.log(count), centre[: on.sum()]
    return graphs, evidence, means


@pytest.mark.parametrize("tissue", [False, True], ids=["paper", "tissue"])
def test_probabilities_match_enumeration(tissue):
    domain, parameters, values, statistics, information = small_problem(tissue)
    graphs, evidence, means = enumerate_graphs(domain, parameters, values, tissue)
    exact, halved = (softmax(evidence + graphs.sum(axis=1) * np.log(p / (1 - p))) for p in (PRIOR, PRIOR / 2))
    options = Options(inclusion=PRIOR, slab_sd=SLAB, sweeps=8000)
    sampled = sample_edges(statistics, parameters, information, 1 + tissue, options, Monitor())
    rough = Quadratic.at(statistics, parameters, 1 + tissue, Monitor()).sample(options, Monitor())
    assert (np.abs(exact @ graphs - 0.5) < 0.45).sum() >= 2
    assert sampled.probability == pytest.approx(exact @ graphs, abs=0.02)
    assert sampled.draws[..., 0].mean(axis=0) == pytest.approx(exact @ means, abs=0.006)
    assert sampled.half_prior == pytest.approx(halved @ graphs, abs=0.05)
    assert 0.1 < sampled.exchange_rate < 1
    # This problem can tell the approximation for large components from the exact sampler.
    assert np.abs(rough.probability - exact @ graphs).max() > 0.03


@pytest.mark.parametrize("tissue", [False, True], ids=["paper", "tissue"])
def test_without_the_likelihood_it_returns_the_prior(tissue):
    _, parameters, _, statistics, information = small_problem(tissue)
    options = Options(inclusion=PRIOR, slab_sd=0.4, sweeps=4000, weight=0.0)
    sampled = sample_edges(statistics, parameters, information, 1 + tissue, options, Monitor())
    on = sampled.draws[..., 0] != 0
    assert on.mean(axis=0) == pytest.approx(PRIOR, abs=0.02)
    assert np.mean(on[:, 1] & on[:, 2]) == pytest.approx(PRIOR**2, abs=0.02)
    assert sampled.draws[on][:, : 1 + tissue].std(axis=0) == pytest.approx(0.4, abs=0.02)
    assert sampled.half_prior == pytest.approx(PRIOR / 2, abs=0.02)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("weight", [1.0, 0.0], ids=["with evidence", "the prior"])
def test_the_quick_sampler_matches_enumeration_of_its_gaussian_likelihood(width, weight):
    random, edges = np.random.default_rng(0), 5
    design = random.standard_normal((60, edges * width))
    design[:, width : 2 * width] += 2 * design[:, :width]  # Two parents that compete.
    information = weight * design.T @ design
    linear = information @ np.repeat([0.25, 0.0, 0.3, 0.0, 0.15], width)
    graphs = np.array(list(itertools.product([False, True], repeat=edges)))
    evidence, means = np.zeros(len(graphs)), np.zeros((len(graphs), edges * width))
    for index, on in enumerate(graphs.repeat(width, axis=1)):
        precision = information[np.ix_(on, on)] + np.eye(on.sum()) / SLAB**2
        means[index, on] = np.linalg.solve(precision, linear[on])
        evidence[index] = (linear @ means[index] - np.linalg.slogdet(SLAB**2 * precision)[1]) / 2
    exact, halved = (softmax(evidence + graphs.sum(axis=1) * np.log(p / (1 - p))) for p in (PRIOR, PRIOR / 2))
    odds, start = np.log(PRIOR / (1 - PRIOR)), np.ones(edges, bool)
    (chances, on, off), draws = sample_gene(
        information, linear, width, odds, SLAB, start, 10_000, 4000, random
    )
    assert chances / 8000 == pytest.approx(exact @ graphs, abs=0.015)
    assert on / (on + off) == pytest.approx(halved @ graphs, abs=0.03)
    assert draws.mean(axis=0).ravel() == pytest.approx(exact @ means, abs=0.012)


def test_the_seed_fixes_the_draws_and_the_runs_are_independent():
    _, parameters, _, statistics, information = small_problem(True)
    first, again, other = (
        sample_edges(statistics, parameters, information, 2, Options(sweeps=50, seed=seed), Monitor())
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first.draws, again.draws)
    assert not np.array_equal(first.draws, other.draws)
    assert not np.array_equal(*first.by_run)


@pytest.mark.parametrize(("edges", "pairs"), [(0, 1000), (50, 1000), (50, 200)])
def test_the_learned_prior_is_the_share_of_edges_among_all_pairs(edges, pairs):
    chances = np.where(np.arange(100) < edges, 1.0, 0.05)
    learned = learn_inclusion(lambda _: SimpleNamespace(probability=chances), Options(), pairs)
    assert learned == pytest.approx(edges / pairs, rel=0.1, abs=0.001)
