import json

import anndata as ad
import numpy as np
import pytest
import shapely
from scipy.spatial import cKDTree

import bmw_explorer
from bmw_explorer.bundled import FIRST_SAMPLE, SAMPLE_SECTION, SAMPLE_SHAPES, SPILL_SAMPLE
from sample_data.make_sample import HELD_OUT, make_fold, make_sample, make_spill


@pytest.fixture(scope="module")
def sample():
    return make_sample()


def test_the_files_are_the_functions_output(sample):
    section, shapes = sample
    stored = ad.read_h5ad(SAMPLE_SECTION)
    np.testing.assert_array_equal(stored.X, section.X)
    np.testing.assert_array_equal(stored.obsm["spatial"], section.obsm["spatial"])
    assert stored.obs.to_dict() == section.obs.to_dict()
    assert stored.var.to_dict() == section.var.to_dict()
    assert stored.uns["simulated"]
    assert list(stored.uns["suggested_hold_out"]) == section.uns["suggested_hold_out"]
    assert json.loads(SAMPLE_SHAPES.read_text()) == shapes
    np.testing.assert_array_equal(ad.read_h5ad(SPILL_SAMPLE).X, make_spill().X)


def test_neighbourhoods_cross_the_fissure_where_expression_jumps(sample):
    section, shapes = sample
    xy = section.obsm["spatial"]
    nearest = cKDTree(xy).query(xy, k=16)[1][:, 1:]
    pairs = np.column_stack([np.repeat(np.arange(len(xy)), 15), nearest.ravel()])
    barrier = shapely.geometry.shape(shapes["features"][0]["geometry"])
    crossing = shapely.intersects(shapely.linestrings(xy[pairs]), barrier)
    values = np.log1p(400.0 * section[:, "simBankA"].X.ravel() / section.X.sum(axis=1))
    jump = np.abs(values[pairs[:, 0]] - values[pairs[:, 1]])
    assert crossing.sum() > 100
    assert jump[crossing].mean() > 2 * jump[~crossing].mean()


def test_the_first_sample_stays_for_the_work_that_was_saved_on_it():
    np.testing.assert_array_equal(ad.read_h5ad(FIRST_SAMPLE).X, make_fold()[0].X)


@pytest.mark.slow
def test_adjusting_for_the_types_removes_their_markers_links_and_keeps_the_true_one():
    """With the settings that the page opens on."""

    def linked(**options):
        links = bmw_explorer.fit(SAMPLE_SECTION, shapes=SAMPLE_SHAPES, hold_out=HELD_OUT, **options).uns[
            "bmw"
        ]["links"]
        return {(a, b) for a, b in links[links["probability"] > 0.5][["gene_a", "gene_b"]].to_numpy()}

    markers = {(f"sim{name}A", f"sim{name}B") for name in ("Neuron", "Glia", "Vessel")}
    plain, adjusted = linked(), linked(adjust_for="cell_type")
    assert markers <= plain
    assert not markers & adjusted
    assert ("simPairA", "simPairB") in plain & adjusted
