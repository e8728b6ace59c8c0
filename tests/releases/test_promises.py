"""Programs that were written against a release keep working, and what it stored opens whole.

Saved work is in tests/state/test_earlier_work.py, and a batch's own files are in tests/batch.
"""

import argparse
import contextlib
import json
import shlex
import shutil
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from bmw_explorer import fit
from bmw_explorer.cli import main
from bmw_explorer.commands import export
from bmw_explorer.exports import repeat
from bmw_explorer.results.result import Result, read_result
from tests.exports.test_export_command import Page
from tests.releases.surface import surface

HERE = Path(__file__).parent
SECOND_RESULT = HERE / "result-3934342.h5ad"

pytestmark = pytest.mark.slow


def recorded(release):
    return json.loads((HERE / f"{release}.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("program")


@pytest.fixture(scope="module")
def today(folder):
    with contextlib.chdir(folder):
        return surface()


@pytest.mark.parametrize("release", ["399549a", "3934342"])
def test_no_name_argument_flag_slot_file_or_column_is_gone(today, release):
    gone = {owner: set(names) - set(today.get(owner, ())) for owner, names in recorded(release).items()}
    assert {owner: names for owner, names in gone.items() if names} == {}


def test_a_shortened_flag_that_was_unique_still_works():
    export.add_arguments(parser := argparse.ArgumentParser())
    assert parser.parse_args(["fit.h5ad", "--out", "here", "--gene", "g0"]).genes == "g0"


def test_the_second_releases_result_exports_its_own_numbers_and_claims_no_later_method(tmp_path):
    words = ["--out", str(tmp_path), "--format", "svg", "--dpi", "50", "--genes", "g0,g4"]
    assert main(["export", str(SECOND_RESULT), *words]) == 0
    lacking = [name for name in recorded("3934342")["export"] if not (tmp_path / name[7:]).exists()]
    assert lacking == []
    stored = ad.read_h5ad(SECOND_RESULT)
    for name in ("links", "links_by_group", "scores"):
        table = stored.uns["bmw"][name]
        keys = list(table.columns.intersection(["gene", "method", "gene_a", "gene_b", "group"]))
        numbers = list(table.select_dtypes("number"))
        written = table[keys].astype(str).merge(pd.read_csv(tmp_path / f"{name}.csv"))
        np.testing.assert_allclose(written[numbers], table[numbers], rtol=1e-5)
    assert pd.read_csv(tmp_path / "links.csv")["verdict"].notna().all()
    maps = pd.read_csv(tmp_path / "figures" / "maps_g4.csv")
    np.testing.assert_allclose(maps["mean"], stored[:, "g4"].layers["bmw_mean"].ravel(), rtol=1e-5)
    text = Page(tmp_path / "report.html").text
    assert "adjusted for 'side'" in text
    assert [words for words in ("gene's level", "average depth", "segmentation") if words in text] == []


@pytest.mark.usefixtures("today")
def test_the_second_releases_result_repeats_with_its_settings(folder, tmp_path, monkeypatch):
    old = read_result(SECOND_RESULT)
    shutil.copy(folder / "in.h5ad", tmp_path)
    monkeypatch.chdir(tmp_path)
    for name, content in repeat.input_files(old).items():
        Path(name).write_bytes(content)
    assert main(shlex.split(repeat.command(old))[1:]) == 0
    new = read_result("repeated.h5ad")
    assert new.settings == old.settings
    np.testing.assert_allclose(new.adata.X, old.adata.X, rtol=1e-6)
    np.testing.assert_array_equal(new.adata.layers["bmw_held_out"], old.adata.layers["bmw_held_out"])


@pytest.fixture
def markers(tmp_path, monkeypatch):
    """A table from QuPath. To the first release, each of its columns was a gene by that name."""
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    columns = [f"{marker}: {part}: Mean" for marker in ("CD3", "CD8") for part in ("Cell", "Nucleus")]
    table = pd.DataFrame(10 * random.random((200, 6)), columns=["x", "y", *columns])
    table.to_csv("cells.csv", index=False)
    return table


@pytest.mark.parametrize(
    "genes", [["CD3: Cell: Mean", "CD8: Nucleus: Mean"], ["CD3: Nucleus: Mean", "CD3: Cell: Mean"]]
)
def test_a_column_that_is_asked_for_by_its_heading_is_fitted_under_it(markers, genes):
    words = ["--genes", ",".join(genes), "--transform", "none", "--no-edge-probabilities"]
    assert main(["fit", "cells.csv", "--out", "fit.h5ad", *words]) == 0
    assert main(shlex.split(repeat.command(read_result("fit.h5ad")))[1:]) == 0
    direct = fit("cells.csv", genes=genes, transform="none", edges=[tuple(genes)], edge_probabilities=False)
    for result in (ad.read_h5ad("fit.h5ad"), ad.read_h5ad("repeated.h5ad"), direct):
        assert list(result.var_names) == genes
        np.testing.assert_allclose(result.X, markers[genes], rtol=1e-6)


def test_a_heading_finds_its_gene_in_a_result_and_in_a_batch(markers):
    Result(fit("cells.csv", transform="none", edge_probabilities=False)).write("fit.h5ad")
    result = read_result("fit.h5ad")
    assert list(result.genes) == ["CD3", "CD8"]
    assert result.position("CD8: Cell: Mean") == result.section.gene_positions(["CD8: Cell: Mean"])[0] == 1
    genes = ["CD8: Nucleus: Mean", "CD3: Cell: Mean"]
    words = ["--genes", ",".join(genes), "--transform", "none", "--no-edge-probabilities", "--workers", "1"]
    assert main(["batch", "cells.csv", "--out", "batch", *words]) == 0
    for gene in genes:
        np.testing.assert_allclose(
            read_result("batch/cells.h5ad").layer("observed", gene), markers[gene], 1e-6
        )
