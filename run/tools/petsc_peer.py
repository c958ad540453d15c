"""Solves a problem that run/benchmark has saved, by PETSc's conjugate gradients with default options.

petsc_peer.py gamg|hypre FOLDER, on as many ranks as saved it. It prints the seconds of the set-up and of the solve,
and the iterations.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from petsc4py import PETSc


def main() -> None:
    kind, folder, comm = sys.argv[1], Path(sys.argv[2]), PETSc.COMM_WORLD
    rhs, lengths, entries = (np.fromfile(folder / f"{name}-{comm.rank}") for name in ["rhs", "lengths", "entries"])
    starts = np.concatenate([[0], np.cumsum(lengths)]).astype(PETSc.IntType)
    rows = (starts, entries[::2].astype(PETSc.IntType), entries[1::2].copy())
    matrix = PETSc.Mat().createAIJ([(len(rhs), None)] * 2, csr=rows)
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    x, b = matrix.createVecs()
    x.set(1)
    matrix.mult(x, b)
    if b.norm() < 1e-6:
        matrix.setNullSpace(PETSc.NullSpace().create(constant=True))
    b.setArray(rhs)

    solver = PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.getPC().setType(kind)
    solver.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    solver.setTolerances(rtol=1e-8, max_it=1000)
    comm.barrier()
    start = time.perf_counter()
    solver.setUp()
    ready = time.perf_counter()
    solver.solve(b, x)
    if solver.getConvergedReason() < 0:
        raise SystemExit(f"PETSc did not converge: reason {solver.getConvergedReason()}")
    PETSc.Sys.Print(json.dumps([ready - start, time.perf_counter() - ready, solver.getIterationNumber()]))


if __name__ == "__main__":
    main()
