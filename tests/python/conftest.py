import json
import os
import subprocess
import tempfile
from pathlib import Path

import netCDF4
import pytest

# Otherwise Open MPI waits a second or two after any failing status.
os.environ["OMPI_MCA_odls_base_sigkill_timeout"] = "0"
# Its jobs share a folder, which one may remove as another starts.
os.environ["OMPI_MCA_orte_top_session_dir"] = str(Path(tempfile.gettempdir()) / f"otmesh-test-{os.getpid()}")


@pytest.fixture
def otmesh(tmp_path):
    """Runs the program in an empty folder, and checks its exit status."""

    def run(*words, ranks=1, status=0, program=None):
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, program or os.environ["OTMESH_PROGRAM"], *map(str, words)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300, check=False)
        assert result.returncode == status, result.stderr
        return result

    return run


@pytest.fixture
def adapt(otmesh, tmp_path):
    """Runs `adapt`, and returns the summary and the output's path."""

    def run(*flags, ranks=1, name="moved.nc", program=None):
        result = otmesh("adapt", "--json", "-o", name, *flags, ranks=ranks, program=program)
        return json.loads(result.stdout) | {"stderr": result.stderr}, tmp_path / name

    return run


@pytest.fixture
def moved(adapt):
    """Runs `adapt`, and returns every variable of the output."""

    def run(*flags, ranks=1):
        with netCDF4.Dataset(adapt(*flags, ranks=ranks)[1]) as file:
            file.set_auto_mask(False)
            return {name: variable[:] for name, variable in file.variables.items()}

    return run


@pytest.fixture
def quality(otmesh):
    return lambda *words, ranks=1: json.loads(otmesh("quality", "--json", *words, ranks=ranks).stdout)


@pytest.fixture
def refused(otmesh, tmp_path):
    """Checks for one message that holds all of `saying`, and that no file was made or changed."""

    def run(*words, saying, ranks=1, status=2):
        def contents():
            return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

        before = contents()
        message = otmesh(*words, ranks=ranks, status=status).stderr
        assert message.count("error:") == 1 and all(part in message for part in saying), message
        assert contents() == before

    return run


@pytest.fixture
def data():
    if "OTMESH_DATA" not in os.environ:
        pytest.skip("OTMESH_DATA does not name the folder of real grids and fields")
    return Path(os.environ["OTMESH_DATA"])


def pytest_addoption(parser):
    parser.addoption("--install", action="store_true", help="also run the slow tests that install the project")
