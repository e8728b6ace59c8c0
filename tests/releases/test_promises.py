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

from bmw_explorer.cli import main
from bmw_explorer.commands import export
from bmw_explorer.exports import repeat
from bmw_explorer.results.result import read_result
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
