//! The native part of the Python package. It takes flat arrays; `otmesh/__init__.py` gives them shapes.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::rc::Rc;

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use otmesh::{Communicator, ErrorKind, Grid, HostMesh, Mesh, Monitor, MovingMesh, Stepping};
use pyo3::exceptions::PyRuntimeError;
use pyo3::import_exception;
use pyo3::prelude::*;
use pyo3::types::PyDict;

import_exception!(otmesh, Error);
import_exception!(otmesh, InputError);
import_exception!(otmesh, NoValidMeshError);

type Array<'py, T> = Bound<'py, PyArray1<T>>;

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

    #[expect(clippy::type_complexity, reason = "the fields of a HostMesh")]
    fn load<'py>(
        &self,
        py: Python<'py>,
        name: PathBuf,
    ) -> PyResult<(usize, Array<'py, i64>, Array<'py, i64>, Array<'py, f64>, Vec<f64>, Array<'py, i64>)> {
        let host = guard(&self.0, || {
            let generator = name.to_str().filter(|name| Grid::is_generator(name));
            let grid = generator.map_or_else(|| Grid::read(&self.0, &name), |name| Grid::generate(&self.0, name))?;
            Ok(HostMesh::from_mesh(&Mesh::partition(grid)?))
        })?;
        let numbers = |numbers| PyArray1::from_vec(py, numbers);
        Ok((
            host.corners,
            numbers(host.cell_nodes),
            numbers(host.node_numbers),
            PyArray1::from_vec(py, host.coordinates),
            host.period,
            numbers(host.tagged_sides),
        ))
    }
}

#[pyclass(unsendable, name = "Mover")]
struct NativeMover {
    comm: Communicator,
    mesh: MovingMesh,
}

#[pymethods]
impl NativeMover {
    #[new]
    #[expect(clippy::too_many_arguments, reason = "the fields of a HostMesh")]
    fn new(
        ranks: &Ranks,
        corners: usize,
        cell_nodes: PyReadonlyArray1<i64>,
        node_numbers: PyReadonlyArray1<i64>,
        coordinates: PyReadonlyArray1<f64>,
        period: Vec<f64>,
        tagged_sides: PyReadonlyArray1<i64>,
        options: &str,
    ) -> PyResult<Self> {
        let mut host = HostMesh::new(corners, cell_nodes.to_vec()?, node_numbers.to_vec()?, coordinates.to_vec()?);
        (host.period, host.tagged_sides) = (period, tagged_sides.to_vec()?);
        let comm = ranks.0.clone();
        let mesh = guard(&comm, || MovingMesh::new(&comm, &host, &comm.agree(options.parse::<Stepping>())?))?;
        Ok(Self { comm, mesh })
    }

    fn step_expression<'py>(
        &mut self,
        py: Python<'py>,
        text: &str,
        time: f64,
        dt: f64,
    ) -> PyResult<Bound<'py, PyDict>> {
        self.step(py, dt, |mover| mover.comm.agree(Monitor::parse_at(text, time)))
    }

    fn step_values<'py>(
        &mut self,
        py: Python<'py>,
        values: PyReadonlyArray1<f64>,
        at_nodes: bool,
        dt: f64,
    ) -> PyResult<Bound<'py, PyDict>> {
        let values = values.as_slice()?;
        self.step(
            py,
            dt,
            |mover| if at_nodes { mover.mesh.node_monitor(values) } else { mover.mesh.cell_monitor(values) },
        )
    }

    /// If `function` raises, this rank raises the same, and the others a complaint about its values.
    fn step_callback<'py>(&mut self, py: Python<'py>, function: Py<PyAny>, dt: f64) -> PyResult<Bound<'py, PyDict>> {
        let failure = Rc::new(RefCell::new(None));
        let kept = failure.clone();
        let monitor = Monitor::from_fn(move |points, values| {
            let found = Python::attach(|py| {
                let found = function.call1(py, (PyArray1::from_slice(py, points.as_flattened()),))?;
                Ok::<_, PyErr>(found.extract::<PyReadonlyArray1<f64>>(py)?.to_vec()?)
            });
            match found {
                Ok(found) => values.iter_mut().zip(found).for_each(|(value, found)| *value = found),
                Err(error) => drop(kept.borrow_mut().get_or_insert(error)),
            }
        });
        let report = self.step(py, dt, |_| Ok(monitor));
        report.map_err(|error| failure.take().unwrap_or(error))
    }

    fn coordinates<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        PyArray1::from_vec(py, self.mesh.coordinates())
    }

    fn velocity<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        PyArray1::from_vec(py, self.mesh.velocity())
    }

    fn cell_areas<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        PyArray1::from_vec(py, self.mesh.cell_areas())
    }

    fn swept_areas<'py>(&self, py: Python<'py>) -> PyResult<Array<'py, f64>> {
        Ok(PyArray1::from_vec(py, guard(&self.comm, || self.mesh.swept_areas())?))
    }

    fn remap<'py>(&self, py: Python<'py>, values: PyReadonlyArray1<f64>, at_nodes: bool) -> PyResult<Array<'py, f64>> {
        let mut values = values.to_vec()?;
        guard(&self.comm, || {
            if at_nodes { self.mesh.remap_nodes(&mut values) } else { self.mesh.remap_cells(&mut values) }
        })?;
        Ok(PyArray1::from_vec(py, values))
    }
}

impl NativeMover {
    fn step<'py>(
        &mut self,
        py: Python<'py>,
        dt: f64,
        monitor: impl FnOnce(&Self) -> otmesh::Result<Monitor>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let step = guard(&self.comm.clone(), || {
            let monitor = monitor(self)?;
            self.mesh.step(&monitor, dt)
        })?;
        let report = PyDict::new(py);
        macro_rules! copy {
            ($($field:ident),*) => { $(report.set_item(stringify!($field), step.$field)?;)* };
        }
        copy!(
            iterations,
            linear_iterations,
            hierarchies,
            residual,
            theta,
            strength,
            equidistribution,
            largest_move,
            share_moved,
            seconds
        );
        Ok(report)
    }
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Ranks>()?;
    module.add_class::<NativeMover>()
}
