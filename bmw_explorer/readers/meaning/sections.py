"""Noticing that a file holds several sections."""

import re
import shlex
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.meaning.groups import (
    adjoin,
    combined,
    labels_of,
    lie_apart,
    mixing,
    neighbours_in_sample,
)
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.vocabulary import GROUP, NEVER, SECTION, SPECIMEN, UNKNOWN

NO_COLUMN = "none"
_SECTION_LABEL = re.compile(r"(.* )?(s|sec|section|slice|sample|slide|puck|rep|lib|library|mouse|embryo) .+")
# inForm names a field by its place on the slide, as in Scan1_[10417,44213].
_FIELD_LABEL = re.compile(r"(?<![a-z])(fov|tile|field)[\W_]*\d+|\[\d+,\s?\d+\]", re.I)
_SEPARATE_IMAGES = re.compile(r"(tma |unique )?(roi|core|scene|acquisition|point)( (id|name|number|num))?")
_MOST_SECTIONS, _MOST_UNNAMED = 5000, 200


@dataclass(frozen=True)
class Evidence:
    """What is known of n ≥ 1 cells. `hints` gives the tier of columns that the format itself vouches for.

    `depth` is given when the graph is to have three dimensions.
    """

    frame: pd.DataFrame
    xy: np.ndarray
    hints: dict[str, int]
    libraries: tuple[str, ...] = ()
    depth: np.ndarray | None = None

    @cached_property
    def columns(self) -> dict[str, pd.Categorical]:
        """Each column with few enough values to tell sections apart."""
        found = {}
        for name, column in self.frame.items():
            name, tier = str(name), self._named_tier(str(name))
            head = column.iloc[:2000]
            if tier == NEVER or (column.dtype.kind == "f" and tier >= GROUP and head.nunique() > 100):
                continue
            if len(head) == 2000 and labels_of(head).categories.size > 1500:
                continue
            labels = labels_of(column)
            most = _MOST_SECTIONS if tier < UNKNOWN else _MOST_UNNAMED
            if 2 <= len(labels.categories) <= min(most, len(column) / 2):
                found[name] = labels
        return found

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return neighbours_in_sample(self.xy)

    def _named_tier(self, name: str) -> int:
        if vocabulary.is_field_of_view(name):
            return NEVER
        return min(self.hints.get(name, NEVER), vocabulary.section_tier(name))

    def tier(self, name: str) -> int:
        libraries = set(self.columns[name].categories) <= set(self.libraries)
        return SECTION if libraries else self._named_tier(name)

    def overlaps(self, name: str, least: float = 0.5) -> bool:
        return mixing(self.columns[name].codes, *self._neighbours[:2]) > least

    def is_stacked(self, name: str) -> bool:
        """Whether each value fills one run of rows, as when files are concatenated."""
        labels = self.columns[name]
        return int(np.count_nonzero(np.diff(labels.codes))) <= len(labels.categories)

    def is_stack(self, name: str) -> bool:
        """Whether the groups are the layers of the volume that the user asked for: each has its own depth."""
        if self.depth is None:
            return False
        ranges = pd.Series(self.depth).groupby(self.columns[name].codes).agg(["min", "max"])
        return len(ranges.drop_duplicates()) > 1 and bool(
            (ranges["max"] - ranges["min"]).sum() <= np.ptp(self.depth)
        )

    def is_mosaic(self, name: str) -> bool:
        """Whether the groups are the fields of view of one section, under a name that suggests sections."""
        labels, spoken = self.columns[name], vocabulary.words(name)
        if self.tier(name) > SPECIMEN or self.overlaps(name, 0.25):
            return False
        if all(_FIELD_LABEL.search(label) for label in labels.categories):
            return not self._repeats_fields(name)
        for field in filter(vocabulary.is_field_of_view, self.frame):
            codes = labels_of(self.frame[field]).codes
            if combined([codes, labels.codes], len(codes)).max() == codes.max() == labels.codes.max():
                return bool(len(labels.categories) > 1 and adjoin(self.xy, labels.codes))
        # Two or three specimens may well be laid edge to edge, and sections are what they are called.
        fewest = 2 if re.search(r"image|file", spoken) else 4
        named = re.search(r"section|slice|bregma|puck|capture", spoken)
        return not named and len(labels.categories) >= fewest and adjoin(self.xy, labels.codes)

    def _repeats_fields(self, name: str) -> bool:
        """Whether labels such as A_fov1 and B_fov1 are of several specimens, with no column that says so."""
        stems = {_FIELD_LABEL.sub("", label) for label in self.columns[name].categories}
        others = [other for other in self.columns if other != name and self.tier(other) <= SPECIMEN]
        return len(stems) > 1 and not any(
            len(self.columns[other].categories) == len(stems) for other in others
        )

    def splits(self, name: str) -> bool:
        """The vaguer the name, the more the values must show. Cell types overlap in space too."""
        tier = self.tier(name)
        if self.is_stack(name) or self.is_mosaic(name):
            return False
        if _SEPARATE_IMAGES.fullmatch(vocabulary.words(name)) and self.overlaps(name):
            return True
        if tier <= SPECIMEN:
            return tier == SECTION or self.is_stacked(name) or self.overlaps(name, 0.25)
        if vocabulary.words(name).split()[-1:] == ["z"] or name in self.hints:
            return (self.is_stacked(name) or self._far_apart(name)) and self.overlaps(name)
        if not (self.is_stacked(name) and self.overlaps(name)):
            return False
        worded = all(
            _SECTION_LABEL.fullmatch(vocabulary.words(label)) for label in self.columns[name].categories
        )
        return bool(tier == GROUP or worded or np.mean(self._neighbours[2] == 0) > 0.3)

    def may_split(self, name: str) -> bool:
        """Whether a column that was not taken to tell sections apart deserves a word."""
        if self.tier(name) <= SPECIMEN:
            return True
        if self.tier(name) == GROUP and name not in self.hints:
            return self.overlaps(name, 0.8) or not adjoin(self.xy, self.columns[name].codes)
        return self.is_stacked(name) and self.overlaps(name)

    def _far_apart(self, name: str) -> bool:
        """Whether depths differ by more than neighbours do, unlike the focal planes of one section."""
        depths = pd.to_numeric(self.columns[name].categories, errors="coerce").sort_values()
        spacing = np.median(self._neighbours[2]) * np.sqrt(len(self._neighbours[2]) / len(self.xy))
        return bool(np.median(np.diff(depths)) > 2 * spacing)


def find_sections(evidence: Evidence, reading: Reading) -> tuple[str, pd.Categorical] | None:
    """The column or columns that tell sections apart, and each cell's section; None if there is only one."""
    options, frame = reading.options, evidence.frame
    tiers = {name: evidence.tier(name) for name in evidence.columns}
    ranked = sorted(tiers, key=lambda name: (tiers[name], -len(evidence.columns[name].categories)))
    offered = [*ranked, *(name for name in frame if vocabulary.is_field_of_view(name))]
    if options.section_column == NO_COLUMN and NO_COLUMN not in frame:
        names = []
    elif options.section_column:
        names = vocabulary.names_in(options.section_column, list(frame))
        if unknown := [name for name in names if name not in frame]:
            question = f"There is no annotation '{unknown[0]}'. Which one tells the sections apart?"
            raise ChoiceNeeded(question, "section_column", offered or list(frame))
    else:
        names = _guess(evidence, ranked, reading)
    column = ",".join(names)
    if names or any(tier < UNKNOWN for tier in tiers.values()):
        choices = {NO_COLUMN: "None: all cells are one section", **{name: name for name in offered}}
        reading.log.guess("section_column", column or NO_COLUMN, choices)
    return (column, _labels(frame, names)) if names else None


def _guess(evidence: Evidence, ranked: list[str], reading: Reading) -> list[str]:
    """The best column, with each other one that splits its sections further, such as animal and depth."""
    names: list[str] = []
    groups = 1
    for name in ranked:
        joint = combined([evidence.columns[other].codes for other in (*names, name)], len(evidence.xy))
        if joint.max() + 1 > groups and evidence.splits(name) and (not names or evidence.tier(name) <= GROUP):
            names.append(name)
            groups = joint.max() + 1
    wanted = reading.options.section
    if (
        wanted
        and wanted != "all"
        and len(names) != 1
        and not (names and wanted in _labels(evidence.frame, names))
    ):
        # The user has named a section, so the column is the one that has that name in it.
        likely = [name for name in evidence.frame if vocabulary.section_tier(name) == SECTION]
        for name in dict.fromkeys([*names, *ranked, *likely]):
            if wanted in labels_of(evidence.frame[name]).categories:
                if others := [other for other in names if other != name]:
                    reading.log.note(
                        f"Cells with {name} {wanted} may still be several sections: see {listed(others)}."
                    )
                return [name]
    for name in [] if names else ranked:
        overrule = f"If they are sections, give --section-column {shlex.quote(name)}."
        if evidence.is_mosaic(name):
            reading.log.note(
                f"The groups of '{name}' were taken as fields of view of one section. {overrule}"
            )
        elif evidence.is_stack(name) and evidence.tier(name) <= SPECIMEN:
            reading.log.note(f"The groups of '{name}' were taken as layers of one volume. {overrule}")
        elif evidence.may_split(name):
            reading.log.note(
                f"All cells are taken as one section, although '{name}' divides them into groups. {overrule}"
            )
    for name in [] if names else filter(vocabulary.is_field_of_view, evidence.frame):
        if lie_apart(evidence.xy, evidence.frame[name]):
            reading.log.note(
                f"All cells are taken as one section, although the fields of '{name}' lie far apart. If each "
                f"is a specimen, give --section-column {shlex.quote(name)}."
            )
    return names


def _labels(frame: pd.DataFrame, names: list[str]) -> pd.Categorical:
    parts = [labels_of(frame[name]) for name in names]
    if len(parts) == 1:
        return parts[0]
    joint = combined([part.codes for part in parts], len(frame))
    firsts = np.unique(joint, return_index=True)[1]
    titles = ["_".join(str(part[row]) if part.codes[row] >= 0 else "NA" for part in parts) for row in firsts]
    return labels_of(pd.Series(pd.Categorical.from_codes(joint, pd.Index(vocabulary.made_unique(titles)))))
