//! The second pass where the quadrature points are the nodes. Everything in ρ is then continuous, so it is
//! worked out once for each unknown, in place of once for each cell around it.

use std::array::from_fn;

use super::cellwise::Peaks;
use super::moments::{Base, Kernels, Scratch};
use crate::compute::simd::{
    LANES, Lanes, ShortLanes, Simd, SimdBase, SimdFloat, Vector, axpy, dot, load, scale, splat, store, store_short,
    vectorized,
};
use crate::fem::{AtNodes, Batch, Coefficient, Degree, Input, Space};
use crate::mesh::Point;
use crate::monge_ampere::law::flat::place;
use crate::monge_ampere::law::{AreaRatio, Law, Stretch};
use crate::monge_ampere::state::{Extremes, State};

/// A group of unknowns costs about as much as streaming this many numbers.
const GROUP_COST: usize = 256;

/// A step from below this residual opens no gap to speak of.
const NEAR: f64 = 0.05;

/// Vectors here are padded to whole groups of lanes.
pub(crate) struct Nodal<const D: usize, const W: usize> {
    owned: usize,
    masses: Vec<f64>,
    /// Empty unless the domain is curved.
    normals: Vec<[Lanes; D]>,
    /// `W` values for each unknown: its moments, which [`Nodal::density`] overwrites with the tensor A.
    pub memory: Vec<f64>,
    /// See [`Nodal::gaps`].
    gaps: Vec<f64>,
    /// Two values for each unknown, within one call.
    work: Vec<f64>,
    /// ∂ρ/∂σ and ∂ρ/∂g at each visible unknown, and ∂⟨v, ρ⟩/∂m at each owned one.
    by_field: Vec<[f32; W]>,
    by_monitor: Vec<ShortLanes>,
    /// The monitor's derivative by g's moment, at each visible vertex.
    monitor_slopes: Vec<[f32; D]>,
    monitor_changes: Vec<f64>,
}

impl<const D: usize, const W: usize> Nodal<D, W> {
    pub fn new(space: &Space, masses: &[f64]) -> Self {
        let (owned, padded) = (masses.len(), masses.len().next_multiple_of(LANES));
        let group = |points: &[Point]| from_fn(|k| Lanes(from_fn(|lane| points.get(lane).unwrap_or(&points[0])[k])));
        Self {
            owned,
            masses: [masses, &[1.0; LANES][..padded - owned]].concat(),
            normals: if space.mesh.is_sphere() {
                space.node_points().chunks(LANES).map(group).collect()
            } else {
                Vec::new()
            },
            memory: Vec::new(),
            gaps: Vec::new(),
            work: vec![0.0; 2 * padded],
            by_field: bytemuck::zeroed_vec(padded.max(space.dofs.visible())),
            by_monitor: bytemuck::zeroed_vec(padded / LANES),
            monitor_slopes: Vec::new(),
            monitor_changes: vec![0.0; space.vertex_dofs.len()],
        }
    }

    /// Where the first pass writes.
    pub fn moments(&mut self) -> &mut [f64] {
        if self.memory.len() < self.masses.len() * W {
            self.memory = vec![0.0; self.masses.len() * W];
        }
        let (own, padding) = self.memory[..self.masses.len() * W].split_at_mut(self.owned * W);
        padding.fill(0.0);
        own
    }

    /// Where to write the moments that curved sides have taken from σ. See [`without_gaps`].
    pub fn gaps<const S: usize>(&mut self) -> &mut [f64] {
        self.gaps.resize(self.masses.len() * S, 0.0);
        &mut self.gaps[..self.owned * S]
    }

    /// The recovered g at an unknown.
    #[inline]
    pub fn gradient(&self, dof: u32) -> Point {
        let (moments, inverse) = (&self.memory[dof as usize * W + W - D..][..D], self.masses[dof as usize].recip());
        from_fn(|k| if k < D { moments[k] * inverse } else { 0.0 })
    }

    /// Fills the imbalance with ⟨v, ρ⟩, and the step rules' measures. Given the monitor's `slopes` by g at the
    /// owned vertices, it prepares for derivatives. Collective among neighbours.
    pub fn density<L: Law<D, S>, const S: usize>(
        &mut self,
        space: &Space,
        state: &mut State,
        slopes: Option<&[Point]>,
    ) {
        let Self { owned, masses, normals, memory, gaps, work, by_field, by_monitor, .. } = self;
        let (cores, isa, values) = (&space.vectors.cores, space.element.isa, &mut work[..masses.len()]);
        space.embedding.prolong::<false>(1.0, &state.monitor, &mut values[..*owned]);
        values[*owned..].fill(0.0);
        state.imbalance.resize(masses.len(), 0.0);
        let (groups, is_near) = (masses.len() / LANES, state.residual < NEAR);
        let mut extremes = vec![Extremes::default(); cores.pieces(groups * GROUP_COST)];
        let each = groups.div_ceil(extremes.len()).max(1);
        let [integrals, monitors] =
            [&mut state.imbalance[..], values].map(|vector| vector.as_chunks_mut::<LANES>().0.chunks_mut(each));
        let moments = memory.as_chunks_mut::<W>().0.as_chunks_mut::<LANES>().0.chunks_mut(each);
        let partials = by_field.as_chunks_mut::<LANES>().0.chunks_mut(each).zip(by_monitor.chunks_mut(each));
        let (masses, gaps) = (masses.as_chunks::<LANES>().0, gaps.as_chunks::<S>().0.as_chunks::<LANES>().0);
        let jobs = integrals.zip(monitors).zip(moments).zip(partials).zip(&mut extremes).enumerate();
        cores.run(jobs, |(job, ((((integrals, values), moments), (by_field, by_monitor)), extremes))| {
            *extremes = vectorized!(isa, simd => {
                let mut peaks = Peaks::new(simd);
                for (index, group) in (job * each..).take(integrals.len()).enumerate() {
                    let mut field = transpose(&moments[index]);
                    let (mass, monitor) = (Lanes(masses[group]).load(simd), Lanes(values[index]).load(simd));
                    let inverse = splat(simd, 1.0) / mass;
                    let (sigma, gradient) = (scale(inverse, load(simd, &field)), scale(inverse, load(simd, &field[S..])));
                    let normal = if L::CURVED { load(simd, &normals[group]) } else { [splat(simd, 0.0); D] };
                    let (mut ratio, mut stretch) = (L::area_ratio(normal, gradient, sigma), L::stretch(normal, gradient, sigma));
                    (mass * monitor * ratio.value).store_array(&mut integrals[index]);
                    if let Some(gaps) = gaps.get(group).filter(|gaps| gaps.as_flattened().iter().any(|&gap| gap != 0.0)) {
                        let gap = scale(inverse, load(simd, &transpose(gaps)));
                        (ratio, stretch) = without_gaps::<_, L, D, S>(normal, gradient, sigma, gap, is_near);
                    }
                    peaks.note(monitor, &ratio, &stretch);
                    stretch.convexity.store_array(&mut values[index]);
                    if slopes.is_none() {
                        continue;
                    }
                    let mut partials = [ShortLanes::default(); W];
                    store_short(&mut partials, scale(monitor, ratio.by_sigma));
                    store_short(&mut partials[S..], scale(monitor, ratio.by_gradient));
                    by_monitor[index].store(mass * ratio.value);
                    for k in 0..D {
                        store(&mut field[k * D..], scale(monitor, stretch.diffusion[k]));
                    }
                    for lane in 0..LANES {
                        (0..if L::CURVED { W } else { S }).for_each(|k| by_field[index][lane][k] = partials[k].0[lane]);
                        (0..D * D).for_each(|k| moments[index][lane][k] = field[k][lane]);
                    }
                }
                peaks.finish()
            });
        });
        state.imbalance.truncate(*owned);
        state.extremes = extremes.into_iter().fold(Extremes::default(), Extremes::join);
        cell_means(space, &work[..*owned], &mut state.convexity);

        if let Some(slopes) = slopes {
            let ghosts = space.dofs.start_update(by_field[..*owned].as_flattened(), W).finish();
            by_field[*owned..].as_flattened_mut()[..ghosts.len()].copy_from_slice(&ghosts);
            let by_moment = |(slope, &dof): (&Point, &u32)| from_fn(|k| (slope[k] / self.masses[dof as usize]) as f32);
            self.monitor_slopes.clear();
            self.monitor_slopes.extend(slopes.iter().zip(&space.vertex_dofs).map(by_moment));
            let ghosts = space.mesh.0.vertices.start_update(self.monitor_slopes.as_flattened(), D).finish();
            self.monitor_slopes.extend(ghosts.as_chunks::<D>().0);
        }
    }

    /// −⟨v, δρ + `shift`·∇·δg⟩ in a `direction`. The shift keeps points on their curved sides, where the stiffness
    /// matrix would push them off. Collective among neighbours.
    ///
    /// A node's partial derivatives are the same in all its cells, so each cell applies them to its own part of the
    /// moments, and only two sums leave it: that, and at a vertex the monitor's change.
    pub fn density_change<L: Law<D, S>, const R: usize, const S: usize>(
        &mut self,
        space: &Space,
        kernels: &Kernels<L, R, D, S, W>,
        base: &Base<D>,
        shift: f64,
        direction: Input,
        result: &mut [f64],
    ) {
        let Self { owned, work, by_field, by_monitor, monitor_slopes, monitor_changes, .. } = self;
        let [dofs, vertices] = [Degree::Quadratic, Degree::Linear].map(|degree| space.batch_unknowns(degree));
        let (element, sums, cores) = (kernels.element, &mut work[..2 * *owned], &space.vectors.cores);
        type Parts<const R: usize, const D: usize, const S: usize> = (Scratch<R, D, S>, AtNodes<S>, AtNodes<1>);
        space.sweep([direction], &mut [], sums, |batch: Batch<1, 2, ()>, (scratch, sigma, laplacian): &mut Parts<R, D, S>| {
            batch.inputs[0].gather::<1, 1>(0, &mut scratch.scalar_nodes);
            kernels.metric.place(element, &element.cell, batch.index, &mut scratch.frames);
            kernels.sigma_moments(batch.index, scratch, base, sigma, if L::CURVED { laplacian } else { &mut [] });
            vectorized!(element.isa, simd => {
                dofs(batch.index).read(by_field, &[], 0.., #[inline(always)] |partials, a| {
                    let mut sum = if L::CURVED { laplacian[a][0].load(simd) * shift } else { splat(simd, 0.0) };
                    for k in 0..if L::CURVED { W } else { S } {
                        let mut partial = column(simd, partials, k);
                        // In a flat domain the Laplacian is σ's trace.
                        if !L::CURVED && place::<D, S>(k)[0] == place::<D, S>(k)[1] {
                            partial += shift;
                        }
                        sum = (-partial).mul_add(if k < S { &sigma[a][k] } else { &scratch.gradients[a][k - S] }.load(simd), sum);
                    }
                    batch.output[a][0].store(sum);
                });
                vertices(batch.index).read(monitor_slopes, &[], 0.., #[inline(always)] |slopes, a| {
                    let mut sum = splat(simd, 0.0);
                    for k in 0..D {
                        sum = column(simd, slopes, k).mul_add(scratch.gradients[a][k].load(simd), sum);
                    }
                    batch.output[a][1].store(sum);
                });
            });
        });
        let (sums, vertex_dofs, by_monitor) = (sums.as_chunks::<2>().0, &space.vertex_dofs, &by_monitor[..]);
        cores.update([monitor_changes], 2, |range, [changes]| {
            changes.iter_mut().zip(&vertex_dofs[range]).for_each(|(change, &dof)| *change = sums[dof as usize][1]);
        });
        space.embedding.prolong::<false>(1.0, monitor_changes, result);
        cores.update([result], 2, |range, [result]| {
            for ((entry, [sum, _]), i) in result.iter_mut().zip(&sums[range.clone()]).zip(range) {
                *entry = sum - f64::from(by_monitor[i / LANES].0[i % LANES]) * *entry;
            }
        });
    }

    /// Gives the tensor A at a batch's points. Collective among neighbours.
    pub fn diffusion<'a>(&'a self, space: &'a Space) -> impl Fn(usize, &mut Coefficient<D>) + Sync + 'a {
        let (owned, dofs) = (&self.memory[..self.owned * W], space.batch_unknowns(Degree::Quadratic));
        let ghosts = space.dofs.start_update(owned, W).finish();
        move |batch, coefficient| {
            dofs(batch).read(owned.as_chunks::<W>().0, ghosts.as_chunks().0, 0.., |tensors, q| {
                (0..D * D).for_each(|k| coefficient[k / D][q][k % D] = Lanes(from_fn(|lane| tensors[lane][k])));
            });
        }
    }
}

/// A multiple of the mean of `values` over each cell. Collective among neighbours.
fn cell_means(space: &Space, values: &[f64], means: &mut Vec<ShortLanes>) {
    let (ghosts, weights) = (space.dofs.start_update(values, 1).finish(), &space.element.cell.rule.weights);
    let dofs = space.batch_unknowns(Degree::Quadratic);
    means.resize(space.batches(), ShortLanes::default());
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
fn column<V: Simd, const N: usize>(simd: V, rows: [&[f32; N]; LANES], k: usize) -> Vector<V> {
    let mut column = ShortLanes::default();
    for lane in 0..LANES {
        column.0[lane] = rows[lane][k];
    }
    column.load(simd)
}

#[inline(always)]
fn transpose<const V: usize>(rows: &[[f64; V]; LANES]) -> [Lanes; V] {
    let mut columns = [Lanes::default(); V];
    for lane in 0..LANES {
        for k in 0..V {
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
fn without_gaps<V: Simd, L: Law<D, S>, const D: usize, const S: usize>(
    normal: [Vector<V>; D],
    gradient: [Vector<V>; D],
    sigma: [Vector<V>; S],
    gap: [Vector<V>; S],
    is_near: bool,
) -> (AreaRatio<V, D, S>, Stretch<V, D>) {
    let plain = axpy(splat(gap[0].simd, 1.0), gap, sigma);
    let stretch = L::stretch(normal, gradient, plain);
    let harmless = stretch.convexity * 0.5 / dot(gap, gap).sqrt().max(1e-300);
    let taken = harmless.max(f64::from(is_near)).min(1.0);
    (L::area_ratio(normal, gradient, axpy(-taken, gap, plain)), stretch)
}
