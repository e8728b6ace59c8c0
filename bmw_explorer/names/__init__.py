"""Looking up names that a user typed, and putting names into messages."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names.proteins import genes_of, key_of, spellings

_VERSION = re.compile(r"^(ens[a-z]*\d{5,})\.\d+$")


def positions_of(
    names: Sequence[str],
    known: pd.Index,
    noun: str,
    ids: pd.Index | None = None,
    aliases: Mapping[str, str] | None = None,
) -> np.ndarray:
    """Where each name stands in `known`, or else in `ids`, which has a second name for each of them.

    `aliases` gives the known name for any further ones. Letter case, and the version of an Ensembl
    identifier, are forgiven when that leaves one match.
    """
    positions = known.get_indexer(pd.Index(list(names), dtype=object))
    if (positions >= 0).all():
        return positions
    folded = folded_positions(known, ids, aliases)
    for unknown in np.flatnonzero(positions < 0).tolist():
        typed = fold(names[unknown])
        if len(folded.get(typed, [])) != 1:
            alike = difflib.get_close_matches(typed, folded)
            meant = other_names(names[unknown], folded) if "gene" in noun else []
            close = [known[i] for match in meant or alike for i in folded[match]]
            hint = (
                f"Did you mean {' or '.join(dict.fromkeys(close))}?"
                if close
                else f"Names look like {', '.join(known[:5])}."
            )
            raise BMWError(f"There is no {noun} named '{names[unknown]}'. {hint}")
        positions[unknown] = folded[typed][0]
    return positions


def other_names(typed: str, folded: Collection[str]) -> list[str]:
    """Those of the `folded` names that are a typed protein's genes, or a typed gene's protein."""
    if genes := [gene for gene in genes_of(typed) if gene in folded]:
        return genes
    proteins = {key_of(name) for name in spellings() if fold(typed) in genes_of(name)}
    return [name for name in folded if key_of(name) in proteins] if proteins else []


def fold(name: str) -> str:
    """A name without its letter case, or its version: ENSG00000141510.17 gives ensg00000141510."""
    folded = name.strip().casefold()
    return _VERSION.sub(r"\1", folded) if folded.startswith("ens") else folded


def folded_positions(
    known: pd.Index, ids: pd.Index | None = None, aliases: Mapping[str, str] | None = None
) -> dict[str, list[int]]:
    """The positions that each folded name may stand for. A name in `known` hides the same one in `ids`."""
    found = {fold(alias): [known.get_loc(name)] for alias, name in (aliases or {}).items()}
    for names in (known,) if ids is None else (ids, known):
        own: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            if isinstance(name, str) and name:
                own.setdefault(fold(name), []).append(position)
        found |= own
    return found


def listed(names: Iterable[Any], most: int = 6) -> str:
    """The first few names, with a count of the rest."""
    rest = iter(names)
    shown = ", ".join(str(name)[:60] for name in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown or "none"


def common_start(one: str, other: str) -> str:
    length = next((place for place, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), len(other))
    return one[:length]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def shortened(name: str, length: int = 24) -> str:
    """A name on one line, without the control characters that XML forbids."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= length else name[: length - 1] + "…"
