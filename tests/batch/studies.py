"""Simulated studies of several sections, in which the links that differ between groups are known."""

import anndata as ad
import numpy as np
import pandas as pd

GENES = ["A", "B", "C", "D", "E", "F", "G", "H"]
MARKUP = "<b>treated</b>"


def section(number, treated, cells=500):
    """A – B and E – F are linked in every section, and C – D in the treated ones only."""
    random = np.random.default_rng(number)
    xy = random.uniform(0, 10, (cells, 2))
    waves = np.sin(xy @ random.normal(0, 0.6, (2, len(GENES))) + random.uniform(0, 6, len(GENES)))
    values = 0.5 * waves + random.normal(0, 1, (cells, len(GENES)))
    for first, size in ((0, 0.7), (2, 0.7 if treated else 0), (4, -0.5)):
        values[:, first + 1] += size * random.normal(1, 0.1) * values[:, first]
    obs = pd.DataFrame(
        {"section": f"s{number}", "side": np.where(xy[:, 0] < 5, "left", "right")},
        index=[f"s{number}-{cell}" for cell in range(cells)],
    )
    return ad.AnnData(values.astype(np.float32), obs, pd.DataFrame(index=GENES), obsm={"spatial": xy})


def study():
    """s0 to s2 are treated, and s3 to s5 are not."""
    atlas = ad.concat([section(number, treated=number < 3) for number in range(6)])
    atlas.uns["simulated"] = True
    return atlas
