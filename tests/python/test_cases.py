"""Case files, and the rest of the command line."""

import contextlib
import os
import pty
import re
import shutil
import subprocess
from pathlib import Path

import grids
import numpy as np
import pytest
import tomllib

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("case", sorted((ROOT / "run/cases").glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_run_without_a_warning(adapt, tmp_path, case):
    shutil.copytree(case.parent, tmp_path / "cases")
    summary, _ = adapt(f"cases/{case.name}", ranks=3)
    assert summary["warnings"] == [] and summary["quality"]["after"]["area_ratio"] > 2
    for name in summary["exports"] + summary["pictures"]:
        assert name.startswith("cases/") and (tmp_path / name).stat().st_size > 0


def test_a_case_is_its_flags_and_the_output_records_it(adapt, moved, otmesh, tmp_path):
    folder = tmp_path / "my: case's"
    folder.mkdir()
    points, cells = grids.sphere()
    grids.write(folder / "é.nc", grids.ugrid(points, cells) | {"f": ("t grid_node", points.T)})
    grid = folder.name + "/é.nc"
    flags = [
        "--mesh",
        grid,
        "--scale",
        2.5,
        "--field",
        f"{grid}:f",
        "--select",
        "t=1",
        "--region",
        "cap:0,0,9,width=60",
    ]
    clean = moved(*flags, "--sizes", "absolute", "--ratio", 3, "--max-iterations", 50, "--diagnostics")
    text = """# A comment
        Mesh = 'é.nc'
        scale = 2.5
        field = ['é.nc:f']
        select = { t = 1 }
        region = 'cap:0,0,9,width=60'
        sizes = 'Absolute'
        ratio = 99
        MAX_ITERATIONS = 50
        diagnostics = true
        simplices = false
    """
    for encoding, ranks in [("utf-8", 1), ("utf-8-sig", 1), ("utf-16", 3)]:
        (folder / "case.toml").write_text(text, encoding, newline="\r\n")
        found = moved(f"{folder.name}/case.toml", "--ratio", 3, ranks=ranks)
        np.testing.assert_allclose(found["coordinates"], clean["coordinates"], atol=1e-7)
        assert "history_equidistribution" in found

    (folder / "again.toml").write_text(otmesh("case", "moved.nc").stdout)
    assert tomllib.loads((folder / "again.toml").read_text())["ratio"] == 3
    for case in [folder / "again.toml", "moved.nc"]:
        assert np.array_equal(grids.read(adapt(case, name="again.nc")[1])["coordinates"], clean["coordinates"])


def test_bad_cases(refused, tmp_path):
    cases = [
        ("moniter = 'x4'", ['no key "moniter"', 'nearest is "monitor"']),
        ("tolerance = 1e-3", ['nearest is "tol"']),
        ("\nmesh = cubed-sphere:4", ["line 2", "quotes"]),
        ("method = 'guess'", ["guess", "newton"]),
        ("ratio = true", ["should be a number"]),
        ("quiet = 'yes'", ["true or false"]),
        ("output = 'case.toml'", ["overwrite an input"]),
        ("ratio = " + "[" * 50_000, ["not TOML"]),
    ]
    for k, (text, saying) in enumerate(cases):
        (tmp_path / "case.toml").write_text(text)
        refused("adapt", "case.toml", saying=["case.toml", *saying], ranks=1 if k % 4 else 3)


def test_every_flag_is_in_the_manual_and_the_completions(otmesh, tmp_path):
    flags = set(re.findall(r"^ +(?:-\w, )?(--[a-z-]+)", otmesh("adapt", "--help").stdout, re.MULTILINE)) - {"--help"}
    manual, script = (ROOT / "docs/usage.md").read_text(), otmesh("completions", "bash").stdout
    assert len(flags) > 30 and [flag for flag in flags if f"`{flag}" not in manual or flag not in script] == []
    (tmp_path / "script").write_text(script)
    tab = "source ./script; COMP_WORDS=(otmesh-mpi adapt --feature gr); COMP_CWORD=3; "
    tab += '$(complete -p otmesh-mpi | grep -o "_otmesh[^ ]*") otmesh-mpi gr --feature; echo "${COMPREPLY[@]}"'
    assert subprocess.check_output(["bash", "-c", tab], cwd=tmp_path, text=True) == "gradient\n"


def test_a_terminal_gets_a_bar_and_a_log_gets_lines(otmesh, tmp_path):
    flags = ["--mesh", "cubed-sphere:8"]
    log = otmesh(*flags).stderr
    assert "step 1 " in log and "\x1b" not in log and "[=" not in log
    ours, theirs = pty.openpty()
    command, environment = [os.environ["OTMESH_PROGRAM"], *flags], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.DEVNULL, stderr=theirs):
        os.close(theirs)
        screen = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 4096):
                screen += chunk
    os.close(ours)
    assert b"[=" in screen and b"residual" in screen and b"\n" not in screen


def test_the_tutorial_runs_and_says_what_happens(tmp_path):
    commands = re.findall(r"^    (otmesh-mpi .*)", (ROOT / "docs/tutorial.md").read_text(), re.MULTILINE)
    environment = os.environ | {"PATH": f"{Path(os.environ['OTMESH_PROGRAM']).parent}:{os.environ['PATH']}"}
    runs = [
        subprocess.run(command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        for command in commands
    ]
    assert [k for k, run in enumerate(runs) if "warning" in run.stderr] == [5]
    assert "distortion within 3.5" in runs[2].stderr and "does not follow the monitor" in runs[5].stderr
    assert re.search(r"smallest cell.* 284\.\d +1(0[5-9]|1[0-4])\.\d", runs[2].stdout)
    assert re.search(r"largest cell.* 333\.\d +3(7[5-9]|8[0-4])\.\d", runs[2].stdout)
    assert re.search(r"equidistribution +0\.0(1[5-9]|2[0-4])", runs[2].stdout)
    assert re.search(r"distortion +1\.732 +3\.(4[5-9]|500)", runs[2].stdout)
    assert (tmp_path / "europe.g").exists() and (tmp_path / "gentler.nc").exists()
