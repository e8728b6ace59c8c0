"""Giving cell types, and what the Maps tab then shows."""

import numpy as np
import pandas as pd
import pytest

from bmw_explorer.presentation.result_layers import gene_map, together_layer
from bmw_explorer.views.sidebar.given import Given
from bmw_explorer.views.strays import MOST_TYPES, leak_picture
from tests.browser.sections import simulated, typed
from tests.views.pages import control, fit, opened, tab, titles, until, words


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = opened(typed(), tmp_path_factory.mktemp("typed"))
    fit(
        store,
        cell_types="cell_type",
        genes=tuple(gene for gene in store.source.section.genes if gene != "Spare"),
    )
    return store


def in_mode(store, mode, gene="Alpha"):
    store.view.remember("maps.mode", mode)
    store.view.show_gene(gene)
    until(store, lambda: store.chosen.result)
    return tab(store, "maps")


def test_labels_amounts_and_clusters_are_offered_and_types_leave_adjust_for(tmp_path):
    adata = simulated()
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], 400)
    adata.obsm["abundance"] = pd.DataFrame(shares, adata.obs_names, list("ABC"))
    store = opened(adata, tmp_path)
    given = Given(store)
    types, adjust = control(given, "Cell types"), control(given, "Adjust for")
    assert types.values == ["", "side", "abundance", "computed_clusters"]
    assert adjust.values == ["side", "depth", "abundance"]
    adjust.value = ["depth", "abundance"]
    control(given, "Suggested: abundance").clicks += 1
    assert (store.plan.settings.cell_types, store.plan.settings.adjust_for) == ("abundance", ("depth",))
    assert (types.value, adjust.value, adjust.values) == ("abundance", ["depth"], ["side", "depth"])
    fit(store)
    assert "these have amounts. This is the posterior." in words(in_mode(store, "strays"))
    types.value = ""
    assert store.plan.settings.cell_types is None
    fit(store)
    assert "choose Cell types on the left" in words(in_mode(store, "doubted"))
    assert titles(store)[1] == "Alpha: level"


def test_the_maps_are_the_levels_and_a_flat_one_stays_flat(store):
    result = store.fitting.result
    layers, column = result.adata.layers, result.position("Alpha")
    observed, level, sd, residual = in_mode(store, "posterior").maps.layers
    np.testing.assert_array_equal(level.values, layers["bmw_level"][:, column])
    np.testing.assert_array_equal(sd.values, layers["bmw_level_sd"][:, column])
    np.testing.assert_array_equal(residual.values, observed.values - layers["bmw_mean"][:, column])
    np.testing.assert_array_equal(together_layer(result, ["Alpha", "Beta"], "").values, level.values)
    for gene in result.genes:
        assert np.ptp(gene_map(result, gene).limits) >= 3.99 * np.median(result.layer("level_sd", gene))

    store.plan.set_gene_sets({"Mine": ("Alpha", "Beta")})
    store.view.remember("sets.values", "posterior")
    sets = tab(store, "sets")
    until(store, lambda: sets.maps.layers)
    assert titles(store) == ["Mine: levels"]
    np.testing.assert_array_equal(sets.maps.layers[0].values, level.values)


def test_own_counts_stand_beside_the_measured_ones_for_a_modelled_gene(store):
    measured, own = in_mode(store, "own").maps.layers
    np.testing.assert_array_equal(measured.values, typed()[:, "Alpha"].X.ravel())
    np.testing.assert_array_equal(own.values, store.fitting.result.layer("own", "Alpha"))
    assert "Only a modelled gene has own counts" in words(in_mode(store, "own", "Spare"))


def test_the_background_is_mapped_and_a_gene_that_is_no_higher_says_so(store):
    view, adata = in_mode(store, "background", "Faint"), typed()
    probes = adata[:, adata.var_names.str.startswith("NegPrb")].X
    np.testing.assert_array_equal(view.maps.layers[1].values, probes.sum(axis=1))
    assert titles(store)[1] == f"Each control: {probes.mean():.2g} a cell"
    assert "Faint is no higher than the negative controls" in words(view)
    store.view.show_gene("Alpha")
    assert "Alpha is no higher" not in words(view)
    assert titles(store)[0].startswith("Alpha")


def test_the_picture_of_leaks_runs_from_rows_to_columns_and_keeps_names_as_text():
    names = ['<img src=x "a">', *(f"T{number}" for number in range(1, 30))]
    leaks = pd.DataFrame(0.0, names, names)
    leaks.loc["T29", names[0]] = 0.25
    picture = leak_picture(leaks)
    assert "25.0% of the transcripts in &lt;img src=x &quot;a&quot;&gt; came from T29" in picture
    assert "<img" not in picture
    assert picture.count('scope="row"') == MOST_TYPES
    assert "The 24 most involved of 30 types" in picture
