"""A figure with the table behind it, and how both become files."""

from __future__ import annotations

import io
import re
import textwrap
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import pandas as pd
from matplotlib import style

from bmw_engine import BMWError
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.names import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
DPI_RANGE = (50, 1200)
PAGE_WIDTH = 7.2  # inches: two columns of a journal
STYLE = {
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "font.size": 8,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9.5,
    "figure.titleweight": "bold",
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    # Text stays text in SVG and PDF, and a $ in a gene's name is not mathematics.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "svg.hashsalt": "bmw",
}
# Matplotlib's settings belong to the whole process, and several browser tabs may export at once.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Plot:
    """`draw` is given the resolution in dots per inch. `remark` follows the title in the figure."""

    name: str
    title: str
    caption: str
    draw: Callable[[int], Figure]
    table: Callable[[], pd.DataFrame]
    remark: str = ""

    def filename(self, kind: str) -> str:
        return f"{file_stem(self.name)}.{kind}"

    def content(self, kind: str, dpi: int = 300) -> bytes:
        """The file, for a `kind` in `FORMATS` or "csv"."""
        if kind == "csv":
            return csv_bytes(self.table())
        check_dpi(dpi)
        buffer = io.BytesIO()
        with _DRAWING, style.context(["default", STYLE]):
            figure = self.draw(dpi)
            title = shortened(self.title, 90) + (f" ({self.remark})" if self.remark else "")
            # Matplotlib's own wrapping would read a name as mathematics.
            figure.suptitle(textwrap.fill(title, int(14 * figure.get_figwidth())))
            figure.savefig(buffer, format=kind, dpi=dpi)
        return buffer.getvalue()


def new_figure(
    width: float, height: float, layout: Literal["constrained", "compressed"] | None = "constrained"
) -> Figure:
    # Imported here, so that the page's first map does not wait for it.
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=layout)


def check_dpi(dpi: int) -> None:
    if not DPI_RANGE[0] <= dpi <= DPI_RANGE[1]:
        raise BMWError(f"The resolution is {dpi} dpi. Give a number from {DPI_RANGE[0]} to {DPI_RANGE[1]}.")


def file_stem(name: str) -> str:
    """A name that every file system accepts, and that cannot leave its folder."""
    return re.sub(r"[^\w-]+", "_", name).strip("_")[:60] or "result"
