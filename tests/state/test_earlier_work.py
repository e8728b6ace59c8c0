"""Work that earlier versions saved. Each folder here was written by its version of the format."""

import json
import os
import re
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import shapely

from bmw_explorer import bundled
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.analysis.genes import select
from bmw_explorer.analysis.neighbourhood import neighbourhood
from bmw_explorer.readers.shapes.files import shapes_to_geojson
from bmw_explorer.results.result import Result, read_result
from bmw_explorer.shapes import REGIONS, Shape
from bmw_explorer.state import records, saved
from tests.browser.sections import simulated, written
from tests.state.works import archived, close, record_of

NO_SHAPES = '{"type": "FeatureCollection", "features": []}'


def on_input(path, version=2, **changes):
    """As `archived`, for work on a file of the user's, with the stamp that those versions gave it."""
    stamp = f"{path.stat().st_size} {path.stat().st_mtime_ns}" if path.is_file() else None
    plain = {"shapes": NO_SHAPES, "settings": "{}", "fits": [], "clusters": None, "unfinished": None}
    return archived(version, **{"input": str(path), "stamp": stamp, **plain, **changes})


def first_fit(**changes):
    (entry,) = json.loads(Path(__file__).with_name("work-v1").joinpath("work.json").read_text())["fits"]
    return entry | changes


def on_fitted_cells(genes):
    """Other genes, in the cells of the archived fit."""
    fitted = ad.read_h5ad(Path(__file__).with_name("work-v1") / first_fit()["file"])
    adata = simulated(fitted.n_obs, genes)
    adata.obs_names, adata.obsm["spatial"] = fitted.obs_names, fitted.obsm["spatial"]
    return adata


def twice(work_id, new_tab, until):
    """The store as the earlier work opens, and again once it has been saved in today's format."""
    keeper = new_tab(work_id)
    yield keeper.store
    keeper.store.view.dark = not keeper.store.view.dark
    close(keeper, until)
    assert record_of(work_id)["format_version"] == records.FORMAT_VERSION
    yield new_tab(work_id).store


def test_work_of_format_1_opens_whole_and_is_saved_again(new_tab, until):
    for store in twice(archived(1), new_tab, until):
        assert (store.notices.newest, store.source.section.path) == (None, bundled.FIRST_SAMPLE)
        assert [shape.role for shape in store.plan.shapes] == ["barrier", "hold_out", "region"]
        assert (store.plan.settings.seed, store.plan.settings.model) == (3, "tissue")
        assert (store.view.tab, store.view.gene, store.view.colour_map) == ("network", "simWaveB", "magma")
        assert (store.fitting.result.adata.shape, store.fitting.stale) == ((146, 4), False)
    store.view.show_gene("simBankC")
    until(store, lambda: not store.chosen.mapping)
    assert np.isfinite(store.chosen.result.layer("mean", "simBankC")).all()


def test_work_of_format_2_opens_with_its_sets_clusters_and_lost_fit(new_tab, until):
    for store in twice(archived(2), new_tab, until):
        assert store.source.section.path == bundled.SAMPLE_SECTION
        assert store.plan.gene_sets == {"Pair": ("simPairA", "simPairB")}
        assert store.labels.table[CLUSTERS].nunique() > 1
        assert store.fitting.lost.settings.adjust_for == (CLUSTERS,)


def test_work_of_format_3_opens_with_its_names_and_references(new_tab):
    store = new_tab(archived(3)).store
    assert list(store.labels.table[CLUSTERS].cat.categories[:2]) == ["Named", "Cluster 3"]
    assert (store.plan.settings.cell_types, store.labels.clustering) == (CLUSTERS, None)
    assert (store.references.known_pairs.name, store.references.gene_sets) == ("pairs.csv", None)
    assert store.references.known_pairs.content == b"simPairA,simPairB\n"


def test_a_newer_format_is_refused(new_tab):
    work_id = archived(2, format_version=records.FORMAT_VERSION + 1)
    assert "newer BMW Explorer" in new_tab(work_id).store.notices.newest.text


def test_the_matrix_stays_the_one_that_it_had(new_tab, until, tmp_path):
    adata = simulated()
    adata.layers["counts"], adata.X = adata.X, np.log1p(adata.X)
    for store in twice(on_input(written(adata, tmp_path / "logged.h5ad")), new_tab, until):
        np.testing.assert_array_equal(store.source.section.values, adata.X)


@pytest.mark.parametrize(("constant", "modelled"), [(0, 300), (30, 490)])
def test_a_large_panel_keeps_its_number_of_genes(new_tab, until, tmp_path, constant, modelled):
    adata = simulated(100, [f"G{number}" for number in range(520)])
    adata.X[:, :constant] = 0
    for store in twice(on_input(written(adata, tmp_path / "large.h5ad")), new_tab, until):
        section, settings = store.source.section, store.plan.settings
        assert len(select(section, neighbourhood(section, (), settings), settings)[0]) == modelled


def test_a_large_panel_keeps_the_very_genes_of_its_fit(new_tab, until, tmp_path):
    genes = ("simBankA", "simBankB", "simWaveA", "simWaveB")
    path = written(
        on_fitted_cells([*genes, *(f"G{number}" for number in range(520))]), tmp_path / "large.h5ad"
    )
    work_id = on_input(path, 1, fits=[first_fit(settings="{}")])
    rewrite(work_id, lambda info: info | {"settings": "{}", "shapes": NO_SHAPES})
    for store in twice(work_id, new_tab, until):
        assert (set(store.plan.settings.genes), store.fitting.stale) == (set(genes), False)


def rewrite(work_id, change, genes=lambda name: name):
    path = saved.folder_of("local", work_id) / first_fit()["file"]
    adata = read_result(path).adata
    adata.var_names, adata.uns["bmw"] = adata.var_names.map(genes), change(adata.uns["bmw"])
    Result(adata).write(path)


@pytest.mark.parametrize(
    ("ending", "shown"), [("_mean", ""), (": Nucleus: Mean", ": Nucleus: Mean")], ids=["taken", "left out"]
)
def test_genes_are_found_by_their_columns_own_names(new_tab, until, tmp_path, ending, shown):
    def long(value):
        if isinstance(value, pd.DataFrame):
            return value.map(long)
        if isinstance(value, np.ndarray) and value.dtype == object:
            return np.array(list(map(long, value)), object)
        return re.sub(r"sim(Bank|Wave)[AB]", rf"\g<0>{ending}", value) if isinstance(value, str) else value

    adata = ad.read_h5ad(bundled.FIRST_SAMPLE)
    table = adata[:, ["simBankA", "simBankB", "simWaveA", "simWaveB"]].to_df()
    table = table.add_suffix(ending).join(table.add_suffix(": Cell: Mean") if shown else [])
    table[["x", "y"]] = adata.obsm["spatial"]
    table.to_csv(tmp_path / "cells.csv", index_label="cell")
    settings = long(first_fit()["settings"])
    changes = {"shapes": record_of(archived(1))["shapes"], "view": {"gene": f"simWaveB{ending}"}}
    work_id = on_input(
        tmp_path / "cells.csv", 1, fits=[first_fit(settings=settings)], settings=settings, **changes
    )
    rewrite(work_id, lambda info: {key: long(value) for key, value in info.items()}, long)
    for store in twice(work_id, new_tab, until):
        assert (store.view.gene, store.plan.settings.hold_out) == (f"simWaveB{shown}", (f"simBankA{shown}",))
        result = store.fitting.result
        assert (store.chosen.result, result.held_out_genes, store.fitting.stale) == (
            result,
            [f"simBankA{shown}"],
            False,
        )
        assert (result.link_ends >= 0).all()


@pytest.mark.parametrize("changed", [False, True])
def test_a_folder_had_no_stamp_and_is_judged_by_the_time_of_its_fit(new_tab, until, tmp_path, changed):
    with ad.settings.override(allow_write_nullable_strings=True):
        on_fitted_cells(["Alpha", "Beta"]).write_zarr(folder := tmp_path / "cells.zarr")
    for path in folder.rglob("*"):
        os.utime(path, (1000, 3000 if changed and "X" in path.parts else 1000))
    for store in twice(on_input(folder, 1, fits=[first_fit(finished_at=2000.0)]), new_tab, until):
        assert store.fitting.fit.outdated == changed


def test_shapes_drawn_on_a_lattices_indices_keep_their_cells(new_tab, until, tmp_path):
    adata = on_fitted_cells(["Alpha", "Beta"])
    rows, columns = np.divmod(np.arange(adata.n_obs), 12)
    indices = np.column_stack([2 * columns + rows % 2, rows]).astype(float)
    adata.obs[["array_col", "array_row"]] = indices
    del adata.obsm["spatial"]
    shapes = shapes_to_geojson((Shape(shapely.box(-1, -1, 30, 5.5), "region", "Top"),))
    work_id = on_input(written(adata, tmp_path / "spots.h5ad"), 1, shapes=shapes, fits=[first_fit()])
    path = saved.folder_of("local", work_id) / first_fit()["file"]
    result = read_result(path)
    result.adata.obsm["spatial"], result.info["shapes"] = indices, shapes
    result.write(path)
    for store in twice(work_id, new_tab, until):
        assert list(store.labels.table[REGIONS].notna()) == list(rows <= 5)
        assert (store.fitting.fit.outdated, store.fitting.fit.shapes) == (True, store.plan.shapes)
