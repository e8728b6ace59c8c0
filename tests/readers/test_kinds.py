"""Counts that are not whole numbers, and values that only look like them."""

import anndata as ad
import numpy as np
import pytest
from scipy import sparse

from bmw_explorer.readers import read_section, section_from_anndata
from bmw_explorer.readers.kinds import detect_kind
from bmw_explorer.section import ReadOptions
from tests.readers.fractions import NO_LONGER_COUNTS, STILL_COUNTS, normalised
from tests.readers.made import advised, notes, positions

RANDOM = np.random.default_rng(11)
SIZES = RANDOM.lognormal(0, 0.5, (300, 1))
PANELS = {
    "sparse": RANDOM.poisson(SIZES * RANDOM.lognormal(-1.3, 1.2, 120) * RANDOM.gamma(2, 0.5, (300, 120))),
    "small": RANDOM.poisson(SIZES * RANDOM.uniform(1, 3, 10)),
}


def opened(values, **options):
    return section_from_anndata(ad.AnnData(values, obsm={"spatial": positions(300)}), ReadOptions(**options))


@pytest.mark.parametrize("way", STILL_COUNTS)
def test_fractional_counts_are_counts(way):
    values = STILL_COUNTS[way](PANELS["sparse"], np.random.default_rng(0))
    assert detect_kind(values) == detect_kind(sparse.csc_array(values.astype(np.float32))) == "counts"
    assert "counts that are not whole numbers" in notes(opened(values))


@pytest.mark.parametrize("way", STILL_COUNTS)
def test_with_few_genes_they_are_counts_or_the_note_says_how_to_make_them_so(way):
    values = STILL_COUNTS[way](PANELS["small"], np.random.default_rng(0))
    if detect_kind(values) != "counts":
        assert opened(values, **advised(notes(opened(values)), "--kind")).kind == "counts"
    else:
        assert "seem to be counts" in notes(opened(values))


@pytest.mark.parametrize("way", NO_LONGER_COUNTS)
@pytest.mark.parametrize("panel", PANELS)
def test_logged_and_normalised_values_and_intensities_are_not_counts(way, panel):
    assert detect_kind(NO_LONGER_COUNTS[way](PANELS[panel], np.random.default_rng(0))) != "counts"


def test_a_plain_logarithm_or_equal_totals_leave_no_doubt():
    for values in (np.log1p(normalised(PANELS["sparse"])), normalised(PANELS["sparse"], 1e4)):
        assert "--kind" not in notes(opened(values))


def test_real_counts_over_volume_are_not_counts(real_data):
    values = read_section(real_data / "sections/merfish_hypothalamus_moffitt.h5ad").values
    assert {detect_kind(part) for part in (values, values[1::3], values[:1000], values[:, :130])} == {
        "linear"
    }
