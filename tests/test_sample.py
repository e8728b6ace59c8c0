import json

import anndata as ad
import numpy as np
import pytest
import shapely
from scipy.spatial import cKDTree

from bmw_explorer.bundled import SAMPLE_SECTION, SAMPLE_SHAPES
from sample_data.make_sample import make_sample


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


def test_neighbourhoods_cross_the_fissure_where_expression_jumps(sample):
    section, shapes = sample
    xy = section.obsm["spatial"]
    nearest = cKDTree(xy).query(xy, k=16)[1][:, 1:]
    pairs = np.column_stack([np.repeat(np.arange(len(xy)), 15), nearest.ravel()])
    barrier = shapely.geometry.shape(shapes["features"][0]["geometry"])
    crossing = shapely.intersects(shapely.linestrings(xy[pairs]), barrier)
    values = np.log1p(section[:, "simBankA"].X.ravel())
    jump = np.abs(values[pairs[:, 0]] - values[pairs[:, 1]])
    assert crossing.sum() > 100
    assert jump[crossing].mean() > 2 * jump[~crossing].mean()
