import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

from bmw_engine import BMWError
from bmw_explorer import fit
from bmw_explorer.cli import main
from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.link_plots import LinkPlots
from bmw_explorer.presentation.link_changes import LinkChanges
from bmw_explorer.presentation.link_wording import given_line, rounded
from bmw_explorer.presentation.network import network_of
from bmw_explorer.presentation.tables import GENE_COLUMNS
from bmw_explorer.presentation.wording import decimal
from bmw_explorer.results.result import Result, read_result
from tests.exports.test_export_command import Page
from tests.exports.test_figures import texts
from tests.factories import geojson
from tests.results.linked import (
    ACROSS,
    EVERYWHERE,
    GENES,
    MARKERS,
    ONE_SIDED,
    UNMODELLED,
    linked_fit,
    linked_section,
)
from tests.results.test_result import RELEASED, WIDELY_READ, encodings_in

MODELLED = [gene for gene in GENES if gene != UNMODELLED]
RELEASED_EDGES = [
    *("parent", "child", "b", "c", "strength", "strength_low", "strength_high", "same_cell", "neighbourhood"),
    *("screen", "probability", "probability_run_1", "probability_run_2", "probability_half_prior"),
    *("probability_half_1", "probability_half_2", "runs_disagree", "association"),
]


def strip(start, end, role):
    return geojson(shapely.geometry.mapping(shapely.box(start, -1, end, 101)), role=role)["features"]


def fitted(*features, **options):
    shapes = {"type": "FeatureCollection", "features": list(features)}
    return Result(fit(linked_section(), shapes=shapes if features else None, genes=MODELLED, **options))


@pytest.fixture(scope="module")
def full():
    """Counts, given the types, with a hold-out, a mapped gene, gene identifiers and a drawn region."""
    shapes = *strip(-1, 50, "named_region"), *strip(90, 101, "hold_out")
    options = {"hold_out": ["AllA"], "adjust_for": ["cell_type"], "map_genes": [UNMODELLED]}
    return fitted(*shapes, compare_by="regions", **options)


@pytest.fixture(scope="module")
def folder(full, tmp_path_factory):
    folder = tmp_path_factory.mktemp("linked")
    full.write(folder / "result.h5ad")
    words = ["--out", str(folder), "--format", "svg", "--dpi", "50", "--genes", f"AllA,{UNMODELLED}"]
    assert main(["export", str(folder / "result.h5ad"), *words]) == 0
    return folder


def pairs(table):
    return [set(pair) for pair in zip(table["gene_a"], table["gene_b"], strict=True)]


def test_the_links_come_strongest_first_with_identifiers(full, folder):
    links = pd.read_csv(folder / "links.csv")
    assert pairs(links)[0] == set(EVERYWHERE)
    assert sorted(map(sorted, pairs(links)[:3])) == sorted(map(sorted, (EVERYWHERE, ONE_SIDED, ACROSS)))
    assert list(links["verdict"][:3]) == ["firm"] * 3
    assert len(links) == len(full.links)
    ids = linked_section().var["gene_ids"]
    without_genes = set()
    for path in folder.rglob("*.csv"):
        table = pd.read_csv(path)
        named = table.columns.intersection(GENE_COLUMNS)
        assert all(list(table[f"{column}_id"]) == list(ids[table[column]]) for column in named)
        if named.empty:
            without_genes.add(path.stem)
    assert without_genes == {"calibration", "modules"}
    assert nx.read_graphml(folder / "graph.graphml").nodes["AllA"]["gene_id"] == ids["AllA"]
    assert ids[UNMODELLED] in Page(folder / "report.html").text
    assert encodings_in(folder / "result.h5ad") <= WIDELY_READ


def test_the_one_sided_link_alone_differs_between_the_regions(folder):
    table = pd.read_csv(folder / "links_by_group.csv")
    differing = table[table["differs"]]
    assert pairs(differing) == [set(ONE_SIDED)] * 2
    assert list(differing["group"]) == ["Region 1", "Elsewhere"]
    assert list(differing["in_cell_low"] > 0) == [True, False]
    figure = pd.read_csv(folder / "figures" / "links_that_differ.csv")
    np.testing.assert_allclose(figure["in_cell"], differing["in_cell"], rtol=1e-6)


def test_counts_and_mapped_genes_are_exported_as_such(full, folder):
    genes = pd.read_csv(folder / "genes.csv").set_index("gene")
    assert list(genes.index[genes["bmw_mapped"]]) == [UNMODELLED]
    assert (genes.loc[UNMODELLED, ["module", "links"]] == 0).all()
    assert set(genes["module_name"]["AllA"].split(" / ")) == set(EVERYWHERE)
    assert list(nx.read_graphml(folder / "graph.graphml")) == list(full.modelled_genes)
    assert set(pd.read_csv(folder / "mapped_gene_partners.csv")["gene"]) == {UNMODELLED}
    figures = folder / "figures"
    assert f"{UNMODELLED}: mapped from the fit" in texts((figures / f"maps_{UNMODELLED}.svg").read_bytes())
    assert not (figures / f"spectrum_{UNMODELLED}.svg").exists()
    np.testing.assert_allclose(
        pd.read_csv(figures / "maps_AllA.csv")["rate"], full.layer("rate", "AllA"), 1e-6
    )
    held_out = pd.read_csv(figures / "cokriging_AllA.csv")
    assert held_out["truth"].between(held_out["bmw_low"] - 1e-5, held_out["bmw_high"] + 1e-5).mean() > 0.8


def test_the_report_says_what_the_links_are_given(full, folder):
    text = Page(folder / "report.html").text
    assert "each cell's total count and cell_type" in given_line(full)
    expected = (given_line(full), "Links that differ between groups", "links across cells", "1 more mapped")
    assert [words for words in expected if words not in text] == []


def test_a_result_without_links_exports_every_released_file_and_column(tmp_path):
    options = ["--format", "svg", "--dpi", "50", "--genes", "g0"]
    assert main(["export", str(RELEASED), "--out", str(tmp_path), *options]) == 0
    assert list(pd.read_csv(tmp_path / "edges.csv")) == [*RELEASED_EDGES, "verdict"]
    assert set(pd.read_csv(tmp_path / "figures" / "network.csv")) >= set(RELEASED_EDGES)
    assert set(pd.read_csv(tmp_path / "genes.csv")) >= {
        "gene",
        "module",
        "links",
        *read_result(RELEASED).adata.var,
    }
    links = pd.read_csv(tmp_path / "links.csv")
    assert links["from_edges"].all()
    assert links["verdict"][0] == "firm"
    assert links["reason"].notna().all()
    assert "From an older result" in Page(tmp_path / "report.html").text


def test_the_types_explain_their_markers_links_and_leave_the_others(full, made_once):
    plain = read_result(linked_fit(made_once))
    changes = LinkChanges(plain, full)
    table = changes.table
    assert len(table) == len(
        {
            frozenset(pair)
            for fit in (plain, full)
            for pair in pairs(fit.links.iloc[network_of(fit).passing()])
            if UNMODELLED not in pair
        }
    )
    assert set(table["change"][table["gene_a"].isin(MARKERS)]) == {"goes"}
    assert table["change"][pairs(table).index(set(EVERYWHERE))] == "stays"
    turned = LinkChanges(full, plain).table
    assert (turned["change"] == "appears").sum() == (table["change"] == "goes").sum()
    plot = LinkPlots(Catalogue(full)).changes(changes, ["Before", "After"], changes.network.opening, None)
    assert {"Before", "After"} <= set(texts(plot.content("svg")))
    assert list(pd.read_csv(io.BytesIO(plot.content("csv")))["change"]) == list(table["change"])


def test_fits_of_two_regions_map_a_link_each_on_its_own_cells():
    left, right = (
        fitted(*strip(*ends, "region"), adjust_for=["cell_type"]) for ends in ((-1, 50), (50, 101))
    )
    changes = LinkChanges(left, right)
    assert changes.table["change"][pairs(changes.table).index(set(ONE_SIDED))] == "goes"
    plot = LinkPlots(Catalogue(left)).changed_link(changes, ["Left", "Right"], ONE_SIDED)
    table = plot.table()
    assert list(table["Left"].notna()) == list(table["x"] < 50) == list(table["Right"].isna())
    assert table["Left"].mean() > 0.3 > 0.1 > abs(table["Right"].mean())
    for axes in plot.draw(50).axes[:2]:
        assert 0.4 < (axes.images[0].get_array()[..., 3] > 0).mean() < 0.55


def test_a_bad_compare_by_is_refused_before_the_fit():
    with pytest.raises(BMWError, match="Did you mean cell_type"):
        fitted(compare_by="celltype")


def test_a_table_rounds_as_the_words_do():
    values = pd.Series([0.2846, 0.285, 0.2849999, 0.2851, 0.125, -0.004, 0.295, 0.015])
    assert [f"{value:.2f}" for value in rounded(values)] == [decimal(value) for value in values]
