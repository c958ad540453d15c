"""Moves the vertices of a mesh, on the plane, on the sphere or in a solid, so that cell sizes follow a monitor.

To make a grid, as the program does:

    moved = otmesh.adapt("cubed-sphere:32", region="cap:10,50,20", ratio=9)
    moved.export("exodus", "europe.g")

To move a model's mesh as it runs:

    mesh = otmesh.MovingMesh(cell_nodes, coordinates, tolerance=1e-2)
    mesh.step_cell_field(vorticity, dt)
    tracers = mesh.remap_cell_fields(tracers)

Given an mpi4py communicator, every method is collective and raises on all ranks alike. Properties are local.
"""

from . import _native
from ._adapt import Adapted, Picture, adapt
from ._errors import Error, InputError, MeshWarning, NoValidMeshError
from ._fields import Field
from ._moving import MovingMesh, Step

__all__ = [
    "Adapted",
    "Error",
    "Field",
    "InputError",
    "MeshWarning",
    "MovingMesh",
    "NoValidMeshError",
    "Picture",
    "Step",
    "adapt",
]
__version__: str = _native.VERSION

# Tracebacks, help and pickles then use the public names.
for _name in __all__:
    globals()[_name].__module__ = __name__
