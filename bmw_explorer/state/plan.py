"""What the user has drawn, set and listed."""

from dataclasses import replace
from typing import Any

import param

from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes

UNDO_STEPS = 200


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
        self.past: list[Shapes] = []
        self.future: list[Shapes] = []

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
        if shapes != self.shapes:
            self.past, self.future = [*self.past, self.shapes][-UNDO_STEPS:], []
            self.edited = True
            self.shapes = shapes

    def undo(self) -> None:
        if self.past:
            self.future.append(self.shapes)
            self.shapes = self.past.pop()

    def redo(self) -> None:
        if self.future:
            self.past.append(self.shapes)
            self.shapes = self.future.pop()
