"""What a result knows of its counting noise, which frees a comparison of links from depth."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

NOT_FREE_OF_DEPTH = (
    "This fit does not allow for depth, so a link may differ only because a group has fewer counts or more "
    "noise. A new fit of raw counts, with the counts model, does."
)


def counting_of(layer: Callable[[str], Any], var: pd.DataFrame) -> tuple[np.ndarray, ...] | None:
    """As `LocalLinks` takes it. None for other models, and for an earlier release's result.

    `layer(name)` gives a layer or None, and `var` has the modelled genes. A group needs only the sum of its
    counts, for which the rates serve.
    """
    if (expected := layer("bmw_expected")) is None:
        return None
    own = layer("bmw_own")
    columns = (
        var[name].to_numpy(np.float32)
        for name in ("bmw_dispersion", "bmw_residual_sd", "bmw_emphasis")
        if name in var
    )
    return np.asarray(layer("bmw_rate") if own is None else own), np.asarray(expected), *columns
