"""Small charts, tables and switches that share the room under or beside the maps."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import panel as pn
import panel_material_ui as pmui
from bokeh import models
from bokeh.plotting import figure

from bmw_explorer.exports.plot import shortened
from bmw_explorer.views.parts import not_maths

# Lets a flexible box shrink to the room that it is given, where it would otherwise grow with its content.
SHRINK = {"min-width": "0", "min-height": "0"}
TABLE_STYLE = """
.tabulator { font-size: 12px; font-variant-numeric: tabular-nums; }
.tabulator .tabulator-header .tabulator-col .tabulator-col-content { padding: 4px 6px; }
.tabulator .tabulator-row { min-height: 0; }
.tabulator .tabulator-row .tabulator-cell { padding: 3px 6px; }
.tabulator .tabulator-footer .tabulator-footer-contents { padding: 2px; }
.tabulator .tabulator-footer .tabulator-page { padding: 2px 6px; margin: 0 1px; font-size: 12px; }
"""


def chart(name: str, **options: Any) -> figure:
    plot = figure(name=name, tools="", toolbar_location=None, sizing_mode="stretch_both", **options)
    plot.axis.update(
        axis_label_text_font_style="normal", axis_label_text_font_size="11px", axis_label_standoff=3
    )
    plot.axis.update(major_label_text_font_size="10px", minor_tick_line_color=None)
    plot.grid.visible = False
    return plot


def empty_source(*columns: str) -> models.ColumnDataSource:
    return models.ColumnDataSource({column: [] for column in columns})


def name_ticks(axis: models.Axis, places: Sequence[int], names: Sequence[str], length: int) -> None:
    labels = {place: not_maths(shortened(name, length)) for place, name in zip(places, names, strict=True)}
    axis.update(ticker=models.FixedTicker(ticks=list(labels)), major_label_overrides=labels)


def in_pane(plot: figure) -> pn.pane.Bokeh:
    return pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=(0, 6), styles=SHRINK)


def column(*parts: Any, share: float = 1, **layout: Any) -> pn.Column:
    """A column that takes `share` parts of the room in its row or column."""
    return pn.Column(
        *parts, sizing_mode="stretch_both", margin=0, styles={**SHRINK, "flex": f"{share} 1 0"}, **layout
    )


def row(*parts: Any, share: float = 1, **layout: Any) -> pn.Row:
    return pn.Row(
        *parts, sizing_mode="stretch_both", margin=0, styles={**SHRINK, "flex": f"{share} 1 0"}, **layout
    )


def controls(*parts: Any) -> pn.Row:
    """A line of controls, which wraps in a narrow window."""
    return pn.Row(*parts, sizing_mode="stretch_width", margin=(4, 0, 0, 0), styles={"flex-wrap": "wrap"})


def switcher(names: Sequence[str]) -> pmui.RadioButtonGroup:
    compact = {"& .MuiToggleButton-root": {"py": 0.3, "px": 1.3}}
    return pmui.RadioButtonGroup(
        options=list(names), value=names[0], size="small", margin=(2, 10), sx=compact
    )


def sortable_table(**options: Any) -> pn.widgets.Tabulator:
    """Cells are shown as text. Column titles are not, so they must never hold a name from a file."""
    return pn.widgets.Tabulator(
        pd.DataFrame(),
        disabled=True,
        show_index=False,
        selectable=1,
        pagination="remote",
        page_size=100,
        sizing_mode="stretch_both",
        margin=(2, 10),
        styles=SHRINK,
        stylesheets=[TABLE_STYLE],
        configuration={"paginationButtonCount": 3},
        **options,
    )


def select_row(table: pn.widgets.Tabulator, label: Any) -> None:
    """Select the row with this index label, if there is one, and turn to its page."""
    if label not in table.value.index:
        table.selection = []
    elif table.selection != [position := table.value.index.get_loc(label)]:
        table.page = 1 + table.current_view.index.get_loc(label) // table.page_size
        table.selection = [position]
