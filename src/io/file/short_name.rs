//! A name for a file that every MPI-IO can open.
//!
//! Open MPI overflows a buffer on a path of some 240 bytes, and ROMIO takes what precedes a colon for a file system.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

const LONGEST: usize = 160;

pub(crate) struct ShortName {
    pub path: PathBuf,
    /// The path may lead through this open folder.
    _folder: Option<File>,
}

impl ShortName {
    /// For an existing file whose own name is short and has no colon.
    pub fn new(path: &Path) -> Self {
        let suits =
            |path: &Path| path.as_os_str().len() <= LONGEST && !path.as_os_str().as_encoded_bytes().contains(&b':');
        let here = std::env::current_dir().unwrap_or_default();
        let direct = [path].into_iter().chain(path.strip_prefix(here)).find(|path| suits(path));
        let through_folder = || {
            let folder = File::open(path.parent()?).ok()?;
            let path = Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(path.file_name()?);
            path.exists().then_some(Self { path, _folder: Some(folder) })
        };
        let plain = |path: &Path| Self { path: path.to_owned(), _folder: None };
        direct.map(plain).or_else(through_folder).unwrap_or_else(|| plain(path))
    }
}
