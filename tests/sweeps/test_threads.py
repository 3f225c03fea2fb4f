import threading

import numpy as np
import pytest

import sweeps
from sweeps.plan.plan import Plan
from sweeps.running import cores


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("1:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "50000"}, 1),
        ("1:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 64),
    ],
)
def test_a_container_s_quota_limits_the_threads(groups, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: range(64), raising=False)
    files |= {"cpu,cpuacct/cpu.cfs_period_us": "100000", "../../../proc/self/cgroup": groups}
    for name, text in files.items():
        path = (tmp_path / "sys/fs/cgroup" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    assert cores.usable_cores(tmp_path) == expected


@pytest.mark.parametrize(("given", "variable"), [(1, "8"), (None, "1")])
def test_the_user_sets_the_threads(given, variable, monkeypatch):
    seen, compute = set(), Plan.compute

    def record(self, region):
        seen.add(threading.get_ident())
        return compute(self, region)

    monkeypatch.setattr(Plan, "compute", record)
    monkeypatch.setenv("SWEEPS_THREADS", variable)
    sweeps.sweep(
        "naji", {"u1": np.linspace(1, 1.1, 8), "u2": [1]}, output={"chunk_points": 1}, threads=given
    )
    assert len(seen) == 1


def test_a_bad_number_of_threads_is_named(monkeypatch):
    with pytest.raises(sweeps.StudyError, match="threads"):
        sweeps.sweep("naji", threads=0)
    monkeypatch.setenv("SWEEPS_THREADS", "many")
    with pytest.raises(sweeps.StudyError, match="SWEEPS_THREADS: expected a whole number"):
        sweeps.sweep("naji")
