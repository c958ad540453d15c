//! Puts down and takes up all that a solver's next step depends on. Everything here is collective.

use partition::mix;

use super::Solver;
use super::tracking::Trend;
use crate::mesh::distributed::records::{RecordReader, RecordWriter, wrapping_sum};
use crate::monge_ampere::{Recovered, State};

/// `vertex_keys` name the visible vertices in the same way on any ranks.
impl Solver {
    pub fn store(&self, records: &mut RecordWriter, vertex_keys: &[u64], state: &State, trend: Option<&Trend>) {
        let dof_keys = self.space.dof_keys(vertex_keys);
        let none = Trend { potential: Vec::new(), recovered: Recovered::default(), change: Vec::new() };
        let Trend { potential, recovered, change } = trend.unwrap_or(&none);
        records.put_shared("solution", &[state.theta, state.residual_norm, f64::from(trend.is_some())]);
        records.put(
            "unknowns",
            &dof_keys,
            [&state.potential, &state.residual, &state.recovered.quadratic, potential, &recovered.quadratic],
        );
        records.put(
            "sites",
            &vertex_keys[..state.vertices.len()],
            [state.vertices.as_flattened(), &state.monitor, &state.recovered.linear, change, &recovered.linear],
        );
        self.newton.store(records, &self.batch_keys(vertex_keys));
    }

    /// There is nothing if the records are those of other unknowns. The preconditioner is taken up only by the ranks
    /// that made it.
    pub fn load(&mut self, records: &RecordReader, vertex_keys: &[u64]) -> Option<(State, Option<Trend>)> {
        let [theta, residual_norm, has_trend] = records.get_shared("solution")?;
        let [potential, residual, quadratic, potential_trend, quadratic_trend] =
            records.get("unknowns", &self.space.dof_keys(vertex_keys))?;
        let [vertices, monitor, linear, change, linear_trend] =
            records.get("sites", &vertex_keys[..self.space.vertex_dofs.len()])?;
        let batch_keys = self.batch_keys(vertex_keys);
        self.newton.load(records, &self.space, &batch_keys);
        let state = State {
            potential,
            recovered: Recovered { quadratic, linear },
            vertices: vertices.as_chunks().0.to_vec(),
            monitor,
            residual,
            theta,
            residual_norm,
            ..State::default()
        };
        let recovered = Recovered { quadratic: quadratic_trend, linear: linear_trend };
        Some((state, (has_trend == 1.0).then_some(Trend { potential: potential_trend, recovered, change })))
    }

    /// They change with any cell's rank, its place there, or the order of its corners.
    fn batch_keys(&self, vertex_keys: &[u64]) -> Vec<u64> {
        let part = self.space.mesh.part();
        let rank = part.comm.rank() as u64;
        let corners = (0..).zip(&part.cells.vertices).map(|(i, &vertex)| mix(&[rank, i, vertex_keys[vertex as usize]]));
        let layout = wrapping_sum(&part.comm, corners);
        (0..self.space.batches() as u64).map(|batch| mix(&[layout, rank, batch])).collect()
    }
}
