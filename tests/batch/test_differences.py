"""The tables and words of the test between groups, and how sections get their groups and samples."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bmw_engine import BMWError
from bmw_explorer.batch.design import Design, samples_from_annotation
from bmw_explorer.batch.differences import compare_groups
from bmw_explorer.batch.groups import read_design
from bmw_explorer.batch.jobs import Job, named
from bmw_explorer.section import ReadOptions


def compared(z, labels, cells=3000):
    pairs = pd.DataFrame({"gene_a": range(len(z)), "gene_b": range(len(z))})
    groups = {f"s{number}": label for number, label in enumerate(labels)}
    return compare_groups(pairs, z.T, np.full(z.T.shape, 1 / cells), Design.of(list(groups), None, groups))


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


def design_from(tmp_path, text):
    (tmp_path / "groups.csv").write_text(text, encoding="utf-8")
    return read_design(tmp_path / "groups.csv", JOBS)


def groups_from(tmp_path, text):
    return design_from(tmp_path, text)[0]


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
        ("file,donor\nmouse1,a\n", "no sample for these sections: con_, mouse2_twin"),
        ("section,group,animal\nmouse1,KO,a\n01,KO,b\nmouse2,WT,c\n", "puts 01 in two samples"),
        ("file,sex,age\nmouse1,f,old\nmouse2,m,young\n", "which column"),
        ("file,genotype,treatment\nmouse1,KO,x\nmouse2,WT,y\n", "which column"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(tmp_path, text, complaint):
    with pytest.raises(BMWError, match=complaint):
        groups_from(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "grouped", "samples"),
    [
        ("Animal ID,file,group\n7,mouse1,KO\n8,mouse2,WT\n", True, "77788"),
        ("animal,group\nmouse1,KO\nmouse2,WT\n", True, ["mouse1"] * 3 + ["mouse2"] * 2),
        ("section,donor\n01,a\n0.10,A\nmouse1_twin,b\nmouse2,c\n", False, "aabcc"),
        ("sample,group\n01,KO\n0.10,KO\nmouse1_twin,KO\ncon,WT\nmouse2_twin,WT\n", True, ""),
        ("file,group\nmouse1,KO\nmouse2,WT\n", True, ""),
    ],
)
def test_a_table_can_say_which_sections_are_one_sample(tmp_path, text, grouped, samples):
    groups, found = design_from(tmp_path, text)
    assert (groups, list(found.values())) == (BY_MOUSE if grouped else None, list(samples))


def test_an_annotation_gives_the_samples_if_it_is_asked_for_or_its_name_says_so():
    def jobs(**columns):
        rows = pd.DataFrame({name: list(values) for name, values in columns.items()}).to_dict("records")
        return {f"s{n}": Job(Path("in.h5ad"), ReadOptions(), constants=row) for n, row in enumerate(rows)}

    study = jobs(sample="wxyz", slide="1212", Animal_ID="aabb")
    samples, note = samples_from_annotation(study, None)
    assert ("".join(samples.values()), note) == ("aabb", "By Animal_ID, the 4 sections are of 2 samples.")
    assert "".join(samples_from_annotation(study, "Slide")[0].values()) == "1212"
    assert (
        samples_from_annotation(study, "none") == samples_from_annotation(jobs(sample="wx"), None) == ({}, "")
    )
    assert "speaks of that one alone" in samples_from_annotation(jobs(donor="aa"), None)[1]
    with pytest.raises(BMWError, match=r"one value in each section\. These have: sample, slide"):
        samples_from_annotation(study, "cell_type")


def test_a_sample_in_two_groups_is_pooled_once_and_compared_in_each():
    design = Design.of(list("abcd"), {"a": "d", "b": "d", "c": "d"}, {"a": "KO", "b": "KO", "c": "WT"})
    assert (design.sample_codes.tolist(), design.unit_codes.tolist()) == ([0, 0, 0, 1], [0, 0, 1, 2])
    assert design.units["section"].tolist() == ["a; b", "c", "d"]
    assert design.group_sizes == {"KO": 1, "WT": 1}
