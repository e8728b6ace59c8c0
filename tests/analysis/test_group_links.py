import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

from bmw_engine import BMWError
from bmw_engine.network.group_test import TOLERANCE, spatial_blocks
from bmw_explorer.analysis.group_links import links_in_groups
from bmw_explorer.analysis.groups import Groups, groups_by, groups_on_offer
from bmw_explorer.analysis.link_summaries import with_link_summaries
from bmw_explorer.analysis.local_links import local_links_of
from bmw_explorer.shapes import Shape
from tests.results.made import CELLS, LEFT, SIDES, XY, made_result, noise, one_sided


def dense_link(values, precision, pair, cells):
    """The correlation of two genes after regression on the two sums of all others that predict them."""
    others = np.delete(np.arange(values.shape[1]), pair)
    given = np.column_stack(
        [np.ones(len(cells)), values[np.ix_(cells, others)] @ precision[np.ix_(others, pair)]]
    )
    own = values[np.ix_(cells, pair)]
    return np.corrcoef((own - given @ np.linalg.lstsq(given, own)[0]).T)[0, 1]


def test_groups_and_their_jackknife_match_dense_regressions(monkeypatch):
    monkeypatch.setattr("bmw_engine.network.surprise.RIDGE", 1e-7)
    monkeypatch.setattr("bmw_engine.network.surprise.MOST_CELLS_AT_ONCE", 700)
    values = one_sided() * np.arange(1, 9)
    result = made_result(values, XY)
    measured, precision = links_in_groups(result, SIDES), result.adata.varp["bmw_precision"]
    for group, row in ((0, 0), (1, 0), (0, 22), (1, 10)):
        cells, pair = np.flatnonzero(SIDES.codes == group), result.link_ends[row]
        assert measured.test.estimates[0, group, row] == pytest.approx(
            dense_link(values, precision, pair, cells), abs=2e-4
        )
        blocks = spatial_blocks(XY, cells)
        without = np.arctanh(
            [dense_link(values, precision, pair, np.setdiff1d(cells, block)) for block in blocks]
        )
        assert measured.test.jackknife[group, row] == pytest.approx(
            (len(blocks) - 1) * without.var(), rel=0.03
        )


def test_over_all_cells_a_link_is_the_partial_correlation_even_with_gaps():
    values = one_sided()
    whole = made_result(values, XY)
    np.testing.assert_allclose(
        local_links_of(whole).in_cell(whole.link_ends), whole.links["in_cell"], atol=2e-3
    )
    values[::2, 4] = values[::3, 6] = np.nan
    gappy, row = made_result(values, XY), 22
    assert list(gappy.links.loc[row, ["gene_a", "gene_b"]]) == ["g4", "g5"]
    measured = links_in_groups(gappy, SIDES)
    assert measured.test.cells[:, row].sum() == CELLS / 2
    np.testing.assert_allclose(measured.test.estimates[0, :, row], 0.33, atol=0.08)


def test_two_groups_are_tested_as_welch_tests_them():
    measured = links_in_groups(made_result(one_sided(), XY), SIDES)
    # Two samples whose means have these variances and degrees of freedom.
    total = measured.test.variance + TOLERANCE**2
    sizes = 1 + measured.test.freedom * (total / measured.test.variance) ** 2
    left, right = zip(measured.test.z, np.sqrt(total * sizes), sizes, strict=True)
    expected = stats.ttest_ind_from_stats(*left, *right, equal_var=False).pvalue
    np.testing.assert_allclose(measured.test.p_values, expected, rtol=1e-6)


def test_a_link_on_one_side_differs_and_leaves_no_echo_on_the_other():
    result = made_result(one_sided(), XY)
    measured, planted = links_in_groups(result, SIDES), (result.link_ends < 4).all(axis=1)
    assert list(measured.test.differs) == list(planted)
    left, right = measured.test.estimates[0][:, planted]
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
    assert not measured.test.differs.any()
    assert np.mean(measured.test.p_values < 0.05) <= 0.05
    _, low, high = measured.test.estimates[:, :, result.link_ends[:, 0] // 2 != result.link_ends[:, 1] // 2]
    assert 0.89 < np.mean((low < 0) & (high > 0)) < 0.98


def test_a_group_without_a_gene_has_no_value_for_its_links():
    values = np.abs(one_sided())
    values[~LEFT, 0] = 0
    result = made_result(values, XY)
    measured = links_in_groups(result, SIDES)
    assert list(np.isnan(measured.test.z[1])) == list(result.link_ends[:, 0] == 0)
    assert np.isnan(measured.test.q_values[0])
    assert not measured.test.differs[0]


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
