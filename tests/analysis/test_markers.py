from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from bmw_engine import BMWError
from bmw_explorer.analysis import markers
from bmw_explorer.analysis.transforms import shown_values
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings

# Twelve, so that the groups' order as text is not their order as numbers.
TYPES = pd.Categorical.from_codes(np.arange(720) % 12, [f"Type {number}" for number in range(12)])


@pytest.fixture(scope="module")
def section():
    """Gene j marks type j, and the other 48 mark none."""
    random = np.random.default_rng(0)
    rates = 1 + 5 * (TYPES.codes[:, None] == np.arange(60))
    counts = random.poisson(rates * random.lognormal(0, 0.3, (720, 1))).astype(np.float32)
    cells, genes = pd.Index([f"c{i}" for i in range(720)]), pd.Index([f"G{j}" for j in range(60)])
    return Section("types", cells, genes, random.random((720, 2)), counts, pd.DataFrame(index=cells))


@pytest.mark.parametrize(("layout", "most_genes"), [(np.asarray, 1000), (sparse.csr_array, 20)])
def test_each_type_gets_its_marker_with_welchs_score(section, monkeypatch, layout, most_genes):
    monkeypatch.setattr(markers, "MOST_GENES", most_genes)
    found = markers.markers_of(replace(section, values=layout(section.values)), TYPES, Settings())
    assert [found.of(name, 5) for name in TYPES.categories] == [[f"G{j}"] for j in range(12)]
    values, own = shown_values(section, "G10", "auto")[0], TYPES == "Type 10"
    row = found.table().set_index("gene").loc["G10"]
    score = stats.ttest_ind(values[own], values[~own], equal_var=False).statistic
    expected = score, values[own].mean(), (values[own] > 0).mean()
    assert list(row[["score", "mean", "share_of_cells"]]) == pytest.approx(expected, rel=1e-4)


def test_random_groups_have_no_markers_and_held_out_genes_are_none(section):
    shuffled = TYPES[np.random.default_rng(1).permutation(len(TYPES))]
    assert len(markers.markers_of(section, shuffled, Settings()).table()) <= 1
    assert markers.markers_of(section, TYPES, Settings(hold_out=("G3",))).of("Type 3", 5) == []


def test_missing_values_constant_genes_and_lone_cells_do_no_harm(section):
    values = section.values - 3
    values[::7, 0], values[:, 20], values[:, 21] = np.nan, np.nan, 1
    labels = TYPES.add_categories("Alone")
    labels[5], labels[6] = "Alone", np.nan
    found = markers.markers_of(replace(section, values=values), labels, Settings())
    assert (found.of("Type 0", 1), "Alone" in found.scores.index) == (["G0"], False)
    with pytest.raises(BMWError, match="two groups"):
        markers.markers_of(section, pd.Categorical(["One"] * 720), Settings())
