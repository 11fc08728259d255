"""How much memory this process may use."""

import functools
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# For each kind of cgroup file system, the files that cap a group's memory.
_LIMIT_FILES = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}


def available_memory() -> int:
    """Give the machine's bytes of memory, or the tightest limit that a container, a job or ulimit sets.

    What is in use just now does not count, so that the same call always gets the same plan.
    """
    return min([*_own_limits(), *cgroup_limits(Path("/proc/self"))])


def cgroup_limits(process: Path) -> Iterator[int]:
    """Give the limits of a process's control groups and of all above them, from its folder in /proc.

    Slurm puts the limit on the job's group, and the process in a group of a task below that.
    """
    texts = (_read(path).strip() for path in _limit_files(process))
    return (int(text) for text in texts if text.isdecimal())


@functools.cache
def _limit_files(process: Path) -> list[Path]:
    groups, files = _memory_groups(_read(process / "cgroup")), list[Path]()
    for kind, root, mount_point in _memory_mounts(_read(process / "mountinfo")):
        if kind not in groups:
            continue
        # A container mounts its own group as the top, and may still know itself by the host's path.
        own = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
        files += [mount_point / group / name for group in (own, *own.parents) for name in _LIMIT_FILES[kind]]
    return files


def _memory_groups(memberships: str) -> dict[str, PurePosixPath]:
    """Read lines of ``id:controllers:path``. Version 2 names no controllers."""
    return {
        "cgroup" if controllers else "cgroup2": PurePosixPath(path)
        for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)$", memberships, re.MULTILINE)
        if not controllers or "memory" in controllers.split(",")
    }


def _memory_mounts(mounts: str) -> Iterator[tuple[str, PurePosixPath, Path]]:
    """Read lines of ``id parent device root mount-point ... - kind source options``."""
    pattern = r"^\S+ \S+ \S+ (\S+) (\S+) .*- (cgroup2?) \S* (\S+)$"
    for root, mount_point, kind, options in re.findall(pattern, mounts, re.MULTILINE):
        if kind == "cgroup2" or "memory" in options.split(","):
            yield kind, PurePosixPath(_unescaped(root)), Path(_unescaped(mount_point))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _own_limits() -> list[int]:
    """Give the machine's memory and, on Linux, the address space that ulimit allows."""
    if sys.platform != "linux":
        import psutil

        return [psutil.virtual_memory().total]
    import resource

    total, allowed = (
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    )
    return [total, allowed] if allowed > 0 else [total]


def _read(path: Path) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.readall().decode(errors="replace")
    except OSError:
        return ""
