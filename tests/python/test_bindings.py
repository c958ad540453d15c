"""The installed library, from C, Fortran and Python."""

import json
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples/coupling"


def run(*command, **options):
    return subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True, **options).stdout


def on_ranks(ranks, *command):
    return run("mpirun", "--timeout", 120, "-n", ranks, *command)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """Moved after the install, to show that nothing depends on where it was."""
    folder = tmp_path_factory.mktemp("installed")
    run(ROOT / "bindings/install", "--prefix", folder / "at first")
    return (folder / "at first").rename(folder / "prefix")


def flags(prefix, package):
    return run(
        "pkg-config", "--cflags", "--libs", package, env=os.environ | {"PKG_CONFIG_PATH": prefix / "lib/pkgconfig"}
    ).split()


def test_the_example_is_the_same_in_four_languages(prefix, tmp_path):
    run("cmake", "-S", EXAMPLES, "-B", tmp_path, f"-DCMAKE_PREFIX_PATH={prefix}")
    run("cmake", "--build", tmp_path)
    rust = Path(os.environ["OTMESH_PROGRAM"]).parent / "examples/coupling"
    expected = on_ranks(1, rust)
    # The tracer starts in 256 cells, and the mesh crowds into it.
    assert expected.startswith("mass 0.250000000000 in ") and float(expected.split()[3]) > 300
    for command in [[rust], [tmp_path / "from_c"], [tmp_path / "from_fortran"], [sys.executable, EXAMPLES / "main.py"]]:
        assert on_ranks(3, *command) == expected


def test_the_manual_quotes_the_examples():
    page = (ROOT / "docs/coupling.md").read_text()
    for language, suffix in [("rust", "rs"), ("c", "c"), ("fortran", "f90"), ("python", "py")]:
        quoted = re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1]
        assert "".join(quoted.split()) in "".join((EXAMPLES / f"main.{suffix}").read_text().split())
    notebook = textwrap.dedent(re.findall("```python\n(.*?)```", page, re.DOTALL)[1])
    run(sys.executable, "-c", notebook, env={"MPLBACKEND": "agg"})


@pytest.mark.parametrize("language", ["c", "fortran", "python"])
def test_good_and_bad_arguments(prefix, tmp_path, language):
    checks, command = ROOT / "tests/bindings", [tmp_path / "a.out"]
    if language == "c":
        run("mpicc", "-Wall", "-Wextra", "-Werror", checks / "checks.c", *flags(prefix, "otmesh"), "-lm", cwd=tmp_path)
    elif language == "fortran":
        sources = [ROOT / "examples/transport_core/grid.f90", checks / "checks.f90"]
        run("mpifort", "-fcheck=bounds", *sources, *flags(prefix, "otmesh-fortran"), cwd=tmp_path)
    else:
        command = [sys.executable, "-m", "mpi4py", checks / "checks.py"]
    for ranks in [1, 3]:
        assert on_ranks(ranks, *command).count("rank finished") == ranks


def test_a_moving_mesh_halves_the_transport_error():
    result = json.loads(run(ROOT / "run/coupled", "--quick", "--side", 14, "--ranks", 3).splitlines()[-1])
    assert result["error_moving"] < result["error_fixed"] / 2
    assert result["mass_drift"] < 1e-12 and result["constant_drift"] < 1e-12


def test_the_shallow_water_core():
    lines = run(ROOT / "run/shallow-water", "--quick", "--ranks", 3).splitlines()
    result = json.loads(lines[-1])
    assert result["error_moving"] < result["error_fixed"] / 2 and result["restart_identical"]
    assert result["mass_drift"] < 1e-12

    def core(*arguments):
        folder = Path(os.environ["OTMESH_PROGRAM"]).parents[1] / "shallow-water"
        return json.loads(on_ranks(2, folder / "shallow_water", *arguments, folder / "result"))

    lake = core("lake", "moving", 12, 2)
    assert lake["surface_change"] < 1e-14 and lake["fastest_radii_a_day"] < 1e-12
    # Williamson's case 2 is steady, so all of its change is error.
    coarse, fine = (core("williamson", "moving", n, 1)["surface_change"] for n in [16, 32])
    assert coarse / fine > 4
