"""The live curve of how well the model explains the data."""

from collections.abc import Sequence

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
import panel as pn

from bmw_engine import Progress

MOST_POINTS = 200


class ObjectiveCurve:
    def __init__(self) -> None:
        self._pipe = hv.streams.Pipe(data=([], []))
        self._count = 0
        curve = hv.DynamicMap(self._curve, streams=[self._pipe])
        pane = pn.pane.HoloViews(
            curve, backend="bokeh", linked_axes=False, sizing_mode="stretch_width", height=84, margin=(0, 8)
        )
        # Panel fails when the pane itself is hidden, so a column around it is.
        self._column = pn.Column(pane, sizing_mode="stretch_width", margin=0)

    def __panel__(self) -> pn.Column:
        return self._column

    def show(self, reports: Sequence[Progress]) -> None:
        self._column.visible = bool(reports)
        count, self._count = self._count, len(reports)
        if reports and len(reports) != count:
            steps = np.unique(np.linspace(0, len(reports) - 1, min(len(reports), MOST_POINTS)).astype(int))
            self._pipe.send((steps + 1, [reports[step].objective for step in steps]))

    @staticmethod
    def _curve(data: tuple) -> hv.Curve:
        return hv.Curve(data, "Step", "Objective").opts(
            backend="bokeh",
            title="Objective by step (higher is better)",
            fontsize={"title": "8pt", "ticks": "8pt"},
            border=2,
            color="#2a9d8f",
            framewise=True,
            responsive=True,
            height=84,
            labelled=[],
            toolbar=None,
            default_tools=[],
            tools=["hover"],
            xticks=4,
            yticks=2,
            padding=(0, 0.1),
            # Without a graphics card, WebGL makes every update take seconds.
            backend_opts={"plot.name": "objective", "plot.output_backend": "canvas"},
        )
