//! The energy of a whole mesh: the monitor at its vertices and centres, and the loop over its batches.

use std::array::from_fn;

use bytemuck::Zeroable;

use super::corner::Stencil;
use super::energy::{CellAims, CornerAims, Kernel, LocalSystem, Placed, Terms, Weights, anchor, packed};
use super::hessian::Hessian;
use super::limits::{Bounds, CellBounds, widest_angle};
use crate::compute::simd::{LANES, Lanes, LanesF32, vectorized};
use crate::error::agree;
use crate::mesh::Cells;
use crate::mesh::point::{Point, axpy, blend, dot, norm, scale, tangents};
use crate::{Monitor, Result};

/// The aims lie this share of the way from the ideal to the bounds, so that a mesh near the optimum keeps to those.
pub(super) const AIM: f64 = 0.985;

/// A batch costs about as much as streaming this many numbers, and a vertex or a centre the second.
const BATCH_COST: usize = 4096;
const POINT_COST: usize = 16;

/// What the shape stage is asked.
#[derive(Clone, Copy)]
pub(crate) struct ShapeProblem<'a> {
    /// They must limit the distortion, which is what keeps cells from folding.
    pub bounds: &'a Bounds<'a>,
    pub monitor: &'a Monitor,
    /// Each cell's area before times its reference density, if that is not 1.
    pub shares: Option<&'a [f64]>,
    /// Whether each step is solved for in full. That is slower, but the mesh then does not depend on the ranks.
    pub is_exact: bool,
}

/// A mesh, with the monitor's value and gradient at its visible vertices and at the centres of its cells.
pub(super) struct Iterate {
    pub points: Vec<Point>,
    pub at_vertices: Vec<[f64; 4]>,
    /// The gradient is that by the mean of the corners.
    at_centres: Vec<[f64; 4]>,
}

/// Means over the cells of their [`Terms`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Energy {
    pub misfit: f64,
    /// With the penalty, as the weights say.
    pub total: f64,
    /// The root mean square of ρ − 1.
    pub imbalance: f64,
}

/// Every method that does work is collective.
pub(super) struct Objective<'a, const TDIM: usize> {
    pub bounds: &'a Bounds<'a>,
    monitor: &'a Monitor,
    stencil: Stencil,
    pub weights: Weights,
    cell_aims: Vec<CellAims>,
    corner_aims: Vec<CornerAims<TDIM>>,
    /// Those of the last evaluation.
    terms: Vec<Terms>,
    /// The directions of each visible vertex's unknowns, at the iterate that was last linearised. They are the
    /// projections of a tangent frame on the ways that it may move.
    pub directions: Vec<[Point; TDIM]>,
    pub hessian: Hessian<'a, TDIM>,
}

impl<'a, const TDIM: usize> Objective<'a, TDIM> {
    pub fn new(ShapeProblem { bounds, monitor, shares, .. }: ShapeProblem<'a>, weights: Weights) -> Self {
        let part = bounds.part;
        let cells = &part.cells;
        let stencil = Stencil::new(cells.shape, cells.domain.is_sphere());
        let batches = cells.len().div_ceil(LANES);
        let mut cell_aims = vec![CellAims::zeroed(); batches];
        let mut corner_aims = vec![CornerAims::zeroed(); batches * stencil.apexes];
        let mut corners = Zeroable::zeroed();
        for (batch, (aims, corner_aims)) in cell_aims.iter_mut().zip(corner_aims.chunks_mut(stencil.apexes)).enumerate()
        {
            gather_points(cells, &part.points, batch, &mut corners);
            let measures = vectorized!(bounds.cores.isa, simd => anchor(simd, &stencil, &corners, corner_aims));
            for (lane, cell) in lanes(cells, batch) {
                let growth = shares.map_or(1.0, |shares| shares[cell] / cells.polytope(cell, &part.points).measure());
                aims.inverse_share[lane] = (growth * measures[lane]).recip();
                let CellBounds { distortion, angle } = bounds.of_cell(cell);
                let aim = |ideal: f64, bound: f64| ideal + AIM * (bound - ideal);
                aims.distortion[lane] = aim(CellBounds::IDEAL.distortion, distortion);
                if angle.is_finite() {
                    aims.set_angle(lane, aim(CellBounds::IDEAL.angle, angle));
                }
            }
        }
        Self {
            bounds,
            monitor,
            stencil,
            weights,
            cell_aims,
            corner_aims,
            terms: vec![Terms::zeroed(); batches],
            directions: Vec::new(),
            hessian: Hessian::new(part, bounds.cores),
        }
    }

    /// Samples the monitor on the mesh whose visible vertices are at `points`.
    pub fn place(&self, points: Vec<Point>) -> Result<Iterate> {
        let Bounds { part, cores, .. } = *self.bounds;
        let cells = &part.cells;
        let owned = part.vertices.owned();
        let on_sphere = self.stencil.on_sphere;
        let shares = [(cells.shape.corners() as f64).recip(); 8];
        let mut places = points[..owned].to_vec();
        places.resize(owned + cells.len(), [0.0; 3]);
        cores.update([&mut places[owned..]], POINT_COST, |range, [means]| {
            range.zip(means).for_each(|(cell, mean)| *mean = blend(&shares, cells.polytope(cell, &points).corners()));
        });
        let mut inverse_radii = Vec::new();
        if on_sphere {
            inverse_radii = places.iter().map(|&place| norm(place).recip()).collect();
            places.iter_mut().zip(&inverse_radii).for_each(|(place, &inverse)| *place = scale(inverse, *place));
        }
        let mut values = vec![0.0; places.len()];
        let mut gradients = vec![[0.0; 3]; places.len()];
        agree(&part.comm, self.monitor.sample(cores, cells.domain, &places, &mut values, &mut gradients))?;
        let sample = |i: usize| {
            let mut gradient = gradients[i];
            if on_sphere {
                gradient = scale(inverse_radii[i], axpy(-dot(gradient, places[i]), places[i], gradient));
            }
            [values[i], gradient[0], gradient[1], gradient[2]]
        };
        let at_vertices = part.vertices.append_ghosts((0..owned).map(sample).collect());
        Ok(Iterate { at_vertices, at_centres: (owned..places.len()).map(sample).collect(), points })
    }

    /// The iterate that lies `length` along a `step` from the one that was last linearised.
    pub fn advance(&self, from: &Iterate, step: &[f64], length: f64) -> Result<Iterate> {
        let steps = step.as_chunks::<TDIM>().0.iter().zip(&self.directions).zip(&from.points);
        let targets = steps.map(|((step, directions), &point)| axpy(length, blend(step, directions), point));
        self.place(self.bounds.constraints.settle(self.bounds.part, targets.collect()))
    }

    /// Sets θ so that the densities of the last evaluation would have had a mean of 1 in each piece.
    pub fn balance(&mut self) {
        let part = self.bounds.part;
        let means = part.piece_means((0..part.cells.len()).map(|cell| self.terms[cell / LANES].density[cell % LANES]));
        let pieces = part.pieces();
        for (batch, aims) in self.cell_aims.iter_mut().enumerate() {
            for (lane, cell) in lanes(&part.cells, batch) {
                let mean = means[pieces.of_cell(cell)];
                aims.inverse_share[lane] /= if mean.is_normal() { mean.abs() } else { 1.0 };
            }
        }
    }

    /// Limits each edge on a curved side to the length at which, as that side bends now, it would cut off too much.
    pub fn follow_sides(&mut self, iterate: &Iterate) {
        for side in self.bounds.sides(&iterate.points) {
            let aims = &mut self.corner_aims[side.cell / LANES * self.stencil.apexes + side.corner];
            aims.inverse_length.0[side.cell % LANES] = (side.coarseness.max(0.0) / (AIM * side.length)) as f32;
        }
    }

    /// The energy once θ suits the iterate.
    pub fn balanced_energy(&mut self, iterate: &Iterate) -> Energy {
        self.energy(iterate);
        self.balance();
        self.energy(iterate)
    }

    /// Brings the aims nearer to the bounds for each cell that is still well past them, since it may have no room
    /// to be better than its bounds.
    pub fn concede(&mut self, iterate: &Iterate) {
        const KEPT: f64 = 0.1;
        let cells = &self.bounds.part.cells;
        let conceded = |aim: f64, bound: f64, now: f64| {
            if now - aim > KEPT * (bound - aim) { bound - KEPT * (bound - aim) } else { aim }
        };
        for (batch, aims) in self.cell_aims.iter_mut().enumerate() {
            // A cell within its aims has no penalty.
            for (lane, cell) in lanes(cells, batch).filter(|&(lane, _)| self.terms[batch].penalty[lane] > 0.0) {
                let moved = cells.polytope(cell, &iterate.points);
                let bounds = self.bounds.of_cell(cell).strict();
                aims.distortion[lane] = conceded(aims.distortion[lane], bounds.distortion, moved.distortion());
                if bounds.angle.is_finite() {
                    let aim = aims.angle[1][lane].atan2(aims.angle[0][lane]);
                    aims.set_angle(lane, conceded(aim, bounds.angle, widest_angle(&moved)));
                }
            }
        }
    }

    pub fn energy(&mut self, iterate: &Iterate) -> Energy {
        self.evaluate(iterate, false, None)
    }

    /// Also makes the Hessian, and writes the `gradient` of half the sum of squares. See [`Kernel::rescaling`].
    pub fn linearise(&mut self, iterate: &Iterate, rescaling: Option<f64>, gradient: &mut [f64]) -> Energy {
        let Bounds { part, constraints, .. } = *self.bounds;
        let frame = |&point: &Point| match self.stencil.on_sphere {
            true => {
                let tangents = tangents(point);
                from_fn(|k| tangents[k])
            }
            false => from_fn(|k| from_fn(|axis| f64::from(axis == k))),
        };
        let mut directions: Vec<[Point; TDIM]> = iterate.points[..part.vertices.owned()].iter().map(frame).collect();
        for &(vertex, constraint) in &constraints.of_vertices {
            let vertex = vertex as usize;
            for direction in &mut directions[vertex] {
                *direction = constraints.project(constraint, part.points[vertex], iterate.points[vertex], *direction);
            }
        }
        self.directions = part.vertices.append_ghosts(directions);
        let energy = self.evaluate(iterate, true, rescaling);
        self.hessian.sum_contributions(gradient);
        energy
    }

    fn evaluate(&mut self, iterate: &Iterate, is_linearised: bool, rescaling: Option<f64>) -> Energy {
        let Bounds { part, cores, .. } = *self.bounds;
        let Self { stencil, weights, cell_aims, corner_aims, terms, directions, hessian, .. } = self;
        let cells = &part.cells;
        let corners = cells.shape.corners();
        let sizes = [corners * TDIM, packed(corners * TDIM, 0), packed(corners, 0)];
        let each = terms.len().div_ceil(cores.pieces(terms.len() * BATCH_COST)).max(1);
        let systems = (hessian.contributions.chunks_mut(each * sizes[0]))
            .zip(hessian.matrices.chunks_mut(each * sizes[1]))
            .zip(hessian.laplacians.chunks_mut(each * sizes[2]));
        let jobs = terms.chunks_mut(each).zip(corner_aims.chunks_mut(each * stencil.apexes)).zip(systems).enumerate();
        cores.run(jobs, |(job, ((terms, corner_aims), ((gradients, matrices), laplacians)))| {
            let mut placed = Placed::<TDIM>::zeroed();
            let mut system = LocalSystem::zeroed();
            for (index, (terms, corner_aims)) in
                terms.iter_mut().zip(corner_aims.chunks_mut(stencil.apexes)).enumerate()
            {
                let batch = job * each + index;
                gather(cells, iterate, is_linearised.then_some(directions), batch, &mut placed);
                let mut kernel = Kernel {
                    stencil,
                    weights: *weights,
                    placed: &placed,
                    aims: &cell_aims[batch],
                    rescaling,
                    system: is_linearised.then_some(&mut system),
                };
                *terms = vectorized!(cores.isa, simd => kernel.run(simd, corner_aims));
                if is_linearised {
                    let gradients = gradients[index * sizes[0]..][..sizes[0]].iter_mut();
                    gradients.zip(&mut system.gradient).for_each(|(kept, sum)| *kept = std::mem::take(sum));
                    take_rounded(&mut system.matrix, &mut matrices[index * sizes[1]..][..sizes[1]]);
                    take_rounded(&mut system.laplacian, &mut laplacians[index * sizes[2]..][..sizes[2]]);
                }
            }
        });

        let mut sums = [0.0; 3];
        for cell in 0..cells.len() {
            let Terms { density, misfit, penalty } = &terms[cell / LANES];
            let lane = cell % LANES;
            sums = [sums[0] + misfit[lane], sums[1] + penalty[lane], sums[2] + (density[lane] - 1.0).powi(2)];
        }
        let [misfit, penalty, squares] = part.comm.sum(sums).map(|sum| sum / part.total_cells as f64);
        Energy { misfit, total: weights.misfit * misfit + penalty, imbalance: squares.sqrt() }
    }
}

/// Moves `sums` into `kept`, and leaves zeros.
fn take_rounded(sums: &mut [Lanes], kept: &mut [LanesF32]) {
    kept.iter_mut().zip(sums).for_each(|(kept, sum)| kept.0 = std::mem::take(sum).0.map(|value| value as f32));
}

/// Each lane of a batch with its cell. The last batch is padded with copies of the last cell.
fn lanes(cells: &Cells, batch: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..LANES).map(move |lane| (lane, (batch * LANES + lane).min(cells.len() - 1)))
}

fn set_lane<const N: usize>(target: &mut [Lanes; N], lane: usize, values: [f64; N]) {
    (0..N).for_each(|k| target[k][lane] = values[k]);
}

fn gather_points(cells: &Cells, points: &[Point], batch: usize, corners: &mut [[Lanes; 3]; 8]) {
    for (lane, cell) in lanes(cells, batch) {
        let polytope = cells.polytope(cell, points);
        corners.iter_mut().zip(polytope.corners()).for_each(|(corner, &point)| set_lane(corner, lane, point));
    }
}

fn gather<const TDIM: usize>(
    cells: &Cells,
    iterate: &Iterate,
    directions: Option<&[[Point; TDIM]]>,
    batch: usize,
    placed: &mut Placed<TDIM>,
) {
    let count = cells.shape.corners();
    gather_points(cells, &iterate.points, batch, &mut placed.points);
    for (lane, cell) in lanes(cells, batch) {
        set_lane(&mut placed.monitor[8], lane, iterate.at_centres[cell]);
        for (corner, &vertex) in cells.vertices[cell * count..][..count].iter().enumerate() {
            set_lane(&mut placed.monitor[corner], lane, iterate.at_vertices[vertex as usize]);
            if let Some(directions) = directions {
                (0..TDIM)
                    .for_each(|k| set_lane(&mut placed.directions[corner][k], lane, directions[vertex as usize][k]));
            }
        }
    }
}
