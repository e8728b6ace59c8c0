"""What the fit on show has to say of the gene on show."""

import param

from bmw_explorer.state.fitting import Fitting
from bmw_explorer.state.view import View


class Chosen(param.Parameterized):
    result = param.Parameter(doc="A Result that holds the gene on show, or None if there is none.")

    def __init__(self, fitting: Fitting, view: View) -> None:
        super().__init__()
        self._fitting, self._view = fitting, view

    def update(self) -> None:
        result = self._fitting.result
        self.result = result if result is not None and self._view.gene in result.genes else None
