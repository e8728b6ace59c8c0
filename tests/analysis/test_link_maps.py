import numpy as np
import pytest

from bmw_explorer.analysis.group_links import link_in_each_group, links_in_groups
from bmw_explorer.analysis.local_links import link_map
from tests.results.made import CELLS, LEFT, SIDES, XY, laplacian_of, made_result, noise, one_sided


def test_a_links_map_shows_its_side_and_stops_at_a_barrier():
    values = one_sided()
    values[:50, 0] = np.nan
    apart = np.where(np.hypot(*(XY - 0.8).T) < 0.03, 2, LEFT)
    mapped = link_map(made_result(values, XY, apart=apart), np.array([0, 1]))
    assert list(np.isnan(mapped.values)) == list((np.arange(CELLS) < 50) | (apart == 2))
    assert np.nanmean(mapped.values[LEFT]) > 0.2
    assert abs(np.nanmean(mapped.values[~LEFT])) < 0.05
    assert abs(np.nanmean(mapped.values[~LEFT & (XY[:, 0] < 0.53)])) < 0.08
    unlinked = link_map(made_result(values, XY), np.array([6, 7]))
    assert np.std(unlinked.values) == pytest.approx(unlinked.noise, rel=0.4)


def test_a_strong_link_within_a_tight_programme_has_the_noise_of_no_link():
    values, factors = noise(8), noise(2, 1)
    values[:, :6] += 10 * factors[:, :1]
    values[:, :2] += 2 * factors[:, 1:]
    result = made_result(values, XY)
    strong, none = (link_map(result, np.array(pair)) for pair in ((0, 1), (6, 7)))
    assert strong.values.mean() > 0.7
    assert strong.noise == pytest.approx(none.noise, rel=0.3)


def test_a_link_across_cells_is_mapped_and_measured_on_its_side():
    values = noise(3)
    around = values[:, 0] - laplacian_of(XY) @ values[:, 0]
    values[:, 1] += 0.4 * LEFT * around / around.std()
    result = made_result(values, XY)
    # Half of 0.4 / √(1 + 0.4²), since it holds on one side of two.
    result.info["links"].loc[0, "across_cells"] = 0.19
    mapped = link_map(result, np.array([0, 1]), "across_cells").values
    assert mapped[LEFT].mean() > 0.12 > 0.04 > abs(mapped[~LEFT].mean())
    table = link_in_each_group(result, links_in_groups(result, SIDES), 0, "across_cells").set_index("group")
    assert table["across_cells_low"]["left"] > 0.1 > table["across_cells_high"]["right"]
