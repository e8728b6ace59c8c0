"""Laying out one component of a fit for the sampler's kernels."""

import numpy as np

from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.model import Parameters
from bmw_engine.monitor import Monitor
from bmw_engine.sampler.sweeps import Component, all_entries, change_row, node_moments, on_family
from bmw_engine.threads import run_all

# Taking a row out of V loses digits as the square of its gene's noise-to-signal ratio. A floor of this many
# nuggets under the gene's own spectrum keeps six digits, and changes no variance by more than this share.
SPECTRUM_FLOOR = 1e-5


def lay_out(
    statistics: Statistics, parameters: Parameters, index: int, information: list[np.ndarray], tissue: bool,
    monitor: Monitor,
) -> tuple[Component, np.ndarray]:  # fmt: skip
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
    component = Component(
        starts=np.append(0, np.cumsum(sizes)),
        columns=np.argsort(order)[graph.places[np.concatenate(families)]],
        counts=statistics.counts,
        basis=np.ascontiguousarray(np.stack([own / stiffness, own][: 1 + tissue], axis=1)),
        own=np.ascontiguousarray(own),
        inverse_noise=1 / noise,
        spectrum=np.ascontiguousarray(spectrum),
        fitted=np.column_stack([parameters.b, parameters.c])[edges, : 1 + tissue].ravel(),
        information=np.concatenate([information[gene].ravel() for gene in genes]),
        information_offsets=np.cumsum([0] + [information[gene].size for gene in genes]),
        at_fit=np.empty((2, (sizes**2).sum(), len(statistics.nodes))),
        family_offsets=np.append(0, np.cumsum(sizes**2)),
    )
    _fill_at_fit(component, monitor)
    return component, edges


def _fill_at_fit(component: Component, monitor: Monitor) -> None:
    entries = all_entries(component, component.fitted)
    families = np.split(component.columns, component.starts[1:-1])
    rows = np.concatenate([np.repeat(family, len(family)) for family in families])
    columns = np.concatenate([np.tile(family, len(family)) for family in families])

    def fill(node: int) -> None:
        monitor.check()
        for which, matrix in enumerate(node_moments(component, entries, node)):
            component.at_fit[which, :, node] = matrix[rows, columns]

    run_all(fill, range(len(component.counts)))
    for gene, family in enumerate(families):
        size, kept = (
            len(family),
            component.at_fit[:, component.family_offsets[gene] : component.family_offsets[gene + 1]],
        )
        block = kept.reshape(2, size, size, -1).copy()
        change_row(
            block, size, np.arange(size), entries[component.starts[gene] : component.starts[gene + 1]], -1.0
        )
        kept[:] = on_family(block, np.arange(size)).reshape(kept.shape)
