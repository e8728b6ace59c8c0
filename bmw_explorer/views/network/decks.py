"""Showing and hiding parts of the tab by their style.

Each change of `visible` makes Bokeh lay out the whole page at once, and one click here changes several.
"""

from typing import Any

import panel as pn


def display(part: Any, shown: bool) -> None:
    """`part` is a Row or a Column. A style that is merely removed stays in force in the browser."""
    part.styles = {**part.styles, "display": "flex" if shown else "none"}


def bring_forward(deck: pn.Column, card: Any) -> None:
    """As `charts.bring_forward`."""
    for other in deck:
        display(other, other is card)
    if not any(other is card for other in deck):
        deck.append(card)
