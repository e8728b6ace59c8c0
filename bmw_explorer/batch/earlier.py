"""Going on in a folder whose results were fitted with other settings, or by an earlier release."""

import itertools
import os
import shutil
from pathlib import Path
from typing import Any

from bmw_explorer.batch.folder import SUMMARIES
from bmw_explorer.batch.manifest import MANIFEST, Manifest, result_path
from bmw_explorer.names import counted, listed
from bmw_explorer.settings import Settings

KEPT = "earlier-release"


def inherit(manifest: Manifest) -> None:
    """Note an earlier release's genes. Such a batch goes on with them, and with X, whatever is usual now."""
    if manifest.settings and "cell_types" not in manifest.settings:
        manifest.inherited = list(manifest.genes)


def inherited_genes(
    manifest: Manifest, settings: Settings, usable: set[str], required: set[str]
) -> list[str]:
    """The earlier release's genes, if they still answer the request and every section has them."""
    genes = manifest.inherited or []
    counts = None, *range(len(genes) - len(settings.add_genes), len(genes) + 1)
    return genes if settings.genes in counts and required <= set(genes) <= usable else []


def prepare_to_refit(manifest: Manifest, folder: Path, settings: dict[str, Any], todo: list[str]) -> str:
    """Why finished sections among `todo` are fitted again, if the reason is not in their own data.

    The user did not ask for a new release's defaults, so an earlier one's batch is kept whole in a subfolder.
    """
    earlier, again = manifest.settings, manifest.fitted.keys() & todo
    changed = [
        f"the model was {earlier[name]} and is now {value}" if name == "model" else f"{name} has changed"
        for name, value in settings.items()
        if earlier.get(name, value) != value
    ]
    kept = ""
    if again and earlier.keys() != settings.keys():
        changed.insert(0, "another release fitted them")
        kept = f" The earlier batch is kept in {_keep(manifest, folder)}."
        kept += " This folder goes on with X as its values, unless --layer names others."
    if not again or not changed:
        return ""
    sections = counted(len(again), "finished section")
    return f"Fitting {sections} again, so that all match: {listed(changed)}.{kept}"


def _keep(manifest: Manifest, folder: Path) -> Path:
    names = itertools.chain([KEPT], (f"{KEPT}-{number}" for number in itertools.count(2)))
    place = next(folder / name for name in names if not (folder / name).exists())
    place.mkdir()
    results = [result_path(folder, name) for name in manifest.fitted]
    # The manifest goes last, so that a folder which has it is whole.
    for path in [*results, *(folder / name for name in (*SUMMARIES, MANIFEST))]:
        if path.parent == folder and path.is_file():
            # Files are replaced and never rewritten, so a second name is as safe as a copy.
            try:
                os.link(path, place / path.name)
            except OSError:
                shutil.copyfile(path, place / path.name)
    return place
