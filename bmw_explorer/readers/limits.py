"""How much the readers accept."""

from bmw_engine import BMWError
from bmw_explorer.memory import available_bytes

MAX_UPLOAD_BYTES = 2 * 1024**3
MAX_UNPACKED_BYTES = 50 * 1024**3
MAX_CELLS = 5_000_000
MAX_GENES = 100_000
MAX_VERTICES = 2_000_000
MAX_SHAPE_FILE_BYTES = 256 * 1024**2

_SMALLER = "Open a part of it with --crop or --section."


def check_cells(cells: int, name: str) -> None:
    if cells > MAX_CELLS:
        raise BMWError(
            f"{name} has {cells:,} cells, and the limit for a section is {MAX_CELLS:,}. Open a part of it "
            "with --crop, or take coarser bins with --table (Visium HD) or --bin-size (Stereo-seq)."
        )


def check_genes(genes: int, name: str) -> None:
    if genes > MAX_GENES:
        raise BMWError(
            f"{name} has {genes:,} genes, and the limit is {MAX_GENES:,}. "
            "Check that its rows are cells, or save it with fewer genes."
        )


def check_memory(needed: float, advice: str = _SMALLER) -> None:
    free = available_bytes()
    if needed > free:
        raise BMWError(
            f"The section's values need {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"{advice}"
        )
