"""Fails unless two outputs hold the same mesh, and the second was made on so many ranks."""

import argparse
import json

import netCDF4
import numpy as np

# A few times the solver's tolerance.
FARTHEST = 1e-6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("outputs", nargs=2)
    parser.add_argument("--ranks", type=int, required=True)
    options = parser.parse_args()
    with netCDF4.Dataset(options.outputs[0]) as first, netCDF4.Dataset(options.outputs[1]) as second:
        distance = float(np.abs(first["coordinates"][:] - second["coordinates"][:]).max())
        ranks = json.loads(second.profile)["ranks"]
    verdict = f"{options.outputs[1]}, from {ranks} ranks, is within {distance:.1e} of {options.outputs[0]}"
    if not (distance < FARTHEST and ranks == options.ranks):
        raise SystemExit(f"error: {verdict}; it should be from {options.ranks}, and within {FARTHEST}")
    print(verdict)


if __name__ == "__main__":
    main()
