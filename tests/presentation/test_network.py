import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import distance

from bmw_explorer.presentation.network import (
    MOST_DRAWN,
    OPENING_GENES,
    OPENING_LINKS,
    LinkFilter,
    Network,
    moral_pairs,
)
from bmw_explorer.presentation.network_layout import FRAME, place_labels


def network_from(rows, genes="ABCDEF"):
    return Network(
        pd.Index(list(genes)), pd.DataFrame(rows, columns=["parent", "child", "strength", "probability"])
    )


def planted(genes=150, size=15, seed=0):
    """Modules of `size` genes, under a hairball of weak links that are all certain."""
    rng = np.random.default_rng(seed)
    rows = []
    for child in range(1, genes):
        mates = np.arange(child - child % size, child)[-3:]
        others = np.setdiff1d(rng.integers(0, child, 16), mates)
        rows += [(f"g{mate}", f"g{child}", rng.uniform(0.1, 0.4), 1.0) for mate in mates]
        rows += [(f"g{other}", f"g{child}", rng.uniform(-0.04, 0.04), 1.0) for other in others]
    return network_from(rows, [f"g{gene}" for gene in range(genes)])


SMALL = network_from([("A", "C", 0.5, 1), ("B", "C", -0.3, 0.9), ("C", "D", 0.1, 0.6), ("D", "E", 0.4, 0.2)])


def shown_names(network, **choice):
    shown = network.show(LinkFilter(**choice))
    return ["".join(network.genes[ends]) for ends in network.ends[shown.links]], "".join(
        sorted(network.genes[shown.genes])
    )


def test_filters_choose_links_by_probability_strength_and_neighbourhood():
    assert shown_names(SMALL) == (["AC", "BC", "CD"], "ABCD")
    assert shown_names(SMALL, probability=0, strength=0.35) == (["AC", "DE"], "ACDE")
    assert shown_names(SMALL, picked=("D",), focus=True) == (["CD"], "CD")
    assert shown_names(SMALL, picked=("F",), strength=0.45) == (["AC"], "ACF")


def test_a_picked_gene_always_has_its_strongest_partners_or_else_its_best_candidates():
    assert shown_names(SMALL, picked=("D",), strength=0.45) == (["AC", "CD"], "ACD")
    assert shown_names(SMALL, picked=("E",), strength=0.45) == (["AC", "DE"], "ACDE")
    assert list(SMALL.doubtful) == [False, False, False, True]
    network = planted()
    hidden = next(gene for gene in network.genes if gene not in shown_names(network, strength=0.39)[1])
    shown = network.show(LinkFilter(strength=0.39, picked=(hidden,), focus=True))
    assert list(network.touching(shown.links, (hidden,))) == list(
        network.touching(network.ranked, (hidden,))[:8]
    )
    assert distance.pdist(shown.positions[shown.genes]).min() > 40


def test_verdicts_decide_what_opens_and_what_counts_as_a_link():
    rows = [(*pair, 0.5 - place / 20, 1.0) for place, pair in enumerate(("AB", "BC", "CD", "DE", "EF", "AF"))]
    edges = (
        network_from(rows)
        .edges.rename(columns={"strength": "in_cell"})
        .assign(
            verdict=["likely artefact", "tentative", "firm", "firm", "firm", "no link"],
            holds=["in_cell", "in_cell", "both", "in_cell", "across_cells", ""],
            known=[True, False, False, True, False, False],
            across_cells=0.1,
        )
    )
    network = Network(SMALL.genes, edges, "in_cell")
    assert list(network.show(network.opening).links) == [2, 3]
    assert list(network.passing()) == [1, 2, 3]
    assert list(replace(network, measure="across_cells").passing()) == [2, 4]
    assert shown_names(network, verdict="likely artefact")[0] == ["AB", "BC", "CD", "DE"]
    assert [shown_names(network, known=known)[0] for known in (True, False)] == [["DE"], ["BC", "CD"]]


def test_without_a_sampler_strength_alone_decides():
    network = network_from([("A", "B", 0.5, np.nan), ("B", "C", 0.1, np.nan)])
    assert not network.sampled
    assert shown_names(network, probability=0.9, strength=0.2) == (["AB"], "AB")


def test_the_moral_graph_is_that_of_networkx():
    ends = planted(30).ends[::3]
    expected = nx.moral_graph(nx.DiGraph(ends.tolist()))
    pairs = np.vstack([ends, moral_pairs(ends, 30)])
    assert sorted(map(sorted, pairs.tolist())) == sorted(map(sorted, expected.edges))


def test_a_hairball_opens_on_its_strongest_links_with_room_for_every_label():
    network = planted()
    shown = network.show(network.opening)
    assert len(network.edges) > 2000
    assert 40 < len(shown.genes) <= OPENING_GENES
    assert len(shown.links) <= OPENING_LINKS
    assert abs(network.strength[shown.links]).min() > abs(np.delete(network.strength, shown.links)).max()
    points, sizes = network.positions[shown.genes], np.tile([40.0, 12.0], (len(shown.genes), 1))
    assert np.isfinite(
        place_labels(points, sizes, 7, FRAME, network.positions[network.ends[shown.links]])
    ).all()


def test_modules_are_the_planted_ones_and_ignore_negative_links():
    network = planted(60, 6)
    assert sorted(sorted(int(gene[1:]) // 6 for gene in network.members(m)) for m in range(1, 11)) == [
        [module] * 6 for module in range(10)
    ]
    assert SMALL.modules[0] == SMALL.modules[2] > SMALL.modules[1] == 0


def test_the_layout_repeats_and_gives_each_gene_its_own_place():
    network = planted(400)
    np.testing.assert_array_equal(network.positions, planted(400).positions)
    assert ((network.positions >= 0) & (network.positions <= FRAME + 10)).all()
    assert distance.pdist(network.positions).min() > 5
    assert len(network.show(LinkFilter()).drawn) == MOST_DRAWN


@pytest.mark.parametrize(
    "rows",
    [
        [],
        [("A", "B", 0.0, 1)],
        [("A", "B", 0.3, 0.1)],
        [("A", "B", np.nan, np.nan)],
        [(a, b, 0.2, 1) for a, b in itertools.combinations("ABCDEF", 2)],
    ],
)
def test_degenerate_networks_have_a_layout(rows):
    network = network_from(rows)
    assert distance.pdist(network.positions).min() > 10
    assert list(network.graph(np.arange(len(rows)))) == list("ABCDEF")


@pytest.mark.parametrize("seed", range(3))
def test_labels_cover_neither_each_other_nor_a_gene(seed):
    rng = np.random.default_rng(seed)
    points, sizes = (
        rng.uniform(0, FRAME, (300, 2)),
        np.column_stack([rng.uniform(20, 90, 300), np.full(300, 12)]),
    )
    offsets = place_labels(points, sizes, 4, FRAME, np.empty((0, 2, 2)))
    kept = np.isfinite(offsets[:, 0])
    centres, halves = (points + offsets)[kept], sizes[kept] / 2
    assert 100 < kept.sum() < 300
    assert (np.abs(centres[:, None] - centres) < halves[:, None] + halves).all(axis=2).sum() == kept.sum()
    assert not (np.abs(centres[:, None] - points) < halves[:, None] + 2).all(axis=2).any()
    assert ((centres >= halves) & (centres <= FRAME - halves)).all()
