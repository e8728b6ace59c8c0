"""What Windows needs of a batch, as far as another system can show it."""

import os
import stat
from pathlib import Path

import pytest

from bmw_engine import BMWError
from bmw_explorer import atomic
from bmw_explorer.batch import staging
from bmw_explorer.batch.jobs import list_jobs
from bmw_explorer.section import ReadOptions
from tests.readers.made import saved, tissue


def test_wildcards_are_expanded_and_a_literal_name_wins(tmp_path):
    (folder := tmp_path / "run [2]").mkdir()
    for name in ("b", "a", "[a]"):
        saved(tissue(), folder / f"{name}.h5ad")
    saved(tissue(), tmp_path / "c.h5ad")

    def names(pattern):
        return {name: bool(job.problem) for name, job in list_jobs([pattern], ReadOptions()).items()}

    assert list(names(folder / "?.h5ad").items()) == [("a", False), ("b", False)]
    assert names(folder / "[a].h5ad") == {"[a]": False}
    assert names(tmp_path / "[cd].h5ad") == {"c": False}
    assert list(names(tmp_path / "*.zarr").values()) == [True]


def test_no_result_is_named_like_a_device(tmp_path):
    labels = ["aux", "Con.1", "COM3", "nul .x", "control", "aux_"]
    jobs = list_jobs([saved(tissue(section=labels * 10), tmp_path / "many.h5ad")], ReadOptions())
    names = {job.options.section: name for name, job in jobs.items()}
    assert [names[label] for label in labels] == ["aux_", "Con_.1", "COM3_", "nul_ .x", "control", "aux_-2"]


def test_the_lock_file_keeps_out_a_second_batch_and_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_locked", staging._locked_by_file)
    with staging.claimed(tmp_path) as place:
        for _ in range(2):
            with pytest.raises(BMWError, match="Another batch"), staging.claimed(tmp_path):
                pass
        assert place.is_dir()
    assert os.listdir(tmp_path) == []
    with staging.claimed(tmp_path) as place:
        assert place.is_dir()


def test_results_are_never_staged_in_a_folder_that_was_made_private(tmp_path, monkeypatch):
    modes, make = [], os.mkdir
    tmp_path.chmod(0o775)
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), make(path, mode)))
    with staging.claimed(tmp_path) as place:
        assert stat.S_IMODE(place.stat().st_mode) == stat.S_IMODE(tmp_path.stat().st_mode)
    assert set(modes) == {0o777}


def test_a_file_that_a_reader_holds_is_replaced_once_it_lets_go(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "in use")] * 5, Path.replace

    def refuse(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    (target := tmp_path / "batch.json").write_bytes(b"old")
    monkeypatch.setattr(atomic, "_WAITS_SECONDS", (0, 0))
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(BMWError, match="Close it if another program"):
        atomic.write_bytes(b"new", target)
    assert (target.read_bytes(), os.listdir(tmp_path)) == (b"old", ["batch.json"])
    atomic.write_bytes(b"new", target)
    assert target.read_bytes() == b"new"
