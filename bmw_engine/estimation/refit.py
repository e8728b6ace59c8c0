"""Fitting again on some of the edges."""

from dataclasses import replace

import numpy as np

from bmw_engine.estimation.coordinates import Coordinates
from bmw_engine.estimation.optimiser import maximise
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.likelihood.objective import Objective
from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.models import Model
from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters

# A large set of genes gets fewer: they cost more, and there the fit with all candidates is already near.
ITERATIONS, ITERATIONS_IF_LARGE = 40, 10


def refit(
    statistics: Statistics, start: Parameters, kept: np.ndarray, model: Model, monitor: Monitor
) -> Parameters:
    """Parameters on the graph of `start`, with b = c = 0 on the edges that are not `kept`, (E,)."""
    whole = start.graph
    graph = GeneGraph(whole.genes, whole.parents[kept], whole.children[kept])
    part = statistics.restricted(graph)
    coordinates = Coordinates(graph, model, part.spreads)
    vector = coordinates.vector(replace(start, graph=graph, b=start.b[kept], c=start.c[kept]))
    iterations = ITERATIONS_IF_LARGE if graph.large else ITERATIONS
    found = maximise(
        Objective(part, monitor=monitor), coordinates, vector, iterations=iterations, monitor=monitor
    ).parameters
    b, c = np.zeros((2, whole.edges))
    b[kept], c[kept] = found.b, found.c
    return replace(found, graph=whole, b=b, c=c)
