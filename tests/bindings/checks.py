"""The Python package on every rank, with bad arguments on one."""

import numpy as np
import otmesh
import pytest
from mpi4py import MPI

world = MPI.COMM_WORLD
is_last = world.rank == world.size - 1

whole, mesh = otmesh.MovingMesh.load("cubed-sphere:8"), otmesh.MovingMesh.load("cubed-sphere:8", comm=world)
whole.step("3 + z + x/2")
step = mesh.step(lambda points: 3 + points[:, 2] + points[:, 0] / 2, dt=2)
assert abs(mesh.coordinates - whole.coordinates[mesh.node_numbers]).max() < 1e-7 and step.residual < 1e-8
assert world.allreduce(mesh.cell_areas.sum()) == pytest.approx(4 * np.pi, rel=1e-13)
start = mesh.coordinates - 2 * mesh.velocity
assert abs(mesh.remap_nodes(start[:, 2]) - mesh.coordinates[:, 2]).max() < 0.02
assert mesh.swept_areas.shape == mesh.cell_nodes.shape

cells = np.ones(len(mesh.cell_nodes), np.float32)
refusals = [
    (lambda: mesh.step_cells(cells[is_last:]), "values for the"),
    (lambda: mesh.step_cells("text" if is_last else cells), "1-D array of real numbers"),
    (lambda: mesh.remap_cells(np.ma.masked_array(cells, is_last)), "masked"),
    (lambda: mesh.step("x4", dt=None if is_last else 1), "float"),
    (lambda: mesh.step(cells if is_last else "x4"), "step_nodes or step_cells"),
    (lambda: mesh.step("1 +" if is_last else "1"), "it ends where"),
    (lambda: otmesh.MovingMesh(mesh.cell_nodes / 1 if is_last else mesh.cell_nodes, start, comm=world), "integers"),
    (lambda: otmesh.MovingMesh.load("icosahedral:2", comm=world, max_move=-is_last or 1), "max_move is -1"),
    (lambda: otmesh.MovingMesh.load("icosahedral:2", comm=world, tolerance=-1), "^tolerance is -1"),
    (lambda: otmesh.MovingMesh.load("absent.nc", comm=world), "no such file"),
    (lambda: otmesh.MovingMesh.load("icosahedral:2", comm=MPI.COMM_NULL), "MPI_COMM_NULL"),
]
for call, message in refusals:
    with pytest.raises(otmesh.InputError, match=message):
        call()
with pytest.raises(ZeroDivisionError if is_last else otmesh.InputError):
    mesh.step(lambda _: 1 / (not is_last))
with pytest.raises(otmesh.NoValidMeshError):
    mesh.step("1 + 1e7*exp(-2000*dist(0, 0)^2)")

with pytest.raises(otmesh.NoValidMeshError, match='use method="newton"'):
    otmesh.MovingMesh.load("cubed-sphere:8", comm=world, method="quasi-newton").step("1 + 1e4*exp(-20*dist(0, 0)^2)")

# A step that is refused before it reaches the library is a move of zero too.
mesh.step("3 + x", dt=1)
with pytest.raises(otmesh.InputError):
    mesh.step_cells("text" if is_last else cells, dt=1)
assert not mesh.velocity.any()
if world.size > 1:
    for call, message in [
        (lambda: mesh.remap_cell_fields(np.ones((len(cells), 2 + is_last))), "has 3 fields"),
        (lambda: otmesh.adapt("square:4", "2 + x", tolerance=1e-3 if is_last else 1e-4, comm=world), "tolerance=0.001"),
    ]:
        with pytest.raises(otmesh.InputError, match=message):
            call()

ramp = np.linspace(0, 1, 81)
together, alone = (otmesh.adapt("square:8", field=ramp, comm=comm) for comm in [world, None])
assert abs(together.coordinates - alone.coordinates[together.node_numbers]).max() < 1e-6
assert together.plot(pixels=400).png.startswith(b"\x89PNG")

mesh.step_cells(cells)
assert abs(mesh.coordinates - start).max() < 1e-6

solid = otmesh.MovingMesh.load("box:12", comm=world)
start = solid.coordinates
solid.step(lambda points: 1 + 3 * points[:, 2], dt=1)
assert abs(solid.coordinates[:, 2] - (np.sqrt(1 + 15 * start[:, 2]) - 1) / 3).max() < 0.01
assert abs(solid.velocity[:, :2]).max() < 1e-6 and world.allreduce(solid.cell_areas.sum()) == pytest.approx(1)
for call in [lambda: solid.swept_areas, lambda: solid.remap_cells(solid.cell_areas)]:
    with pytest.raises(otmesh.InputError, match="solid"):
        call()

square = otmesh.MovingMesh.load("square:4")
tagged = otmesh.MovingMesh(square.cell_nodes, square.coordinates, period=(0, 0), tagged_sides=[[0, 1, 42]])
tagged.step("4 + x", dt=1)
assert abs(tagged.velocity[1, 0]) < 1e-12 and tagged.velocity[3, 0] > 1e-3
with pytest.raises(otmesh.InputError, match="2 nodes and a tag"):
    otmesh.MovingMesh(square.cell_nodes, square.coordinates, period=(0, 0), tagged_sides=[[0, 1], [1, 2], [2, 3]])
# The meshes outlive MPI, as they may in any script.
MPI.Finalize()
print("rank finished")
