//! The second pass where the quadrature points are the nodes. Everything in ρ is then continuous, so it is
//! worked out once for each unknown, in place of once for each cell around it.

use std::array::from_fn;
use std::sync::Arc;

use super::moments::{KernelScratch, Kernels, LinearisationPoint};
use crate::compute::Cores;
use crate::compute::simd::{
    LANES, Lanes, LanesF32, Simd, SimdBase, SimdFloat, Vector, axpy, dot, load, load_f32, scale, splat, store,
    store_f32, vectorized,
};
use crate::fem::{AtNodes, Batch, Coefficient, Degree, Input, Space};
use crate::mesh::Point;
use crate::monge_ampere::law::flat::place;
use crate::monge_ampere::law::pointwise::{Peaks, Pointwise};
use crate::monge_ampere::law::{AreaRatio, Law, Stretch};
use crate::monge_ampere::memory::{DiffusionTensor, Moments, SharedMemory};
use crate::monge_ampere::sites::{Group, MonitorSites};
use crate::monge_ampere::state::{Extremes, State};

/// A group of unknowns costs about as much as streaming this many numbers.
const GROUP_COST: usize = 256;

/// A step from below this residual opens no gap to speak of.
const NEAR: f64 = 0.05;

/// Vectors here are padded to whole groups of lanes.
pub(crate) struct Collocated<const GDIM: usize, const FIELDS: usize> {
    owned: usize,
    masses: Arc<[f64]>,
    /// Where the unknowns are. It may be empty unless the domain is curved.
    normals: Arc<[Group<GDIM>]>,
    /// See [`Collocated::gaps`].
    gaps: Vec<f64>,
    /// ∂ρ/∂σ and ∂ρ/∂g at each visible unknown. A monitor that is sampled there is part of the second.
    by_field: Vec<[f32; FIELDS]>,
    /// Present unless it is.
    interpolation: Option<VertexInterpolation<GDIM>>,
}

/// What the derivative needs of a monitor that is interpolated from the vertices.
struct VertexInterpolation<const GDIM: usize> {
    /// ∂⟨v, ρ⟩/∂m at each owned unknown.
    by_monitor: Vec<LanesF32>,
    /// The monitor's derivative by g's moment, at each visible vertex.
    slopes_by_moment: Vec<[f32; GDIM]>,
    /// For each unknown the change of ρ at a fixed monitor, and for a vertex that of the monitor too.
    sums: Vec<f64>,
    monitor_changes: Vec<f64>,
}

/// One thread's consecutive groups of unknowns, from the `first`.
struct NodeJob<'a, const FIELDS: usize> {
    first: usize,
    /// The moments, which the tensor A replaces.
    fields: &'a mut [[[f64; FIELDS]; LANES]],
    /// The monitor, which the convexity replaces.
    values: &'a mut [[f64; LANES]],
    integrals: &'a mut [[f64; LANES]],
    /// Empty unless derivatives are wanted, and the second unless the monitor is interpolated.
    by_field: &'a mut [[[f32; FIELDS]; LANES]],
    by_monitor: &'a mut [LanesF32],
    extremes: Extremes,
}

/// What all the jobs read.
struct NodeInputs<'a, const GDIM: usize, const SIGMA: usize> {
    masses: &'a [[f64; LANES]],
    normals: &'a [Group<GDIM>],
    gaps: &'a [[[f64; SIGMA]; LANES]],
    /// Empty unless the monitor is sampled at the nodes.
    slopes: &'a [[LanesF32; GDIM]],
    is_near: bool,
}

impl<const GDIM: usize, const FIELDS: usize> Collocated<GDIM, FIELDS> {
    /// The `masses` are padded already.
    pub fn new(space: &Space, masses: Arc<[f64]>, normals: Arc<[Group<GDIM>]>, monitor_degree: Degree) -> Self {
        let padded = masses.len();
        let interpolation = (monitor_degree == Degree::Linear).then(|| VertexInterpolation {
            by_monitor: bytemuck::zeroed_vec(padded / LANES),
            slopes_by_moment: Vec::new(),
            sums: vec![0.0; 2 * space.dofs.owned()],
            monitor_changes: vec![0.0; space.vertex_dofs.len()],
        });
        let by_field = bytemuck::zeroed_vec(padded.max(space.dofs.owned_and_ghosts()));
        Self { owned: space.dofs.owned(), masses, normals, gaps: Vec::new(), by_field, interpolation }
    }

    /// `integrate` writes the moments of the owned unknowns.
    pub fn moments(&self, memory: Vec<f64>, integrate: impl FnOnce(&mut [f64])) -> Moments {
        Moments::integrate(memory, self.owned * FIELDS, self.masses.len() * FIELDS, integrate)
    }

    /// Where to write the moments that curved sides have taken from σ. See [`without_gaps`].
    pub fn gaps<const SIGMA: usize>(&mut self) -> &mut [f64] {
        self.gaps.resize(self.masses.len() * SIGMA, 0.0);
        &mut self.gaps[..self.owned * SIGMA]
    }

    /// The recovered σ and then g at an unknown.
    #[inline]
    pub fn field(&self, moments: &Moments, dof: u32) -> [f64; FIELDS] {
        let inverse = self.masses[dof as usize].recip();
        moments.values().as_chunks::<FIELDS>().0[dof as usize].map(|moment| moment * inverse)
    }

    #[inline]
    pub fn gradient(&self, moments: &Moments, dof: u32) -> Point {
        let field = self.field(moments, dof);
        from_fn(|k| if k < GDIM { field[FIELDS - GDIM + k] } else { 0.0 })
    }

    /// Fills the residual with ⟨v, ρ⟩, and the step rules' measures. It uses up the monitor's values at the `sites`.
    /// Collective among neighbours.
    pub fn density<Map: Law<GDIM, SIGMA>, const SIGMA: usize>(
        &mut self,
        space: &Space,
        state: &mut State,
        moments: Moments,
        sites: &mut MonitorSites<GDIM>,
        is_linearised: bool,
    ) -> SharedMemory {
        let Self { owned, masses, normals, gaps, by_field, interpolation } = self;
        let cores = &space.vectors.cores;
        let mut interpolated = Vec::new();
        let (values, slopes, by_monitor) = match interpolation {
            Some(interpolation) => {
                interpolated.resize(masses.len(), 0.0);
                space.embedding.prolong::<1, false>(1.0, sites.owned_values(), &mut interpolated[..*owned]);
                (&mut interpolated, &[][..], &mut interpolation.by_monitor[..])
            }
            None => (&mut sites.values, &sites.slopes[..], &mut [][..]),
        };
        let inputs = NodeInputs::<GDIM, SIGMA> {
            masses: masses.as_chunks().0,
            normals,
            gaps: gaps.as_chunks().0.as_chunks().0,
            slopes,
            is_near: state.residual_norm < NEAR,
        };
        state.residual.resize(masses.len(), 0.0);
        let evaluate = |memory: &mut [f64]| {
            let whole = NodeJob {
                first: 0,
                fields: memory.as_chunks_mut().0.as_chunks_mut().0,
                values: values.as_chunks_mut().0,
                integrals: state.residual.as_chunks_mut().0,
                by_field: if is_linearised { by_field.as_chunks_mut().0 } else { &mut [] },
                by_monitor,
                extremes: Extremes::default(),
            };
            let isa = space.element.isa;
            let mut jobs = whole.divide(cores);
            cores.run(jobs.iter_mut(), |job| vectorized!(isa, simd => job.run::<_, Map, GDIM, SIGMA>(simd, &inputs)));
            state.extremes = jobs.iter().map(|job| job.extremes).fold(Extremes::default(), Extremes::join);
        };
        let memory = match is_linearised {
            true => SharedMemory::Diffusion(moments.into_diffusion(evaluate)),
            false => SharedMemory::Vacant(moments.into_memory(evaluate)),
        };
        state.residual.truncate(*owned);
        cell_means(space, &values[..*owned], &mut state.convexity);
        if is_linearised {
            self.share_partials(space, sites);
        }
        memory
    }

    /// Gives each rank the partial derivatives at its ghosts. Collective among neighbours.
    fn share_partials(&mut self, space: &Space, sites: &MonitorSites<GDIM>) {
        let Self { owned, masses, by_field, interpolation, .. } = self;
        let ghosts = space.dofs.start_scatter_forward(by_field[..*owned].as_flattened(), FIELDS).finish();
        by_field[*owned..].as_flattened_mut()[..ghosts.len()].copy_from_slice(&ghosts);
        if let Some(VertexInterpolation { slopes_by_moment, .. }) = interpolation {
            let by_moment = |(vertex, &dof): (usize, &u32)| {
                sites.slope(vertex).map(|slope| (f64::from(slope) / masses[dof as usize]) as f32)
            };
            let own = space.vertex_dofs.iter().enumerate().map(by_moment).collect();
            *slopes_by_moment = space.mesh.part().vertices.append_ghosts(own);
        }
    }

    /// −⟨v, δρ + `shift`·∇·δg⟩ in a `direction`. The shift keeps points on their curved sides, where the stiffness
    /// matrix would push them off. Collective among neighbours.
    pub fn density_change<Map: Law<GDIM, SIGMA>, const TDIM: usize, const SIGMA: usize>(
        &mut self,
        space: &Space,
        kernels: &Kernels<Map, TDIM, GDIM, SIGMA, FIELDS>,
        linearisation_point: &LinearisationPoint<GDIM>,
        shift: f64,
        direction: Input,
        result: &mut [f64],
    ) {
        let derivative = Derivative { space, kernels, linearisation_point, by_field: &self.by_field, shift, direction };
        let Some(VertexInterpolation { by_monitor, slopes_by_moment, sums, monitor_changes }) = &mut self.interpolation
        else {
            return derivative.apply::<1>(&[], result);
        };
        derivative.apply::<2>(slopes_by_moment, sums);
        let cores = &space.vectors.cores;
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

impl<const FIELDS: usize> NodeJob<'_, FIELDS> {
    /// Cuts it into one for each thread.
    fn divide(mut self, cores: &Cores) -> Vec<Self> {
        fn take<'a, T>(rest: &mut &'a mut [T], length: usize) -> &'a mut [T] {
            rest.split_off_mut(..length.min(rest.len())).expect("it is within the length")
        }
        let groups = self.integrals.len();
        let each = groups.div_ceil(cores.pieces(groups * GROUP_COST)).max(1);
        let job = |first| Self {
            first,
            fields: take(&mut self.fields, each),
            values: take(&mut self.values, each),
            integrals: take(&mut self.integrals, each),
            by_field: take(&mut self.by_field, each),
            by_monitor: take(&mut self.by_monitor, each),
            extremes: Extremes::default(),
        };
        (0..groups).step_by(each).map(job).collect()
    }

    #[inline(always)]
    fn run<V: Simd, Map: Law<GDIM, SIGMA>, const GDIM: usize, const SIGMA: usize>(
        &mut self,
        simd: V,
        inputs: &NodeInputs<GDIM, SIGMA>,
    ) {
        let mut peaks = Peaks::new(simd);
        for index in 0..self.integrals.len() {
            let group = self.first + index;
            let moments = transpose(&self.fields[index]);
            let mass = Lanes(inputs.masses[group]).load(simd);
            let inverse = splat(simd, 1.0) / mass;
            let sigma = scale(inverse, load(simd, &moments));
            let gradient = scale(inverse, load(simd, &moments[SIGMA..]));
            let normal = if Map::CURVED { load(simd, &inputs.normals[group]) } else { [splat(simd, 0.0); GDIM] };
            let monitor = Lanes(self.values[index]).load(simd);

            let mut law = Pointwise::at::<Map>(normal, gradient, sigma, monitor);
            (mass * law.density).store_array(&mut self.integrals[index]);
            if let Some(gaps) = inputs.gaps.get(group).filter(|gaps| gaps.as_flattened().iter().any(|&gap| gap != 0.0))
            {
                let gap = scale(inverse, load(simd, &transpose(gaps)));
                let (ratio, stretch) =
                    without_gaps::<_, Map, GDIM, SIGMA>(normal, gradient, sigma, gap, inputs.is_near);
                law = Pointwise::of(monitor, ratio, stretch);
            }
            peaks.note(&law);
            law.convexity.store_array(&mut self.values[index]);
            if !self.by_field.is_empty() {
                match inputs.slopes.get(group) {
                    Some(slopes) => law.by_gradient = axpy(law.by_monitor, load_f32(simd, slopes), law.by_gradient),
                    None => self.by_monitor[index].store(mass * law.by_monitor),
                }
                self.keep_partials(index, &law);
            }
        }
        self.extremes = peaks.finish();
    }

    #[inline(always)]
    fn keep_partials<V: Simd, const GDIM: usize, const SIGMA: usize>(
        &mut self,
        index: usize,
        law: &Pointwise<V, GDIM, SIGMA>,
    ) {
        let mut partials = [LanesF32::default(); FIELDS];
        store_f32(&mut partials, law.by_sigma);
        store_f32(&mut partials[SIGMA..], law.by_gradient);
        let mut diffusion = [[Lanes::default(); GDIM]; GDIM];
        for k in 0..GDIM {
            store(&mut diffusion[k], law.diffusion[k]);
        }
        for lane in 0..LANES {
            for k in 0..FIELDS {
                self.by_field[index][lane][k] = partials[k].0[lane];
            }
            for k in 0..GDIM * GDIM {
                self.fields[index][lane][k] = diffusion[k / GDIM][k % GDIM][lane];
            }
        }
    }
}

/// A node's partial derivatives are the same in all its cells, so each cell applies them to its own part of the
/// moments, and a derivative is one pass over the cells.
struct Derivative<'a, Map, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize> {
    space: &'a Space,
    kernels: &'a Kernels<'a, Map, TDIM, GDIM, SIGMA, FIELDS>,
    linearisation_point: &'a LinearisationPoint<GDIM>,
    by_field: &'a [[f32; FIELDS]],
    shift: f64,
    direction: Input<'a>,
}

impl<Map: Law<GDIM, SIGMA>, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize>
    Derivative<'_, Map, TDIM, GDIM, SIGMA, FIELDS>
{
    /// The second of two sums is the monitor's change at a vertex, from its `slopes_by_moment`.
    fn apply<const SUMS: usize>(&self, slopes_by_moment: &[[f32; GDIM]], sums: &mut [f64]) {
        type Parts<const TDIM: usize, const GDIM: usize, const SIGMA: usize> =
            (KernelScratch<TDIM, GDIM, SIGMA>, AtNodes<SIGMA>, AtNodes<1>);
        let Self { space, kernels, linearisation_point, by_field, shift, direction } = *self;
        let [dofs, vertices] = [Degree::Quadratic, Degree::Linear].map(|degree| space.batch_unknowns(degree));
        let element = kernels.element;
        space.cell_loop(
            [direction],
            &mut [],
            sums,
            |batch: Batch<1, SUMS, ()>, parts: &mut Parts<TDIM, GDIM, SIGMA>| {
                let (scratch, sigma, laplacian) = parts;
                batch.inputs[0].gather::<1, 1>(0, &mut scratch.scalar_nodes);
                kernels.metric.compute_geometry(element, &element.cell, batch.index, &mut scratch.geometry);
                let wanted = if Map::CURVED { &mut laplacian[..] } else { &mut [] };
                kernels.sigma_moments(batch.index, scratch, linearisation_point, sigma, wanted);
                vectorized!(element.isa, simd => {
                    dofs(batch.index).read(by_field, &[], 0.., #[inline(always)] |partials, a| {
                        let mut sum = if Map::CURVED { laplacian[a][0].load(simd) * shift } else { splat(simd, 0.0) };
                        for k in 0..if Map::CURVED || SUMS == 1 { FIELDS } else { SIGMA } {
                            let mut partial = column(simd, partials, k);
                            // In a flat domain the Laplacian is σ's trace.
                            if !Map::CURVED && k < SIGMA && place::<GDIM, SIGMA>(k)[0] == place::<GDIM, SIGMA>(k)[1] {
                                partial += shift;
                            }
                            let moment = if k < SIGMA { &sigma[a][k] } else { &scratch.gradients[a][k - SIGMA] };
                            sum = (-partial).mul_add(moment.load(simd), sum);
                        }
                        batch.output[a][0].store(sum);
                    });
                    if SUMS == 2 {
                        vertices(batch.index).read(slopes_by_moment, &[], 0.., #[inline(always)] |slopes, a| {
                            let mut sum = splat(simd, 0.0);
                            for k in 0..GDIM {
                                sum = column(simd, slopes, k).mul_add(scratch.gradients[a][k].load(simd), sum);
                            }
                            batch.output[a][SUMS - 1].store(sum);
                        });
                    }
                });
            },
        );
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
