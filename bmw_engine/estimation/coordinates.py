"""The unconstrained vector that the optimiser moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from bmw_engine.gene_graph import GeneGraph
from bmw_engine.likelihood.objective import Evaluation, stiffness_slopes
from bmw_engine.models import Model
from bmw_engine.parameters import Parameters

# What the spectral rules resolve. σ is in units of the gene's spread.
KAPPA, ALPHA, SIGMA = (0.05, 3.0), (0.2, 6.0), (0.01, 1.5)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """In order: p each for log κ, α and log τ; p for log σ, or 1 if it is shared; E for b; E for any c.

    log κ, α and log σ pass through a logistic onto their bounds. τ, b and c are in units of the genes'
    `spreads`, and b also in units of D_i at the model's `anchor`, so that one penalty suits all genes.
    """

    graph: GeneGraph
    model: Model
    spreads: np.ndarray

    @cached_property
    def parts(self) -> dict[str, slice]:
        genes, edges = self.graph.genes, self.graph.edges
        nuggets = genes if self.model.own_nuggets else 1
        sizes = [genes, genes, genes, nuggets, edges, edges if self.model.same_cell else 0]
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
        nuggets = genes if self.model.own_nuggets else np.array([len(genes)])
        return np.concatenate([genes, genes, genes, nuggets, children, children])[: self.size]

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.array([np.log(KAPPA), ALPHA, np.log(SIGMA)])

    @cached_property
    def _noise_units(self) -> np.ndarray:
        if self.model.own_nuggets:
            return self.spreads
        return np.full(self.graph.genes, np.sqrt(np.mean(self.spreads**2)))

    @cached_property
    def _edge_units(self) -> np.ndarray:
        ratios = self.spreads[self.graph.children] / self.spreads[self.graph.parents]
        return ratios if self.model.own_nuggets else np.ones(self.graph.edges)

    @property
    def _anchor(self) -> np.ndarray:
        return np.array([self.model.anchor])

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
        c = vector[self.parts["c"]] if self.model.same_cell else np.zeros(self.graph.edges)
        return Parameters(
            self.graph,
            kappa,
            alpha,
            tau=np.exp(vector[self.parts["tau"]]) * self.spreads,
            sigma=np.exp(log_sigma) * self._noise_units,
            b=vector[self.parts["b"]] * self._b_units(kappa, alpha),
            c=c * self._edge_units,
        )

    def vector(self, parameters: Parameters) -> np.ndarray:
        bounded = np.stack(
            [np.log(parameters.kappa), parameters.alpha, np.log(parameters.sigma / self._noise_units)]
        )
        kappa, alpha, sigma = logit(
            np.clip((bounded - self._bounds[:, :1]) / np.diff(self._bounds), 1e-4, 1 - 1e-4)
        )
        b = parameters.b / self._b_units(parameters.kappa, parameters.alpha)
        nuggets = sigma if self.model.own_nuggets else sigma.mean(keepdims=True)
        tau, c = np.log(parameters.tau / self.spreads), parameters.c / self._edge_units
        return np.concatenate([kappa, alpha, tau, nuggets, b, c])[: self.size]

    def slopes(self, vector: np.ndarray, at: Parameters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Derivatives of the genes' parameters (4, p) and of b and c (2, E) in their own coordinates, and of
        b in log κ and α (2, E)."""
        shares = self._shares(vector)
        genes = np.insert(np.diff(self._bounds) * shares * (1 - shares), 2, 1.0, axis=0)
        edges = np.stack([self._b_units(at.kappa, at.alpha), self._edge_units])
        return genes, edges, stiffness_slopes(at, self._anchor)[:, 0, self.graph.children] * at.b

    def gradient(self, vector: np.ndarray, at: Evaluation) -> np.ndarray:
        genes, edges, carried = self.slopes(vector, at.parameters)
        by_gene = at.gene_gradient.copy()
        for which in range(2):
            by_gene[which] += np.bincount(
                self.graph.children, carried[which] * at.edge_gradient[0], self.graph.genes
            )
        by_gene *= genes
        nuggets = by_gene[3] if self.model.own_nuggets else by_gene[3].sum(keepdims=True)
        return np.concatenate([*by_gene[:3], nuggets, *(at.edge_gradient * edges)])[: self.size]

    def jacobians(
        self, slopes: tuple[np.ndarray, np.ndarray, np.ndarray], genes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For g genes of m parents each: their q coordinates, (g, q), and the derivatives in those of
        (log κ, α, log τ, log σ, b, c), (g, 4 + 2m, q)."""
        by_gene, by_edge, carried = slopes
        parents = int(self.graph.edge_starts[genes[0] + 1] - self.graph.edge_starts[genes[0]])
        edges, own = self.graph.edge_starts[genes, None] + np.arange(parents), np.arange(4 + 2 * parents)
        jacobians = np.zeros((len(genes), len(own), len(own)))
        jacobians[:, own, own] = np.hstack([by_gene.T[genes], *by_edge[:, edges]])
        for which in range(2):
            jacobians[:, 4 : 4 + parents, which] = carried[which, edges] * by_gene[which, genes, None]
        nuggets = genes if self.model.own_nuggets else np.zeros_like(genes)
        offsets = [genes[:, None]] * 3 + [nuggets[:, None], edges, edges]
        positions = np.hstack(
            [part.start + offset for part, offset in zip(self.parts.values(), offsets, strict=True)]
        )
        kept = 4 + parents * self.model.coefficients
        return positions[:, :kept], jacobians[:, :, :kept]
