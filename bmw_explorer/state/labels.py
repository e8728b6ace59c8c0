"""The cells' annotations: the file's own, the drawn regions and computed clusters."""

from typing import Any

import param

from bmw_explorer.analysis.clusters import Clusters, blindness, clusters_of, remember
from bmw_explorer.analysis.derived_labels import CLUSTERS, named_in, with_regions
from bmw_explorer.shapes import regions_of
from bmw_explorer.state.background import Background
from bmw_explorer.state.fits import in_effect
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.plan import Plan
from bmw_explorer.state.source import Source


class Labels(param.Parameterized):
    """Once there are clusters, they are computed again whenever other values are held out."""

    table = param.Parameter(doc="A DataFrame with a row for each cell of the open section, or None.")
    clusters = param.Parameter(doc="The newest Clusters. They are in `table` if blind to the hold-out.")
    clustering = param.Parameter(doc="The Job that is computing clusters, or None.")
    problem = param.String(doc="Why the last clustering failed.")

    def __init__(self, source: Source, plan: Plan, background: Background) -> None:
        super().__init__()
        self._source, self._plan, self._background = source, plan, background
        self._made_from: tuple[Any, ...] = ()
        self._asked_for = ""

    def restore(self, clusters: Clusters | None) -> None:
        """Start afresh on the open section, with the clusters that were saved with it."""
        self.stop_clustering()
        if clusters is not None:
            remember(self._source.section, clusters)
        self._asked_for = ""
        self.param.update(clusters=clusters, problem="")
        self.update()

    def cluster(self) -> None:
        section, shapes = self._source.section, self._plan.shapes
        settings = in_effect(shapes, self._plan.settings)

        def done(clusters: Clusters) -> None:
            self._plan.edited = True
            self.param.update(clusters=clusters, clustering=None)
            self.update()

        def failed(error: Exception) -> None:
            self.param.update(clustering=None, problem=explain(error))

        job = self._background.run(
            "clusters",
            lambda monitor: clusters_of(section, shapes, settings, monitor),
            done,
            on_error=failed,
            heavy=True,
        )
        self._asked_for = blindness(shapes, settings)
        self.param.update(clustering=job, problem="")

    def stop_clustering(self) -> None:
        self._background.cancel("clusters")
        self.clustering = None

    def _wants_clusters(self) -> bool:
        section = self._source.section
        lacking = section is not None and CLUSTERS not in section.annotations
        return bool(
            self.clusters or self.clustering or (lacking and CLUSTERS in named_in(self._plan.settings))
        )

    def update(self) -> None:
        section, shapes = self._source.section, self._plan.shapes
        blind_to = blindness(shapes, in_effect(shapes, self._plan.settings))
        current = self.clusters if self.clusters and self.clusters.blind_to == blind_to else None
        if current is not None:
            self._asked_for = blind_to
            self.stop_clustering()
        elif self._wants_clusters() and self._asked_for != blind_to:
            self.cluster()
        made_from = section, regions_of(shapes), current
        if made_from != self._made_from:
            self._made_from = made_from
            table = None if section is None else with_regions(section.annotations, shapes, section.xy)
            self.table = (
                table.assign(**{CLUSTERS: current.labels}) if table is not None and current else table
            )
