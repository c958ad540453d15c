"""Times the solver from a cold start to a residual of 1e-8, beside peers if given, and prints Markdown tables."""

import argparse
import json
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from program import Summary, adapt, print_row

HEADLINE = [
    ("ring", "periodic-square", 60),
    ("ring", "periodic-square", 120),
    ("x16", "cubed-sphere", 32),
    ("cross", "icosahedral", 32),
]
# With the paper's relaxation steps.
METHODS = [("ring", "periodic-square", 60, 0.1), ("x2", "cubed-sphere", 16, 2.0)]
SHELL = "1+9*sech(20*(sqrt((x-.5)^2+(y-.5)^2+(z-.5)^2)-.3))^2"


@dataclass
class Bench:
    folder: Path
    quick: bool
    peer: str | None
    multigrid_peers: list[str]
    field: str | None
    fft_peer: str | None
    release: str | None

    def run(self, flags: str, repeats: int = 5, threads: int = 1) -> Summary:
        """The run with the median time."""
        repeats = min(repeats, 3) if self.quick else repeats
        runs = [adapt(flags, self.folder / "moved.nc", threads=threads) for _ in range(repeats)]
        return sorted(runs, key=lambda run: float(run["seconds"]["solve"]))[repeats // 2]

    def beside(self, ours: float, monitor: str, n: int, method: str) -> list[str]:
        """Our seconds, then the peer's and the ratio."""
        if not self.peer:
            return [f"{ours:.3f}"]
        theirs = float(last_line(fill(self.peer, case=monitor, n=n, method=method))["solve_cpu_s"])
        return [f"{ours:.3f}", f"{theirs:.1f}", f"{theirs / ours:.0f}"]

    def header(self, *names: str) -> None:
        print_row(*names, "Seconds", *(["Peer, seconds", "Ratio"] if self.peer else []), header=True)


def fill(template: str, **values: object) -> list[str]:
    for name, value in values.items():
        template = template.replace(f"{{{name}}}", str(value))
    return shlex.split(template)


def last_line(command: list[str], ranks: int = 1) -> Any:
    """The JSON that a command prints last."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    run = subprocess.run([*launcher, *command], capture_output=True, text=True, check=False)
    if run.returncode != 0:
        raise SystemExit(f"{shlex.join(command)} ended with status {run.returncode}:\n{run.stderr}")
    return json.loads(run.stdout.splitlines()[-1])


def probe(*arguments: object) -> list[str]:
    return [str(Path(os.environ["OTMESH_PROGRAM"]).parent / "examples" / "probes"), *map(str, arguments)]


def headline(bench: Bench) -> None:
    bench.header("Monitor", "Mesh", "Steps")
    for monitor, mesh, n in HEADLINE[: 1 if bench.quick else None]:
        run = bench.run(f"--mesh {mesh}:{n} --monitor {monitor}")
        times = bench.beside(run["seconds"]["solve"], monitor, n, "relaxation")
        print_row(monitor, f"`{mesh}:{n}`", run["iterations"], *times)


def methods(bench: Bench) -> None:
    bench.header("Method", "Monitor", "Mesh", "Iterations")
    for monitor, mesh, n, step in METHODS[1 if bench.quick else 0 :]:
        for method, flags in [("relaxation", f"--dt {step}"), ("quasi-newton", "")]:
            run = bench.run(f"--mesh {mesh}:{n} --monitor {monitor} --quadrature gauss --method {method} {flags}", 3)
            times = bench.beside(run["seconds"]["solve"], monitor, n, method)
            print_row(method, monitor, f"`{mesh}:{n}`", run["iterations"], *times)


def growth(bench: Bench) -> None:
    idle = bench.run("--mesh periodic-square:2 --monitor 1", 1)["peak_memory_bytes"]
    print_row("Cells", "Steps", "Linear iterations", "Seconds", "µs a cell", "kB a cell", header=True)
    for n in [60, 120] if bench.quick else [60, 120, 240, 600]:
        run = bench.run(f"--mesh periodic-square:{n} --monitor ring", 3)
        seconds, kilobytes = run["seconds"]["solve"], (run["peak_memory_bytes"] - idle) / 1e3
        costs = [f"{seconds:.3f}", f"{1e6 * seconds / n**2:.1f}", f"{kilobytes / n**2:.2f}"]
        print_row(f"{n}²", run["iterations"], run["linear_iterations"], *costs)


def large(bench: Bench) -> None:
    sphere, square, box = (16, 40, 12) if bench.quick else (408, 1000, 100)
    names = ["Steps", "Solve, s", "µs an unknown", "Mesh, partition and write, s", "Peak, kB a cell"]
    print_row("Mesh", "Monitor", "Threads", *names, header=True)
    for mesh, name, monitor, threads, unknowns in [
        (f"cubed-sphere:{sphere}", "x4", "x4", 1, 4),
        (f"square:{square}", "circle", SHELL.replace("+(z-.5)^2", ""), 2, 4),
        (f"box:{box}", "shell", SHELL, 2, 8),
    ]:
        run = bench.run(f"--mesh {mesh} --monitor {monitor}", 1, threads)
        seconds, cells = run["seconds"], run["cells"]
        solve, rest = seconds["solve"], seconds["mesh"] + seconds["partition"] + seconds["write"]
        costs = [solve, 1e6 * solve / cells / unknowns, rest, run["peak_memory_bytes"] / 1e3 / cells]
        print_row(f"`{mesh}`", name, threads, run["iterations"], *(f"{cost:.2f}" for cost in costs))


def accuracy(bench: Bench) -> None:
    n = 200 if bench.quick else 1000
    theirs = ["Peer's equidistribution", "Peer, s", "Ratio"] if bench.fft_peer else []
    print_row("Accuracy", "Cells solved on", "Equidistribution", "Solve, s", "Measure, s", *theirs, header=True)
    for goal in [1e-2] if bench.quick else [1e-2, 1e-3, 3e-4]:
        run = bench.run(f"--mesh square:{n} --monitor ring --accuracy {goal}", 3)
        solve, measure = run["seconds"]["solve"], run["seconds"]["measure"]
        row = [f"{goal:g}", run["solved_cells"], f"{run['equidistribution']:.1e}", f"{solve:.3f}", f"{measure:.3f}"]
        if bench.fft_peer:
            peers = [last_line(fill(bench.fft_peer, n=n, accuracy=goal)) for _ in range(3)]
            peer = sorted(peers, key=lambda peer: float(peer["solve_cpu_s"]))[1]
            seconds = peer["solve_cpu_s"]
            row += [f"{peer['equidistribution']:.1e}", f"{seconds:.3f}", f"{seconds / solve:.2f}"]
        print_row(*row)


def release(bench: Bench) -> None:
    """The earlier program solves to its tolerance where this one is given an accuracy."""
    if not bench.release:
        print("No earlier version is timed without --release.")
        return
    n, box = (24, 8) if bench.quick else (408, 32)
    sphere, grid, output = f"--mesh cubed-sphere:{n} --monitor x4", bench.folder / "grid.nc", bench.folder / "moved.nc"
    cases = [
        ("ring, `periodic-square:60`", "--mesh periodic-square:60 --monitor ring", [""]),
        ("ring, `periodic-square:120`", "--mesh periodic-square:120 --monitor ring", [""]),
        (f"x4, `cubed-sphere:{n}`", sphere, ["", "--accuracy 1e-2"]),
        (f"shell, `box:{box} --simplices`", f"--mesh box:{box} --simplices --monitor {SHELL}", [""]),
    ]
    if bench.field:
        bench.run(f"--mesh cubed-sphere:{n} --monitor 1 --accuracy 1 --export ugrid={grid}", 1)
        flags = f"--mesh {grid} --field {bench.field} --ratio 16 --smooth {n // 30 + 1}"
        cases.append(("data, that sphere from a file", flags, ["--accuracy 1e-2"]))
    print("Each figure is ours / the earlier program's.\n")
    print_row("Case", "Flags", "Equidistribution", "Solve, s", "Whole, s", "Peak, kB a cell", header=True)
    for name, flags, variants in cases:
        theirs = adapt(flags, output, program=bench.release)
        for more in variants:
            runs = [adapt(f"{flags} {more}", output), theirs]
            figures = [
                [
                    f"{run['equidistribution']:.2g}",
                    f"{run['seconds']['solve']:.2f}",
                    f"{run['seconds']['total']:.2f}",
                    f"{run['peak_memory_bytes'] / 1e3 / run['cells']:.2f}",
                ]
                for run in runs
            ]
            print_row(name, more and f"`{more}`", *map(" / ".join, zip(*figures, strict=True)))


def threads(bench: Bench) -> None:
    print_row("Flags", "One thread, s", "Two, s", "Ratio", header=True)
    for more in ["", "--accuracy 1e-2"]:
        flags = f"--mesh cubed-sphere:{24 if bench.quick else 408} --monitor x4 {more}"
        one, two = (bench.run(flags, 1, count)["seconds"]["total"] for count in [1, 2])
        print_row(f"`{flags.strip()}`", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}")


def shape(bench: Bench) -> None:
    idle = bench.run("--mesh periodic-square:2 --monitor 1", 1)["peak_memory_bytes"]
    names = ["Plain, s", "Limited, s", "Ratio", "Shape steps", "Linear iterations", "µs a cell", "kB a cell"]
    print_row("Mesh", "Limit", *names, header=True)
    quadrilaterals, triangles = "--region cap:10,50,18 --ratio 9", "--region cap:-90,30,20"
    for kind, sizes, monitor, limit in [
        ("cubed-sphere", [30, 92, 290], quadrilaterals, "--max-distortion 3.5"),
        ("icosahedral", [16, 50, 158], triangles, "--max-angle 75"),
    ]:
        for n in sizes[: 1 if bench.quick else None]:
            flags = f"--mesh {kind}:{n} {monitor}"
            plain, limited = (bench.run(f"{flags} {more}", 3 if n == sizes[0] else 1) for more in ["", limit])
            fast, slow, cells = plain["seconds"]["solve"], limited["seconds"]["solve"], limited["cells"]
            counts = [limited["stages"][-1][name] for name in ["iterations", "linear_iterations"]]
            costs = [f"{1e6 * slow / cells:.0f}", f"{(limited['peak_memory_bytes'] - idle) / 1e3 / cells:.1f}"]
            print_row(
                f"`{kind}:{n}`", f"`{limit}`", f"{fast:.2f}", f"{slow:.2f}", f"{slow / fast:.1f}", *counts, *costs
            )


def data(bench: Bench) -> None:
    if not bench.field:
        print("No data monitor is timed without --field.")
        return
    print_row("Cells", "x4: steps", "Seconds", "Data: steps", "Seconds, with reading", "Ratio", header=True)
    for n in [16] if bench.quick else [30, 120, 240]:
        grid = bench.folder / "grid.nc"
        bench.run(f"--mesh cubed-sphere:{n} --monitor 1 --export ugrid={grid}", 1)
        cases = [f"--mesh cubed-sphere:{n} --monitor x4", f"--mesh {grid} --field {bench.field} --ratio 16"]
        preset, real = (bench.run(case, 3) for case in cases)
        fast, slow = (sum(run["seconds"][phase] for phase in ["mesh", "monitor", "solve"]) for run in [preset, real])
        print_row(
            6 * n * n, preset["iterations"], f"{fast:.3f}", real["iterations"], f"{slow:.3f}", f"{slow / fast:.1f}"
        )


def remap(bench: Bench) -> None:
    timer, n, fields = bench.folder / "remap_cost", 24 if bench.quick else 128, 350
    subprocess.check_call(["mpicc", "-O2", Path(__file__).with_name("remap_cost.c"), "-o", timer, "-ldl", "-lm"])

    def time(program: str) -> Any:
        library = next(Path(program).parent.glob("libotmesh_c.[sd][oy]*"))
        return last_line([str(timer), str(library), str(n), str(fields)])

    ours = time(os.environ["OTMESH_PROGRAM"])
    theirs = time(bench.release) if bench.release else None
    names = ["A further call for one, ns a cell", f"Each of {fields} in one call"]
    print_row("Fields", *names, *(["The earlier further call", "Ratio"] if theirs else []), header=True)
    for kind, name in enumerate(["in cells", "at nodes"]):
        further, each = (1e9 * seconds / n**2 for seconds in ours[kind])
        row = [name, f"{further:.1f}", f"{each:.1f}"]
        if theirs:
            earlier = 1e9 * theirs[kind][0] / n**2
            row += [f"{earlier:.1f}", f"{earlier / each:.1f}"]
        print_row(*row)


def multigrid(bench: Bench) -> None:
    peers = dict(peer.split("=", 1) for peer in bench.multigrid_peers)
    print("Seconds of set-up + solve, and iterations:\n")
    print_row("Problem", "Ranks", "Ours", *peers, header=True)
    for problem in ["poisson", "bell"]:
        for ranks in [1, 2]:
            commands = [probe(problem, 100 if bench.quick else 1000, bench.folder)]
            commands += [fill(command, folder=bench.folder) for command in peers.values()]
            times = [last_line(command, ranks) for command in commands]
            print_row(problem, ranks, *(f"{set_up:.2f} + {solve:.2f}, {count:.0f}" for set_up, solve, count in times))


def kernels(bench: Bench) -> None:
    (arithmetic, bandwidth), rows = last_line(probe("kernels", 16 if bench.quick else 300))
    print(f"One core does {arithmetic / 1e9:.0f} Gflop/s and moves {bandwidth / 1e9:.0f} GB/s.\n")
    print_row("Kernel", "ns a cell", "Share of the roofline", "Times as fast as the portable path", header=True)
    for name, (least, fast, portable) in rows:
        print_row(name, f"{1e9 * fast:.1f}", f"{least / fast:.0%}", f"{portable / fast:.1f}")


TABLES: dict[str, Callable[[Bench], None]] = {
    table.__name__: table
    for table in [headline, methods, growth, large, accuracy, release, threads, shape, data, remap, multigrid, kernels]
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="run/benchmark", description=__doc__)
    parser.add_argument("--only", action="append", choices=TABLES, help="print this table alone; repeatable")
    parser.add_argument(
        "--peer",
        metavar="COMMAND",
        help="a solver to time beside ours; {case}, {n} and {method} are filled in, and the last line that it prints "
        "must be JSON with solve_cpu_s",
    )
    parser.add_argument(
        "--multigrid-peer",
        metavar="NAME=COMMAND",
        action="append",
        default=[],
        help="a linear solver that acts as run/tools/petsc_peer.py does; {folder} is filled in; repeatable",
    )
    parser.add_argument(
        "--fft-peer",
        metavar="COMMAND",
        help="a solver of the ring on the square, to time beside --accuracy; {n} and {accuracy} are filled in, and the "
        "last line that it prints must be JSON with solve_cpu_s and equidistribution",
    )
    parser.add_argument(
        "--release", metavar="PROGRAM", help="an earlier otmesh-mpi, with its C library beside it, to time too"
    )
    parser.add_argument("--field", metavar="FILE:VARIABLE", help="data on longitudes and latitudes, for the data table")
    parser.add_argument("--quick", action="store_true", help="small cases, which only show that everything runs")
    arguments = parser.parse_args()
    if any("=" not in peer for peer in arguments.multigrid_peer):
        parser.error("--multigrid-peer takes NAME=COMMAND")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(
            Path(folder),
            arguments.quick,
            arguments.peer,
            arguments.multigrid_peer,
            arguments.field,
            arguments.fft_peer,
            arguments.release,
        )
        for name in arguments.only or TABLES:
            TABLES[name](bench)
            print()


if __name__ == "__main__":
    main()
