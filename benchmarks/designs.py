"""Simulated data in the paper's designs. Where the paper leaves a choice open, it is this.

Cells are uniform on the unit square, and signal to noise is the fields' pooled sd over σ. The structured
hold-out is every eighth gene from the third, over half the square (S) or its middle 40%.

M1, G2: each gene is ρ times its parents, plus a Euclidean Matérn field of smoothness 1½.
M2, G1: four blocks of five genes. A block shares two such fields, or in G1 also one, and each gene adds a
    weak one. Rougher fields or more noise bring our RMSE on M1 and M2 to 1.10 to 1.25 times the oracle's.
H: the first gene is Ramsay's test function, and each next is ρ times the last plus a field along the arms.
    The last 0.5 of both arms is held out for all genes.
G3, G4: 1,200 cells and a random acyclic graph of strong edges. G4 has p edges, and a screen of 30 parents
    above 0.01.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from bmw_engine.domain import Domain
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.parameters import Parameters
from bmw_engine.simulation import simulate
from bmw_engine.spectral.domain import SpectralDomain

STRONG, WEAK = (0.80, 0.98), (0.15, 0.35)
SIGNAL_TO_NOISE = 10


@dataclass(frozen=True, eq=False)
class Data:
    """`truth` is None outside the model class. `covariance` is then that of the stacked genes' fields."""

    xy: np.ndarray
    domain: SpectralDomain
    values: np.ndarray
    sigma: float
    graph: GeneGraph
    truth: Parameters | None = None
    covariance: np.ndarray | None = None


def chain(genes: int) -> GeneGraph:
    return GeneGraph.from_pairs(genes, [(gene, gene + 1) for gene in range(genes - 1)])


def random_graph(genes: int, edges: int, most_parents: int, random: np.random.Generator) -> GeneGraph:
    pairs, parents = set(), np.zeros(genes, int)
    while len(pairs) < edges:
        parent, child = sorted(random.choice(genes, 2, replace=False))
        if parents[child] < most_parents and (parent, child) not in pairs:
            pairs.add((parent, child))
            parents[child] += 1
    return GeneGraph.from_pairs(genes, sorted(pairs))


def from_model(
    cells: int, graph: GeneGraph, random: np.random.Generator, rho: tuple[float, float] = STRONG
) -> Data:
    """Uniform cells in the unit square, with b = −ρ κ^α and σ a tenth of the fields' pooled sd."""
    xy, genes = random.random((cells, 2)), graph.genes
    domain = SpectralDomain(Domain.from_points(xy), seed=int(random.integers(2**31)))
    kappa, alpha = random.uniform(0.25, 0.45, genes), random.uniform(1.6, 2.8, genes)
    b = -random.uniform(*rho, graph.edges) * (kappa**alpha)[graph.children]
    truth = Parameters(graph, kappa, alpha, random.uniform(0.5, 2, genes), np.zeros(genes), b, 0 * b)
    latent = simulate(domain, truth, random)[0]
    sigma = float(latent.std()) / SIGNAL_TO_NOISE
    values = latent + sigma * random.standard_normal(latent.shape, np.float32)
    return Data(xy, domain, values, sigma, graph, replace(truth, sigma=np.full(genes, sigma)))


def matern(distances: np.ndarray, scale: float, smoothness: float = 1.5) -> np.ndarray:
    """The Matérn correlation of smoothness ½, 1½ or 2½."""
    steps = np.sqrt(2 * smoothness) * distances / scale
    return (1 + steps * (smoothness > 1) + steps**2 / 3 * (smoothness > 2)) * np.exp(-steps)


def from_mixture(
    cells: int, mixing: np.ndarray, graph: GeneGraph, random: np.random.Generator, smoothness: float = 1.5
) -> Data:
    """Genes that are the combinations `mixing`, (p, r), of r independent Euclidean Matérn fields."""
    xy = random.random((cells, 2))
    distances = cdist(xy, xy)
    scales = random.uniform(0.08, 0.16, mixing.shape[1])
    kernels = np.array([matern(distances, scale, smoothness) for scale in scales])
    fields = np.matvec(
        np.linalg.cholesky(kernels + 1e-9 * np.eye(cells)), random.standard_normal(kernels.shape[:2])
    )
    latent = fields.T @ mixing.T
    sigma = float(latent.std()) / SIGNAL_TO_NOISE
    values = (latent + sigma * random.standard_normal(latent.shape)).astype(np.float32)
    covariance = None
    if values.size <= 6000:
        products = mixing[:, None] * mixing[None]
        covariance = np.tensordot(products, kernels, 1).swapaxes(1, 2).reshape(values.size, values.size)
    return Data(xy, SpectralDomain(Domain.from_points(xy)), values, sigma, graph, covariance=covariance)


def euclidean(cells: int, graph: GeneGraph, random: np.random.Generator, smoothness: float = 1.5) -> Data:
    """Each gene is ρ times each parent, plus its own Euclidean Matérn field."""
    operator = np.eye(graph.genes)
    operator[graph.children, graph.parents] = -random.uniform(*STRONG, graph.edges)
    mixing = np.linalg.inv(operator) * random.uniform(0.5, 2, graph.genes)
    return from_mixture(cells, mixing, graph, random, smoothness)


def coregionalised(cells: int, random: np.random.Generator, fields: int = 2, smoothness: float = 1.5) -> Data:
    """Four independent blocks of five genes that share one or two fields. Each gene adds a weak one."""
    blocks = np.arange(20) // 5
    loadings = np.column_stack([random.uniform(0.7, 1.5, 20), random.normal(0, 0.7, 20)])[:, :fields]
    shared = (np.eye(4)[blocks][:, :, None] * loadings[:, None]).reshape(20, -1)
    pairs = [
        (parent, child) for child in range(20) for parent in range(child) if blocks[parent] == blocks[child]
    ]
    mixing = np.hstack([shared, 0.3 * np.eye(20)])
    return from_mixture(cells, mixing, GeneGraph.from_pairs(20, pairs), random, smoothness)


def scattered(data: Data, random: np.random.Generator) -> np.ndarray:
    """The primary hold-out: 45% of the values, at random."""
    return random.random(data.values.shape) < 0.45


def structured(data: Data, half: bool) -> np.ndarray:
    """Every eighth gene from the third, over half the square or over its middle 40%."""
    cells = data.xy[:, 0] > 0.5 if half else np.abs(data.xy[:, 0] - 0.5) < 0.2
    return cells[:, None] & (np.arange(data.values.shape[1]) % 8 == 2)
