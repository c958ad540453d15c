"""The quasi-geostrophic example, and the script that reproduces the paper."""

import json
import os
import subprocess
from pathlib import Path

import netCDF4
import numpy as np

ROOT = Path(__file__).parents[2]


def run_flow(folder, ranks, end):
    example = Path(os.environ["OTMESH_PROGRAM"]).parent / "examples" / "quasi_geostrophic"
    summary = json.loads(subprocess.check_output(["mpirun", "-n", str(ranks), example, folder, str(end), "8"]))
    rows = np.concatenate([np.loadtxt(path, delimiter=",", skiprows=1) for path in folder.glob("*.csv")])
    with netCDF4.Dataset(folder / "adapted.nc") as file:
        return summary, rows[np.argsort(rows[:, 0], kind="stable"), 1:], np.asarray(file["coordinates"][:])


def test_the_flow_is_conservative_and_the_same_on_three_ranks(tmp_path):
    start, one, three = (run_flow(tmp_path / f"{n}-{end}", n, end) for n, end in [(2, 0), (1, 5), (3, 5)])
    assert abs(one[0]["drift"]) < 1e-15 and abs(three[0]["drift"]) < 1e-15
    assert abs(one[1] - start[1]).max() > 0.3 and np.sum(one[1][:, 2] ** 2) < np.sum(start[1][:, 2] ** 2)
    assert abs(one[1] - three[1]).max() < 1e-4 and abs(one[2] - three[2]).max() < 1e-5


def test_the_quick_mode_makes_every_picture_and_claim(tmp_path):
    table = subprocess.check_output([ROOT / "run/paper", "--quick", "--folder", tmp_path], text=True)
    pictures = {path.name for path in tmp_path.glob("*.png") if path.stat().st_size > 20_000}
    assert pictures == {path.name for path in (ROOT / "docs/paper").glob("*.png")}
    assert table.count("\n| ") > 25 and "linear: fails after" in table
