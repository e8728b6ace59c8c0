"""What stands in for a gene's results while the fit on show has not modelled it."""

import panel as pn

from bmw_explorer.views.parts import button, line, markup
from bmw_explorer.views.tab import Tab


class GeneNote:
    """One line with an "Add to the model" button. It hides itself while the gene on show is modelled."""

    def __init__(self, tab: Tab) -> None:
        self.store = store = tab.store
        self._text = markup(align="center")
        self._add = button("Add to the model", lambda: store.plan.add_genes(store.view.gene), "add")
        self._row = pn.Row(self._text, self._add, sizing_mode="stretch_width", margin=(0, 6, 0, 0))
        tab.follow(self._refresh, "fitting.result", "view.gene", "plan.settings")

    def __panel__(self) -> pn.Row:
        return self._row

    def _refresh(self) -> None:
        gene, result = self.store.view.gene, self.store.fitting.result
        self._row.visible = result is not None and gene not in result.genes
        added = gene in self.store.plan.settings.add_genes
        self._add.visible = not added
        advice = " Press Fit to model it." if added else ""
        self._text.object = line(f"{gene} is not in this fit.{advice}", "warning")
