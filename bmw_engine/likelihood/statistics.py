"""All that the likelihood needs to know about the data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmw_engine.gene_graph import GeneGraph
from bmw_engine.monitor import Monitor
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.quadrature import Quadrature
from bmw_engine.spectral.rule import Rule
from bmw_engine.spectral.statistics import group_spectra


@dataclass(frozen=True, eq=False)
class Statistics:
    """At K `nodes` λ_k: the `counts` n_k, and S_k inside each component of `graph`, side by side in `flat`.

    `information`, (p,), is the share of each gene's values that were observed. It is below 1 when S is an
    expectation over missing values.
    """

    graph: GeneGraph
    nodes: np.ndarray
    counts: np.ndarray
    flat: np.ndarray
    information: np.ndarray

    @property
    def cells(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.cumsum([0] + [len(members) ** 2 for members in self.graph.components])

    def block(self, component: int) -> np.ndarray:
        """(K, c, c) a view of one component's S."""
        size = len(self.graph.components[component])
        return self.flat[:, self.offsets[component] : self.offsets[component + 1]].reshape(-1, size, size)

    @cached_property
    def own(self) -> np.ndarray:
        """(K, p) the diagonal of S."""
        sizes = np.array([len(members) for members in self.graph.components])
        genes = np.concatenate(self.graph.components)
        own = np.empty((len(self.nodes), self.graph.genes))
        places = np.repeat(self.offsets[:-1], sizes) + self.graph.places[genes] * np.repeat(sizes + 1, sizes)
        own[:, genes] = self.flat[:, places]
        return own

    @cached_property
    def spreads(self) -> np.ndarray:
        """(p,) each gene's root mean square."""
        return np.sqrt(np.maximum(self.own.sum(axis=0) / self.cells, 1e-12))

    def coarsened(self, rule: Rule | Quadrature) -> "Statistics":
        """The statistics that a rule with fewer nodes would have given."""
        if np.array_equal(rule.nodes, self.nodes):
            return self
        weights = rule.lagrange(self.nodes).T
        counts, flat = weights @ self.counts, weights @ self.flat
        return replace(self, nodes=rule.nodes, counts=counts, flat=flat)

    def restricted(self, graph: GeneGraph) -> "Statistics":
        """For a `graph` with some of these edges, each of whose components lies inside one of these."""
        old = self.graph
        sizes, homes = np.array([len(members) for members in old.components]), np.empty(old.genes, int)
        homes[np.concatenate(old.components)] = np.repeat(np.arange(len(sizes)), sizes)
        row_starts = self.offsets[homes] + old.places * sizes[homes]
        entries = [(row_starts[members, None] + old.places[members]).ravel() for members in graph.components]
        return replace(self, graph=graph, flat=np.take(self.flat, np.concatenate(entries), axis=1))


def collect(domain: SpectralDomain, values: np.ndarray, graph: GeneGraph, monitor: Monitor) -> Statistics:
    """Read the (n, p) float32 `values`, which are complete and in the operator's order."""
    spectra = group_spectra(domain.operator, values, graph.components, monitor)
    parts = [spectrum.reshape(len(spectrum), -1) for spectrum in spectra]
    flat = np.ascontiguousarray(parts[0] if len(parts) == 1 else np.hstack(parts))
    return Statistics(graph, domain.nodes, domain.density.counts, flat, np.ones(graph.genes))


def collect_among(
    domain: SpectralDomain, values: np.ndarray, kept: np.ndarray, graph: GeneGraph, monitor: Monitor
) -> Statistics:
    """Read the `kept` cells, (n,), as a section of their own. `values` is in the cells' own order.

    A NaN counts as zero.
    """
    part = domain.among(kept)
    # Probing takes as much memory as reading, so it is done before the values are copied.
    _ = part.density
    ordered = np.take(values, np.flatnonzero(kept)[part.operator.order], axis=0)
    ordered[np.isnan(ordered)] = 0
    return collect(part, ordered, graph, monitor)


def first_side(domain: SpectralDomain, kept: np.ndarray) -> np.ndarray:
    """(n,) the half of the `kept` cells that comes first along the section's longest axis."""
    layout = domain.graph.layout
    along = layout[:, np.ptp(layout, axis=0).argmax()]
    return kept & (along <= np.median(along[kept])) if kept.any() else kept
