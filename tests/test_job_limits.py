"""The memory of a job, read from copies of the system's files and from a cluster on loopback."""

import os
import pickle
import resource
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pytest
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo import job_limits
from sola_tomo.arrays import machine_memory_bytes
from sola_tomo.sola.planning import make_plan
from sola_tomo.study.folder import Study

MIB = 2**20
PHYSICAL = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
NO_LIMIT_IN_V1 = 9223372036854771712


def _below(root, *parts):
    path = Path(*parts)
    return path if path.is_relative_to(root) else root / path.relative_to("/")


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes files below a folder that stands for the root."""
    monkeypatch.setattr(job_limits, "Path", lambda *parts: _below(tmp_path, *parts))
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


LAYOUTS = {
    "v2, set above the task": {
        "proc/self/cgroup": "0::/slurm/job_7/step_0/task_0",
        "sys/fs/cgroup/slurm/job_7/step_0/task_0/memory.max": "max",
        "sys/fs/cgroup/slurm/job_7/step_0/memory.max": 900 * MIB,
        "sys/fs/cgroup/slurm/job_7/memory.max": 700 * MIB,
        "sys/fs/cgroup/slurm/job_8/memory.max": 100 * MIB,
    },
    "v2, throttled": {
        "proc/self/cgroup": "0::/user.slice/a:b.scope",
        "sys/fs/cgroup/user.slice/a:b.scope/memory.high": 700 * MIB,
    },
    "v2, in a container": {"proc/self/cgroup": "0::/", "sys/fs/cgroup/memory.max": 700 * MIB},
    "v1, beside an empty v2": {
        "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
        "sys/fs/cgroup/memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": NO_LIMIT_IN_V1,
        "sys/fs/cgroup/memory/slurm/uid_1/job_7/memory.limit_in_bytes": 700 * MIB,
        "sys/fs/cgroup/memory/other/memory.limit_in_bytes": 100 * MIB,
    },
    "v1, set outside the container": {
        "proc/self/cgroup": "4:memory:/pods/a/b",
        "sys/fs/cgroup/memory/memory.stat": f"cache 5\nhierarchical_memory_limit {700 * MIB}",
    },
    "v1, mounted elsewhere from a subgroup": {
        "proc/self/cgroup": "4:cpuset,memory:/box/job",
        "proc/self/mountinfo": "40 36 0:36 /box /groups rw shared:9 - cgroup none rw,cpuset,memory",
        "groups/job/memory.limit_in_bytes": 700 * MIB,
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_least_limit_above_the_process_counts(system, layout):
    assert machine_memory_bytes() == PHYSICAL
    system(LAYOUTS[layout])
    assert machine_memory_bytes() == 700 * MIB


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MEM_PER_NODE": "600", "MEM_PER_CPU": "10", "CPUS_ON_NODE": "4"}, 600 * MIB),
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "4"}, 400 * MIB),
        ({"MEM_PER_NODE": "0"}, PHYSICAL),
        ({"MEM_PER_NODE": "much"}, PHYSICAL),
    ],
)
def test_slurm_without_control_groups(system, monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine_memory_bytes() == expected


def test_a_limit_of_the_shell(system, monkeypatch):
    limits = {resource.RLIMIT_AS: 500 * MIB, resource.RLIMIT_DATA: resource.RLIM_INFINITY}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits[kind], resource.RLIM_INFINITY))
    assert machine_memory_bytes() == 500 * MIB


def _method():
    """That for a factor of 0.8 GB."""
    return make_plan(10_000, 60_000, 100, False, st.SolverSettings()).method


def test_a_job_plans_no_factor_that_it_cannot_hold(system):
    assert _method() == "data_space"
    system(LAYOUTS["v2, set above the task"])
    assert _method() == "iterative"


@pytest.mark.parametrize("memory_gb", [0.7, 0.8])
def test_a_setting_above_the_limit_is_reported(system, tmp_path, caplog, memory_gb):
    system(LAYOUTS["v2, in a container"])
    study = Study.open(write_study(tmp_path, f"basename: x\nsolver: {{memory_gb: {memory_gb}}}\n"))
    with study.working():
        assert ("more than the 0.734 GB" in caplog.text) == (memory_gb == 0.8)


def test_the_limit_of_a_worker_binds_its_tasks_and_the_plan(system):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    options |= {"worker_dashboard_address": "127.0.0.1:0", "memory_limit": 1.5e9}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        assert client.submit(machine_memory_bytes).result() == 0.75e9
        assert machine_memory_bytes() == PHYSICAL
        with joblib.parallel_config("dask"):
            assert _method() == "iterative"


def _held_bytes(matrix):
    """What a product leaves behind in the memory."""
    tracemalloc.start()
    try:
        matrix @ np.ones(matrix.shape[1])
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def test_kernels_are_held_only_where_they_fit(system):
    grid = st.Grid.regular(6, [80, 220])
    matrix = st.build_sensitivity("prem_noocean", random_paths(0, 150), grid)
    model = np.random.default_rng(0).normal(size=grid.cell_count)
    expected, values_bytes = matrix @ model, 4 * matrix.entry_count
    sent = pickle.dumps(matrix)
    assert _held_bytes(pickle.loads(sent)) > values_bytes

    limited = pickle.loads(sent)
    limited.keep_within(3 * values_bytes / 1e9)
    for same in (limited, limited.select(np.ones(150, bool)), pickle.loads(pickle.dumps(limited))):
        assert _held_bytes(same) < values_bytes / 4
        np.testing.assert_array_equal(same @ model, expected)

    system({"sys/fs/cgroup/memory.max": 3 * values_bytes})
    assert _held_bytes(pickle.loads(sent)) < values_bytes / 4
