"""The button that clusters the cells, and its progress."""

import panel as pn

from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.state.store import Store
from bmw_explorer.views.parts import button, line, markup, watch_now


class ClusterButton:
    def __init__(self, store: Store) -> None:
        self.store, labels = store, store.labels
        look = {"variant": "text", "align": "start", "margin": (0, 6), "padding": 0.2}
        self._start = button("Cluster the cells", self._cluster, "bubble_chart", **look)
        self._stop = button("Stop clustering", labels.stop_clustering, "stop", **look)
        self._status = markup(margin=(0, 10))
        self._column = pn.Column(self._start, self._status, self._stop, sizing_mode="stretch_width", margin=0)
        self._asked = False
        watch_now(store, self._refresh, "labels.table", "labels.clustering", "labels.problem")
        store.background.every_poll.append(lambda: self._refresh() if labels.clustering else None)

    def __panel__(self) -> pn.Column:
        return self._column

    def _cluster(self) -> None:
        self._asked = True
        self.store.labels.cluster()

    def _refresh(self) -> None:
        labels = self.store.labels
        job, done = labels.clustering, labels.table is not None and CLUSTERS in labels.table
        self._start.visible, self._stop.visible = job is None and not done, job is not None
        self._status.object = line(f"{job.progress.stage}…", "hint") if job else line(labels.problem, "error")
        if self._asked and done:
            self._asked, self.store.view.annotation = False, CLUSTERS
