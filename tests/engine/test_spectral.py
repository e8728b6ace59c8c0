import numpy as np
import pytest

from bmw_engine.monitor import Monitor
from bmw_engine.spectral import operator as operator_module
from bmw_engine.spectral.filters import Block, Filter, diagonal_blocks
from bmw_engine.spectral.quadrature import Quadrature
from bmw_engine.spectral.rule import RULES, Rule
from bmw_engine.spectral.statistics import group_spectra
from bmw_engine.spectral.weighting import add_terms
from tests.factories import awkward_cells, domain_of


def spectrum(eigenvalues):
    return 1 / (0.2 + (0.01 + eigenvalues) ** 1.2)


@pytest.fixture(scope="module")
def modes():
    return np.linalg.eigh(domain_of(awkward_cells(1200)).graph.laplacian.toarray())


@pytest.fixture(params=["a tile for each thread", "threads share narrow tiles"])
def problem(request, monkeypatch, modes):
    if "share" in request.param:
        monkeypatch.setattr(operator_module, "MANY_CELLS", 300)
        monkeypatch.setattr(operator_module, "ROWS_FOR_A_THREAD", 500)
    domain = domain_of(awkward_cells(1200))
    values = np.random.default_rng(0).standard_normal((1200, 45), np.float32)
    return domain, modes[0].clip(0), domain.operator.ordered(modes[1]), values


def test_probes_give_the_trace_and_the_diagonal(problem):
    domain, eigenvalues, vectors, _ = problem
    trace = domain.density.counts @ np.log(spectrum(domain.nodes))
    assert trace == pytest.approx(np.log(spectrum(eigenvalues)).sum(), abs=0.5)
    diagonal = domain.density.variances(spectrum(domain.nodes)[:, None])[:, 0]
    assert np.sqrt(np.mean((diagonal / (vectors**2 @ spectrum(eigenvalues)) - 1) ** 2)) < 0.02


def test_statistics_match_the_eigenbasis(problem):
    domain, eigenvalues, vectors, values = problem
    groups = [np.arange(40)[::-1], np.array([44]), np.array([41, 43]), np.array([40])]
    exact = (values.T @ vectors * spectrum(eigenvalues)) @ vectors.T @ values
    for group, spectra in zip(groups, group_spectra(domain.operator, values, groups, Monitor()), strict=True):
        assert np.tensordot(spectrum(domain.nodes), spectra, 1) == pytest.approx(
            exact[np.ix_(group, group)], abs=0.02
        )


def test_filters_match_the_eigenbasis(problem):
    domain, eigenvalues, vectors, values = problem
    first, second = np.random.default_rng(1).standard_normal((2, 40, 5)) / 6

    def gains(at):
        return spectrum(at)[:, None, None] * first + np.sqrt(at + 0.1)[:, None, None] * second

    mixing = Block(np.arange(5, 45), np.arange(3, 8), gains(domain.nodes), np.full(5, 1e-5))
    own = diagonal_blocks(np.tile(spectrum(domain.nodes)[:, None], 4), np.full(4, 1e-5))
    modes, exact = vectors.T @ values, np.zeros((1200, 8))
    exact[:, 3:] = vectors @ np.vecmat(modes[:, 5:], gains(eigenvalues))
    exact[:, :4] += vectors @ (spectrum(eigenvalues)[:, None] * modes[:, :4])
    assert Filter(domain.operator, [mixing, *own], 8)(values) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("width", "count", "keep"), [(4, 7, True), (4, 1, False), (8, 6, False), (32, 24, True)]
)
def test_terms_are_weighted_on_the_rows_asked_for_and_no_others(width, count, keep):
    random = np.random.default_rng(0)
    terms, fields = (random.standard_normal((each, 150, width), np.float32) for each in (25, count + 1))
    weights, expected = random.standard_normal((count, 22), np.float32), fields.copy()
    expected[:count, 5:144] = keep * fields[:count, 5:144] + np.tensordot(weights, terms[:22, 5:144], 1)
    add_terms(fields[:count], weights, terms, keep, 5, 144)
    assert fields == pytest.approx(expected, abs=1e-4)


def test_six_nodes_placed_by_the_density_sum_a_spectrum_better_than_chebyshevs(modes):
    domain, eigenvalues = domain_of(awkward_cells(1200)), modes[0].clip(0)
    placed = Quadrature.of(domain.nodes, domain.operator.rule.weights(eigenvalues).sum(axis=0), 6)
    ours, plain = (
        abs((rule.lagrange(eigenvalues) @ spectrum(rule.nodes)).sum() / spectrum(eigenvalues).sum() - 1)
        for rule in (placed, Rule(6, 0.012, 96))
    )
    assert placed.nodes[0] == 0
    assert ours < min(1e-4, plain / 30)


def test_a_spectrum_of_few_distinct_eigenvalues_gets_no_placed_nodes():
    rule = RULES["standard"]
    assert Quadrature.of(rule.nodes, rule.lagrange(np.repeat([0, 1.1], [10, 100])).sum(axis=0), 6) is None
