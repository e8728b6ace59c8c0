import numpy as np
from scipy.linalg import block_diag

from bmw_engine.network.modules import grouped
from bmw_explorer.analysis.link_summaries import with_link_summaries
from bmw_explorer.analysis.modules import find_modules, module_map, modules_of
from tests.results.made import made_result, square

CELLS = 3000


def programmes():
    """g0 to g4 rise on the left and g5 to g8 on the right, where the first fall. g9 and g10 are a pair."""
    random, xy = np.random.default_rng(0), square(CELLS)
    side = np.where(xy[:, :1] < 0.5, 1, -1)
    values = random.standard_normal((CELLS, 13))
    values[:, :5] += side * [0.8, 2, 1.5, 1, 1]
    values[:, 5:9] -= side
    values[:, 9:11] += random.standard_normal((CELLS, 1))
    return values, xy


def test_modules_are_the_planted_programmes_named_by_their_leading_genes():
    values, xy = programmes()
    result = with_link_summaries(made_result(values, xy))
    assert list(result.adata.var["bmw_module"]) == [1] * 5 + [2] * 4 + [3] * 2 + [0] * 2
    assert result.info["modules"]["name"][0].startswith("g1 / g2 / ")
    assert list(result.info["modules"]["genes"]) == [5, 4, 2]
    np.testing.assert_allclose(result.info["modules"]["correlation"][2], np.corrcoef(values.T)[9, 10], 1e-4)
    assert np.corrcoef(module_map(result, modules_of(result).members(1)), xy[:, 0] < 0.5)[0, 1] > 0.9
    result.adata.layers["bmw_level"] = -result.adata.layers["bmw_mean"]
    assert np.corrcoef(module_map(result, modules_of(result).members(1)), xy[:, 0] < 0.5)[0, 1] < -0.9


def test_a_chain_of_positive_links_never_joins_genes_that_exclude_each_other():
    correlations = np.array([[1, 0.6, -0.05], [0.6, 1, 0.59], [-0.05, 0.59, 1]])
    chain = np.array([[0, 1], [1, 2]])
    assert list(grouped(correlations, chain).numbers) == [1, 1, 0]
    assert list(grouped(np.abs(correlations), chain).numbers) == [1, 1, 1]


def test_a_tight_pair_comes_before_a_larger_set_of_faint_correlations():
    correlations = block_diag(np.full((4, 4), 0.04), np.full((2, 2), 0.5))
    chains = np.array([[0, 1], [1, 2], [2, 3], [4, 5]])
    assert list(grouped(correlations, chains).numbers) == [2, 2, 2, 2, 1, 1]


def test_genes_that_only_correlate_without_a_link_form_no_module():
    result = made_result(*programmes())
    result.info["links"]["probability"] = 0.0
    assert find_modules(result).table.empty


def test_modules_ignore_the_order_of_genes_and_held_out_values():
    values, xy = programmes()
    order = np.random.default_rng(1).permutation(13)
    expected = find_modules(made_result(values, xy))
    assert list(find_modules(made_result(values[:, order], xy)).numbers) == list(expected.numbers[order])
    weights = []
    for hidden_value in (0, 100):
        result = made_result(values, xy)
        result.adata.layers["bmw_held_out"][:300, 0], result.adata.X[:300, 0] = True, hidden_value
        weights.append(find_modules(result).weights)
    np.testing.assert_array_equal(*weights)
