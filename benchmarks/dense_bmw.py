"""Processes whose modes on the cell graph are independent, with dense matrices and none of the engine's fit.

`spectra` are (n, p, p): the covariance of the genes' fields in each eigenvector of the Laplacian.
"""

import numpy as np
from scipy import optimize

from bmw_engine.parameters import Parameters

# Of log κ, α, log τ, b and log σ. For a smooth field the likelihood can rise without end in κ and α.
BOUNDS = [(-3, 2), (0.1, 12), (-8, 8), (-20, 20), (-6, 3)]


def covariance_of(vectors: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """(np, np), of the stacked fields."""
    blocks = (vectors * spectra.transpose(1, 2, 0)[:, :, None]) @ vectors.T
    return blocks.swapaxes(1, 2).reshape(len(blocks) * len(vectors), -1)


def closest_spectra(vectors: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Those of the process that is closest to `covariance` in Kullback–Leibler divergence."""
    cells, genes = len(vectors), len(covariance) // len(vectors)
    blocks = covariance.reshape(genes, cells, genes, cells).swapaxes(1, 2)
    return (vectors * (blocks @ vectors)).sum(axis=2).transpose(2, 0, 1)


def likeliest_spectra(
    eigenvalues: np.ndarray, modes: np.ndarray, start: Parameters
) -> tuple[np.ndarray, float]:
    """The spectra and σ of the paper's model at the maximum of its likelihood, with no penalty.

    `modes` is Uᵀ Y. The search is over log κ, α, log τ, b and log σ, with each gene's equation divided by its
    D at λ = 1, which keeps them all of one size.
    """
    graph, identity = start.graph, np.eye(start.graph.genes)

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        log_kappa, alpha, log_tau = point[: 3 * graph.genes].reshape(3, -1)
        square, noise = np.exp(2 * log_kappa), np.exp(2 * point[-1])
        shifted = (square + eigenvalues[:, None]) / (square + 1)
        own = shifted ** (alpha / 2)
        operator = own[:, :, None] * identity
        operator[:, graph.children, graph.parents] = point[3 * graph.genes : -1]
        inverse = np.linalg.inv(operator)
        response = inverse * np.exp(log_tau)
        spectra = response @ response.mT
        precision = np.linalg.inv(spectra + noise * identity)
        weighted = np.matvec(precision, modes)
        deviance = np.sum(weighted * modes) - np.linalg.slogdet(precision)[1].sum()
        by_covariance = precision - weighted[:, :, None] * weighted[:, None]
        by_operator = -2 * inverse.mT @ by_covariance @ spectra
        by_log_own = np.diagonal(by_operator, axis1=1, axis2=2) * own
        gradient = [
            (by_log_own * alpha * square / (square + 1) * (1 / shifted - 1)).sum(axis=0),
            (by_log_own * np.log(shifted) / 2).sum(axis=0),
            2 * (response * (by_covariance @ response)).sum(axis=(0, 1)),
            by_operator[:, graph.children, graph.parents].sum(axis=0),
            [2 * noise * np.trace(by_covariance, axis1=1, axis2=2).sum()],
        ]
        return deviance / modes.size, np.concatenate(gradient) / modes.size, spectra

    unit = start.stiffness(np.ones(1))[0]
    point = [np.log(start.kappa), start.alpha, np.log(start.tau / unit), start.b / unit[graph.children]]
    bounds = np.repeat(BOUNDS, [graph.genes] * 3 + [graph.edges, 1], axis=0)
    best = optimize.minimize(
        lambda point: evaluate(point)[:2],
        np.concatenate([*point, np.log(start.sigma[:1])]),
        jac=True,
        bounds=bounds,
        tol=1e-7,
        options={"maxcor": 40},
    ).x
    return evaluate(best)[2], float(np.exp(best[-1]))
