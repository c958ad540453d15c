//! A file that is written under another name and renamed once whole, so that a failed run leaves an
//! earlier one as it was. Nothing here is collective.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::ErrorKind::NotFound;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::{Error, ErrorKind, Result};

/// Dropping it removes whatever was written and not committed.
pub(super) struct Staged {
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
        let hash = partition::mix(&name.as_encoded_bytes().iter().map(|&byte| byte.into()).collect::<Vec<u64>>());
        let temporary = target.with_file_name(OsString::from(format!(
            ".otmesh-{}-{:08x}.partial",
            std::process::id(),
            hash as u32
        )));
        match File::create(&temporary) {
            Ok(_) => Ok(Self { target, temporary }),
            Err(error) if error.kind() == NotFound => {
                Err(refuse("its folder does not exist; create it first".to_owned()))
            }
            Err(error) => Err(refuse(format!("{error}; choose another folder"))),
        }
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
    }
}

/// Creates a file, and lets `write` fill it.
pub(super) fn write_buffered(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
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
pub(super) fn same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(a).is_some_and(|a| Some(a) == identity(b))
}
