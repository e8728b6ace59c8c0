"""Someone with a grid of sensors, and no cells, asks where a link holds."""

import numpy as np
import pytest

import bmw_engine
from bmw_engine import BMWError, LocalLinks, Modules

POINTS = np.random.default_rng(0).random((1200, 2))
UPSTREAM = POINTS[:, 0] < 0.5


@pytest.fixture(scope="module")
def sensors():
    """Columns 0 and 1 go together upstream alone, and 2 and 3 everywhere."""
    random = np.random.default_rng(1)
    values, shared = random.standard_normal((len(POINTS), 5)), random.standard_normal((len(POINTS), 2))
    values[:, :2] += 1.5 * shared[:, :1] * UPSTREAM[:, None]
    values[:, 2:4] += shared[:, 1:]
    return values, bmw_engine.fit(bmw_engine.Domain.from_points(POINTS), values)


def test_a_fit_says_where_its_links_hold_and_which_differ(sensors):
    values, fitted = sensors
    local, pairs = LocalLinks.of(fitted), [[0, 1], [2, 3]]
    mapped = local.in_cell_map((0, 1)).values
    assert mapped[UPSTREAM].mean() > 0.5 > 0.15 > abs(mapped[~UPSTREAM].mean())
    test = local.by_group(pairs, UPSTREAM)
    assert list(test.differs) == [True, False]
    np.testing.assert_allclose(test.estimates[0], [[0, 0.5], [0.69, 0.5]], atol=0.1)
    assert local.in_cell([[2, 3], [3, 4]]) == pytest.approx([0.5, 0], abs=0.07)
    assert sorted(Modules.find(values, pairs).numbers) == [0, 1, 1, 2, 2]


def test_what_is_no_pair_or_no_grouping_is_refused(sensors):
    local = LocalLinks.of(sensors[1])
    for pair in ((0, 0), (0, 5), (0.0, 1.0), (0, 1, 2)):
        with pytest.raises(BMWError, match="two different positions"):
            local.in_cell_map(pair)
    with pytest.raises(BMWError, match="each of the 1,200 nodes"):
        local.by_group([[0, 1]], UPSTREAM[1:])
    with pytest.raises(BMWError, match="laplacian"):
        LocalLinks(*sensors[1].surprise()).in_cell_map((0, 1))
