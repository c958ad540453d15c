"""Weak and strong scaling studies. Flags after -- go to `otmesh-mpi adapt`."""

import argparse
import re
import sys
from pathlib import Path

import cost_model
import manual
import results
from study import CASES, GENERATORS, Cluster, Run, Study, carry_out, cores_here, sized_mesh


def layout(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([1-9]\d*)(?:x([1-9]\d*))?", text)):
        raise argparse.ArgumentTypeError(f"{text} is not a number of ranks, or RANKSxTHREADS as in 4x8")
    return int(found[1]), int(found[2] or 1)


def count(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)


def positive(text: str) -> float:
    if not float(text) > 0:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return float(text)


def add_study(command: argparse.ArgumentParser, cells: int, whose: str) -> None:
    add = command.add_argument
    add("--ranks", type=layout, nargs="+", default=[(1, 1), (2, 1), (4, 1)], metavar="RANKS[xTHREADS]", help="1 2 4")
    add("--mesh", default="cubed-sphere", help="a generator without its size, or a mesh, in which {ranks} is filled in")
    add("--cells", type=count, default=cells, help=f"{whose}, for a generator; {cells}")
    add(
        "--case",
        choices=list(CASES),
        default="solve",
        help="or to an accuracy, with the shape stage, or a host's steps",
    )
    add("--through-file", action="store_true", help="write each mesh to a file first, and read it from there")
    add("--repeats", type=count, default=1, help="of each timed run, of which the median is taken; 1")
    add("--launcher", help="as in 'mpirun -n {ranks} --map-by slot:PE={threads}'")
    add("--metis", action="store_true", help="also cut each whole mesh with METIS's own program, to compare")
    add = command.add_argument_group("to write batch jobs, and run nothing").add_argument
    add("--scheduler", choices=["slurm", "pbs"])
    add("--cores-per-node", type=count)
    add("--minutes", type=count, default=20, help="each job's time limit; 20")
    add("--header", type=argparse.FileType(), metavar="FILE", help="the site's directives, then its module commands")


def parser() -> argparse.ArgumentParser:
    whole = argparse.ArgumentParser(prog="run/scaling", description=__doc__)
    commands = whole.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        one = commands.add_parser(name, help=purpose, description=purpose)
        one.add_argument("--folder", type=Path, default=Path("scaling"), help="for the study's files; scaling")
        return one

    add_study(command("weak", "grow the mesh with the cores"), 6144, "for each thread")
    add_study(command("strong", "keep the mesh"), 400_000, "in all")
    command("collect", "make the table, scaling.csv and scaling.png from the runs that have ended")
    model = command("model", "project a weak study to 4,096 ranks with a cost model")
    model.add_argument("--latency", type=positive, default=2, help="of a message, in microseconds; 2")
    model.add_argument("--bandwidth", type=positive, default=0.5, help="each rank's share, in GB/s; 0.5")
    model.add_argument("--fit-up-to", type=count, metavar="RANKS", help="larger runs then only test the fit; all")
    figures = commands.add_parser("manual", help="measure docs/scaling-results.md again, on a quiet machine")
    figures.add_argument("parts", nargs="+", choices=list(manual.PARTS))
    return whole


def plan(options: argparse.Namespace, flags: list[str]) -> Study:
    is_weak, runs = options.command == "weak", []
    if is_weak and options.mesh not in GENERATORS and "{ranks}" not in options.mesh:
        raise SystemExit(
            f"error: --mesh {options.mesh} cannot grow; give files named with {{ranks}}, or {', '.join(GENERATORS)}"
        )
    if options.case == "step" and flags:
        raise SystemExit("error: --case step runs a host, which takes no flags; leave out those after --")
    for ranks, threads in dict.fromkeys(options.ranks):
        mesh = sized_mesh(options.mesh, options.cells * (ranks * threads if is_weak else 1), ranks)
        runs.append(Run(ranks, threads, mesh, ranks * threads if options.scheduler else cores_here()))
    return Study(options.command, runs, flags, options.repeats, options.through_file, options.case)


def main() -> None:
    words = sys.argv[1:]
    end = words.index("--") if "--" in words else len(words)
    options = parser().parse_args(words[:end])
    if options.command == "manual":
        return manual.refresh(options.parts)
    folder = options.folder
    if options.command == "model":
        study = Study.load(folder)
        if study.kind != "weak":
            raise SystemExit(f"error: {folder} holds a strong study, and the model is of weak scaling")
        if study.case != "solve":
            raise SystemExit(f"error: {folder} holds a study of --case {study.case}, and the model is of a plain solve")
        network = cost_model.Network(options.latency * 1e-6, options.bandwidth * 1e9)
        return print(cost_model.report(results.summaries(study, folder), network, options.fit_up_to))
    if options.command != "collect":
        study = plan(options, words[end + 1 :])
        if options.scheduler:
            if options.cores_per_node is None or options.metis:
                raise SystemExit("error: --scheduler needs --cores-per-node, and does not go with --metis")
            header = options.header.read() if options.header else ""
            cluster = Cluster(options.scheduler, options.cores_per_node, options.minutes, header)
            return cluster.write_jobs(study, folder, options.launcher or cluster.launcher)
        carry_out(study, folder, options.launcher, options.metis)
    print(results.overview(results.collect(folder)))
    print(f"\nWrote {folder / 'scaling.csv'} and {folder / 'scaling.png'}")


if __name__ == "__main__":
    main()
