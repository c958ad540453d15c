"""The benchmark runs, and its arithmetic is right."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_benchmark_reports_a_ratio():
    peer = f"""{sys.executable} -c 'print("{{\\"solve_cpu_s\\": {{n}}}}")'"""
    tables = subprocess.check_output([ROOT / "run/benchmark", "--quick", "--peer", peer], text=True)
    _, _, _, _, ours, theirs, ratio, _ = tables.splitlines()[2].split("|")
    assert float(theirs) == 60 and float(ratio) == pytest.approx(60 / float(ours), rel=0.1)
    assert all(
        f"\n| {row} |" in tables for row in ["quasi-newton", "120²", "`box:12`", "at nodes", "bell | 2", "residual"]
    )
