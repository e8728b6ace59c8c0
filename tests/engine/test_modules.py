import numpy as np
import pytest
from scipy import sparse, stats

from bmw_engine import Modules

NUMBERS = np.repeat([1, 2, 3, 0], [10, 6, 4, 80])
CELLS = 4000


def modules(numbers):
    return Modules(np.asarray(numbers), np.ones(len(numbers)))


def test_enrichment_is_fishers_exact_test_adjusted_over_all_modules_and_sets():
    sets = np.random.default_rng(0).random((30, 100)) < 0.1
    sets[0, :8], sets[1], sets[2] = True, np.arange(100) == 0, True
    table = modules(NUMBERS).enrichment(sparse.csr_array(sets))
    tested = [(module, place) for module in (1, 2, 3) for place in (0, *range(3, 30))]
    crossed = [stats.contingency.crosstab(module == NUMBERS, sets[place]).count for module, place in tested]
    p_values = [stats.fisher_exact(counts, alternative="greater").pvalue for counts in crossed]
    expected = np.column_stack(
        [[counts[1, 1] for counts in crossed], p_values, stats.false_discovery_control(p_values)]
    )
    rows = [tested.index(pair) for pair in zip(table["module"], table["set"], strict=True)]
    np.testing.assert_allclose(table[["overlap", "p_value", "q_value"]], expected[rows], rtol=1e-9)
    assert len(rows) == np.count_nonzero(expected[:, 0])
    assert table.loc[table["q_value"] <= 0.05, ["module", "set"]].to_numpy().tolist() == [[1, 0]]


def test_random_sets_find_nothing():
    random = np.random.default_rng(1)
    files = (random.random((200, 100)) < random.uniform(0.02, 0.3, (200, 1)) for _ in range(40))
    assert sum((modules(NUMBERS).enrichment(sets)["q_value"] <= 0.05).any() for sets in files) <= 2


def test_no_modules_or_no_sets_give_an_empty_table():
    assert modules(np.zeros(5, int)).enrichment(np.eye(5) + np.eye(5, k=1)).empty
    assert modules(NUMBERS).enrichment(np.zeros((3, 100))).empty


def counts_with(fold):
    """Three types, in which the first four of twenty genes are raised by (n,) `fold`, or (n, 4)."""
    random = np.random.default_rng(0)
    types, profiles = np.arange(CELLS) % 3, random.gamma(2, 2, (3, 20))
    profiles[:, :4] = 0.3
    rates = random.lognormal(0, 0.4, (CELLS, 1)) * profiles[types]
    rates[:, :4] *= np.reshape(fold, (CELLS, -1))
    return random.poisson(rates), types


FIRST_FOUR = modules(np.repeat([1, 2, 0], [4, 3, 13]))
RARE = (np.arange(CELLS) % 3 == 1) & (np.arange(CELLS) < 120)


def test_a_rare_type_without_a_label_is_found_in_its_host():
    found = FIRST_FOUR.missing_types(*counts_with(np.where(RARE, 40, 1)))
    assert found[["module", "host"]].to_numpy().tolist() == [[1, 1]]
    assert found["cells"][0] == pytest.approx(RARE.sum(), abs=3)


def test_the_same_type_with_a_label_is_not_missing():
    counts, types = counts_with(np.where(RARE, 40, 1))
    assert FIRST_FOUR.missing_types(counts, np.where(RARE, 3, types)).empty


@pytest.mark.parametrize(
    "fold",
    [
        np.ones(CELLS),
        np.random.default_rng(1).lognormal(0, 0.8, CELLS),
        np.where(np.random.default_rng(2).random((CELLS, 4)) < 0.01, 60, 1),
        np.where(np.arange(CELLS) < CELLS / 5, 40, 1),
    ],
    ids=["no module", "a graded programme", "bursts of single genes", "a common state"],
)
def test_what_is_no_rare_type_is_not_called_one(fold):
    assert FIRST_FOUR.missing_types(*counts_with(fold)).empty
