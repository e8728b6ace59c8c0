"""`batch.json`: what a batch folder holds, and what need not be fitted again."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from bmw_engine import BMWError
from bmw_explorer.atomic import write_bytes

FORMAT_VERSION = 1
MANIFEST = "batch.json"
PENDING, FINISHED, FAILED = "pending", "finished", "failed"


@dataclass
class Entry:
    """One section of the latest run. Its result is `<name>.h5ad`."""

    input: str
    section: str | None = None
    status: str = PENDING
    message: str = ""


@dataclass
class Manifest:
    """`fitted` outlives runs: for each name, the digests of what went into its result and of the file.

    `gene_choice` has the digests of the request and of the sections that `genes` were chosen for.
    `groups` has each section's group, if the latest run was given any, and `samples` likewise.
    `inherited` has the genes of the earlier release's batch that this one went on from.
    """

    sections: dict[str, Entry] = field(default_factory=dict)
    genes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    simulated: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    fitted: dict[str, dict[str, str]] = field(default_factory=dict)
    gene_choice: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, str] | None = None
    samples: dict[str, str] | None = None
    sample_note: str | None = None
    inherited: list[str] | None = None

    def write(self, folder: Path) -> None:
        content = {name: value for name, value in asdict(self).items() if value is not None}
        text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1)
        write_bytes(text.encode(), folder / MANIFEST)


def result_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.h5ad"


def read_manifest(folder: Path) -> Manifest:
    try:
        content = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if (version := content.pop("format_version")) > FORMAT_VERSION:
            raise BMWError(f"{folder} has format version {version}, newer than this program's. Upgrade it.")
        sections = {name: Entry(**entry) for name, entry in content.pop("sections").items()}
        if any(Path(name).name != name for name in sections):
            raise ValueError("a section's name is a path")
        return Manifest(sections, **content)
    except FileNotFoundError as error:
        raise BMWError(
            f"{folder} has no {MANIFEST}. Give a folder written by `bmw-explorer batch`."
        ) from error
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise BMWError(
            f"{folder / MANIFEST} cannot be read ({error}). Delete it and run the batch again."
        ) from error
