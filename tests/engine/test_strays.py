"""The split into own counts and strays, against plain sums, quadrature and truths that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bmw_engine
from bmw_engine import BMWError, Counts, Domain, HoldOut, Monitor
from bmw_engine.hold_out import Hidden
from bmw_engine.strays import foreign, learning, losses, sources
from bmw_engine.strays.mixture import Mixture, Surroundings
from bmw_engine.strays.separation import separate

CELLS, GENES = 1200, 30


def tissue(spill, wrong=0.0, dimensions=2, mobilities=1.0):
    """Three types with ten markers each. A cell gives a lump, of mean `spill`, to its nearest neighbour."""
    random = np.random.default_rng(0)
    points, types = random.random((CELLS, dimensions)), random.integers(3, size=CELLS)
    profiles = np.where(np.arange(GENES) % 3 == np.arange(3)[:, None], 8.0, 0.3)
    made = random.poisson(
        random.lognormal(0, 0.4, (CELLS, 1)) * profiles[types] * random.gamma(8, 1 / 8, (CELLS, GENES))
    )
    nearest = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, 1]
    leaving = random.binomial(made, (spill * mobilities * random.gamma(1, 1, (CELLS, 1))).clip(max=0.6))
    counts, foreign = made - leaving, np.zeros_like(made)
    np.add.at(counts, nearest, leaving)
    np.add.at(foreign, nearest, leaving * (types != types[nearest])[:, None])
    labels = np.where(random.random(CELLS) < wrong, (types + 1) % 3, types)
    return points, counts.astype("f"), foreign, types, labels


def separated(points, counts, labels, hold_out=None, domain=None):
    hidden, everything = Hidden.of(hold_out, *counts.shape), np.ones(counts.shape[1], bool)
    domain = domain or Domain.from_points(points)
    return separate(counts, everything, pd.Categorical(labels), domain, hidden, Monitor())[0]


def one_cell(counts, expected, steps):
    random = np.random.default_rng(1)
    profiles, shapes = (
        random.dirichlet(np.full(len(counts), 0.5), len(expected)),
        random.uniform(2, 9, len(counts)),
    )
    arguments = (
        np.float32([counts]),
        *[np.float32(profiles)] * 2,
        np.float32(shapes),
        np.float32([expected]),
        40.0,
    )
    weights = np.zeros((1, len(expected)), "f")
    found = sources.apportion(*arguments, np.zeros((1, 1), np.int32), np.zeros((1, 1)), weights, steps)
    return profiles, shapes, weights[0], found[2][0], found[3][0]


def test_the_kernel_reaches_the_fixed_point_of_the_plain_equations():
    counts, expected = np.array([9, 0, 3, 1, np.nan, 14, 2, 0, 6, 1]), np.array([1, 2.0, 0.5])
    profiles, shapes, weights, numbers, own = one_cell(counts, expected, 300)
    counted, y = ~np.isnan(counts), np.nan_to_num(counts)
    alpha, beta = np.r_[1, [sources.LUMPY] * 2], np.r_[1 / 40, sources.LUMPY / expected[1:]]
    w, chances = np.r_[y.sum(), expected[1:]], np.full((10, 3), 1 / 3)
    for _ in range(2000):
        rates = beta + profiles @ (counted * (shapes + y) / (shapes + w @ profiles))
        chances = profiles.T * (alpha + y @ chances - chances * (y > 0)[:, None]) / rates
        chances /= chances.sum(axis=1, keepdims=True)
        w = (alpha + y @ chances) / rates
    assert weights == pytest.approx(w, rel=1e-3)
    assert numbers == pytest.approx(y @ chances, rel=1e-3)
    assert own == pytest.approx(chances[:, 0], rel=1e-3)


@pytest.mark.parametrize("lump", [0, 30])
def test_the_expected_strays_are_near_those_of_the_exact_posterior(lump):
    profiles, shapes, *_ = one_cell(np.ones(25), [1, 3.0], 1)
    counts = np.random.default_rng(2).poisson(np.array([50, lump]) @ profiles)
    numbers = one_cell(counts, [1, 3.0], 40)[3]
    quantiles = (np.arange(300) + 0.5) / 300
    own, stray = (
        np.linspace(1, 150, 300)[:, None, None],
        stats.gamma.ppf(quantiles**0.2, sources.LUMPY, scale=3 / sources.LUMPY),
    )
    means = own * profiles[0] + stray[:, None] * profiles[1]
    heights = stats.nbinom.logpmf(counts, shapes, shapes / (shapes + means)).sum(axis=2)
    chances = special.softmax(heights - own[:, 0] / 40 - 0.8 * np.log(quantiles))
    exact = (chances * (counts * stray[:, None] * profiles[1] / means).sum(axis=2)).sum()
    assert numbers[1] == pytest.approx(exact, rel=0.1, abs=0.7)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_strays_and_wrong_labels_are_found(dimensions):
    points, counts, strayed, types, labels = tissue(0.2, 0.05, dimensions)
    found = separated(points, counts, labels)
    assert (found.types != types).mean() < 0.03 < (labels != types).mean()
    assert np.corrcoef(found.stray_shares, strayed.sum(axis=1) / counts.sum(axis=1))[0, 1] > 0.7
    assert 1 - found.own.sum() / counts.sum() == pytest.approx(strayed.sum() / counts.sum(), rel=0.25)
    assert found.flows.sum() == pytest.approx(counts.sum(), rel=1e-3)
    assert ((found.own >= 0) & (found.own <= counts * 1.0001)).all()


def test_the_counts_that_links_are_sought_in_leave_foreign_markers_unrelated():
    points, counts, _, types, _ = tissue(0.25)
    hidden, domain = Hidden.of(None, *counts.shape), Domain.from_points(points)
    found, plausible = separate(
        counts, np.ones(GENES, bool), pd.Categorical(types), domain, hidden, Monitor()
    )

    def among_markers(own):
        cells = own[types != 0]
        shares = cells[:, ::3] / cells.sum(axis=1, keepdims=True)
        return np.corrcoef(shares.T)[np.triu_indices(GENES // 3, 1)].mean()

    assert among_markers(counts) > 0.3
    assert among_markers(found.own) < among_markers(plausible) == pytest.approx(0, abs=0.03)


def test_genes_that_leave_more_readily_are_told_from_the_others():
    mobile = np.arange(GENES) % 2 == 0
    even, uneven = (
        separated(*[tissue(0.2, mobilities=each)[part] for part in (0, 1, 3)]).mobilities
        for each in (1.0, np.where(mobile, 1.5, 0.5))
    )
    assert even.std() < 0.1
    assert uneven[mobile].min() > 1 > uneven[~mobile].max()


@pytest.mark.parametrize("lost", [0, 0.3])
def test_what_cells_lost_of_the_mobile_genes_leaves_no_correlation(lost):
    random, mobilities = np.random.default_rng(0), np.tile(np.float32([0.5, 1.5]), 10)
    loadings = np.float32(random.uniform(1, 4, (5000, 1)) * np.ones(20))
    noise = random.standard_normal((5000, 21), np.float32)
    residuals = noise[:, 1:] + lost * noise[:, :1] * loadings * (mobilities - 1)
    alike = np.triu(np.equal.outer(mobilities, mobilities), 1)
    assert (np.corrcoef(residuals.T)[alike].mean() > 0.1) == bool(lost)
    losses.even_out_losses(residuals, loadings, mobilities)
    assert np.corrcoef(residuals.T)[alike].mean() == pytest.approx(0, abs=0.015)


def test_labels_that_mean_nothing_make_no_strays():
    random = np.random.default_rng(0)
    points = random.random((600, 2))
    counts = random.poisson(8 * np.exp(np.sin(points @ random.normal(0, 6, (2, 12))))).astype("f")
    found = separated(points, counts, np.arange(600) % 24)
    assert found.stray_shares.mean() < 0.03
    assert np.array_equal(found.types, found.given)


def test_nothing_is_called_stray_where_nothing_is():
    points, counts, _, types, _ = tissue(0)
    found = separated(points, counts, types)
    assert found.own.sum() > 0.99 * counts.sum()
    assert np.array_equal(found.types, types)


def test_cells_beyond_the_sample_and_without_labels_are_typed_too(monkeypatch):
    monkeypatch.setattr(learning, "MOST_CELLS", 300)
    points, counts, _, types, labels = tissue(0.1, 0.05)
    found = separated(points, counts, np.where(np.arange(CELLS) % 7, labels, np.nan))
    assert (found.given[::7] == -1).all()
    assert (found.types == types).mean() > 0.98


def test_nothing_is_expected_to_stray_across_a_cut():
    points = np.random.default_rng(0).random((200, 2))
    types, domain = (points[:, 0] > 0.5).astype(int), Domain.from_points(points)
    cut = domain.without(np.not_equal(*types[domain.pairs.T]))
    beside = [
        Surroundings(each, np.full(200, 10.0), np.ones(200, bool), np.full(2, 0.5)).exposures(
            slice(None), types
        )[0]
        for each in (domain, cut)
    ]
    assert beside[0][np.arange(200), 1 - types].max() > 2
    assert beside[1] == pytest.approx(10 * np.eye(2)[types], rel=1e-5)


def test_a_label_is_kept_when_the_counts_say_little():
    mixture = Mixture(
        np.float32([[0.6, 0.4], [0.4, 0.6]]),
        np.float32([9, 9]),
        np.zeros((2, 2), "f"),
        np.full(2, 0.5),
        9.0,
        np.ones(2, "f"),
    )
    found = mixture.sources(
        np.float32([[1, 2], [np.nan, np.nan]]), np.zeros((2, 2, 2), "f"), np.zeros(2, int)
    )
    assert found.types.tolist() == [0, 0]
    assert 0.9 < found.sureness[0] < 1


@pytest.mark.parametrize("in_turn", [False, True])
def test_held_out_counts_tell_nothing(in_turn):
    points, counts, _, _, labels = tissue(0.2, 0.05)
    band, changed = points[:, 0] < 0.3, counts.copy()
    changed[np.ix_(band, range(GENES) if in_turn else [0, 1])] *= 7
    first, second = (
        separated(points, each, labels, HoldOut(band, [0, 1], in_turn)) for each in (counts, changed)
    )
    fitted = ~band if in_turn else slice(None)
    assert np.array_equal(first.profiles, second.profiles)
    assert np.array_equal(first.types[fitted], second.types[fitted])
    assert np.array_equal(first.own[~band], second.own[~band])
    assert np.array_equal(first.own[fitted, 2:], second.own[fitted, 2:])


def test_foreign_shares_are_the_plain_sums():
    random = np.random.default_rng(0)
    types, relative = random.integers(3, size=500), np.array([[1, 1, 0.1], [0.1, 0.15, 1], [0.5, 0.1, 0.1]])
    residuals = np.float32(
        random.standard_normal((500, 3)) + np.outer(random.standard_normal(500) * (1 + types % 2), [1, 1, -1])
    )
    products = residuals[:, 0] * residuals[:, 1]
    pairs = np.array([[0, 0], [1, 2]])
    found, at_home = foreign.foreign_shares(residuals, types, relative, pairs)
    assert found == pytest.approx([products[types == 1].sum() / products.sum(), 0], rel=1e-4)
    ratio = products[types != 1].mean() / products[types == 1].mean()
    assert at_home == pytest.approx([ratio, 0], rel=1e-4)
    assert foreign.likeliest_source(relative, types, pairs).tolist() == [0, -1]


def test_a_link_between_a_rare_types_markers_is_not_drowned_by_the_other_cells():
    random = np.random.default_rng(0)
    types = random.choice(3, 2000, p=[0.05, 0.5, 0.45])
    rates = np.where(np.arange(GENES) % 3 == types[:, None], 8.0, 0.1) * random.gamma(10, 0.1, (2000, GENES))
    rates[np.ix_(types == 0, [0, 3])] *= random.lognormal(0, 0.6, ((types == 0).sum(), 1))
    domain, counts = Domain.from_points(random.random((2000, 2))), random.poisson(rates)
    plain, weighted = (
        bmw_engine.fit(domain, counts, Counts(edges=[(0, 3)], **model), **options)
        for model, options in (({}, {"covariates": {"type": types.astype(str)}}), ({"types": types}, {}))
    )
    assert weighted.links()["in_cell"][0] > max(2 * plain.links()["in_cell"][0], 0.1)
    _, expected, dispersions, scale, emphasis = weighted.counting
    spreads = np.sqrt(expected * (1 + dispersions * expected))
    described = (counts - expected) / spreads * (expected / spreads) ** emphasis / scale
    assert described.std(axis=0) == pytest.approx(1, abs=0.15)


def test_a_fit_names_the_links_that_strays_made():
    points, counts, _, _, labels = tissue(0.25)
    domain, names = Domain.from_points(points), np.array(["A", "B", "C"])[labels]
    plain = bmw_engine.fit(domain, counts, Counts(), covariates={"type": names})
    corrected = bmw_engine.fit(domain, counts, Counts(types=names))
    assert plain.strays is None
    marked = plain.links().join(plain.foreign(names)).nlargest(10, "in_cell")
    assert (marked["points_to"] == np.array(["A", "B", "C"])[marked["first"] % 3]).sum() >= 8
    assert corrected.links()["in_cell"].max() < 0.13 < marked["in_cell"].max()
    removed = corrected.strays.removed_links()
    assert len(removed) >= 3
    assert (removed["explained_by"] == np.array(["A", "B", "C"])[removed["first"] % 3]).all()
    assert len(corrected.strays.leaks) == 6


@pytest.mark.parametrize(
    ("types", "cause"),
    [(["a"] * 3, "shape"), ([None] * 60, "No fitted node"), (np.arange(60), "would remove everything")],
)
def test_types_that_cannot_serve_are_refused(types, cause):
    random = np.random.default_rng(0)
    with pytest.raises(BMWError, match=cause):
        bmw_engine.fit(
            Domain.from_points(random.random((60, 2))), random.poisson(5, (60, 4)), Counts(types=types)
        )
