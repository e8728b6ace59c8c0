"""The benchmarks' dense rivals are the models that they claim to be."""

from dataclasses import replace

import networkx as nx
import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import dense_bmw
from benchmarks.graphical_matern import GraphicalMatern, fit
from tests import dense_reference
from tests.factories import parameters_of

PAIRS = [(0, 1), (1, 2), (1, 3), (2, 3)]


def model_on(xy):
    r = np.eye(4)
    for pair, value in zip(PAIRS, (0.8, -0.6, 0.5, -0.3), strict=True):
        r[pair] = r[pair[::-1]] = value
    sd, scale = np.array([1, 2, 0.5, 1]), np.array([0.08, 0.1, 0.07, 0.09])
    return GraphicalMatern(cdist(xy, xy), nx.Graph(PAIRS), 1.5, sd, scale, 0.1 * sd, r)


def test_stitching_keeps_genes_and_edges_and_makes_the_rest_conditionally_independent():
    model = model_on(np.random.default_rng(0).random((25, 2)))
    covariance = model.stitched([0, 1, 2, 3])
    blocks, precision = (each.reshape(4, 25, 4, 25) for each in (covariance, np.linalg.inv(covariance)))
    for one, other in [*PAIRS, *zip(range(4), range(4), strict=True)]:
        np.testing.assert_allclose(blocks[one, :, other], model.block(one, other), atol=1e-9)
    assert np.abs(precision[0, :, 2:]).max() < 1e-8 < np.abs(blocks[0, :, 2:]).max()


def test_it_recovers_its_own_parameters_and_covers():
    random = np.random.default_rng(0)
    truth = model_on(xy := random.random((250, 2)))
    fields = np.linalg.cholesky(truth.stitched([0, 1, 2, 3])) @ random.standard_normal(1000)
    values = fields.reshape(4, -1).T + truth.noise * random.standard_normal((250, 4))
    hidden = random.random(values.shape) < 0.3
    fitted = fit(xy, visible := np.where(hidden, np.nan, values), PAIRS)
    np.testing.assert_allclose(fitted.r, truth.r, atol=0.15)
    mean, sd = fitted.predict(visible)
    assert 0.85 < np.mean((np.abs(mean - values) < 1.645 * sd)[hidden]) < 0.95


def test_the_dense_search_finds_the_papers_model_from_a_poor_start():
    random, truth = np.random.default_rng(0), parameters_of(2, [(0, 1)])
    laplacian = dense_reference.laplacian(random.random((60, 2)))
    eigenvalues, vectors = np.linalg.eigh(laplacian)
    covariance = dense_reference.latent_covariance(laplacian, truth)
    spectra = dense_bmw.closest_spectra(vectors, covariance)
    np.testing.assert_allclose(dense_bmw.covariance_of(vectors, spectra), covariance, atol=1e-8)
    # Two copies of each mode, whose mean outer product is exactly the model's covariance.
    modes = np.sqrt(2) * np.linalg.cholesky(spectra + 0.3**2 * np.eye(2)).mT.reshape(-1, 2)
    start = replace(truth, kappa=2 * truth.kappa, b=0 * truth.b, tau=truth.tau / 2)
    found, sigma = dense_bmw.likeliest_spectra(eigenvalues.clip(0).repeat(2), modes, start)
    np.testing.assert_allclose(
        found[::2] + sigma**2 * np.eye(2), spectra + 0.3**2 * np.eye(2), rtol=0.05, atol=0.01
    )
