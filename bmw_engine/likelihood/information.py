"""The Fisher information among one gene's parameters."""

import numpy as np

from bmw_engine.gene_graph import GeneGraph
from bmw_engine.likelihood.objective import Evaluation, Objective, stiffness_slopes
from bmw_engine.threads import blocks, run_all

SMALL_EIGENPROBLEM = 20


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
    # From here on the axes are gene, node and then the family, in which the gene itself comes last.
    rows, along, with_child = (
        part[:, entries].swapaxes(0, 1) for part in (at.rows, moments.covariance_rows, moments.with_child)
    )
    own, noise, offsets = (
        rows[:, :, -1],
        parameters.sigma[genes, None] ** 2,
        objective.solver.pattern.family_offsets,
    )
    second = np.stack([moments.families[:, offsets[gene] : offsets[gene + 1]] for gene in genes], dtype=float)
    shrinking, lever = 1 - (rows * along).sum(axis=2), -along
    lever[:, :, -1] += 1 / own

    # κ, α and τ move the whole row. A b or a c moves one entry of it, by `gains`.
    stiff = own[:, :, None] * np.column_stack([parameters.c[edges], np.ones(len(genes))])[:, None]
    slopes = stiffness_slopes(parameters, statistics.nodes, genes).swapaxes(1, 2)
    moves = np.stack([*(stiff * slope[:, :, None] for slope in slopes), -rows], axis=3)
    gains = np.stack([np.broadcast_to(1 / parameters.tau[genes, None], own.shape), own], axis=1)
    moved = shrinking[..., None, None] * (second.reshape(*rows.shape, size) @ moves)
    moved += (counts[:, None] * lever)[..., None] * (lever[:, :, None] @ moves)
    weights = (gains[:, :, None] * gains[:, None]).reshape(len(genes), 4, -1)
    among = ((weights * shrinking[:, None]) @ second).reshape(len(genes), 4, size, size)
    among += (lever.swapaxes(1, 2)[:, None] * (weights * counts)[:, :, None]) @ lever[:, None]

    information, flat = np.empty((len(genes), 2 + 2 * size, 2 + 2 * size)), (len(genes), -1, 3)
    information[:, :3, :3] = moves.reshape(flat).swapaxes(1, 2) @ moved.reshape(flat)
    information[:, 4:, :3] = (gains @ moved[:, :, :-1].reshape(*own.shape, -1)).reshape(flat)
    information[:, 4:, 4:] = np.block([[among[:, 2 * i + j, :-1, :-1] for j in range(2)] for i in range(2)])
    with_noise = (-2 * counts * along[:, :, -1] / noise)[..., None] * with_child
    information[:, 3, :3] = np.einsum("gkf,gkfq->gq", with_noise, moves)
    information[:, 4:, 3] = (gains @ with_noise[:, :, :-1]).reshape(len(genes), -1)
    information[:, 3, 3] = 2 * (1 - moments.covariance.T[genes] / noise) ** 2 @ counts
    information[:, :3, 3] = information[:, 3, :3]
    information[:, :4, 4:] = information[:, 4:, :4].swapaxes(1, 2)
    return information


def positive(matrices: np.ndarray) -> np.ndarray:
    """Away from the optimum the data's information can have negative eigenvalues: turn them over."""
    units = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2))) + 1e-6
    units = units[:, :, None] * units[:, None, :]
    try:
        np.linalg.cholesky(matrices / units)
    except np.linalg.LinAlgError:
        # Mostly few of a batch are to blame, and large eigenproblems are slow.
        if len(matrices) > 1 and matrices.shape[1] > SMALL_EIGENPROBLEM:
            return np.concatenate([positive(matrix[None]) for matrix in matrices])
        values, vectors = np.linalg.eigh(matrices / units)
        return (vectors * np.abs(values)[:, None, :]) @ vectors.swapaxes(1, 2) * units
    return matrices


def alike(graph: GeneGraph) -> list[np.ndarray]:
    """The genes in batches that have the same number of parents and are of modest size."""
    parents = np.diff(graph.edge_starts)
    groups = [(count, np.flatnonzero(parents == count)) for count in np.unique(parents)]
    return [
        genes[part] for count, genes in groups for part in blocks(len(genes), 32_768 // (count + 1) ** 2 + 1)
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
