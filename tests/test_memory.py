"""Control groups as Slurm and Docker lay them out, rebuilt in a folder."""

from types import SimpleNamespace

import psutil
import pytest

from bmw_explorer import memory

MACHINE = 64_000
NO_LIMIT_V1 = 9223372036854771712


@pytest.fixture
def available(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=MACHINE))

    def measure(membership, kind, groups, root="/"):
        mount = tmp_path / "control groups"
        escaped = str(mount).replace("\\", r"\134").replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(membership)
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
            f"36 32 0:33 {root} {escaped} rw,relatime shared:9 - {kind} cgroup rw,memory\n"
        )
        for group, files in groups.items():
            (mount / group).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (mount / group / f"memory.{name}").write_text(f"{content}\n")
        return memory.available_bytes()

    return measure


def test_a_slurm_job_limits_its_steps_and_cached_files_are_not_used_memory(available):
    cache = "anon 3000\nfile 4500\nshmem 500\nactive_file 1000\ninactive_file 3000"
    groups = {
        "slurm": {"max": "max", "current": 30_000},
        "slurm/job": {"max": 8000, "high": "max", "current": 7500, "stat": cache},
        "slurm/job/task": {"max": 7000, "current": 100},
    }
    assert available("0::/slurm/job/task\n", "cgroup2", groups) == 8000 - 3500


def test_a_version_1_job_beside_an_empty_version_2_tree(available):
    cache = "inactive_file 1\ntotal_inactive_file 700\ntotal_active_file 300"
    groups = {
        "job": {"limit_in_bytes": 4000, "usage_in_bytes": 2500, "stat": cache},
        "job/step": {"limit_in_bytes": NO_LIMIT_V1, "usage_in_bytes": 10},
    }
    assert available("5:cpu:/other\n4:memory:/job/step\n0::/\n", "cgroup", groups) == 2500


def test_a_container_sees_its_own_group_at_the_top(available):
    groups = {"": {"limit_in_bytes": 2000, "usage_in_bytes": 500}}
    assert available("4:memory:/docker/abc\n", "cgroup", groups, root="/docker/abc") == 1500
    groups[""]["stat"] = "hierarchical_memory_limit 1200"
    assert available("4:memory:/docker/abc\n", "cgroup", groups, root="/docker/abc") == 700


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"max": "max", "current": 10}, MACHINE),
        ({"max": 10 * MACHINE, "current": 10}, MACHINE),
        ({"max": 900, "high": 600, "current": 100}, 500),
        ({"max": 900, "current": 1000}, 0),
        ({}, MACHINE),
    ],
)
def test_the_tightest_limit_decides(available, files, expected):
    assert available("0::/\n", "cgroup2", {"": files}) == expected


def test_a_system_without_control_groups(available):
    assert memory.available_bytes() == MACHINE
