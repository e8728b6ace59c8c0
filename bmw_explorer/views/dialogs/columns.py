"""What was read as genes, positions and annotations, and the controls that move a column between them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

import panel_material_ui as pmui

from bmw_explorer.names import listed
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import column_list
from bmw_explorer.readers.columns.markers import parse_heading
from bmw_explorer.section import ReadOptions, Section
from bmw_explorer.views.parts import FIELD, in_pairs, line, markup, when_changed

_MOST_DOUBTS, _MOST_OFFERED = 12, 2000


def contents(section: Section, most: int) -> dict[str, str]:
    """A line on each of the three, naming up to `most` columns."""
    sources = (guess.choices[guess.value] for guess in section.guesses if guess.option == "coordinates")
    return {
        "Genes": listed(section.genes, most),
        "Positions": next(sources, "as saved").removeprefix("the columns "),
        "Annotations": listed(section.annotations.columns, most),
    }


def contents_table(section: Section) -> str:
    rows = "".join(
        f'<tr><th style="white-space: nowrap">{title}</th><td>{escape(text)}</td></tr>'
        for title, text in contents(section, most=30).items()
    )
    return f"<table>{rows}</table>"


def with_column_as(section: Section, column: str, is_gene: bool) -> ReadOptions:
    """The section's options, with one more column overruled."""
    roles, options = section.roles, section.options
    known = [*roles.genes.values(), *roles.others, *(doubt.column for doubt in roles.doubts)]
    genes, others = (
        [name for name in vocabulary.names_in(listing, known) if name != column]
        for listing in (options.gene_columns, options.annotation_columns)
    )
    was_set_aside = column in vocabulary.names_in(options.annotation_columns, known)
    # A marker that is simply let back in keeps its short name, where a forced column has its whole heading.
    if not (is_gene and was_set_aside and parse_heading(column)):
        (genes if is_gene else others).append(column)
    return replace(
        options, gene_columns=column_list(genes) or None, annotation_columns=column_list(others) or None
    )


def column_controls(section: Section, read_again: Callable[[ReadOptions], None]) -> list[Any]:
    """A choice for each doubtful column, and a list from which to move any other."""
    roles = section.roles

    def move(column: str, is_gene: bool) -> None:
        if column:
            read_again(with_column_as(section, column, is_gene))

    doubts = []
    for doubt in roles.doubts[:_MOST_DOUBTS]:
        choices = {"A gene": True, "An annotation": False}
        about = f"Doubtful: {doubt.reason}."
        doubts.append(
            pmui.Select(label=doubt.column, options=choices, value=doubt.is_gene, helper_text=about, **FIELD)
        )
        when_changed(doubts[-1], partial(move, doubt.column))
    lists = []
    for label, columns, is_gene in (
        ("Make a gene an annotation", roles.genes if len(roles.genes) > 1 else {}, False),
        ("Make an annotation a gene", {name: name for name in roles.others}, True),
    ):
        if 0 < len(columns) <= _MOST_OFFERED:
            options = {"Choose a column": "", **columns}
            lists.append(
                pmui.Select(label=label, options=options, value="", searchable=len(columns) > 15, **FIELD)
            )
            when_changed(lists[-1], partial(move, is_gene=is_gene))
    heading = [markup(line("Doubtful columns", "heading"))] if doubts else []
    return [*heading, *in_pairs(doubts), *in_pairs(lists)]
