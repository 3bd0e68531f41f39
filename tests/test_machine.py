import os

import psutil
import pytest

from raydsge import machine

GB = 2**30
HOST = psutil.virtual_memory().total + psutil.swap_memory().total


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A host of 64 cores. The function returned gives it files and variables."""
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith(("SLURM", "PBS", "LSB", "NSLOTS"))]:
        monkeypatch.delenv(name)

    def give(things):
        for name, text in things.items():
            if name.isupper():
                monkeypatch.setenv(name, text)
            else:
                file = tmp_path / ("proc/self/cgroup" if name == "self" else f"sys/fs/cgroup/{name}")
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(f"{text}\n")

    return give


V1 = {"self": "3:cpuset:/\n2:cpu,cpuacct:/docker/1f\n1:memory:/docker/1f", "cpu/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("things", "cores"),
    [
        ({}, 64),
        ({"self": "0::/", "cpu.max": "200000 100000"}, 2),
        ({"self": "0::/", "cpu.max": "max 100000"}, 64),
        ({"self": "0::/", "cpu.max": "50000 100000"}, 1),
        ({"self": "0::/pod/box", "pod/box/cpu.max": "max 100000", "pod/cpu.max": "350000 100000"}, 3),
        (V1 | {"cpu/cpu.cfs_quota_us": "400000"}, 4),
        (V1 | {"cpu/cpu.cfs_quota_us": "-1"}, 64),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "8"}, 4),
        ({"SLURM_CPUS_ON_NODE": "16", "SLURM_JOB_CPUS_PER_NODE": "8,16"}, 16),
        ({"SLURM_JOB_CPUS_PER_NODE": "12(x2),8"}, 12),
        ({"SLURM_CPUS_ON_NODE": "128"}, 64),
        ({"SLURM_CPUS_PER_TASK": "8", "self": "0::/", "cpu.max": "200000 100000"}, 2),
        ({"SLURM_CPUS_PER_TASK": ""}, 64),
        ({"NCPUS": "3"}, 64),
        ({"NCPUS": "3", "PBS_JOBID": "1.server"}, 3),
        ({"NSLOTS": "5"}, 5),
    ],
)
def test_the_cores_are_the_least_of_all_limits(host, things, cores):
    host(things)
    assert machine.usable_cores() == cores


def test_a_system_with_no_affinity_mask_counts_its_cores(host, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    assert machine.usable_cores() == os.cpu_count()


@pytest.mark.parametrize(
    ("things", "memory"),
    [
        ({"self": "0::/", "memory.max": "max", "SLURM_MEM_PER_NODE": "0"}, HOST),
        ({"self": "0::/job/step", "job/step/memory.max": "max", "job/memory.max": str(GB)}, GB),
        (V1 | {"memory/memory.limit_in_bytes": str(GB // 2)}, GB // 2),
        ({"SLURM_MEM_PER_NODE": "1024"}, GB),
        ({"SLURM_MEM_PER_CPU": "256", "SLURM_CPUS_ON_NODE": "4"}, GB),
    ],
)
def test_the_memory_is_the_least_of_all_limits(host, things, memory):
    host(things)
    assert machine.usable_memory() == memory
