"""Where the assets, the manual and the sample live: in an installed package, or beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

ASSETS = _ROOT / "assets"
MANUAL = _ROOT / "docs"
SAMPLE_SECTION = _ROOT / "sample_data" / "simulated_lobes.h5ad"
SAMPLE_SHAPES = _ROOT / "sample_data" / "simulated_fold.geojson"
# The section of the walk-through, which has stray transcripts and no labels.
SPILL_SAMPLE = _ROOT / "sample_data" / "simulated_spill.h5ad"
# The sample that saved work of format 1 refers to.
FIRST_SAMPLE = _ROOT / "sample_data" / "simulated_fold.h5ad"
