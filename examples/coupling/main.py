"""A host that owns some rows of a periodic square, and carries a tracer while a bump drags the mesh."""

import numpy as np
import otmesh
from mpi4py import MPI

N = 32
BUMP = "1 + 7*exp(-8*(sin(pi*(x - t))^2 + sin(pi*(y - 0.5))^2))"


def number(i: int, j: int) -> int:
    return j % N * N + i % N


world = MPI.COMM_WORLD
first, last = N * world.rank // world.size, N * (world.rank + 1) // world.size
nodes = [(i, j) for j in range(first, last + 1) for i in range(N)]
cell_nodes = [[number(i, j), number(i + 1, j), number(i + 1, j + 1), number(i, j + 1)] for i, j in nodes[:-N]]
numbers, coordinates = [number(i, j) for i, j in nodes], np.array(nodes) / N
tracer = np.array([i < N // 4 for i, _ in nodes[:-N]], dtype=np.float64)

mesh = otmesh.MovingMesh(cell_nodes, coordinates, node_numbers=numbers, period=(1, 1), comm=world, tolerance=1e-6)
for step in range(1, 11):
    mesh.step(BUMP, dt=0.01, time=0.01 * step)
    tracer = mesh.remap_cells(tracer)
areas = mesh.cell_areas

mass, cells = world.allreduce(areas @ tracer), world.allreduce(tracer.sum())
if world.rank == 0:
    print(f"mass {mass:.12f} in {cells:.3f} cells")
