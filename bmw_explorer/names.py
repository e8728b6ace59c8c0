"""Looking up names that a user typed."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmw_engine.errors import BMWError


def positions_of(names: Sequence[str], known: pd.Index, noun: str) -> np.ndarray:
    """Where each name stands in `known`. Letter case is forgiven when that leaves one match."""
    positions = known.get_indexer(pd.Index(list(names), dtype=object))
    if (positions >= 0).all():
        return positions
    folded: dict[str, list[int]] = {}
    for position, name in enumerate(known):
        folded.setdefault(name.casefold(), []).append(position)
    for unknown in np.flatnonzero(positions < 0):
        typed = names[unknown].strip().casefold()
        if len(folded.get(typed, [])) != 1:
            close = [known[i] for match in difflib.get_close_matches(typed, folded) for i in folded[match]]
            hint = (
                f"Did you mean {' or '.join(close)}?" if close else f"Names look like {', '.join(known[:5])}."
            )
            raise BMWError(f"There is no {noun} named '{names[unknown]}'. {hint}")
        positions[unknown] = folded[typed][0]
    return positions


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names for a message: the first few, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
