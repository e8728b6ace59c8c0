from dataclasses import replace

import numpy as np
import pytest

from bmw_engine import BMWError, Domain, Mapper, Tissue, fit
from bmw_engine.likelihood.statistics import collect_among
from bmw_engine.links import Coherence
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


def test_a_mapped_column_is_near_the_oracle_and_does_not_depend_on_the_others_asked_for():
    # The nugget must be large for 400 cells to tell it from the field.
    spectral, truth = (
        domain_of(np.random.default_rng(0).random((400, 2))),
        replace(TRUTH, sigma=TRUTH.sigma * [1, 1, 1, 4, 1, 1]),
    )
    latent, values = simulate(spectral, truth, np.random.default_rng(1))
    covariance = dense.latent_covariance(spectral.graph.laplacian.toarray(), truth)
    oracle = dense.condition(covariance, truth.sigma, values)[0][:, 3]
    mapper = Mapper(spectral.graph, values[:, [0, 1, 2, 4]])
    (both, _), (alone, partners) = mapper.map(values[:, [3, 5]]), mapper.map(values[:, 3])
    errors = alone.mean[:, 0] - latent[:, 3]
    assert np.std(errors) < 1.2 * np.std(oracle - latent[:, 3]) < np.std(values[:, 3] - latent[:, 3])
    assert np.std(errors / alone.sd[:, 0]) == pytest.approx(1, abs=0.35)
    assert both.mean[:, 0] == pytest.approx(alone.mean[:, 0], abs=0.01)
    assert np.abs(partners[0]).argmax() in (2, 3)


def test_a_mapper_refuses_sizes_that_are_not_positive():
    with pytest.raises(BMWError, match="positive size"):
        Mapper(Domain.from_points(np.arange(40.0)), np.arange(40.0), sizes=np.zeros(40))
