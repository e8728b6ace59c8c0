import numpy as np
from scipy import stats

from bmw_explorer.results.false_discoveries import q_values_of


def test_q_values_are_scipys_and_skip_what_was_not_tested():
    p_values = np.round(np.random.default_rng(0).random(200) ** 3, 3)
    p_values[::7] = np.nan
    tested, q_values = ~np.isnan(p_values), q_values_of(p_values)
    np.testing.assert_allclose(q_values[tested], stats.false_discovery_control(p_values[tested]))
    assert np.isnan(q_values[~tested]).all()
    assert np.isnan(q_values_of(np.full(3, np.nan))).all()
