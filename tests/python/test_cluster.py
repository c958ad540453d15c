"""What launchers, file systems and libraries do on a cluster, imitated on one machine."""

import fcntl
import json
import os
import re
import subprocess
from pathlib import Path

import grids
import numpy as np
import pytest

SMALL = ["--mesh", "cubed-sphere:10"]
SAVING = ["--checkpoint", "saved.nc", "--checkpoint-every", 0]


@pytest.fixture
def under(otmesh, tmp_path):
    """Runs `adapt` with a fault of cluster.c."""
    otmesh("-shared", "-fPIC", "-o", "cluster.so", Path(__file__).with_name("cluster.c"), "-ldl", program="cc")

    def run(fault, *flags, **how):
        script = f'LD_PRELOAD="$LD_PRELOAD {tmp_path}/cluster.so" OTMESH_FAULT={fault} exec "$@"'
        return otmesh("-c", script, "sh", os.environ["OTMESH_PROGRAM"], "adapt", *flags, program="sh", **how)

    return run


def test_tasks_that_mpi_has_not_joined_are_stopped(otmesh, refused, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    otmesh("quality", "square:2")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    refused("adapt", *SMALL, saying=["4 tasks", "--mpi=pmix", "OTMESH_ALONE=1"])
    otmesh("quality", "square:2", ranks=2)
    for name in ["OTMESH_ALONE", "SLURM_PTY_PORT"]:
        with monkeypatch.context() as patch:
            patch.setenv(name, "1")
            otmesh("quality", "square:2")


def test_open_mpi_under_another_mpis_launcher_is_stopped(refused, monkeypatch):
    if "Open MPI" not in subprocess.run(["mpirun", "--version"], capture_output=True, text=True, check=False).stdout:
        pytest.skip("this MPI would try to join those tasks")
    monkeypatch.setenv("PMI_RANK", "3")
    monkeypatch.setenv("PMI_SIZE", "4")
    refused("adapt", *SMALL, saying=["4 tasks (PMI_SIZE)", "--mpi="])


@pytest.mark.parametrize(("folder", "io"), [("long" * 55, "ompio"), ("a:b", "romio")])
def test_outputs_are_replaced_in_any_folder(adapt, tmp_path, monkeypatch, folder, io):
    # Other MPIs have ROMIO alone, and ignore this.
    offered = subprocess.run("ompi_info", shell=True, capture_output=True, text=True, check=False).stdout
    monkeypatch.setenv("OMPI_MCA_io", next(iter(re.findall(rf"MCA io: ({io}\w*)", offered)), "ompio"))
    (tmp_path / folder).mkdir()
    saving = ["--checkpoint", f"{folder}/saved.nc", *SAVING[2:]]
    for monitor in ["x2", "x4"]:
        _, path = adapt(*SMALL, "--monitor", monitor, *saving, ranks=2, name=f"{folder}/o.nc")
    again = adapt("--restart", saving[1])[1]
    np.testing.assert_allclose(grids.read(path)["coordinates"], grids.read(again)["coordinates"], atol=1e-7)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_file_system_without_locks(under, tmp_path, ranks):
    points, cells = grids.sphere()
    grids.write(tmp_path / "a.nc", grids.ugrid(points, cells) | {"f": ("grid_node", points[:, 0])})
    under("no-locks", "--mesh", "a.nc", "--field", "a.nc:f", "--export", "same=b.nc", *SAVING, ranks=ranks)
    moved = grids.read(tmp_path / "otmesh.nc")["coordinates"]
    np.testing.assert_allclose(grids.read(tmp_path / "b.nc")["grid_lat"], grids.lon_lat(moved)[1], atol=1e-9)


def test_a_locked_file_is_called_that(otmesh, refused, tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    with grids.write(tmp_path / "a.nc", grids.ugrid(*grids.sphere())).open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        refused("quality", "a.nc", saying=["a.nc", "another program has locked it", "HDF5_USE_FILE_LOCKING=FALSE"])
        monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
        otmesh("quality", "a.nc")


def test_a_signal_during_metis_is_heeded(under, tmp_path):
    log = under("signal-in-metis", *SMALL, *SAVING[:2], ranks=2, status=1).stderr
    assert "stopped by SIGTERM, with the solve saved" in log and (tmp_path / "saved.nc").exists()


def test_each_checkpoint_has_a_new_temporary_name(under):
    names = [line for line in under("show-renames", *SMALL, *SAVING).stderr.splitlines() if line.startswith("renamed")]
    assert len(set(names)) == len(names) > 4


def test_a_generated_job_takes_the_first_mpi_type_that_works(otmesh, tmp_path, monkeypatch):
    srun = tmp_path / "srun"
    srun.write_text(
        '#!/bin/sh\ncase $1 in\n--mpi=list) echo "none pmi2 pmix" >&2 ;;\n'
        '--mpi=pmi2) while [ "${1#--}" != "$1" ]; do shift; done; exec "$@" ;;\n*) exit 1 ;;\nesac\n'
    )
    srun.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    study = ["weak", "--ranks", 1, "--cells", 96, "--scheduler", "slurm", "--cores-per-node", 2]
    otmesh(Path(__file__).parents[2] / "run/tools/scaling.py", *study, program="python3")
    otmesh("scaling/00001x1.job", program="bash")
    assert json.loads((tmp_path / "scaling/00001x1-0.json").read_text())["cells"] == 96


@pytest.mark.parametrize(("flags", "note"), [([], "warning:"), (["--max-iterations", "1"], "error:")])
def test_no_note_follows_a_long_summary(tmp_path, flags, note):
    """Open MPI 5 would send the start of the summary to standard error with it."""
    command = [os.environ["OTMESH_PROGRAM"], "adapt", "--mesh", "icosahedral:6", "--monitor", "cross", "--json", *flags]
    run = subprocess.run(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
    )
    *notes, summary = run.stdout.splitlines()
    assert len(summary) > 4096 and json.loads(summary)["cells"] == 720 and notes[-1].startswith(note)
