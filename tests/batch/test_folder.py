"""The consensus, the stored folder, and the planning that needs no cluster."""

import shutil
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from bmw_engine import BMWError
from bmw_explorer.batch import common_genes
from bmw_explorer.batch.folder import is_batch, read_batch
from bmw_explorer.batch.jobs import list_jobs
from bmw_explorer.readers import opening
from bmw_explorer.section import ReadOptions
from tests.readers import made
from tests.readers.made import dense, read, saved, tissue

EDGES = {
    "s1": [("A", "B", 0.5, 0.9), ("C", "A", 0.1, 0.2)],
    "s2": [("B", "A", 0.3, 1.0), ("B", "C", 0.05, np.nan)],
    "s3": [("A", "B", -0.2, np.nan)],
}


@pytest.fixture
def folder(tmp_path):
    shutil.copy(Path(__file__).with_name("batch-v1.json"), tmp_path / "batch.json")
    for name, rows in EDGES.items():
        edges = pd.DataFrame(rows, columns=["parent", "child", "strength", "probability"])
        edges = edges.assign(strength_low=edges["strength"] - 0.1, strength_high=edges["strength"] + 0.1)
        saved(ad.AnnData(uns={"bmw": {"edges": edges}}), tmp_path / f"{name}.h5ad")
    return tmp_path


def test_a_version_1_folder_and_its_consensus_whatever_the_direction(folder):
    batch = read_batch(folder)
    assert (list(batch.results), batch.failures, batch.pending) == (
        list(EDGES),
        {"s4": "Too few cells."},
        ("s5",),
    )
    first, *rest = batch.consensus.to_dict("records")
    assert first == {
        "gene_a": "A",
        "gene_b": "B",
        "sections_tested": 3,
        "sections_retained": 3,
        "share_retained": 1,
        "mean_strength": pytest.approx(0.2),
        "mean_probability": pytest.approx(0.95),
        "sign_agreement": pytest.approx(2 / 3),
        "tested_in": "s1; s2; s3",
        "retained_in": "s1; s2; s3",
    }
    assert [(row["gene_a"], row["gene_b"], row["tested_in"], row["retained_in"]) for row in rest] == [
        ("A", "C", "s1", ""),
        ("B", "C", "s2", ""),
    ]
    assert all(np.isnan(row["sign_agreement"]) for row in rest)


def test_a_lost_result_is_a_failure_and_a_newer_folder_is_refused(folder):
    (folder / "s2.h5ad").unlink()
    batch = read_batch(folder)
    assert (list(batch.failures), batch.consensus["sections_tested"].tolist()) == (["s2", "s4"], [2, 1])
    (folder / "batch.json").write_text('{"format_version": 2}')
    assert is_batch(folder)
    with pytest.raises(BMWError, match="format version 2"):
        read_batch(folder)


def test_names_are_distinct_and_stay_inside_the_folder(tmp_path):
    paths = []
    for place in ("left", "right"):
        (tmp_path / place).mkdir()
        paths.append(saved(tissue(), tmp_path / place / "data.h5ad"))
    paths.append(saved(tissue(section=["../up", "A", "a"] * 20), tmp_path / "many.h5ad"))
    paths.append(made.visium(made.visium(tmp_path / "runs/one").parent / "two").parent)
    jobs = list_jobs([*paths, paths[0], tmp_path / "absent.h5ad"], ReadOptions())
    assert list(jobs) == ["left_data", "right_data", "_._up", "A", "a-2", "one", "two", "absent"]
    assert [name for name, job in jobs.items() if job.problem] == ["absent"]


def test_a_worker_gets_the_lone_section_without_going_through_the_others(tmp_path, monkeypatch):
    path = saved(tissue(section=["a", "b"] * 30), tmp_path / "many.h5ad")
    job, lone = list_jobs([path], ReadOptions())["b"], read(path, section="b")
    monkeypatch.delattr(opening, "catalogue")
    section = job.read()
    assert (section.name, section.notes, section.options) == (lone.name, lone.notes, lone.options)
    np.testing.assert_array_equal(dense(section), dense(lone))


def test_common_genes():
    panels = {"a": tuple("ABCD"), "b": tuple("DCBE"), "c": tuple("ABCD"), "other": tuple("XYZ")}
    assert common_genes.on_one_panel(panels) == ["a", "b", "c"]
    assert common_genes.in_all([panels["a"], panels["b"]]) == tuple("BCD")
    rankings = [tuple("DCBA"), tuple("CDAB"), tuple("CBDA")]
    assert common_genes.best_on_average(tuple("ABCD"), rankings, 2, []) == ("C", "D")
    assert common_genes.best_on_average(tuple("ABCD"), rankings, 2, ["A"]) == ("A", "C")
