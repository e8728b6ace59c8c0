"""Small real fits. The awkward one has names that would be trouble if read as anything but text."""

from functools import cache

import anndata as ad
import numpy as np

from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.bundled import SAMPLE_SECTION, SAMPLE_SHAPES
from bmw_explorer.readers import read_section
from bmw_explorer.readers.shapes.files import read_shapes
from bmw_explorer.settings import Settings

MARKUP, MATHS, FORMULA = "<img src=x onerror=f()>", "$$\\frac{a$$ $^$", "=1+1/../x"
NAMES = {"simBankA": MARKUP, "simWaveA": MATHS, "simBankB": FORMULA}
PLAIN = ["simBankC", "simBankD", "simWaveB", "simWaveC", "simSoloA"]
INCOMPLETE, MISSING = "simWaveB", 40


def awkward_section(folder):
    sample = ad.read_h5ad(SAMPLE_SECTION)
    section = sample[np.abs(sample.obsm["spatial"][:, 0] - 850) < 250, [*NAMES, *PLAIN]].copy()
    section.X = section.X.astype(np.float32)
    section.X[:MISSING, section.var_names.get_loc(INCOMPLETE)] = np.nan
    section.var_names = [*NAMES.values(), *PLAIN]
    del section.uns["suggested_hold_out"]
    with ad.settings.override(allow_write_nullable_strings=True):
        section.write_h5ad(path := folder / "it's a section.h5ad")
    return path


def awkward_fit(folder, shapes=SAMPLE_SHAPES, **changes):
    """The path of its result file."""
    settings = Settings(
        **{"hold_out": (MARKUP, MATHS), "transform": "log1p", "sweeps": 60, "seed": 3, **changes}
    )
    result = fit_section(
        read_section(awkward_section(folder)), read_shapes(shapes) if shapes else (), settings
    )
    result.write(folder / "result.h5ad")
    return folder / "result.h5ad"


@cache
def sample_fit(folder):
    """The path of the sample's result, with its own shapes and hold-out. A folder is fitted once."""
    section = read_section(SAMPLE_SECTION)
    settings = Settings(hold_out=section.suggested_hold_out, sweeps=100)
    fit_section(section, read_shapes(SAMPLE_SHAPES), settings).write(folder / "sample_result.h5ad")
    return folder / "sample_result.h5ad"
