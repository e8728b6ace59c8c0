"""The Export tab."""

import base64
import itertools
import tempfile
from collections.abc import Callable
from html import escape
from pathlib import Path

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError, Monitor
from bmw_explorer.exports import repeat
from bmw_explorer.exports.catalogue import Catalogue, featured_genes
from bmw_explorer.exports.folder import TABLES, exported_files, zipped
from bmw_explorer.exports.graphml import result_graphml
from bmw_explorer.exports.methods import CITATION, methods_paragraphs
from bmw_explorer.exports.plot import Plot, file_stem
from bmw_explorer.exports.report import report_html
from bmw_explorer.results.result import Result
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.export.download import Download, Downloader, plot_downloads
from bmw_explorer.views.export.figures import AS_ON_SCREEN, offered_plots, page_look
from bmw_explorer.views.gene_note import GeneNote
from bmw_explorer.views.parts import Either, line, markup, set_quietly, when_changed
from bmw_explorer.views.references import references_of
from bmw_explorer.views.tab import Tab

PREVIEW_DPI = 130
SAVED = "export.figure"
LARGEST_DOWNLOAD = 1_500_000_000  # bytes
RESOLUTIONS = {
    "150 dpi (slides)": 150,
    "300 dpi (print)": 300,
    "600 dpi (fine print)": 600,
    "1,200 dpi": 1200,
}
STYLE = """
pre { margin: 0 0 8px; padding: 8px; border-radius: 6px; background: #8888881c; white-space: pre-wrap; }
pre { font-size: 11.5px; }
img { max-width: 100%; max-height: calc(100vh - 300px); border: 1px solid #8884; border-radius: 6px; }
"""


def _result_file(result: Result) -> bytes:
    size = sum(matrix.nbytes for matrix in (result.adata.X, *result.adata.layers.values()))
    if size > LARGEST_DOWNLOAD:
        raise BMWError(
            f"This result takes {size / 1e9:.1f} GB, which is too much to pass through the browser. Run the "
            "command under “Repeat this fit” to write it straight to disk."
        )
    with tempfile.TemporaryDirectory() as folder:
        result.write(path := Path(folder) / "result.h5ad")
        return path.read_bytes()


# Each button's label, the end of its file's name, and what goes in the file.
FILES: dict[str, tuple[str, Callable[[Catalogue], bytes]]] = {
    "Result (.h5ad)": ("result.h5ad", lambda chosen: _result_file(chosen.result)),
    "Network (GraphML)": (
        "graph.graphml",
        lambda chosen: result_graphml(chosen.result, chosen.references.known_pairs),
    ),
    "Shapes (GeoJSON)": (
        "shapes.geojson",
        lambda chosen: repeat.input_files(chosen.result)[repeat.SHAPES_FILE],
    ),
    **{f"{table.label} (CSV)": (name, table.content) for name, table in TABLES.items()},
}


class ExportView(Tab):
    key = "export"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._plots: dict[str, Plot] = {}
        self._downloader = Downloader(store)
        self._either = Either(charts.row(self._figure_side(), self._file_side()))
        for pane in (self._preview, self._about):
            pane.stylesheets = [*pane.stylesheets, STYLE]
        self.follow(self._describe_fit, "fitting.result", "references.gene_sets", "references.known_pairs")
        # What the other tabs show may have changed in any way while this one was hidden.
        look = ["view.colour_map", "view.colour_range", "view.flip", "view.histology", "view.opacity"]
        self.follow(
            self._offer, "view.tab", "source.section", "fitting.result", "chosen.result", "view.gene", *look
        )

    def __panel__(self) -> pn.Column:
        return charts.column(self._either.layout, self._downloader)

    def _figure_side(self) -> pn.Column:
        size = {"size": "small", "margin": (8, 4, 4, 10)}
        self._figure = pmui.Select(label="Figure", width=380, **size)
        self._dpi = pmui.Select(label="Resolution", options=RESOLUTIONS, value=300, width=180, **size)
        self._preview = markup()
        when_changed(self._figure, self._choose)
        self.keep(self._dpi, "dpi", lambda: None)
        downloads = plot_downloads(lambda: self._plots[self._figure.value], lambda: self._dpi.value)
        buttons = [self._downloader.button(label, download) for label, download in downloads.items()]
        buttons[0].margin = (4, 4, 4, 10)
        hint = markup(
            line("Text stays editable in SVG and PDF. CSV is the table behind it.", "hint"), align="center"
        )
        choices = charts.controls(self._figure, self._dpi)
        return charts.column(
            GeneNote(self), choices, charts.controls(*buttons, hint), self._preview, share=1.75
        )

    def _file_side(self) -> pn.Column:
        wide = {"width": 172}
        button = self._downloader.button
        self._buttons = {
            "Everything (.zip)": button("Everything (.zip)", self._everything, variant="contained", **wide),
            "Report (HTML)": button("Report (HTML)", self._report, **wide),
            **{label: button(label, self._single_file(*file), **wide) for label, file in FILES.items()},
        }
        self._about = markup()
        files = charts.controls(*self._buttons.values())
        files.margin = (0, 6)
        side = charts.column(
            markup(line("The whole fit", "heading"), margin=(10, 10, 2, 10)), files, self._about
        )
        side.styles = {**side.styles, "overflow-y": "auto"}
        return side

    def _describe_fit(self) -> None:
        result = self.store.fitting.result
        for control in self._buttons.values():
            control.disabled = result is None
        references = references_of(self.store)
        for table in TABLES.values():
            exists = result is not None and table.exists(Catalogue(result, references=references))
            self._buttons[f"{table.label} (CSV)"].visible = exists
        if result is None:
            self._about.object = line(
                "Press Fit, and the result, its tables and a report will be here.", "info"
            )
            return
        self._buttons["Scores (CSV)"].disabled = result.scores.empty
        self._about.object = (
            line("Repeat this fit", "heading")
            + line("Run either in the folder that “Everything” unpacks to.", "hint")
            + "".join(
                f"<pre>{escape(code)}</pre>" for code in (repeat.command(result), repeat.python_lines(result))
            )
            + line("Methods", "heading")
            + "".join(map(line, methods_paragraphs(result, references)))
            + line(f"Please cite: {CITATION}", "hint")
        )

    def _offer(self) -> None:
        self._plots = offered_plots(self.store)
        if self._plots:
            self._either.show_content()
            self._keep_choice()
        else:
            self._either.needs_result(self.store)

    def _choose(self, label: str) -> None:
        if label in self._plots:
            self.store.view.remember(SAVED, [label, self._plots[label].caption, self.store.view.gene])
            self._draw_preview()

    def _keep_choice(self) -> None:
        """Stay with the same kind of figure, whose caption is the same for every gene.

        Where there is none of this gene, the first on offer is the gene's own map.
        """
        label, caption, gene = self.store.view.choices.get(SAVED, ("", "", ""))
        alike = [each for each, plot in self._plots.items() if each == label]
        alike += [each for each, plot in self._plots.items() if plot.caption == caption]
        if label.startswith(AS_ON_SCREEN) and gene != self.store.view.gene:
            alike = []
        set_quietly(self._figure, options=list(self._plots), value=[*alike, *self._plots][0])
        self._draw_preview()

    def _draw_preview(self) -> None:
        if self._figure.value not in self._plots:
            return
        plot = self._plots[self._figure.value]

        def show(png: bytes) -> None:
            source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
            image = f'<img alt="{escape(plot.title)}" src="{source}">'
            self._preview.object = image + line(plot.caption, "hint")

        self._preview.object = line("Drawing …", "hint")
        self.store.background.run("preview", lambda _: plot.content("png", PREVIEW_DPI), show)

    def _named(self, ending: str) -> str:
        return f"{file_stem(Path(self.store.source.section.name).stem)}_{ending}"

    def _single_file(self, ending: str, content: Callable[[Catalogue], bytes]) -> Callable[[], Download]:
        def download() -> Download:
            catalogue = Catalogue(self.store.fitting.result, references=references_of(self.store))
            return self._named(ending), lambda _: content(catalogue)

        return download

    def _chosen(self) -> tuple[Catalogue, list[str]]:
        """The fit, with the gene on show if it has maps, and the genes whose maps are drawn."""
        holder = self.store.chosen.result
        result, chosen = (
            (self.store.fitting.result, []) if holder is None else (holder, [self.store.view.gene])
        )
        return Catalogue(result, page_look(self.store), references_of(self.store)), list(
            dict.fromkeys([*chosen, *featured_genes(result)])
        )

    def _report(self) -> Download:
        catalogue, genes = self._chosen()
        return self._named("report.html"), lambda monitor: report_html(catalogue, genes, monitor)

    def _everything(self) -> Download:
        (catalogue, genes), dpi = self._chosen(), self._dpi.value

        def work(monitor: Monitor) -> bytes:
            files = exported_files(catalogue, genes, ("png", "pdf"), dpi, monitor)
            return zipped(itertools.chain([("result.h5ad", _result_file(catalogue.result))], files))

        return self._named("export.zip"), work
