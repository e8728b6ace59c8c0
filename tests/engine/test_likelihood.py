import itertools
from dataclasses import replace

import numpy as np
import pytest

from bmw_engine.estimation.coordinates import Coordinates
from bmw_engine.estimation.rule_check import RULE_TOLERANCE, leanest_rule, rule_error
from bmw_engine.likelihood import moments
from bmw_engine.likelihood.information import gene_information
from bmw_engine.likelihood.objective import Objective
from bmw_engine.likelihood.statistics import Statistics, collect_among
from bmw_engine.monitor import Monitor
from bmw_engine.node_matrices import invert_dense
from bmw_engine.simulation import simulate
from bmw_engine.spectral.rule import RULES, Rule
from tests import dense_reference as dense
from tests.factories import PAIRS, awkward_cells, domain_of, model_of, parameters_of

DOMAIN = domain_of(awkward_cells())
LAPLACIAN = DOMAIN.graph.laplacian.toarray()
GRAPHS = {
    "small components": (6, PAIRS),
    "a long chain": (40, [(gene, gene + 1) for gene in range(39)]),
    "a dense component": (20, [pair for pair in itertools.combinations(range(19), 2) if sum(pair) % 3]),
}


def problem(name, tissue):
    parameters = parameters_of(*GRAPHS[name], tissue)
    values = simulate(DOMAIN, parameters, np.random.default_rng(1))[1]
    return parameters, values, collect_among(DOMAIN, values, np.ones(450, bool), parameters.graph, Monitor())


@pytest.mark.parametrize("tissue", [False, True], ids=["paper", "tissue"])
def test_likelihood_matches_the_dense_covariance(tissue):
    parameters, values, statistics = problem("small components", tissue)
    exact = dense.condition(dense.latent_covariance(LAPLACIAN, parameters), parameters.sigma, values)[2]
    assert Objective(statistics)(parameters).value == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("name", GRAPHS)
def test_every_route_matches_the_eigenmode_likelihood(name):
    parameters, values, statistics = problem(name, True)
    eigenvalues, vectors = np.linalg.eigh(LAPLACIAN)
    exact = dense.mode_likelihood(eigenvalues, vectors.T @ values, parameters)
    assert Objective(statistics)(parameters).value == pytest.approx(exact, abs=0.1)
    lean = statistics.coarsened(leanest_rule(DOMAIN.operator.rule, statistics, parameters))
    assert Objective(lean)(parameters).value == pytest.approx(exact, abs=0.5)


@pytest.mark.parametrize("mean_field", [False, True], ids=["exact", "bound"])
@pytest.mark.parametrize("tissue", [False, True], ids=["paper", "tissue"])
@pytest.mark.parametrize("name", GRAPHS)
def test_gradients_match_finite_differences(name, tissue, mean_field):
    parameters, _, statistics = problem(name, tissue)
    coordinates, objective = (
        Coordinates(parameters.graph, model_of(tissue), statistics.spreads),
        Objective(statistics, mean_field),
    )
    random = np.random.default_rng(2)
    vector = coordinates.vector(parameters) + 0.1 * random.standard_normal(coordinates.size)
    gradient = coordinates.gradient(vector, objective(coordinates.parameters(vector)))
    for part in coordinates.parts.values():
        step = np.zeros(coordinates.size)
        step[part] = 1e-5 * random.standard_normal(len(step[part]))
        up, down = (objective(coordinates.parameters(vector + sign * step)).value for sign in (1, -1))
        assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-3, abs=1e-8)


def test_single_precision_keeps_the_value_and_nearly_the_gradient(monkeypatch):
    parameters, _, statistics = problem("a dense component", True)
    parameters = replace(parameters, tau=parameters.tau * np.where(np.arange(20) == 9, 0.003, 1))
    double = Objective(statistics)(parameters, families=True)
    monkeypatch.setattr(moments, "SINGLE_PRECISION", 1)
    single = Objective(statistics)(parameters, families=True)
    assert single.moments.families == pytest.approx(double.moments.families, rel=1e-4, abs=1e-4)
    assert single.value == pytest.approx(double.value, abs=1e-6)
    assert not np.array_equal(single.gene_gradient, double.gene_gradient)
    assert single.gene_gradient == pytest.approx(double.gene_gradient, abs=0.05)
    assert single.edge_gradient == pytest.approx(double.edge_gradient, rel=1e-3, abs=0.05)


def test_the_bound_is_the_mean_field_bound_and_never_exceeds_the_likelihood():
    truth, values, statistics = problem("small components", True)
    whitener, noise = dense.whitener(LAPLACIAN, truth), np.repeat(truth.sigma**2, 450)
    precision, stacked = whitener.T @ whitener + np.diag(1 / noise), values.T.ravel()
    mean = np.linalg.solve(precision, stacked / noise)
    variances = np.repeat(1 / precision.diagonal().reshape(6, 450).mean(axis=1), 450)
    squares = (
        np.sum((whitener @ mean) ** 2)
        + np.sum((stacked - mean) ** 2 / noise)
        + precision.diagonal() @ variances
    )
    bound = (
        np.linalg.slogdet(whitener)[1]
        + 0.5 * np.sum(1 + np.log(variances / (2 * np.pi * noise)))
        - squares / 2
    )
    assert Objective(statistics, True)(truth).value == pytest.approx(bound, abs=0.05)
    for seed in range(20):
        parameters = parameters_of(tissue=seed % 2, seed=seed)
        assert Objective(statistics, True)(parameters).value < Objective(statistics)(parameters).value


def test_the_precisions_zero_blocks_are_the_moral_graph():
    parameters = parameters_of(tissue=True)
    whitener = dense.whitener(LAPLACIAN, parameters)
    joined = np.abs(whitener.T @ whitener).reshape(6, 450, 6, 450).max(axis=(1, 3)) > 0
    assert np.array_equal(joined, parameters.graph.moral.toarray() > 0)
    assert {tuple(pair) for pair in np.argwhere(np.triu(joined, 1))} == {
        (0, 1),
        (0, 2),
        (1, 2),
        (2, 3),
        (2, 4),
        (3, 4),
    }


def test_information_is_the_curvature_when_the_data_equal_their_expectation():
    parameters = parameters_of(4, [(0, 2), (1, 2), (2, 3)], tissue=True)
    graph, counts = parameters.graph, DOMAIN.density.counts
    expected = counts[:, None, None] * np.linalg.inv(parameters.precisions(graph.components[0], DOMAIN.nodes))
    objective = Objective(
        Statistics(graph, DOMAIN.nodes, counts, expected.reshape(len(counts), -1), np.ones(4))
    )
    information = gene_information(objective, objective(parameters, True), np.array([2]))[0]
    moves = [("kappa", 2), ("alpha", 2), ("tau", 2), ("sigma", 2), ("b", 0), ("b", 1), ("c", 0), ("c", 1)]
    for row, (name, index) in enumerate(moves):
        values = getattr(parameters, name).copy()
        values[index] += 1e-6 * (values[index] if name in ("kappa", "tau", "sigma") else 1)
        at = objective(replace(parameters, **{name: values}))
        gradient = np.concatenate([at.gene_gradient[:, 2], at.edge_gradient[:, :2].ravel()])
        assert -gradient / 1e-6 == pytest.approx(information[row], rel=2e-3, abs=0.02)


@pytest.mark.parametrize(("rule", "passes"), [(Rule(24, 0.012, 96), True), (Rule(6, 0.3, 12), False)])
def test_the_rule_check_tells_a_coarse_rule_from_a_good_one(rule, passes):
    counts = rule.weights(np.linalg.eigvalsh(LAPLACIAN).clip(0)).sum(axis=0)
    assert (rule_error(rule, counts, parameters_of(tissue=True)) < RULE_TOLERANCE) == passes


def test_coarsened_statistics_are_those_of_the_coarse_rule(monkeypatch):
    parameters, values, statistics = problem("small components", True)
    monkeypatch.setitem(RULES, "lean", replace(RULES["standard"], size=16))
    direct = collect_among(DOMAIN.with_rule("lean"), values, np.ones(450, bool), parameters.graph, Monitor())
    coarsened = statistics.coarsened(RULES["lean"])
    assert coarsened.counts == pytest.approx(direct.counts, abs=1e-3)
    assert coarsened.flat == pytest.approx(direct.flat, abs=0.05)


@pytest.mark.parametrize("size", [1, 64, 65, 203])
def test_the_inverse_by_halves_is_numpys(size):
    factor = np.random.default_rng(size).standard_normal((size, size + 3))
    matrix = factor @ factor.T
    inverse = np.tril(matrix)
    assert invert_dense(inverse) == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert inverse == pytest.approx(np.linalg.inv(matrix), abs=1e-9)
