//! A mesh that moves in time.

use std::cell::RefCell;
use std::rc::Rc;

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadwriteArray1};
use otmesh::{Communicator, HostMesh, Monitor, MovingMesh, Stepping};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::{Array, Ranks, guard};

#[pyclass(unsendable, name = "Mover")]
pub struct NativeMover {
    comm: Communicator,
    mesh: MovingMesh,
    /// What a monitor or a signal's handler raised in the step that is under way.
    raised: Rc<RefCell<Option<PyErr>>>,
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
        let mut mesh = guard(&comm, || MovingMesh::new(&comm, &host, &comm.agree(options.parse::<Stepping>())?))?;
        let raised = Rc::new(RefCell::new(None));
        let kept = raised.clone();
        mesh.set_interrupt(move || {
            Python::attach(|py| py.check_signals()).map_err(|error| kept.replace(Some(error))).is_err()
        });
        Ok(Self { comm, mesh, raised })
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
        is_field: bool,
        dt: f64,
    ) -> PyResult<Bound<'py, PyDict>> {
        let values = values.as_slice()?;
        let monitor = match (at_nodes, is_field) {
            (true, false) => MovingMesh::node_monitor,
            (false, false) => MovingMesh::cell_monitor,
            (true, true) => MovingMesh::node_field_monitor,
            (false, true) => MovingMesh::cell_field_monitor,
        };
        self.step(py, dt, |mover| monitor(&mover.mesh, values))
    }

    /// If `function` raises, this rank raises the same, and the others a complaint about its values.
    fn step_callback<'py>(&mut self, py: Python<'py>, function: Py<PyAny>, dt: f64) -> PyResult<Bound<'py, PyDict>> {
        let kept = self.raised.clone();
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
        self.step(py, dt, |_| Ok(monitor))
    }

    fn stay(&mut self) {
        self.mesh.stay();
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

    /// In place, for so many of a `kind` on each node or cell.
    fn remap(&self, kind: &str, mut values: PyReadwriteArray1<f64>, each: usize) -> PyResult<()> {
        let carry = match kind {
            "node fields" => MovingMesh::remap_node_fields,
            "cell fields" => MovingMesh::remap_cell_fields,
            "node vectors" => MovingMesh::remap_node_vectors,
            "cell vectors" => MovingMesh::remap_cell_vectors,
            _ => return Err(PyValueError::new_err(format!("there are no {kind}"))),
        };
        let values = values.as_slice_mut()?;
        guard(&self.comm, || carry(&self.mesh, values, each))
    }

    /// In place.
    fn remap_mixing_ratios(
        &self,
        mut density: PyReadwriteArray1<f64>,
        mut ratios: PyReadwriteArray1<f64>,
        levels: usize,
        tracers: usize,
    ) -> PyResult<()> {
        let [density, ratios] = [density.as_slice_mut()?, ratios.as_slice_mut()?];
        guard(&self.comm, || self.mesh.remap_mixing_ratios(density, ratios, levels, tracers))
    }

    /// With its width.
    fn state<'py>(&self, py: Python<'py>) -> PyResult<(Array<'py, f64>, usize)> {
        let (state, width) = guard(&self.comm, || Ok((self.mesh.state(), self.mesh.state_width())))?;
        Ok((PyArray1::from_vec(py, state), width))
    }

    fn restore(&mut self, state: PyReadonlyArray1<f64>) -> PyResult<()> {
        let state = state.as_slice()?;
        guard(&self.comm, || self.mesh.restore(state))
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
            let monitor = monitor(self).inspect_err(|_| self.mesh.stay())?;
            self.mesh.step(&monitor, dt)
        });
        let raised = self.raised.take();
        let step = step.map_err(|error| raised.unwrap_or(error))?;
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
            solved_cells,
            strength,
            equidistribution,
            largest_move,
            share_moved,
            seconds
        );
        Ok(report)
    }
}
