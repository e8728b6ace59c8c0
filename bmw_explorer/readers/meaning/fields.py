"""Which field of view each cell was imaged in."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.meaning.groups import combined, labels_of

_IN_NAMES = r"(?i)(?:^|[^a-z])(?:fov|tile|field)[\W_]*(?P<field>\d+)"


def fields_of(frame: pd.DataFrame, ids: pa.Array | None) -> np.ndarray | None:
    """A code for each cell's field: from a column, from a tile's row and column, or from the cells' names."""
    if column := next(filter(vocabulary.is_field_of_view, frame), None):
        return labels_of(frame[column]).codes
    for x, y, _ in vocabulary.axis_pairs(frame):
        if re.search(r"\b(fov|tile|field)\b", vocabulary.words(x)):
            codes = combined([pd.factorize(frame[name])[0] for name in (x, y)], len(frame))
            if codes.max() < len(frame) / 3:
                return codes
    if ids is None or pc.extract_regex(ids[:20], _IN_NAMES).null_count:
        return None
    return pd.factorize(pc.extract_regex(ids, _IN_NAMES).field("field").to_pandas())[0]
