"""A table of links with a summary above it, and beside it a chart of the link that is picked."""

from collections.abc import Callable, Mapping
from html import escape

import pandas as pd
from bokeh import models

from bmw_explorer.exports.plot import Plot
from bmw_explorer.views import charts
from bmw_explorer.views.export.download import Download, Downloader, plot_downloads
from bmw_explorer.views.parts import Either, line, markup
from bmw_explorer.views.tab import Tab


class LinkList:
    """`on_pick(row)` draws the `chart`. The pick is saved with the work under `name`."""

    def __init__(
        self,
        tab: Tab,
        downloader: Downloader,
        name: str,
        chart: models.Plot,
        on_pick: Callable[[int], None],
        plot: Callable[[], Plot],
        whole_table: Callable[[], Download],
    ) -> None:
        self._view, self._saved_as, self._on_pick = tab.store.view, f"atlas.{name}", on_pick
        self._summary, self._title = markup(margin=(0, 10), align="center"), markup(margin=(0, 10))
        self._caption, self._listing = markup(margin=(0, 10)), charts.column()
        downloads = {f"This link as {kind}": get for kind, get in plot_downloads(plot).items()}
        self.either = Either(
            charts.column(
                charts.controls(
                    self._summary, downloader.menu({**downloads, "All links as CSV": whole_table})
                ),
                charts.row(self._listing, charts.column(self._title, charts.in_pane(chart), self._caption)),
            )
        )

    def show(self, rows: pd.DataFrame, summary: str, tested: bool) -> None:
        """`rows` are numbered from 0, and have the column Link."""
        self._summary.object = line(summary, "" if tested else "warning")
        self._names: list[str] = rows["Link"].tolist()
        saved = " – ".join(self._view.choices.get(self._saved_as, ()))
        self.either.show_content()
        # A new one each time: a table that gets its rows while it is hidden may never draw them.
        table = charts.sortable_table(layout="fit_data_stretch")
        table.value = rows
        table.param.watch(lambda event: self._picked(event.new), "selection")
        charts.select_row(table, self._names.index(saved) if saved in self._names else 0)
        self._listing[:] = [table]

    def describe(self, title: str, key: str, caption: str) -> None:
        """`key` is markup, as from `colour_key`."""
        self._title.object = line(title, "heading")
        self._caption.object = f'<p class="hint">{key}{escape(caption)}</p>'

    def _picked(self, selection: list[int]) -> None:
        if selection:
            self._view.remember(self._saved_as, self._names[selection[0]].split(" – "))
            self._on_pick(selection[0])


def colour_key(colours: Mapping[str, str]) -> str:
    entries = (f'<span style="color: {colour}">■</span> {escape(name)}' for name, colour in colours.items())
    return "&emsp;".join(entries) + "<br>"
