"""What the Network tab makes of regions, of several fits, of missing types and of a fit without links."""

import numpy as np
import panel as pn
import pytest
import shapely
from panel.models.tabulator import CellClickEvent

from bmw_explorer.shapes import Shape
from bmw_explorer.state.keeper import Keeper
from bmw_explorer.state.references import Attachment
from bmw_explorer.views.banner import Banner
from tests.browser.sections import simulated
from tests.results.linked import EVERYWHERE, ONE_SIDED, RARE, linked_section, spilled_fit
from tests.views.pages import control, fit, on_show, opened, tab, until, words

LEFT, RIGHT = (shapely.box(left, 0, left + 48, 100) for left in (0, 52))


@pytest.fixture(autouse=True)
def _home(tmp_path, monkeypatch):
    monkeypatch.setenv("BMW_EXPLORER_HOME", str(tmp_path / "home"))


def table_of(view):
    return next(part for part in on_show(view) if isinstance(part, pn.widgets.Tabulator))


def row_with(view, genes):
    """As text, or empty if the pair is not listed."""
    rows = table_of(view).value
    return " ".join(rows[rows[["Gene", "Partner"]].isin(genes).all(axis=1)].astype(str).to_numpy().ravel())


def click(view, genes):
    table = table_of(view)
    (row,) = np.flatnonzero(table.value[["Gene", "Partner"]].isin(genes).all(axis=1))
    table._process_event(CellClickEvent(None, "Gene", int(row)))


def show_list(view, name):
    switch = next(part for part in on_show(view) if name in getattr(part, "options", ()))
    switch.value = switch.options[name]


def test_a_drawn_region_is_a_group_at_once_and_two_regions_fits_each_have_their_map(tmp_path):
    store = opened(linked_section(), tmp_path)
    fit(store, cell_types="cell_type")
    view = tab(store, "network")
    store.plan.set_shapes((Shape(LEFT, "named_region", "West"),))
    show_list(view, "Groups")
    control(view, "Groups").value = "drawn_regions"
    until(store, lambda: "groups of drawn_regions" in words(view))
    assert "West" in row_with(view, ONE_SIDED)
    assert not row_with(view, EVERYWHERE)

    for name, box in (("West", LEFT), ("East", RIGHT)):
        store.plan.set_shapes((Shape(box, "region", name),))
        fit(store)
    control(view, "Compare with").value = 2
    assert "Fit 3: in East" in words(view)
    assert "stays" in row_with(view, EVERYWHERE)
    show_list(view, "Go")
    assert not row_with(view, EVERYWHERE)
    click(view, ONE_SIDED)
    until(store, lambda: "network" in store.on_show.maps)
    west, east = (maps.layers[0] for maps in view._detail._apart)
    assert west.title.startswith("Fit 2")
    assert west.values.mean() > 0.3 > 0.1 > abs(east.values.mean())


def test_a_module_of_few_cells_is_listed_as_a_missing_type(tmp_path, made_once):
    store = opened(spilled_fit(made_once), tmp_path)
    view = tab(store, "network")
    assert "A cell type may be missing" in words(view)
    show_list(view, "Modules")
    rows = table_of(view).value
    (missing,) = rows["Module"][rows["What it may be"] == "A missing type?"]
    assert all(gene in missing for gene in RARE)


def test_a_fit_without_links_or_hold_out_says_what_to_do(tmp_path):
    store = opened(simulated(), tmp_path)
    fit(store, edges=(), stage="vi")
    assert "No candidate links" in words(tab(store, "network"))
    assert "Nothing was held out" in words(tab(store, "cokriging"))
    assert "quick approximation" in words(Banner(Keeper(store), offer_last_work=False))


def test_a_known_pair_is_found_where_r_has_turned_hyphens_into_dots(tmp_path):
    store = opened(simulated(genes=("HLA.A", "HLA.B", "CD4", "LYZ")), tmp_path)
    fit(store, edges=(("HLA.A", "HLA.B"), ("CD4", "LYZ")))
    store.references.known_pairs = Attachment("pairs.tsv", b"gene_a\tgene_b\nHLA-B\tHLA-A\nCD4\tCD8A\n")
    view = tab(store, "network")
    control(view, "Show").value = "no link"
    assert row_with(view, ["HLA.A", "HLA.B"]).endswith("yes")
    assert row_with(view, ["CD4", "LYZ"]).endswith("no")
