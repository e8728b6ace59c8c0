"""A table's column is a gene under its own heading for whoever asks for it so, as in CD3: Nucleus: Mean."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from bmw_explorer.names import fold
from bmw_explorer.readers.choices import column_list
from bmw_explorer.readers.opening import section_of
from bmw_explorer.section import ReadOptions, Section
from bmw_explorer.settings import Settings


def section_for_fit(data: Any, options: ReadOptions, settings: Settings) -> Section:
    """The section at a path or in an object, with each gene that the settings name, under that name."""
    options, names = options.for_fit(settings.transform, settings.model), genes_named_in(settings)
    section = section_of(data, options)
    if (wider := with_columns(options, section, names)) != options:
        section = section_of(data, wider)
    asked = set(map(fold, names))
    headed = {gene: column for column, gene in section.headings.items() if fold(column) in asked}
    if not headed:
        return section
    # The short name takes the heading's place as the gene's second one.
    behind = section.roles.genes | {column: gene for gene, column in headed.items()}
    genes = pd.Index([headed.get(gene, gene) for gene in section.genes], dtype=object)
    return replace(section, genes=genes, roles=replace(section.roles, genes=behind))


def genes_named_in(settings: Settings) -> list[str]:
    lists = (
        settings.genes,
        settings.hold_out,
        settings.add_genes,
        settings.map_genes,
        *(settings.edges or ()),
    )
    return [name for names in lists if isinstance(names, tuple) for name in names]


def with_columns(options: ReadOptions, section: Section, names: Iterable[str]) -> ReadOptions:
    """`options`, which also read those of `names` that are measurements which `section` left out."""
    asked = set(map(fold, names))
    lacking = [column for column in section.roles.unused if fold(column) in asked]
    if not lacking:
        return options
    return replace(options, gene_columns=",".join(filter(None, [options.gene_columns, column_list(lacking)])))
