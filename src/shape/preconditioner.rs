//! Multigrid for an operator that resembles the Gauss–Newton matrix, on Cartesian displacements.

use std::array::from_fn;

use super::objective::{Iterate, Objective};
use crate::compute::Cores;
use crate::linalg::{Tensor, VectorMultigrid};
use crate::mesh::point::{Point, dot};

/// The square of the density residual's slope at ρ = 1.
const DENSITY_CURVATURE: f64 = 2.25;

/// For `TDIM` unknowns at each vertex, in a space of `GDIM` dimensions.
pub(super) struct ShapePreconditioner<const TDIM: usize, const GDIM: usize> {
    multigrid: VectorMultigrid<GDIM>,
    cartesian: Vec<[f64; GDIM]>,
}

impl<const TDIM: usize, const GDIM: usize> ShapePreconditioner<TDIM, GDIM> {
    /// At the iterate that was last linearised. Collective.
    pub fn new(objective: &Objective<TDIM>, iterate: &Iterate) -> Self {
        let mean = (TDIM as f64).recip();
        let laplacian = objective.hessian.laplacian(mean);
        // Moving a vertex changes its density through the monitor's gradient. The identity stands for the lowest modes.
        let reaction = |(cells, [value, gradient @ ..]): (f64, &[f64; 4])| -> Tensor<GDIM> {
            let weight = mean * DENSITY_CURVATURE * cells;
            from_fn(|i| from_fn(|k| weight * (gradient[i] / value * (gradient[k] / value) + f64::from(i == k))))
        };
        let cells = objective.hessian.cells_per_vertex();
        let mut reactions: Vec<_> = cells.into_iter().zip(&iterate.at_vertices).map(reaction).collect();

        // A stiff spring holds each vertex of the boundary in the directions that it cannot take.
        let row_norms = laplacian.row_norms();
        for &(vertex, _) in &objective.bounds.constraints.of_vertices {
            let vertex = vertex as usize;
            let normal = if GDIM > TDIM { iterate.points[vertex] } else { [0.0; 3] };
            let free = objective.directions[vertex].iter().chain([&normal]);
            for (i, k) in (0..GDIM).flat_map(|i| (0..GDIM).map(move |k| (i, k))) {
                let held = f64::from(i == k) - free.clone().map(|along| along[i] * along[k]).sum::<f64>();
                reactions[vertex][i][k] += row_norms[vertex] * held;
            }
        }
        Self { cartesian: vec![[0.0; GDIM]; reactions.len()], multigrid: VectorMultigrid::new(laplacian, reactions) }
    }

    /// `directions` are those of each vertex's unknowns. Collective, but it makes no global reduction.
    pub fn apply(&mut self, cores: &Cores, directions: &[[Point; TDIM]], b: &[f64], x: &mut [f64]) {
        let b = b.as_chunks::<TDIM>().0;
        cores.update([&mut self.cartesian], TDIM * GDIM, |range, [forces]| {
            for (vertex, force) in range.zip(forces) {
                *force = from_fn(|axis| (0..TDIM).map(|k| b[vertex][k] * directions[vertex][k][axis]).sum());
            }
        });
        let displacements = self.multigrid.cycle(self.cartesian.as_flattened()).as_chunks::<GDIM>().0;
        cores.update([x.as_chunks_mut::<TDIM>().0], TDIM * GDIM, |range, [x]| {
            for (vertex, x) in range.zip(x) {
                let displacement = from_fn(|axis| displacements[vertex].get(axis).copied().unwrap_or(0.0));
                *x = directions[vertex].map(|direction| dot(direction, displacement));
            }
        });
    }
}
