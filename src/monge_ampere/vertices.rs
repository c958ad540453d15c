//! From the projected gradient to the moved vertices, and the monitor there.

use super::law::Law;
use crate::fem::Space;
use crate::mesh::BoundaryConstraints;
use crate::mesh::point::{Point, dot};
use crate::{Monitor, Result};

/// Moving a vertex costs about as much as streaming this many numbers.
const VERTEX_COST: usize = 16;

/// A `gradient` gives g at an owned vertex, from its number and its unknown.
pub(crate) struct MovedVertices {
    /// The monitor's derivative by the projected gradient.
    pub monitor_gradients: Vec<Point>,
    changes: Vec<f64>,
}

impl MovedVertices {
    pub fn new(space: &Space) -> Self {
        Self { monitor_gradients: Vec::new(), changes: vec![0.0; space.vertex_dofs.len()] }
    }

    /// Moves the vertices, and finds the monitor's `values`. Collective, but the verdict is this rank's alone.
    pub fn place<Map: Law<GDIM, SIGMA>, const GDIM: usize, const SIGMA: usize>(
        &mut self,
        (space, constraints): (&Space, &BoundaryConstraints),
        monitor: &Monitor,
        gradient: impl Fn(usize, u32) -> Point + Sync,
        with_gradients: bool,
        (moved, values): (&mut Vec<Point>, &mut Vec<f64>),
    ) -> Result<()> {
        let cores = &space.vectors.cores;
        let starts = &space.mesh.part().points;
        let dofs = &space.vertex_dofs;
        let target = |vertex: usize| Map::move_vertex(starts[vertex], gradient(vertex, dofs[vertex]));
        moved.resize(dofs.len(), [0.0; 3]);
        cores.update([moved], VERTEX_COST, |range, [moved]| {
            range.zip(moved).for_each(|(vertex, moved)| *moved = target(vertex))
        });
        let constrained = constraints.of_vertices.iter().map(|&(vertex, constraint)| (vertex as usize, constraint));
        constrained.clone().for_each(|(vertex, constraint)| {
            moved[vertex] = constraints.confine(constraint, starts[vertex], moved[vertex])
        });

        values.resize(dofs.len(), 0.0);
        self.monitor_gradients.resize(if with_gradients { dofs.len() } else { 0 }, [0.0; 3]);
        let verdict = monitor.sample(cores, space.mesh.part().cells.domain, moved, values, &mut self.monitor_gradients);
        if with_gradients {
            for (vertex, constraint) in constrained {
                self.monitor_gradients[vertex] =
                    constraints.pull_back(constraint, starts[vertex], target(vertex), self.monitor_gradients[vertex]);
            }
        }
        cores.update([&mut self.monitor_gradients], VERTEX_COST, |range, [monitor_gradients]| {
            for (vertex, monitor_gradient) in range.zip(monitor_gradients) {
                *monitor_gradient = Map::pull_back(starts[vertex], gradient(vertex, dofs[vertex]), *monitor_gradient);
            }
        });
        verdict
    }

    /// The monitor's response to a change in the `gradient`.
    pub fn monitor_change(&mut self, space: &Space, gradient: impl Fn(usize, u32) -> Point + Sync) -> &[f64] {
        let monitor_gradients = &self.monitor_gradients;
        let dofs = &space.vertex_dofs;
        space.vectors.cores.update([&mut self.changes], 8, |range, [changes]| {
            range
                .zip(changes)
                .for_each(|(vertex, change)| *change = dot(monitor_gradients[vertex], gradient(vertex, dofs[vertex])));
        });
        &self.changes
    }
}
