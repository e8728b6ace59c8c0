"""The graphical Matérn process of Dey, Datta and Banerjee (2022), with dense matrices throughout.

Each gene is a Euclidean Matérn field plus noise. Genes joined by an edge have the cross-covariance

    C_ij(d) = r_ij s_i s_j (ℓ_ij² / (ℓ_i ℓ_j))^ν M_ν(d / ℓ_ij),    2 / ℓ_ij² = 1 / ℓ_i² + 1 / ℓ_j²,

and stitching fills in the others so that, at the cells, genes without an edge are independent given the rest.
Stitching leaves each gene's and each edge's own distribution as it is. So s, ℓ and the noise are fitted by
maximum likelihood gene by gene, and then r edge by edge. The genes share one ν, the likeliest of three.
"""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from benchmarks.designs import matern

SMOOTHNESSES = (0.5, 1.5, 2.5)
# Smooth fields at close cells are singular to rounding.
JITTER = 1e-7
LEAST_EIGENVALUE = 0.01


@dataclass(frozen=True, eq=False)
class GraphicalMatern:
    """`distances` is (n, n), `sd`, `scale` and `noise` are (p,), and `r` is (p, p). `graph` is chordal."""

    distances: np.ndarray
    graph: nx.Graph
    smoothness: float
    sd: np.ndarray
    scale: np.ndarray
    noise: np.ndarray
    r: np.ndarray

    def block(self, one: int, other: int) -> np.ndarray:
        """(n, n) C_ij, of a gene with itself or along an edge."""
        scales = self.scale[[one, other]]
        shared = np.mean(scales**-2.0) ** -0.5
        height = self.r[one, other] * self.sd[one] * self.sd[other]
        height *= (shared**2 / scales.prod()) ** self.smoothness
        block = height * matern(self.distances, shared, self.smoothness)
        return block + JITTER * height * np.eye(len(block)) if one == other else block

    def stitched(self, genes: list[int]) -> np.ndarray:
        """The covariance of the stacked fields. A gene's earlier neighbours must form a clique."""
        cells = len(self.distances)
        rows = dict(zip(genes, np.arange(len(genes) * cells).reshape(-1, cells), strict=True))
        covariance = linalg.block_diag(*(self.block(gene, gene) for gene in genes))
        for place, gene in enumerate(genes):
            if parents := [other for other in genes[:place] if self.graph.has_edge(gene, other)]:
                given = np.concatenate([rows[parent] for parent in parents])
                cross = np.vstack([self.block(parent, gene) for parent in parents])
                weights = linalg.cho_solve(linalg.cho_factor(covariance[np.ix_(given, given)]), cross)
                earlier = covariance[: place * cells, given] @ weights
                covariance[: place * cells, rows[gene]] = earlier
                covariance[rows[gene], : place * cells] = earlier.T
        return covariance

    def predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and sd, each (n, p), of a new measurement where `values` is NaN."""
        mean, sd = np.empty((2, *values.shape))
        for genes in map(sorted, nx.connected_components(self.graph)):
            noise = np.repeat(self.noise[genes], len(values))
            mean[:, genes], sd[:, genes] = krige(self.stitched(genes), noise, values[:, genes])
        return mean, sd


def krige(covariance: np.ndarray, noise: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same from any covariance of the stacked fields, with `noise` the sd of each stacked value."""
    stacked = values.T.ravel()
    seen = ~np.isnan(stacked)
    root = linalg.cholesky(covariance[np.ix_(seen, seen)] + np.diag(noise[seen] ** 2), lower=True)
    gains = linalg.solve_triangular(root, covariance[np.ix_(seen, ~seen)], lower=True)
    mean, sd = np.full((2, len(stacked)), np.nan)
    mean[~seen] = gains.T @ linalg.solve_triangular(root, stacked[seen], lower=True)
    sd[~seen] = np.sqrt(np.diag(covariance)[~seen] - (gains**2).sum(axis=0) + noise[~seen] ** 2)
    return mean.reshape(values.T.shape).T, sd.reshape(values.T.shape).T


def fit(xy: np.ndarray, values: np.ndarray, pairs: list[tuple[int, int]]) -> GraphicalMatern:
    """`values` is (n, p), of mean zero, with NaN for missing."""
    genes, distances, seen = values.shape[1], cdist(xy, xy), ~np.isnan(values)
    graph = nx.empty_graph(genes)
    graph.add_edges_from(pairs)
    marginals = {
        smoothness: np.array(
            [
                _one_gene(distances[np.ix_(own, own)], column[own], smoothness)
                for own, column in zip(seen.T, values.T, strict=True)
            ]
        )
        for smoothness in SMOOTHNESSES
    }
    smoothness = min(marginals, key=lambda each: marginals[each][:, 0].sum())
    _, sd, scale, noise = marginals[smoothness].T
    model = GraphicalMatern(distances, graph, smoothness, sd, scale, noise, np.ones((genes, genes)))
    r = np.eye(genes)
    for one, other in pairs:
        r[one, other] = r[other, one] = _one_edge(model, values, one, other)
    # Correlations that were fitted apart need not fit together, so a clique's are shrunk until they do.
    for clique in nx.find_cliques(graph):
        within, identity = np.ix_(clique, clique), np.eye(len(clique))
        least = min(linalg.eigvalsh(r[within])[0], LEAST_EIGENVALUE)
        r[within] = identity + (r[within] - identity) * (1 - LEAST_EIGENVALUE) / (1 - least)
    return replace(model, r=r)


def _terms(covariance: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """log det C and yᵀ C⁻¹ y."""
    root = linalg.cholesky(covariance, lower=True, check_finite=False)
    white = linalg.solve_triangular(root, values, lower=True, check_finite=False)
    return 2 * np.log(np.diag(root)).sum(), white @ white


def _one_gene(distances: np.ndarray, values: np.ndarray, smoothness: float) -> tuple[float, ...]:
    """The deviance, s, ℓ and the noise's sd. Given the other two, s has a closed form."""

    def profile(logs: np.ndarray) -> tuple[float, float]:
        scale, ratio = np.exp(logs)
        correlation = matern(distances, scale, smoothness) + ratio**2 * np.eye(len(values))
        determinant, squares = _terms(correlation, values)
        return determinant + len(values) * np.log(squares), np.sqrt(squares / len(values))

    bounds = np.log([[0.003, 3], [0.01, 10]])
    best = optimize.minimize(lambda logs: profile(logs)[0], np.log([0.1, 0.3]), bounds=bounds, tol=1e-6).x
    deviance, sd = profile(best)
    return deviance, sd, np.exp(best[0]), sd * np.exp(best[1])


def _one_edge(model: GraphicalMatern, values: np.ndarray, one: int, other: int) -> float:
    """r, where `model` has r = 1."""
    first, second = (np.flatnonzero(~np.isnan(values[:, gene])) for gene in (one, other))
    own = [
        model.block(gene, gene)[np.ix_(cells, cells)] + model.noise[gene] ** 2 * np.eye(len(cells))
        for gene, cells in ((one, first), (other, second))
    ]
    cross = model.block(one, other)[np.ix_(first, second)]
    stacked = np.concatenate([values[first, one], values[second, other]])

    def deviance(r: float) -> float:
        return sum(_terms(np.block([[own[0], r * cross], [r * cross.T, own[1]]]), stacked))

    return optimize.minimize_scalar(deviance, bounds=(-0.99, 0.99), options={"xatol": 1e-3}).x
