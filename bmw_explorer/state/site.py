"""What the operator chose when starting the server."""

from dataclasses import dataclass, field
from pathlib import Path

from bmw_explorer import bundled
from bmw_explorer.section import ReadOptions
from bmw_explorer.shapes import Shapes


@dataclass(frozen=True)
class Site:
    """A new tab opens `input`, with `options` and `shapes`. With `data_folder`, paths are confined to it."""

    input: Path = bundled.SAMPLE_SECTION
    options: ReadOptions = field(default_factory=ReadOptions)
    shapes: Shapes = ()
    data_folder: Path | None = None
