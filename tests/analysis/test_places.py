from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.places import Places, gene_differences, link_differences
from bmw_explorer.readers import section_from_anndata
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shape
from tests.results.linked import ONE_SIDED, linked_section

SIDES = pd.Categorical(np.repeat(["west", "east", None], [600, 500, 100]))


def section_of(values, kind=None):
    cells, genes = (
        pd.Index([f"{letter}{i}" for i in range(size)])
        for letter, size in zip("cG", values.shape, strict=True)
    )
    return Section(
        "two", cells, genes, np.zeros((len(cells), 2)), values, pd.DataFrame(index=cells), kind=kind
    )


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_a_planted_gene_differs_and_fourfold_depth_makes_no_other_differ(layout):
    random, west = np.random.default_rng(0), SIDES == "west"
    rates = np.tile(random.lognormal(0, 1, 200), (len(SIDES), 1))
    rates[:, 7] = np.where(west, 2, 1)
    counts = random.poisson(rates * np.where(west, 0.25, 1)[:, None]).astype(np.float32)
    table = gene_differences(section_of(layout(counts)), Places.of(SIDES, "west", "east"), "auto")
    assert list(table.loc[table["differs"], "gene"]) == ["G7"]
    assert table["log2_fold_change"].iloc[0] == pytest.approx(1, abs=0.25)


def test_the_effect_is_cohens_on_the_values_that_are_there():
    values = np.random.default_rng(0).normal(size=(len(SIDES), 4)).astype(np.float32)
    values[SIDES == "east", 0] += 1
    values[::9, 0], values[:, 2], values[:, 3] = np.nan, np.nan, 1
    table = gene_differences(section_of(values, "scaled"), Places.of(SIDES, "east", None), "auto")
    a, b = pd.Series(values[SIDES == "east", 0]), pd.Series(values[SIDES != "east", 0])
    effect = (a.mean() - b.mean()) / np.sqrt((a.var() + b.var()) / 2)
    assert (table["effect"].iloc[0], list(table["differs"])) == (
        pytest.approx(effect, rel=1e-4),
        [True, *[False] * 3],
    )
    assert table["log2_fold_change"].isna().all()


def test_small_places_do_not_differ_by_chance_and_tiny_ones_are_refused():
    section = section_of(np.random.default_rng(0).poisson(3, (len(SIDES), 300)).astype(np.float32))
    few = pd.Categorical(np.repeat(["a", "b", "tiny", None], [20, 20, 5, len(SIDES) - 45]))
    assert not gene_differences(section, Places.of(few, "a", "b"), "auto")["differs"].any()
    with pytest.raises(BMWError, match="tiny has 5"):
        gene_differences(section, Places.of(few, "a", "tiny"), "auto")
    with pytest.raises(BMWError, match="two different"):
        Places.of(few, "a", "a")


def test_the_one_sided_link_differs_also_in_a_fit_of_part_of_the_cells():
    section = section_from_anndata(linked_section())
    part = (Shape(shapely.box(0, 0, 100, 85), "region"),)
    result = fit_section(section, part, Settings(adjust_for=("cell_type",), edge_probabilities=False))
    table = link_differences(section, Places.of(section.annotations["side"].array, "left", "right"), result)
    (link,) = table[table["differs"]].itertuples()
    assert ((link.gene_a, link.gene_b), link.in_cell_a_low > link.in_cell_b_high) == (ONE_SIDED, True)
    outside = replace(Places.of(SIDES, "Top", None), codes=(section.xy[:, 1] < 90).astype(int))
    with pytest.raises(BMWError, match="Top has 0"):
        link_differences(section, outside, result)
