import types

import psutil
import pytest
from support.studies import study

import famm_core as famm
from famm_core.planning import machine

UNLIMITED = 9223372036854771712
V1, V2 = "cgroup cgroup rw,memory", "cgroup2 cgroup2 rw,nsdelegate"
LAYOUTS = {
    "a Slurm job under version 1": (
        "5:cpu,cpuacct:/\n4:memory:/slurm/uid_7/job_9/step_0/task_0\n0::/",
        f"/ {{top}} rw shared:9 - {V1}",
        {
            "memory.limit_in_bytes": UNLIMITED,
            "slurm/uid_7/job_9/memory.limit_in_bytes": 4000,
            "slurm/uid_7/job_8/memory.limit_in_bytes": 1000,
            "slurm/uid_7/job_9/step_0/task_0/memory.limit_in_bytes": UNLIMITED,
        },
    ),
    "a Slurm job under version 2": (
        "0::/system.slice/slurmstepd.scope/job_9/step_0/user/task_0",
        f"/ {{top}} rw - {V2}",
        {
            "system.slice/memory.max": 9000,
            "system.slice/slurmstepd.scope/job_9/memory.max": 4000,
            "system.slice/slurmstepd.scope/job_9/step_0/user/task_0/memory.max": "max",
        },
    ),
    "a container under version 1": (
        "4:memory:/docker/abc",
        f"/docker/abc {{top}} ro - {V1}",
        {"memory.limit_in_bytes": 4000},
    ),
    "a container under version 2": (
        "0::/",
        f"/ {{top}} ro - {V2}",
        {"memory.max": 8000, "memory.high": 4000},
    ),
    "a group outside the mount": ("0::/other", f"/pod {{top}} ro - {V2}", {"memory.max": 4000}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limit_above_the_process_is_found(layout, tmp_path):
    memberships, mount, limits = LAYOUTS[layout]
    top = tmp_path / "control groups"
    for name, limit in limits.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(memberships + "\n")
    mount = mount.format(top=str(top).replace(" ", r"\040"))
    (tmp_path / "mountinfo").write_text(f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n36 22 0:33 {mount}\n")
    assert min(machine.cgroup_limits(tmp_path)) == 4000


def test_without_control_groups_the_machines_own_memory_counts(monkeypatch):
    monkeypatch.setattr(machine, "_limit_files", lambda process: [])
    monkeypatch.setattr(machine, "sys", types.SimpleNamespace(platform="win32", maxsize=2**63 - 1))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(total=64 * 2**30))
    assert machine.available_memory() == 64 * 2**30


def test_the_planner_refuses_what_a_job_has_no_room_for(monkeypatch):
    monkeypatch.setattr(machine, "cgroup_limits", lambda process: [10_000])
    with pytest.raises(famm.ModelError, match="of memory"):
        famm.plan("Y ~ s(z) + re(g)", study())
