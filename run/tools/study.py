"""Plans the runs of a scaling study, and either makes them here or writes batch jobs that will."""

import json
import os
import re
import shlex
import subprocess
import sys
from dataclasses import asdict, dataclass
from pathlib import Path

from program import NO_VALID_MESH

# The cells in NAME:1, and the power of N with which they grow.
GENERATORS = {
    "cubed-sphere": (6, 2),
    "icosahedral": (20, 2),
    "periodic-square": (1, 2),
    "square": (1, 2),
    "disc": (6, 2),
    "periodic-box": (1, 3),
    "box": (1, 3),
}

PLAN = "study.json"

# What a study can be of, with the flags that make it so. A host's steps are another program's.
CASES = {"solve": [], "accuracy": ["--accuracy", "1e-2"], "shape": ["--max-distortion", "2"], "step": []}

# A job tries these in turn, since the site's default need not be one that the program's MPI can use.
CHOOSE_MPI = """\
offered=$(srun --mpi=list 2>&1) || true
for mpi in cray_shasta pmix pmi2 none; do
    grep -qw "$mpi" <<<"$offered" && timeout 300 srun --mpi="$mpi" {program} quality cubed-sphere:1 >/dev/null && break
done"""


@dataclass(frozen=True)
class Run:
    ranks: int
    threads: int
    mesh: str
    # How many there are to run it on.
    cores: int

    @property
    def name(self) -> str:
        return f"{self.ranks:05}x{self.threads}"

    @property
    def is_oversubscribed(self) -> bool:
        return self.ranks * self.threads > self.cores


@dataclass(frozen=True)
class Study:
    kind: str
    runs: list[Run]
    flags: list[str]
    repeats: int = 1
    through_file: bool = False
    case: str = "solve"

    def begin(self, folder: Path) -> None:
        if (folder / PLAN).exists():
            raise SystemExit(f"error: {folder} holds a study already; remove it, or name another with --folder")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / PLAN).write_text(json.dumps(asdict(self), indent=1))

    @staticmethod
    def load(folder: Path) -> "Study":
        if not (folder / PLAN).exists():
            raise SystemExit(f"error: {folder} has no {PLAN}; give the --folder of a weak or a strong study")
        plan = json.loads((folder / PLAN).read_text())
        return Study(**plan | {"runs": [Run(**run) for run in plan["runs"]]})


def cores_here() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sized_mesh(mesh: str, cells: int, ranks: int) -> str:
    """A bare generator gets the size that is nearest to so many cells. Anything else may mention {ranks}."""
    if mesh not in GENERATORS:
        return mesh.replace("{ranks}", str(ranks))
    unit, power = GENERATORS[mesh]
    return f"{mesh}:{max(1, round((cells / unit) ** (1 / power)))}"


def commands(study: Study, run: Run, folder: Path, launcher: str) -> list[tuple[list[str], Path]]:
    """What one run consists of, each with the file for its summary."""
    start = shlex.split(launcher.replace("{ranks}", str(run.ranks)).replace("{threads}", str(run.threads)))
    adapt = [*start, os.environ["OTMESH_PROGRAM"], "adapt", "--json", "--quiet", "--threads", str(run.threads)]
    stem, mesh, steps = folder.resolve() / run.name, run.mesh, []
    if study.through_file:
        mesh = f"{stem}-grid.nc"
        steps.append(([*adapt, "--mesh", run.mesh, "--monitor", "1", "-o", mesh], Path(f"{stem}-grid.log")))
    solve = [*adapt, "--mesh", mesh, "-o", f"{stem}-moved.nc", *CASES[study.case], *study.flags]
    if study.case == "step":
        host = Path(os.environ["OTMESH_PROGRAM"]).parent / "examples/parallel_steps"
        solve = [*start, str(host), mesh, str(run.threads)]
    # Only times differ from one repeat to the next.
    repeats = 1 if run.is_oversubscribed else study.repeats
    return steps + [(solve, Path(f"{stem}-{repeat}.json")) for repeat in range(repeats)]


def run_here(study: Study, run: Run, folder: Path, launcher: str) -> None:
    print(f"{run.ranks} ranks of {run.threads} threads on {run.mesh}", file=sys.stderr, flush=True)
    # Otherwise a waiting rank keeps the core from the one that it waits for.
    environment = os.environ | ({"OMPI_MCA_mpi_yield_when_idle": "1"} if run.is_oversubscribed else {})
    for command, summary in commands(study, run, folder, launcher):
        done = subprocess.run(command, capture_output=True, text=True, check=False, env=environment)
        # A solve that --max-iterations cuts short still has its counts.
        if done.returncode not in (0, NO_VALID_MESH) or not done.stdout:
            raise SystemExit(f"error: {shlex.join(command)} ended with status {done.returncode}:\n{done.stderr}")
        summary.write_text(done.stdout)


def carry_out(study: Study, folder: Path, launcher: str | None = None, with_metis: bool = False) -> None:
    """Makes the runs on this machine, and keeps only their summaries."""
    study.begin(folder)
    for run in study.runs:
        run_here(study, run, folder, launcher or "mpirun -n {ranks}")
        output = folder / f"{run.name}-moved.nc"
        if with_metis and run.ranks > 1 and output.exists():
            (folder / f"{run.name}.metis").write_text(str(metis_cut(output, run.ranks)))
        for name in [f"{run.name}-{mesh}.{ending}" for mesh in ["grid", "moved"] for ending in ["nc", "xdmf"]]:
            (folder / name).unlink(missing_ok=True)


@dataclass(frozen=True)
class Cluster:
    scheduler: str
    cores_per_node: int
    minutes: int
    # The site's own directives and `module load` lines.
    header: str

    @property
    def launcher(self) -> str:
        return "srun --cpus-per-task={threads} --cpu-bind=cores" if self.scheduler == "slurm" else "mpiexec -n {ranks}"

    def directives(self, run: Run, log: Path) -> list[str]:
        most = self.cores_per_node // run.threads
        if most == 0:
            raise SystemExit(f"error: {run.threads} threads do not fit on a node; raise --cores-per-node")
        nodes = -(-run.ranks // most)
        each, limit = -(-run.ranks // nodes), f"{self.minutes // 60:02}:{self.minutes % 60:02}:00"
        if self.scheduler == "slurm":
            sizes = f"--nodes={nodes} --ntasks={run.ranks} --cpus-per-task={run.threads} --exclusive"
            return [f"#SBATCH {line}" for line in [f"-J otmesh-{run.name}", sizes, f"--time={limit}", f'-o "{log}"']]
        select = f"-l select={nodes}:ncpus={self.cores_per_node}:mpiprocs={each}:ompthreads={run.threads}"
        lines = [f"-N otmesh-{run.name}", select, "-l place=scatter:excl", f"-l walltime={limit}", f'-j oe -o "{log}"']
        return [f"#PBS {line}" for line in lines]

    def job(self, study: Study, run: Run, folder: Path, launcher: str) -> str:
        stem = folder.resolve() / run.name
        lines = ["#!/bin/bash", *self.directives(run, Path(f"{stem}.log")), *self.header.splitlines()]
        lines += ["set -e", f"cd {shlex.quote(os.getcwd())}"]
        chooses_mpi = launcher.split()[:1] == ["srun"] and "--mpi" not in launcher
        if chooses_mpi:
            lines.append(CHOOSE_MPI.format(program=shlex.quote(os.environ["OTMESH_PROGRAM"])))
        for command, summary in commands(study, run, folder, launcher):
            line = f'srun --mpi="$mpi" {shlex.join(command[1:])}' if chooses_mpi else shlex.join(command)
            lines.append(f"{line} > {shlex.quote(str(summary))} || [ $? = {NO_VALID_MESH} ]")
        return "\n".join([*lines, f"rm -f {shlex.quote(str(stem))}-{{grid,moved}}.{{nc,xdmf}}", ""])

    def write_jobs(self, study: Study, folder: Path, launcher: str) -> None:
        jobs = {f"{run.name}.job": self.job(study, run, folder, launcher) for run in study.runs}
        study.begin(folder)
        for name, job in jobs.items():
            (folder / name).write_text(job)
        submit, place = "sbatch" if self.scheduler == "slurm" else "qsub", shlex.quote(str(folder))
        print(f'Submit them:   for job in {place}/*.job; do {submit} "$job"; done')
        print(f"Then collect:  run/scaling collect --folder {place}")


def metis_cut(output: Path, parts: int) -> int:
    """The edge cut that METIS's own program finds on the whole dual graph of an output's mesh."""
    import netCDF4

    with netCDF4.Dataset(output) as file:
        cells = file["cell_nodes"][:]
        if "original_node" in file.variables:
            cells = file["original_node"][:][cells]
        is_solid = file["coordinates"].shape[1] == 3 and "node_lon" not in file.variables
    listing = output.with_suffix(".mesh")
    listing.write_text("\n".join([str(len(cells)), *(" ".join(map(str, row)) for row in (cells + 1).tolist())]) + "\n")
    command = ["mpmetis", f"-ncommon={3 if is_solid else 2}", "-nooutput", str(listing), str(parts)]
    report = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    listing.unlink()
    if not (found := re.search(r"Edgecut: (\d+)", report)):
        raise SystemExit(f"error: {shlex.join(command)} found no cut:\n{report}")
    return int(found[1])
