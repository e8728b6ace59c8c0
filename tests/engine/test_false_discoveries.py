import numpy as np
from scipy import stats

from bmw_engine import q_values


def test_q_values_are_scipys_and_skip_what_was_not_tested():
    p_values = np.round(np.random.default_rng(0).random(200) ** 3, 3)
    p_values[::7] = np.nan
    tested, found = ~np.isnan(p_values), q_values(p_values)
    np.testing.assert_allclose(found[tested], stats.false_discovery_control(p_values[tested]))
    assert np.isnan(found[~tested]).all()
    assert np.isnan(q_values(np.full(3, np.nan))).all()
