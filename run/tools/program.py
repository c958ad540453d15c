"""Runs otmesh-mpi for the scripts in this folder."""

import json
import os
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

Summary = dict[str, Any]

NO_VALID_MESH = 3


def adapt(
    flags: str, output: Path, ranks: int = 1, may_fail: bool = False, threads: int = 1, program: str | None = None
) -> Summary:
    """The JSON summary of `adapt`."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [
        *launcher,
        program or os.environ["OTMESH_PROGRAM"],
        "adapt",
        "--json",
        "--quiet",
        "--threads",
        str(threads),
    ]
    run = subprocess.run([*command, "-o", str(output), *flags.split()], capture_output=True, text=True, check=False)
    if run.returncode != 0 and not (may_fail and run.returncode == NO_VALID_MESH):
        raise SystemExit(f"otmesh-mpi adapt {flags} ended with status {run.returncode}:\n{run.stderr}")
    summary: Summary = json.loads(run.stdout)
    return summary


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def print_row(*cells: object, header: bool = False) -> None:
    """One row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("| --- " * len(cells) + "|")
