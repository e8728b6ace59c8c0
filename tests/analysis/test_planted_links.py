"""Small, seeded versions of benchmarks/links.py."""

import numpy as np
import pytest

from benchmarks.link_truths import plant_one_sided, spilled
from benchmarks.links import SDS, SPILL, TISSUE, among, differing, given_types, real
from benchmarks.planted import plant
from bmw_explorer.analysis.echoes import looks_like_dilution
from bmw_explorer.analysis.group_links import link_in_each_group, links_in_groups
from bmw_explorer.analysis.groups import Groups
from bmw_explorer.results.result import clear_of_zero

pytestmark = pytest.mark.usefixtures("real_data")


def test_links_planted_on_one_side_differ_and_no_others_do():
    planted = plant_one_sided(real("MERFISH"), SDS, SDS, **TISSUE)
    result = given_types(planted, edge_probabilities=False)
    differs, one_sided = differing(result, "side"), among(result, planted.in_cell[:4])
    assert differs[one_sided].sum() >= 3
    assert not differs[~one_sided].any()


def test_spill_is_flagged_and_links_between_neighbours_are_not():
    planted = plant(real("MERFISH"), links=SDS, across=SDS, **TISSUE)
    moved = spilled(planted, SPILL)
    assert (moved.adata.X.sum(axis=0) == planted.adata.X.sum(axis=0)).all()
    result = given_types(moved, edge_probabilities=False)
    across, flagged = among(result, planted.across), result.links["like_spill"]
    assert clear_of_zero(result.links, "across_cells")[across].sum() == 4
    assert not flagged[across].any()
    assert flagged.any()


def test_without_spill_a_link_in_a_cell_leaves_an_echo_of_the_other_sign():
    planted = plant(real("MERFISH"), links=SDS, across=SDS, **TISSUE)
    result = given_types(planted, edge_probabilities=False)
    within, across = among(result, planted.in_cell), among(result, planted.across)
    shown, echo = clear_of_zero(result.links, "across_cells"), looks_like_dilution(result.links)
    assert shown[within].any()
    assert list(echo[within]) == list(shown[within])
    assert not echo[across].any()
    assert not result.links["like_spill"][within | across].any()


def test_links_across_cells_hold_on_their_side_and_links_in_a_cell_on_neither():
    planted = plant_one_sided(real("MERFISH"), (0.4, 0.5), (), "across", links=(0.5, 0.6), **TISSUE)
    result = given_types(planted, edge_probabilities=False)
    measured = links_in_groups(result, Groups.of("side", result.adata.obs["side"]))

    def by_side(truth):
        rows = np.flatnonzero(among(result, truth))
        tables = [link_in_each_group(result, measured, row, "across_cells") for row in rows]
        return np.array([table.sort_values("group")["across_cells"] for table in tables]).T

    left, right = by_side(planted.across)
    assert len(left) == 2
    assert left.min() > 0.1 > 0.05 > np.abs(right).max()
    assert np.abs(by_side(planted.in_cell)).max() < 0.07
