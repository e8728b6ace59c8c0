"""Identifiers that another program has rewritten, and numbers that only seem to be identifiers."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmw_explorer.names import common_start

SHIFTED = "One counts from 0 and the other from 1, so each cell would get its neighbour's position."
# An identifier that is this large is no row number.
_NUMBER = r"^\d{1,9}$"
_FIRST_AND_LAST = (
    r"^(?P<before>\D*)(?P<number>\d{1,9})(?P<after>(?:\D.*)?)$",
    r"^(?P<before>(?:.*\D)?)(?P<number>\d{1,9})(?P<after>\D*)$",
)


@dataclass(frozen=True)
class Respelled:
    ours: pa.Array
    theirs: pa.Array
    change: str


def shared_count(ours: pa.Array, theirs: pa.Array) -> int:
    return len(pc.unique(theirs.filter(pc.is_in(theirs, ours))))


def respell(ours: pa.Array, theirs: pa.Array, matched: int) -> Respelled | None:
    """Both sides in a spelling that matches more than `matched` of them and confuses none, or None."""
    plain = _plain(ours), _plain(theirs)
    distinct = [pc.count_distinct(ids).as_py() for ids in (ours, theirs)]
    if [pc.count_distinct(ids).as_py() for ids in plain] != distinct:
        return None
    if (found := shared_count(*plain)) > matched:
        return Respelled(*plain, "punctuation, letter case, leading zeros and R's leading X")
    if found or min(distinct) < 2:
        return None
    (before, after), (other_before, other_after) = map(_affixes, plain)
    # Samples share their barcodes, so two different prefixes are two different samples.
    if not (before.endswith(other_before) or other_before.endswith(before)):
        return None
    if not (after.startswith(other_after) or other_after.startswith(after)):
        return None
    bare = _plain(_without(plain[0], before, after)), _plain(_without(plain[1], other_before, other_after))
    if [pc.count_distinct(ids).as_py() for ids in bare] != distinct:
        return None
    # Small numbers match by accident, so all of them must.
    needed = max(distinct) if _numbers(bare[0]) is not None else 0.9 * min(distinct)
    if shared_count(*bare) < needed:
        return None
    return Respelled(*bare, "a prefix or suffix that one side has on every name")


def _plain(ids: pa.Array) -> pa.Array:
    text = pc.replace_substring_regex(ids, r"""^b?['"](.*)['"]$""", r"\1")
    text = pc.replace_substring_regex(pc.utf8_lower(text), r"^x(\d)", r"\1")
    text = pc.replace_substring_regex(text, r"[-.:#/ +]", "_")
    return pc.replace_substring_regex(text, r"^0+(\d+)$", r"\1")


def _affixes(ids: pa.Array) -> tuple[str, str]:
    """The whole words that every name begins and ends with."""
    before, after = (common_start(*pc.min_max(side).as_py().values()) for side in (ids, pc.utf8_reverse(ids)))
    # Cell7 is the cell 7, where R's V7 is only the seventh column.
    worded = (
        re.match(r"[a-z]{3,}(?=\d*$)", before)
        if _numbers(ids, before.rstrip("0123456789")) is not None
        else None
    )
    before = worded[0] if worded else before[: before.rfind("_") + 1]
    after = after[: after.rfind("_") + 1][::-1]
    return before, after


def _without(ids: pa.Array, before: str, after: str) -> pa.Array:
    return pc.utf8_slice_codeunits(ids, len(before), -len(after) if after else None)


def _numbers(ids: pa.Array, prefix: str = "") -> np.ndarray | None:
    for part in (ids[:50], ids):
        part = part.filter(pc.not_equal(part, ""))
        bare = pc.utf8_slice_codeunits(part, len(prefix)) if prefix else part
        if not pc.all(pc.and_(pc.starts_with(part, prefix), pc.match_substring_regex(bare, _NUMBER))).as_py():
            return None
    return pc.cast(bare, pa.int64()).to_numpy()


def counts_up(ids: pa.Array) -> bool:
    first = ids[:1000].to_pylist()
    return any(first == [str(number + start) for number in range(len(first))] for start in (0, 1))


def doubt_about_numbers(ours: pa.Array, theirs: pa.Array, unnamed: bool) -> str | None:
    """Why two sets of running numbers may not mean the same cells, or None if there is no cause to think so.

    `unnamed` says that ours may be no more than the numbers of the rows.
    """
    prefix = re.sub(r"\d+$", "", ours[0].as_py())
    if (left := _numbers(ours, prefix)) is None or (right := _numbers(theirs, prefix)) is None:
        return _shifted_within(ours, theirs)
    left, right = np.unique(left), np.unique(right)
    if np.array_equal(left, right) or not (matched := np.isin(left, right).sum()):
        return None
    ranges = f"They run from {right[0]} to {right[-1]}, and the matrix's from {left[0]} to {left[-1]}"
    fewer = min(len(left), len(right))
    shifted = max(np.isin(left + shift, right).sum() for shift in (-1, 1))
    ends_differ = {left[0], right[0]} == {0, 1} and left[-1] - right[-1] == left[0] - right[0]
    if shifted == fewer > matched or ends_differ:
        return f"{ranges}. {SHIFTED}"
    # Names such as c12 are seldom given afresh after filtering, as the numbers of rows always are.
    gapless = [not prefix and side[0] <= 1 and np.ptp(side) == len(side) - 1 for side in (left, right)]
    renumbered = gapless[0] and unnamed and len(left) < len(right)
    if all(gapless) or renumbered or (any(gapless) and matched < fewer):
        return f"{ranges}. One may have been numbered afresh after cells were left out."
    if shifted >= matched and not prefix and ((gapless[0] and unnamed) or {left[0], right[0]} == {0, 1}):
        return f"{ranges}, with gaps. They fit as well if one counts from 0 and the other from 1."
    return None


def _shifted_within(ours: pa.Array, theirs: pa.Array) -> str | None:
    """The same doubt about names such as 3_17 or s_17_a, of which the first or the last number may run."""
    for pattern in _FIRST_AND_LAST:
        if any(pc.extract_regex(ids[:50], pattern).null_count for ids in (ours, theirs)):
            continue
        left, right = (pc.extract_regex(ids, pattern).drop_null() for ids in (ours, theirs))
        numbers = [pc.cast(side.field("number"), pa.int64()) for side in (left, right)]
        starts = [pc.min(side).as_py() for side in numbers]
        if set(starts) != {0, 1}:
            continue
        moved = pc.cast(pc.add(numbers[0], starts[1] - starts[0]), pa.large_string())
        nothing = pa.scalar("", pa.large_string())
        names = pc.binary_join_element_wise(left.field("before"), moved, left.field("after"), nothing)
        if shared_count(names, theirs) > shared_count(ours, theirs):
            return f"They are part of names such as {ours[0]}. {SHIFTED}"
    return None
