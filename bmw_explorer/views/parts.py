"""Small pieces that give every panel the same look, and keep a user's names as text."""

from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_explorer import bundled

STYLE = (bundled.ASSETS / "text.css").read_text(encoding="utf-8")


def markup(html: str = "", **layout: Any) -> pn.pane.HTML:
    """A pane styled by assets/text.css. The caller escapes every name that it puts in `html`."""
    layout = {"sizing_mode": "stretch_width", "margin": (4, 10), **layout}
    return pn.pane.HTML(html, stylesheets=[STYLE], disable_math=True, **layout)


def line(text: str, kind: str = "") -> str:
    """Escaped text as a paragraph. `kind` is hint, heading, info, warning or error."""
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def empty_state(title: str, advice: str) -> pn.pane.HTML:
    """What an empty panel shows in place of its content: what is missing, and what to do next."""
    return markup(f'<div class="empty"><h2>{escape(title)}</h2><p>{escape(advice)}</p></div>')


def button(label: str, action: Callable[[], Any], icon: str | None = None, **look: Any) -> pmui.Button:
    look = {"variant": "outlined", "size": "small", "margin": (4, 4), "align": "center", **look}
    return pmui.Button(label=label, icon=icon, on_click=lambda _: action(), **look)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def not_maths(text: str) -> str:
    """Bokeh typesets what stands between $$, \\[ or \\( marks; a zero-width space breaks them up."""
    return text.replace("$$", "$\u200b$").replace("\\", "\\\u200b")
