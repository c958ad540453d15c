"""What the manual tells a model to do, and a long run."""

import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import otmesh
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[2]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class CGrid:
    """Each side of each cell: its middle, its outward normal and its length, and the same side in the neighbour."""

    def __init__(self, mesh):
        starts = mesh.coordinates[mesh.cell_nodes]
        ends = np.roll(starts, -1, axis=1)
        self.middles, self.normals = unit(starts + ends), unit(np.cross(ends, starts))
        self.lengths = np.arccos((starts * ends).sum(axis=-1))
        self.centres, self.areas = unit(starts.sum(axis=1)), mesh.cell_areas
        sides = list(zip(mesh.cell_nodes.ravel(), np.roll(mesh.cell_nodes, -1, axis=1).ravel(), strict=True))
        place = {side: k for k, side in enumerate(sides)}
        self.across = (
            np.array([place[end, start] for start, end in sides]).reshape(mesh.cell_nodes.shape) // starts.shape[1]
        )

    def wind(self):
        x, y, z = np.moveaxis(self.middles, -1, 0)
        return (np.stack([-y * z, x * z - z, y], axis=-1) * self.normals).sum(axis=-1)

    def in_cells(self, wind):
        arms = self.middles - self.centres[:, None]
        return ((self.lengths * wind)[..., None] * arms).sum(axis=1) / self.areas[:, None]

    def on_sides(self, vectors):
        return ((vectors[:, None] + vectors[self.across]) / 2 * self.normals).sum(axis=-1)


def test_the_recipe_for_a_c_grid_is_second_order():
    errors = []
    for n in [16, 32]:
        mesh = otmesh.MovingMesh.load(f"cubed-sphere:{n}", tolerance=1e-4)
        mesh.step("1 + 3*exp(-4*dist(0, 30)^2)")
        new = CGrid(mesh)
        wind = new.wind()
        for lon in [5, 10, 15, 20]:
            mesh.step(f"1 + 3*exp(-4*dist({lon}, 30)^2)", dt=1)
            old, new = new, CGrid(mesh)
            vectors = old.in_cells(wind)
            wind = wind + new.on_sides(mesh.remap_cell_vectors(vectors)) - old.on_sides(vectors)
        errors.append(np.sqrt(np.mean((wind - new.wind()) ** 2)))
    assert np.log2(errors[0] / errors[1]) > 1.6 and errors[1] < 1e-3, errors


def test_arrays_of_any_shape_keep_it():
    mesh = otmesh.MovingMesh.load("icosahedral:4")
    fields = np.random.default_rng(1).random((320, 3, 2))
    mesh.step("x2", dt=1)
    assert_allclose(mesh.remap_cell_fields(fields)[:, 2, 1], mesh.remap_cells(fields[:, 2, 1]), rtol=1e-14)
    density, ratios = mesh.remap_mixing_ratios(np.ones((320, 3)), fields)
    assert_allclose(ratios, mesh.remap_cell_fields(fields), rtol=1e-12)
    assert density.shape == (320, 3) and mesh.remap_node_vectors(np.ones((162, 5, 3))).shape == (162, 5, 3)


def test_a_state_of_version_1_is_taken_up():
    stored = np.load(ROOT / "tests/released/state.npz")
    mesh = otmesh.MovingMesh.load("periodic-square:4", tolerance=1e-2, time_scale=0.1)
    mesh.restore(stored["state"])
    assert_allclose(mesh.coordinates, stored["coordinates"], atol=1e-14)
    assert_allclose(mesh.velocity, stored["velocity"], atol=1e-12)
    mesh.step("3 + sin(2*pi*(x - t))", dt=0.01, time=0.03)
    assert_allclose(mesh.velocity, stored["next_velocity"], atol=0.2 * abs(stored["next_velocity"]).max())


def noisy_run():
    """Prints the peak memory after 500 steps and after 2,000."""
    random = np.random.default_rng(7)
    for name, options in [("cubed-sphere:16", {}), ("periodic-square:24", {"max_move": 0.5, "time_scale": 0.01})]:
        mesh = otmesh.MovingMesh.load(name, tolerance=1e-2, **options)
        tracer = random.random(len(mesh.cell_nodes))
        for step in range(2001):
            x, y = mesh.coordinates[mesh.cell_nodes[:, 0], :2].T
            bump = np.exp(2 * np.cos(2 * np.pi * (x - step / 300)) + np.cos(2 * np.pi * y))
            mesh.step_cells((1 + bump / 3) * random.lognormal(0, 0.5, len(x)), 1 / 300)
            if step % 20 == 0:
                tracer = mesh.remap_cells(tracer)
            if step in [500, 2000]:
                print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def test_two_thousand_noisy_steps_neither_fail_nor_leak():
    peaks = np.array(subprocess.check_output([sys.executable, __file__]).split(), float).reshape(2, 2)
    assert (peaks[:, 1] < 1.02 * peaks[:, 0]).all(), peaks


if __name__ == "__main__":
    noisy_run()
