"""Beside the maps: which type leaks into which, and the cells whose labels were doubted."""

from collections.abc import Callable
from html import escape

import numpy as np
import pandas as pd
import panel as pn
from bokeh.models import NumberFormatter

from bmw_explorer import bundled
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.names import shortened
from bmw_explorer.presentation.colours import palette
from bmw_explorer.presentation.stray_tables import doubted_cells, label_changes, leak_matrix
from bmw_explorer.results.result import Result
from bmw_explorer.views import charts
from bmw_explorer.views.export.download import Download, Downloader
from bmw_explorer.views.maps import legend
from bmw_explorer.views.parts import line, markup
from bmw_explorer.views.tab import Tab

STYLE = (bundled.ASSETS / "leaks.css").read_text(encoding="utf-8")
MOST_TYPES, MOST_WITH_FIGURES = 24, 10
COLUMNS = {"cell": "Cell", "given_type": "Label", "type": "Fitted as", "type_probability": "Sure"}


class Leaks:
    def __init__(self) -> None:
        self._picture = markup(margin=(6, 10))
        self._picture.stylesheets = [*self._picture.stylesheets, legend.STYLE, STYLE]
        self.layout = charts.column(self._picture)
        self.layout.styles = {**self.layout.styles, "overflow": "auto"}

    def show(self, result: Result) -> None:
        self._picture.object = leak_picture(leak_matrix(result))


def leak_picture(leaks: pd.DataFrame) -> str:
    """A heat map of sources × receivers, as a table."""
    involved = (leaks.sum(axis=0) + leaks.sum(axis=1)).nlargest(MOST_TYPES).index
    types = leaks.index[leaks.index.isin(involved)]
    shares = leaks.loc[types, types].fillna(0).to_numpy()
    colours, highest = palette("Oranges"), max(float(shares.max()), 0.01)

    def cell(source: int, receiver: int) -> str:
        if source == receiver:
            return '<td class="itself"></td>'
        share = shares[source, receiver]
        about = escape(f"{share:.1%} of the transcripts in {types[receiver]} came from {types[source]}")
        ink = "#fff" if share > 0.6 * highest else "#222"
        look = f"background: {colours[round(255 * share / highest)]}; color: {ink}"
        figure = f"{100 * share:.1f}" if len(types) <= MOST_WITH_FIGURES else ""
        return f'<td title="{about}" style="{look}">{figure}</td>'

    names = [f'<span title="{escape(str(name))}">{escape(shortened(str(name), 18))}</span>' for name in types]
    head = "".join(f'<th scope="col">{name}</th>' for name in names)
    rows = "".join(
        f'<tr><th scope="row">{name}</th>{"".join(cell(row, column) for column in range(len(types)))}</tr>'
        for row, name in enumerate(names)
    )
    part = f"The {len(types)} most involved of {len(leaks):,} types." if len(types) < len(leaks) else ""
    return (
        line("Which type leaks into which", "heading")
        + legend.colour_bar("% of the receiving type's transcripts", colours, (0, 100 * highest))
        + f'<table style="--types: {len(types)}"><tr><th>From ↓ into →</th>{head}</tr>{rows}</table>'
        + line(part, "hint")
    )


class DoubtedCells:
    """A click on a row calls `on_cell` with the cell's (x, y)."""

    def __init__(self, tab: Tab, on_cell: Callable[[np.ndarray], None]) -> None:
        self._result: Result | None = None
        self._cells = pd.DataFrame()
        downloader = Downloader(tab.store)
        save = downloader.button("CSV", self._csv, variant="text")
        self._about = markup(align="center")
        self._table = charts.sortable_table(
            20,
            titles=COLUMNS,
            header_tooltips={"type_probability": "The probability of the fitted type."},
            formatters={"type_probability": NumberFormatter(format="0%")},
            layout="fit_columns",
            widths={"type_probability": 64},
        )
        self._table.on_click(lambda event: on_cell(self._cells[["x", "y"]].to_numpy()[event.row]))
        top = pn.Row(self._about, save, downloader, sizing_mode="stretch_width", margin=0)
        self.layout = charts.column(top, self._table)

    def _csv(self) -> Download:
        cells = self._cells
        return "doubted_cells.csv", lambda _: csv_bytes(cells)

    def show(self, result: Result) -> None:
        if result is self._result:
            return
        self._result, self._cells = result, doubted_cells(result).reset_index(drop=True)
        rows = self._cells[list(COLUMNS)].astype({"given_type": object, "type": object})
        self._table.param.update(value=rows, sorters=[], selection=[], page=1)
        changes = [
            f"{given} to {used} ({cells:,})"
            for given, used, cells in label_changes(result).head(3).to_numpy()
        ]
        self._about.object = line(
            f"Most often: {'; '.join(changes)}." if changes else "No label was doubted.", "hint"
        )
