"""How much memory this process can still take.

Slurm, Docker and systemd limit a job through Linux control groups, which the machine's own figures ignore.
A group's limit binds everything below it, so the tightest group on the way to the root decides.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")


@dataclass(frozen=True)
class _Version:
    """The names that one version of control groups uses. `reclaimable` are lines of `memory.stat`."""

    limits: tuple[str, ...]
    usage: str
    reclaimable: tuple[str, ...]


# By the type of the file system. Above `memory.high` a process is not killed, but it all but stops.
_VERSIONS = {
    "cgroup": _Version(
        ("memory.limit_in_bytes",), "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
    ),
    "cgroup2": _Version(
        ("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file", "slab_reclaimable")
    ),
}


def available_bytes() -> int:
    """The least of the machine's available memory and the room left in each of this process's groups."""
    rooms = (room for folder, version in _groups() for room in _rooms(folder, version))
    return max(0, min([psutil.virtual_memory().available, *rooms]))


def _rooms(folder: Path, version: _Version) -> list[int]:
    """Each of a group's limits, less what it uses. Cached files are given up on demand, so do not count."""
    lines = re.findall(r"^(\w+) (\d+)$", _text(folder / "memory.stat"), re.MULTILINE)
    statistics = {name: int(value) for name, value in lines}
    limits = [_number(folder / name) for name in version.limits]
    # Version 1 also tells of a limit on a group above, which a container cannot see.
    limits.append(statistics.get("hierarchical_memory_limit"))
    cached = sum(statistics.get(name, 0) for name in version.reclaimable)
    used = max(0, (_number(folder / version.usage) or 0) - cached)
    return [limit - used for limit in limits if limit is not None]


def _groups() -> Iterator[tuple[Path, _Version]]:
    """The folders of this process's memory group and of those above it. Other systems have none."""
    own = {}
    for controllers, path in re.findall(r"^\d+:([^:]*):(.*)$", _text(_PROCESS / "cgroup"), re.MULTILINE):
        if not controllers:
            own["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            own["cgroup"] = PurePosixPath(path)
    for kind, root, mount in _mounts():
        if kind in own:
            # A container is shown only its own part of the tree, whose top is `root`.
            below = own[kind].relative_to(root).parts if own[kind].is_relative_to(root) else ()
            for depth in range(len(below) + 1):
                yield mount.joinpath(*below[:depth]), _VERSIONS[kind]


def _mounts() -> Iterator[tuple[str, str, Path]]:
    """For each mounted tree that can limit memory: its type, the group at its top, and its folder."""
    pattern = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, mount, kind, options in re.findall(pattern, _text(_PROCESS / "mountinfo"), re.MULTILINE):
        if kind == "cgroup2" or "memory" in options.split(","):
            yield kind, _unescaped(root), Path(_unescaped(mount))


def _unescaped(path: str) -> str:
    """The kernel writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _number(path: Path) -> int | None:
    """None if the file is absent or says "max"."""
    text = _text(path).strip()
    return int(text) if text.isdecimal() else None


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
