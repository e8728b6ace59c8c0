"""The test between groups of sections, on values whose truth is known, and the table of groups."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bmw_engine import BMWError
from bmw_explorer.batch.differences import compare_groups
from bmw_explorer.batch.groups import read_groups
from bmw_explorer.batch.jobs import Job, named
from bmw_explorer.section import ReadOptions


def compared(z, labels, cells=3000):
    pairs = pd.MultiIndex.from_arrays([range(len(z))] * 2, names=["gene_a", "gene_b"])
    groups = pd.Series(list(labels))
    return compare_groups(pd.DataFrame(np.tanh(z), pairs), pd.Series(cells, groups.index), groups)


@pytest.mark.parametrize(
    ("labels", "reference"), [("aaabbbb", stats.ttest_ind), ("aaabbbccc", stats.f_oneway)]
)
def test_a_lone_link_gets_the_textbook_test(labels, reference):
    z = np.random.default_rng(0).normal(0.2, 0.1, (1, len(labels)))
    samples = [z[0, [own == label for own in labels]] for label in sorted(set(labels))]
    table = compared(z, labels).table
    np.testing.assert_allclose(table["p_value"], reference(*samples).pvalue)
    np.testing.assert_allclose(table["in_cell"], [np.tanh(sample.mean()) for sample in samples])


@pytest.mark.parametrize(
    ("labels", "cells"),
    [("aaabbb", [3000] * 6), ("aaabbbbbbbb", [500] * 3 + [8000] * 8)],
    ids=["even", "uneven"],
)
def test_sections_that_differ_by_themselves_give_no_discovery_and_a_planted_one_is_found(labels, cells):
    random, alarms, found = np.random.default_rng(0), 0, 0
    for _ in range(40):
        links = random.exponential(0.08, (200, 1)) * random.normal(1, 0.25, (200, len(labels)))
        z = links + random.standard_normal(links.shape) / np.sqrt(cells)
        alarms += compared(z, labels, cells).table["differs"].any()
        z[:5] += np.where(np.array(list(labels)) == "a", 0.25, 0) - links[:5]
        table = compared(z, labels, cells).table
        found += table.loc[table["differs"], "gene_a"].drop_duplicates().lt(5).sum()
    assert alarms <= 2
    assert found >= 0.85 * 5 * 40


def test_many_cells_do_not_make_up_for_few_sections():
    differences = compared(np.array([[0.5, 0.5, 0.0, 0.0, 0.0]] * 9), "aabbb", cells=10**6)
    assert "Too few sections to say whether any link differs: a (2 sections) and b (3" in differences.verdict
    assert differences.table["p_value"].isna().all()
    assert not differences.table["differs"].any()
    np.testing.assert_allclose(differences.table["in_cell"][:2], np.tanh([0.5, 0]))


def test_a_small_group_and_an_unmeasured_link_stay_out_of_the_test():
    z = np.random.default_rng(0).normal(0.2, 0.02, (20, 7))
    z[:, 6], z[0, 0] = 2, np.nan
    differences = compared(z, "aaabbbc")
    assert differences.verdict.startswith("0 of 19 links differ between a (3 sections) and b (3 sections)")
    assert differences.verdict.endswith("fewer than 3 sections: c (1 section).")
    assert differences.table.tail(3)[["gene_a", "sections"]].to_numpy().tolist() == [[0, 2], [0, 3], [0, 1]]


JOBS = named(
    [
        *(Job(Path("/data/mouse1.h5ad"), ReadOptions(section=label)) for label in ("01", "0.10", "twin")),
        *(Job(Path("/data/mouse2.h5ad"), ReadOptions(section=label)) for label in ("con", "twin")),
        Job(Path("/data/lost.h5ad"), ReadOptions(), problem="It does not exist."),
    ]
)
BY_MOUSE = dict(zip(JOBS, ["KO"] * 3 + ["WT"] * 2, strict=False))


def groups_from(tmp_path, text):
    (tmp_path / "groups.csv").write_text(text, encoding="utf-8")
    return read_groups(tmp_path / "groups.csv", JOBS)


@pytest.mark.parametrize(
    "text",
    [
        "section,group\n1,KO\n0.1,ko \nmouse1_twin,KO\ncon,WT\nMOUSE2_twin,WT\nelsewhere,WT\n",
        "Genotype;Sex;File\nKO;f;mouse1.h5ad\nWT;m;data\\mouse2.h5ad\n",
        "mouse1,KO\nmouse2,WT\n",
        "section,group\n01,KO\n0.10,KO.\nmouse1_twin,ＫＯ\nmouse2,WT\n",
        "arm\tanimal\nKO\tmouse1\nWT\tmouse2\n",
    ],
)
def test_a_section_is_named_by_its_label_its_name_or_its_file(tmp_path, text):
    assert groups_from(tmp_path, text) == BY_MOUSE


def test_the_group_na_leaves_a_section_out(tmp_path):
    assert set(groups_from(tmp_path, "section,group\nmouse2,WT\nmouse1,NA\n")) == {"con_", "mouse2_twin"}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("section,group\nmouse1,KO\n", "no group for these sections: con_, mouse2_twin"),
        ("section,group\nmouse1,\nmouse2,\n", "puts no section in a group"),
        ("section,group\ntwin,KO\n", "could be any of mouse1_twin, mouse2_twin"),
        ("section,group\nmouse1,KO\n01,WT\nmouse2,WT\n", "puts 01 in two groups"),
        ("file,sex,age\nmouse1,f,old\nmouse2,m,young\n", "which column"),
        ("file,genotype,treatment\nmouse1,KO,x\nmouse2,WT,y\n", "which column"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(tmp_path, text, complaint):
    with pytest.raises(BMWError, match=complaint):
        groups_from(tmp_path, text)
