//! Keeps HDF5 from meeting a full disk, which it does not survive: a file that fails to close crashes
//! the process when MPI ends.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::path::Path;

use partition::Comm;

use crate::error::agree;
use crate::{Error, Result};

/// For HDF5's own records and the attributes.
const MARGIN: u64 = 1 << 16;

/// The space on the disk for one file. Dropping it empties the file, so that what HDF5 writes as it
/// closes will fit; that is collective.
pub(crate) struct Preallocation {
    comm: Comm,
    /// On rank 0.
    file: Option<File>,
    bytes: Cell<u64>,
    is_kept: bool,
    /// Whether the file system sets space aside when asked.
    pub is_assured: bool,
}

impl Preallocation {
    /// For the existing file at `path`. Collective.
    pub fn new(comm: &Comm, path: &Path) -> Result<Self> {
        let open = || File::options().write(true).open(path).and_then(|file| Ok((set_aside(&file, 0, MARGIN)?, file)));
        let opened =
            agree(comm, (comm.rank() == 0).then(open).transpose().map_err(|error| write_failure(error, None)))?;
        let is_assured = comm.max([u8::from(opened.as_ref().is_some_and(|opened| opened.0))]) == [1];
        let file = opened.map(|opened| opened.1);
        let preallocation = Self { comm: comm.clone(), file, bytes: Cell::new(0), is_kept: false, is_assured };
        preallocation.check_margin().map(|()| preallocation)
    }

    /// Makes room for `bytes` more. The verdict is this rank's alone.
    pub fn extend(&self, bytes: u64) -> Result<()> {
        let start = self.bytes.replace(self.bytes.get() + bytes);
        let Some(file) = self.file.as_ref().filter(|_| self.is_assured) else { return Ok(()) };
        set_aside(file, start, bytes + MARGIN).map(drop).map_err(|error| write_failure(error, None))
    }

    /// Where nothing can be set aside, sees at least that HDF5's records will fit. Collective.
    pub fn check_margin(&self) -> Result<()> {
        if self.is_assured {
            return Ok(());
        }
        self.agree(if is_full(self.file.as_ref()) { Err(write_failure("the disk is full", None)) } else { Ok(()) })
    }

    /// As [`agree`], and adds to a failure that the disk is full if it is. MPI-IO does not pass on the cause.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        agree(&self.comm, result).map_err(|error| match self.comm.max([u8::from(is_full(self.file.as_ref()))]) {
            [1] if !error.to_string().ends_with(ADVICE) => Error::other(format!("{error}{ADVICE}")),
            _ => error,
        })
    }

    /// Keeps the file, and once `close` has run gives back the space that it did not use.
    pub fn keep(mut self, close: impl FnOnce() -> Result<()>) -> Result<()> {
        self.is_kept = true;
        let closed = self.agree(close());
        if let Some(file) = &self.file {
            let _ = file.metadata().and_then(|written| file.set_len(written.len()));
        }
        closed
    }
}

impl Drop for Preallocation {
    fn drop(&mut self) {
        if !self.is_kept {
            let _ = self.file.as_ref().map(|file| file.set_len(0));
            self.comm.sum([0_u8]);
        }
    }
}

const ADVICE: &str = "; check that the disk and your quota have room";

/// It blames the disk only if the system's words in the `cause` do, or the one that holds `file` is full.
pub(crate) fn write_failure(cause: impl std::fmt::Display, file: Option<&File>) -> Error {
    let cause = cause.to_string();
    let is_out_of_room = [libc::ENOSPC, libc::EDQUOT, libc::EFBIG].into_iter().any(|code| {
        io::Error::from_raw_os_error(code).to_string().split(" (os").next().is_some_and(|words| cause.contains(words))
    });
    Error::other(format!("writing failed: {cause}{}", if is_out_of_room || is_full(file) { ADVICE } else { "" }))
}

fn is_full(file: Option<&File>) -> bool {
    file.and_then(free_bytes).is_some_and(|free| free < MARGIN.into())
}

/// Nothing if the file system gives no sizes.
fn free_bytes(file: &File) -> Option<u128> {
    // SAFETY: `statvfs` is plain integers, which the call only fills.
    let disk = unsafe {
        let mut disk: libc::statvfs = std::mem::zeroed();
        (libc::fstatvfs(file.as_raw_fd(), &mut disk) == 0).then_some(disk)
    };
    disk.filter(|disk| disk.f_blocks > 0).map(|disk| u128::from(disk.f_bavail) * u128::from(disk.f_frsize))
}

/// Allocates a stretch of `file` and leaves its length alone. False if the file system cannot.
fn set_aside(file: &File, start: u64, length: u64) -> io::Result<bool> {
    loop {
        match allocate(file, start, length).map_err(|error| (error.kind(), error)) {
            Err((ErrorKind::Interrupted, _)) => (),
            Err((ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge, error)) => {
                return Err(error);
            }
            outcome => return Ok(outcome.is_ok()),
        }
    }
}

#[cfg(target_os = "linux")]
fn allocate(file: &File, start: u64, length: u64) -> io::Result<()> {
    // SAFETY: it takes no pointer, and the descriptor is open.
    match unsafe { libc::fallocate(file.as_raw_fd(), libc::FALLOC_FL_KEEP_SIZE, start as _, length as _) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(not(target_os = "linux"))]
fn allocate(_: &File, _: u64, _: u64) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}
