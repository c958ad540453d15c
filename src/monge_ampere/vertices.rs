//! From the projected gradient to the moved vertices, and the monitor there.

use super::law::Law;
use crate::fem::Space;
use crate::mesh::Walls;
use crate::mesh::point::{Point, dot, scale};
use crate::{Monitor, Result};

/// Moving a vertex costs about as much as streaming this many numbers.
const VERTEX_COST: usize = 16;

/// A `gradient` gives g at an owned vertex, from its number and its unknown.
pub(crate) struct Vertices {
    /// The power that the monitor is taken to.
    pub strength: f64,
    /// The monitor's derivative by the projected gradient.
    pub slopes: Vec<Point>,
    changes: Vec<f64>,
}

impl Vertices {
    pub fn new(space: &Space) -> Self {
        Self { strength: 1.0, slopes: Vec::new(), changes: vec![0.0; space.vertex_dofs.len()] }
    }

    /// Moves the vertices, and finds the monitor's `values`. Collective, but the verdict is this rank's alone.
    pub fn place<L: Law<D, S>, const D: usize, const S: usize>(
        &mut self,
        (space, walls): (&Space, &Walls),
        monitor: &Monitor,
        gradient: impl Fn(usize, u32) -> Point + Sync,
        with_slopes: bool,
        (moved, values): (&mut Vec<Point>, &mut Vec<f64>),
    ) -> Result<()> {
        let (cores, starts, dofs) = (&space.vectors.cores, &space.mesh.0.points, &space.vertex_dofs);
        let target = |vertex: usize| L::move_vertex(starts[vertex], gradient(vertex, dofs[vertex]));
        moved.resize(dofs.len(), [0.0; 3]);
        cores.update([moved], VERTEX_COST, |range, [moved]| {
            range.zip(moved).for_each(|(vertex, moved)| *moved = target(vertex))
        });
        let slides = walls.slides.iter().map(|&(vertex, slide)| (vertex as usize, slide));
        slides.clone().for_each(|(vertex, slide)| moved[vertex] = walls.confine(slide, starts[vertex], moved[vertex]));

        values.resize(dofs.len(), 0.0);
        self.slopes.resize(if with_slopes { dofs.len() } else { 0 }, [0.0; 3]);
        let verdict = monitor.sample(cores, space.mesh.0.cells.domain, moved, values, &mut self.slopes);
        if self.strength < 1.0 {
            for (vertex, value) in values.iter_mut().enumerate() {
                let factor = value.powf(self.strength - 1.0);
                self.slopes
                    .get_mut(vertex)
                    .into_iter()
                    .for_each(|slope| *slope = scale(self.strength * factor, *slope));
                *value *= factor;
            }
        }
        if with_slopes {
            for (vertex, slide) in slides {
                self.slopes[vertex] = walls.pull_back(slide, starts[vertex], target(vertex), self.slopes[vertex]);
            }
        }
        cores.update([&mut self.slopes], VERTEX_COST, |range, [slopes]| {
            for (vertex, slope) in range.zip(slopes) {
                *slope = L::pull_back(starts[vertex], gradient(vertex, dofs[vertex]), *slope);
            }
        });
        verdict
    }

    /// The monitor's response to a change in the `gradient`.
    pub fn monitor_change(&mut self, space: &Space, gradient: impl Fn(usize, u32) -> Point + Sync) -> &[f64] {
        let (slopes, dofs) = (&self.slopes, &space.vertex_dofs);
        space.vectors.cores.update([&mut self.changes], 8, |range, [changes]| {
            range
                .zip(changes)
                .for_each(|(vertex, change)| *change = dot(slopes[vertex], gradient(vertex, dofs[vertex])));
        });
        &self.changes
    }
}
