//! HDF5 locks each file that it opens, and gives up where it cannot, as on Cray's DVS and some Lustre mounts.
//!
//! Only a variable of the environment turns that off inside netCDF, and HDF5 reads it once, when it starts. Our own files
//! need no lock, since they have private names until they are whole.

use std::env;
use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::{Error, Result};

const VARIABLE: &str = "HDF5_USE_FILE_LOCKING";

/// Whether it is we who have set that, rather than the user.
static IS_OUR_SETTING: AtomicBool = AtomicBool::new(false);

/// Whether HDF5 may have started before that.
static IS_LATE: AtomicBool = AtomicBool::new(false);

/// Turns HDF5's locks off, unless the user has made a choice.
pub(crate) fn turn_off() {
    if env::var_os(VARIABLE).is_none() {
        IS_OUR_SETTING.store(true, Ordering::Relaxed);
        // SAFETY: the program calls this before it has threads. In a host it is called at most once, and only where HDF5
        // could otherwise open no file; our own threads do not read the environment.
        unsafe { env::set_var(VARIABLE, "FALSE") };
    }
}

fn is_off() -> bool {
    env::var(VARIABLE).is_ok_and(|value| value == "FALSE" || value == "0")
}

/// Why no shared lock can be had, if none can.
fn obstacle(path: &Path) -> Option<TryLockError> {
    File::open(path).ok()?.try_lock_shared().err()
}

/// Call it before HDF5 opens the existing file at `path`.
pub(crate) fn prepare(path: &Path) {
    if matches!(obstacle(path), Some(TryLockError::Error(_))) && !is_off() {
        IS_LATE.store(true, Ordering::Relaxed);
        turn_off();
    }
}

/// The same, and refuses a file that another program is writing, unless the user has turned locks off.
pub(crate) fn prepare_to_read(path: &Path) -> Result<()> {
    prepare(path);
    let is_waived = !IS_OUR_SETTING.load(Ordering::Relaxed) && is_off();
    if is_waived || !matches!(obstacle(path), Some(TryLockError::WouldBlock)) {
        return Ok(());
    }
    Err(Error::input(format!(
        "another program has locked it, and may be writing it; close it there or, to read it as it is, set {VARIABLE}=FALSE"
    )))
}

/// The cause of HDF5's failure to open `path`, if that is a want of locks.
pub(crate) fn explain(path: &Path) -> Option<Error> {
    let TryLockError::Error(error) = obstacle(path)? else { return None };
    IS_LATE.load(Ordering::Relaxed).then(|| {
        Error::input(format!(
            "its file system cannot lock files ({error}); set {VARIABLE}=FALSE before the program starts"
        ))
    })
}
