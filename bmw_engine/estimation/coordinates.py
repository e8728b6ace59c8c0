"""The unconstrained vector that the optimiser moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from bmw_engine.gene_graph import GeneGraph
from bmw_engine.likelihood.objective import Evaluation, stiffness_slopes
from bmw_engine.model import Parameters

# What the spectral rules resolve. σ is in units of the gene's spread.
KAPPA, ALPHA, SIGMA = (0.05, 3.0), (0.2, 6.0), (0.01, 1.5)
# For the paper's model and the tissue model. On real tissue b acts mostly at long range, where D is small.
ANCHOR = {False: 1.0, True: 0.0}


@dataclass(frozen=True, eq=False)
class Coordinates:
    """In order: p each for log κ, α and log τ; p for log σ, or 1 in the paper's model; E for b; E for c.

    log κ, α and log σ pass through a logistic onto their bounds. τ, b and c are in units of the genes'
    `spreads`, and b also in units of D_i at the eigenvalue `ANCHOR`, so that one penalty suits all genes.
    """

    graph: GeneGraph
    tissue: bool
    spreads: np.ndarray

    @cached_property
    def parts(self) -> dict[str, slice]:
        genes, edges = self.graph.genes, self.graph.edges
        sizes = [genes, genes, genes, genes if self.tissue else 1, edges, edges if self.tissue else 0]
        ends = np.cumsum(sizes).tolist()
        names = ("kappa", "alpha", "tau", "sigma", "b", "c")
        return {name: slice(end - size, end) for name, size, end in zip(names, sizes, ends, strict=True)}

    @property
    def size(self) -> int:
        return self.parts["c"].stop

    @cached_property
    def owners(self) -> np.ndarray:
        """The gene of each coordinate; p for the shared σ."""
        genes, children = np.arange(self.graph.genes), self.graph.children
        rest = [genes, children, children] if self.tissue else [np.array([len(genes)]), children]
        return np.concatenate([genes, genes, genes, *rest])

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.array([np.log(KAPPA), ALPHA, np.log(SIGMA)])

    @cached_property
    def _noise_units(self) -> np.ndarray:
        return self.spreads if self.tissue else np.full(self.graph.genes, np.sqrt(np.mean(self.spreads**2)))

    @cached_property
    def _edge_units(self) -> np.ndarray:
        ratios = self.spreads[self.graph.children] / self.spreads[self.graph.parents]
        return ratios if self.tissue else np.ones(self.graph.edges)

    @property
    def _anchor(self) -> np.ndarray:
        return np.array([ANCHOR[self.tissue]])

    def _shares(self, vector: np.ndarray) -> np.ndarray:
        """(3, p) how far log κ, α and log σ are between their bounds."""
        return expit(
            np.stack(np.broadcast_arrays(*(vector[self.parts[name]] for name in ("kappa", "alpha", "sigma"))))
        )

    def _b_units(self, kappa: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        return self._edge_units * ((kappa**2 + self._anchor) ** (alpha / 2))[self.graph.children]

    def parameters(self, vector: np.ndarray) -> Parameters:
        log_kappa, alpha, log_sigma = self._bounds[:, :1] + np.diff(self._bounds) * self._shares(vector)
        kappa = np.exp(log_kappa)
        return Parameters(
            self.graph,
            kappa,
            alpha,
            tau=np.exp(vector[self.parts["tau"]]) * self.spreads,
            sigma=np.exp(log_sigma) * self._noise_units,
            b=vector[self.parts["b"]] * self._b_units(kappa, alpha),
            c=vector[self.parts["c"]] * self._edge_units if self.tissue else np.zeros(self.graph.edges),
        )

    def vector(self, parameters: Parameters) -> np.ndarray:
        bounded = np.stack(
            [np.log(parameters.kappa), parameters.alpha, np.log(parameters.sigma / self._noise_units)]
        )
        kappa, alpha, sigma = logit(
            np.clip((bounded - self._bounds[:, :1]) / np.diff(self._bounds), 1e-4, 1 - 1e-4)
        )
        b = parameters.b / self._b_units(parameters.kappa, parameters.alpha)
        rest = [sigma, b, parameters.c / self._edge_units] if self.tissue else [sigma.mean(keepdims=True), b]
        return np.concatenate([kappa, alpha, np.log(parameters.tau / self.spreads), *rest])

    def _slopes(self, vector: np.ndarray, at: Parameters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Derivatives of the genes' parameters (4, p) and of b and c (2, E) in their own coordinates, and of
        b in log κ and α (2, E)."""
        shares = self._shares(vector)
        genes = np.insert(np.diff(self._bounds) * shares * (1 - shares), 2, 1.0, axis=0)
        edges = np.stack([self._b_units(at.kappa, at.alpha), self._edge_units])
        return genes, edges, stiffness_slopes(at, self._anchor)[:, 0, self.graph.children] * at.b

    def gradient(self, vector: np.ndarray, at: Evaluation) -> np.ndarray:
        genes, edges, carried = self._slopes(vector, at.parameters)
        by_gene = at.gene_gradient.copy()
        for which in range(2):
            by_gene[which] += np.bincount(
                self.graph.children, carried[which] * at.edge_gradient[0], self.graph.genes
            )
        by_gene *= genes
        by_b, by_c = at.edge_gradient * edges
        rest = [by_gene[3], by_b, by_c] if self.tissue else [by_gene[3].sum(keepdims=True), by_b]
        return np.concatenate([*by_gene[:3], *rest])

    def jacobians(
        self, vector: np.ndarray, at: Parameters, genes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For g genes of m parents each: their q coordinates, (g, q), and the derivatives in those of
        (log κ, α, log τ, log σ, b, c), (g, 4 + 2m, q)."""
        by_gene, by_edge, carried = self._slopes(vector, at)
        parents = int(self.graph.edge_starts[genes[0] + 1] - self.graph.edge_starts[genes[0]])
        edges, own = self.graph.edge_starts[genes, None] + np.arange(parents), np.arange(4 + 2 * parents)
        jacobians = np.zeros((len(genes), len(own), len(own)))
        jacobians[:, own, own] = np.hstack([by_gene.T[genes], *by_edge[:, edges]])
        for which in range(2):
            jacobians[:, 4 : 4 + parents, which] = carried[which, edges] * by_gene[which, genes, None]
        offsets = [genes[:, None]] * 3 + [genes[:, None] * self.tissue, edges, edges]
        positions = np.hstack(
            [part.start + offset for part, offset in zip(self.parts.values(), offsets, strict=True)]
        )
        kept = len(own) if self.tissue else 4 + parents
        return positions[:, :kept], jacobians[:, :, :kept]
