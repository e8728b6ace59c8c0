from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from bmw_explorer.presentation import blend
from bmw_explorer.presentation.layer import Layer, blended

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "usual": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def lab(colour, vision):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    x, y, z = np.cbrt(TO_XYZ @ np.dot(VISION[vision], linear).clip(0, 1) / TO_XYZ.sum(axis=1))
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def least_distance(colours, vision):
    return min(np.linalg.norm(lab(a, vision) - lab(b, vision)) for a, b in combinations(colours, 2))


@pytest.mark.parametrize("vision", VISION)
@pytest.mark.parametrize("genes", ["AB", "ABC"])
def test_the_key_can_be_read_with_any_colour_blindness(genes, vision):
    assert least_distance([blend.GROUND, *blend.key(genes).values()], vision) > 20


def test_red_and_green_would_fail_that():
    assert least_distance(["#ff0000", "#00a000"], "deutan") < 20


def test_each_gene_has_its_own_scale_and_a_gap_in_either_is_a_gap():
    first = Layer("A", np.array([0.0, 1, 0, 1]), limits=(0, 1))
    second = Layer("B", np.array([0.0, 0, 50, np.nan]), limits=(0, 50))
    layer = blended("A and B", [first, second])
    expected = [to_rgb(colour) for colour in (blend.GROUND, layer.key["A"], layer.key["B"])]
    np.testing.assert_allclose(layer.rgb()[:3] / 255, expected)
    assert np.isnan(layer.values).tolist() == [False, False, False, True]
