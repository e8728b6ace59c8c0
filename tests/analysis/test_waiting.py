"""What decides how long a user waits: the genes modelled by default, the previews and the kernels."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bmw_engine import Monitor
from bmw_explorer.analysis.estimate import estimate
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.genes import default_count
from bmw_explorer.analysis.preparation import choose_genes
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings

AFTER_WARM_UP = """
import gc
from numba.core.dispatcher import Dispatcher
from bmw_explorer import bundled
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.warm_up import warm_up
from bmw_explorer.readers import read_section
from bmw_explorer.settings import Settings

def ready():
    kernels = [each for each in gc.get_objects() if type(each).__mro__.count(Dispatcher)]
    ours = [each for each in kernels if each.py_func.__module__.startswith("bmw_engine")]
    return {(each.__name__, signature) for each in ours for signature in each.signatures}

warm_up()
before = ready()
fit_section(read_section(bundled.SAMPLE_SECTION), (), Settings(cell_types="cell_type"))
print(ready() - before, *{name for name, _ in before})
"""


def counts_of(cells, genes):
    random = np.random.default_rng(0)
    counts = random.poisson(np.exp(1 + random.standard_normal((cells, genes // 2)).repeat(2, axis=1)))
    rows, columns = (pd.Index(np.arange(count).astype(str)) for count in counts.shape)
    return Section(
        "made", rows, columns, random.random((cells, 2)), counts.astype("f"), pd.DataFrame(index=rows)
    )


@pytest.mark.parametrize(
    ("cells", "panel", "modelled"),
    [
        (9233, 960, 960),
        (30_000, 1200, 1200),
        (2698, 18_000, 1000),
        (50_000, 1000, 600),
        (1_000_000, 500, 500),
        (1_000_000, 501, 300),
    ],
)
def test_the_default_genes_are_those_of_about_a_minute(cells, panel, modelled):
    assert default_count(cells, panel) == modelled


@pytest.mark.parametrize(("panel", "modelled"), [(1000, 1000), (1300, 1000)])
def test_the_estimate_counts_the_genes_that_a_fit_takes(panel, modelled):
    section = counts_of(60, panel)
    assert len(choose_genes(section, (), Settings())) == estimate(section, (), Settings()).genes == modelled


@pytest.mark.parametrize(("options", "samples"), [({}, False), ({"sweeps": 20}, True)])
def test_only_the_sampler_gets_a_second_preview_and_a_share_of_the_progress(options, samples):
    previews, finishes, reports = [], [], []
    result = fit_section(
        counts_of(200, 8),
        (),
        Settings(**options),
        monitor=Monitor(reports.append),
        on_preview=previews.append,
        on_maps=finishes.append,
    )
    assert (result.info["sampler"]["sweeps"] > 0) == samples
    assert (len(previews), len(finishes)) == (1 + samples, samples)
    start = next(report.fraction for report in reports if report.stage == "Edge probabilities")
    assert start == (0.7 if samples else 1)
    assert result.links["probability"].max() > 0.9


def test_after_the_warm_up_a_fit_with_types_needs_no_further_kernel():
    missed, *ready = subprocess.check_output([sys.executable, "-c", AFTER_WARM_UP], text=True).split()
    assert missed == "set()"
    assert {"apportion", "_sums_by_type", "_substitute", "run_sweeps"} <= set(ready)


def test_a_panel_of_five_thousand_genes_is_not_refused_on_a_laptop():
    cells, genes = (pd.Index(np.arange(count).astype(str)) for count in (20_000, 5000))
    counts = sparse.eye_array(20_000, 5000, format="csr", dtype=np.float32)
    section = Section("wide", cells, genes, np.zeros((20_000, 2)), counts, pd.DataFrame(index=cells))
    assert 5e9 < estimate(section, (), Settings(genes="all", model="counts")).bytes < 12e9
