import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import bmw_explorer
from bmw_explorer.analysis.correlation import correlation_from
from bmw_explorer.analysis.scores import verdict
from bmw_explorer.cli import main
from bmw_explorer.commands.fit_options import add_fit_options, settings_from
from bmw_explorer.exports.repeat import fit_flags
from bmw_explorer.results.result import Result, read_result
from bmw_explorer.settings import Settings
from tests.factories import BAND, WALL, counts_section, geojson

RELEASED = Path(__file__).parent / "results" / "result-v1.h5ad"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = counts_section(600)
    adata.obs["a b"] = np.arange(600.0)
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad("in.h5ad")
    Path("shapes.geojson").write_text(json.dumps(geojson(BAND, WALL)))
    return tmp_path


def test_the_command_on_one_thread_gives_the_apis_numbers(folder):
    words = "fit in.h5ad --out out.h5ad --shapes shapes.geojson --hold-out g1,g2 --sweeps 30 --seed 4"
    run = subprocess.run(
        [sys.executable, "-m", "bmw_explorer", *words.split()],
        env=os.environ | {"BMW_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stdout) == (0, "")
    assert "Exact fit" in run.stderr
    written = ad.read_h5ad("out.h5ad")
    direct = bmw_explorer.fit("in.h5ad", shapes="shapes.geojson", hold_out=["g1", "g2"], sweeps=30, seed=4)
    assert list(written.obs_names) == [f"c{cell}" for cell in range(600)]
    for layer in ("bmw_mean", "bmw_sd", "bmw_held_out"):
        assert np.array_equal(written.layers[layer], direct.layers[layer])
    for table in ("edges", "scores"):
        pd.testing.assert_frame_equal(written.uns["bmw"][table], direct.uns["bmw"][table], check_dtype=False)


def test_a_result_with_nothing_in_its_tables_can_be_written_and_read(folder):
    Path("none.csv").write_text("parent,child\n")
    assert main(["fit", "in.h5ad", "--out", "out.h5ad", "--edges", "none.csv", "--genes", "g1"]) == 0
    result = read_result("out.h5ad")
    assert (len(result.edges), len(result.scores), result.held_out_genes) == (0, 0, [])
    assert {"parent", "child", "b", "c", "probability"} <= set(result.edges)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("in.h5ad --out out.h5ad --genes g1,nope", "no gene named 'nope'"),
        ("in.h5ad --out in.h5ad", "never changed"),
        ("in.h5ad --out .", "is a folder"),
        ("in.h5ad --out in.h5ad/out.h5ad", "not a folder"),
        ("absent.h5ad --out out.h5ad", "absent.h5ad"),
    ],
)
def test_bad_input_gives_status_2_one_message_and_no_output(folder, capsys, words, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(["fit", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    "settings",
    [
        Settings(),
        Settings(genes=("12",), hold_out=("-a", "b,c"), in_turn=True, edge_probabilities=False),
        Settings(genes=40, model="paper", longest_edge=0.1, barrier_column="x", barrier_labels=("L2/3",)),
    ],
)
def test_flags_and_json_give_back_the_settings(settings):
    parser = argparse.ArgumentParser()
    add_fit_options(parser)
    assert settings_from(parser.parse_args(fit_flags(settings))) == settings
    assert Settings.from_json(settings.to_json()) == settings


def test_a_format_1_result_opens_whole():
    result = read_result(RELEASED)
    assert result.info["format_version"] == 1
    assert result.settings.hold_out == ("g0",)
    assert [shape.role for shape in result.shapes] == ["hold_out", "barrier"]
    assert result.section.values.shape == (120, 4)
    assert result.edges["probability"].notna().all()
    assert "held-out gene" in verdict(result)
    assert correlation_from(result, "g1", 5)[5] == pytest.approx(1)


def test_a_newer_format_is_refused(tmp_path):
    adata = ad.read_h5ad(RELEASED)
    adata.uns["bmw"]["format_version"] = 99
    Result(adata).write(tmp_path / "new.h5ad")
    with pytest.raises(bmw_explorer.BMWError, match="Upgrade"):
        read_result(tmp_path / "new.h5ad")


def test_co_kriging_on_real_tissue_beats_ridge_with_honest_intervals(real_data):
    adata = ad.read_h5ad(real_data / "sections" / "osmfish_cortex_codeluppi.h5ad")
    low, high = np.quantile(adata.obsm["spatial"][:, 0], [1 / 3, 2 / 3]).tolist()
    band = {
        "type": "Polygon",
        "coordinates": [[[low, -1e6], [high, -1e6], [high, 1e6], [low, 1e6], [low, -1e6]]],
    }
    result = bmw_explorer.fit(
        adata, shapes=geojson(band), in_turn=True, transform="log1p", edge_probabilities=False
    )
    scores = result.uns["bmw"]["scores"].pivot(index="gene", columns="method")
    assert (scores["mse", "bmw"] / scores["mse", "ridge"]).mean() < 1
    assert 0.85 < scores["coverage", "bmw"].mean() < 0.95
