"""The paper's experiments. Each draws its picture, and yields the paper's claims beside what we measure."""

import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from drawing import Array, draw_edges, draw_globe, frame, panels, read_cells, save
from matplotlib.axes import Axes
from program import Summary, adapt

Claims = Iterator[tuple[str, str]]

METHODS = ["relaxation", "quasi-newton", "newton"]

# The paper gives no step for the cross.
STEPS = {"ring": 0.1, "bell": 0.04, "cross": 0.1}


class Laboratory:
    """Runs cases with the paper's quadrature and steps, each only once."""

    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick = folder, quick
        self.plane = f"periodic-square:{24 if quick else 60}"
        self.cube = f"cubed-sphere:{8 if quick else 16}"
        self.runs: dict[str, Summary] = {}

    def run(self, mesh: str, monitor: str, method: str = "newton", flags: str = "--diagnostics") -> Summary:
        step = f"--dt {STEPS.get(monitor, 2.0)}" if method == "relaxation" else ""
        # The convergence plots all start from the unmoved mesh.
        step += " --no-coarse-start" if "--diagnostics" in flags else ""
        case = f"--mesh {mesh} --monitor {monitor} --method {method} --quadrature gauss {step} {flags}"
        if case not in self.runs:
            self.runs[case] = adapt(case, self.folder / "case.nc", may_fail=True)
        return self.runs[case]

    def cells(self, mesh: str, monitor: str) -> Array:
        adapt(f"--mesh {mesh} --monitor {monitor} --quadrature gauss", self.folder / "case.nc")
        return read_cells(self.folder / "case.nc")


def outcome(run: Summary) -> str:
    return str(run["iterations"]) if run["converged"] else f"fails after {run['iterations']}"


def plot_history(axes: Axes, run: Summary, label: str, measure: str = "residual", style: str = "-") -> None:
    history = np.array(run["history"][measure], dtype=float)
    (line,) = axes.semilogy(history, style, label=label)
    if not run["converged"]:
        axes.plot(len(history) - 1, history[-1], "s", color=line.get_color())
    axes.set(xlabel="iteration", ylim=(1e-9, 1e2))
    axes.legend(fontsize="small")


def meshes(lab: Laboratory) -> Claims:
    figure, axes = panels(3, 3)
    for panel, monitor in zip(axes, ["ring", "bell"], strict=False):
        draw_edges(panel, lab.cells("periodic-square:30", monitor))
        frame(panel, f"{monitor}, 30²", (-0.01, 1.01, -0.01, 1.01))
    side, level = (48, 12) if lab.quick else (240, 64)
    draw_edges(axes[2], lab.cells(f"periodic-square:{side}", "ring"))
    frame(axes[2], f"ring, {side}²: a part", (0.2, 0.4, 0.25, 0.45))
    for column, monitor in enumerate(["x2", "x16"]):
        cells = lab.cells("cubed-sphere:16", monitor)
        draw_globe(axes[3 + column], cells, f"{monitor}, front", 0, 30)
        draw_globe(axes[6 + column], cells, f"{monitor}, rear", 180, -30)
    draw_globe(axes[5], lab.cells("icosahedral:16", "cross"), "cross", 75, 15)
    draw_globe(axes[8], lab.cells(f"icosahedral:{level}", "cross"), f"cross, {20 * level**2} cells: a part", 80, 8, 0.2)
    save(figure, lab.folder / "meshes.png")
    yield "The finest meshes do not tangle", f"no tangled cell on {side}² or on {20 * level**2} triangles"


def convergence(lab: Laboratory) -> Claims:
    figure, axes = panels(3, 3)
    cases = [(lab.plane, "ring"), (lab.plane, "bell"), (lab.cube, "x2")]
    for panel, (mesh, monitor) in zip(axes, cases, strict=False):
        runs = [lab.run(mesh, monitor, method) for method in METHODS]
        for method, run in zip(METHODS, runs, strict=True):
            plot_history(panel, run, method)
        panel.set_title(f"{monitor}: residual")
        share = "about half the iterations" if monitor == "x2" else "far fewer iterations"
        counts = "{} against {}; Newton takes {}".format(*(outcome(runs[k]) for k in (1, 0, 2)))
        yield (
            f"On {monitor}, quasi-Newton takes {share} than relaxation".replace(
                "the iterations than", "the iterations of"
            ),
            counts,
        )

    ring, bell = (lab.run(lab.plane, monitor, "relaxation") for monitor in ["ring", "bell"])
    for monitor, run in [("ring", ring), ("bell", bell)]:
        plot_history(axes[3], run, f"{monitor}, residual")
        plot_history(axes[3], run, f"{monitor}, equidistribution", "equidistribution", "--")
    axes[3].set_title("relaxation on the plane")
    yield (
        "Relaxation takes 4.5 times the iterations on the bell as on the ring",
        f"{bell['iterations'] / ring['iterations']:.1f} times",
    )
    floors = f"{ring['equidistribution']:.4f} on the ring, {bell['equidistribution']:.4f} on the bell"
    yield "Equidistribution levels off above zero", floors
    loose = np.argmax(np.array(ring["history"]["residual"]) < 1e-2)
    yield (
        "A tolerance of 10⁻² takes about a quarter of the work",
        f"{loose} of {ring['iterations']} iterations on the ring",
    )

    for panel, monitor, claim in [
        (axes[4], "x2", "converges with either geometry"),
        (axes[5], "x16", "diverges with linear geometry only"),
    ]:
        quadratic, linear = (
            lab.run(lab.cube, monitor, "relaxation", f"--diagnostics{flag}") for flag in ["", " --geometry linear"]
        )
        for measure in ["residual", "equidistribution", "vertex_error"]:
            plot_history(panel, quadratic, measure.replace("_", " "), measure)
        plot_history(panel, linear, "residual, linear geometry", style="--")
        panel.set_title(f"relaxation on {monitor}")
        yield (
            f"Relaxation on {monitor} {claim}",
            f"quadratic: {outcome(quadratic)} iterations; linear: {outcome(linear)}",
        )

    sweeps = [
        ("quasi-newton", "linear", "converges on x2 alone"),
        ("quasi-newton", "quadratic", "converges up to x8, and fails on x16"),
        ("newton", "quadratic", ""),
    ]
    for panel, (method, geometry, claim) in zip(axes[6:], sweeps, strict=True):
        monitors = ["x2", "x16"] if lab.quick else ["x2", "x4", "x8", "x16"]
        runs = [lab.run(lab.cube, monitor, method, f"--diagnostics --geometry {geometry}") for monitor in monitors]
        for monitor, run in zip(monitors, runs, strict=True):
            plot_history(panel, run, monitor)
        panel.set_title(f"{method}, {geometry} geometry")
        counts = "; ".join(f"{monitor}: {outcome(run)}" for monitor, run in zip(monitors, runs, strict=True))
        yield (
            (
                f"Quasi-Newton with {geometry} geometry {claim}"
                if claim
                else "With the monitor's derivative, Newton often loses convexity"
            ),
            counts if claim else f"not with a shift. {counts}",
        )
    save(figure, lab.folder / "convergence.png")


def slope(sizes: list[float], values: list[float]) -> float:
    """The order between the last two."""
    return float(np.log(values[-1] / values[-2]) / np.log(sizes[-1] / sizes[-2]))


def resolution(lab: Laboratory) -> Claims:
    figure, (evenness, error) = panels(1, 2, 4.5)
    squares, cubes, faces = (
        ([30, 60], [8, 16], [4, 8]) if lab.quick else ([30, 60, 120, 240], [8, 16, 32, 64], [8, 16, 32, 64])
    )
    families = [
        ("periodic-square", squares, "ring", "", "Equidistribution is second order on the plane"),
        ("periodic-square", squares[:3], "ring", "--simplices", "… (the paper tries no triangles there)"),
        ("icosahedral", faces, "cross", "", "Equidistribution is first order on the sphere"),
        ("cubed-sphere", cubes, "x4", "", "… (the paper tries no quadrilaterals there)"),
        ("icosahedral", faces[:3], "x4", "", ""),
    ]
    for kind, sizes, monitor, flags, claim in families:
        runs = [lab.run(f"{kind}:{n}", monitor, flags=flags) for n in sizes]
        shape = "triangles" if flags or kind == "icosahedral" else "quadrilaterals"
        spacings = [float(run["cells"]) ** -0.5 for run in runs]
        for panel, measure in [(evenness, "equidistribution"), (error, "vertex_error")]:
            if runs[0][measure] is not None:
                values = [run[measure] for run in runs]
                order = f"order {slope(spacings, values):.1f}"
                panel.loglog(
                    spacings, values, "^-" if shape == "triangles" else "s-", label=f"{monitor}, {shape}: {order}"
                )
                panel.set(title=measure.replace("_", " "), xlabel="1 / √cells")
                panel.legend(fontsize="small")
                if panel is error:
                    yield (
                        "The vertex error levels off on a fixed mesh",
                        f"{values[1]:.5f} for x4 on `{kind}:{sizes[1]}`, falling at {order}",
                    )
                elif claim:
                    yield claim, f"{order} on {shape}"
    save(figure, lab.folder / "resolution.png")


def timings(lab: Laboratory) -> Claims:
    figure, axes = panels(1, 2, 4.5)
    families = [
        ("periodic-square", [24, 36] if lab.quick else [60, 120, 240], "ring"),
        ("icosahedral", [4, 8] if lab.quick else [8, 16, 32, 64], "cross"),
    ]
    for panel, (kind, sizes, monitor) in zip(axes, families, strict=True):
        runs = {method: [lab.run(f"{kind}:{n}", monitor, method, "") for n in sizes] for method in METHODS}
        cells = [run["cells"] for run in runs["newton"]]
        seconds = {method: [run["seconds"]["solve"] for run in runs[method]] for method in METHODS}
        for method in METHODS:
            panel.loglog(cells, seconds[method], "o-", label=method)
        panel.loglog(cells, seconds["newton"][0] / 2 * np.array(cells) / cells[0], ":", color="grey", label="linear")
        panel.set(title=f"{monitor}, one core, Gauss quadrature", xlabel="cells", ylabel="seconds")
        panel.legend(fontsize="small")
        powers = (f"{method} {np.polyfit(np.log(cells), np.log(seconds[method]), 1)[0]:.2f}" for method in METHODS)
        yield f"Time is linear in the cells ({monitor})", "exponents: " + ", ".join(powers)
        ranges = (f"{method} " + ", ".join(map(outcome, runs[method])) for method in METHODS)
        yield f"Iterations do not grow with the mesh ({monitor})", "; ".join(ranges)
        relaxation, quasi = (seconds[method][-1] / runs[method][-1]["iterations"] for method in METHODS[:2])
        yield f"A quasi-Newton iteration costs about 10 of relaxation ({monitor})", f"{quasi / relaxation:.0f}"
    save(figure, lab.folder / "timings.png")


def vortices(lab: Laboratory) -> Claims:
    example, folder = Path(os.environ["OTMESH_PROGRAM"]).parent / "examples" / "quasi_geostrophic", lab.folder / "flow"
    end, smoothing = (5, 8) if lab.quick else (500, 0)
    summary = json.loads(
        subprocess.check_output(
            ["mpirun", "-n", "2", str(example), str(folder), str(end), str(smoothing)]
        ).splitlines()[-1]
    )
    _, x, y, q = np.concatenate(
        [np.loadtxt(folder / f"vorticity-{rank}.csv", delimiter=",", skiprows=1) for rank in (0, 1)]
    ).T
    figure, axes = panels(1, 2, 5.5)
    axes[0].tripcolor(
        x,
        y,
        q,
        triangles=np.arange(len(q)).reshape(-1, 3),
        shading="gouraud",
        cmap="RdBu_r",
        clim=(-abs(q).max(), abs(q).max()),
    )
    frame(axes[0], f"potential vorticity at T = {end}", (0, 1, 0, 1))
    cells = read_cells(folder / "adapted.nc")
    draw_edges(axes[1], np.concatenate([cells + (i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]))
    frame(axes[1], "60², adapted to max(q², 0.005)", (0, 1, 0, 1))
    save(figure, lab.folder / "vortices.png")
    yield (
        "Vortices form, and q lies in [−0.40, 0.38] at T = 500",
        f"[{q.min():.2f}, {q.max():.2f}] at T = {end}, from other noise; its integral drifts by {abs(summary['drift']):.0e}",
    )
    yield (
        "The mesh follows them",
        f"{summary['iterations']} Newton steps; equidistribution {summary['equidistribution']:.2f}",
    )
