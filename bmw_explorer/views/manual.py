"""The manual as one page that needs nothing from elsewhere."""

import re
from base64 import b64encode
from functools import cache
from html import escape
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt
from markdown_it.token import Token

from bmw_explorer import bundled

FIRST = ("walkthrough", "inputs", "links", "exports", "batch")


@cache
def manual_html() -> str:
    files = {path.stem: path for path in sorted(bundled.MANUAL.glob("*.md"))}
    names = [name for name in dict.fromkeys([*FIRST, *files]) if name in files]
    chapters = {name: _chapter(files[name]) for name in names}
    contents = "".join(f'<a href="#{name}">{escape(title)}</a>' for name, (title, _) in chapters.items())
    body = "".join(f'<section id="{name}">{html}</section>' for name, (_, html) in chapters.items())
    style = (bundled.ASSETS / "manual.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>BMW Explorer: manual</title>'
        f'<link rel="icon" href="data:,"><style>{style}</style>'
        f"<nav><b>BMW Explorer</b>{contents}</nav><main>{body}</main></html>"
    )


def _chapter(path: Path) -> tuple[str, str]:
    """A page's title and its HTML, with its links led to places in the one page."""
    markdown = MarkdownIt().enable("table")
    tokens = markdown.parse(path.read_text(encoding="utf-8"))
    titles = []
    for token, following in pairwise(tokens):
        if token.type == "heading_open":
            titles.append(following.content.replace("`", ""))
            token.attrs["id"] = f"{path.stem}--{_anchor(titles[-1])}"
        for part in token.children or ():
            _lead_inwards(part, path)
    return next(iter(titles), path.stem), markdown.renderer.render(tokens, markdown.options, {})


def _anchor(heading: str) -> str:
    """As GitHub names it, since that is how the pages refer to each other."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def _lead_inwards(part: Token, page: Path) -> None:
    if part.type == "image" and (picture := page.parent / str(part.attrs["src"])).is_file():
        part.attrs["src"] = f"data:image/png;base64,{b64encode(picture.read_bytes()).decode()}"
    elif part.type == "link_open" and "://" not in (target := str(part.attrs["href"])):
        file, _, heading = target.partition("#")
        other = page.parent / (file or page.name)
        if other.suffix == ".md" and other.parent == page.parent:
            part.attrs["href"] = f"#{other.stem}--{heading}" if heading else f"#{other.stem}"
        else:
            # A file of the source tree, which the page cannot offer.
            part.attrs = {"title": file}
