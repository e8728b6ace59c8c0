from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse
from sklearn.metrics import homogeneity_score

from bmw_engine import BMWError
from bmw_explorer.analysis import clusters
from bmw_explorer.analysis.derived_labels import CLUSTERS, REGIONS, outlines_of, with_named
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shape, region_labels

BAND = (Shape(shapely.box(0.3, 0, 0.6, 1), "hold_out"),)


@pytest.fixture
def section():
    """Three intermingled types with their own profiles, in cells whose sizes differ severalfold."""
    random = np.random.default_rng(0)
    types = random.integers(3, size=600)
    rates = np.exp(random.normal(1, 1, (3, 20)))[types] * random.lognormal(0, 0.4, (600, 1))
    cells, genes = pd.Index([f"c{i}" for i in range(600)]), pd.Index([f"G{j}" for j in range(20)])
    counts = random.poisson(rates).astype(np.float32)
    return Section(
        "types", cells, genes, random.random((600, 2)), counts, pd.DataFrame({"type": types}, cells)
    )


def codes(section, shapes=(), **settings):
    return clusters.clusters_of(section, shapes, Settings(**settings)).codes


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_clusters_keep_types_apart_also_beyond_the_sample(section, monkeypatch, layout):
    monkeypatch.setattr(clusters, "MOST_CELLS", 250)
    found = codes(replace(section, values=layout(section.values)))
    assert found.min() == 0
    assert homogeneity_score(section.annotations["type"], found) > 0.95


@pytest.mark.parametrize(
    ("genes", "settings"),
    [
        ([0, 1], {"hold_out": ("G0", "G1")}),
        ([0, 1], {"hold_out": ("G0", "G1"), "in_turn": True}),
        (range(20), {"in_turn": True}),
    ],
)
def test_no_held_out_value_reaches_the_clusters(section, genes, settings):
    inside = shapely.intersects_xy(BAND[0].geometry, *section.xy.T)
    values = section.values.copy()
    values[np.ix_(inside, genes)] = 5000.5
    spoiled = replace(section, values=values)
    found = codes(section, BAND, **settings)
    np.testing.assert_array_equal(codes(spoiled, BAND, **settings), found)
    np.testing.assert_array_equal(found < 0, inside & ("hold_out" not in settings))
    assert (codes(spoiled) != codes(section)).any()


def test_in_turn_the_hidden_cells_change_no_other_cells_cluster(section):
    inside = shapely.intersects_xy(BAND[0].geometry, *section.xy.T)
    spoiled = replace(section, values=np.where(inside[:, None], section.values[:, ::-1], section.values))
    ours, theirs = (codes(each, BAND, hold_out=("G0",), in_turn=True) for each in (section, spoiled))
    np.testing.assert_array_equal(ours[~inside], theirs[~inside])


def test_too_few_genes_are_refused(section):
    with pytest.raises(BMWError, match="3 genes that are not held out"):
        codes(section, BAND, hold_out=tuple(section.genes[2:]))


def test_settings_can_name_clusters_and_regions(section):
    assert with_named(section, (), Settings(adjust_for=("type",))) is section
    left = (Shape(shapely.box(0, 0, 0.5, 1), "named_region", "Left"),)
    named = with_named(section, left, Settings(adjust_for=(CLUSTERS,), compare_by=REGIONS)).annotations
    np.testing.assert_array_equal(named[REGIONS] == "Left", section.xy[:, 0] <= 0.5)
    assert named[CLUSTERS].value_counts().index[0] == "Cluster 1"
    assert list(section.annotations) == ["type"]
    with pytest.raises(BMWError, match="there are none"):
        with_named(section, (), Settings(compare_by=REGIONS))


def test_outlines_of_labels_hold_exactly_their_cells(section):
    types = section.annotations["type"].to_numpy()
    outlines = outlines_of(section.xy, {str(kind): types == kind for kind in (0, 1)})
    shapes = tuple(Shape(geometry, "region", name) for name, geometry in outlines.items())
    np.testing.assert_array_equal(region_labels(shapes, section.xy).codes, np.where(types < 2, types, -1))
