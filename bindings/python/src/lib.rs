//! The native part of the Python package. It takes flat arrays; the modules in `otmesh/` give them shapes.

mod adapted;
mod moving;

use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use numpy::PyArray1;
use otmesh::{Communicator, ErrorKind, Grid, HostMesh, Mesh};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError};
use pyo3::import_exception;
use pyo3::prelude::*;

import_exception!(otmesh, Error);
import_exception!(otmesh, InputError);
import_exception!(otmesh, NoValidMeshError);

type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// The fields of a `HostMesh`, in order.
type HostArrays<'py> = (usize, Array<'py, i64>, Array<'py, i64>, Array<'py, f64>, Vec<f64>, Array<'py, i64>);

fn host_arrays(py: Python<'_>, host: HostMesh) -> HostArrays<'_> {
    let numbers = |numbers| PyArray1::from_vec(py, numbers);
    let coordinates = PyArray1::from_vec(py, host.coordinates);
    (
        host.corners,
        numbers(host.cell_nodes),
        numbers(host.node_numbers),
        coordinates,
        host.period,
        numbers(host.tagged_sides),
    )
}

/// Turns errors into exceptions, and a panic too unless other ranks would wait for this one.
fn guard<T>(comm: &Communicator, work: impl FnOnce() -> otmesh::Result<T>) -> PyResult<T> {
    let Ok(result) = catch_unwind(AssertUnwindSafe(work)) else {
        comm.abort_others();
        return Err(PyRuntimeError::new_err("an internal error, described on standard error; please report it"));
    };
    result.map_err(|error| {
        let message = error.spell(as_keyword);
        match error.kind() {
            ErrorKind::Input => InputError::new_err(message),
            ErrorKind::NoValidMesh => NoValidMeshError::new_err(message),
            ErrorKind::Interrupted => PyKeyboardInterrupt::new_err(message),
            _ => Error::new_err(message),
        }
    })
}

/// A setting as a keyword argument.
fn as_keyword(name: &str, value: Option<&str>) -> String {
    match value {
        None => name.to_owned(),
        Some("true") => format!("{name}=True"),
        Some(number) if number.parse::<f64>().is_ok() => format!("{name}={number}"),
        Some(text) => format!("{name}=\"{text}\""),
    }
}

#[pyclass(unsendable)]
struct Ranks(Communicator);

#[pymethods]
impl Ranks {
    #[new]
    fn new(handle: Option<i32>) -> PyResult<Self> {
        let solo = Communicator::solo();
        // SAFETY: the package passes only what mpi4py's `py2f` has just returned.
        handle
            .map_or(Ok(solo.clone()), |handle| guard(&solo, || unsafe { Communicator::from_fortran(handle) }))
            .map(Self)
    }

    /// Raises on every rank if any has a complaint.
    fn agree(&self, complaint: Option<String>) -> PyResult<()> {
        guard(&self.0, || self.0.agree(complaint.map(otmesh::Error::input).map_or(Ok(()), Err)))
    }

    fn load<'py>(&self, py: Python<'py>, name: PathBuf) -> PyResult<HostArrays<'py>> {
        let host = guard(&self.0, || {
            let generator = name.to_str().filter(|name| Grid::is_generator(name));
            let grid = generator.map_or_else(|| Grid::read(&self.0, &name), |name| Grid::generate(&self.0, name))?;
            Ok(HostMesh::from_mesh(&Mesh::partition(grid)?))
        })?;
        Ok(host_arrays(py, host))
    }
}

/// Runs the program, and returns its exit status.
#[pyfunction]
fn run_program(arguments: Vec<OsString>) -> u8 {
    otmesh::cli::run_program(arguments)
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(run_program, module)?)?;
    module.add_class::<Ranks>()?;
    module.add_class::<adapted::NativeAdapted>()?;
    module.add_class::<moving::NativeMover>()
}
