//! The C interface. `include/otmesh.h` is generated from this file.

#![expect(
    clippy::missing_safety_doc,
    reason = "the one rule is C's: a pointer is null, or leads to as much as its length says"
)]

mod guard;
mod remap;
mod state;

use std::ffi::{c_char, c_int, c_void};

use otmesh::{Communicator, Error, HostMesh, Monitor, MovingMesh, Result, Step, Stepping};

use self::guard::{COMPLAINT, MESSAGE, array, array_mut, guard, text};

/// Success.
pub const OTMESH_OK: c_int = 0;
/// A failure of no other kind.
pub const OTMESH_FAILURE: c_int = 1;
/// An argument, an option or the monitor is unusable.
pub const OTMESH_BAD_INPUT: c_int = 2;
/// The step reached no valid mesh. The last one stays.
pub const OTMESH_NO_VALID_MESH: c_int = 3;
/// The host's hook stopped the step. The last mesh stays.
pub const OTMESH_INTERRUPTED: c_int = 4;

/// A mesh that moves. Use it only on the thread that made it.
pub struct Handle {
    comm: Communicator,
    mesh: MovingMesh,
    last_step: Option<Step>,
}

/// Writes a positive value for each of `count` points, which have x, y and z each, on a plane too. The
/// points may lie anywhere in the domain. Every rank is called equally often. To fail, write NaN.
pub type Callback =
    Option<unsafe extern "C" fn(points: *const f64, values: *mut f64, count: i64, context: *mut c_void)>;

/// Returns anything but 0 to stop a step.
pub type Interrupt = Option<unsafe extern "C" fn(context: *mut c_void) -> c_int>;

/// Runs `work` on the mover that `mover` points to.
unsafe fn with(mover: *mut Handle, work: impl FnOnce(&mut Handle) -> Result<()>) -> c_int {
    // SAFETY: the pointer is null, or came from `otmesh_create_f`.
    match unsafe { mover.as_mut() } {
        Some(mover) => guard(Some(&mover.comm.clone()), || work(mover)),
        None => guard(None, || Err(Error::input("the mover is null; create it first, and check that status"))),
    }
}

/// Makes a mover from this rank's part of a mesh. Collective.
///
/// `comm` is a Fortran handle. `cell_nodes` has the global number of each of the `corners` of each cell that
/// this rank owns: 3 or 4 on a surface, and 4 or 8, in VTK's order, in a solid. `node_numbers` has those of its
/// nodes, ghosts included, and `coordinates` has x and y for each on a plane, and otherwise x, y and z.
/// `period` is empty for a sphere. For each axis of a plane or a solid it has the length over which the mesh
/// repeats, or 0 if it does not. `tagged_sides` may be empty; for edges or faces of the boundary it has the
/// global numbers of their nodes, then a tag. Nodes do not slide past a change of tag. `options` is null, or as
/// in "tolerance=1e-2 max_move=0.5".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_create_f(
    comm: c_int,
    corners: c_int,
    cell_nodes: *const i64,
    cell_nodes_length: i64,
    node_numbers: *const i64,
    nodes: i64,
    coordinates: *const f64,
    coordinates_length: i64,
    period: *const f64,
    period_length: i64,
    tagged_sides: *const i64,
    tagged_sides_length: i64,
    options: *const c_char,
    mover: *mut *mut Handle,
) -> c_int {
    // SAFETY: the caller's pointers follow the one rule, and its handle is MPI's.
    unsafe {
        let mut result = mover.as_mut().map(|result| {
            *result = std::ptr::null_mut();
            result
        });
        let comm = match Communicator::from_fortran(comm) {
            Ok(comm) => comm,
            Err(error) => return guard(None, || Err(error)),
        };
        guard(Some(&comm), || {
            let mut read = || {
                let cell_nodes = array("cell_nodes", cell_nodes, cell_nodes_length)?;
                let numbers = array("node_numbers", node_numbers, nodes)?;
                let coordinates = array("coordinates", coordinates, coordinates_length)?;
                let mut host =
                    HostMesh::new(corners.max(0) as usize, cell_nodes.to_vec(), numbers.to_vec(), coordinates.to_vec());
                host.period = array("period", period, period_length)?.to_vec();
                host.tagged_sides = array("tagged_sides", tagged_sides, tagged_sides_length)?.to_vec();
                let result = result
                    .take()
                    .ok_or_else(|| Error::input("there is nowhere to put the mover: its pointer is null"))?;
                Ok((host, text(options).parse::<Stepping>()?, result))
            };
            let (host, stepping, result) = comm.agree(read())?;
            let mesh = MovingMesh::new(&comm, &host, &stepping)?;
            *result = Box::into_raw(Box::new(Handle { comm: comm.clone(), mesh, last_step: None }));
            Ok(())
        })
    }
}

/// Frees a mover, which may be null. Collective; call it before MPI_Finalize.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_destroy(mover: *mut Handle) {
    if !mover.is_null() {
        // SAFETY: it came from `Box::into_raw`, and is not used again.
        drop(unsafe { Box::from_raw(mover) });
    }
}

/// Why this thread's last failed call failed. The text lasts until the next failure.
#[unsafe(no_mangle)]
pub extern "C" fn otmesh_message() -> *const c_char {
    MESSAGE.with_borrow(|message| message.as_ptr())
}

unsafe fn step(mover: *mut Handle, dt: f64, monitor: impl FnOnce(&Handle) -> Result<Monitor>) -> c_int {
    let work = |mover: &mut Handle| {
        let monitor = monitor(mover).inspect_err(|_| mover.mesh.stay())?;
        mover.last_step = Some(mover.mesh.step(&monitor, dt)?);
        Ok(())
    };
    // SAFETY: as for `with`.
    unsafe { with(mover, work) }
}

/// Moves the mesh to follow a preset or an expression, in which t is `time`. `dt` is the time since the
/// last step, or 0 to place the mesh afresh. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_step_expression(
    mover: *mut Handle,
    expression: *const c_char,
    time: f64,
    dt: f64,
) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { step(mover, dt, |mover| mover.comm.agree(Monitor::parse_at(&text(expression), time))) }
}

/// The same, to follow a callback, which is handed `context`. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_step_callback(
    mover: *mut Handle,
    monitor: Callback,
    context: *mut c_void,
    dt: f64,
) -> c_int {
    // SAFETY: the callback gets arrays as long as its count, and only during this call.
    unsafe {
        step(mover, dt, |mover| {
            let monitor = mover.comm.agree(monitor.ok_or_else(|| Error::input("the callback is null")))?;
            Ok(Monitor::from_fn(move |points, values| {
                monitor(points.as_ptr().cast(), values.as_mut_ptr(), values.len() as i64, context)
            }))
        })
    }
}

/// The same, to follow a positive value at each node, where the nodes now are. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_step_nodes(mover: *mut Handle, values: *const f64, length: i64, dt: f64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { step(mover, dt, |mover| mover.mesh.node_monitor(mover.comm.agree(array("values", values, length))?)) }
}

/// The same, to follow a positive value in each cell, where the cells now are. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_step_cells(mover: *mut Handle, values: *const f64, length: i64, dt: f64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { step(mover, dt, |mover| mover.mesh.cell_monitor(mover.comm.agree(array("values", values, length))?)) }
}

/// Moves the mesh to resolve a field, such as a tracer or the vorticity, with any value at each node. The options
/// `feature`, `ratio` and `share` say how. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_step_node_field(mover: *mut Handle, values: *const f64, length: i64, dt: f64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe {
        step(mover, dt, |mover| mover.mesh.node_field_monitor(mover.comm.agree(array("values", values, length))?))
    }
}

/// The same for a field with a value in each cell. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_step_cell_field(mover: *mut Handle, values: *const f64, length: i64, dt: f64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe {
        step(mover, dt, |mover| mover.mesh.cell_field_monitor(mover.comm.agree(array("values", values, length))?))
    }
}

/// Takes a step in which the mesh stays where it is, as it does in one that fails. All ranks must call it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_stay(mover: *mut Handle) -> c_int {
    // SAFETY: the caller's pointer follows the one rule.
    unsafe {
        with(mover, |mover| {
            mover.mesh.stay();
            Ok(())
        })
    }
}

/// Makes later steps call `should_stop`, with `context`, after each iteration. If it says so on any rank, the step ends
/// on all with OTMESH_INTERRUPTED. Null never stops one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_set_interrupt(
    mover: *mut Handle,
    should_stop: Interrupt,
    context: *mut c_void,
) -> c_int {
    // SAFETY: the caller keeps `context` alive for as long as the mover may step.
    unsafe {
        with(mover, |mover| {
            mover.mesh.set_interrupt(move || should_stop.is_some_and(|should_stop| should_stop(context) != 0));
            Ok(())
        })
    }
}

/// For the Fortran module, which knows the shapes of arrays: the next negative length on this thread is refused with
/// this `complaint`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_complain_f(complaint: *const c_char) {
    // SAFETY: the caller's pointer follows the one rule.
    COMPLAINT.set(Some(unsafe { text(complaint) }));
}

fn fill(name: &str, target: &mut [f64], values: &[f64]) -> Result<()> {
    if target.len() != values.len() {
        return Err(Error::input(format!(
            "{name} has room for {} numbers, but there are {}",
            target.len(),
            values.len()
        )));
    }
    target.copy_from_slice(values);
    Ok(())
}

unsafe fn copy_out(
    mover: *mut Handle,
    name: &str,
    get: fn(&MovingMesh) -> Result<Vec<f64>>,
    data: *mut f64,
    length: i64,
) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe {
        with(mover, |mover| {
            let values = get(&mover.mesh)?;
            fill(name, array_mut(name, data, length)?, &values)
        })
    }
}

/// Where the nodes are, laid out as they were given.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_coordinates(mover: *mut Handle, coordinates: *mut f64, length: i64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { copy_out(mover, "coordinates", |mesh| Ok(mesh.coordinates()), coordinates, length) }
}

/// Each node's displacement in the last step over its `dt`, laid out as the coordinates are.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_velocity(mover: *mut Handle, velocity: *mut f64, length: i64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { copy_out(mover, "velocity", |mesh| Ok(mesh.velocity()), velocity, length) }
}

/// The area of each cell, or its volume.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_cell_areas(mover: *mut Handle, areas: *mut f64, length: i64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { copy_out(mover, "areas", |mesh| Ok(mesh.cell_areas()), areas, length) }
}

/// For each corner of each cell, the area that the cell gained in the last step across the edge from
/// that corner to the next. A solid mesh is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_swept_areas(mover: *mut Handle, areas: *mut f64, length: i64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { copy_out(mover, "areas", MovingMesh::swept_areas, areas, length) }
}

/// One figure of the last step that succeeded: "iterations", "linear_iterations", "hierarchies",
/// "residual", "theta", "solved_cells", "strength", "equidistribution" (NaN if not measured), "largest_move",
/// "share_moved" or "seconds".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_report(mover: *mut Handle, name: *const c_char, value: *mut f64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe {
        with(mover, |mover| {
            let step = mover.last_step.ok_or_else(|| Error::input("there is no report before the first step"))?;
            array_mut("value", value, 1)?[0] = match text(name).as_str() {
                "iterations" => step.iterations as f64,
                "linear_iterations" => step.linear_iterations as f64,
                "hierarchies" => step.hierarchies as f64,
                "residual" => step.residual,
                "theta" => step.theta,
                "solved_cells" => step.solved_cells as f64,
                "strength" => step.strength,
                "equidistribution" => step.equidistribution.unwrap_or(f64::NAN),
                "largest_move" => step.largest_move,
                "share_moved" => step.share_moved,
                "seconds" => step.seconds,
                other => {
                    return Err(Error::input(format!("the report has no \"{other}\"; otmesh.h lists its figures")));
                }
            };
            Ok(())
        })
    }
}
