//! The calls that put a mover's state in a host's checkpoint, and take it up again.

use std::ffi::c_int;

use crate::guard::{array, array_mut};
use crate::{Handle, fill, with};

/// How many numbers each cell has in the present state. It is the same on every rank. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_state_width(mover: *mut Handle, width: *mut i64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe {
        with(mover, |mover| {
            mover.comm.agree(array_mut("width", width, 1))?[0] = mover.mesh.state_width() as i64;
            Ok(())
        })
    }
}

/// All that later calls depend on, as that many numbers for each of this rank's cells. Store them in double
/// precision, like any field on the cells. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_state(mover: *mut Handle, state: *mut f64, length: i64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe {
        with(mover, |mover| {
            let target = mover.comm.agree(array_mut("state", state, length))?;
            mover.comm.agree(fill("state", target, &mover.mesh.state()))
        })
    }
}

/// Takes up a state. The mover must have been made from the same cells, node numbers and coordinates as the one that
/// gave it, on any ranks. On the same ranks and threads the run goes on bit for bit. Collective.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn otmesh_restore(mover: *mut Handle, state: *const f64, length: i64) -> c_int {
    // SAFETY: the caller's pointers follow the one rule.
    unsafe { with(mover, |mover| mover.mesh.restore(mover.comm.agree(array("state", state, length))?)) }
}
