"""Measures the figures of docs/scaling-results.md, and puts each between its marks there."""

import ctypes
import json
import os
import platform
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

import cost_model
import results
from program import adapt, markdown
from results import Row
from study import Run, Study, carry_out, cores_here, sized_mesh

DOCS = Path(__file__).parents[2] / "docs"

CELLS_A_RANK = 6144
SHORT = ["--max-iterations", "10"]
# The mesh, the flags, and whether it is read from a file.
CASES = {
    "X4": ("cubed-sphere", [], False),
    "X4, `--no-coarse-start`": ("cubed-sphere", ["--no-coarse-start"], False),
    "X4, from a file": ("cubed-sphere", [], True),
    "ring, periodic square": ("periodic-square", [], False),
    "X4, relaxation": ("cubed-sphere", ["--method", "relaxation", *SHORT], False),
    "X4, quasi-Newton": ("cubed-sphere", ["--method", "quasi-newton", *SHORT], False),
}


def weak(folder: Path, case: str, ranks: list[int], repeats: int = 1, cells: int = CELLS_A_RANK) -> Study:
    mesh, flags, through_file = CASES[case]
    runs = [Run(count, 1, sized_mesh(mesh, cells * count, count), cores_here()) for count in ranks]
    study = Study("weak", runs, flags, repeats, through_file)
    carry_out(study, folder, with_metis=not flags and max(ranks) <= 64)
    return study


def change(rows: list[Row], of: Callable[[Row], float], digits: int = 0) -> str:
    before, after = of(rows[0]), of(rows[-1])
    return f"{before:.{digits}f} → {after:.{digits}f} ({after / before:.2f})"


def counts(folder: Path) -> dict[str, str]:
    growth, balance = [], []
    for number, case in enumerate(CASES):
        rows = results.rows(weak(folder / str(number), case, [4, 64]), folder / str(number))
        last = rows[-1]
        growth.append(
            [
                case,
                change(rows, lambda row: row["linear_iterations"]),
                change(rows, lambda row: row["linear_iterations"] / row["iterations"], 1),
                change(rows, lambda row: row["peak_memory_bytes"] / 1e6),
                change(rows, lambda row: row["heap_bytes_max"] / 1e6),
                f"{last['heap_bytes_rank_0'] / last['heap_bytes_median']:.2f}",
            ]
        )
        if last["metis_edge_cut"]:
            cuts = [f"{last[name]:,}" for name in ["edge_cut", "metis_edge_cut"]]
            ratio = f"{last['edge_cut'] / last['metis_edge_cut']:.2f}"
            balance.append([case, f"{last['imbalance'] - 1:.1%}", *cuts, ratio, last["neighbours"]])
    sizes = ["Largest rank, MB", "Its heap, MB", "Heap of rank 0 over the median, on 64"]
    shares = ["Largest load above the mean", "Edge cut", "METIS's", "Ratio", "Most neighbours"]
    return {
        "growth": markdown(["Case", "Linear iterations", "For each step", *sizes], growth),
        "balance": markdown(["Case", *shares], balance),
    }


def model(folder: Path) -> dict[str, str]:
    study = weak(folder, "X4", [1, 2, 4, 8, 16, 32, 64, 256], repeats=15)
    table = results.overview(results.collect(folder))
    shutil.copy(folder / "scaling.png", DOCS / "pictures/scaling.png")
    projection = cost_model.report(results.summaries(study, folder), cost_model.Network(2e-6, 5e8), fit_up_to=64)
    return {"weak": f"{machine()}\n\n{table}", "model": projection}


def allow_huge_pages(are_allowed: bool) -> None:
    """For this process and those that it starts. Linux only."""
    set_thp_disable = 41
    if ctypes.CDLL(None).prctl(set_thp_disable, *map(ctypes.c_ulong, [not are_allowed, 0, 0, 0])) != 0:
        raise SystemExit("error: this system cannot turn huge pages off")


def many(folder: Path) -> dict[str, str]:
    measures: list[Callable[[Row], float]] = [
        lambda row: row["linear_iterations"],
        lambda row: row["heap_bytes_max"] / 1e6,
        lambda row: row["heap_bytes_median"] / 1e6,
        lambda row: row["reductions"],
    ]
    lines = []
    for pages in ["small", "huge"]:
        allow_huge_pages(pages == "huge")
        rows = results.rows(weak(folder / pages, "X4", [4, 256], cells=1536), folder / pages)
        changes = (change(rows, measure, digits) for measure, digits in zip(measures, [0, 1, 1, 0], strict=True))
        lines.append([pages, *changes])
    header = ["Pages", "Linear iterations", "Largest heap, MB", "Median heap, MB", "Reductions"]
    return {"many": markdown(header, lines)}


def uses(folder: Path) -> dict[str, str]:
    lines = []
    for case in ["accuracy", "shape", "step"]:
        runs = [
            Run(count, 1, sized_mesh("cubed-sphere", CELLS_A_RANK * count, count), cores_here()) for count in [4, 32]
        ]
        study = Study("weak", runs, [], case=case)
        carry_out(study, folder / case)
        rows = results.rows(study, folder / case)
        measures: list[Callable[[Row], float]] = [
            lambda row: row["iterations"] + row["shape_iterations"],
            lambda row: row["linear_iterations"] + row["shape_linear_iterations"],
            lambda row: row["solve_reductions"],
            lambda row: row["heap_bytes_max"] / 1e6,
        ]
        lines.append([f"`{case}`", *(change(rows, measure) for measure in measures)])
    return {
        "uses": markdown(
            ["`--case`", "Steps", "Linear iterations", "Reductions in the solve", "Largest heap, MB"], lines
        )
    }


def side_by_side(mesh: str, folder: Path) -> float:
    """The seconds that two jobs which never talk take for a solve each."""
    command = [os.environ["OTMESH_PROGRAM"], "adapt", "--json", "--quiet", "--threads", "1", "--mesh", mesh, "-o"]
    jobs = [subprocess.Popen([*command, folder / f"{name}.nc"], stdout=subprocess.PIPE) for name in "ab"]
    return max(float(json.loads(job.communicate()[0])["seconds"]["solve"]) for job in jobs)


def cores(folder: Path) -> dict[str, str]:
    layouts, repeats = {"one rank": (1, 1), "two ranks": (2, 1), "two threads": (1, 2)}, 5
    study = Study(
        "strong", [Run(*layout, "cubed-sphere:260", cores_here()) for layout in layouts.values()], [], repeats
    )
    carry_out(study, folder)
    seconds = dict(zip(layouts, (row["seconds_solve"] for row in results.rows(study, folder)), strict=True))
    lines = [[name, f"{time:.2f}", f"{seconds['one rank'] / time:.2f}"] for name, time in seconds.items()]
    half = "cubed-sphere:184"
    alone = median(adapt(f"--mesh {half}", folder / "a.nc")["seconds"]["solve"] for _ in range(repeats))
    together = median(side_by_side(half, folder) for _ in range(repeats))
    lines.append(
        [
            f"two separate jobs on `{half}`, of which one alone takes {alone:.2f} s",
            f"{together:.2f}",
            f"{2 * alone / together:.2f}",
        ]
    )
    return {"cores": f"{machine()}\n\n{markdown(['Run on', 'Solve, s', 'Speed-up'], lines)}"}


def large(folder: Path) -> dict[str, str]:
    lines = []
    for mesh in ["cubed-sphere:324", "cubed-sphere:1024"]:
        run = adapt(f"--mesh {mesh}", folder / "moved.nc", ranks=2)
        cells, seconds, memory = run["cells"], run["seconds"]["total"], 2 * run["peak_memory_bytes"]
        work = [run["iterations"], run["linear_iterations"], f"{run['residual']:.0e}"]
        costs = [f"{seconds:.1f}", f"{1e6 * seconds / cells:.1f}", f"{memory / 1e9:.1f}", f"{memory / cells / 1e3:.2f}"]
        lines.append([f"`{mesh}`", f"{cells:,}", *work, *costs])
    header = ["Mesh", "Cells", "Steps", "Linear iterations", "Residual", "Whole run, s", "µs a cell", "GB", "kB a cell"]
    return {"large": f"{machine()}\n\n{markdown(header, lines)}"}


PARTS = {"counts": counts, "many": many, "uses": uses, "model": model, "cores": cores, "large": large}


def machine() -> str:
    cpu = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", cpu.read_text() if cpu.exists() else "")
    return f"Timed on {cores_here()} cores of {name[1] if name else platform.machine()}."


def refresh(parts: list[str]) -> None:
    page = DOCS / "scaling-results.md"
    for part in parts:
        with tempfile.TemporaryDirectory() as folder:
            figures = PARTS[part](Path(folder))
        for name, figure in figures.items():
            print(f"{figure}\n", flush=True)
            before, start, rest = page.read_text().partition(f"<!-- {name} -->\n")
            page.write_text(f"{before}{start}{figure}\n\n{rest[rest.index('<!-- end -->') :]}")
