"""Refuse a matrix that cannot fit, before the system has to kill the process."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 1 << 26  # bytes; asking would cost more than such a matrix does

_CGROUPS = Path("/sys/fs/cgroup")
_PROC = Path("/proc")
# By the controllers in /proc/self/cgroup: the folder, the limit, the use, and how
# memory.stat names the page cache, which the kernel gives back, recently used or not.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def require_room(
    rows: int, columns: int, purpose: str, remedy: str = "Use fewer points."
) -> None:
    """Raise a MemoryError unless a float64 matrix of this shape fits."""
    needed = 8 * rows * columns
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise MemoryError(
            f"{purpose} needs {needed / 1e9:,.2f} GB for {rows:,} x {columns:,} "
            f"numbers, and {max(available, 0) / 1e9:,.2f} GB are available. {remedy}"
        )


def available_bytes() -> float:
    """Return the least of what the machine, the container and the process allow."""
    rooms = [math.inf]
    for measure in (_physical, _free, _address_space, _containers):
        # Each is missing on some system.
        with suppress(OSError, ValueError, KeyError, ImportError, AttributeError):
            rooms.extend(measure())
    return min(rooms)


def _numbers(path: Path) -> dict[str, int]:
    lines = (line.split() for line in path.read_text().splitlines())
    return {
        words[0].rstrip(":"): int(words[1])
        for words in lines
        if len(words) > 1 and words[1].isdecimal()
    }


def _physical() -> Iterator[int]:
    yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _free() -> Iterator[int]:
    yield 1024 * _numbers(_PROC / "meminfo")["MemAvailable"]


def _address_space() -> Iterator[int]:
    import resource

    for kind, used in (
        (resource.RLIMIT_AS, "VmSize"),
        (resource.RLIMIT_DATA, "VmData"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit
            yield limit - 1024 * _numbers(_PROC / "self/status")[used]


def _containers() -> Iterator[int]:
    for line in (_PROC / "self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        for controller in _CGROUP_FILES.keys() & controllers.split(","):
            top, limit, use, cache = _CGROUP_FILES[controller]
            own = Path(group.lstrip("/"))
            for folder in (_CGROUPS / top / path for path in (own, *own.parents)):
                with suppress(OSError, ValueError):  # absent, or a limit of "max"
                    room = int((folder / limit).read_text())
                    room -= int((folder / use).read_text())
                    statistics = _numbers(folder / "memory.stat")
                    yield room + sum(statistics.get(name, 0) for name in cache)
