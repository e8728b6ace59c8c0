"""What a table's headings show together, where one alone would not: which parts are the genes."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.columns.markers import Heading, is_derived, parse_heading
from bmw_explorer.readers.columns.styles import is_symbol

_SPLITS = (
    re.compile(r"(?P<marker>.+?)[\s_:.]+(?P<word>[A-Za-z][A-Za-z\d]+)"),
    re.compile(r"(?P<marker>.+?)[\s_:.]+(?P<word>[a-z]+_\w+)"),
    re.compile(r"(?P<word>[A-Za-z]{3,})[\s_:.]+(?P<marker>.+)"),
)
_PREFIX = re.compile(r"[a-z]{2,}(?=[A-Z])|[A-Za-z]+[_.:]")
_SHAPE = re.compile(r"\b(area|perimeter|distance|size|diameter|caliper|length)\b")


def headings_of(names: dict[int, str]) -> dict[int, Heading]:
    """The heading of each of these columns, by place, that measures a marker."""
    headings = {place: heading for place, name in names.items() if (heading := parse_heading(name))}
    headings |= _headed_alike(names, headings)
    return headings | _repeated(names, headings)


def of_the_genes_family(names: Sequence[str]) -> set[str]:
    """The names with a prefix that most have and that is no measurement's: simLayerA beside simBankA."""
    prefixes = {name: found[0] for name in names if (found := _PREFIX.match(name))}
    if len(prefixes) < max(5, len(names) / 2):
        return set()
    usual = Counter(prefixes.values()).most_common(1)[0][0]
    family = [name for name, prefix in prefixes.items() if prefix == usual]
    sample = family[:200]
    plain = sum(not (vocabulary.is_annotation(name) or parse_heading(name)) for name in sample)
    return set(family) if len(family) >= max(5, len(names) / 2) and plain > 0.7 * len(sample) else set()


def _headed_alike(names: dict[int, str], headings: dict[int, Heading]) -> dict[int, Heading]:
    """Markers such as MAX or Total Tau, which read as part of a measurement but stand where others do."""
    frames: dict[tuple[str, str], list[Heading]] = defaultdict(list)
    for place, heading in headings.items():
        before, marker, after = names[place].partition(heading.marker)
        if marker and heading.sure:
            frames[before, after].append(heading)
    found = {}
    for (before, after), (example, *others) in frames.items():
        for place, name in names.items() if others else ():
            if not (name.startswith(before) and name.endswith(after)):
                continue
            marker = name[len(before) : len(name) - len(after)]
            misread = place not in headings or re.match(r"total \w|max( \(|$)", marker, re.I)
            foreign = ":" in marker or is_derived(name) or _SHAPE.search(vocabulary.words(marker))
            if marker and misread and not foreign and (marker.isupper() or marker.lower() != "max"):
                found[place] = replace(example, marker=marker)
    return found


def _repeated(names: dict[int, str], headings: dict[int, Heading]) -> dict[int, Heading]:
    """Measurements under words that are not known here: the same markers come with each of them."""
    rest = {place: name for place, name in names.items() if place not in headings}
    known = {heading.marker for heading in headings.values()} | set(rest.values())
    found = {}
    for split in _SPLITS:
        parts = {
            place: (both["marker"], both["word"])
            for place, name in rest.items()
            if (both := split.fullmatch(name)) and is_symbol(both["marker"]) and not is_derived(name)
            if not vocabulary.is_annotation(both["marker"]) and not vocabulary.holds_ensembl_id(name)
        }
        uses = Counter(marker for marker, _ in parts.values())
        again = Counter(word for marker, word in parts.values() if uses[marker] > 1 or marker in known)
        # A few of a transcriptome's names fall into such a pattern by chance.
        fewest = max(3, len(rest) / (4 * len(again) + 4))
        for place, (marker, word) in parts.items():
            if again[word] >= fewest and not re.fullmatch(r"[A-Z]+\d\w*|[IVX]+", word):
                found[place] = Heading(marker, "", "other", sure=False, word=word.lower())
    return found
