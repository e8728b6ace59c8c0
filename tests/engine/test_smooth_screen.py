"""The screen on smooth fields, which correlate by chance far more than as many independent cells would."""

import numpy as np
import pytest

from benchmarks import designs
from bmw_engine import screen
from bmw_engine.spectral.own_spectrum import likeliest_spectra
from bmw_engine.spectral.pair_scores import MOST_NUGGET, pair_scores


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(5)
    return designs.from_model(500, designs.random_graph(120, 30, 1, random), random)


def test_many_smooth_genes_are_seen_as_smooth_and_shared_fields_under_noise_are_not(data):
    values = data.values - data.values.mean(axis=0)
    random = np.random.default_rng(0)
    shared = values[:, :4] / values[:, :4].std(axis=0) @ random.standard_normal((4, 120))
    noisy = (shared + random.standard_normal(shared.shape)).astype(np.float32)
    smooth, rough = (screen.Screen(data.domain, each)._smoothness for each in (values, noisy))
    assert smooth > screen.SMOOTH > rough


def test_scores_match_dense_ones_and_put_true_edges_first(data):
    values, domain = data.values - data.values.mean(axis=0), data.domain
    scores = pair_scores(domain, values)
    eigenvalues, vectors = np.linalg.eigh(domain.graph.laplacian.toarray())
    at_nodes, nuggets = likeliest_spectra(domain, domain.operator.ordered(values), np.full(120, 500))
    measured = domain.operator.rule.lagrange(eigenvalues.clip(0)) @ at_nodes
    latent = (measured - np.minimum(nuggets, MOST_NUGGET * at_nodes.min(axis=0))).clip(0)
    modes = vectors.T @ values
    dense = (modes * latent / measured).T @ (modes * np.sqrt(latent) / measured)
    dense /= np.sqrt((latent**2 / measured).T @ (latent / measured))
    assert scores == pytest.approx(dense, abs=0.1, rel=0.02)
    assert np.median(scores[data.graph.parents, data.graph.children]) > 3
    assert np.median(np.abs(scores[np.triu_indices(120, 1)])) < 1
