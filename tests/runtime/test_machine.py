"""Limits of memory and cores, from made-up control groups laid out as real systems have them."""

import os

import pytest

from netexp_spark.runtime import cgroups, machine

GIB = 2**30
JOB = "system.slice/slurmstepd.scope/job_7"
SYSTEMS = {
    "Slurm, version 2: the limit is above the task's group": (
        f"0::/{JOB}/step_0",
        ["/ ROOT rw shared:9 - cgroup2 cgroup2 rw"],
        {
            f"{JOB}/memory.max": GIB,
            f"{JOB}/cpu.max": "250000 100000",
            f"{JOB}/step_0/memory.max": "max",
            f"{JOB}/step_0/cpu.max": "max 100000",
            "system.slice/other.service/memory.max": 1,
        },
    ),
    "systemd, with MemoryHigh": (
        "0::/user.slice/run.scope",
        ["/ ROOT rw - cgroup2 cgroup2 rw"],
        {
            "user.slice/run.scope/memory.high": GIB,
            "user.slice/run.scope/memory.max": 2 * GIB,
            "user.slice/run.scope/cpu.max": "800000 100000",
            "user.slice/cpu.max": "150000 50000",
        },
    ),
    "a container, version 2": (
        "0::/",
        ["/ ROOT ro - cgroup2 cgroup rw"],
        {"memory.max": GIB, "cpu.max": "300000 100000"},
    ),
    "Slurm, version 1": (
        "5:cpuset:/other\n4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n0::/",
        [
            "/ ROOT/memory rw - cgroup cgroup rw,memory",
            "/ ROOT/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct",
            "/ ROOT/unified rw - cgroup2 cgroup2 rw",
        ],
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/slurm/job_7/memory.limit_in_bytes": GIB,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 100000,
        },
    ),
    "a container, version 1: only its own group is mounted": (
        "4:memory:/docker/abc\n3:cpu:/docker/abc",
        [
            "/docker/abc ROOT/memory ro - cgroup cgroup rw,memory",
            "/docker/abc ROOT/cpu ro - cgroup cgroup rw,cpu",
        ],
        {
            "memory/memory.limit_in_bytes": GIB,
            "cpu/cpu.cfs_quota_us": 201000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.fixture
def lay_out(write, tmp_path, monkeypatch):
    def make(groups, mounts, files):
        write(groups, "process/cgroup")
        lines = "".join(f"30 20 0:26 {mount}\n" for mount in mounts)
        write(lines.replace("ROOT", f"{tmp_path}/the\\040groups"), "process/mountinfo")
        for name, content in files.items():
            write(f"{content}\n", f"the groups/{name}")

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path / "process")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return make


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_lowest_limit_above_the_process_holds(lay_out, system):
    lay_out(*SYSTEMS[system])
    assert (machine.machine_bytes(), machine.usable_cores()) == (GIB, 3)


@pytest.mark.parametrize("names", [("anon", "shmem"), ("total_rss", "total_shmem")])
def test_what_others_in_the_group_hold_is_not_free_but_cached_files_are(lay_out, names):
    stat = f"{names[0]} {60 * GIB}\nfile {GIB}\n{names[1]} {4 * GIB - 1000}"
    files = {"job/memory.max": 64 * GIB, "job/memory.stat": stat}
    lay_out("0::/job/task", ["/ ROOT rw - cgroup2 cgroup2 rw"], files)
    assert machine.free_bytes() == 1000


def test_a_system_without_control_groups_has_its_whole_machine(lay_out):
    assert machine.usable_cores() == 64 and machine.free_bytes() > 0
