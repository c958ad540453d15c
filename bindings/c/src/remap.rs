//! The calls that carry fields from the mesh before the last step to the mesh now.

use std::ffi::c_int;

use otmesh::{MovingMesh, Result};

use crate::guard::{array_mut, count};
use crate::{Handle, with};

unsafe fn remap(
    mover: *mut Handle,
    carry: fn(&MovingMesh, &mut [f64], usize) -> Result<()>,
    values: *mut f64,
    length: i64,
    (name, each): (&str, i64),
) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe {
        with(mover, |mover| {
            let read = || Ok((array_mut("values", values, length)?, count(name, each)?));
            let (values, each) = mover.comm.agree(read())?;
            carry(&mover.mesh, values, each)
        })
    }
}

/// Interpolates a value at each node from the mesh before the last step to the mesh now. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_remap_nodes(mover: *mut Handle, values: *mut f64, length: i64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { with(mover, |mover| mover.mesh.remap_nodes(mover.comm.agree(array_mut("values", values, length))?)) }
}

/// Carries the average in each cell from the mesh before the last step to the mesh now, keeping its
/// integral and its bounds. A solid mesh is refused. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_remap_cells(mover: *mut Handle, values: *mut f64, length: i64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { with(mover, |mover| mover.mesh.remap_cells(mover.comm.agree(array_mut("values", values, length))?)) }
}

/// As `otmesh_remap_nodes`, for so many `fields` that lie side by side at each node. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_remap_node_fields(
    mover: *mut Handle,
    values: *mut f64,
    length: i64,
    fields: i64,
) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { remap(mover, MovingMesh::remap_node_fields, values, length, ("fields", fields)) }
}

/// As `otmesh_remap_cells`, for so many `fields` that lie side by side in each cell. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_remap_cell_fields(
    mover: *mut Handle,
    values: *mut f64,
    length: i64,
    fields: i64,
) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { remap(mover, MovingMesh::remap_cell_fields, values, length, ("fields", fields)) }
}

/// The same for so many `vectors` at each node, in the components that coordinates have. On the sphere they
/// end up tangent to it. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_remap_node_vectors(
    mover: *mut Handle,
    values: *mut f64,
    length: i64,
    vectors: i64,
) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { remap(mover, MovingMesh::remap_node_vectors, values, length, ("vectors", vectors)) }
}

/// The same for so many `vectors` in each cell. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_remap_cell_vectors(
    mover: *mut Handle,
    values: *mut f64,
    length: i64,
    vectors: i64,
) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { remap(mover, MovingMesh::remap_cell_vectors, values, length, ("vectors", vectors)) }
}

/// Carries a density, with `levels` values in each cell, and the mixing ratios of `tracers` that lie side by side on
/// each of those levels. Each tracer keeps its mass, and each ratio its bounds. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_remap_mixing_ratios(
    mover: *mut Handle,
    density: *mut f64,
    density_length: i64,
    ratios: *mut f64,
    ratios_length: i64,
    levels: i64,
    tracers: i64,
) -> c_int {
    // SAFETY: the caller's pointers follow the one rule, and its two arrays do not overlap.
    unsafe {
        with(mover, |mover| {
            let read = || {
                let arrays =
                    [array_mut("density", density, density_length)?, array_mut("ratios", ratios, ratios_length)?];
                Ok((arrays, count("levels", levels)?, count("tracers", tracers)?))
            };
            let ([density, ratios], levels, tracers) = mover.comm.agree(read())?;
            mover.mesh.remap_mixing_ratios(density, ratios, levels, tracers)
        })
    }
}
