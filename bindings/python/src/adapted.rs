//! A mesh that has been moved once, as the program would.

use std::ffi::OsString;
use std::path::PathBuf;

use otmesh::cli::Session;
use otmesh::{Communicator, Error};
use pyo3::prelude::*;

use crate::{HostArrays, Ranks, guard, host_arrays};

#[pyclass(unsendable, name = "Adapted")]
pub struct NativeAdapted {
    comm: Communicator,
    session: Session,
}

#[pymethods]
impl NativeAdapted {
    /// Unless it `is_repeatable`, its flags name files that will not last, so it records no case.
    #[new]
    fn new(py: Python, ranks: &Ranks, flags: Vec<OsString>, is_repeatable: bool) -> PyResult<Self> {
        let comm = ranks.0.clone();
        let mut raised = None;
        let heed_signals = || {
            py.check_signals().map_err(|error| {
                raised = Some(error);
                Error::other("the solve was interrupted")
            })
        };
        let made = guard(&comm, || Session::adapt(&comm, flags, heed_signals));
        let mut session = made.map_err(|error| raised.unwrap_or(error))?;
        session.case.take_if(|_| !is_repeatable);
        Ok(Self { comm, session })
    }

    fn summary(&self) -> &str {
        &self.session.summary
    }

    fn notices(&self) -> Vec<String> {
        self.session.notices.clone()
    }

    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<HostArrays<'py>> {
        Ok(host_arrays(py, guard(&self.comm, || self.session.host_mesh())?))
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        guard(&self.comm, || self.session.save(&path))
    }

    fn export(&self, format: &str, path: PathBuf, keep: Vec<String>, drop: Vec<String>) -> PyResult<Vec<String>> {
        guard(&self.comm, || self.session.export(format, &path, &keep, &drop))
    }

    fn plot(&self, path: PathBuf, flags: Vec<OsString>) -> PyResult<()> {
        guard(&self.comm, || self.session.plot(&path, flags))
    }
}
