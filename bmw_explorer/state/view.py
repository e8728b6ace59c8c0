"""What the page shows, and in which colours. Every parameter is saved with the work."""

from collections.abc import Mapping
from typing import Any

import param


class View(param.Parameterized):
    tab = param.String("tissue", doc="The key of the tab in front. Set it to switch tab.")
    gene = param.String(doc="The gene on show. The fit on show may not have modelled it.")
    annotation = param.String(doc="The annotation that colours the tissue in place of the gene, if any.")
    dark = param.Boolean()
    colour_map = param.String("viridis", doc="One of the values of `colours.COLOUR_MAPS`.")
    colour_range = param.Parameter((None, None), doc="The ends of the expression scale; None is automatic.")
    flip = param.Boolean(doc="Whether y runs down the page, as it does in an image.")
    histology = param.Boolean(True, doc="Whether the section's image is drawn under the cells.")
    opacity = param.Magnitude(0.7, doc="Of the cells, where they lie over histology.")
    choices = param.Dict({}, doc="What single tabs remember, as JSON values. Change it with `remember`.")

    def show_gene(self, gene: str) -> None:
        """For the user's own choice. These are counted, so that a tab hears of the same gene again."""
        count = self.choices.get("gene_chosen", 0) + 1
        self.param.update(gene=gene, annotation="", choices={**self.choices, "gene_chosen": count})

    def remember(self, key: str, value: Any) -> None:
        if key not in self.choices or self.choices[key] != value:
            self.choices = {**self.choices, key: value}

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SAVED}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.param.update(**{name: value for name, value in saved.items() if name in SAVED})


SAVED = tuple(name for name in View.param if name != "name")
