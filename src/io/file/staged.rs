//! A file that is written under another name and renamed once whole, so that a failed run leaves an
//! earlier one as it was. Only what takes a communicator is collective.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::ErrorKind::NotFound;
use std::io::{self, BufWriter, Write};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, UNIX_EPOCH};

use partition::Comm;

use crate::error::agree;
use crate::{Error, ErrorKind, Result};

/// A temporary file from another machine is abandoned once it has lain untouched for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(7 * 24 * 3600);

/// Dropping it removes whatever was written and not committed.
pub(crate) struct Staged {
    target: PathBuf,
    pub temporary: PathBuf,
}

impl Staged {
    /// Creates the temporary file, empty, which shows that `path` can be written.
    pub fn new(path: &Path) -> Result<Self> {
        let refuse = |reason: String| Error::input(format!("cannot be written: {reason}")).about(path.display());
        // Replace what a link points to, and keep the link.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let name = target.file_name().filter(|_| !path.as_os_str().as_encoded_bytes().ends_with(b"/"));
        let earlier = fs::metadata(&target).ok();
        let Some(name) = name.filter(|_| earlier.as_ref().is_none_or(fs::Metadata::is_file)) else {
            return Err(refuse("it is a folder or a device; name a file, such as moved.nc".to_owned()));
        };
        if earlier.as_ref().is_some_and(|earlier| earlier.permissions().readonly()) {
            return Err(refuse("the file is read-only; remove it, or choose another name".to_owned()));
        }
        // Short, so that it is a valid name whenever the target's is.
        let prefix = format!(".otmesh-{}-", digest(name.as_encoded_bytes()));
        let temporary =
            target.with_file_name(format!("{prefix}{}-{}-{}.partial", machine(), std::process::id(), serial()));
        remove_abandoned(&temporary, &prefix);
        let mut unfinished = unfinished();
        match File::create(&temporary) {
            Ok(_) => {
                unfinished.push(temporary.clone());
                Ok(Self { target, temporary })
            }
            Err(error) if error.kind() == NotFound => {
                Err(refuse("its folder does not exist; create it first".to_owned()))
            }
            Err(error) => Err(refuse(format!("{error}; choose another folder"))),
        }
    }

    /// Whether both are to become one file, which need not exist yet.
    pub fn has_target_of(&self, other: &Self) -> bool {
        self.target.file_name() == other.target.file_name()
            && same_file(folder_of(&self.target), folder_of(&other.target))
    }

    /// Puts the finished file on the disk.
    pub fn flush(&self) -> Result<()> {
        File::open(&self.temporary).and_then(|file| file.sync_all()).map_err(|error| failed(&self.target, error))
    }

    /// Puts the finished file on the disk, and in the target's place.
    pub fn commit(self) -> Result<()> {
        self.flush()?;
        let replace = || {
            if let Ok(earlier) = fs::metadata(&self.target) {
                fs::set_permissions(&self.temporary, earlier.permissions())?;
            }
            fs::rename(&self.temporary, &self.target)
        };
        replace().map_err(|error| failed(&self.target, error))
    }

    pub fn write(&self, contents: impl AsRef<[u8]>) -> Result<()> {
        fs::write(&self.temporary, contents).map_err(|error| failed(&self.target, error))
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
        unfinished().retain(|path| *path != self.temporary);
    }
}

/// Rank 0's.
pub(crate) fn broadcast_path(comm: &Comm, path: &Path) -> PathBuf {
    OsString::from_vec(comm.broadcast(0, path.as_os_str().as_encoded_bytes().to_vec())).into()
}

/// The temporary file of `staged`, which rank 0 alone has, once it is known that every rank can see it.
pub(crate) fn shared_name(comm: &Comm, staged: Option<&Staged>) -> Result<PathBuf> {
    let path = broadcast_path(comm, staged.map_or(Path::new(""), |staged| &staged.temporary));
    let unseen = |error| {
        Error::input(format!(
            "rank {} cannot see what rank 0 writes there ({error}); choose a folder that all nodes share",
            comm.rank()
        ))
    };
    agree(comm, File::open(&path).map_err(unseen)).map(|_| path)
}

/// The temporary files of this process.
fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    PATHS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes them all.
pub(crate) fn discard_unfinished() {
    for path in unfinished().drain(..) {
        let _ = fs::remove_file(path);
    }
}

/// Differs each time, since an NFS client may still take an earlier name for the file that has since been renamed.
fn serial() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    static START: LazyLock<u32> = LazyLock::new(|| UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as u32));
    format!("{:08x}", START.wrapping_add(COUNT.fetch_add(1, Ordering::Relaxed)))
}

fn digest(bytes: &[u8]) -> String {
    format!("{:08x}", partition::mix(&bytes.iter().map(|&byte| byte.into()).collect::<Vec<u64>>()) as u32)
}

/// Stands for the machine, or the container, in which process numbers mean what they do here.
fn machine() -> String {
    let mut name = [0_u8; 256];
    // SAFETY: it writes no more than the length given.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len()) };
    let container = fs::read_link("/proc/self/ns/pid").unwrap_or_default();
    digest(&[&name, container.as_os_str().as_encoded_bytes()].concat())
}

fn has_ended(process: libc::pid_t) -> bool {
    // The ranks of a killed job outlive their launcher as zombies, until something waits for them.
    let is_zombie = fs::read_to_string(format!("/proc/{process}/status")).is_ok_and(|text| text.contains("State:\tZ"));
    // SAFETY: signal 0 is not sent; it only asks whether the process exists.
    let is_absent =
        || unsafe { libc::kill(process, 0) } != 0 && io::Error::last_os_error().raw_os_error() == Some(libc::ESRCH);
    process > 0 && (is_zombie || is_absent())
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Removes what killed jobs left beside `temporary` when they wrote the same target, which `prefix` names.
fn remove_abandoned(temporary: &Path, prefix: &str) {
    for entry in fs::read_dir(folder_of(temporary)).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let writer =
            name.to_str().and_then(|name| name.strip_prefix(prefix)?.strip_suffix(".partial")?.split_once('-'));
        let Some((place, rest)) = writer else { continue };
        let process = rest.split('-').next().unwrap_or(rest);
        let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
        if (place == machine() && process.parse().is_ok_and(has_ended))
            || age().is_some_and(|age| age > ABANDONED_AFTER)
        {
            let _ = fs::remove_file(entry.path());
        }
    }
}

/// Creates a file, and lets `write` fill it.
pub(crate) fn write_buffered(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut file = BufWriter::new(File::create(path).map_err(unwritten)?);
    write(&mut file).and_then(|()| file.flush()).map_err(unwritten)
}

fn unwritten(error: io::Error) -> Error {
    Error::new(ErrorKind::Other, format!("writing failed: {error}"))
}

fn failed(path: &Path, error: io::Error) -> Error {
    unwritten(error).about(path.display())
}

/// Whether two paths lead to one existing file.
pub(crate) fn same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(a).is_some_and(|a| Some(a) == identity(b))
}
