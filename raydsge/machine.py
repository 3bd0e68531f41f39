"""How much of this machine the process may use. A container or a batch job sees all of the host, and owns a part."""

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")  # of /proc and /sys
# The cores that Slurm, PBS, Grid Engine and LSF give a job on this node.
_ALLOCATED = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def usable_cores() -> int:
    """The least of the affinity mask, the cgroups' quotas and the batch job's allocation."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _cgroups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2:
            limits.append(max(quota[0] // quota[1], 1))
    names = [*_ALLOCATED, *["NCPUS"] * ("PBS_JOBID" in os.environ)]
    allocated = [_setting(name) for name in names]
    return min(filter(None, limits + (allocated if any(allocated) else [_setting("SLURM_JOB_CPUS_PER_NODE")])))


def usable_memory() -> int:
    """The least of the machine's memory with its swap, the cgroups' limits and Slurm's allocation, in bytes."""
    import psutil  # here, so that --help stays quick

    limits = [psutil.virtual_memory().total + _swap(), _setting("SLURM_MEM_PER_NODE") * 2**20]
    limits.append(_setting("SLURM_MEM_PER_CPU") * _setting("SLURM_CPUS_ON_NODE") * 2**20)
    for group in _cgroups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(filter(None, limits))


def _swap() -> int:
    import psutil

    try:
        with warnings.catch_warnings(action="ignore"):  # of the counters that a container hides
            return psutil.swap_memory().total
    except (OSError, RuntimeError):  # Windows may have its counters switched off.
        return 0


def _setting(name: str) -> int:
    """The number with which a variable begins, as in Slurm's "16(x2),8". Zero if there is none."""
    found = re.match(r"[0-9]+", os.environ.get(name, ""))
    return int(found[0]) if found else 0


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and its ancestors, in version 1 or 2. Each one's limit binds.

    A container mounts its own group as the root, so the longer paths may not exist.
    """
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            mount = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
            yield from (mount / folder for folder in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    """Empty for no limit, which is written "max" or -1."""
    words = " ".join(map(_text, files)).split()
    return list(map(int, words)) if all(word.isdigit() and int(word) for word in words) else []


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
