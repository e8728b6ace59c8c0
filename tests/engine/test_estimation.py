import itertools
from dataclasses import replace

import numpy as np
import pytest

from bmw_engine.estimation.stages import estimate
from bmw_engine.likelihood.objective import Objective
from bmw_engine.likelihood.statistics import collect_among
from bmw_engine.models import Paper
from bmw_engine.monitor import Monitor
from bmw_engine.prediction.completion import Completion
from bmw_engine.simulation import simulate
from bmw_engine.spectral.rule import RULES, Rule
from bmw_engine.summaries import Summary
from tests import dense_reference as dense
from tests.factories import awkward_cells, domain_of, model_of, parameters_of

XY = awkward_cells(2000)
DOMAIN = domain_of(XY)


def simulated(tissue, domain=DOMAIN):
    truth = parameters_of(tissue=tissue)
    return truth, simulate(domain, truth, np.random.default_rng(1))[1]


@pytest.mark.parametrize("tissue", [False, True], ids=["paper", "tissue"])
def test_refinement_beats_the_truth_and_the_variational_stage(tissue):
    # On 2,000 cells the estimates' own errors are as large as the bounds below.
    domain = domain_of(awkward_cells(12_000))
    (truth, values), first = simulated(tissue, domain), []
    fitted = estimate(domain, values, truth.graph, model_of(tissue), monitor=Monitor(), on_first=first.append)
    objective = Objective(fitted.statistics)
    assert fitted.converged
    assert fitted.log_likelihood == pytest.approx(objective(fitted.parameters).value, abs=1e-6)
    assert fitted.log_likelihood > max(objective(truth).value, objective(first[0].parameters).value)
    assert fitted.parameters.b == pytest.approx(truth.b, abs=0.05)
    assert fitted.parameters.c == pytest.approx(truth.c, abs=0.15)
    assert fitted.parameters.tau == pytest.approx(truth.tau, rel=0.3)
    assert (len(set(fitted.parameters.sigma)) == 1) != tissue


@pytest.mark.parametrize("pattern", ["scattered", "band"])
def test_a_fit_with_gaps_explains_the_complete_data_nearly_as_well_as_the_truth(pattern):
    truth, values = simulated(False)
    hidden = np.random.default_rng(2).random(values.shape) < 0.45
    if pattern == "band":
        hidden = (np.abs(XY[:, :1] - 0.5) < 0.2) & np.isin(np.arange(6), [2, 5])
    fitted = estimate(DOMAIN, np.where(hidden, np.nan, values), truth.graph, Paper(), monitor=Monitor())
    complete = Objective(collect_among(DOMAIN, values, np.ones(len(XY), bool), truth.graph, Monitor()))
    assert fitted.converged
    assert fitted.log_likelihood is None
    # About half a nat for each of the 23 parameters, doubled for the missing half.
    assert complete(fitted.parameters).value > complete(truth).value - 23


def test_expected_statistics_match_dense_conditioning():
    xy = awkward_cells(150)
    domain = domain_of(xy)
    truth, values = simulated(True, domain)
    hidden = (np.random.default_rng(2).random(values.shape) < 0.4) & np.isin(np.arange(6), [1, 2, 5])
    known = collect_among(domain, np.where(hidden, 0, values), np.ones(150, bool), truth.graph, Monitor())
    ordered = domain.operator.ordered(np.where(hidden, np.nan, values))
    expected = Completion(domain, truth, ordered, Monitor()).expected(known, 400, Monitor())

    laplacian, gap = domain.graph.laplacian.toarray(), hidden.T.ravel()
    precision = np.linalg.inv(
        dense.latent_covariance(laplacian, truth) + np.diag(np.repeat(truth.sigma**2, 150))
    )
    filled, spread = values.T.ravel().astype(float), np.linalg.inv(precision[np.ix_(gap, gap)])
    filled[gap] = -spread @ precision[np.ix_(gap, ~gap)] @ filled[~gap]
    second = np.outer(filled, filled)
    second[np.ix_(gap, gap)] += spread
    exact = np.einsum("aibj,ij->ab", second.reshape(6, 150, 6, 150), laplacian)
    for index, members in enumerate(truth.graph.components):
        ours = np.tensordot(domain.nodes, expected.block(index), 1)
        assert ours == pytest.approx(exact[np.ix_(members, members)], rel=0.03, abs=3)


def test_a_rule_that_fails_its_check_is_replaced(monkeypatch):
    truth, values = simulated(False)
    monkeypatch.setitem(RULES, "standard", Rule(6, 0.3, 12))
    fitted = estimate(domain_of(XY), values, truth.graph, Paper(), monitor=Monitor())
    assert fitted.domain.rule == "fine"
    assert fitted.rule_error < 1e-6


def test_summaries_match_the_dense_covariance():
    xy = np.random.default_rng(0).random((450, 2))
    domain = domain_of(xy)
    truth, values = simulated(True, domain)
    summary = Summary.of(
        truth, collect_among(domain, values, np.ones(450, bool), truth.graph, Monitor()), domain.graph.step
    )
    laplacian = domain.graph.laplacian.toarray()
    covariance = dense.latent_covariance(laplacian, truth).reshape(6, 450, 6, 450)
    assert summary.total_variance == pytest.approx(np.einsum("gigi->g", covariance) / 450, rel=1e-3)
    assert summary.variance[5] == pytest.approx(summary.total_variance[5])
    signal = np.linalg.eigvalsh(covariance[3, :, 3])
    assert summary.n_eff[3] == pytest.approx(np.sum((1 + signal / truth.sigma[3] ** 2) ** -2), rel=1e-3)
    own, distances = covariance[5, :, 5], np.linalg.norm(xy[:, None] - xy, axis=2)
    correlations = own / np.sqrt(np.outer(own.diagonal(), own.diagonal()))
    assert 0.05 < correlations[np.abs(distances / summary.range[5] - 1) < 0.05].mean() < 0.25


def test_a_large_graphs_shorter_way_ends_at_the_same_optimum(monkeypatch):
    truth, values = simulated(True)
    usual = estimate(DOMAIN, values, truth.graph, model_of(True), monitor=Monitor())
    monkeypatch.setattr("bmw_engine.gene_graph.LARGE", 1)
    quick = estimate(DOMAIN, values, truth.graph, model_of(True), monitor=Monitor())
    assert quick.converged
    assert quick.log_likelihood == pytest.approx(usual.log_likelihood, abs=2)
    assert quick.log_likelihood == pytest.approx(
        Objective(quick.statistics)(quick.parameters).value, abs=1e-6
    )


def test_the_brisk_pace_on_six_nodes_ends_within_its_tolerance_of_the_careful_optimum(monkeypatch):
    truth = parameters_of(24, list(itertools.combinations(range(24), 2))[::4], tissue=True)
    random = np.random.default_rng(1)
    values = simulate(DOMAIN, truth, random)[1]
    values = values / values.std(axis=0) + random.standard_normal(values.shape, np.float32)
    careful = estimate(DOMAIN, values, truth.graph, model_of(True), monitor=Monitor())
    monkeypatch.setattr("bmw_engine.estimation.pace.MANY_EDGES", 1)
    brisk = estimate(DOMAIN, values, truth.graph, model_of(True), monitor=Monitor())
    assert (brisk.converged, brisk.lean_rule.size) == (True, 6)
    assert brisk.iterations < careful.iterations
    coordinates = 4 * 24 + 2 * truth.graph.edges
    assert brisk.log_likelihood == pytest.approx(careful.log_likelihood, abs=0.2 * coordinates)


def test_a_rule_that_rewards_what_it_cannot_resolve_is_left_early(monkeypatch):
    truth, values = simulated(True)
    usual = estimate(DOMAIN, values, truth.graph, model_of(True), monitor=Monitor())
    lean, evaluate, misled = replace(RULES["standard"], size=16), Objective.__call__, []

    def flattering(objective, parameters, families=False):
        at = evaluate(objective, parameters, families)
        if len(objective.statistics.nodes) != lean.size:
            return at
        misled.append(at)
        return replace(at, value=at.value + len(misled))

    monkeypatch.setattr("bmw_engine.gene_graph.LARGE", 1)
    monkeypatch.setattr("bmw_engine.estimation.stages.thrifty_rules", lambda rule, *_: [lean, rule])
    monkeypatch.setattr(Objective, "__call__", flattering)
    fitted = estimate(DOMAIN, values, truth.graph, model_of(True), monitor=Monitor())
    assert 0 < len(misled) < 30
    assert (fitted.converged, fitted.lean_rule) == (True, RULES["standard"])
    assert fitted.log_likelihood == pytest.approx(usual.log_likelihood, abs=2)
