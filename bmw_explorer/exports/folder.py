"""Everything that is exported from a result, as a folder or as one zip file."""

import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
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
from bmw_explorer.exports.methods import CITATION, methods_paragraph
from bmw_explorer.exports.plot import file_stem
from bmw_explorer.exports.report import report_html
from bmw_explorer.results import tables
from bmw_explorer.results.result import Result

Files = Iterator[tuple[str, bytes]]


def _stored(key: str) -> Callable[[Result], pd.DataFrame]:
    return lambda result: tables.with_ids(result, result.info[key])


TABLES: dict[str, Callable[[Result], pd.DataFrame]] = {
    "links.csv": tables.links_table,
    "links_by_group.csv": _stored("links_by_group"),
    "modules.csv": tables.module_table,
    "edges.csv": tables.edge_table,
    "genes.csv": tables.gene_table,
    "mapped_gene_partners.csv": _stored("partners"),
    "scores.csv": _stored("scores"),
    "predicted_missing_values.csv": tables.filled_table,
}
# Whether a result has a table that not all have.
OPTIONAL_TABLES: dict[str, Callable[[Result], bool]] = {
    "links_by_group.csv": lambda result: "links_by_group" in result.info,
    "mapped_gene_partners.csv": lambda result: "partners" in result.info,
    "predicted_missing_values.csv": lambda result: bool(np.isnan(result.adata.X).any()),
}


def table_file(name: str, result: Result) -> bytes:
    return csv_bytes(TABLES[name](result))


def exported_files(
    catalogue: Catalogue, genes: Sequence[str], formats: Sequence[str], dpi: int, monitor: Monitor
) -> Files:
    """Each file's path within the folder, and its content. `genes` are the ones whose maps are drawn."""
    result = catalogue.result
    for name in TABLES:
        if name not in OPTIONAL_TABLES or OPTIONAL_TABLES[name](result):
            yield name, table_file(name, result)
    yield "graph.graphml", result_graphml(result)
    yield from repeat.input_files(result).items()
    yield "repeat.sh", f"{repeat.command(result)}\n".encode()
    yield "repeat.py", repeat.python_lines(result).encode()
    yield "methods.txt", f"{methods_paragraph(result)}\n\n{CITATION}\n".encode()
    yield "report.html", report_html(catalogue, genes, monitor.part(0.05, 0.3, "Writing the report"))
    yield from _figures(catalogue, genes, formats, dpi, monitor)


def _figures(
    catalogue: Catalogue, genes: Sequence[str], formats: Sequence[str], dpi: int, monitor: Monitor
) -> Files:
    plots = [
        *catalogue.of_network(),
        *LinkPlots(catalogue).featured(),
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
