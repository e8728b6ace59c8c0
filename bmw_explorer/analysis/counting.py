"""What a result knows of its counting noise, which frees a comparison of links from depth."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bmw_engine

NOT_FREE_OF_DEPTH = (
    "An earlier release made this fit, so a link may differ only because a group has fewer counts. Fit again "
    "to compare free of depth."
)


def counting_of(layer: Callable[[str], Any], var: pd.DataFrame) -> "bmw_engine.Counting | None":
    """None for other models, and for an earlier release's result.

    `layer(name)` gives a layer or None, and `var` has the modelled genes. A group needs only the sum of its
    counts, for which the rates serve.
    """
    if (expected := layer("bmw_expected")) is None:
        return None
    own = layer("bmw_own")
    columns = (var[name].to_numpy(np.float32) for name in ("bmw_dispersion", "bmw_residual_sd"))
    return bmw_engine.Counting(
        np.asarray(layer("bmw_rate") if own is None else own), np.asarray(expected), *columns
    )
