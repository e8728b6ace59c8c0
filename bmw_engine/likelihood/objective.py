"""The exact log-likelihood and the mean-field bound, with their gradients."""

from dataclasses import dataclass

import numpy as np

from bmw_engine.likelihood.moments import Moments, MomentSolver
from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The `value` and its gradient in log κ, α, log τ and log σ, (4, p), and in b and c, (2, E)."""

    parameters: Parameters
    value: float
    gene_gradient: np.ndarray
    edge_gradient: np.ndarray
    rows: np.ndarray
    moments: Moments


class Objective:
    """The log-likelihood −½ Σ_k [n_k log |Σ(λ_k)| + tr(Σ(λ_k)⁻¹ S_k)] − (np / 2) log 2π, where

        log |Σ| = log |M| + log |N| − 2 Σ_i log R_ii    and    tr(Σ⁻¹ S) = tr(N⁻¹ S) − tr(V S̃).

    With `mean_field` it is the paper's bound at its best variational distribution with one variance a gene.
    That has the posterior mean and the variance 1 / m_j, where m_j = Σ_k n_k M_jj(λ_k) / n, so the bound
    differs only in having n Σ_j log m_j for Σ_k n_k log |M|.
    """

    def __init__(
        self, statistics: Statistics, mean_field: bool = False, monitor: Monitor | None = None
    ) -> None:
        self.statistics, self.mean_field = statistics, mean_field
        self.solver = MomentSolver(statistics, monitor or Monitor())

    def __call__(self, parameters: Parameters, families: bool = False) -> Evaluation:
        statistics, graph = self.statistics, parameters.graph
        counts, cells, noise = statistics.counts, statistics.cells, parameters.sigma**2
        rows = parameters.rows(statistics.nodes)
        own = rows[:, graph.own_entries]
        moments = self.solver(rows, parameters.sigma, families)
        if self.mean_field:
            variances = 1 / (np.bincount(graph.columns, counts @ rows**2) / cells + 1 / noise)
            log_determinant, spread = -cells * np.log(variances).sum(), cells * variances
            covariance_rows = rows * variances[graph.columns]
        else:
            log_determinant, spread = counts @ moments.totals[:, 0], counts @ moments.covariance
            covariance_rows = moments.covariance_rows
        squares = statistics.own.sum(axis=0)
        value = (counts @ np.log(own)).sum() - 0.5 * (
            log_determinant
            + cells * np.log(2 * np.pi * noise).sum()
            + (squares / noise).sum()
            - moments.totals[:, 1].sum()
        )

        by_entry = -(counts[:, None] * covariance_rows + moments.second_rows)
        by_entry[:, graph.own_entries] += counts[:, None] / own
        residual = squares - 2 * noise * moments.fitted.sum(axis=0) + moments.second.sum(axis=0)
        by_edge = by_entry[:, graph.edge_entries]
        by_same_cell = by_edge * own[:, graph.children]
        # The derivative in log D_i(λ_k), which scales the row's own entry and its c terms together.
        by_stiffness = np.zeros_like(by_entry)
        by_stiffness[:, graph.edge_entries] = by_same_cell * parameters.c
        by_stiffness[:, graph.own_entries] = by_entry[:, graph.own_entries] * own
        by_stiffness = np.add.reduceat(by_stiffness, graph.starts[:-1], axis=1)
        gene_gradient = np.vstack(
            [
                (by_stiffness * stiffness_slopes(parameters, statistics.nodes)).sum(axis=1),
                -np.add.reduceat((by_entry * rows).sum(axis=0), graph.starts[:-1]),
                (spread + residual) / noise - cells,
            ]
        )
        edge_gradient = np.stack(
            [by_edge.sum(axis=0) / parameters.tau[graph.children], by_same_cell.sum(axis=0)]
        )
        return Evaluation(parameters, float(value), gene_gradient, edge_gradient, rows, moments)


def log_likelihood(statistics: Statistics, parameters: Parameters, remember: bool = True) -> float:
    """The value alone, from the inverses that the maps and the links need too."""
    counts, noise = statistics.counts, parameters.sigma**2
    own = parameters.stiffness(statistics.nodes) / parameters.tau
    deviance = statistics.cells * np.log(2 * np.pi * noise).sum() + (statistics.own / noise).sum()
    for component, members in enumerate(parameters.graph.components):
        covariances, log_determinants = parameters.inverses(members, statistics.nodes, remember)
        products, weights = (
            np.einsum("kij,kij->ij", covariances, statistics.block(component)),
            1 / noise[members],
        )
        deviance += counts @ log_determinants - weights @ products @ weights
    return float((counts @ np.log(own)).sum() - deviance / 2)


def stiffness_slopes(
    parameters: Parameters, eigenvalues: np.ndarray, genes: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """(2, K, genes) the derivatives of log D_i(λ) in log κ_i and in α_i."""
    squares = parameters.kappa[genes] ** 2
    shifted = squares + eigenvalues[:, None]
    return np.stack([parameters.alpha[genes] * squares / shifted, np.log(shifted) / 2])
