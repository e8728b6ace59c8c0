"""Small simulated problems for the tests."""

import numpy as np

from bmw_engine.cell_graph import nearest_neighbours
from bmw_engine.domain import Domain
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.model import Parameters

# A collider, a chain, an edge against the index order, and a lone gene.
PAIRS = [(0, 2), (1, 2), (2, 3), (4, 3)]


def awkward_cells(cells=450, seed=0):
    """Uniform cells, with repeated coordinates, a stray pair and a cell that is left alone."""
    xy = np.random.default_rng(seed).random((cells, 2))
    xy[:5] = xy[5:10]
    xy[10:13] = [[3, 3], [3, 3.01], [-5, 0]]
    return xy


def domain_of(xy, **options):
    return Domain(nearest_neighbours(xy), **options)


def parameters_of(genes=6, pairs=PAIRS, tissue=False, seed=0):
    random, graph = np.random.default_rng(seed), GeneGraph.from_pairs(genes, pairs)
    kappa, alpha = random.uniform(0.25, 0.45, genes), random.uniform(1.6, 2.8, genes)
    parents = np.bincount(graph.children, minlength=genes)[graph.children]
    b = -random.uniform(0.8, 0.98, graph.edges) * (kappa**alpha)[graph.children] / np.sqrt(parents)
    c = random.uniform(-0.6, 0.6, graph.edges) * tissue / np.sqrt(parents)
    sigma = random.uniform(0.3, 1.5, genes) if tissue else np.full(genes, 0.3)
    return Parameters(graph, kappa, alpha, random.uniform(0.5, 2, genes), sigma, b, c)
