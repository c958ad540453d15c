"""What a user who has no checkout gets."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_cargo_install_gives_a_program_that_runs_anywhere(adapt, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    # A folder of its own would build every dependency again; this one is given back its program below.
    program = Path(os.environ["OTMESH_PROGRAM"])
    install = ["cargo", "install", "--quiet", "--locked", "--git", ROOT.as_uri(), "--root", tmp_path, "otmesh-mpi"]
    try:
        subprocess.run([*install, "--target-dir", program.parents[1]], cwd=tmp_path, check=True)
    finally:
        subprocess.run(["cargo", "build", "--quiet", "--release", "--locked"], cwd=ROOT, check=True)
    installed = tmp_path / "bin" / "otmesh-mpi"
    assert adapt("--mesh", "cubed-sphere:8", ranks=2, program=installed)[0]["ranks"] == 2
    subprocess.run([installed, "--quiet"], cwd=tmp_path, env={}, check=True)
    assert (tmp_path / "otmesh.nc").exists()


def test_the_benchmark_reports_a_ratio():
    peer = f"""{sys.executable} -c 'print("{{\\"solve_cpu_s\\": {{n}}}}")'"""
    tables = subprocess.check_output([ROOT / "run/benchmark", "--quick", "--peer", peer], text=True)
    _, _, _, _, ours, theirs, ratio, _ = tables.splitlines()[2].split("|")
    assert float(theirs) == 60 and float(ratio) == pytest.approx(60 / float(ours), rel=0.1)
