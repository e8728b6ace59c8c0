"""One component of a fit, laid out for the sampler's kernels."""

from collections.abc import Iterator

import numpy as np

from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.monitor import Monitor
from bmw_engine.node_matrices import add_precision, invert_dense
from bmw_engine.parameters import Parameters
from bmw_engine.sampler.sweeps import Component
from bmw_engine.sampler.updates import without_row
from bmw_engine.threads import in_parallel

# Taking a row out of V loses digits as the square of its gene's noise-to-signal ratio. A floor of this many
# nuggets under the gene's own spectrum keeps six digits, and changes no variance by more than this share.
SPECTRUM_FLOOR = 1e-5


def lay_out(
    statistics: Statistics,
    parameters: Parameters,
    index: int,
    information: list[np.ndarray],
    coefficients: int,
    monitor: Monitor,
) -> tuple[Component, np.ndarray]:
    """Component `index` of the graph, and the numbers of its edges in the kernels' order."""
    graph, members = parameters.graph, parameters.graph.components[index]
    order = np.argsort(graph.depths[members], kind="stable")
    genes = members[order]
    families = [graph.family(gene) for gene in genes]
    sizes = np.array([len(family) for family in families])
    edges = np.concatenate(
        [np.arange(graph.edge_starts[gene], graph.edge_starts[gene + 1]) for gene in genes]
    )
    noise, stiffness = parameters.sigma[genes] ** 2, parameters.stiffness(statistics.nodes)[:, genes].T
    own = ((parameters.tau[genes, None] / stiffness) ** 2 + SPECTRUM_FLOOR * noise[:, None]) ** -0.5
    spectrum = statistics.block(index)[:, order[:, None], order]
    spectrum /= np.outer(noise, noise)
    offsets = np.append(0, np.cumsum(2 * sizes**2 * len(statistics.nodes)))
    component = Component(
        starts=np.append(0, np.cumsum(sizes)),
        columns=np.argsort(order)[graph.places[np.concatenate(families)]],
        counts=statistics.counts,
        basis=np.ascontiguousarray(np.stack([own / stiffness, own][:coefficients], axis=1)),
        own=np.ascontiguousarray(own),
        inverse_noise=1 / noise,
        spectrum=np.ascontiguousarray(spectrum),
        fitted=np.column_stack([parameters.b, parameters.c])[edges, :coefficients].ravel(),
        information=np.concatenate([information[gene].ravel() for gene in genes]),
        information_offsets=np.cumsum([0] + [information[gene].size for gene in genes]),
        at_fit=np.empty(offsets[-1]),
        at_fit_offsets=offsets,
    )
    _fill_at_fit(component, monitor)
    return component, edges


def entries_of(component: Component, x: np.ndarray) -> np.ndarray:
    """(E + c, K) the entries of R, for the coefficients `x`."""
    genes = np.repeat(np.arange(len(component.own)), np.diff(component.starts) - 1)
    entries = np.empty((component.starts[-1], len(component.counts)))
    entries[component.starts[1:] - 1] = component.own
    entries[np.arange(len(genes)) + genes] = np.vecmat(x.reshape(len(genes), -1), component.basis[genes])
    return entries


def node_moments(component: Component, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """V and U at each node in turn, each (c, c)."""
    rows, genes = np.ascontiguousarray(entries_of(component, x).T), np.arange(len(component.own))

    def solve(node: int) -> tuple[np.ndarray, np.ndarray]:
        covariance = np.zeros((len(genes), len(genes)))
        add_precision(
            covariance, genes, component.starts, component.columns, rows[node], component.inverse_noise
        )
        invert_dense(covariance)
        return covariance, covariance @ component.spectrum[node] @ covariance

    return (in_parallel if len(genes) > 64 else map)(solve, range(len(rows)))


def _fill_at_fit(component: Component, monitor: Monitor) -> None:
    families = np.split(component.columns, component.starts[1:-1])
    rows = np.concatenate([np.repeat(family, len(family)) for family in families])
    columns = np.concatenate([np.tile(family, len(family)) for family in families])
    gathered = np.empty((2, len(rows), len(component.counts)))
    for node, (covariance, second) in enumerate(node_moments(component, component.fitted)):
        monitor.check()
        gathered[:, :, node] = covariance[rows, columns], second[rows, columns]
    entries, offsets = entries_of(component, component.fitted), component.at_fit_offsets
    for gene, family in enumerate(families):
        first, size = offsets[gene] // (2 * len(component.counts)), len(family)
        block = gathered[:, first : first + size**2].reshape(2, size, size, -1).copy()
        row = entries[None, component.starts[gene] : component.starts[gene + 1]].copy()
        component.at_fit[offsets[gene] : offsets[gene + 1]] = without_row(block, np.arange(size), row).ravel()
