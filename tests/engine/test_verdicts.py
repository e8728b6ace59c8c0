import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from bmw_engine import BMWError
from bmw_engine.link_prior import SPIKES, Estimates, LinkPrior
from bmw_engine.verdicts import judge_links
from bmw_explorer.results.result import VERDICTS


def table_of(in_cell, across_cells=0.0, error=0.01, **more):
    links = pd.DataFrame({"in_cell": np.atleast_1d(in_cell), "across_cells": across_cells, **more})
    for name in ("in_cell", "across_cells"):
        reach = ndtri(0.95) * np.asarray(error)
        links[f"{name}_low"], links[f"{name}_high"] = links[name] - reach, links[name] + reach
    return links


def measured(linked, pairs=40_000):
    """Links of uniform strengths, which no slab describes, and the pairs that a screen would pass."""
    random, true = np.random.default_rng(0), np.arange(pairs) < linked
    values, errors = SPIKES * random.standard_normal((2, pairs)), random.uniform(0.01, 0.03, (2, pairs))
    values[np.arange(linked) % 2, np.arange(linked)] = random.uniform(-0.2, 0.2, linked)
    values += errors * random.standard_normal((2, pairs))
    passed = (np.abs(values) > 1.5 * errors).any(axis=0)
    return Estimates(values[:, passed], errors[:, passed]), true[passed], pairs


def test_probabilities_are_calibrated_after_a_screen():
    candidates, true, pairs = measured(3000)
    probability = LinkPrior.learned(candidates, pairs).probabilities(candidates)
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1)):
        inside = (low < probability) & (probability <= high)
        assert inside.sum() > 100
        assert true[inside].mean() == pytest.approx(probability[inside].mean(), abs=0.08)


def test_chance_alone_makes_no_probable_link_though_many_intervals_leave_zero_out():
    candidates, _, pairs = measured(0)
    assert (np.abs(candidates.values) > 3 * candidates.errors).sum() > 100
    assert LinkPrior.learned(candidates, pairs).probabilities(candidates).max() < 0.5


def test_a_given_share_of_links_is_kept_and_moves_the_probabilities():
    candidates, _, pairs = measured(300)
    low, high = (LinkPrior.learned(candidates, pairs, share) for share in (0.001, 0.2))
    assert (low.share, high.share) == pytest.approx((0.001, 0.2))
    assert low.probabilities(candidates).sum() < high.probabilities(candidates).sum() / 2


@pytest.mark.parametrize(
    ("link", "verdict", "holds", "reason"),
    [
        (table_of(0.2), "firm", "in_cell", "within cells"),
        (table_of(-0.2), "firm", "in_cell", "within cells"),
        (table_of(0.0, 0.1), "firm", "across_cells", "between neighbouring"),
        (table_of(0.12, 0.1), "firm", "both", "and between"),
        (table_of(0.7, -0.08), "firm", "in_cell", "within cells,"),
        (table_of(-0.1, 0.15), "firm", "across_cells", "between neighbouring"),
        (table_of(0.03, error=0.002), "tentative", "in_cell", "faint"),
        (table_of(0.2, probability=0.7), "tentative", "in_cell", "more likely than not"),
        (table_of(0.1, error=0.08, probability=1.0), "tentative", "in_cell", "close to zero"),
        (table_of(0.2, foreign_share=0.8, points_to="Glia"), "likely artefact", "in_cell", "from Glia."),
        (table_of(0.2, foreign_share=0.8, points_to=""), "likely artefact", "in_cell", "transcripts."),
        (table_of(0.2, foreign_share=0.8, at_home=0.2), "likely artefact", "in_cell", "transcripts."),
        (table_of(0.2, foreign_share=0.8, at_home=1.1), "firm", "in_cell", "within cells"),
        (table_of(0.2, foreign_share=0.4, points_to="Glia"), "firm", "in_cell", "within cells"),
        (table_of(0.0, 0.1, foreign_share=0.8), "firm", "across_cells", "between neighbouring"),
        (table_of(0.005, foreign_share=0.8), "no link", "", "no good reason"),
        (table_of(0.022), "no link", "", "so many pairs"),
        (table_of(0.2, np.nan, probability=np.nan), "firm", "in_cell", "within cells"),
        (table_of(np.nan, np.nan), "no link", "", "no good reason"),
    ],
)
def test_each_kind_of_link_gets_its_verdict(link, verdict, holds, reason):
    judged = judge_links(link.set_axis([7]), 20).loc[7]
    assert (judged["verdict"], judged["holds"]) == (verdict, holds)
    assert verdict in VERDICTS
    assert reason in judged["reason"]


def test_no_links_give_an_empty_table_and_other_tables_are_refused():
    assert list(judge_links(table_of([]), 1)) == ["verdict", "reason", "holds"]
    with pytest.raises(BMWError, match="no column in_cell_low"):
        judge_links(table_of(0.2).drop(columns="in_cell_low"), 5)
