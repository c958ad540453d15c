//! Puts down and takes up all that a mover's next solve depends on. Everything here is collective.

use std::rc::Rc;

use super::potential::Potential;
use super::{Moved, Mover, Report};
use crate::mesh::distributed::records::{RecordReader, RecordWriter, halves, hash_text};
use crate::monge_ampere::State;
use crate::solver::Solver;
use crate::solver::carrier::Carrier;
use crate::solver::grid_sequencing::CoarseMesh;
use crate::{Quadrature, Result, Settings};

/// `vertex_keys` name the visible vertices in the same way on any ranks.
impl Mover {
    pub(crate) fn store(&self, records: &mut RecordWriter, vertex_keys: &[u64]) {
        let Some(Moved { potential, points, report, .. }) = &self.moved else { return };
        let owned = self.part().vertices.owned();
        records.put("aim", &vertex_keys[..owned], [points[..owned].as_flattened()]);
        let measured = if report.equidistribution.is_nan() { -1.0 } else { report.equidistribution };
        records.put_shared("report", &[report.strength, measured, report.solved_cells as f64]);
        records.put_shared("scheme", &self.scheme());
        if let Some(solver) = &self.solver {
            let is_gauss = solver.quadrature() == Quadrature::Gauss;
            let variant = [is_gauss, solver.samples_nodes(), solver.constraints.holds_concave_sides];
            records.put_shared("solver", &variant.map(f64::from));
        }
        match potential {
            Potential::Carried { cells, samples_nodes, state, .. } => {
                records.put_shared("coarse", &[*cells as f64, f64::from(*samples_nodes)]);
                let kept = self.coarse.as_ref().filter(|kept| kept.is(*cells, *samples_nodes));
                let made =
                    kept.is_none().then(|| CoarseMesh::new(self.part(), &self.cores, *cells as f64, *samples_nodes));
                if let Some(CoarseMesh { solver, .. }) = kept.or(made.as_ref().and_then(|made| made.as_ref().ok())) {
                    solver.store(records, &solver.space.mesh.part().vertex_nodes, state, self.trend.as_ref());
                }
            }
            Potential::Own { .. } => {
                if let Some(state) = self.last_solution() {
                    self.own_solver().store(records, vertex_keys, state, self.trend.as_ref());
                }
            }
        }
    }

    /// For a mover that has not solved yet. If the records were made under another scheme, its next solve starts afresh.
    pub(crate) fn load(&mut self, records: &RecordReader, vertex_keys: &[u64]) -> Result<()> {
        let owned = &vertex_keys[..self.part().vertices.owned()];
        let Some(([points], [strength, measured, solved_cells])) =
            records.get("aim", owned).zip(records.get_shared("report"))
        else {
            return Ok(());
        };
        if records.get_shared("scheme") != Some(self.scheme()) {
            return Ok(());
        }
        if let Some(variant) = records.get_shared("solver") {
            self.set_up_solver()?;
            self.take_variant(variant.map(|flag| flag == 1.0))?;
        }
        let potential = match records.get_shared("coarse").filter(|_| self.may_carry()) {
            Some([cells, samples_nodes]) => self.load_carried(records, cells, samples_nodes == 1.0)?,
            None => None,
        };
        let potential = match potential {
            Some(potential) => potential,
            None => self.load_own(records, vertex_keys)?,
        };
        let equidistribution = if measured < 0.0 { f64::NAN } else { measured };
        self.moved = Some(Moved {
            potential,
            points: self.part().vertices.append_ghosts(points.as_chunks().0.to_vec()),
            monitor: Vec::new(),
            densities: Vec::new(),
            monitor_description: String::new(),
            report: Report { strength, equidistribution, solved_cells: solved_cells as u64, ..Report::blank() },
        });
        Ok(())
    }

    /// Names the settings that make the discrete equation, and those that decide whether its last mesh will still do.
    fn scheme(&self) -> [f64; 2] {
        let Settings { method, quadrature, geometry, sizes, .. } = self.settings;
        let names = [method.name(), quadrature.map_or("", Quadrature::name), geometry.name(), sizes.name()];
        let limits = self.limits();
        let limits =
            [limits.distortion, limits.angle, self.settings.accuracy].map(|limit| limit.unwrap_or(0.0).to_bits());
        halves(hash_text(&format!("{} {} {} {}", names.join(" "), limits[0], limits[1], limits[2])))
    }

    fn take_variant(&mut self, [is_gauss, samples_nodes, holds_sides]: [bool; 3]) -> Result<()> {
        let shares = self.shares.as_deref();
        let quadrature = if is_gauss { Quadrature::Gauss } else { self.quadrature() };
        let holding = holds_sides.then(|| self.constraints.holding_concave_sides(self.part())).flatten();
        if holding.is_some() || quadrature != self.quadrature() {
            let constraints = holding.map_or_else(|| self.constraints.clone(), Rc::new);
            self.solver = Some(self.own_solver().variant(quadrature, constraints, shares)?);
        }
        if !samples_nodes && self.own_solver().samples_nodes() {
            self.solver = Some(self.own_solver().with_vertex_sampling(shares)?);
        }
        Ok(())
    }

    fn load_carried(&mut self, records: &RecordReader, cells: f64, samples_nodes: bool) -> Result<Option<Potential>> {
        let mut mesh = CoarseMesh::new(self.part(), &self.cores, cells, samples_nodes)?;
        let space = mesh.solver.space.clone();
        let Some((state, trend)) = mesh.solver.load(records, &space.mesh.part().vertex_nodes) else { return Ok(None) };
        let jets = self.jets(&Carrier::new(mesh.grid, &space, &state.potential));
        let potential = Potential::Carried { jets, cells: mesh.grid.cells(), samples_nodes, state: Box::new(state) };
        (self.coarse, self.trend) = (Some(mesh), trend);
        Ok(Some(potential))
    }

    fn load_own(&mut self, records: &RecordReader, vertex_keys: &[u64]) -> Result<Potential> {
        self.set_up_solver()?;
        let solver: &mut Solver = self.solver.as_mut().expect("it was just set up");
        let stored = if records.get_shared::<2>("coarse").is_none() { solver.load(records, vertex_keys) } else { None };
        let is_solution = stored.is_some();
        let (state, trend): (State, _) = stored.unwrap_or_else(|| (solver.identity().state, None));
        self.trend = trend;
        Ok(Potential::Own { space: solver.space.clone(), state: Box::new(state), is_solution })
    }
}
