"""The profile that a run reports, and the studies and the model that are built on it."""

import csv
import ctypes
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import grids
import netCDF4
import numpy as np
import pytest
from PIL import Image

TOOLS = Path(__file__).parents[2] / "run/tools"


@pytest.fixture
def scaling(otmesh):
    return lambda *words, status=0: otmesh(TOOLS / "scaling.py", *words, program=sys.executable, status=status)


@pytest.fixture
def small_pages():
    """Huge pages round a rank's memory up by several MB, and by more in one run than the next. Child processes inherit this."""
    set_thp_disable, prctl = 41, getattr(ctypes.CDLL(None), "prctl", lambda *_: 0)
    assert prctl(set_thp_disable, *map(ctypes.c_ulong, [1, 0, 0, 0])) == 0
    yield
    prctl(set_thp_disable, *map(ctypes.c_ulong, [0, 0, 0, 0]))


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_profile_of_two_halves(adapt):
    n = 64
    summary, path = adapt("--mesh", f"square:{n}", "--threads", 1, ranks=2)
    profile = summary["profile"]
    # No cut of a square into halves is shorter than its side.
    assert n <= profile["edge_cut"] <= 1.25 * n and profile["neighbours"] == {"min": 1, "mean": 1, "max": 1}
    assert profile["cells"]["mean"] == n * n / 2 and profile["imbalance"] == profile["cells"]["max"] / (n * n / 2)

    levels, phases = profile["multigrid"]["levels"], profile["phases"]
    # Bilinear elements couple each vertex to those beside it on each axis.
    assert (levels[0]["rows"], levels[0]["entries"]) == ((n + 1) ** 2, (3 * n + 1) ** 2)
    assert (levels[0]["ranks"], levels[-1]["ranks"]) == (2, 1)
    entries = sum(level["entries"] for level in levels)
    assert profile["multigrid"]["operator_complexity"] == pytest.approx(entries / levels[0]["entries"])
    assert phases["multigrid_cycles"]["reductions"] == 0 < phases["multigrid_cycles"]["messages"]["min"]
    assert phases["multigrid_cycles"]["calls"] >= summary["linear_iterations"]
    outermost = [phases[name] for name in ["mesh", "partition", "monitor", "solve", "write", "quality"]]
    for count in ["messages", "bytes"]:
        assert sum(phase[count]["mean"] for phase in outermost) == profile["traffic"][count]["mean"]
    with netCDF4.Dataset(path) as file:
        assert json.loads(file.profile)["phases"]["solve"] == phases["solve"]


def test_a_weak_study_stays_flat_and_marks_crowded_runs(scaling, small_pages, tmp_path):
    ranks, cores = [2, 9], len(os.sched_getaffinity(0))
    scaling("weak", "--ranks", *ranks, "--cells", 1500, "--through-file", "--", "--no-coarse-start")
    few, many = rows = table(tmp_path / "scaling/scaling.csv")
    for count, row in zip(ranks, rows, strict=True):
        assert int(row["cells"]) == pytest.approx(1500 * count, rel=0.05) and float(row["imbalance"]) < 1.05
        assert ("meaningless" in row["times"]) == (row["efficiency"] == "") == (count > cores)
    assert int(many["linear_iterations"]) <= 1.3 * int(few["linear_iterations"])
    assert int(many["heap_bytes_max"]) <= 1.5 * int(few["heap_bytes_max"])
    assert int(many["heap_bytes_rank_0"]) <= 1.3 * int(many["heap_bytes_median"])
    assert Image.open(tmp_path / "scaling/scaling.png").width > 1000 and not list(tmp_path.glob("scaling/*.nc"))
    assert "holds a study already" in scaling("weak", status=1).stderr


def test_small_meshes_are_solved_without_the_other_ranks(adapt):
    # The coarser meshes have 216 and 864 cells, which go to one rank and to six.
    flags = ["--mesh", "cubed-sphere:24", "--threads", 1]
    (many, path), (one, reference) = adapt(*flags, ranks=7), adapt(*flags, name="one.nc")
    phases = many["profile"]["phases"]
    assert phases["coarse_start"]["reductions"] == 3 and phases["coarse_start"]["subgroup_reductions"] > 20
    assert many["iterations"] == one["iterations"] and many["profile"]["traffic"]["reductions"] < 170
    np.testing.assert_allclose(*(grids.read(output)["coordinates"] for output in [path, reference]), atol=1e-7)


def test_studies_of_what_users_run(scaling, tmp_path):
    rows = {}
    for case in ["accuracy", "shape", "step"]:
        scaling("weak", "--case", case, "--ranks", 2, "--cells", 10000 if case == "accuracy" else 600, "--folder", case)
        [rows[case]] = table(tmp_path / case / "scaling.csv")
    [summary] = (json.loads(path.read_text()) for path in tmp_path.glob("accuracy/0*.json"))
    assert summary["equidistribution"] <= 1e-2 and summary["solved_cells"] < summary["cells"]
    assert int(rows["shape"]["shape_iterations"]) > 0 == int(rows["step"]["shape_iterations"])
    assert 10 <= int(rows["step"]["iterations"]) <= 30 and int(rows["step"]["solve_reductions"]) < 500


@pytest.mark.parametrize(
    ("scheduler", "request_"),
    [("slurm", "#SBATCH --nodes=3 --ntasks=80 --cpus-per-task=4"), ("pbs", "select=3:ncpus=128:mpiprocs=27")],
)
def test_batch_jobs_run_and_are_collected(scaling, tmp_path, scheduler, request_):
    (tmp_path / "site").write_text("#SBATCH --account=ours\n")
    study = ["--ranks", 1, "80x4", "--cells", 96, "--folder", "my study", "--launcher", "env RANKS={ranks}"]
    scaling("strong", *study, "--scheduler", scheduler, "--cores-per-node", 128, "--header", "site")
    small, large = sorted(tmp_path.glob("my study/*.job"))
    assert all(part in large.read_text() for part in [request_, "--account=ours", "RANKS=80", "--threads 4"])
    subprocess.run(["bash", small], check=True)
    assert "00080x4 has no result" in scaling("collect", "--folder", "my study").stderr
    [row] = table(tmp_path / "my study/scaling.csv")
    assert (row["cells"], row["efficiency"]) == ("96", "1.0") and not list(tmp_path.glob("my study/*.nc"))


def test_the_model_on_a_job_that_only_reduces(scaling, tmp_path):
    # Each rank works for a second, and makes 1000 log P reductions of log P messages each.
    runs = [{"ranks": ranks, "threads": 1, "mesh": "", "cores": 2} for ranks in [2, 8, 16, 32]]
    (tmp_path / "study.json").write_text(json.dumps({"kind": "weak", "runs": runs, "flags": []}))
    for ranks in [run["ranks"] for run in runs]:
        solve = {"seconds": {"mean": 1.5}, "waiting_seconds": {"mean": 0.5}, "reductions": 1000 * math.log2(ranks)}
        summary = {"converged": True, "ranks": ranks, "cells": 5000 * ranks, "iterations": 3, "linear_iterations": 9}
        summary |= {"seconds": {"solve": 1.5}, "profile": {"phases": {"solve": solve}}}
        (tmp_path / f"{ranks:05}x1-0.json").write_text(json.dumps(summary))
    report = scaling("model", "--folder", ".", "--latency", 10).stdout
    assert f"| 4,096 | {1 + 12_000 * 12 * 1e-5:.3f} | 41% |" in report and "5,000 / 5,000" in report
    assert "model's first bottleneck at 4,096 ranks is reductions in the fine solve" in report
