//! The border with C: raw arguments become checked ones, and errors and panics become a status.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};

use otmesh::{Communicator, Error, ErrorKind, Result};

use crate::{OTMESH_BAD_INPUT, OTMESH_FAILURE, OTMESH_INTERRUPTED, OTMESH_NO_VALID_MESH, OTMESH_OK};

thread_local! {
    pub static MESSAGE: RefCell<CString> = RefCell::default();
    /// What is wrong with the array whose length is about to be given as negative.
    pub static COMPLAINT: RefCell<Option<String>> = RefCell::default();
}

/// Runs `work`, in which the ranks of `comm`, if there is one, wait for each other.
pub fn guard(comm: Option<&Communicator>, work: impl FnOnce() -> Result<()>) -> c_int {
    let (status, message) = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(())) => return OTMESH_OK,
        Ok(Err(error)) if error.kind() == ErrorKind::Input => (OTMESH_BAD_INPUT, error.to_string()),
        Ok(Err(error)) if error.kind() == ErrorKind::NoValidMesh => (OTMESH_NO_VALID_MESH, error.to_string()),
        Ok(Err(error)) if error.kind() == ErrorKind::Interrupted => (OTMESH_INTERRUPTED, error.to_string()),
        Ok(Err(error)) => (OTMESH_FAILURE, error.to_string()),
        Err(_) => {
            comm.inspect(|comm| comm.abort_others());
            (
                OTMESH_FAILURE,
                "an internal error, described on standard error; destroy the mover, and please report it".to_owned(),
            )
        }
    };
    COMPLAINT.take();
    MESSAGE.set(CString::new(message.replace('\0', " ")).unwrap_or_default());
    status
}

/// How many numbers there are to touch: none if the pointer may be null.
fn checked_length<T>(name: &str, data: *const T, length: i64) -> Result<usize> {
    match usize::try_from(length) {
        Ok(0) => Ok(0),
        Ok(_) if data.is_null() || !data.is_aligned() => {
            Err(Error::input(format!("{name} is null or misaligned, but its length is {length}")))
        }
        Ok(length) if length <= u32::MAX as usize => Ok(length),
        _ => {
            let usual = || format!("the length of {name} is {length}; it must be from 0 to {}", u32::MAX);
            Err(Error::input(COMPLAINT.take().unwrap_or_else(usual)))
        }
    }
}

pub fn count(name: &str, count: i64) -> Result<usize> {
    usize::try_from(count).map_err(|_| Error::input(format!("the number of {name} is {count}; it must be positive")))
}

/// # Safety
///
/// Unless it is null, `data` points to `length` numbers that outlive the result.
pub unsafe fn array<'a, T>(name: &str, data: *const T, length: i64) -> Result<&'a [T]> {
    match checked_length(name, data, length)? {
        0 => Ok(&[]),
        // SAFETY: the caller vouches for what was not checked.
        length => Ok(unsafe { std::slice::from_raw_parts(data, length) }),
    }
}

/// # Safety
///
/// As [`array`], and nothing else refers to the numbers.
pub unsafe fn array_mut<'a, T>(name: &str, data: *mut T, length: i64) -> Result<&'a mut [T]> {
    match checked_length(name, data, length)? {
        0 => Ok(&mut []),
        // SAFETY: the caller vouches for what was not checked.
        length => Ok(unsafe { std::slice::from_raw_parts_mut(data, length) }),
    }
}

/// Null reads as no text.
///
/// # Safety
///
/// Unless it is null, `data` points to text that ends in a NUL.
pub unsafe fn text(data: *const c_char) -> String {
    if data.is_null() {
        return String::new();
    }
    // SAFETY: the caller vouches for it.
    unsafe { CStr::from_ptr(data) }.to_string_lossy().into_owned()
}
