"""Between samples: the table of links, and the picked link's value in each section."""

from bokeh import models

from bmw_explorer.batch.differences import Differences
from bmw_explorer.batch.folder import DIFFERENCES
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.exports import between
from bmw_explorer.exports.atlas import Atlas
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation.chart_style import NEUTRAL
from bmw_explorer.views import charts
from bmw_explorer.views.export.download import Download, Downloader, plot_downloads
from bmw_explorer.views.parts import Either, line, markup
from bmw_explorer.views.tab import Tab

SAVED_AS = "atlas.difference"
DOTS, MEANS = ("x", "in_cell", "section", "colour"), ("x", "in_cell", "in_cell_low", "in_cell_high")


class BetweenSamples:
    def __init__(self, tab: Tab, downloader: Downloader) -> None:
        self._view = tab.store.view
        self._differences: Differences | None = None
        self._remark = ""
        self._verdict, self._title = markup(margin=(0, 10), align="center"), markup(margin=(0, 10))
        self._listing = charts.column()
        downloads = {f"This link as {kind}": get for kind, get in plot_downloads(self.plot).items()}
        downloads["All links as CSV"] = self._whole_table
        caption = markup(line(between.CAPTION, "hint"), margin=(0, 10))
        self._either = Either(
            charts.column(
                charts.controls(self._verdict, downloader.menu(downloads)),
                charts.row(
                    self._listing,
                    charts.column(self._title, charts.in_pane(self._chart()), caption),
                ),
            )
        )
        self.layout = self._either.layout

    def _chart(self) -> models.Plot:
        self._plot = plot = charts.chart("between samples", x_range=(-0.6, 1.6), y_axis_label=between.AXIS)
        self._dots, self._means = charts.empty_source(*DOTS), charts.empty_source(*MEANS)
        plot.hspan(y=[0], line_color=NEUTRAL, line_dash="dashed")
        plot.segment("x", "in_cell_low", "x", "in_cell_high", source=self._means, line_color="#777777")
        bar = {"marker": "dash", "size": 70, "line_width": 3, "line_color": "#777777"}
        plot.scatter("x", "in_cell", source=self._means, name="means", **bar)
        dots = plot.scatter("x", "in_cell", source=self._dots, color="colour", size=11, name="sections")
        tips = [("Section", "@section"), ("In a cell", "@in_cell{0.00}")]
        plot.add_tools(models.HoverTool(renderers=[dots], tooltips=tips, limit=1))
        plot.xaxis.major_label_text_font_size = "12px"
        return plot

    def show(self, atlas: Atlas) -> None:
        self._differences, self._remark = atlas.batch.differences, atlas.remark
        if self._differences is None:
            self._either.advise(
                "The sections have no groups",
                "Give each a group under “Sections” and fit again; finished sections are kept. For a folder "
                "made on the command line, run the same command with --groups.",
            )
        elif self._differences.table.empty:
            self._either.advise("Nothing to compare", self._differences.verdict)
        else:
            tested = self._differences.table["q_value"].notna().any()
            self._verdict.object = line(self._differences.verdict, "" if tested else "warning")
            pairs, saved = self._differences.values.index, tuple(self._view.choices.get(SAVED_AS, ()))
            link = pairs.get_loc(saved) if saved and saved in pairs else 0
            self._either.show_content()
            # A new one each time: a table that gets its rows while it is hidden may never draw them.
            table = charts.sortable_table(layout="fit_data_stretch")
            table.value = between.link_rows(self._differences)
            table.param.watch(lambda event: self._picked(event.new), "selection")
            charts.select_row(table, link)
            self._listing[:] = [table]

    def _picked(self, selection: list[int]) -> None:
        if not selection or self._differences is None:
            return
        self._view.remember(SAVED_AS, list(self._differences.values.index[selection[0]]))
        self._strip = shown = between.strip(self._differences, selection[0])
        self._title.object = line(shown.title, "heading")
        self._dots.data = {name: shown.dots[name].to_numpy() for name in DOTS}
        self._means.data = {name: shown.means[name].to_numpy(float) for name in MEANS}
        self._plot.x_range.end = len(shown.means) - 0.4
        charts.name_ticks(self._plot.xaxis[0], range(len(shown.means)), list(shown.means["group"]), 20)

    def plot(self) -> Plot:
        return between.strip_plot(self._strip, self._remark)

    def _whole_table(self) -> Download:
        assert self._differences is not None, "The menu is hidden until there are some."
        table = self._differences.table
        return DIFFERENCES, lambda _: csv_bytes(table)
