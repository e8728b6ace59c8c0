import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from bmw_engine.domain import Domain
from bmw_engine.errors import BMWError
from bmw_explorer.analysis.barriers import crossing
from tests import dense_reference as dense
from tests.factories import awkward_cells

XY = awkward_cells(300)
GRAPH = Domain.from_points(XY)
POINTS = st.tuples(st.floats(-0.2, 1.2), st.floats(-0.2, 1.2))


def test_laplacian_matches_the_papers_formula():
    xy = np.random.default_rng(0).random((200, 2))
    assert Domain.from_points(xy, 9).laplacian.toarray() == pytest.approx(dense.laplacian(xy, 9), abs=1e-12)


@pytest.mark.parametrize("longest_edge", [None, 0.03, 1e6])
def test_the_spectrum_stays_in_bounds_with_repeated_and_stray_cells(longest_edge):
    graph = Domain.from_points(XY, longest_edge=longest_edge)
    eigenvalues = np.linalg.eigvalsh(graph.laplacian.toarray())
    assert eigenvalues[0] > -1e-12
    assert eigenvalues[-1] < 2 + 1e-12
    assert eigenvalues.mean() == pytest.approx(1)
    assert graph.lengths.max() <= (longest_edge or 1)
    assert len(np.unique(graph.pairs, axis=0)) == len(graph.pairs)
    assert (graph.pairs[:, 0] < graph.pairs[:, 1]).all()


def test_stray_cells_are_islands():
    assert GRAPH.islands == 3


def test_stacks_of_cells_at_one_place_still_give_a_finite_operator():
    graph = Domain.from_points(np.repeat(XY[20:30], 20, axis=0))
    assert np.isfinite(graph.laplacian.data).all()
    assert graph.step > 0
    with pytest.raises(BMWError, match="same coordinates"):
        Domain.from_points(np.ones((50, 2)))


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.lists(POINTS, min_size=3, max_size=6, unique=True), st.booleans())
def test_exactly_the_edges_that_meet_a_barrier_are_cut(points, closed):
    barrier = shapely.Polygon(points) if closed else shapely.LineString(points)
    outline = shapely.LineString(points + points[:1] * closed)
    expected = shapely.intersects(shapely.linestrings(XY[GRAPH.pairs]), outline)
    assert np.array_equal(crossing(GRAPH, XY, [barrier]), expected)


def test_a_polygon_and_its_hole_separate_their_cells():
    ring = shapely.box(0.1, 0.1, 0.9, 0.9).difference(shapely.box(0.3, 0.3, 0.7, 0.7))
    pruned = GRAPH.without(crossing(GRAPH, XY, [ring]))
    inside = shapely.contains_xy(ring, *XY.T)
    assert not pruned.laplacian.toarray()[np.ix_(inside, ~inside)].any()
    assert pruned.laplacian.toarray()[np.ix_(inside, inside)].min() < 0
