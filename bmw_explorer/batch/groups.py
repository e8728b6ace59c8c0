"""The table that gives each section of a batch its group, such as treated or control, and its sample."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath

from bmw_engine import BMWError
from bmw_explorer.batch.design import SAMPLE_HEADINGS
from bmw_explorer.batch.jobs import Job
from bmw_explorer.names import listed
from bmw_explorer.readers.formats.recognise import name_of
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.text.layouts import composed
from bmw_explorer.readers.text.tables import open_table
from bmw_explorer.readers.vocabulary import words
from bmw_explorer.section import ReadOptions

# The likeliest heading first.
_GROUP_HEADINGS = ("groups?", "(condition|treatment|genotype)s?|(treatment|experimental) group")
_NO_GROUP = ("", "na", "n/a", "#n/a", "nan")


def read_design(
    path: str | Path, jobs: Mapping[str, Job], encoding: str | None = None
) -> tuple[dict[str, str] | None, dict[str, str]]:
    """Each section's group, and its sample, by its name in the batch. The table may give just one of the two.

    A section whose group is NA is left out. The table may list sections that the batch lacks, but none of the
    batch's may be missing from it.
    """
    reading = Reading(ReadOptions(encoding=encoding))
    with reading.resources:
        table = open_table(
            Path(path), reading, lambda row: bool(_headed(row, (*_GROUP_HEADINGS, *SAMPLE_HEADINGS)))
        )
        rows = [[text.strip() for text in row] for row in table.rows()]
    headed, sampled = _headed(table.columns, _GROUP_HEADINGS), _headed(table.columns, SAMPLE_HEADINGS)[:1]
    if table.has_header and not headed:
        # It may be the first pair. If it is a heading after all, it names no section and does no harm.
        rows.insert(0, [text.strip() for text in table.columns])
    filled = [column for column in range(len(table.columns)) if any(row[column] for row in rows)]
    if len(headed) > 1 or (not headed and len(filled) != 2):
        raise BMWError(
            f"Could not tell which column of {table.name} holds the groups: it begins "
            f"'{listed(table.columns)}'. Give one column the heading section, and one the heading group."
        )
    index = _Index(jobs)
    # Of two columns that both name the sections, the samples' is the less likely.
    others = sorted((column for column in filled if column not in headed), key=sampled.__contains__)
    named = max(others, key=lambda column: index.reach([row[column] for row in rows]), default=0)
    grouped = headed or [column for column in filled if column not in (named, *sampled)]

    def labels(column: int, noun: str) -> dict[str, str]:
        given: dict[str, str] = {}
        for row in rows:
            for name in index.sections(row[named]):
                if _label_key(given.setdefault(name, row[column])) != _label_key(row[column]):
                    raise BMWError(
                        f"{table.name} puts {name} in two {noun}s, '{given[name]}' and '{row[column]}'. "
                        "Keep one."
                    )
        if missing := [name for name, job in jobs.items() if name not in given and not job.problem]:
            advice = ", with the group NA to leave it out of the comparison" if noun == "group" else ""
            raise BMWError(
                f"{table.name} gives no {noun} for these sections: {listed(missing, 12)}. Add each under "
                f"that name{advice}."
            )
        return tidied(given)

    groups = labels(grouped[0], "group") if grouped else None
    if groups == {}:
        raise BMWError(f"{table.name} puts no section in a group. Fill in its column of groups.")
    samples = labels(sampled[0], "sample") if sampled else {}
    # A column that only names each section says nothing about samples.
    return groups, {} if sampled == [named] and len(set(samples.values())) == len(samples) else samples


def tidied(groups: Mapping[str, str]) -> dict[str, str]:
    """Without the blanks, and with one spelling for labels that differ only as `_label_key` forgives."""
    spellings: dict[str, str] = {}
    labels = {name: " ".join(label.split()) for name, label in groups.items()}
    return {
        name: spellings.setdefault(_label_key(label), label)
        for name, label in labels.items()
        if _label_key(label) not in _NO_GROUP
    }


def _label_key(label: str) -> str:
    """Without letter case, spacing, full-width letters or a final period."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).removesuffix(".")


def _headed(row: list[str], headings: tuple[str, ...]) -> list[int]:
    for pattern in headings:
        found = [i for i, name in enumerate(row) if re.fullmatch(rf"({pattern})( name)?", words(name))]
        if found:
            return found
    return []


class _Index:
    """Finds sections by their name in the batch, by their label, or all of a file's by its name or path."""

    def __init__(self, jobs: Mapping[str, Job]) -> None:
        self._jobs = jobs

    def sections(self, text: str) -> list[str]:
        found, is_one_thing = self._matches(text)
        if not is_one_thing:
            raise BMWError(
                f"In the table of groups, '{text}' could be any of {listed(found)}. Use those names instead."
            )
        return found

    def reach(self, column: list[str]) -> int:
        """How many sections a column names."""
        return len({name for text in set(column) for name in self._matches(text)[0]})

    def _matches(self, text: str) -> tuple[list[str], bool]:
        # Without the apostrophe that keeps a spreadsheet from taking a name for a formula.
        text, jobs = text.removeprefix("'"), self._jobs.items()
        if not text:
            return [], True
        for same in (str, _loosely):
            labelled = [name for name, job in jobs if same(job.options.section or "") == same(text)]
            if found := labelled or [name for name in self._jobs if same(name) == same(text)]:
                return found, len(found) == 1
        parts = tuple(map(_loosely, PureWindowsPath(text).parts))
        found = [name for name, job in jobs if _is_file(job, parts)]
        return found, len({self._jobs[name].path for name in found}) <= 1


def _is_file(job: Job, parts: tuple[str, ...]) -> bool:
    own = tuple(map(_loosely, PureWindowsPath(job.path).parts))
    return own[-len(parts) :] == parts or parts == (_loosely(name_of(job.path)),)


def _loosely(text: str) -> str:
    """Spreadsheets turn 01 into 1, and 0.10 into 0.1."""
    text = composed(text).strip().casefold()
    return repr(float(text.replace(",", "."))) if re.fullmatch(r"[-+]?\d+([.,]\d+)?", text) else text
