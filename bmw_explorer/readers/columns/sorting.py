"""Sorting a table's columns into genes and annotations: by heading, and then by their values."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import counted, listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded, Log, column_list
from bmw_explorer.readers.columns.axes import table_axes
from bmw_explorer.readers.columns.families import headings_of, of_the_genes_family
from bmw_explorer.readers.columns.judging import EMPTY, dense, judge, own_styles
from bmw_explorer.readers.columns.long_form import refuse_long_form
from bmw_explorer.readers.columns.markers import LEVELS, Heading, parse_heading, short_names
from bmw_explorer.readers.columns.styles import DESCRIPTION, is_symbol
from bmw_explorer.readers.columns.summaries import without_summary
from bmw_explorer.readers.limits import check_genes
from bmw_explorer.readers.matrices import Loaded, Values
from bmw_explorer.readers.reading import Reading
from bmw_explorer.readers.source import Layer
from bmw_explorer.readers.text.frames import column_names, numeric_share, read_columns
from bmw_explorer.readers.text.tables import Table
from bmw_explorer.section import ColumnRoles, Doubt


@dataclass
class Sorting:
    """Columns by their place. `genes` has the name to show, and `unused` the markers' other measurements."""

    genes: dict[int, str] = field(default_factory=dict)
    unused: set[int] = field(default_factory=set)
    forced: set[int] = field(default_factory=set)
    axes: set[str] = field(default_factory=set)
    # Each marker's heading, if the table is of markers.
    headings: dict[int, Heading] = field(default_factory=dict)
    doubts: dict[int, str] = field(default_factory=dict)


def read_genes(table: Table, reading: Reading, keys: list[int]) -> tuple[pd.DataFrame, Layer]:
    """A table's gene columns, and a frame of the others, with the `keys` columns as text."""
    if not table.sample:
        raise BMWError(f"{table.name} has a header but no rows. Save or copy it again.")
    sorting = sort_by_heading(table, reading, keys)
    if not sorting.forced:
        allowed = set(vocabulary.names_in(reading.options.annotation_columns, table.columns))
        refuse_long_form(table, list(sorting.genes), allowed, bool(sorting.headings))
    _refuse_without_genes(table, sorting)
    check_genes(len(sorting.genes), table.name)
    places = list(sorting.genes)
    frame, values = read_columns(table, reading, places, keys, sorting.unused)
    frame, values = without_summary(frame, values, table.name, reading.log)
    _sort_by_values(values, sorting)
    _refuse_without_genes(table, sorting)
    if rejected := [column for column, place in enumerate(places) if place not in sorting.genes]:
        names, moved = column_names(table), dense(values[:, rejected])
        frame = frame.assign(**{names[places[column]]: moved[:, i] for i, column in enumerate(rejected)})
        values = values[:, np.delete(np.arange(len(places)), rejected)]
    _report(table, sorting, keys, reading.log)
    statistics = {sorting.headings[place].statistic for place in sorting.genes if place in sorting.headings}
    intensities = bool(statistics - {"spots", "sum", "other"})
    genes = pd.DataFrame(index=pd.Index(list(sorting.genes.values()), dtype=object))
    return frame, Layer(Loaded(values), genes, intensities=intensities, sorted=True)


def sort_by_heading(table: Table, reading: Reading, keys: Sequence[int]) -> Sorting:
    """What the headings and the first rows show."""
    options, names = reading.options, table.columns
    forced, excluded = (
        set(vocabulary.names_in(listing, names))
        for listing in (options.gene_columns, options.annotation_columns)
    )
    axes = {name for pair in table_axes(table) for name in pair if name}
    axes |= set(vocabulary.names_in(options.coordinates, names))
    sorting = Sorting(forced={place for place, name in enumerate(names) if name in forced}, axes=axes)
    passed = axes | forced | set(vocabulary.names_in(options.section_column, names)) | {""}
    numeric = [
        i for i, name in enumerate(names) if name not in passed and i not in keys and may_be_gene(table, i)
    ]
    headings = headings_of({place: names[place] for place in numeric})
    components = vocabulary.measures_by_company(names)
    family = of_the_genes_family([names[place] for place in numeric])
    plain = [
        place
        for place in numeric
        if not (place in headings and headings[place].sure)
        and not (names[place] in excluded or names[place] in components)
        and (
            names[place] in family
            or _is_total_protein(headings.get(place))
            or not vocabulary.is_annotation(names[place])
        )
    ]
    if _is_of_markers(table, headings, [place for place in plain if place not in headings]):
        sorting.headings = headings
        _choose_measurements(table, sorting, excluded, reading)
        unheaded = [place for place in plain if place not in headings and is_symbol(names[place])]
        sorting.doubts = dict.fromkeys(unheaded, "not headed like the markers")
    else:
        bare = {names[place] for place in plain}
        stains = {i for i, h in headings.items() if h.statistic not in ("", "sum") or h.marker in bare}
        sorting.genes = {place: names[place] for place in plain if place not in stains}
    markers = {*(heading.marker for heading in headings.values()), *short_names(_markers(headings))}
    if unknown := (forced | (excluded - markers)) - set(names):
        raise BMWError(f"{table.name} has no column '{min(unknown)}'. It has {listed(names, 12)}.")
    sorting.genes = dict(sorted((sorting.genes | {place: names[place] for place in sorting.forced}).items()))
    return sorting


def may_be_gene(table: Table, place: int) -> bool:
    """A column with a few words among its numbers stays a gene, so that reading it names the word."""
    share = numeric_share(table, place)
    if np.isnan(share):
        # One that begins empty may turn to text, unless it is named like a gene.
        name = table.columns[place]
        worded = re.search(r"note|comment|remark|name|parent", name, re.I)
        return not worded and (is_symbol(name) or parse_heading(name) is not None)
    return share >= 0.5


def _is_total_protein(heading: Heading | None) -> bool:
    """Total ERK is a marker, where total counts is not."""
    return heading is not None and heading.statistic == "sum" and is_symbol(heading.marker)


def _markers(headings: dict[int, Heading]) -> list[str]:
    return list(dict.fromkeys(heading.marker for heading in headings.values()))


def _is_of_markers(table: Table, headings: dict[int, Heading], plain: list[int]) -> bool:
    """Whether the markers are the data, and not a few stains beside the genes of an imaging panel."""
    levels = [heading for heading in headings.values() if heading.statistic in LEVELS]
    markers = {heading.marker for heading in levels if heading.sure or not heading.marker.islower()}
    markers |= {heading.marker for heading in levels if is_symbol(heading.marker) or len(levels) > 2}
    # Phenotypes have names like CD8 too, and are 0 or 1.
    genes = (
        place
        for place in plain
        if is_symbol(table.columns[place]) and {row[place] for row in table.sample} - {"0", "1", ""}
    )
    allowed = len(markers) // 3
    return bool(markers) and not any(number >= allowed for number, _ in enumerate(genes))


def _choose_measurements(table: Table, sorting: Sorting, excluded: set[str], reading: Reading) -> None:
    """One column for each marker: the measurement that the user named, or else the best that it has."""
    headings, given = sorting.headings, reading.options.measurement
    filled = {place: h for place, h in headings.items() if not np.isnan(numeric_share(table, place))}
    ordered = sorted(filled, key=lambda place: filled[place].rank)
    offered = list(dict.fromkeys(filled[i].measurement for i in ordered if filled[i].statistic != "call"))
    wanted = vocabulary.match(given, offered) if given else None
    if given and wanted is None:
        raise ChoiceNeeded(f"{table.name} has no measurement '{given}'.", "measurement", offered)
    best: dict[str, int] = {}
    for place in sorted(ordered, key=lambda place: filled[place].measurement != wanted):
        if filled[place].statistic in LEVELS or filled[place].measurement == wanted:
            best.setdefault(filled[place].marker, place)
    shown = dict(zip(best.values(), short_names(list(best)), strict=True))
    aside = {i for i, name in shown.items() if excluded & {name, filled[i].marker, table.columns[i]}}
    sorting.genes = {place: name for place, name in shown.items() if place not in aside}
    sorting.unused = {
        place
        for place, heading in headings.items()
        if place not in shown and heading.marker in best and heading.statistic != "call"
        if table.columns[place] not in excluded
    }
    if not sorting.genes:
        return
    usual = Counter(filled[place].measurement for place in sorting.genes).most_common(1)[0][0]
    example = next(
        table.columns[place] for place in sorted(sorting.genes) if filled[place].measurement == usual
    )
    note = f"Each marker is one gene. The measurement taken is the {usual}, as in '{example}'."
    if others := [
        f"{name} ({filled[i].measurement})" for i, name in shown.items() if filled[i].measurement != usual
    ]:
        note += f" These have another: {listed(others, 30)}."
    if sorting.unused:
        note += f" Left out {counted(len(sorting.unused), 'other measurement')}: see --measurement."
    reading.log.note(note)
    if len(offered) > 1:
        reading.log.guess("measurement", wanted or offered[0], offered)


def _sort_by_values(values: Values, sorting: Sorting) -> None:
    """Take the columns out of `sorting.genes` that their names and their values together speak against."""
    places, names = list(sorting.genes), list(sorting.genes.values())
    trusted = [column for column, place in enumerate(places) if sorting.headings or place in sorting.forced]
    for column, (reason, is_gene) in judge(values, names, trusted).items():
        if places[column] not in sorting.forced:
            sorting.doubts[places[column]] = reason
            if not is_gene:
                del sorting.genes[places[column]]
    if len(sorting.genes) <= 3 and not trusted:
        kept = {
            style for place, style in zip(places, own_styles(names), strict=True) if place in sorting.genes
        }
        if kept == {DESCRIPTION}:
            sorting.genes.clear()


def _refuse_without_genes(table: Table, sorting: Sorting) -> None:
    if sorting.genes:
        return
    doubtful = [table.columns[place] for place, reason in sorting.doubts.items() if reason != EMPTY]
    flags = f"--gene-columns {shlex.quote(column_list(doubtful))}"
    overrule = f" To take {listed(doubtful)} for genes, give {flags}."
    if not doubtful:
        overrule = " If some of its columns are genes, name them with --gene-columns."
    raise BMWError(
        f"{table.name} has no columns of gene values: it has {listed(filter(None, table.columns), 12)}. "
        "If it holds only positions and other facts about the cells, open the matrix and give this table as "
        f"--coordinates-file.{overrule}"
    )


def _report(table: Table, sorting: Sorting, keys: list[int], log: Log) -> None:
    taken = {*sorting.genes, *sorting.unused, *keys}
    aside = [
        i for i, name in enumerate(table.columns) if name and i not in taken and name not in sorting.axes
    ]
    if aside:
        names = listed((table.columns[place] for place in aside), 30)
        log.note(f"Took {counted(len(aside), 'column')} as annotations, not genes: {names}.")
    doubts = (Doubt(table.columns[i], reason, i in sorting.genes) for i, reason in sorting.doubts.items())
    log.sorted_columns(
        ColumnRoles(
            genes={name: table.columns[place] for place, name in sorting.genes.items()},
            others=tuple(table.columns[place] for place in aside if numeric_share(table, place) == 1),
            doubts=tuple(doubts),
            unused=tuple(table.columns[place] for place in sorted(sorting.unused)),
        )
    )
