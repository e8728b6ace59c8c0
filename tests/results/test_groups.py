import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

from bmw_engine import BMWError
from bmw_explorer.results.derived import with_link_summaries
from bmw_explorer.results.group_links import TOLERANCE, link_in_each_group, links_in_groups, spatial_blocks
from bmw_explorer.results.groups import Groups, groups_by, groups_on_offer
from bmw_explorer.results.link_maps import link_map
from bmw_explorer.results.residuals import residuals_of
from bmw_explorer.shapes import Shape
from tests.results.made import laplacian_of, made_result, square

CELLS = 3000
XY = square(CELLS)
LEFT = XY[:, 0] < 0.5
SIDES = Groups.of("side", pd.Series(np.where(LEFT, "left", "right")))


def noise(genes, seed=0, cells=CELLS):
    return np.random.default_rng(seed).standard_normal((cells, genes))


def one_sided():
    """g0 to g3 share a factor on the left alone, and g4 and g5 share one everywhere."""
    values, factors = noise(8), noise(2, 1)
    values[:, :4] += 1.5 * factors[:, :1] * LEFT[:, None]
    values[:, 4:6] += 0.7 * factors[:, 1:]
    return values


def dense_link(values, precision, pair, cells):
    """The correlation of two genes after regression on the two sums of all others that predict them."""
    others = np.delete(np.arange(values.shape[1]), pair)
    given = np.column_stack(
        [np.ones(len(cells)), values[np.ix_(cells, others)] @ precision[np.ix_(others, pair)]]
    )
    own = values[np.ix_(cells, pair)]
    return np.corrcoef((own - given @ np.linalg.lstsq(given, own)[0]).T)[0, 1]


def test_groups_and_their_jackknife_match_dense_regressions(monkeypatch):
    monkeypatch.setattr("bmw_explorer.results.residuals.RIDGE", 1e-7)
    monkeypatch.setattr("bmw_explorer.results.residuals.MOST_CELLS_AT_ONCE", 700)
    values = one_sided() * np.arange(1, 9)
    result = made_result(values, XY)
    measured, precision = links_in_groups(result, SIDES), result.adata.varp["bmw_precision"]
    for group, row in ((0, 0), (1, 0), (0, 22), (1, 10)):
        cells, pair = np.flatnonzero(SIDES.codes == group), result.link_ends[row]
        assert measured.estimates[0, group, row] == pytest.approx(
            dense_link(values, precision, pair, cells), abs=2e-4
        )
        blocks = spatial_blocks(XY, cells)
        without = np.arctanh(
            [dense_link(values, precision, pair, np.setdiff1d(cells, block)) for block in blocks]
        )
        assert measured.jackknife[group, row] == pytest.approx((len(blocks) - 1) * without.var(), rel=0.03)


def test_over_all_cells_a_link_is_the_partial_correlation_even_with_gaps():
    values = one_sided()
    whole = made_result(values, XY)
    np.testing.assert_allclose(
        residuals_of(whole).in_cell(whole.link_ends), whole.links["in_cell"], atol=2e-3
    )
    values[::2, 4] = values[::3, 6] = np.nan
    gappy, row = made_result(values, XY), 22
    assert list(gappy.links.loc[row, ["gene_a", "gene_b"]]) == ["g4", "g5"]
    measured = links_in_groups(gappy, SIDES)
    assert measured.cells[:, row].sum() == CELLS / 2
    np.testing.assert_allclose(measured.estimates[0, :, row], 0.33, atol=0.08)


def test_two_groups_are_tested_as_welch_tests_them():
    measured = links_in_groups(made_result(one_sided(), XY), SIDES)
    # Two samples whose means have these variances and degrees of freedom.
    total = measured.variance + TOLERANCE**2
    sizes = 1 + measured.freedom * (total / measured.variance) ** 2
    left, right = zip(measured.z, np.sqrt(total * sizes), sizes, strict=True)
    expected = stats.ttest_ind_from_stats(*left, *right, equal_var=False).pvalue
    np.testing.assert_allclose(measured.p_values, expected, rtol=1e-6)


def test_a_link_on_one_side_differs_and_leaves_no_echo_on_the_other():
    result = made_result(one_sided(), XY)
    measured, planted = links_in_groups(result, SIDES), (result.link_ends < 4).all(axis=1)
    assert list(measured.differs) == list(planted)
    left, right = measured.estimates[0][:, planted]
    assert left.min() > 0.2
    assert np.abs(right).max() < 0.08


@pytest.mark.parametrize("heavy_tails", [False, True])
def test_nothing_differs_between_types_that_differ_only_in_mean_variance_and_number(heavy_tails):
    random = np.random.default_rng(2)
    types = random.choice(8, CELLS, p=[0.4, 0.25, 0.15, 0.08, 0.05, 0.03, 0.025, 0.015])
    values = noise(30) + 0.8 * np.repeat(noise(15, 1), 2, axis=1)
    if heavy_tails:
        values /= np.sqrt(random.chisquare(5, (CELLS, 1)) / 5)
    values = values * random.uniform(0.5, 2, (8, 30))[types] + random.normal(0, 0.3, (8, 30))[types]
    result = made_result(values, XY)
    measured = links_in_groups(result, Groups.of("type", pd.Series(types)))
    assert len(measured.groups.labels) == 7
    assert not measured.differs.any()
    assert np.mean(measured.p_values < 0.05) <= 0.05
    _, low, high = measured.estimates[:, :, result.link_ends[:, 0] // 2 != result.link_ends[:, 1] // 2]
    assert 0.89 < np.mean((low < 0) & (high > 0)) < 0.98


def test_a_group_without_a_gene_has_no_value_for_its_links():
    values = np.abs(one_sided())
    values[~LEFT, 0] = 0
    result = made_result(values, XY)
    measured = links_in_groups(result, SIDES)
    assert list(np.isnan(measured.z[1])) == list(result.link_ends[:, 0] == 0)
    assert np.isnan(measured.q_values[0])
    assert not measured.differs[0]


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


def test_compare_by_fills_a_table_and_names_what_it_left_out():
    labels = np.where(np.arange(CELLS) < 20, "rare", np.where(LEFT, "left", "right")).astype(object)
    labels[20:30] = None
    before = made_result(one_sided(), XY, {"Side": pd.Categorical(labels)}, compare_by="side")
    result = with_link_summaries(with_link_summaries(before))
    table = result.info["links_by_group"]
    assert list(table["group"]) == ["left", "right"] * len(result.links)
    assert list(table["differs"]) == list(np.repeat((result.link_ends < 4).all(axis=1), 2))
    assert (table["in_cell_low"] < table["in_cell"]).all()
    assert table["cells"][:2].sum() == CELLS - 30
    assert [note.endswith("50 cells: rare.") for note in result.notes] == [True]
    assert "links_by_group" not in before.info


def test_regions_are_grouped_by_name():
    boxes = {"Cortex": (0, 0, 0.3, 1), "": (0.2, 0, 0.5, 1)}
    shapes = tuple(Shape(shapely.box(*box), "region", name) for name, box in boxes.items())
    shapes += (Shape(shapely.box(0.9, 0, 1, 1), "region", "Cortex"),)
    groups, x = groups_by("regions", pd.DataFrame(index=range(CELLS)), XY, shapes), XY[:, 0]
    assert groups.labels == ("Cortex", "Region 2", "Elsewhere")
    assert list(groups.codes) == list(np.select([(x < 0.2) | (x > 0.9), x < 0.5], [0, 1], 2))


ANNOTATIONS = pd.DataFrame({"side": pd.Categorical(LEFT), "area": XY[:, 1], "slide": "one"})


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sides", "Did you mean side"),
        ("area", "0 among its 3,000"),
        ("slide", "1 among"),
        ("regions", "Draw"),
    ],
)
def test_what_gives_no_groups_is_refused_and_not_offered(name, message):
    with pytest.raises(BMWError, match=message):
        groups_by(name, ANNOTATIONS, XY, ())
    assert list(groups_on_offer(ANNOTATIONS, XY, ())) == ["side"]
