"""The process's parameters, and the p × p matrices that they give at each eigenvalue λ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bmw_engine.compiling import kernel
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.node_matrices import add_precision, invert_band, invert_dense
from bmw_engine.threads import in_parallel


@dataclass(frozen=True, eq=False)
class Parameters:
    """With D_i = (κ_i² + L)^(α_i / 2), gene i's latent field solves

        D_i w_i + Σ_j (b_ij + c_ij D_i) w_j = τ_i ξ_i,    and    y_i = w_i + σ_i ε_i,

    where j runs over its parents and ξ, ε are white noise. `kappa`, `alpha`, `tau` and `sigma` are (p,);
    `b` and `c` are (E,). The paper's model has c = 0 and one σ.
    """

    graph: GeneGraph
    kappa: np.ndarray
    alpha: np.ndarray
    tau: np.ndarray
    sigma: np.ndarray
    b: np.ndarray
    c: np.ndarray

    def stiffness(self, eigenvalues: np.ndarray) -> np.ndarray:
        """(K, p) D_i(λ)."""
        return (self.kappa**2 + eigenvalues[:, None]) ** (self.alpha / 2)

    def rows(self, eigenvalues: np.ndarray, genes: np.ndarray | None = None) -> np.ndarray:
        """(K, E + p) the entries of R = diag(1 / τ) L(λ). The latent precision is Q = RᵀR.

        With `genes`, only their rows are filled.
        """
        graph = self.graph
        own = slice(None) if genes is None else genes
        edges = slice(None) if genes is None else np.flatnonzero(np.isin(graph.children, genes))
        rows = np.empty((len(eigenvalues), len(graph.columns)))
        stiffness = (self.kappa[own] ** 2 + eigenvalues[:, None]) ** (self.alpha[own] / 2)
        rows[:, graph.own_entries[own]] = stiffness / self.tau[own]
        children = graph.children[edges]
        rows[:, graph.edge_entries[edges]] = (
            self.b[edges] / self.tau[children] + self.c[edges] * rows[:, graph.own_entries[children]]
        )
        return rows

    def own_spectra(self, eigenvalues: np.ndarray) -> np.ndarray:
        """(K, p) τ² / D²: the part of each latent spectrum that does not come from the parents."""
        return (self.tau / self.stiffness(eigenvalues)) ** 2

    def responses(self, members: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
        """(K, c, c) R⁻¹ of one component: how each field responds to each gene's white noise."""
        graph, rows = self.graph, self.rows(eigenvalues, members)
        sources_first = members[np.argsort(graph.depths[members], kind="stable")]
        responses = np.zeros((len(eigenvalues), len(members), len(members)))
        _substitute(responses, rows, graph.starts, graph.entry_places, sources_first)
        return responses

    def prior_covariances(
        self, members: np.ndarray, eigenvalues: np.ndarray, places: Any = slice(None)
    ) -> np.ndarray:
        """(K, h, c) the rows `places` of Q⁻¹, the covariance of one component's fields."""
        responses = self.responses(members, eigenvalues)
        if len(members) < 64:
            return responses[:, places] @ responses.swapaxes(1, 2)
        return np.stack(list(in_parallel(lambda response: response[places] @ response.T, responses)))

    def covariances(self, members: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
        """(K, c, c) V = (Q + N⁻¹)⁻¹ of one component, with N = diag σ²: the covariance of w given y.

        It is read-only, and remembered: the checks, the maps and the links all need it.
        """
        return self.inverses(members, eigenvalues)[0]

    def inverses(
        self, members: np.ndarray, eigenvalues: np.ndarray, remember: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """One component's `covariances`, and log |Q + N⁻¹|, (K,)."""
        key = (int(members[0]), eigenvalues.tobytes())
        found = self._inverses.get(key) or self._inverted(members, eigenvalues)
        found[0].flags.writeable = False
        if remember:
            self._inverses[key] = found
        return found

    def own_precisions(self, eigenvalues: np.ndarray, remember: bool = True) -> np.ndarray:
        """(K, p) the diagonal of P."""
        own = np.empty((len(eigenvalues), self.graph.genes))
        for members in self.graph.components:
            own[:, members] = self.inverses(members, eigenvalues, remember)[0].diagonal(axis1=1, axis2=2)
        return np.maximum(self.sigma**-2.0 - own * self.sigma**-4.0, 1e-300)

    @cached_property
    def _inverses(self) -> dict[tuple[int, bytes], tuple[np.ndarray, np.ndarray]]:
        return {}

    def _inverted(self, members: np.ndarray, eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        graph, size = self.graph, len(members)
        if size == 1:
            inverse_spectrum = (self.kappa[members] ** 2 + eigenvalues[:, None]) ** self.alpha[members]
            precisions = inverse_spectrum / self.tau[members] ** 2 + self.sigma[members] ** -2.0
            return 1 / precisions[:, :, None], np.log(precisions[:, 0])
        rows, inverse_noise = self.rows(eigenvalues, members), self.sigma**-2.0
        covariances, band = np.zeros((len(eigenvalues), size, size)), graph.bands[members[0]]

        def invert(node: int) -> float:
            matrix = covariances[node] if band < 0 else np.zeros((size, size))
            add_precision(matrix, members, graph.starts, graph.entry_places, rows[node], inverse_noise)
            return invert_dense(matrix) if band < 0 else invert_band(matrix, size, band, covariances[node])[0]

        nodes = range(len(eigenvalues))
        return covariances, np.array(
            list(map(invert, nodes) if size < 64 else in_parallel(invert, nodes, small=True))
        )

    def precisions(self, members: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
        """(K, c, c) P = Σ⁻¹ of one component's measurements: N⁻¹ − N⁻¹ V N⁻¹."""
        inverse_noise, own = self.sigma[members] ** -2.0, np.arange(len(members))
        precisions = self.covariances(members, eigenvalues) * -np.outer(inverse_noise, inverse_noise)
        precisions[:, own, own] += inverse_noise
        return precisions


@kernel(fastmath=True)
def _substitute(
    inverse: np.ndarray, rows: np.ndarray, starts: np.ndarray, places: np.ndarray, genes: np.ndarray
) -> None:
    """Fill (K, c, c) zeros with R⁻¹, by forward substitution over `genes`, parents first."""
    for node in range(len(rows)):
        for gene in genes:
            own = starts[gene + 1] - 1
            response = inverse[node, places[own]]
            for entry in range(starts[gene], own):
                gain, parent = rows[node, entry] / rows[node, own], inverse[node, places[entry]]
                for source in range(len(parent)):
                    # Along a chain the response would decay into subnormal numbers, which are very slow.
                    response[source] -= gain * parent[source] if abs(parent[source]) > 1e-100 else 0.0
            response[places[own]] = 1 / rows[node, own]
