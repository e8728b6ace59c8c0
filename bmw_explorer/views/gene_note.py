"""What the page says of a gene that the fit on show has not modelled, or that is lost in the background."""

import panel as pn

from bmw_explorer.presentation.stray_tables import genes_at_background
from bmw_explorer.views.parts import button, line, markup
from bmw_explorer.views.tab import Tab

MOST_PARTNERS = 4
AT_BACKGROUND = "Its map and its links may show nothing but background."


class GeneNote:
    """One line with an "Add to the model" button. It hides itself while there is nothing to say."""

    def __init__(self, tab: Tab) -> None:
        self.store = store = tab.store
        self._text = markup(align="center")
        self._add = button("Add to the model", lambda: store.plan.add_genes(store.view.gene), "add")
        layout = {"sizing_mode": "stretch_width", "margin": (0, 6, 0, 0), "styles": {"flex": "none"}}
        self._row = pn.Row(self._text, self._add, **layout)
        chosen = "chosen.result", "chosen.mapping", "chosen.problem"
        tab.follow(self._refresh, "fitting.result", "view.gene", "plan.settings", *chosen)

    def __panel__(self) -> pn.Row:
        return self._row

    def _refresh(self) -> None:
        gene, result = self.store.view.gene, self.store.fitting.result
        unmodelled, note = result is not None and gene not in result.modelled_genes, ""
        added = gene in self.store.plan.settings.add_genes
        if unmodelled:
            text, kind = self._about(gene)
            note = line(f"{text} Press Fit to model it." if added else text, kind)
        if (mapped := self.store.chosen.result) is not None and gene in genes_at_background(mapped):
            note += line(f"{gene} is no higher than the negative controls. {AT_BACKGROUND}", "warning")
        self._row.visible, self._add.visible, self._text.object = bool(note), unmodelled and not added, note

    def _about(self, gene: str) -> tuple[str, str]:
        chosen = self.store.chosen
        if chosen.result is None or gene not in chosen.result.genes:
            reason = chosen.problem or "Mapping it from the modelled genes…"
            return f"{gene} is not in this fit. {reason}", "warning" if chosen.problem else "info"
        if gene in chosen.result.too_sparse_genes:
            return (
                f"{gene} is not in this fit, and is seen in too few cells for its map to mean much.",
                "warning",
            )
        partners = chosen.result.partners(gene).head(MOST_PARTNERS).itertuples()
        closest = ", ".join(f"{each.partner} ({each.strength:+.2f})".replace("(-", "(−") for each in partners)
        return f"{gene} is not in this fit: it is mapped from it. Closest modelled genes: {closest}.", "info"
