"""The Fisher information among one gene's parameters."""

import numpy as np

from bmw_engine.gene_graph import GeneGraph
from bmw_engine.likelihood.objective import Evaluation, Objective, stiffness_slopes
from bmw_engine.threads import blocks, run_all


def gene_information(objective: Objective, at: Evaluation, genes: np.ndarray) -> np.ndarray:
    """(g, 4 + 2m, 4 + 2m) for genes of m parents, in log κ, α, log τ, log σ, the m b's and the m c's.

    `at` must hold the families. All but σ move only the gene's row r of R. For moves δ and δ′ of it,

        I = Σ_k (1 − rᵀV r) δᵀU δ′ + n_k (hᵀδ)(hᵀδ′),    h = e_i / R_ii − V r,

    where the data's U stands for its expectation. For log σ, I = 2 Σ_k n_k (1 − V_ii / σ²)², and between
    the two, I = −2 Σ_k n_k (V r)_i (V δ)_i / σ².
    """
    parameters, moments, statistics = at.parameters, at.moments, objective.statistics
    graph, counts = parameters.graph, statistics.counts
    size = int(graph.starts[genes[0] + 1] - graph.starts[genes[0]])
    entries, edges = (
        graph.starts[genes, None] + np.arange(size),
        graph.edge_starts[genes, None] + np.arange(size - 1),
    )
    rows, along = at.rows[:, entries], moments.covariance_rows[:, entries]
    own, noise, parents = rows[:, :, -1:], parameters.sigma[genes] ** 2, np.arange(size - 1)

    moves = np.zeros((*rows.shape, 2 + 2 * size))
    stiff = own * np.column_stack([parameters.c[edges], np.ones(len(genes))])
    for which, slopes in enumerate(stiffness_slopes(parameters, statistics.nodes)):
        moves[..., which] = stiff * slopes[:, genes, None]
    moves[..., 2] = -rows
    moves[:, :, parents, 4 + parents] = 1 / parameters.tau[genes, None]
    moves[:, :, parents, 3 + size + parents] = own

    second = moments.families[:, objective.solver.pattern.family_offsets[genes, None] + np.arange(size**2)]
    second = second.reshape(*rows.shape, size) * (1 - (rows * along).sum(axis=2))[..., None, None]
    lever = -along
    lever[:, :, -1:] += 1 / own
    second += counts[:, None, None, None] * lever[..., :, None] * lever[..., None, :]
    flat = (len(genes), -1, moves.shape[-1])
    information = moves.swapaxes(0, 1).reshape(flat).swapaxes(1, 2) @ (second @ moves).swapaxes(0, 1).reshape(
        flat
    )

    own_covariance = moments.with_child[:, entries]
    with_noise = np.einsum(
        "kg,kgf,kgfq->gq", -2 * counts[:, None] * along[:, :, -1] / noise, own_covariance, moves
    )
    information[:, 3], information[:, :, 3] = with_noise, with_noise
    information[:, 3, 3] = 2 * counts @ (1 - moments.covariance[:, genes] / noise) ** 2
    return information


def positive(matrices: np.ndarray) -> np.ndarray:
    """Away from the optimum the data's information can have negative eigenvalues: turn them over."""
    units = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2))) + 1e-6
    units = units[:, :, None] * units[:, None, :]
    try:
        np.linalg.cholesky(matrices / units)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices / units)
        return (vectors * np.abs(values)[:, None, :]) @ vectors.swapaxes(1, 2) * units
    return matrices


def alike(graph: GeneGraph) -> list[np.ndarray]:
    """The genes in batches that have the same number of parents and are of modest size."""
    parents = np.diff(graph.edge_starts)
    groups = [(count, np.flatnonzero(parents == count)) for count in np.unique(parents)]
    return [
        genes[part] for count, genes in groups for part in blocks(len(genes), 8192 // (count + 1) ** 2 + 1)
    ]


def edge_information(objective: Objective, at: Evaluation, coefficients: int) -> list[np.ndarray]:
    """Each gene's information among its coefficients, ordered b₁, c₁, b₂, c₂, … or, without c, b₁, b₂, …"""
    graph = at.parameters.graph
    matrices = [np.zeros((0, 0))] * graph.genes

    def fill(genes: np.ndarray) -> None:
        information = gene_information(objective, at, genes)
        order = np.arange(4, information.shape[1]).reshape(2, -1)[:coefficients].T.ravel()
        for gene, matrix in zip(genes, positive(information[:, order][:, :, order]), strict=True):
            matrices[gene] = matrix

    run_all(fill, [genes for genes in alike(graph) if len(graph.family(genes[0])) > 1])
    return matrices
