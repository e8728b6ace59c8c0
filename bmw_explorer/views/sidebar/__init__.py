"""The four steps from a file to a result."""

import panel as pn

from bmw_explorer.state.keeper import Keeper
from bmw_explorer.views.parts import markup
from bmw_explorer.views.sidebar.fit import FitStep
from bmw_explorer.views.sidebar.hold_out import HoldOutStep
from bmw_explorer.views.sidebar.section import SectionStep
from bmw_explorer.views.sidebar.shapes import shapes_step


def sidebar(keeper: Keeper) -> pn.Column:
    store = keeper.store
    steps = {
        "Open a section": SectionStep(keeper),
        "Draw on it": shapes_step(store),
        "Choose genes to test": HoldOutStep(store),
        "Fit the model": FitStep(store),
    }
    column = pn.Column(sizing_mode="stretch_width", margin=(0, 4, 6, 4))
    for number, (title, step) in enumerate(steps.items(), 1):
        optional = '<span class="hint">optional</span>' if number in (2, 3) else ""
        column.extend(
            [
                markup(f'<div class="step"><b>{number}</b>{title}{optional}</div>', margin=(10, 10, 0, 10)),
                step,
            ]
        )
    return column
