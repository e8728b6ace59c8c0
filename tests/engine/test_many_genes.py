"""What keeps a large panel affordable: a screen that allows for smooth fields, and sets of bounded size."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks import designs
from bmw_engine import partition, screen
from bmw_engine.chance import worth_in_cells
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.models import Tissue


@pytest.fixture(scope="module")
def noisy():
    """Smooth fields, of which 25 pairs are linked, under as much noise."""
    random = np.random.default_rng(3)
    data = designs.from_model(3000, designs.random_graph(150, 25, 1, random), random)
    values = data.values / data.values.std(axis=0) + random.standard_normal(data.values.shape, np.float32)
    values[:, data.graph.children] += values[:, data.graph.parents] / 2
    return data, values - values.mean(axis=0)


def pairs_of(graph):
    return set(map(frozenset, zip(graph.parents.tolist(), graph.children.tolist(), strict=True)))


def test_a_pairs_worth_in_cells_gives_the_spread_of_its_correlation(noisy):
    data, values = noisy
    unrelated = values[:, np.setdiff1d(np.arange(150), data.graph.children)]
    genes, by_gene = unrelated.shape[1], data.domain.operator.ordered(unrelated).T
    pairs = np.transpose(np.triu_indices(genes, 1))
    worth = worth_in_cells(data.domain, by_gene, sparse.eye_array(genes, format="csr"), pairs, 0)
    correlations = np.corrcoef(unrelated.T)[*pairs.T]
    assert np.std(correlations * np.sqrt(3000)) > 1.4
    assert np.std(correlations * np.sqrt(worth)) == pytest.approx(1, abs=0.06)


def test_among_many_genes_the_screen_keeps_the_true_pairs_and_few_others(noisy, monkeypatch):
    data, values = noisy
    monkeypatch.setattr(screen, "SMOOTH", 1)
    plain = pairs_of(Tissue().candidates(screen.Screen(data.domain, values), np.ones(150)))
    monkeypatch.setattr(screen, "MANY_GENES", 100)
    strict = pairs_of(Tissue().candidates(screen.Screen(data.domain, values), np.ones(150)))
    assert pairs_of(data.graph) <= strict
    assert len(strict) < 100 < len(plain) / 4


def test_an_oversized_set_is_cut_between_its_modules(monkeypatch):
    random = np.random.default_rng(0)
    module = random.permutation(np.arange(60) % 3)
    pairs = np.transpose(np.triu_indices(60, 1))
    graph = GeneGraph.from_pairs(
        61, pairs[random.random(len(pairs)) < np.where(np.equal(*module[pairs.T]), 0.5, 0.05)]
    )
    within = module[graph.parents] == module[graph.children]
    strengths = random.uniform(0.5, 1, graph.edges) * np.where(within, 0.2, 0.1)
    assert partition.bounded(graph, strengths) is graph
    monkeypatch.setattr(partition, "MOST_CONNECTED", 25)
    cut = partition.bounded(graph, strengths)
    assert pairs_of(cut) == pairs_of(GeneGraph(61, graph.parents[within], graph.children[within]))
    assert cut.severed == np.sum(~within) > 0


def test_a_gram_matrix_in_panels_and_an_inverse_in_float32_are_numpys(monkeypatch):
    monkeypatch.setattr(screen, "COLUMNS_AT_ONCE", 32)
    values = np.random.default_rng(0).standard_normal((5000, 90), np.float32)
    products = screen.gram(values)
    assert products == pytest.approx(values.T.astype(float) @ values, abs=0.02)
    assert screen._ridged_inverse(products, np.float32) == pytest.approx(
        np.linalg.inv(np.corrcoef(values.T) + screen.RIDGE * np.eye(90)), abs=2e-3
    )
