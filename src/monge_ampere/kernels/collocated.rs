//! The second pass where the quadrature points are the nodes. Everything in ρ is then continuous, so it is
//! worked out once for each unknown, in place of once for each cell around it.

use std::array::from_fn;
use std::sync::Arc;

use super::cellwise::Peaks;
use super::moments::{KernelScratch, Kernels, LinearisationPoint};
use crate::compute::simd::{
    LANES, Lanes, LanesF32, Simd, SimdBase, SimdFloat, Vector, axpy, dot, load, scale, splat, store, store_f32,
    vectorized,
};
use crate::fem::{AtNodes, Batch, Coefficient, Degree, Input, Space};
use crate::mesh::Point;
use crate::monge_ampere::law::flat::place;
use crate::monge_ampere::law::{AreaRatio, Law, Stretch};
use crate::monge_ampere::memory::{DiffusionTensor, Moments, SharedMemory};
use crate::monge_ampere::state::{Extremes, State};

/// A group of unknowns costs about as much as streaming this many numbers.
const GROUP_COST: usize = 256;

/// A step from below this residual opens no gap to speak of.
const NEAR: f64 = 0.05;

/// Vectors here are padded to whole groups of lanes.
pub(crate) struct Collocated<const GDIM: usize, const FIELDS: usize> {
    owned: usize,
    masses: Arc<[f64]>,
    /// Empty unless the domain is curved.
    normals: Vec<[Lanes; GDIM]>,
    /// See [`Collocated::gaps`].
    gaps: Vec<f64>,
    /// Two values for each unknown, within one call.
    work: Vec<f64>,
    /// ∂ρ/∂σ and ∂ρ/∂g at each visible unknown, and ∂⟨v, ρ⟩/∂m at each owned one.
    by_field: Vec<[f32; FIELDS]>,
    by_monitor: Vec<LanesF32>,
    /// The monitor's derivative by g's moment, at each visible vertex.
    gradients_by_moment: Vec<[f32; GDIM]>,
    monitor_changes: Vec<f64>,
}

impl<const GDIM: usize, const FIELDS: usize> Collocated<GDIM, FIELDS> {
    /// The `masses` are padded already.
    pub fn new(space: &Space, masses: Arc<[f64]>) -> Self {
        let owned = space.dofs.owned();
        let padded = masses.len();
        let group = |points: &[Point]| from_fn(|k| Lanes(from_fn(|lane| points.get(lane).unwrap_or(&points[0])[k])));
        Self {
            owned,
            masses,
            normals: if space.mesh.is_sphere() {
                space.node_points().chunks(LANES).map(group).collect()
            } else {
                Vec::new()
            },
            gaps: Vec::new(),
            work: vec![0.0; 2 * padded],
            by_field: bytemuck::zeroed_vec(padded.max(space.dofs.owned_and_ghosts())),
            by_monitor: bytemuck::zeroed_vec(padded / LANES),
            gradients_by_moment: Vec::new(),
            monitor_changes: vec![0.0; space.vertex_dofs.len()],
        }
    }

    /// `integrate` writes the moments of the owned unknowns.
    pub fn moments(&self, memory: Vec<f64>, integrate: impl FnOnce(&mut [f64])) -> Moments {
        Moments::integrate(memory, self.owned * FIELDS, self.masses.len() * FIELDS, integrate)
    }

    /// Where each owned unknown is, if that is kept.
    pub fn node_points(&self) -> Option<Vec<Point>> {
        let point = |i: usize| from_fn(|k| self.normals[i / LANES][k][i % LANES]);
        (!self.normals.is_empty()).then(|| (0..self.owned).map(point).collect())
    }

    /// Where to write the moments that curved sides have taken from σ. See [`without_gaps`].
    pub fn gaps<const SIGMA: usize>(&mut self) -> &mut [f64] {
        self.gaps.resize(self.masses.len() * SIGMA, 0.0);
        &mut self.gaps[..self.owned * SIGMA]
    }

    /// The recovered g at an unknown.
    #[inline]
    pub fn gradient(&self, moments: &Moments, dof: u32) -> Point {
        let moments = &moments.values()[dof as usize * FIELDS + FIELDS - GDIM..][..GDIM];
        let inverse = self.masses[dof as usize].recip();
        from_fn(|k| if k < GDIM { moments[k] * inverse } else { 0.0 })
    }

    /// Fills the residual with ⟨v, ρ⟩, and the step rules' measures. Given the monitor's gradients by g at the
    /// owned vertices, it prepares for derivatives. Collective among neighbours.
    pub fn density<Map: Law<GDIM, SIGMA>, const SIGMA: usize>(
        &mut self,
        space: &Space,
        state: &mut State,
        moments: Moments,
        monitor_gradients: Option<&[Point]>,
    ) -> SharedMemory {
        let evaluate =
            |memory: &mut [f64]| self.density_in_place::<Map, SIGMA>(space, state, memory, monitor_gradients);
        match monitor_gradients {
            Some(_) => SharedMemory::Diffusion(moments.into_diffusion(evaluate)),
            None => SharedMemory::Vacant(moments.into_memory(evaluate)),
        }
    }

    fn density_in_place<Map: Law<GDIM, SIGMA>, const SIGMA: usize>(
        &mut self,
        space: &Space,
        state: &mut State,
        memory: &mut [f64],
        monitor_gradients: Option<&[Point]>,
    ) {
        let Self { owned, masses, normals, gaps, work, by_field, by_monitor, .. } = self;
        let cores = &space.vectors.cores;
        let isa = space.element.isa;
        let values = &mut work[..masses.len()];
        space.embedding.prolong::<1, false>(1.0, &state.monitor, &mut values[..*owned]);
        values[*owned..].fill(0.0);
        state.residual.resize(masses.len(), 0.0);
        let groups = masses.len() / LANES;
        let is_near = state.residual_norm < NEAR;
        let mut extremes = vec![Extremes::default(); cores.pieces(groups * GROUP_COST)];
        let each = groups.div_ceil(extremes.len()).max(1);
        let [integrals, monitors] =
            [&mut state.residual[..], values].map(|vector| vector.as_chunks_mut::<LANES>().0.chunks_mut(each));
        let moments = memory.as_chunks_mut::<FIELDS>().0.as_chunks_mut::<LANES>().0.chunks_mut(each);
        let partials = by_field.as_chunks_mut::<LANES>().0.chunks_mut(each).zip(by_monitor.chunks_mut(each));
        let masses = masses.as_chunks::<LANES>().0;
        let gaps = gaps.as_chunks::<SIGMA>().0.as_chunks::<LANES>().0;
        let jobs = integrals.zip(monitors).zip(moments).zip(partials).zip(&mut extremes).enumerate();
        cores.run(jobs, |(job, ((((integrals, values), moments), (by_field, by_monitor)), extremes))| {
            *extremes = vectorized!(isa, simd => {
                let mut peaks = Peaks::new(simd);
                for (index, group) in (job * each..).take(integrals.len()).enumerate() {
                    let mut field = transpose(&moments[index]);
                    let mass = Lanes(masses[group]).load(simd);
                    let monitor = Lanes(values[index]).load(simd);
                    let inverse = splat(simd, 1.0) / mass;
                    let sigma = scale(inverse, load(simd, &field));
                    let gradient = scale(inverse, load(simd, &field[SIGMA..]));
                    let normal = if Map::CURVED { load(simd, &normals[group]) } else { [splat(simd, 0.0); GDIM] };
                    let mut ratio = Map::area_ratio(normal, gradient, sigma);
                    let mut stretch = Map::stretch(normal, gradient, sigma);
                    (mass * monitor * ratio.value).store_array(&mut integrals[index]);
                    if let Some(gaps) = gaps.get(group).filter(|gaps| gaps.as_flattened().iter().any(|&gap| gap != 0.0)) {
                        let gap = scale(inverse, load(simd, &transpose(gaps)));
                        (ratio, stretch) = without_gaps::<_, Map, GDIM, SIGMA>(normal, gradient, sigma, gap, is_near);
                    }
                    peaks.note(monitor, &ratio, &stretch);
                    stretch.convexity.store_array(&mut values[index]);
                    if monitor_gradients.is_none() {
                        continue;
                    }
                    let mut partials = [LanesF32::default(); FIELDS];
                    store_f32(&mut partials, scale(monitor, ratio.by_sigma));
                    store_f32(&mut partials[SIGMA..], scale(monitor, ratio.by_gradient));
                    by_monitor[index].store(mass * ratio.value);
                    for k in 0..GDIM {
                        store(&mut field[k * GDIM..], scale(monitor, stretch.diffusion[k]));
                    }
                    for lane in 0..LANES {
                        (0..if Map::CURVED { FIELDS } else { SIGMA }).for_each(|k| by_field[index][lane][k] = partials[k].0[lane]);
                        (0..GDIM * GDIM).for_each(|k| moments[index][lane][k] = field[k][lane]);
                    }
                }
                peaks.finish()
            });
        });
        state.residual.truncate(*owned);
        state.extremes = extremes.into_iter().fold(Extremes::default(), Extremes::join);
        cell_means(space, &work[..*owned], &mut state.convexity);

        if let Some(monitor_gradients) = monitor_gradients {
            let ghosts = space.dofs.start_scatter_forward(by_field[..*owned].as_flattened(), FIELDS).finish();
            by_field[*owned..].as_flattened_mut()[..ghosts.len()].copy_from_slice(&ghosts);
            let by_moment = |(monitor_gradient, &dof): (&Point, &u32)| {
                from_fn(|k| (monitor_gradient[k] / self.masses[dof as usize]) as f32)
            };
            self.gradients_by_moment.clear();
            self.gradients_by_moment.extend(monitor_gradients.iter().zip(&space.vertex_dofs).map(by_moment));
            let ghosts = space
                .mesh
                .part()
                .vertices
                .start_scatter_forward(self.gradients_by_moment.as_flattened(), GDIM)
                .finish();
            self.gradients_by_moment.extend(ghosts.as_chunks::<GDIM>().0);
        }
    }

    /// −⟨v, δρ + `shift`·∇·δg⟩ in a `direction`. The shift keeps points on their curved sides, where the stiffness
    /// matrix would push them off. Collective among neighbours.
    ///
    /// A node's partial derivatives are the same in all its cells, so each cell applies them to its own part of the
    /// moments, and only two sums leave it: that, and at a vertex the monitor's change.
    pub fn density_change<Map: Law<GDIM, SIGMA>, const TDIM: usize, const SIGMA: usize>(
        &mut self,
        space: &Space,
        kernels: &Kernels<Map, TDIM, GDIM, SIGMA, FIELDS>,
        linearisation_point: &LinearisationPoint<GDIM>,
        shift: f64,
        direction: Input,
        result: &mut [f64],
    ) {
        let Self { owned, work, by_field, by_monitor, gradients_by_moment, monitor_changes, .. } = self;
        let [dofs, vertices] = [Degree::Quadratic, Degree::Linear].map(|degree| space.batch_unknowns(degree));
        let element = kernels.element;
        let sums = &mut work[..2 * *owned];
        let cores = &space.vectors.cores;
        type Parts<const TDIM: usize, const GDIM: usize, const SIGMA: usize> =
            (KernelScratch<TDIM, GDIM, SIGMA>, AtNodes<SIGMA>, AtNodes<1>);
        space.cell_loop([direction], &mut [], sums, |batch: Batch<1, 2, ()>, (scratch, sigma, laplacian): &mut Parts<TDIM, GDIM, SIGMA>| {
            batch.inputs[0].gather::<1, 1>(0, &mut scratch.scalar_nodes);
            kernels.metric.compute_geometry(element, &element.cell, batch.index, &mut scratch.geometry);
            kernels.sigma_moments(batch.index, scratch, linearisation_point, sigma, if Map::CURVED { laplacian } else { &mut [] });
            vectorized!(element.isa, simd => {
                dofs(batch.index).read(by_field, &[], 0.., #[inline(always)] |partials, a| {
                    let mut sum = if Map::CURVED { laplacian[a][0].load(simd) * shift } else { splat(simd, 0.0) };
                    for k in 0..if Map::CURVED { FIELDS } else { SIGMA } {
                        let mut partial = column(simd, partials, k);
                        // In a flat domain the Laplacian is σ's trace.
                        if !Map::CURVED && place::<GDIM, SIGMA>(k)[0] == place::<GDIM, SIGMA>(k)[1] {
                            partial += shift;
                        }
                        sum = (-partial).mul_add(if k < SIGMA { &sigma[a][k] } else { &scratch.gradients[a][k - SIGMA] }.load(simd), sum);
                    }
                    batch.output[a][0].store(sum);
                });
                vertices(batch.index).read(gradients_by_moment, &[], 0.., #[inline(always)] |monitor_gradients, a| {
                    let mut sum = splat(simd, 0.0);
                    for k in 0..GDIM {
                        sum = column(simd, monitor_gradients, k).mul_add(scratch.gradients[a][k].load(simd), sum);
                    }
                    batch.output[a][1].store(sum);
                });
            });
        });
        let sums = sums.as_chunks::<2>().0;
        let vertex_dofs = &space.vertex_dofs;
        let by_monitor = &by_monitor[..];
        cores.update([monitor_changes], 2, |range, [changes]| {
            changes.iter_mut().zip(&vertex_dofs[range]).for_each(|(change, &dof)| *change = sums[dof as usize][1]);
        });
        space.embedding.prolong::<1, false>(1.0, monitor_changes, result);
        cores.update([result], 2, |range, [result]| {
            for ((entry, [sum, _]), i) in result.iter_mut().zip(&sums[range.clone()]).zip(range) {
                *entry = sum - f64::from(by_monitor[i / LANES].0[i % LANES]) * *entry;
            }
        });
    }

    /// Gives the tensor A at a batch's points. Collective among neighbours.
    pub fn diffusion<'a>(
        &self,
        space: &'a Space,
        tensor: &'a DiffusionTensor,
    ) -> impl Fn(usize, &mut Coefficient<GDIM>) + Sync + use<'a, GDIM, FIELDS> {
        let owned = &tensor.values()[..self.owned * FIELDS];
        let dofs = space.batch_unknowns(Degree::Quadratic);
        let ghosts = space.dofs.start_scatter_forward(owned, FIELDS).finish();
        move |batch, coefficient| {
            dofs(batch).read(owned.as_chunks::<FIELDS>().0, ghosts.as_chunks().0, 0.., |tensors, q| {
                (0..GDIM * GDIM)
                    .for_each(|k| coefficient[k / GDIM][q][k % GDIM] = Lanes(from_fn(|lane| tensors[lane][k])));
            });
        }
    }
}

/// A multiple of the mean of `values` over each cell. Collective among neighbours.
fn cell_means(space: &Space, values: &[f64], means: &mut Vec<LanesF32>) {
    let ghosts = space.dofs.start_scatter_forward(values, 1).finish();
    let weights = &space.element.cell.rule.weights;
    let dofs = space.batch_unknowns(Degree::Quadratic);
    means.resize(space.batches(), LanesF32::default());
    space.for_batches(means, |batch, means, (): &mut ()| {
        let mut sums = [0.0; LANES];
        dofs(batch).read(values, &ghosts, weights, |values, weight| {
            (0..LANES).for_each(|lane| sums[lane] += weight * values[lane])
        });
        means[0].0 = sums.map(|sum| sum as f32);
    });
}

/// Entry `k` of each of the `rows`.
#[inline(always)]
fn column<V: Simd, const WIDTH: usize>(simd: V, rows: [&[f32; WIDTH]; LANES], k: usize) -> Vector<V> {
    let mut column = LanesF32::default();
    for lane in 0..LANES {
        column.0[lane] = rows[lane][k];
    }
    column.load(simd)
}

#[inline(always)]
fn transpose<const WIDTH: usize>(rows: &[[f64; WIDTH]; LANES]) -> [Lanes; WIDTH] {
    let mut columns = [Lanes::default(); WIDTH];
    for lane in 0..LANES {
        for k in 0..WIDTH {
            columns[k][lane] = rows[lane][k];
        }
    }
    columns
}

/// A step opens a gap between a curved side and the points on it. In σ that counts as the `gap` over a
/// cell's width, which on a fine mesh looks like a loss of convexity, and makes the derivative ill-posed along
/// the side. So W leaves it out, and the derivative takes only as much as is harmless, unless the solution
/// `is_near`.
#[inline(always)]
fn without_gaps<V: Simd, Map: Law<GDIM, SIGMA>, const GDIM: usize, const SIGMA: usize>(
    normal: [Vector<V>; GDIM],
    gradient: [Vector<V>; GDIM],
    sigma: [Vector<V>; SIGMA],
    gap: [Vector<V>; SIGMA],
    is_near: bool,
) -> (AreaRatio<V, GDIM, SIGMA>, Stretch<V, GDIM>) {
    let plain = axpy(splat(gap[0].simd, 1.0), gap, sigma);
    let stretch = Map::stretch(normal, gradient, plain);
    let harmless = stretch.convexity * 0.5 / dot(gap, gap).sqrt().max(1e-300);
    let taken = harmless.max(f64::from(is_near)).min(1.0);
    (Map::area_ratio(normal, gradient, axpy(-taken, gap, plain)), stretch)
}
