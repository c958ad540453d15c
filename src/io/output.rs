//! The output: where it goes, and how it gets there without harming what was there before.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use partition::Comm;

use super::hdf5::Writer;
use super::staged::{Staged, same_file};
use super::{layout, xdmf};
use crate::error::agree;
use crate::{Communicator, Error, Mover, Result};

/// A place for a moved mesh: one HDF5 file that is also netCDF-4 and UGRID, with XDMF beside it.
#[derive(Clone, Debug)]
pub struct Output {
    comm: Comm,
    path: PathBuf,
    xdmf_path: PathBuf,
}

impl Output {
    /// Checks that `path` can be written, so that a long solve is not wasted. An earlier file there
    /// is not touched. Collective.
    pub fn new(comm: &Communicator, path: impl Into<PathBuf>) -> Result<Self> {
        let path = path.into();
        let output = Self { comm: comm.0.clone(), xdmf_path: path.with_extension("xdmf"), path };
        if output.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xdmf")) {
            return Err(Error::input("that name is needed for the XDMF file beside the output; end it in .nc")
                .about(output.path.display()));
        }
        output.stage()?;
        Ok(output)
    }

    /// Refuses if writing would replace the file `input`. Collective.
    pub fn check_spares(&self, input: impl AsRef<Path>) -> Result<()> {
        let clash = [&self.path, &self.xdmf_path].into_iter().find(|path| same_file(path, input.as_ref()));
        let refusal = |path: &PathBuf| {
            Error::input("the output would overwrite an input; choose another name with -o").about(path.display())
        };
        agree(&self.comm, clash.map(refusal).map_or(Ok(()), Err))
    }

    /// The HDF5 file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The XDMF file.
    pub fn xdmf_path(&self) -> &Path {
        &self.xdmf_path
    }

    /// The two temporary files, on rank 0.
    fn stage(&self) -> Result<Option<[Staged; 2]>> {
        let stage = || Ok([Staged::new(&self.path)?, Staged::new(&self.xdmf_path)?]);
        agree(&self.comm, (self.comm.rank() == 0).then(stage).transpose())
    }

    /// Writes the mover's last valid mesh. Both files appear only once they are whole. Collective.
    pub fn write(&self, mover: &Mover) -> Result<()> {
        let moved = mover
            .moved
            .as_ref()
            .ok_or_else(|| Error::input("there is no moved mesh to write; call Mover::adapt first"))?;
        let staged = self.stage()?;
        let temporary = staged.as_ref().map(|[data, _]| data.temporary.clone().into_os_string().into_vec());
        let temporary = PathBuf::from(OsString::from_vec(self.comm.broadcast(0, temporary.unwrap_or_default())));
        let file_name = self.path.file_name().unwrap_or_default().to_string_lossy();
        let write = || {
            let mut file = Writer::create(&self.comm, &temporary)?;
            let contents = layout::write(&mut file, mover, moved, &file_name)?;
            file.close().map(|()| contents)
        };
        let contents = write().map_err(|error| error.about(self.path.display()))?;
        let commit = |[data, view]: [Staged; 2]| {
            view.write(xdmf::document(&contents)).and_then(|()| data.commit()).and_then(|()| view.commit())
        };
        agree(&self.comm, staged.map_or(Ok(()), commit))
    }
}
