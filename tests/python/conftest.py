import json
import os
import subprocess

import pytest


@pytest.fixture
def adapt(tmp_path):
    """Runs `adapt`, and returns the summary and the output's path."""

    def run(*flags, ranks=1, name="moved.nc", program=None):
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, program or os.environ["OTMESH_PROGRAM"], "adapt", "--json", "-o", name, *map(str, flags)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300, check=False)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout), tmp_path / name

    return run


def pytest_addoption(parser):
    parser.addoption("--install", action="store_true", help="also run the slow tests that install the project")
