"""What a user who has no checkout gets."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples/coupling"


@pytest.fixture
def run(request, tmp_path):
    """Runs a command outside the checkout. The builds share one folder, apart from the checkout's own."""
    if not request.config.getoption("--install"):
        pytest.skip("each install builds the library again; run/test --install includes them")
    environment = os.environ | {"CARGO_TARGET_DIR": str(Path(os.environ["OTMESH_PROGRAM"]).parents[1] / "installs")}
    return lambda *command: subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)


def test_cargo_install_from_git(run, adapt, tmp_path):
    run("cargo", "install", "--quiet", "--locked", "--git", ROOT.as_uri(), "--root", tmp_path, "otmesh-mpi")
    installed = tmp_path / "bin" / "otmesh-mpi"
    assert adapt("--mesh", "cubed-sphere:8", ranks=2, program=installed)[0]["ranks"] == 2
    subprocess.run([installed, "--quiet"], cwd=tmp_path, env={}, check=True)
    assert (tmp_path / "otmesh.nc").exists()


def test_the_packaged_crates(run, tmp_path):
    crates = ["otmesh-partition", "otmesh-mpi"]
    packages = [f"--package={crate}" for crate in crates]
    run(
        "cargo",
        "package",
        "--quiet",
        "--no-verify",
        "--allow-dirty",
        *packages,
        "--manifest-path",
        ROOT / "Cargo.toml",
        "--target-dir",
        tmp_path,
    )
    patches = ""
    for crate in crates:
        (archive,) = (tmp_path / "package").glob(f"{crate}-*.crate")
        run("tar", "-xf", archive)
        patches += f'{crate} = {{ path = "{archive.stem}" }}\n'
    manifest = '[package]\nname = "host"\nedition = "2024"\n[[bin]]\nname = "host"\npath = "main.rs"\n'
    (tmp_path / "Cargo.toml").write_text(f'{manifest}[dependencies]\notmesh-mpi = "0"\n[patch.crates-io]\n{patches}')
    for file in [EXAMPLES / "main.rs", ROOT / "Cargo.lock"]:
        shutil.copy(file, tmp_path)
    run("cargo", "install", "--quiet", "--path", ".", "--root", ".")
    assert run("mpirun", "-n", "3", "bin/host").startswith("mass 0.250000000000")


def test_the_wheel_that_pip_builds_from_git(run, tmp_path):
    run(sys.executable, "-m", "venv", "venv")
    run("venv/bin/pip", "wheel", "--quiet", "--no-deps", f"git+{ROOT.as_uri()}")
    run("venv/bin/pip", "install", "--quiet", *tmp_path.glob("otmesh-*.whl"), "mpi4py")
    assert run("mpirun", "-n", "3", "venv/bin/python", EXAMPLES / "main.py").startswith("mass 0.250000000000")
    assert "Moved 6144 cells on 2 ranks" in run("mpirun", "-n", "2", "venv/bin/otmesh-mpi")
    assert {path.name for path in tmp_path.glob("venv/lib/*/site-packages/otmesh/*")} >= {"py.typed", "_native.pyi"}
