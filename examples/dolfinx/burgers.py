"""A viscous Burgers front crosses the unit square, on a fixed mesh and on one that follows the solution.

    mpirun -n 2 python3 burgers.py

Solves u_t + u (u_x + u_y) = ν Δu with bilinear elements and the implicit midpoint rule. Written for DOLFINx 0.5.
"""

import argparse
from typing import Any

import numpy as np
import otmesh
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from dolfinx.mesh import CellType, create_unit_square, exterior_facet_indices
from dolfinx.nls.petsc import NewtonSolver
from mpi4py import MPI

VISCOSITY = 0.005
START, END = 0.6, 1.4

world = MPI.COMM_WORLD


def front(x: Any, t: float, tanh: Any = np.tanh) -> Any:
    """The exact solution, for arrays or, given UFL's tanh, for forms."""
    return 0.5 - 0.5 * tanh((x[0] + x[1] - t) / (4 * VISCOSITY))


def solve(cells: int, steps: int, moving: bool) -> float:
    """Returns the L2 error at the end."""
    dt = (END - START) / steps
    domain = create_unit_square(world, cells, cells, CellType.quadrilateral)
    space = fem.FunctionSpace(domain, ("Lagrange", 1))
    u, old, edge = fem.Function(space), fem.Function(space), fem.Function(space)
    mesh_velocity = fem.Function(fem.VectorFunctionSpace(domain, ("Lagrange", 1)))

    # A value stays with its node, so the flow that carries it is the one relative to the mesh: the ALE term.
    v, middle = ufl.TestFunction(space), (u + old) / 2
    flow = ufl.as_vector([middle, middle]) - mesh_velocity
    change = (u - old) / dt + ufl.dot(flow, ufl.grad(middle))
    residual = (change * v + VISCOSITY * ufl.dot(ufl.grad(middle), ufl.grad(v))) * ufl.dx(degree=3)
    domain.topology.create_connectivity(1, 2)
    walls = fem.locate_dofs_topological(space, 1, exterior_facet_indices(domain.topology))
    newton = NewtonSolver(world, NonlinearProblem(residual, u, [fem.dirichletbc(edge, walls)]))

    # The degrees of freedom serve as otmesh's nodes. DOLFINx may number the points of its geometry otherwise.
    dofs, points = space.dofmap.list.array, domain.geometry.dofmap.array
    nodes = space.tabulate_dof_coordinates()[:, :2]
    numbers = space.dofmap.index_map.local_to_global(np.arange(len(nodes), dtype=np.int32))
    # otmesh takes only the cells that this rank owns, with corners in order round the cell, not in tensor order.
    corners = dofs.reshape(-1, 4)[: domain.topology.index_map(2).size_local, [0, 1, 3, 2]]
    mesh = otmesh.MovingMesh(numbers[corners], nodes, node_numbers=numbers, period=(0, 0), comm=world, tolerance=1e-2)

    # Each placing resolves the front better, and so gives the next a truer picture of it.
    for _ in range(5 if moving else 0):
        mesh.step_node_field(front(mesh.coordinates.T, START))
    u.x.array[:] = front(mesh.coordinates.T, START)

    for step in range(1, steps + 1):
        if moving:
            mesh.step_node_field(u.x.array, dt)
        mesh_velocity.x.array[:] = mesh.velocity.ravel()
        # The midpoint rule is of second order only on the mesh as it is halfway through the step.
        domain.geometry.x[points, :2] = (mesh.coordinates - dt / 2 * mesh.velocity)[dofs]
        old.x.array[:] = u.x.array
        edge.x.array[:] = front(mesh.coordinates.T, START + step * dt)
        newton.solve(u)
        u.x.scatter_forward()

    domain.geometry.x[points, :2] = mesh.coordinates[dofs]
    error = u - front(ufl.SpatialCoordinate(domain), END, ufl.tanh)
    return float(np.sqrt(world.allreduce(fem.assemble_scalar(fem.form(error**2 * ufl.dx(degree=12))))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=32, help="along each side")
    parser.add_argument("--steps", type=int, default=160, help="in time")
    options = parser.parse_args()
    for name in ("fixed", "moving"):
        error = solve(options.cells, options.steps, moving=name == "moving")
        if world.rank == 0:
            print(f"{name} mesh: L2 error {error:.6e}")


if __name__ == "__main__":
    main()
