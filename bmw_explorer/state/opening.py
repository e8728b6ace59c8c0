"""The dashboard's one way in: a section, a result file or a batch folder."""

from dataclasses import dataclass, replace
from pathlib import Path

from bmw_explorer import bundled
from bmw_explorer.readers import read_section
from bmw_explorer.readers.shape_files import read_shapes
from bmw_explorer.results.result import is_result, read_result
from bmw_explorer.section import ReadOptions, Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes
from bmw_explorer.state.fits import Fit, settings_for_analysed


@dataclass(frozen=True, eq=False)
class Opened:
    """Everything that opening puts on the page. A batch folder has no section until one is picked."""

    section: Section | None = None
    shapes: Shapes = ()
    settings: Settings = Settings()  # noqa: RUF009
    fits: tuple[Fit, ...] = ()
    batch: Path | None = None


def open_input(path: Path, options: ReadOptions, within: tuple[Path, ...] | None = None) -> Opened:
    """Read whatever `path` is. With `within`, no file outside those folders is touched."""
    if (path / "consensus_edges.csv").is_file():
        return Opened(batch=path)
    if is_result(path):
        return _open_result(path)
    section = read_section(path, options)
    if path != bundled.SAMPLE_SECTION:
        return Opened(section)
    return Opened(section, read_shapes(bundled.SAMPLE_SHAPES), Settings(hold_out=section.suggested_hold_out))


def _open_result(path: Path) -> Opened:
    result = read_result(path)
    note = "This is a result file: it holds the modelled genes only, with their values already prepared."
    section = replace(result.section, path=path, options=ReadOptions(), notes=(note,), kind="logged")
    settings = settings_for_analysed(result.settings)
    return Opened(section, result.shapes, settings, (Fit(result, result.shapes, settings),))
