"""What a visitor may see of the folders on the server's machine."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.readers.formats.folders import as_data_set, is_zarr
from bmw_explorer.section import ReadOptions
from bmw_explorer.state.access import SAMPLES, Visitor, home

MOST_ENTRIES = 300
_OPENS = re.compile(r".*\.(h5ad|h5mu|h5|zip|[ct]sv|txt|tab|parquet|mtx|gem|xlsx?|ods|xenium)(\.gz)?", re.I)


@dataclass(frozen=True)
class Listing:
    """The `folders` to enter and the `inputs` to open, without `more` for which there is no room.

    `parent` is None at the top. `opens` says that the folder itself is a vendor's output or a batch.
    """

    folder: Path
    parent: Path | None
    folders: list[Path]
    inputs: list[Path]
    more: int
    opens: bool


def first_folder(visitor: Visitor, open_path: Path | None) -> Path | None:
    """Beside what is open, or else the data folder or the working folder. None if there is none to see."""
    if open_path and open_path not in SAMPLES.values() and _may_see(visitor, open_path.parent):
        return open_path.parent
    if visitor.confined:
        return visitor.site.data_folder
    with suppress(OSError):
        return Path.cwd()
    return Path.home()


def list_folder(visitor: Visitor, folder: Path) -> Listing:
    """Hidden files, files that no reader takes, and links that lead out of bounds are left out."""
    folder = Path(os.path.abspath(folder))
    if not _may_see(visitor, folder):
        raise BMWError("That folder is not on offer here.")
    try:
        with os.scandir(folder) as found:
            entries = [
                (entry.name, os.path.isdir(entry)) for entry in found if not entry.name.startswith(".")
            ]
    except OSError as error:
        raise BMWError(f"Could not look in {folder.name or folder}: {error.strerror}.") from error
    entries = sorted((e for e in entries if e[1] or _OPENS.fullmatch(e[0])), key=lambda e: e[0].casefold())
    shown = [(folder / name, is_dir) for name, is_dir in entries[:MOST_ENTRIES]]
    shown = [(path, is_dir and not _is_store(path)) for path, is_dir in shown if _may_see(visitor, path)]
    return Listing(
        folder,
        folder.parent if folder.parent != folder and _may_see(visitor, folder.parent) else None,
        [path for path, is_dir in shown if is_dir],
        [path for path, is_dir in shown if not is_dir],
        max(0, len(entries) - MOST_ENTRIES),
        os.path.isfile(folder / "batch.json") or any(_marks_a_vendor(folder / name) for name, _ in entries),
    )


def _marks_a_vendor(path: Path) -> bool:
    return as_data_set(path) is not None or path.name.endswith(("feature_bc_matrix", "binned_outputs"))


def _is_store(folder: Path) -> bool:
    with suppress(OSError):
        return is_zarr(folder)
    return False


def _may_see(visitor: Visitor, path: Path) -> bool:
    """Saved work and uploads have their own list, so that nobody wanders among them."""
    real = Path(os.path.realpath(path))
    if real.is_relative_to(home().resolve() / "work") or real.is_relative_to(home().resolve() / "uploads"):
        return False
    if visitor.confined and not (
        visitor.site.data_folder and real.is_relative_to(visitor.site.data_folder.resolve())
    ):
        return False
    with suppress(BMWError):
        visitor.permit(path, ReadOptions())
        return True
    return False
