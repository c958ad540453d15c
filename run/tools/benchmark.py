"""Times the solver on one core, from a cold start to a residual of 1e-8, and prints Markdown tables."""

import argparse
import json
import shlex
import subprocess
import tempfile
from pathlib import Path

from program import Summary, adapt, print_row

CASES = [
    ("ring", "periodic-square", 60),
    ("ring", "periodic-square", 120),
    ("x16", "cubed-sphere", 32),
    ("cross", "icosahedral", 32),
]
SIZES = [60, 120, 240, 600]


def median_run(flags: str, repeats: int) -> Summary:
    with tempfile.TemporaryDirectory() as folder:
        runs = [adapt(flags, Path(folder) / "moved.nc") for _ in range(repeats)]
    return sorted(runs, key=lambda run: float(run["seconds"]["solve"]))[repeats // 2]


def time_peer(template: str, case: str, n: int) -> float:
    command = shlex.split(template.replace("{case}", case).replace("{n}", str(n)))
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    if run.returncode != 0:
        raise SystemExit(f"the peer ended with status {run.returncode}:\n{run.stderr}")
    return float(json.loads(run.stdout.splitlines()[-1])["solve_cpu_s"])


def compare(peer: str | None, cases: int, repeats: int) -> None:
    print_row("Monitor", "Mesh", "Steps", "Seconds", *(["Peer, seconds", "Ratio"] if peer else []), header=True)
    for monitor, mesh, n in CASES[:cases]:
        run = median_run(f"--mesh {mesh}:{n} --monitor {monitor}", repeats)
        ours, beside = run["seconds"]["solve"], []
        if peer:
            theirs = time_peer(peer, monitor, n)
            beside = [f"{theirs:.1f}", f"{theirs / ours:.0f}"]
        print_row(monitor, f"`{mesh}:{n}`", run["iterations"], f"{ours:.3f}", *beside)


def grow(sizes: list[int], repeats: int) -> None:
    idle = median_run("--mesh periodic-square:2 --monitor 1", 1)["peak_memory_bytes"]
    print_row("Cells", "Steps", "Linear iterations", "Seconds", "µs a cell", "kB a cell", header=True)
    for n in sizes:
        run = median_run(f"--mesh periodic-square:{n} --monitor ring", repeats)
        seconds, kilobytes = run["seconds"]["solve"], (run["peak_memory_bytes"] - idle) / 1e3
        costs = [f"{seconds:.3f}", f"{1e6 * seconds / n**2:.1f}", f"{kilobytes / n**2:.2f}"]
        print_row(f"{n}²", run["iterations"], run["linear_iterations"], *costs)


def main() -> None:
    parser = argparse.ArgumentParser(prog="run/benchmark", description=__doc__)
    parser.add_argument(
        "--peer",
        metavar="COMMAND",
        help="a solver to time beside ours; {case} and {n} are filled in, and the last line that it prints "
        "must be JSON with solve_cpu_s",
    )
    parser.add_argument("--quick", action="store_true", help="only the smallest cases")
    arguments = parser.parse_args()
    repeats = 3 if arguments.quick else 5
    compare(arguments.peer, 1 if arguments.quick else len(CASES), repeats)
    print()
    grow(SIZES[:2] if arguments.quick else SIZES, repeats)


if __name__ == "__main__":
    main()
