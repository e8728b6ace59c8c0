"""Links over samples, and links at a common depth, on arrays whose truth is known."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from bmw_engine import BMWError, Counts, Domain, LocalLinks, SampleTest, Study, fit
from bmw_engine.network import study as pooling


def section(values, counting=None):
    """With the values' own inverse covariance for a fit's precision."""
    values = values - np.nanmean(values, axis=0)
    filled = np.nan_to_num(values)
    precision = np.linalg.inv(filled.T @ filled / len(values))
    surprise = np.where(np.isnan(values), np.nan, filled @ precision).astype(np.float32)
    layout = np.random.default_rng(0).random((len(values), 2))
    return LocalLinks(surprise, precision, layout=layout, counting=counting)


def gaussian(seed, links=(), cells=500, genes=30):
    """Genes 2k and 2k + 1 have the correlation `links[k]`."""
    values = np.random.default_rng(seed).standard_normal((cells, genes))
    for number, link in enumerate(links):
        first, second = 2 * number, 2 * number + 1
        values[:, second] = link * values[:, first] + np.sqrt(1 - link**2) * values[:, second]
    return values


def unscreened(values):
    """As a fit that found no link leaves it."""
    return LocalLinks(values.astype(np.float32), np.eye(values.shape[1]))


def planted(found, count):
    first, second = found.pairs.T
    return (first % 2 == 0) & (second == first + 1) & (first < 2 * count)


def counted(seed, depths, shared=0.4):
    """Genes 0 to 4 share a factor of sd `shared`, and 6 and 7 another. Each cell has its own mean count."""
    random = np.random.default_rng(seed)
    logs, factors = 0.15 * random.standard_normal((len(depths), 10)), random.standard_normal((2, len(depths)))
    logs[:, :5] += (shared * factors[0])[:, None]
    logs[:, 6:8] += (shared * factors[1])[:, None]
    expected = np.outer(depths, np.ones(10))
    counts = random.poisson(expected * np.exp(logs - logs.var(axis=0) / 2))
    dispersions = np.expm1(logs.var(axis=0))
    residuals = (counts - expected) / np.sqrt(expected + dispersions * expected**2)
    return section(residuals, (counts.astype(float), expected, dispersions, np.ones(10)))


def as_measured(local):
    return LocalLinks(local.surprise, local.precision, layout=local.layout)


PAIRS = np.array([[0, 1], [2, 3], [6, 7], [8, 9]])


def test_a_samples_value_is_its_partial_correlation_and_the_pooled_one_their_weighted_mean():
    mixing = np.eye(6) + 0.3 * np.random.default_rng(0).standard_normal((6, 6))
    sizes = [300, 800, 2000]
    values = [gaussian(seed, cells=cells, genes=6) @ mixing for seed, cells in enumerate(sizes)]
    precision = np.linalg.inv(mixing.T @ mixing)
    study = Study(LocalLinks((each @ precision).astype(np.float32), precision) for each in values)
    found = study.pooled()

    def dense(values, pair):
        others = np.delete(np.arange(6), pair)
        given = np.column_stack([np.ones(len(values)), values[:, others] @ precision[np.ix_(others, pair)]])
        left = values[:, pair] - given @ np.linalg.lstsq(given, values[:, pair])[0]
        return np.arctanh(np.corrcoef(left.T)[0, 1])

    z = np.array([[dense(each, pair) for pair in found.pairs] for each in values])
    np.testing.assert_allclose(study.by_sample(found.pairs)[0], z, atol=0.01)
    weights = 1 / (1 / (np.array(sizes) - 5) + pooling.BETWEEN_SAMPLES**2)
    np.testing.assert_allclose(np.arctanh(found.estimates[0]), weights @ z / weights.sum(), atol=0.01)


def test_faint_links_are_found_and_their_intervals_cover():
    found = [
        Study(unscreened(gaussian([run, seed], [0.1] * 10)) for seed in range(8)).pooled()
        for run in range(10)
    ]
    true = planted(found[0], 10)
    significant = np.array([each.significant for each in found])
    assert significant[:, true].mean() > 0.9
    assert significant[:, ~true].sum() <= 0.05 * significant.sum()
    _, low, high = np.stack([each.estimates for each in found], axis=1)
    assert 0.88 < np.mean((low < 0.1 * true) & (0.1 * true < high)) < 0.97


@pytest.mark.parametrize("samples", [2, 3, 8])
def test_a_link_of_one_animal_is_not_the_studys_however_many_sections_it_has(samples):
    sections = [unscreened(gaussian(seed, [0.5] if seed < 8 else [])) for seed in range(7 + samples)]
    study = Study(sections)
    assert study.pooled().p_values[0] < 0.005
    by_animal = study.pooled([0] * 8 + list(range(1, samples)))
    assert (by_animal.samples[0], by_animal.significant.any(), by_animal.present[0]) == (samples, False, True)


def test_links_that_vary_between_samples_about_zero_are_seldom_significant():
    random, alarms = np.random.default_rng(0), 0
    for run in range(20):
        sections = (
            unscreened(gaussian([run, seed], random.normal(0, 0.2, 5).clip(-0.9, 0.9))) for seed in range(6)
        )
        alarms += Study(sections).pooled().significant.any()
    assert alarms <= 2


def test_one_sample_has_a_value_but_no_test_and_an_unseen_gene_leaves_its_sample_out():
    values = [gaussian(seed, [0.4], genes=4) for seed in range(3)]
    values[2][5:, 0] = np.nan
    study = Study(map(unscreened, values))
    assert study.pooled().samples.tolist() == [2, 2, 2, 3, 3, 3]
    alone = study.pooled([0, 0, -1])
    assert alone.estimates[0, 0] == pytest.approx(0.4, abs=0.06)
    assert np.isnan(alone.estimates[1:]).all()
    assert not alone.significant.any()


def test_memory_does_not_grow_with_the_number_of_sections():
    def peak(count):
        tracemalloc.start()
        Study(unscreened(gaussian(seed, cells=50, genes=120)) for seed in range(count)).pooled()
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(40) < 1.1 * peak(3)


@pytest.mark.parametrize(
    ("sections", "samples", "complaint"),
    [([], None, "at least one"), ([3, 4], None, "same columns"), ([3, 3], [0, 2], "without a gap")],
)
def test_a_study_refuses_what_it_cannot_pool(sections, samples, complaint):
    with pytest.raises(BMWError, match=complaint):
        Study(unscreened(gaussian(0, genes=genes)) for genes in sections).pooled(samples)


def test_groups_of_cells_differ_in_biology_and_not_in_depth():
    groups = np.arange(30_000) % 3
    depths = np.array([1.0, 5, 20])[groups]
    local = counted(0, depths)
    assert as_measured(local).by_group(PAIRS, groups).differs.tolist() == [True, True, True, False]
    test = local.by_group(PAIRS, groups)
    assert test.p_values.min() > 0.05
    assert np.abs(test.estimates[0] - local.in_cell(PAIRS)).max() < 0.06
    # The deepest group lacks them: it is seen to have none, and not a share of the others'.
    test = counted(1, depths, np.where(groups == 2, 0, 0.4)).by_group(PAIRS, groups)
    assert test.differs.tolist() == [True, True, True, False]
    assert np.abs(test.estimates[0, 2]).max() < 0.04 < 0.1 < test.estimates[0, :2, :3].min()


def test_a_group_that_is_too_shallow_to_tell_has_no_value():
    groups = np.arange(3000) % 3
    test = counted(0, np.array([0.01, 6, 20])[groups]).by_group(PAIRS[2:3], groups)
    assert np.isnan(test.estimates[0, :, 0]).tolist() == [True, False, False]


def test_groups_of_samples_differ_in_biology_and_not_in_depth():
    groups = np.repeat([0, 1], 4)

    def differs(sections):
        return SampleTest.of(*Study(sections).by_sample(PAIRS), groups).differs.tolist()

    alike = [counted(seed, np.full(2000, [2.0, 20][group])) for seed, group in enumerate(groups)]
    assert differs(map(as_measured, alike)) == [True, True, True, False]
    assert differs(alike) == [False] * 4
    # The shallow samples have the stronger links, so that as measured the lone pair looks much the same.
    masked = [counted(seed, np.full(2000, [2.0, 20][g]), [0.55, 0.2][g]) for seed, g in enumerate(groups)]
    assert differs(masked) == [True, True, True, False]


def compared(z, labels, cells=3000):
    codes = np.unique(list(labels), return_inverse=True)[1]
    return SampleTest.of(z.T, 1 / (np.broadcast_to(cells, len(labels))[:, None] - 3), codes)


@pytest.mark.parametrize(
    ("labels", "reference"), [("aaabbbb", stats.ttest_ind), ("aaabbbccc", stats.f_oneway)]
)
def test_a_lone_link_gets_the_textbook_test(labels, reference):
    z = np.random.default_rng(0).normal(0.2, 0.1, (1, len(labels)))
    samples = [z[0, [own == label for own in labels]] for label in sorted(set(labels))]
    test = compared(z, labels)
    np.testing.assert_allclose(test.p_values, reference(*samples).pvalue)
    np.testing.assert_allclose(test.estimates[0, :, 0], [np.tanh(sample.mean()) for sample in samples])


@pytest.mark.parametrize(
    ("labels", "cells"),
    [("aaabbb", [3000] * 6), ("aaabbbbbbbb", [500] * 3 + [8000] * 8)],
    ids=["even", "uneven"],
)
def test_samples_that_differ_by_themselves_give_no_discovery_and_a_planted_one_is_found(labels, cells):
    random, alarms, found = np.random.default_rng(0), 0, 0
    for _ in range(40):
        links = random.exponential(0.08, (200, 1)) * random.normal(1, 0.25, (200, len(labels)))
        z = links + random.standard_normal(links.shape) / np.sqrt(cells)
        alarms += compared(z, labels, cells).differs.any()
        z[:5] += np.where(np.array(list(labels)) == "a", 0.25, 0) - links[:5]
        found += compared(z, labels, cells).differs[:5].sum()
    assert alarms <= 2
    assert found >= 0.85 * 5 * 40


def test_a_fit_of_counts_brings_its_depth_along_and_other_arrays_are_refused():
    random = np.random.default_rng(0)
    deep, logs = np.arange(2000) % 2, 0.1 * random.standard_normal((2000, 20))
    logs[:, :2] += 0.5 * random.standard_normal((2000, 1))
    counts = random.poisson(np.where(deep, 12, 1.5)[:, None] * np.exp(logs))
    local = LocalLinks.of(fit(Domain.from_points(random.random((2000, 2))), counts, Counts()))
    assert as_measured(local).by_group([[0, 1]], deep).differs.all()
    assert not local.by_group([[0, 1]], deep).differs.any()
    with pytest.raises(BMWError, match="2,000 nodes and 20 columns"):
        LocalLinks(local.surprise, local.precision, counting=local.counting[1:]).sums()


def test_what_measuring_the_sizes_does_to_every_sample_is_no_link(monkeypatch):
    """The links are too faint for their genes to count as one in the size."""

    def fitted(seed):
        random, logs = np.random.default_rng(seed), np.zeros((3000, 10))
        logs[:, :6] = 0.13 * random.standard_normal((3000, 3)).repeat(2, axis=1)
        counts = random.poisson(20 * np.exp(logs) * random.lognormal(0, 0.3, (3000, 1)))
        return LocalLinks.of(fit(Domain.from_points(random.random((3000, 2))), counts, Counts()))

    study = Study(map(fitted, range(6)))
    found, shifts = study.pooled(), pooling._shifts_by_size(study._whole, study._precision)
    true = planted(found, 3)
    assert np.array_equal(found.significant, true)
    assert found.estimates[0, ~true] == pytest.approx(shifts[*found.pairs[~true].T], abs=0.025)
    monkeypatch.setattr(pooling, "_shifts_by_size", lambda *_: 0 * shifts)
    assert study.pooled().significant[~true].sum() >= 5


def test_a_faint_link_of_the_cells_that_barely_show_its_genes_is_like_strays(monkeypatch):
    """Genes 0 to 3 mark one type. 0 and 1 go together in the other cells alone, and 2 and 3 in all."""
    monkeypatch.setattr("bmw_engine.network.foreign_sums.MOST_CELLS_AT_ONCE", 300)
    home, expected = np.arange(500) % 4 == 0, np.ones((500, 30))
    expected[home, :4] = 20
    values = [
        np.where(home[:, None], gaussian(seed, [0, 0.3]), gaussian(seed, [0.15, 0.15])) for seed in range(8)
    ]
    counting = expected, expected, np.ones(30), np.ones(30)
    study = Study(LocalLinks(each.astype(np.float32), np.eye(30), counting=counting) for each in values)
    found = study.pooled()
    assert found.significant[planted(found, 2)].all()
    assert found.pairs[found.like_strays].tolist() == [[0, 1]]
    products = np.array([each[:, 2] * each[:, 3] for each in values])
    plain = products[:, ~home].sum() / products.sum(), products[:, home].mean() / products[:, ~home].mean()
    shares = study._foreign.shares(np.array([[2, 3]]), study._whole.cells, study._whole.products)
    assert shares[:, 0] == pytest.approx(plain, rel=0.05)
