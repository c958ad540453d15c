"""Runs three shallow-water cases on a uniform, a once adapted and a moving mesh, beside a finer run.

The last line is JSON, for whichever of the jet and the modons the moving mesh serves better.
"""

import argparse
import json
import math
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from drawing import Array, face_on, frame, panels, save
from matplotlib.collections import PolyCollection

MODES = {"fixed": "uniform", "once": "adapted once", "moving": "moving"}

# The columns of the core's results, after each cell's corners.
AREA, SURFACE, VORTICITY = 12, 13, 14


@dataclass(frozen=True)
class Case:
    name: str
    days: float
    # Cells along a side of a panel, in the compared runs and in the reference.
    side: int
    reference: int
    # The field whose error is measured.
    column: int
    # The place that its pictures face, and how much of the globe they show.
    view: tuple[float, float, float]


CASES = [
    Case("williamson", 5, 24, 96, SURFACE, (-135, 30, 1.02)),
    Case("galewsky", 6, 48, 144, VORTICITY, (0, 90, 1.02)),
    Case("modons", 16, 36, 144, VORTICITY, (180, 0, 0.8)),
]


@dataclass(frozen=True)
class Run:
    side: int
    figures: dict[str, float]
    # A row for each cell.
    table: Array

    @property
    def seconds(self) -> float:
        return self.figures["flow_seconds"] + self.figures["moving_seconds"]

    @property
    def corners(self) -> Array:
        return self.table[:, :12].reshape(-1, 4, 3)


@dataclass(frozen=True)
class Core:
    folder: Path
    ranks: int

    def start(self, case: Case, mode: str, side: int, *leg: str) -> bytes:
        flags = [case.name, mode, str(side), str(case.days), "result", *leg]
        return subprocess.check_output(["mpirun", "-n", str(self.ranks), "./shallow_water", *flags], cwd=self.folder)

    def run(self, case: Case, mode: str, side: int, *leg: str) -> Run:
        figures = json.loads(self.start(case, mode, side, *leg).splitlines()[-1])
        tables = [np.fromfile(self.folder / f"result.{rank}").reshape(-1, 15) for rank in range(self.ranks)]
        return Run(side, figures, np.concatenate(tables))

    def restarts_identically(self, case: Case, whole: Run) -> bool:
        self.start(case, "moving", case.side, "stop")
        return self.run(case, "moving", case.side, "resume").table.tobytes() == whole.table.tobytes()


def sample(uniform: Run, column: int, points: Array) -> Array:
    """Interpolates a run on the equiangular cubed sphere, bilinearly within each panel."""
    n = uniform.side
    axis = abs(points).argmax(axis=1)
    up, first, second = (points[np.arange(len(points)), (axis + k) % 3] for k in range(3))
    along = np.where(up > 0, [first, second], [second, first]) / abs(up)
    steps = (np.arctan(along) / (np.pi / 2) + 0.5) * n - 0.5
    i, j = np.clip(np.floor(steps), 0, n - 2).astype(int)
    u, v = steps[0] - i, steps[1] - j
    values, panel = uniform.table[:, column].reshape(6, n, n), axis + 3 * (up < 0)
    rows = [(1 - u) * values[panel, j + k, i] + u * values[panel, j + k, i + 1] for k in range(2)]
    return np.asarray((1 - v) * rows[0] + v * rows[1])


def error(run: Run, reference: Run, column: int) -> float:
    """The relative l² distance of the cells' averages from those of the reference over the same cells."""
    at = (np.arange(4) + 0.5) / 4
    shares = [np.array([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v]) for u in at for v in at]
    expected = np.mean([sample(reference, column, share @ run.corners) for share in shares], axis=0)
    areas = run.table[:, AREA]
    return math.sqrt((areas @ (run.table[:, column] - expected) ** 2) / (areas @ expected**2))


def report(label: str, run: Run, found: float | None = None) -> None:
    figures = run.figures
    print(
        f"| {label} | {6 * run.side**2} | {'' if found is None else f'{found:.3g}'} | {figures['steps']} "
        f"| {figures['flow_seconds']:.1f} | {figures['moving_seconds']:.1f} | {figures['mass_drift']:.0e} |",
        flush=True,
    )


def match_error(core: Core, case: Case, reference: Run, fixed: Run, target: float) -> float:
    """The seconds that a uniform mesh needs for the `target` error, between two runs that bracket it."""
    runs = [(error(fixed, reference, case.column), fixed)]
    while runs[-1][0] > target:
        found, last = runs[-1]
        # The error falls at second order at best. The reference has none, by definition.
        side = min(math.ceil(last.side * max(math.sqrt(found / target), 1.15)), case.reference - 1)
        if side == last.side:
            return last.seconds
        run = core.run(case, "fixed", side)
        runs.append((error(run, reference, case.column), run))
        report("uniform", run, runs[-1][0])
    if len(runs) == 1:
        return fixed.seconds
    errors, seconds = np.log([(found, run.seconds) for found, run in runs[:-3:-1]]).T
    return math.exp(np.interp(math.log(target), errors, seconds))


def draw(path: Path, case: Case, runs: dict[str, Run]) -> None:
    figure, axes = panels(2, 2, 5)
    lon, lat, extent = case.view
    strongest = abs(runs["reference"].table[:, VORTICITY]).max()
    for plot, (title, run) in zip(axes, runs.items(), strict=True):
        polygons, in_view = face_on(run.corners, lon, lat)
        edges = "none" if title == "reference" else "#00000060"
        vorticity = run.table[in_view, VORTICITY]
        cells = PolyCollection(
            list(polygons[in_view]), array=vorticity, cmap="RdBu_r", edgecolors=edges, linewidths=0.15
        )
        cells.set_antialiased(title != "reference")
        cells.set_clim(-strongest, strongest)
        plot.add_collection(cells)
        frame(plot, f"{title}, {6 * run.side**2:,} cells", (-extent, extent, -extent, extent))
    figure.colorbar(cells, ax=axes, shrink=0.5, label=f"vorticity on day {case.days:g}, 1/s")
    save(figure, path)


def compare(core: Core, case: Case) -> tuple[Run, dict[str, Run]]:
    """The reference, and the run in each mode."""
    print(f"\n{case.name}, {case.days:g} days, error in the {'surface' if case.column == SURFACE else 'vorticity'}\n")
    print("| Mesh | Cells | l² error | Steps | Flow, s | Moving, s | Mass drift |\n" + "| --- " * 7 + "|")
    reference = core.run(case, "fixed", case.reference)
    report("reference", reference)
    runs = {}
    for mode, label in MODES.items():
        runs[mode] = core.run(case, mode, case.side)
        report(label, runs[mode], error(runs[mode], reference, case.column))
    labelled = {label: runs[mode] for mode, label in MODES.items()}
    draw(core.folder / f"{case.name}.png", case, labelled | {"reference": reference})
    return reference, runs


def main() -> None:
    parser = argparse.ArgumentParser(prog="run/shallow-water", description=__doc__)
    parser.add_argument("--folder", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="short runs on small meshes, as a test")
    arguments = parser.parse_args()
    core = Core(arguments.folder, arguments.ranks)
    cases = [replace(case, days=case.days / 4, side=20, reference=60) for case in CASES] if arguments.quick else CASES

    lake = core.run(replace(CASES[0], name="lake", days=1), "moving", 16).figures
    print(f"A lake over a mountain, after a day on a moving mesh: its surface is off by {lake['surface_change']:.0e}")
    results = {case: compare(core, case) for case in cases}

    def errors(case: Case) -> list[float]:
        reference, runs = results[case]
        return [error(runs[mode], reference, case.column) for mode in ["fixed", "moving"]]

    best = min(cases[1:], key=lambda case: errors(case)[1] / errors(case)[0])
    (reference, runs), (fixed, moving) = results[best], errors(best)
    print(f"\n{best.name}, on finer uniform meshes\n")
    summary = {
        "case": best.name,
        "error_fixed": fixed,
        "error_moving": moving,
        "seconds_moving_total": runs["moving"].seconds,
        "seconds_fixed_same_error": match_error(core, best, reference, runs["fixed"], moving),
        "mass_drift": max(run.figures["mass_drift"] for _, each in results.values() for run in each.values()),
        "restart_identical": core.restarts_identically(best, runs["moving"]),
    }
    print(f"\nThe pictures are in {core.folder}\n{json.dumps(summary)}")


if __name__ == "__main__":
    main()
