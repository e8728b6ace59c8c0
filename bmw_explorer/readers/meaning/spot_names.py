"""Positions that are written in the cells' names."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

FROM_NAMES = "cell-names"
_NUMBER = r"\d+(?:\.\d+)?"
# The first Spatial Transcriptomics arrays have 12x7, and Visium HD has s_008um_<row>_<column>-1.
_CERTAIN = (
    rf"^(?:(?P<sample>.*?)[_:.-])??X?(?P<x>{_NUMBER}) ?[xX×] ?(?P<y>{_NUMBER})(?:[_-](?P<repeat>\w+))?$",
    rf"^(?:(?P<sample>.*?)[_:.-])??[xX][_=]?(?P<x>{_NUMBER})[_:,. -]?[yY][_=]?(?P<y>{_NUMBER})$",
    r"^(?P<sample>.*?)_?s_\d{3}um_(?P<y>\d+)_(?P<x>\d+)(?:[-.]\d+)?$",
)
# Two numbers may as well be a field of view and a cell, so these are taken only when the user asks.
_POSSIBLE = (
    rf"^(?:(?P<sample>.*?)[_:.-])??X?(?P<x>{_NUMBER})[_:,-](?P<y>{_NUMBER})$",
    r"(?i)^(?:(?P<sample>.*?)[_:.-])??r(?:ow)?_?(?P<y>\d+)[_-]?c(?:ol)?_?(?P<x>\d+)$",
)


def positions_in_names(names: pa.Array | None, asked: bool = False) -> pd.DataFrame | None:
    """The columns x and y, and `sample` if the names have differing prefixes or suffixes; or None."""
    if names is None or not len(names):
        return None
    for pattern in (*_CERTAIN, *_POSSIBLE) if asked else _CERTAIN:
        if pc.extract_regex(names[:20], pattern).null_count:
            continue
        if (parts := pc.extract_regex(names, pattern)).null_count:
            continue
        found = pa.Table.from_struct_array(parts).to_pandas()
        frame = found[["x", "y"]].astype(float)
        samples = (found["sample"] + "_" + found.get("repeat", "")).str.strip("_")
        return frame.assign(sample=samples.replace("", "unnamed")) if samples.nunique() > 1 else frame
    return None
