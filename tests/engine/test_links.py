from dataclasses import replace

import numpy as np
import pytest

from bmw_engine import BMWError, Counts, Domain, Mapper, Paper, Tissue, fit
from bmw_engine.likelihood.statistics import collect_among
from bmw_engine.links import Coherence, Measured, measure_links
from bmw_engine.monitor import Monitor
from bmw_engine.simulation import simulate
from tests import dense_reference as dense
from tests.factories import domain_of, parameters_of

SPECTRAL = domain_of(np.random.default_rng(0).random((200, 2)))
TRUTH = parameters_of(tissue=True)


def dense_coherence(domain, parameters):
    """(2, p, p) in_cell and across_cells, from the precision of the measurements mode by mode."""
    laplacian, genes = domain.laplacian.toarray(), len(parameters.tau)
    noise = np.diag(np.repeat(parameters.sigma**2, domain.size))
    precision = np.linalg.inv(dense.latent_covariance(laplacian, parameters) + noise)
    eigenvalues, vectors = np.linalg.eigh(laplacian)
    blocks = precision.reshape(genes, domain.size, genes, domain.size).swapaxes(1, 2)
    by_mode = ((blocks @ vectors) * vectors).sum(axis=2)
    own = np.sqrt(np.einsum("iik->ik", by_mode))
    coherence, lags = -by_mode / own / own[:, None], 1 - eigenvalues
    return np.stack([coherence.mean(axis=2), (coherence * lags).mean(axis=2) / np.sqrt(np.mean(lags**2))])


def test_the_two_measures_match_their_dense_definition():
    values = simulate(SPECTRAL, TRUTH, np.random.default_rng(0))[1]
    statistics = collect_among(SPECTRAL, values, np.ones(200, bool), TRUTH.graph, Monitor())
    expected = dense_coherence(SPECTRAL.graph, TRUTH)[:, TRUTH.graph.parents, TRUTH.graph.children]
    assert Coherence.of(TRUTH, statistics).coherence == pytest.approx(expected, abs=1e-3)


def test_intervals_cover_the_truth_whichever_way_the_edges_point():
    expected, pairs, inside = dense_coherence(SPECTRAL.graph, TRUTH), [(0, 2), (1, 2), (2, 3), (4, 3)], []
    backwards = [(child, parent) for parent, child in [*pairs, (0, 1), (2, 4)]]
    for seed in range(10):
        values = simulate(SPECTRAL, TRUTH, np.random.default_rng(seed))[1]
        links = fit(SPECTRAL.graph, values, Tissue(edges=backwards if seed % 2 else pairs)).links()
        for name, true in zip(
            ("in_cell", "across_cells"), expected[:, links["first"], links["second"]], strict=True
        ):
            inside += list((links[f"{name}_low"] < true) & (true < links[f"{name}_high"]))
        assert (links["in_cell_high"] - links["in_cell_low"]).max() < 0.4
    assert 0.8 <= np.mean(inside) < 0.98


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_step_matches_dense_products_in_the_whole_and_in_each_half(missing, monkeypatch):
    monkeypatch.setattr("bmw_engine.links.CELLS_AT_ONCE", 5)
    random, graph, domain = np.random.default_rng(0), TRUTH.graph, SPECTRAL.graph
    surprise = random.standard_normal((200, graph.genes)).astype(np.float32)
    fitted = Coherence.of(TRUTH, collect_among(SPECTRAL, surprise, np.ones(200, bool), graph, Monitor()))
    surprise[random.random(surprise.shape) < missing] = np.nan
    a, b = ends = np.stack([graph.parents, graph.children])
    measured, rho = measure_links(domain, fitted, ends, surprise, np.ones(200, bool)), fitted.coherence[0]
    known, seen = np.nan_to_num(surprise), 1.0 - np.isnan(surprise)
    around = (known - domain.laplacian @ known) / fitted.reach
    numbers, own = seen.T @ seen, fitted.moments[0, graph.edges :]
    for steps, other, moments in zip(measured.steps, (known, around), fitted.moments, strict=True):
        sums = (known.T @ other + other.T @ known) / 2
        widened = (sums.diagonal() - numbers.diagonal() * moments[graph.edges :]) / own
        excess = (sums[a, b] - numbers[a, b] * moments[: graph.edges]) / np.sqrt(own[a] * own[b])
        excess += rho * (widened[a] + widened[b]) / 2
        assert steps == pytest.approx(excess / numbers[a, b], rel=1e-3, abs=1e-4)
    along = domain.layout[:, np.ptp(domain.layout, axis=0).argmax()]
    for half, cells in zip(
        measured.halves, (along < np.median(along), along > np.median(along)), strict=True
    ):
        for edge, pair in enumerate(ends.T):
            precision = [[1, -rho[edge]], [-rho[edge], 1]]
            left = np.linalg.solve(precision, (known[cells][:, pair] / np.sqrt(own[pair])).T)
            covariance = left[0] @ left[1] / seen[cells][:, pair].prod(axis=1).sum()
            assert half.values[0, edge] == pytest.approx(
                covariance * (1 - rho[edge] ** 2), rel=1e-3, abs=1e-4
            )


def test_errors_are_the_spread_of_the_steps_where_nothing_is_linked():
    random, (first, second) = np.random.default_rng(0), np.triu_indices(40, 1)
    domain, ends = Domain.from_points(random.random((1000, 2))), np.stack([first, second])
    moments = np.zeros((2, len(first) + 40))
    moments[0, len(first) :] = 1
    surprise = random.standard_normal((1000, 40), np.float32)
    fitted = Coherence(moments[:, : len(first)], moments, 0.25, np.eye(40))
    measured = measure_links(domain, fitted, ends, surprise, np.ones(1000, bool))
    for values, errors in (measured.estimates, *measured.halves):
        assert (values / errors).std(axis=1) == pytest.approx(1, abs=0.1)


def test_few_cells_keep_a_value_near_the_fits_but_inside_its_interval():
    def in_cell(cells, error):
        table = Measured(*np.multiply.outer([0.1, 0.2, error], np.ones((2, 1))), cells, []).table(True)
        return [table[f"in_cell{end}"][0] for end in ("_low", "", "_high")]

    assert in_cell(1500, 0.1) == pytest.approx([0.1355, 0.2, 0.4645], abs=1e-3)
    assert in_cell(1500, 0.01) == pytest.approx([0.2836, 0.2836, 0.3164], abs=1e-3)
    assert in_cell(500, 0.2)[1] == pytest.approx(0.1, abs=1e-3)
    assert in_cell(10**6, 0.01)[1] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("model", [Tissue, Paper])
def test_a_link_on_one_side_is_found_in_that_half_alone(model):
    random = np.random.default_rng(0)
    xy, values = random.random((1000, 2)) * [2, 1], random.standard_normal((1000, 3))
    values[:, 0] += 2 * np.sin(20 * xy[:, 0]) * np.sin(20 * xy[:, 1])
    values[:, 1] += values[:, 0] * (xy[:, 0] < 0.9)
    edges = fit(Domain.from_points(xy), values, model(edges=[(0, 1), (0, 2)], sweeps=50)).edge_probabilities()
    found = edges[["link_probability", "probability_half_1", "probability_half_2"]].to_numpy() > 0.5
    assert found.tolist() == [[True, True, False], [False, False, False]]
    assert edges.attrs["links"] == ("measured" if model is Tissue else "sampled")


def test_links_of_counts_are_found_without_the_sampler_unless_it_is_asked_for():
    """Columns 0 and 1 share only noise within a cell, and 3 answers to the noise of 2 in the cells around."""
    random = np.random.default_rng(0)
    domain, logs = Domain.from_points(random.random((1500, 2))), random.normal(0, 0.3, (1500, 16))
    logs[:, 1] += 0.5 * logs[:, 0]
    logs[:, 3] += 2 * (logs[:, 2] - domain.laplacian @ logs[:, 2])
    counts = random.poisson(20 * np.exp(logs) * random.lognormal(0, 0.4, (1500, 1)))
    fitted = fit(domain, counts, Counts())
    edges, links = fitted.edge_probabilities(), fitted.links()
    probable = links[edges["probability"] > 0.5]
    assert sorted(zip(probable["first"], probable["second"], strict=True)) == [(0, 1), (2, 3)]
    assert edges.attrs["sweeps"] == 0
    assert (edges["probability_half_prior"] <= edges["probability"]).all()
    assert edges.notna().all(axis=None)

    sampled = replace(fitted, model=Counts(sweeps=30, exact_limit=0)).edge_probabilities()
    assert sampled.attrs["sweeps"] == 30
    assert "Gaussian approximation" in sampled.attrs["approximation"]
    assert edges["probability_run_1"].equals(edges["probability"])
    assert not sampled["probability_run_1"].equals(sampled["probability"])
    assert sampled["probability"].equals(edges["probability"])
    assert replace(fitted, model=Counts(edge_prior=0.3)).edge_probabilities().attrs[
        "edge_prior"
    ] == pytest.approx(0.3)


def test_a_mapped_column_is_near_the_oracle_and_does_not_depend_on_the_others_asked_for():
    # The nugget must be large for 400 cells to tell it from the field.
    spectral, truth = (
        domain_of(np.random.default_rng(0).random((400, 2))),
        replace(TRUTH, sigma=TRUTH.sigma * [1, 1, 1, 4, 1, 1]),
    )
    covariance = dense.latent_covariance(spectral.graph.laplacian.toarray(), truth)
    misses, standardised, partners = [], [], []
    # One draw of so few cells says little, and smooth fields correlate by chance.
    for seed in range(8):
        latent, values = simulate(spectral, truth, np.random.default_rng(seed))
        oracle = dense.condition(covariance, truth.sigma, values)[0][:, 3]
        mapper = Mapper(spectral.graph, values[:, [0, 1, 2, 4]])
        alone, partial = mapper.map(values[:, 3])
        misses.append([np.std(each - latent[:, 3]) for each in (alone.mean[:, 0], oracle, values[:, 3])])
        standardised.append(np.std((alone.mean[:, 0] - latent[:, 3]) / alone.sd[:, 0]))
        partners.append(partial[0])
    mapped, best, measured = np.mean(misses, axis=0)
    assert mapped < 1.2 * best < measured
    assert np.mean(standardised) == pytest.approx(1, abs=0.2)
    assert mapper.map(values[:, [3, 5]])[0].mean[:, 0] == pytest.approx(alone.mean[:, 0], abs=0.01)
    assert np.abs(np.mean(partners, axis=0)).argmax() in (2, 3)


def test_a_mapper_refuses_sizes_that_are_not_positive():
    with pytest.raises(BMWError, match="positive size"):
        Mapper(Domain.from_points(np.arange(40.0)), np.arange(40.0), sizes=np.zeros(40))
