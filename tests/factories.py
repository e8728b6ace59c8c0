"""Small simulated problems for the tests."""

import anndata as ad
import numpy as np
import pandas as pd

from bmw_engine.domain import Domain
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.models import Paper, Tissue
from bmw_engine.parameters import Parameters
from bmw_engine.spectral.domain import SpectralDomain

# A collider, a chain, an edge against the index order, and a lone gene.
PAIRS = [(0, 2), (1, 2), (2, 3), (4, 3)]


def awkward_cells(cells=450, seed=0):
    """Uniform cells, with repeated coordinates, a stray pair and a cell that is left alone."""
    xy = np.random.default_rng(seed).random((cells, 2))
    xy[:5] = xy[5:10]
    xy[10:13] = [[3, 3], [3, 3.01], [-5, 0]]
    return xy


def domain_of(xy, **options):
    return SpectralDomain(Domain.from_points(xy), **options)


def model_of(tissue):
    return Tissue() if tissue else Paper()


def parameters_of(genes=6, pairs=PAIRS, tissue=False, seed=0):
    random, graph = np.random.default_rng(seed), GeneGraph.from_pairs(genes, pairs)
    kappa, alpha = random.uniform(0.25, 0.45, genes), random.uniform(1.6, 2.8, genes)
    parents = np.bincount(graph.children, minlength=genes)[graph.children]
    b = -random.uniform(0.8, 0.98, graph.edges) * (kappa**alpha)[graph.children] / np.sqrt(parents)
    c = random.uniform(-0.6, 0.6, graph.edges) * tissue / np.sqrt(parents)
    sigma = random.uniform(0.3, 1.5, genes) if tissue else np.full(genes, 0.3)
    return Parameters(graph, kappa, alpha, random.uniform(0.5, 2, genes), sigma, b, c)


BAND = {"type": "Polygon", "coordinates": [[[40, -1], [60, -1], [60, 101], [40, 101], [40, -1]]]}
WALL = {"type": "LineString", "coordinates": [[-1, 50], [101, 50]]}


def geojson(*geometries, role=None):
    properties = {"role": role} if role else {}
    features = [
        {"type": "Feature", "geometry": geometry, "properties": properties} for geometry in geometries
    ]
    return {"type": "FeatureCollection", "features": features}


def counts_section(cells=400, genes=8):
    """Simulated counts on a square of side 100: genes g0, g2, … share one pattern and g1, g3, … another."""
    random = np.random.default_rng(0)
    xy = 100 * random.random((cells, 2))
    patterns = np.sin(xy / [9, 13]) + 0.4 * random.standard_normal((cells, 2))
    counts = random.poisson(np.exp(2 + patterns[:, np.arange(genes) % 2])).astype(np.float32)
    obs = pd.DataFrame(
        {"side": pd.Categorical(np.array(["left", "middle", "right"])[(xy[:, 0] // 34).astype(int)])}
    )
    obs.index = [f"c{cell}" for cell in range(cells)]
    return ad.AnnData(
        counts, obs, pd.DataFrame(index=[f"g{gene}" for gene in range(genes)]), obsm={"spatial": xy}
    )
