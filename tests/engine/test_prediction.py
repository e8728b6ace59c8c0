import numpy as np
import pytest

from bmw_engine.monitor import Monitor
from bmw_engine.prediction.posterior import condition, condition_in_turn
from bmw_engine.simulation import simulate
from tests import dense_reference as dense
from tests.factories import awkward_cells, domain_of, parameters_of

XY = awkward_cells()
BAND = np.abs(XY[:, 0] - 0.5) < 0.17


@pytest.fixture(scope="module", params=[False, True], ids=["paper", "tissue"])
def problem(request):
    domain, parameters = domain_of(XY), parameters_of(tissue=request.param)
    values = simulate(domain, parameters, np.random.default_rng(1))[1]
    return domain, parameters, values, dense.latent_covariance(domain.graph.laplacian.toarray(), parameters)


def hide(values, pattern):
    values = values.copy()
    if pattern == "scattered":
        values[np.random.default_rng(2).random(values.shape) < 0.3] = np.nan
    elif pattern == "band":
        values[np.ix_(BAND, [2, 3, 5])] = np.nan
    elif pattern == "whole cells":
        values[BAND] = np.nan
    return values


def assert_close(mean, sd, true_mean, true_sd):
    assert np.abs(mean - true_mean).max() < 0.005
    assert np.sqrt(np.mean((sd / true_sd - 1) ** 2)) < 0.1


@pytest.mark.parametrize("pattern", ["none", "scattered", "band", "whole cells"])
@pytest.mark.slow
def test_posterior_matches_dense(problem, pattern):
    domain, parameters, values, covariance = problem
    values = hide(values, pattern)
    posterior = condition(domain, parameters, values, Monitor())
    mean, sd, _ = dense.condition(covariance, parameters.sigma, values)
    assert posterior.solved
    for part in (np.isnan(values), ~np.isnan(values)):
        if part.any():
            assert_close(posterior.mean[part], posterior.sd[part], mean[part], sd[part])


@pytest.mark.parametrize("effort", [0.17, 1], ids=["as few draws as a large section gets", "usual draws"])
def test_each_gene_in_turn_matches_dense(problem, effort):
    domain, parameters, values, covariance = problem
    genes = np.array([3, 0, 5])
    posterior = condition_in_turn(
        domain, parameters, values, np.tile(BAND[:, None], 3), genes, Monitor(), effort
    )
    for column, gene in enumerate(genes):
        hidden = values.copy()
        hidden[BAND, gene] = np.nan
        mean, sd, _ = dense.condition(covariance, parameters.sigma, hidden)
        for part in (BAND, ~BAND):
            assert_close(
                posterior.mean[part, column], posterior.sd[part, column], mean[part, gene], sd[part, gene]
            )


def test_a_gene_in_turn_cannot_see_its_own_hidden_values(problem):
    domain, parameters, values, _ = problem
    changed = values.copy()
    changed[BAND, 3] = 1e4
    before, after = (
        condition_in_turn(
            domain, parameters, data, np.tile(BAND[:, None], 2), np.array([3, 2]), Monitor(), 0.1
        )
        for data in (values, changed)
    )
    assert np.array_equal(before.mean[:, 0], after.mean[:, 0])
    assert not np.allclose(before.mean[:, 1], after.mean[:, 1])


def test_simulated_fields_whiten_under_the_dense_operator(problem):
    domain, parameters, _, _ = problem
    latent, _ = simulate(domain, parameters, np.random.default_rng(5))
    noise = domain.operator.restored(np.random.default_rng(5).standard_normal(latent.shape, np.float32))
    white = dense.whitener(domain.graph.laplacian.toarray(), parameters) @ latent.T.ravel()
    assert np.abs(white - noise.T.ravel()).max() < 0.005
