"""The chosen gene's values in each cell type or region."""

import pandas as pd
import panel as pn
import panel_material_ui as pmui
from bokeh.models import HoverTool

from bmw_explorer.analysis.adjustment import suggest_annotation
from bmw_explorer.analysis.derived_labels import REGIONS
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.exports.plot import file_stem
from bmw_explorer.presentation.gene_summaries import QUANTILES, distribution_table
from bmw_explorer.views import charts
from bmw_explorer.views.colouring import MOST_LABELS, gene_layer, is_labelled, labels_of
from bmw_explorer.views.export.download import Download, Downloader
from bmw_explorer.views.parts import line, markup, not_maths, set_quietly, when_changed
from bmw_explorer.views.tab import Tab

KEY = "genes.group_by"
ROW_PIXELS, AXIS_PIXELS, MOST_ROWS = 14, 44, 200
ABOUT = "Dot: mean. Box: the middle half of cells. Line: 5% to 95%."
NO_GROUPS = "To see the gene in groups of cells, cluster the cells or draw regions in the Tissue tab."


class Distribution:
    def __init__(self, tab: Tab, downloader: Downloader) -> None:
        self.store = tab.store
        self._table = pd.DataFrame()
        self._choice = pmui.Select(label="In each group of", size="small", width=230, margin=(8, 4, 0, 10))
        when_changed(self._choice, lambda name: self.store.view.remember(KEY, name))
        save = downloader.button("Table", self._csv, variant="text")
        self._controls = pn.Row(self._choice, save, margin=0)
        self._about = markup(margin=(2, 10))
        self._source = source = charts.empty_source("y", "group", "cells", "mean", "above_zero", *QUANTILES)
        self._plot = plot = charts.chart("distribution", y_range=(1, 0), x_axis_location="above")
        plot.segment("percentile_5", "y", "percentile_95", "y", source=source, color="#2a7fba")
        plot.hbar("y", 0.62, left="quartile_1", right="quartile_3", source=source, color="#2a7fba", alpha=0.5)
        dots = plot.scatter("mean", "y", source=source, size=7, color="#e69f00", name="groups")
        tips = [("Group", "@group"), ("Cells", "@cells{0,0}"), ("Mean", "@mean"), ("Median", "@median")]
        tips.append(("Above zero", "@above_zero{0%}"))
        plot.add_tools(HoverTool(renderers=[dots], tooltips=tips, mode="hline", limit=1))
        plot.yaxis.major_tick_line_color = None
        self._frame = pn.Column(charts.in_pane(plot), sizing_mode="stretch_both", margin=0)
        rows = charts.column(self._frame)
        rows.styles = {**rows.styles, "overflow-y": "auto", "overflow-x": "hidden"}
        self.layout = charts.column(self._controls, rows, self._about, share=1.5)
        self._drawn: tuple[object, ...] = ()
        tab.follow(self._refresh, "labels.table", "view.gene", "view.choices", "plan.settings")

    def _csv(self) -> Download:
        table = self._table
        return f"{file_stem(f'{self.store.view.gene}_by_{self._choice.value}')}.csv", lambda _: csv_bytes(
            table
        )

    def _refresh(self) -> None:
        section, labels, view = self.store.source.section, self.store.labels.table, self.store.view
        wanted = id(labels), section, view.gene, view.choices.get(KEY), self.store.plan.settings.transform
        if section is None or wanted == self._drawn:
            return
        # Holding the table keeps its id from being used again.
        self._drawn, self._labels = wanted, labels
        names = [
            name for name in labels if is_labelled(labels[name]) and labels[name].nunique() <= MOST_LABELS
        ]
        self._controls.visible = self._frame.visible = bool(names)
        if not names:
            self._about.object = line(NO_GROUPS, "hint")
            return
        name = view.choices.get(KEY)
        if name not in names:
            name = next(each for each in (suggest_annotation(section), names[-1]) if each in names)
        set_quietly(self._choice, options=names, value=name)
        layer = gene_layer(section, view.gene, self.store.plan.settings.transform)
        unlabelled = "Elsewhere" if name == REGIONS else "No label"
        self._table = distribution_table(layer.values, labels_of(labels[name]), unlabelled)
        self._draw(self._table.head(MOST_ROWS), f"{view.gene}: {layer.label}")
        part = f" The {MOST_ROWS} highest of {len(self._table):,}." if len(self._table) > MOST_ROWS else ""
        self._about.object = line(ABOUT + part, "hint")

    def _draw(self, rows: pd.DataFrame, title: str) -> None:
        places = list(range(len(rows)))
        with pn.io.hold():
            self._source.data = {"y": places, **{name: column.tolist() for name, column in rows.items()}}
            self._plot.y_range.update(start=len(rows) - 0.4, end=-0.6)
            self._plot.xaxis.axis_label = not_maths(title)
            charts.name_ticks(self._plot.yaxis[0], places, list(rows["group"]), 26)
            self._frame.min_height = AXIS_PIXELS + ROW_PIXELS * len(rows)
