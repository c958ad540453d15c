"""Collects a study's summaries into a table, a CSV file and a picture."""

import csv
import json
import sys
from pathlib import Path
from typing import Any

from program import Summary, markdown
from study import Run, Study

Row = dict[str, Any]

MEANINGLESS = "meaningless: oversubscribed"


def summaries(study: Study, folder: Path) -> list[tuple[Run, Summary]]:
    """For each run that has ended, the repeat with the median time for the solve."""
    found = []
    for run in study.runs:
        repeats = []
        for path in folder.glob(f"{run.name}-[0-9]*.json"):
            # A launcher may add lines of its own, and a job that failed leaves none of ours.
            repeats += [json.loads(line) for line in path.read_text().splitlines() if line.startswith('{"converged"')]
        if repeats:
            found.append((run, sorted(repeats, key=lambda one: float(one["seconds"]["solve"]))[len(repeats) // 2]))
        else:
            print(f"note: the run {run.name} has no result yet", file=sys.stderr)
    if not found:
        raise SystemExit(f"error: no run in {folder} has ended; see the logs there")
    return found


def rows(study: Study, folder: Path) -> list[Row]:
    def cost(run: Run, summary: Summary) -> float:
        return float(summary["seconds"]["solve"] * run.ranks * run.threads / summary["cells"])

    found = summaries(study, folder)
    base = next((cost(run, summary) for run, summary in found if not run.is_oversubscribed), 0.0)
    table = []
    for run, summary in found:
        profile, metis = summary["profile"], folder / f"{run.name}.metis"
        heap, multigrid, traffic = profile["heap_bytes"] or {}, profile["multigrid"] or {}, profile["traffic"]
        row = {name: summary[name] for name in ["ranks", "threads", "cells", "converged"]} | {"mesh": run.mesh}
        row["times"] = MEANINGLESS if run.is_oversubscribed else "measured"
        row |= {f"seconds_{name}": seconds for name, seconds in summary["seconds"].items()}
        row["efficiency"] = None if run.is_oversubscribed else base / cost(run, summary)
        row |= {name: summary[name] for name in ["iterations", "linear_iterations", "peak_memory_bytes"]}
        shaping = [stage for stage in summary.get("stages", []) if stage["name"] == "shape"]
        row |= {f"shape_{name}": sum(stage[name] for stage in shaping) for name in ["iterations", "linear_iterations"]}
        row["solve_reductions"] = profile["phases"]["solve"]["reductions"]
        row |= {f"heap_bytes_{name}": heap.get(name) for name in ["max", "median", "rank_0"]}
        row |= {name: profile[name] for name in ["imbalance", "edge_cut"]}
        row["metis_edge_cut"] = int(metis.read_text()) if metis.exists() else None
        row |= {"neighbours": int(profile["neighbours"]["max"]), "reductions": traffic["reductions"]}
        row |= {name: int(traffic[name]["max"]) for name in ["messages", "bytes"]}
        row |= {"levels": len(multigrid.get("levels", [])), "operator_complexity": multigrid.get("operator_complexity")}
        table.append(row)
    return table


def overview(table: list[Row]) -> str:
    def line(row: Row) -> list[object]:
        is_timed = row["efficiency"] is not None
        times = [f"{row['seconds_solve']:.3f}", f"{row['efficiency']:.0%}"] if is_timed else [MEANINGLESS, "–"]
        steps = f"{row['iterations']}{'' if row['converged'] else ' (not converged)'}"
        counts = [steps, row["linear_iterations"], f"{row['peak_memory_bytes'] / 1e6:.0f}"]
        return [f"{row['ranks']} × {row['threads']}", f"{row['cells']:,}", *times, *counts]

    header = ["Ranks × threads", "Cells", "Solve, s", "Efficiency", "Steps", "Linear iterations", "Largest rank, MB"]
    return markdown(header, map(line, table))


def draw(table: list[Row], title: str, path: Path) -> None:
    from drawing import panels, save

    figure, (time, efficiency, iterations, memory) = panels(1, 4, 3.2)
    curves = [
        (time, "seconds_total", "whole run", 1),
        (time, "seconds_solve", "solve", 1),
        (efficiency, "efficiency", "solve", 100),
        (iterations, "linear_iterations", "linear", 1),
        (iterations, "iterations", "nonlinear", 1),
        (memory, "peak_memory_bytes", "largest rank", 1e-6),
        (memory, "heap_bytes_rank_0", "heap of rank 0", 1e-6),
        (memory, "heap_bytes_median", "median heap", 1e-6),
    ]
    cores = [row["ranks"] * row["threads"] for row in table]
    crowded = [count for count, row in zip(cores, table, strict=True) if row["times"] == MEANINGLESS]
    for axes, name, label, unit in curves:
        shown = [
            (count, unit * row[name])
            for count, row in zip(cores, table, strict=True)
            if row[name] is not None and not (axes is time and count in crowded)
        ]
        axes.plot([point[0] for point in shown], [point[1] for point in shown], "o-", label=label)
    for axes, label in [(time, "Seconds"), (efficiency, "Efficiency, %"), (iterations, "Iterations"), (memory, "MB")]:
        axes.set_xscale("log", base=2)
        if crowded and axes in (time, efficiency):
            axes.axvspan(min(crowded) / 1.3, max(cores) * 1.3, color="0.9", label="oversubscribed:\ntimes meaningless")
        axes.set(title=label, xlabel="ranks × threads", xlim=(min(cores) / 1.3, max(cores) * 1.3))
        axes.set_ylim(0, 1.4 * axes.get_ylim()[1])
        axes.set_xticks(sorted(set(cores)), labels=[str(count) for count in sorted(set(cores))])
        axes.legend(frameon=False, fontsize="small")
    figure.suptitle(title)
    save(figure, path)


def collect(folder: Path) -> list[Row]:
    """Writes scaling.csv and scaling.png in the folder."""
    study = Study.load(folder)
    table = rows(study, folder)
    with (folder / "scaling.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        writer.writerows(table)
    meshes = " to ".join(dict.fromkeys(Path(row["mesh"]).name for row in [table[0], table[-1]]))
    case = [] if study.case == "solve" else [f"--case {study.case}"]
    draw(table, " ".join([f"{study.kind.capitalize()} scaling: {meshes}", *case, *study.flags]), folder / "scaling.png")
    return table
