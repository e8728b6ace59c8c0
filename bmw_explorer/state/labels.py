"""The cells' annotations: the file's own, the drawn regions and computed clusters."""

from typing import Any

import param

from bmw_explorer.analysis.clusters import Clusters, blindness, clusters_of, remember
from bmw_explorer.analysis.derived_labels import CLUSTERS, given_clusters, named_in, with_regions
from bmw_explorer.analysis.named_clusters import NamedClusters
from bmw_explorer.shapes import regions_of
from bmw_explorer.state.background import Background
from bmw_explorer.state.fits import in_effect
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.notices import Notices
from bmw_explorer.state.plan import Plan
from bmw_explorer.state.source import Source


class Labels(param.Parameterized):
    """Once there are clusters, they are computed again whenever other values are held out."""

    table = param.Parameter(doc="A DataFrame with a row for each cell of the open section, or None.")
    clusters = param.Parameter(doc="The newest Clusters. They are in `table` if blind to the hold-out.")
    named = param.Parameter(doc="The NamedClusters that are in `table`, or None.")
    clustering = param.Parameter(doc="The Job that is computing clusters, or None.")
    problem = param.String(doc="Why the last clustering failed.")

    def __init__(self, source: Source, plan: Plan, background: Background, notices: Notices) -> None:
        super().__init__()
        self._source, self._plan, self._background = source, plan, background
        self._notices = notices
        # The clusters as the user last named them, and the text of those that have taken over their names.
        self._by_hand: NamedClusters | None = None
        self._inherited: str | None = None
        self._made_from: tuple[Any, ...] = ()
        self._asked_for = ""

    def restore(self, clusters: Clusters | None) -> None:
        """Start afresh on the open section, with the clusters that were saved with it."""
        self.stop_clustering()
        if clusters is not None:
            remember(self._source.section, clusters)
        self._asked_for, self._inherited = "", None
        self.param.update(clusters=clusters, named=None, problem="")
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

    def rename(self, label: str, name: str) -> None:
        """Another cluster's name merges the two. No name brings back the numbers."""
        named = self.named
        if named is None or (renamed := named.renamed(label, name)).shown_names == named.shown_names:
            return
        self._plan.name_clusters(renamed.to_text())
        if len(set(renamed.shown_names)) < len(set(named.shown_names)):
            self._notices.notify(f"{label} was merged into {name.strip()}. Undo parts them again.")

    def merge(self, label: str, other: str) -> None:
        """Under the name of `other`, unless only `label` has one."""
        if self.named is not None and self.named.is_named(label) and not self.named.is_named(other):
            label, other = other, label
        self.rename(label, other)

    def stop_clustering(self) -> None:
        self._background.cancel("clusters")
        self.clustering = None

    def _wants_clusters(self) -> bool:
        section, settings = self._source.section, self._plan.settings
        lacking = section is not None and CLUSTERS not in section.annotations
        had = self.clusters or self.clustering or settings.named_clusters
        return bool(had or (lacking and CLUSTERS in named_in(settings)))

    def update(self) -> None:
        section, shapes = self._source.section, self._plan.shapes
        blind_to = blindness(shapes, in_effect(shapes, self._plan.settings))
        current = self._blind_clusters(blind_to)
        if current is not None:
            self._asked_for = blind_to
            self.stop_clustering()
        elif self._wants_clusters() and self._asked_for != blind_to:
            self.cluster()
        made_from = section, regions_of(shapes), current
        if made_from != self._made_from:
            self._made_from = made_from
            table = None if section is None else with_regions(section.annotations, shapes, section.xy)
            if table is not None and current is not None:
                table = table.assign(**{CLUSTERS: current.labels})
            self.param.update(table=table, named=current)

    def _blind_clusters(self, blind_to: str) -> NamedClusters | None:
        section, settings, found = self._source.section, self._plan.settings, self.clusters
        if section is None:
            return None
        given = given_clusters(section, settings)
        if given is None or settings.named_clusters != self._inherited:
            self._by_hand = given
        if given is not None and given.blind_to == blind_to:
            return given
        if self._by_hand is not None and self._by_hand.blind_to == blind_to:
            return self._inherit(self._by_hand)
        if found is None or found.blind_to != blind_to:
            return None
        if self._by_hand is not None:
            self._notices.notify("The cells were clustered anew, and the names carried over. Check them.")
            return self._inherit(
                NamedClusters.unnamed(found.codes, blind_to, section).named_after(self._by_hand)
            )
        shown = self.named
        unchanged = shown is not None and shown.codes is found.codes
        return shown if unchanged else NamedClusters.unnamed(found.codes, blind_to, section)

    def _inherit(self, named: NamedClusters) -> NamedClusters | None:
        """The settings must hold the very clusters that a fit gets, so that its export repeats it."""
        self._inherited = named.to_text()
        self._plan.change_settings(named_clusters=self._inherited)
        return given_clusters(self._source.section, self._plan.settings)
