"""Benjamini and Hochberg's adjustment. SciPy has it, in a module that takes half a second to import."""

import numpy as np

FALSE_DISCOVERY_RATE = 0.05


def q_values(p_values: np.ndarray) -> np.ndarray:
    """(m,) q_(i) = min over j ≥ i of p_(j) · tests / j. A NaN is no test, and stays NaN."""
    p_values = np.asarray(p_values, float)
    tests = np.count_nonzero(~np.isnan(p_values))
    order, adjusted = np.argsort(p_values)[:tests], np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum.accumulate((p_values[order] * tests / np.arange(1, tests + 1))[::-1])[::-1]
    return adjusted
