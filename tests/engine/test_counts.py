"""The pieces between counts and residuals, each against SciPy or plain algebra."""

import numpy as np
import pytest
from scipy import optimize, stats

from bmw_engine.gammas import unit_gammas
from bmw_engine.observation import carrying, filling, log_regression, negative_binomial, rates, sizes
from bmw_engine.observation.covariates import Covariates
from bmw_engine.observation.expectation import Expectation
from tests import dense_reference as dense
from tests.factories import domain_of


def test_quantiles_match_scipy():
    random = np.random.default_rng(0)
    mean, shape, share = (
        np.exp(random.uniform(-6, 7, 500)),
        np.exp(random.uniform(-3, 7, 500)),
        random.random(500),
    )
    expected = stats.nbinom.ppf(share, shape, shape / (shape + mean))
    assert np.array_equal(negative_binomial.quantile(mean, shape, share), expected)


@pytest.mark.parametrize(
    ("mean", "shape", "factor"), [(0.02, 0.5, 3), (1.5, 2, 0.4), (30, 8, 1), (400, 90, 0.1)]
)
def test_moments_of_the_logarithm_match_summation(mean, shape, factor):
    grid = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, shape, scale=mean / shape)
    counts = np.arange(int(2 * grid.max()) + 30)[:, None]
    masses, logs = stats.poisson.pmf(counts, grid), np.log1p(factor * counts)
    given = (masses * logs).sum(axis=0)
    noise = np.sqrt(np.mean((masses * logs**2).sum(axis=0) - given**2))
    gamma = np.float32([[[mean]], [[mean / np.sqrt(shape)]]])
    found = negative_binomial.logged(*gamma, np.array([factor], float), np.ones(1, bool))
    assert [part.item() for part in found] == pytest.approx([given.mean(), given.std(), noise], rel=0.02)


@pytest.mark.parametrize("shape", [0.2, 1.5, 40])
def test_unit_gammas_have_the_gamma_distribution_and_each_heeds_only_its_own_shape(shape):
    shapes = np.full(20_000, shape)
    drawn = unit_gammas(shapes, 0)
    assert stats.kstest(drawn, stats.gamma(shape, scale=1 / shape).cdf).statistic < 0.015
    shapes[0] = 7
    assert np.array_equal(unit_gammas(shapes, 0)[1:], drawn[1:])


def test_the_ridge_is_the_one_with_most_evidence():
    random = np.random.default_rng(0)
    features = np.column_stack([np.ones(300), random.standard_normal((300, 8)) + 0.5])
    targets = features[:, 1:] @ random.normal(0, 0.1, 8) + random.standard_normal(300)

    def evidence(ridge):
        prior = np.append(1 / rates.INTERCEPT_RIDGE, np.full(8, 1 / ridge))
        return stats.multivariate_normal.logpdf(targets, cov=features * prior @ features.T + np.eye(300))

    best = rates._best_ridge(features.T @ features, features.T @ targets)
    assert rates.RIDGES[0] < best == max(rates.RIDGES, key=evidence) < rates.RIDGES[-1]


def test_a_curve_from_a_sample_of_the_zeros_is_near_the_one_from_all():
    random = np.random.default_rng(0)
    sizes, prediction = random.lognormal(0, 0.5, 20_000), random.standard_normal(20_000)
    inputs = rates.curve_inputs(prediction, random.standard_normal(20_000), sizes / 10, sizes)
    counts = random.poisson(sizes / 10 * np.exp(0.6 * prediction) * random.gamma(2, 1 / 2, 20_000)).astype(
        "f"
    )
    whole, sampled = (rates.Curve.fitted(counts, inputs, most) for most in (20_000, 1500))
    assert np.abs(np.log(sampled.prior_means(inputs) / whole.prior_means(inputs))).mean() < 0.06
    assert sampled.shape == pytest.approx(whole.shape, rel=0.3)


def test_the_curve_is_the_penalised_negative_binomial_regression(monkeypatch):
    monkeypatch.setattr(rates, "RIDGES", np.array([3.0]))
    random = np.random.default_rng(0)
    sizes, prediction = random.lognormal(0, 0.5, 3000), random.standard_normal(3000)
    inputs = rates.curve_inputs(prediction, random.standard_normal(3000), 2 * sizes, sizes)
    counts = random.poisson(
        2 * sizes * np.exp(0.6 * prediction.clip(0)) * random.gamma(4, 1 / 4, 3000)
    ).astype("f")
    curve = rates.Curve.fitted(counts, inputs)
    features = curve._features(inputs).astype(float)

    def loss(x):
        means, shape = np.exp(inputs[1] + x[1:] @ features), np.exp(x[0])
        penalty = (0.1 * x[1] ** 2 + 3 * x[2:] @ x[2:]) / 2
        return penalty - stats.nbinom.logpmf(counts, shape, shape / (shape + means)).sum()

    ours = np.append(np.log(curve.shape), curve.coefficients)
    assert loss(ours) < optimize.minimize(loss, np.zeros(len(ours))).fun + 1
    assert curve.shape == pytest.approx(4, rel=0.2)
    prior, _ = curve.posterior(np.full(3000, np.nan, "f"), inputs)
    mean, sd = curve.posterior(counts, inputs)
    assert mean == pytest.approx(prior * (curve.shape + counts) / (curve.shape + prior), rel=1e-4)
    assert sd == pytest.approx(mean / np.sqrt(curve.shape + counts), rel=1e-4)


@pytest.mark.parametrize("way", ["in turn", "together", "further"])
def test_the_log_regression_is_a_plain_ridge_without_the_hidden_columns(way, monkeypatch):
    monkeypatch.setattr(log_regression, "PENALTIES", np.array([0.1]))
    monkeypatch.setattr(log_regression, "MOST_PREDICTORS", 5)
    random = np.random.default_rng(0)
    logs = np.float32(random.standard_normal((200, 6)) @ random.standard_normal((6, 6)))
    logs *= np.float32([1, 1, 1, 1, 1, 0.5] / logs.std(axis=0))
    sizes, usable = np.float32(random.standard_normal(200)), np.arange(200) < 150
    laplacian = domain_of(random.random((200, 2))).graph.laplacian
    regression = log_regression.LogRegression(logs, sizes, laplacian, None, usable)
    columns = [5] if way == "further" else [0, 1, 5]
    found = (
        regression.of_further(logs[:, columns])
        if way == "further"
        else regression.of_columns(np.array(columns), together=way == "together")
    )
    walk = np.eye(200) - laplacian.toarray()
    for place, column in enumerate(columns):
        hidden = columns if way == "together" else [column]
        own = np.column_stack([logs[:, np.setdiff1d(range(5), hidden)], sizes])
        own -= own[usable].mean(axis=0)
        known, new = np.hstack([own, walk * usable @ own])[usable], np.hstack([own, walk @ own])[~usable]
        known, new = ((each - known.mean(axis=0)) / known.std(axis=0) for each in (known, new))
        target = logs[usable, column]
        slopes = np.linalg.solve(known.T @ known + 15 * np.eye(known.shape[1]), known.T @ target)
        assert found[~usable, place] == pytest.approx(target.mean() + new @ slopes, abs=2e-3)


def test_the_sizes_and_dispersion_sums_are_the_plain_ones():
    random = np.random.default_rng(0)
    profiles, dispersions = random.lognormal(0, 1, (50, 9)), random.uniform(0, 2, 9)
    counted, kinds = random.random((50, 9)) < 0.9, np.arange(9) // 5
    counts, members = random.poisson(3 * profiles) * counted + counted, kinds == np.arange(2)[:, None]
    expected = np.ones((50, 2))
    for _ in range(sizes.REWEIGHTINGS):
        weights = counted / (1 + dispersions * profiles * expected[:, kinds])
        expected = (weights * counts @ members.T) / (weights * profiles @ members.T)
    arguments = [each.astype("f") for each in (counts, counted, members, dispersions, profiles)]
    assert sizes.measure_sizes(*arguments) == pytest.approx(expected, rel=1e-4)
    means = profiles * expected[:, kinds]
    weights = counted / (1 + dispersions * means)
    leverage = weights * means / (weights * means @ members.T)[:, kinds]
    excess = (counts - means) ** 2 / np.maximum(1 - leverage, 0.1) - means
    plain = [(weights**2 * each).sum(axis=0) for each in (excess, means**2)]
    assert sizes.dispersion_sums(*arguments) == pytest.approx(np.array(plain), rel=1e-3, abs=1e-3)


def test_sizes_profiles_and_dispersions_are_recovered():
    random = np.random.default_rng(0)
    sizes, types = random.lognormal(0, 0.6, 4000), random.integers(3, size=4000)
    profiles, dispersions = random.lognormal(1.5, 0.8, (3, 40)), np.repeat([0.02, 0.5], 20)
    means = sizes[:, None] * profiles[types]
    counts = random.poisson(means * random.gamma(1 / dispersions, dispersions, means.shape)).astype("f")
    seen = random.random(counts.shape) < 0.9
    learned = Expectation.learned(
        np.where(seen, counts, 1e6), seen, Covariates.of({"type": types.astype(str)}, 4000)
    )
    expected = learned.expected(counts, seen)
    assert np.median(np.abs(np.log(expected.means / means))) < 0.1
    assert learned.dispersions == pytest.approx(dispersions, rel=0.2, abs=0.015)


def test_genes_that_vary_together_have_the_say_of_one_in_a_size():
    random = np.random.default_rng(0)
    sizes, block = random.lognormal(0, 0.5, (2000, 1)), np.arange(30) < 10
    rates = np.where(block, 30 * random.lognormal(0, 0.7, (2000, 1)), 10 * random.gamma(10, 0.1, (2000, 30)))
    counts, seen = random.poisson(sizes * rates).astype("f"), np.ones((2000, 30), bool)
    learned = Expectation.learned(counts, seen, Covariates())
    assert learned.weights == pytest.approx(np.where(block, 0.1, 1), abs=0.03)
    assert np.log(learned.expected(counts, seen).sizes / sizes).std() < 0.13


def test_carried_logs_are_the_dense_conditional_means(monkeypatch):
    random = np.random.default_rng(0)
    points = random.random((300, 2))
    domain, band = domain_of(points), np.abs(points[:, 0] - 0.5) < 0.1
    counts = random.poisson(20 * np.exp(np.sin(5 * points))).astype("f")

    def spectrum(eigenvalues):
        return 0.3 + 0.2 / (0.05 + eigenvalues)

    monkeypatch.setattr(
        carrying, "likeliest_spectra", lambda *_: (np.tile(spectrum(domain.nodes)[:, None], 2),)
    )
    covariance, logs = dense.function_of(domain.graph.laplacian.toarray(), spectrum), np.log1p(counts[~band])
    expected = covariance[band][:, ~band] @ np.linalg.solve(covariance[~band][:, ~band], logs - logs.mean(0))
    assert carrying.carried_logs(domain, counts, band) == pytest.approx(expected, abs=0.01)


def test_the_missing_direction_is_drawn_about_its_dense_conditional_mean(monkeypatch):
    random = np.random.default_rng(0)
    domain, genes = domain_of(random.random((300, 2))), 6
    laplacian = domain.graph.laplacian.toarray()

    def spectrum(eigenvalues):
        return 0.3 + 0.2 / (0.1 + eigenvalues)

    monkeypatch.setattr(
        filling, "likeliest_spectra", lambda *_: (np.tile(spectrum(domain.nodes)[:, None], genes),)
    )
    monkeypatch.setattr(filling, "LEAST_GAIN", 1e-9)
    directions = random.uniform(0.1, 1, (300, genes)).astype("f")
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    residuals = (dense.function_of(laplacian, spectrum) @ random.standard_normal((300, genes))).astype("f")
    shares = (directions**2).mean(axis=0)
    # What is left of equal spectra once the direction's own part is taken off.
    says = np.float32([1, 1, 1, 1, 0.5, 0.2])
    weights = says * (1 - shares) ** 2 / (1 - shares * (1 - shares))
    precision = dense.function_of(laplacian, lambda eigenvalues: 1 / spectrum(eigenvalues))
    expected = -np.linalg.solve(
        precision * ((directions * weights) @ directions.T),
        (directions * weights * (precision @ residuals)).sum(axis=1),
    )
    noise = filling.missing_amounts(domain, 0 * residuals, directions, says)
    assert (
        np.abs(filling.missing_amounts(domain, residuals, directions, says) - noise - expected).max()
        < 0.1 * expected.std()
    )
    assert noise @ precision @ noise * (shares @ weights) / 300 == pytest.approx(1, abs=0.2)
