"""Quantities that a reader can compare across genes, derived from a fit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bmw_engine.compiling import kernel
from bmw_engine.likelihood.information import alike
from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.parameters import Parameters
from bmw_engine.prediction.predictor import gains_from_others
from bmw_engine.threads import run_all

SPECTRUM_BANDS = 14


@dataclass(frozen=True, eq=False)
class Summary:
    """`latent` is (K, p), each gene's latent spectrum at the `statistics`' nodes. `step` is the cell graph's.

    `unshared`, (K, E), is the spectrum of each edge's parent given the measurements of the child's other
    parents.
    """

    parameters: Parameters
    statistics: Statistics
    latent: np.ndarray
    unshared: np.ndarray
    step: float

    @classmethod
    def of(cls, parameters: Parameters, statistics: Statistics, step: float) -> "Summary":
        graph, noise, nodes = parameters.graph, parameters.sigma**2, statistics.nodes
        latent, unshared = parameters.own_spectra(nodes), np.empty((len(nodes), graph.edges))
        sizes = np.diff(graph.starts)
        offsets, rows = np.append(0, np.cumsum(sizes**2)), parameters.rows(nodes)
        linked = [members for members in graph.components if len(members) > 1]
        orders = [members[np.argsort(graph.depths[members], kind="stable")] for members in linked]
        batches = [genes for genes in alike(graph) if sizes[genes[0]] > 1]
        ranks = np.zeros(graph.genes, np.int64)
        for order in orders:
            ranks[order] = np.arange(len(order))
        places = ranks[graph.columns]

        def fill(node: int) -> None:
            families = np.empty(offsets[-1])
            for order in orders:
                covariance = np.empty((len(order), len(order)))
                _fill_covariance(covariance, families, offsets, rows[node], graph.starts, places, order)
                latent[node, order] = covariance.diagonal()
            for children in batches:
                size = sizes[children[0]]
                edges = graph.edge_starts[children, None] + np.arange(size - 1)
                blocks = families[offsets[children, None] + np.arange(size**2)].reshape(-1, size, size)
                own = noise[graph.parents[edges]]
                measured = blocks[:, :-1, :-1] + own[..., None] * np.eye(size - 1)
                unshared[node, edges] = 1 / np.linalg.inv(measured).diagonal(axis1=1, axis2=2) - own

        run_all(fill, range(len(nodes)))
        return cls(parameters, statistics, latent, unshared, step)

    def _over_modes(self, spectra: np.ndarray) -> np.ndarray:
        return self.statistics.counts @ spectra / self.statistics.cells

    @property
    def variance(self) -> np.ndarray:
        """(p,) the paper's V: the variance of a gene's own Matérn term, averaged over the cells."""
        own = self.parameters.own_spectra(self.statistics.nodes)
        return np.maximum(self._over_modes(own), own.min(axis=0))

    @property
    def total_variance(self) -> np.ndarray:
        """(p,) the latent field's variance, with what comes from its parents."""
        return np.maximum(self._over_modes(self.latent), self.latent.min(axis=0))

    @property
    def microergodic(self) -> np.ndarray:
        """(p,) θ = V κ^(2α − 2)."""
        return self.variance * self.parameters.kappa ** (2 * self.parameters.alpha - 2)

    @property
    def n_eff(self) -> np.ndarray:
        """(p,) Σ (σ² / (s(λ) + σ²))² over the modes. σ² has a relative error of at least √(2 / n_eff)."""
        noise = self.parameters.sigma**2
        return (self.statistics.counts @ (noise / (self.latent + noise)) ** 2).clip(
            0
        ) * self.statistics.information

    @property
    def range(self) -> np.ndarray:
        """(p,) √(8ν) h / κ, where the gene's own correlation is about 0.1. ν = max(α − 1, ½)."""
        return np.sqrt(8 * np.maximum(self.parameters.alpha - 1, 0.5)) * self.step / self.parameters.kappa

    def spectrum(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Wavelengths (B,), and the observed and fitted variance of a mode, (p, B), in B overlapping bands.

        `positions` are the nodes on the rule's scale. Bands with fewer than three modes are left out.
        """
        statistics = self.statistics
        centres = np.linspace(-0.95, 0.8, SPECTRUM_BANDS)
        windows = np.exp(-0.5 * ((centres[:, None] - positions) / 0.13) ** 2)
        windows = windows[windows @ statistics.counts >= 3]
        windows /= (windows @ statistics.counts)[:, None]
        eigenvalues = windows @ (statistics.counts * statistics.nodes)
        fitted = windows @ (statistics.counts[:, None] * (self.latent + self.parameters.sigma**2))
        wavelengths = 2 * np.pi * self.step / np.sqrt(eigenvalues.clip(1e-6))
        return wavelengths, (windows @ statistics.own).T.clip(1e-12), fitted.T.clip(1e-12)

    def effect_units(self) -> np.ndarray:
        """(E, 2) what a unit of b and of c adds to an edge's effect.

        A parent j adds −(c + b / D_i) w_j to its child. Take the part of w_j that the child's other parents
        do not tell of. The effect is the regression of the addition on that part, times its sd, over the sd
        of what the child has of its own: its own field and its nugget.
        """
        parameters, children, nodes = self.parameters, self.parameters.graph.children, self.statistics.nodes
        own = self.variance + parameters.sigma**2
        parent = self._over_modes(self.unshared).clip(1e-12)
        smoothed = self._over_modes(self.unshared / parameters.stiffness(nodes)[:, children]).clip(0)
        return -np.column_stack([smoothed, parent]) / np.sqrt(parent * own[children])[:, None]

    def strengths(
        self, draws: np.ndarray | None, information: list[np.ndarray], slab_sd: float
    ) -> np.ndarray:
        """(5, E): the strength e / √(1 + e²) of each effect e, its 90% interval, and its c and b parts.

        That is a partial correlation of the child's measurement and the parent's field, given the other
        parents. It comes from the sampler's (draws, E, 2) `draws`, or else from the fit and its
        `information`.
        """
        units, parameters = self.effect_units(), self.parameters
        if draws is not None:
            parts = draws.mean(axis=0) * units
            bounds = np.quantile(
                np.einsum("dea,ea->de", draws, units.astype(np.float32)), [0.05, 0.95], axis=0
            )
        else:
            parts, sd = np.column_stack([parameters.b, parameters.c]) * units, np.empty(len(units))
            for gene in np.unique(parameters.graph.children):
                edges = np.arange(*parameters.graph.edge_starts[gene : gene + 2])
                size, own = len(information[gene]), np.arange(len(edges))
                width, observed = size // len(edges), self.statistics.information[gene]
                covariance = np.linalg.inv(observed * information[gene] + np.eye(size) / slab_sd**2)
                blocks = covariance.reshape(len(edges), width, len(edges), width)[own, :, own]
                sd[edges] = np.sqrt(
                    np.einsum("ea,eab,eb->e", units[edges, :width], blocks, units[edges, :width])
                )
            bounds = parts.sum(axis=1) + ndtri([[0.05], [0.95]]) * sd
        effect = parts.sum(axis=1)
        effects = np.vstack([effect, np.minimum(bounds[0], effect), np.maximum(bounds[1], effect)])
        return np.vstack([effects / np.hypot(1, effects), parts.T[::-1] / np.hypot(1, effect)])

    def borrowing(self, genes: np.ndarray, in_turn: bool) -> tuple[np.ndarray, np.ndarray]:
        """Two (h, p) arrays: the share of each held-out gene's variance that each source explains, and signs.

        Deep in a band, gene g is predicted by Σ_j φ_gj(λ) y_j. The variance explained splits into the terms
        φ_gj Σ_jg, summed over the modes.
        """
        nodes, counts = self.statistics.nodes, self.statistics.counts
        shares, gains = np.zeros((2, len(genes), self.parameters.graph.genes), np.float32)
        row_of = np.full(self.parameters.graph.genes, -1)
        row_of[genes] = np.arange(len(genes))
        for members in self.parameters.graph.components:
            places = np.flatnonzero(row_of[members] >= 0)
            if len(members) > 1 and len(places):
                weights = gains_from_others(self.parameters.precisions(members, nodes), places, in_turn)
                covariances = self.parameters.prior_covariances(members, nodes, places)
                entries = np.ix_(row_of[members[places]], members)
                shares[entries] = np.tensordot(counts, weights * covariances, 1)
                gains[entries] = np.tensordot(counts, weights * np.abs(covariances), 1)
        total = self.statistics.cells * (self.total_variance + self.parameters.sigma**2)
        return shares / total[genes, None], np.sign(gains)


@kernel(fastmath=True)
def _fill_covariance(
    covariance: np.ndarray,
    families: np.ndarray,
    offsets: np.ndarray,
    row: np.ndarray,
    starts: np.ndarray,
    places: np.ndarray,
    order: np.ndarray,
) -> None:
    """Fill (c, c) with (RᵀR)⁻¹ for the genes in `order`, parents first, and `families` with their blocks.

    A gene is a sum of its parents plus a part of its own, so its covariances with earlier genes are the same
    sum of theirs. That costs c for each edge, where a product of matrices would cost c³.
    """
    for rank, gene in enumerate(order):
        own, target = starts[gene + 1] - 1, covariance[rank]
        target[:rank] = 0.0
        for entry in range(starts[gene], own):
            gain, parent = row[entry] / row[own], covariance[places[entry]]
            for earlier in range(rank):
                target[earlier] -= gain * parent[earlier]
        for earlier in range(rank):
            # Along a chain the covariances would decay into subnormal numbers, which are very slow.
            if abs(target[earlier]) < 1e-100:
                target[earlier] = 0.0
            covariance[earlier, rank] = target[earlier]
        target[rank] = row[own] ** -2
        for entry in range(starts[gene], own):
            target[rank] -= row[entry] / row[own] * target[places[entry]]
        at = offsets[gene]
        for first in range(starts[gene], own + 1):
            for second in range(starts[gene], own + 1):
                families[at] = covariance[places[first], places[second]]
                at += 1
