"""The model written out as np × np matrices, straight from its definition and with no engine algebra.

Vectors stack the genes: entry j · n + i is gene j at cell i.
"""

import numpy as np
from scipy import linalg


def laplacian(xy, neighbours=15):
    distances = np.linalg.norm(xy[:, None] - xy[None], axis=2)
    nearest = np.argsort(distances, axis=1)[:, 1 : neighbours + 1]
    bandwidth = np.median(np.take_along_axis(distances, nearest[:, -1:], axis=1))
    joined = np.zeros(distances.shape, bool)
    np.put_along_axis(joined, nearest, True, axis=1)
    kernel = np.exp(-((distances / bandwidth) ** 2)) * (joined | joined.T)
    kernel = kernel / np.outer(kernel.sum(axis=1), kernel.sum(axis=1))
    root = np.sqrt(kernel.sum(axis=1))
    operator = (np.eye(len(xy)) - kernel / np.outer(root, root)) / bandwidth**2
    return operator * len(xy) / np.trace(operator)


def function_of(operator, function):
    eigenvalues, vectors = np.linalg.eigh(operator)
    return (vectors * function(eigenvalues.clip(0))) @ vectors.T


def whitener(operator, parameters):
    """The block operator, with each gene's rows divided by its τ."""
    cells, genes = len(operator), len(parameters.tau)
    eigenvalues, vectors = np.linalg.eigh(operator)
    blocks = [[np.zeros((cells, cells))] * genes for _ in range(genes)]
    for gene in range(genes):
        power = (parameters.kappa[gene] ** 2 + eigenvalues) ** (parameters.alpha[gene] / 2)
        blocks[gene][gene] = (vectors * power) @ vectors.T
    graph = parameters.graph
    for parent, child, b, c in zip(graph.parents, graph.children, parameters.b, parameters.c, strict=True):
        blocks[child][parent] = b * np.eye(cells) + c * blocks[child][child]
    return np.block(blocks) / np.repeat(parameters.tau, cells)[:, None]


def latent_covariance(operator, parameters):
    response = np.linalg.inv(whitener(operator, parameters))
    return response @ response.T


def condition(covariance, sigma, values):
    """Posterior mean and sd, each (n, p), and the log-likelihood of the values that are not NaN."""
    stacked = values.T.ravel().astype(float)
    seen = ~np.isnan(stacked)
    noise = np.repeat(sigma**2, len(values))[seen]
    factor = linalg.cholesky(covariance[np.ix_(seen, seen)] + np.diag(noise), lower=True)
    white = linalg.solve_triangular(factor, stacked[seen], lower=True)
    gain = linalg.solve_triangular(factor, covariance[seen], lower=True)
    likelihood = -0.5 * white @ white - np.log(factor.diagonal()).sum() - 0.5 * seen.sum() * np.log(2 * np.pi)
    sd = np.sqrt(covariance.diagonal() - (gain**2).sum(axis=0))
    return (gain.T @ white).reshape(-1, len(values)).T, sd.reshape(-1, len(values)).T, likelihood


def mode_likelihood(eigenvalues, modes, parameters):
    """The paper's eigenmode log-likelihood of `modes` = Uᵀ Y. b and c may be (batch, 1, E)."""
    graph, genes = parameters.graph, len(parameters.tau)
    own = (parameters.kappa**2 + eigenvalues[:, None]) ** (parameters.alpha / 2)
    edges = parameters.b + parameters.c * own[:, graph.children]
    operator = np.zeros((*edges.shape[:-1], genes, genes)) + own[:, :, None] * np.eye(genes)
    operator[..., graph.children, graph.parents] = edges
    response = np.linalg.inv(operator) * parameters.tau
    covariance = response @ response.mT + np.diag(parameters.sigma**2)
    quadratic = np.sum(modes * np.linalg.solve(covariance, modes[..., None])[..., 0], axis=-1)
    return -0.5 * np.sum(np.linalg.slogdet(2 * np.pi * covariance)[1] + quadratic, axis=-1)
