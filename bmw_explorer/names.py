"""Looking up names that a user typed, and putting names into messages."""

import difflib
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bmw_engine import BMWError


def positions_of(names: Sequence[str], known: pd.Index, noun: str) -> np.ndarray:
    """Where each name stands in `known`. Letter case is forgiven when that leaves one match."""
    positions = known.get_indexer(pd.Index(list(names), dtype=object))
    if (positions >= 0).all():
        return positions
    folded: dict[str, list[int]] = {}
    for position, name in enumerate(known):
        folded.setdefault(name.casefold(), []).append(position)
    for unknown in np.flatnonzero(positions < 0).tolist():
        typed = names[unknown].strip().casefold()
        if len(folded.get(typed, [])) != 1:
            close = [known[i] for match in difflib.get_close_matches(typed, folded) for i in folded[match]]
            hint = (
                f"Did you mean {' or '.join(close)}?" if close else f"Names look like {', '.join(known[:5])}."
            )
            raise BMWError(f"There is no {noun} named '{names[unknown]}'. {hint}")
        positions[unknown] = folded[typed][0]
    return positions


def listed(names: Iterable[Any], most: int = 6) -> str:
    """The first few names, with a count of the rest."""
    rest = iter(names)
    shown = ", ".join(str(name)[:60] for name in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown or "none"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def shortened(name: str, length: int = 24) -> str:
    """A name on one line, without the control characters that XML forbids."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= length else name[: length - 1] + "…"
