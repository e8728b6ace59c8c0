"""What the user has drawn, set and listed."""

from dataclasses import replace
from typing import Any, NamedTuple

import param

from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes

UNDO_STEPS = 200


class Step(NamedTuple):
    """What undo brings back."""

    shapes: Shapes
    named_clusters: str | None


class Plan(param.Parameterized):
    """`edited` says that there is more to the work than opening its input again would give."""

    shapes = param.Parameter((), doc="Change them with `set_shapes`, so that the change can be undone.")
    settings = param.Parameter(Settings())
    gene_sets = param.Dict(
        {}, doc="Tuples of genes by the name of their set. Change it with `set_gene_sets`."
    )

    def __init__(self) -> None:
        super().__init__()
        self.edited = False
        self.past: list[Step] = []
        self.future: list[Step] = []

    def change_settings(self, **changes: Any) -> None:
        settings = replace(self.settings, **changes)
        if settings != self.settings:
            self.edited = True
            self.settings = settings

    def add_genes(self, *genes: str) -> None:
        self.change_settings(add_genes=(*self.settings.add_genes, *genes))

    def set_gene_sets(self, gene_sets: dict[str, tuple[str, ...]]) -> None:
        if gene_sets != self.gene_sets:
            self.edited = True
            self.gene_sets = gene_sets

    def set_shapes(self, shapes: Shapes) -> None:
        self._take(self._step._replace(shapes=shapes))

    def name_clusters(self, text: str) -> None:
        """Change `settings.named_clusters`, as one step to undo."""
        self._take(self._step._replace(named_clusters=text))

    def undo(self) -> None:
        if self.past:
            self.future.append(self._step)
            self._go_to(self.past.pop())

    def redo(self) -> None:
        if self.future:
            self.past.append(self._step)
            self._go_to(self.future.pop())

    @property
    def _step(self) -> Step:
        return Step(self.shapes, self.settings.named_clusters)

    def _take(self, step: Step) -> None:
        if step != self._step:
            self.past, self.future = [*self.past, self._step][-UNDO_STEPS:], []
            self.edited = True
            self._go_to(step)

    def _go_to(self, step: Step) -> None:
        with param.parameterized.batch_call_watchers(self):
            self.change_settings(named_clusters=step.named_clusters)
            if step.shapes is not self.shapes:
                self.shapes = step.shapes
