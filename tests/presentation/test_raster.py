import numpy as np
import pytest

from bmw_explorer.presentation.colours import robust_limits, with_chosen_ends
from bmw_explorer.presentation.raster import CellRaster, raster_of
from bmw_explorer.section import Outlines


def test_tissue_is_filled_but_its_holes_and_surroundings_are_not():
    xy = np.random.default_rng(0).uniform(-30, 30, (3600, 2))
    raster = CellRaster(xy[np.hypot(*xy.T) > 8])
    tissue = raster.pixels((-40, 40), (-40, 40), 400, 400).tissue
    x, y = np.meshgrid(*2 * [np.linspace(-40, 40, 400)])
    radius, square = np.hypot(x, y), np.maximum(abs(x), abs(y))
    assert raster.spacing == pytest.approx(1, rel=0.15)
    assert tissue[(radius > 10) & (square < 28)].mean() > 0.995
    assert not tissue[(radius < 6.5) | (square > 31.2)].any()


def test_a_crowded_pixel_shows_the_mean_of_its_cells():
    x, y = np.meshgrid(np.arange(20) + 0.5, np.arange(20) + 0.5)
    raster, values = CellRaster(np.column_stack([x.ravel(), y.ravel()])), np.arange(400.0) ** 2
    image = raster.pixels((0, 20), (0, 20), 5, 5).image(values)
    np.testing.assert_allclose(image, values.reshape(5, 4, 5, 4).mean(axis=(1, 3)), rtol=1e-6)
    assert set(raster.pixels((0, 20), (0, 20), 40, 40).image(values).ravel()) == set(values)


@pytest.mark.parametrize("xy", [np.zeros((1, 2)), np.ones((9, 2)), np.column_stack([range(9), np.zeros(9)])])
def test_degenerate_sections_can_be_drawn(xy):
    raster = raster_of(xy)
    assert raster_of(xy.copy()) is raster
    assert raster.pixels(*raster.bounds, 30, 30).tissue.any()


def test_outlines_take_the_place_of_patches_on_any_part_of_the_section():
    xy = np.array([(10.0, 10), (30, 10), (10, 30), (30, 30)])
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    rings = [xy[0] + 4 * square, xy[1] + 8 * square, xy[2] + 2 * square]
    outlines = Outlines(xy, np.vstack(rings), np.array([0, 4, 8, 12, 12]))
    view = (0, 40), (0, 40), 400, 400
    index = CellRaster(xy[[3, 1, 0]]).pixels(*view, outlines).index
    assert [index[100, 100], index[100, 300], index[300, 300], index[300, 100], index[100, 180]] == [
        2,
        1,
        0,
        3,
        3,
    ]
    np.testing.assert_allclose(np.bincount(index.ravel())[1:3], [160**2, 80**2], rtol=0.03)
    elsewhere = CellRaster(xy + 1)
    np.testing.assert_array_equal(elsewhere.pixels(*view, outlines).index, elsewhere.pixels(*view).index)


def test_colour_limits_always_rise():
    rare = np.r_[np.zeros(999), 4, np.nan]
    assert robust_limits(rare) == (0, 4)
    assert robust_limits(np.full(3, np.nan)) == (0, 1)
    assert with_chosen_ends((0, 4), (6, None)) == (6, 10)
    assert with_chosen_ends((0, 4), (None, -1)) == (-5, -1)
