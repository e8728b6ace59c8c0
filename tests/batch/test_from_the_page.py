"""The page's choice of sections, and its batch in a process of its own."""

import os
import shutil
import signal
import threading
from pathlib import Path

import psutil
import pytest

from bmw_engine import Monitor
from bmw_explorer.batch import jobs
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings
from bmw_explorer.state import samples
from bmw_explorer.state.access import Site, Visitor
from tests.batch import studies
from tests.readers.made import saved


def test_a_version_1_choice_keeps_its_matrix_and_its_settings(tmp_path):
    shutil.copy(Path(__file__).with_name("samples-v1.json"), tmp_path / samples.RECORD)
    choice = samples.choice_behind(tmp_path)
    assert [options.layer for _, options in choice.inputs] == ["X", "raw"]
    assert (list(choice.groups.values()), choice.samples, choice.cell_types) == (["KO"], {}, None)
    assert samples.Choice.from_json(choice.to_json()) == choice
    assert samples._settings_behind(tmp_path) == samples.batch_settings(Settings(), choice)


def test_the_pages_settings_lose_what_belongs_to_one_section():
    page = Settings(
        cell_types="mine", named_clusters="{}", compare_by="drawn_regions", hold_out=("A",), seed=3
    )
    assert samples.batch_settings(page, samples.Choice(cell_types="all")) == Settings(
        cell_types="all", seed=3
    )


def test_adding_files_reports_each(tmp_path):
    heard, paths = [], [saved(studies.section(n, False, 30), tmp_path / f"f{n}.h5ad") for n in range(2)]
    samples.sections_in([(path, ReadOptions()) for path in paths], Visitor(), Monitor(heard.append))
    assert [(each.stage, each.fraction) for each in heard] == [
        ("Looking at f0.h5ad, 1 of 2 …", 0),
        ("Looking at f1.h5ad, 2 of 2 …", 0.5),
    ]


@pytest.mark.skipif(not hasattr(os, "getpgid"), reason="Windows has no such groups of processes")
def test_a_batch_is_out_of_an_interrupts_reach_and_ends_with_its_own_dashboard(tmp_path, monkeypatch):
    monkeypatch.setenv("BMW_EXPLORER_HOME", str(tmp_path))
    started, popen, processes = threading.Event(), psutil.Popen, []

    def noted(*arguments, **options):
        # psutil 6.0 looks its own class up by this name.
        monkeypatch.setattr(psutil, "Popen", popen)
        processes.append(popen(*arguments, **options))
        started.set()
        return processes[0]

    monkeypatch.setattr(psutil, "Popen", noted)
    site, listed = (
        Site(),
        jobs.list_jobs([saved(studies.section(0, False), tmp_path / "in.h5ad")], ReadOptions()),
    )
    run = samples.run_in(samples.start(samples.Choice(), listed, Settings(), Visitor(site), None))
    assert started.wait(60)
    # Jupyter interrupts a cell by a signal to the kernel's group.
    assert os.getpgid(processes[0].pid) != os.getpgrp()
    samples.stop_batches(Site(), 60)
    assert not run.cancelled
    samples.stop_batches(site, 60)
    assert (run.finished.is_set(), processes[0].returncode) == (True, -signal.SIGKILL)
