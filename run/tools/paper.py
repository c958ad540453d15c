"""Reproduces the experiments of McRae, Cotter and Budd (2018), with full Newton added to each comparison."""

import argparse
from pathlib import Path

import experiments
from program import print_row


def main() -> None:
    parser = argparse.ArgumentParser(prog="run/paper", description=__doc__)
    parser.add_argument("--folder", type=Path, required=True, help="for the pictures (run/paper uses target/paper)")
    parser.add_argument("--quick", action="store_true", help="small meshes, which only show that everything runs")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    lab = experiments.Laboratory(arguments.folder, arguments.quick)
    print_row("The paper", "Measured", header=True)
    for experiment in ["meshes", "convergence", "resolution", "timings", "vortices"]:
        for claim in getattr(experiments, experiment)(lab):
            print_row(*claim)
    print(f"\nThe pictures are in {arguments.folder}")


if __name__ == "__main__":
    main()
