"""Which given sets of columns a module is rich in."""

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_engine.network.false_discoveries import q_values

# One gene in common says nothing of a module, so smaller sets are no tests and cost the others no power.
FEWEST_IN_SET = 2


def enrichment(numbers: np.ndarray, sets: sparse.sparray) -> pd.DataFrame:
    """The one-sided hypergeometric test of every module against every set, with all p columns as background.

    `numbers`, (p,), are the modules, 0 being none, and `sets`, (s, p), is true where a set holds a column.
    Pairs with nothing in common count as tests, but get no row. The surest come first within each module.
    """
    # SciPy's statistics take half a second to import, which the page should not wait for.
    from scipy.stats import hypergeom

    sets, total = sparse.csr_array(sets).astype(bool).astype(int), len(numbers)
    set_sizes = sets.sum(axis=1)
    tested = np.flatnonzero((set_sizes >= FEWEST_IN_SET) & (set_sizes < total))
    members = (numbers == np.arange(1, numbers.max(initial=0) + 1)[:, None]).astype(int)
    overlaps = (sets[tested] @ members.T).T
    module, place = np.nonzero(overlaps)
    overlap, drawn, marked = overlaps[module, place], members.sum(axis=1)[module], set_sizes[tested][place]
    # Thousands of sets share a few dozen sizes, and SciPy sums each tail by itself.
    cases, case = np.unique([overlap, marked, drawn], axis=1, return_inverse=True)
    p_values = np.ones(overlaps.shape)
    p_values[module, place] = hypergeom.sf(cases[0] - 1, total, cases[1], cases[2])[case.ravel()]
    table = pd.DataFrame(
        {
            "module": module + 1,
            "set": tested[place],
            "overlap": overlap,
            "module_size": drawn,
            "set_size": marked,
            "fold": overlap * total / (drawn * marked),
            "p_value": p_values[module, place],
            "q_value": q_values(p_values.ravel()).reshape(overlaps.shape)[module, place],
        }
    )
    return table.sort_values(["module", "p_value"], kind="stable", ignore_index=True)
