"""Everything that is exported from a result, as a folder or as one zip file."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from bmw_engine import Monitor
from bmw_explorer.atomic import write_bytes
from bmw_explorer.exports import repeat
from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.csv_files import csv_bytes
from bmw_explorer.exports.graphml import result_graphml
from bmw_explorer.exports.methods import CITATION, methods_paragraph
from bmw_explorer.exports.plot import file_stem
from bmw_explorer.exports.report import report_html
from bmw_explorer.results import tables

Files = Iterator[tuple[str, bytes]]


def exported_files(
    catalogue: Catalogue, genes: Sequence[str], formats: Sequence[str], dpi: int, monitor: Monitor
) -> Files:
    """Each file's path within the folder, and its content. `genes` are the ones whose maps are drawn."""
    result = catalogue.result
    yield "edges.csv", csv_bytes(tables.edge_table(result))
    yield "genes.csv", csv_bytes(tables.gene_table(result))
    yield "scores.csv", csv_bytes(result.scores)
    if len(filled := tables.filled_table(result)):
        yield "predicted_missing_values.csv", csv_bytes(filled)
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
    plots = [*catalogue.of_hold_out(genes), *catalogue.of_network(), *catalogue.of_genes(genes)]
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
