"""Moves every kind of generated mesh by seeded monitors of one to four bumps or rings, of contrast 3 to 1,000."""

import argparse
import math
import os
import random
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from program import Summary, adapt, markdown

MESHES = [
    "square:40",
    "periodic-square:40",
    "channel:40",
    "disc:16",
    "cubed-sphere:16",
    "icosahedral:10",
    "box:10",
    "periodic-box:10",
    "square:30 --simplices",
    "box:6 --simplices",
]
MOST_DISTORTION = 10


def distance(mesh: str, draw: random.Random) -> tuple[str, float]:
    """An expression for the distance to a random place, and the domain's width."""
    if mesh.startswith(("cubed-sphere", "icosahedral")):
        return f"dist({draw.uniform(-180, 180):.1f},{math.degrees(math.asin(draw.uniform(-1, 1))):.1f})", 3
    axes = "xyz" if "box" in mesh else "xy"
    periodic = axes if mesh.startswith("periodic") else "x" if mesh.startswith("channel") else ""
    is_disc = mesh.startswith("disc")
    place = {axis: draw.uniform(-0.7, 0.7) if is_disc else draw.random() for axis in axes}
    offsets = {axis: f"({axis}-({at:.2f}))" for axis, at in place.items()}
    squares = [f"(sin(pi*{offset})/pi)^2" if axis in periodic else f"{offset}^2" for axis, offset in offsets.items()]
    return f"sqrt({'+'.join(squares)})", 2 if is_disc else 1


def flags(seed: int) -> str:
    draw = random.Random(seed)
    mesh = MESHES[seed % len(MESHES)]
    count = draw.randint(1, 4)
    contrast = math.exp(draw.uniform(math.log(3), math.log(1000)))
    terms = ["1"]
    for feature in range(count):
        away, extent = distance(mesh, draw)
        width = extent * draw.uniform(0.05, 0.2)
        radius = draw.choice([0, extent * draw.uniform(0.1, 0.3)])
        height = (contrast - 1) * (draw.uniform(0.2, 1) if feature else 1)
        terms.append(f"{height:.1f}*exp(-(({away}-{radius:.3f})/{width:.3f})^2)")
    return f"--mesh {mesh} --monitor {'+'.join(terms)} --accept-partial"


def outcome(summary: Summary) -> str:
    after = summary["quality"]["after"]
    if after is None or after["tangled"]["count"]:
        return "FAULT: no valid mesh"
    if summary["equidistribution_before"] is None:
        return "optimal transport"
    if after["distortion"]["value"] > MOST_DISTORTION:
        return "FAULT: too distorted"
    return "the shape stage" if summary["strength"] == 1 else "the shape stage, in part"


def main() -> None:
    parser = argparse.ArgumentParser(prog="run/sweep", description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=range(500), help="by default 0 to 499")
    seeds = parser.parse_args().seeds
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        summaries = pool.map(lambda seed: adapt(flags(seed), Path(folder) / f"{seed}.nc", may_fail=True), seeds)
        outcomes = dict(zip(seeds, map(outcome, summaries), strict=True))
    print(markdown(["The mesh came from", "Monitors"], Counter(outcomes.values()).most_common()))
    faults = [f"{what}: {flags(seed)}" for seed, what in outcomes.items() if what.startswith("FAULT")]
    if faults:
        raise SystemExit("\n".join(faults))


if __name__ == "__main__":
    main()
