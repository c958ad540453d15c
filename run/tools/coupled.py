"""Carries a cosine bell once round the sphere, on a fixed and on a moving mesh. The last line is JSON."""

import argparse
import json
import math
import subprocess
from pathlib import Path

import numpy as np
from drawing import face_on, frame, panels, save
from matplotlib.collections import PolyCollection

Result = dict[str, float]

# Where the bell starts and ends.
LON, LAT = -90, 0


def run_core(folder: Path, ranks: int, mode: str, n: int, *file: str) -> Result:
    command = ["mpirun", "-n", str(ranks), "./transport_core", mode, str(n), *file]
    result: Result = json.loads(subprocess.check_output(command, cwd=folder).splitlines()[-1])
    seconds = f"{result['transport_seconds']:.2f} s in transport, {result['moving_seconds']:.2f} s in moving"
    print(f"{mode}, {6 * n**2} cells, {result['steps']} steps: error {result['error']:.4f}; {seconds}", flush=True)
    return result


def match_accuracy(folder: Path, ranks: int, n: int, fixed: Result, target: float) -> tuple[int, Result]:
    """Refines the fixed mesh until its error is at most `target`. The error falls at second order at best."""
    while fixed["error"] > target:
        n = math.ceil(n * max(math.sqrt(fixed["error"] / target), 1.02))
        fixed = run_core(folder, ranks, "fixed", n)
    return n, fixed


def draw(folder: Path, ranks: int, results: dict[str, Result]) -> None:
    figure, axes = panels(2, 2, 4.5)
    tables = [
        np.concatenate([np.loadtxt(folder / f"{mode}.{rank}", ndmin=2) for rank in range(ranks)]) for mode in results
    ]
    worst = abs(tables[0][:, 13]).max()
    for column, (mode, table) in enumerate(zip(results, tables, strict=True)):
        polygons, in_view = face_on(table[:, :12].reshape(-1, 4, 3), LON, LAT)
        rows = [
            (f"{mode} mesh: tracer", "Blues", (0, 1)),
            (f"error, l² {results[mode]['error']:.3f}", "RdBu_r", (-worst, worst)),
        ]
        for row, (title, colours, limits) in enumerate(rows):
            cells = PolyCollection(
                list(polygons[in_view]), array=table[in_view, 12 + row], cmap=colours, edgecolors="0.4", linewidths=0.2
            )
            cells.set_clim(*limits)
            axes[2 * row + column].add_collection(cells)
            frame(axes[2 * row + column], title, (-0.8, 0.8, -0.8, 0.8))
            if column == 1:
                figure.colorbar(cells, shrink=0.7)
    save(figure, folder / "coupled.png")


def main() -> None:
    parser = argparse.ArgumentParser(prog="run/coupled", description=__doc__)
    parser.add_argument("--folder", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--side", type=int, default=32, help="cells along a side of each of the six panels")
    parser.add_argument("--quick", action="store_true", help="do not look for a fixed mesh of the same accuracy")
    arguments = parser.parse_args()
    folder, ranks, n = arguments.folder, arguments.ranks, arguments.side
    results = {mode: run_core(folder, ranks, mode, n, mode) for mode in ["fixed", "moving"]}
    fixed, moving = results.values()
    summary = {
        "cells": 6 * n**2,
        "error_fixed": fixed["error"],
        "error_moving": moving["error"],
        "mass_drift": max(fixed["mass_drift"], moving["mass_drift"]),
        "constant_drift": max(fixed["constant_drift"], moving["constant_drift"]),
        "seconds_transport_fixed": fixed["transport_seconds"],
        "seconds_transport": moving["transport_seconds"],
        "seconds_moving": moving["moving_seconds"],
    }
    if not arguments.quick:
        side, equal = match_accuracy(folder, ranks, n, fixed, moving["error"])
        summary |= {"cells_equal_accuracy": 6 * side**2, "seconds_equal_accuracy": equal["transport_seconds"]}
    draw(folder, ranks, results)
    print(f"The picture is {folder / 'coupled.png'}")
    print(json.dumps(summary))


if __name__ == "__main__":
    main()
