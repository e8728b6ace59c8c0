"""Small pieces that give every panel the same look, and keep a user's names as text."""

import math
import re
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError
from bmw_explorer import bundled
from bmw_explorer.state.store import Store

STYLE = (bundled.ASSETS / "text.css").read_text(encoding="utf-8")
FIELD: dict[str, Any] = {"size": "small", "sizing_mode": "stretch_width", "margin": (8, 10)}
# Without this, a part of a flexible layout never gets smaller than its content.
SHRINK = {"min-width": "0", "min-height": "0"}

_quiet: weakref.WeakSet[Any] = weakref.WeakSet()


def markup(html: str = "", **layout: Any) -> pn.pane.HTML:
    """A pane styled by assets/text.css. The caller escapes every name that it puts in `html`."""
    layout = {"sizing_mode": "stretch_width", "margin": (4, 10), **layout}
    return pn.pane.HTML(html, stylesheets=[STYLE], disable_math=True, **layout)


def line(text: str, kind: str = "") -> str:
    """Escaped text as a paragraph. `kind` is hint, heading, single, info, success, warning or error."""
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def empty_state(title: str, advice: str) -> pn.pane.HTML:
    """What an empty panel shows in place of its content: what is missing, and what to do next."""
    return markup(f'<div class="empty"><h2>{escape(title)}</h2><p>{escape(advice)}</p></div>')


def button(label: str, action: Callable[[], Any], icon: str | None = None, **look: Any) -> pmui.Button:
    look = {
        "variant": "outlined",
        "size": "small",
        "margin": (4, 4),
        "align": "center",
        "disable_elevation": True,
        **look,
    }
    look["sx"] = {
        "&.MuiButton-sizeSmall": {"py": look.pop("padding", 0.5)},
        "whiteSpace": "nowrap",
        **look.get("sx", {}),
    }
    return pmui.Button(label=label, icon=icon, on_click=lambda _: _reported(action), **look)


def _reported(action: Callable[..., Any], *arguments: Any) -> None:
    """Bad input goes to the page's handler directly; by way of Panel it would also log a traceback."""
    try:
        action(*arguments)
    except BMWError as error:
        if pn.config.exception_handler is None:
            raise
        pn.config.exception_handler(error)


def not_maths(text: str) -> str:
    """Bokeh typesets what stands between $$, \\[ or \\( marks; a zero-width space breaks them up."""
    return text.replace("$$", "$\u200b$").replace("\\", "\\\u200b")


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def when_changed(widget: Any, action: Callable[[Any], None]) -> None:
    """Call `action(value)` when the user changes the widget, but not when `set_quietly` does."""
    widget.param.watch(lambda event: None if widget in _quiet else _reported(action, event.new), "value")


def set_quietly(widget: Any, **values: Any) -> None:
    _quiet.add(widget)
    try:
        widget.param.update(**values)
    finally:
        _quiet.discard(widget)


def watch_now(store: Store, refresh: Callable[[], object], *paths: str) -> None:
    """Call `refresh()` now, and whenever a named parameter changes. Errors show in the page."""

    def changed() -> None:
        with store.notices.reporting():
            refresh()

    store.watch(changed, *paths)
    changed()


class Either:
    """A tab's content, or in its place the advice of an empty panel."""

    def __init__(self, content: Any) -> None:
        self._content, self._advice = content, empty_state("", "")
        self.layout = pn.Column(self._advice, content, sizing_mode="stretch_both", margin=0, styles=SHRINK)

    def show_content(self) -> None:
        self._advice.visible, self._content.visible = False, True

    def advise(self, title: str, advice: str) -> None:
        self._advice.param.update(object=empty_state(title, advice).object, visible=True)
        self._content.visible = False

    def needs_section(self, store: Store) -> bool:
        if store.source.section is not None:
            self.show_content()
        elif store.source.opening:
            self.advise(f"Opening {store.source.opening}…", "A large file can take a minute.")
        else:
            self.advise("No section is open", "Press Open, on the left, to pick a file or the sample.")
        return store.source.section is None

    def needs_result(self, store: Store) -> bool:
        if store.fitting.result is not None:
            self.show_content()
        elif store.fitting.running is not None:
            self.advise("Fitting…", "A first, approximate answer appears here as soon as there is one.")
        elif store.source.section is not None:
            self.advise("No fit yet", "Press Fit, on the left. Barriers and hold-outs are optional.")
        else:
            self.needs_section(store)
        return store.fitting.result is None


def number_from(text: str, what: str) -> float | None:
    """The number that was typed, with a decimal point or comma, or None for an empty field."""
    if not text.strip():
        return None
    with suppress(ValueError):
        # A comma before exactly three digits could as well mark thousands, so it is refused.
        if math.isfinite(
            value := float(re.sub(r"(?<=^0),|,(?!\d{3}\b)", ".", text.strip().replace("−", "-")))
        ):
            return value
    raise BMWError(f"{what} is '{text}'. Type a plain number, such as 2.5 or 1200.")


def in_pairs(controls: list[Any]) -> list[pn.Row]:
    """Rows of two controls, equally wide."""
    padded = [*controls, pn.Spacer(sizing_mode="stretch_width", margin=FIELD["margin"])]
    for control in padded:
        control.styles = {"flex": "1 1 0", "min-width": "0"}
    return [
        pn.Row(*padded[at : at + 2], sizing_mode="stretch_width", margin=0)
        for at in range(0, len(controls), 2)
    ]


def switcher(options: dict[str, Any], **layout: Any) -> pmui.RadioButtonGroup:
    """A row of buttons, of which one is pressed."""
    look = {
        "& .MuiToggleButton-root": {
            "py": 0.4,
            "px": 1.3,
            "whiteSpace": "nowrap",
            "width": "auto",
            "flex": "auto",
        }
    }
    layout = {"margin": (4, 10), "align": "center", **layout}
    return pmui.RadioButtonGroup(options=options, size="small", variant="outlined", sx=look, **layout)
