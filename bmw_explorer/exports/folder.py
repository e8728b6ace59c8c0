"""Everything that is exported from a result, as a folder or as one zip file."""

import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bmw_engine import Monitor
from bmw_explorer.atomic import write_bytes
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.exports import repeat
from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.graphml import result_graphml
from bmw_explorer.exports.link_plots import LinkPlots
from bmw_explorer.exports.methods import CITATION, methods_paragraphs
from bmw_explorer.exports.plot import file_stem
from bmw_explorer.exports.report import report_html
from bmw_explorer.exports.stray_plots import stray_plots
from bmw_explorer.presentation import stray_tables, tables
from bmw_explorer.results.result import Result

Files = Iterator[tuple[str, bytes]]


@dataclass(frozen=True)
class Table:
    """One CSV file, which only some results have. With `of_pairs`, known pairs are marked in it."""

    label: str
    make: Callable[[Catalogue], pd.DataFrame]
    exists: Callable[[Catalogue], bool] = lambda _: True
    of_pairs: bool = False

    def content(self, catalogue: Catalogue) -> bytes:
        known = catalogue.references.known_pairs if self.of_pairs else None
        return csv_bytes(tables.with_known(catalogue.result, self.make(catalogue), known))


def _made(
    label: str,
    make: Callable[[Result], pd.DataFrame],
    exists: Callable[[Result], bool] = lambda _: True,
    of_pairs: bool = False,
) -> Table:
    return Table(label, lambda chosen: make(chosen.result), lambda chosen: exists(chosen.result), of_pairs)


def _stored(label: str, key: str, of_pairs: bool = False) -> Table:
    return _made(
        label,
        lambda result: tables.with_ids(result, result.info[key]),
        lambda result: key in result.info,
        of_pairs,
    )


def _enrichment(catalogue: Catalogue) -> pd.DataFrame:
    assert catalogue.references.gene_sets is not None, "The table exists only with gene sets."
    return catalogue.references.gene_sets.enrichment(catalogue.result).table


TABLES = {
    "links.csv": _made("Links", tables.links_table, of_pairs=True),
    "links_by_group.csv": _stored("Links by group", "links_by_group", of_pairs=True),
    "removed_links.csv": _stored("Removed links", "removed_links", of_pairs=True),
    "modules.csv": _made("Modules", tables.module_table),
    "module_enrichment.csv": Table(
        "Gene sets", _enrichment, lambda chosen: chosen.references.gene_sets is not None
    ),
    "missing_types.csv": _stored("Missing types", "missing_types"),
    "strays.csv": _stored("Strays by type", "strays"),
    "cells.csv": _made("Cells' types", stray_tables.typed_cells, stray_tables.has_strays),
    "doubted_labels.csv": _made("Doubted labels", stray_tables.doubted_cells, stray_tables.has_strays),
    "genes.csv": _made("Genes", tables.gene_table),
    "mapped_gene_partners.csv": _stored("Mapped genes", "partners"),
    "edges.csv": _made("Model's edges", tables.edge_table, of_pairs=True),
    "scores.csv": _stored("Scores", "scores"),
    "predicted_missing_values.csv": _made(
        "Filled values", tables.filled_table, lambda result: bool(np.isnan(result.adata.X).any())
    ),
}


def exported_files(
    catalogue: Catalogue, genes: Sequence[str], formats: Sequence[str], dpi: int, monitor: Monitor
) -> Files:
    """Each file's path within the folder, and its content. `genes` are the ones whose maps are drawn."""
    result = catalogue.result
    for name, table in TABLES.items():
        if table.exists(catalogue):
            yield name, table.content(catalogue)
    yield "graph.graphml", result_graphml(result, catalogue.references.known_pairs)
    yield from repeat.input_files(result).items()
    yield "repeat.sh", f"{repeat.command(result)}\n".encode()
    yield "repeat.py", repeat.python_lines(result).encode()
    methods = "\n\n".join([*methods_paragraphs(result, catalogue.references), CITATION])
    yield "methods.txt", f"{methods}\n".encode()
    yield "report.html", report_html(catalogue, genes, monitor.part(0.05, 0.3, "Writing the report"))
    yield from _figures(catalogue, genes, formats, dpi, monitor)


def _figures(
    catalogue: Catalogue, genes: Sequence[str], formats: Sequence[str], dpi: int, monitor: Monitor
) -> Files:
    plots = [
        *catalogue.of_network(),
        *LinkPlots(catalogue).featured(),
        *stray_plots(catalogue, genes),
        *catalogue.of_hold_out(genes),
        *catalogue.of_genes(genes),
    ]
    taken: set[str] = set()
    for done, plot in enumerate(plots):
        stem = file_stem(plot.name)
        monitor.part(0.3 + 0.7 * done / len(plots), 1, f"Drawing {stem}")
        # Two genes may differ only in letter case, or in characters that a file name cannot hold.
        while stem.casefold() in taken:
            stem += "_2"
        taken.add(stem.casefold())
        for kind in (*formats, "csv"):
            yield f"figures/{stem}.{kind}", plot.content(kind, dpi)


def write_folder(files: Files, folder: Path) -> int:
    """Write the files, and say how many there were."""
    count = 0
    for name, content in files:
        write_bytes(content, folder / name)
        count += 1
    return count


def zipped(files: Files) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for name, content in files:
            archive.writestr(name, content)
    return buffer.getvalue()
