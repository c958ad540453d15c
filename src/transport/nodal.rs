//! The second pass where the quadrature points are the nodes. Everything in ρ is then continuous, so it is
//! worked out once for each unknown, in place of once for each cell around it.

use bytemuck::{Zeroable, zeroed_vec};

use super::density::{Extremes, Peaks};
use super::equation::State;
use super::flat::place;
use super::law::{AreaRatio, Law, Stretch};
use crate::compute::simd::{LANES, Lanes, ShortLanes, Simd, SimdBase, SimdFloat, Vector, axpy, dot, load, scale, splat, store_short, vectorized};
use crate::fem::{Coefficient, Space};
use crate::mesh::Point;

/// What the derivative needs of one unknown: ∂ρ/∂σ and ∂ρ/∂g, then ∂⟨v, ρ⟩/∂m.
#[derive(Clone, Copy, Zeroable)]
struct Partials<const W: usize>([f32; W], f32);

/// A group of unknowns costs about as much as streaming this many numbers.
const GROUP_COST: usize = 256;

/// Vectors here are padded with zeros to whole groups of lanes. The moments have `W` components, and their
/// changes `X`: one more unless the Laplacian is σ's trace. Either way it keeps points on their curved sides,
/// where the stiffness matrix would push them off.
pub(super) struct Nodal<const D: usize, const W: usize, const X: usize> {
    owned: usize,
    masses: Vec<f64>,
    /// Empty unless the domain is curved.
    normals: Vec<[Lanes; D]>,
    moments: Vec<f64>,
    /// See [`Nodal::gaps`].
    gaps: Vec<f64>,
    /// The monitor, and later W's smallest eigenvalue.
    values: Vec<f64>,
    partials: Vec<Partials<W>>,
    diffusion: Vec<[[f32; D]; D]>,
}

impl<const D: usize, const W: usize, const X: usize> Nodal<D, W, X> {
    pub fn new(space: &Space, masses: &[f64]) -> Self {
        let (owned, padded) = (masses.len(), masses.len().next_multiple_of(LANES));
        let group = |points: &[Point]| {
            std::array::from_fn(|k| Lanes(std::array::from_fn(|lane| points.get(lane).unwrap_or(&points[0])[k])))
        };
        Self {
            owned,
            masses: masses.iter().copied().chain(std::iter::repeat(1.0)).take(padded).collect(),
            normals: if space.mesh.is_sphere() {
                space.node_points().chunks(LANES).map(group).collect()
            } else {
                Vec::new()
            },
            moments: vec![0.0; padded * X],
            gaps: Vec::new(),
            values: vec![0.0; padded],
            partials: zeroed_vec(padded),
            diffusion: zeroed_vec(padded),
        }
    }

    /// Where the first pass writes `V` components.
    pub fn moments<const V: usize>(&mut self) -> &mut [f64] {
        let (own, padding) = self.moments[..self.masses.len() * V].split_at_mut(self.owned * V);
        padding.fill(0.0);
        own
    }

    /// Where to write the moments that curved sides have taken from σ. See [`without_gaps`].
    pub fn gaps<const S: usize>(&mut self) -> &mut [f64] {
        self.gaps.resize(self.masses.len() * S, 0.0);
        &mut self.gaps[..self.owned * S]
    }

    /// The recovered g at an unknown, when the moments have `V` components.
    #[inline]
    pub fn gradient<const V: usize>(&self, dof: u32) -> Point {
        let (moments, inverse) = (&self.moments[dof as usize * V + W - D..][..D], self.masses[dof as usize].recip());
        std::array::from_fn(|k| if k < D { moments[k] * inverse } else { 0.0 })
    }

    /// Fills the imbalance with ⟨v, ρ⟩, and the step rules' measures. Collective among neighbours.
    pub fn density<L: Law<D, S>, const S: usize>(&mut self, space: &Space, state: &mut State, keeps_partials: bool) {
        let Self { owned, masses, normals, moments, gaps, values, partials, diffusion } = self;
        let (cores, isa) = (&space.vectors.cores, space.element.isa);
        space.embedding.prolongation.multiply(&state.monitor, &mut values[..*owned]);
        values[*owned..].fill(0.0);
        state.imbalance.resize(masses.len(), 0.0);
        let groups = masses.len() / LANES;
        let mut extremes = vec![Extremes::default(); cores.pieces(groups * GROUP_COST)];
        let each = groups.div_ceil(extremes.len()).max(1) * LANES;
        let outputs = state.imbalance.chunks_mut(each).zip(values.chunks_mut(each)).zip(&mut extremes);
        let jobs = outputs.zip(partials.chunks_mut(each).zip(diffusion.chunks_mut(each))).enumerate();
        let (moments, masses) = (moments.as_chunks::<W>().0.as_chunks::<LANES>().0, masses.as_chunks::<LANES>().0);
        let gaps = gaps.as_chunks::<S>().0.as_chunks::<LANES>().0;
        cores.run(jobs, |(job, (((integrals, values), extremes), (partials, diffusion)))| {
            let (integrals, values) = (integrals.as_chunks_mut::<LANES>().0, values.as_chunks_mut::<LANES>().0);
            *extremes = vectorized!(isa, simd => {
                let mut peaks = Peaks::new(simd);
                for (index, (integrals, values)) in integrals.iter_mut().zip(values).enumerate() {
                    let group = job * each / LANES + index;
                    let mut field = transpose(&moments[group]);
                    let (mass, monitor) = (Lanes(masses[group]).load(simd), Lanes(*values).load(simd));
                    let inverse = splat(simd, 1.0) / mass;
                    let (sigma, gradient) = (scale(inverse, load(simd, &field)), scale(inverse, load(simd, &field[S..])));
                    let normal = if L::CURVED { load(simd, &normals[group]) } else { [splat(simd, 0.0); D] };
                    let (mut ratio, mut stretch) = (L::area_ratio(normal, gradient, sigma), L::stretch(normal, gradient, sigma));
                    let density = monitor * ratio.value;
                    if let Some(gaps) = gaps.get(group).filter(|gaps| gaps.as_flattened().iter().any(|&gap| gap != 0.0)) {
                        (ratio, stretch) = without_gaps::<_, L, D, S>(normal, gradient, sigma, scale(inverse, load(simd, &transpose(gaps))));
                    }
                    peaks.note(monitor, &ratio, &stretch);
                    field[0].store(mass * density);
                    field[1].store(stretch.convexity);
                    (*integrals, *values) = (field[0].0, field[1].0);
                    if !keeps_partials {
                        continue;
                    }
                    let (mut by_sigma, mut by_gradient, mut by_monitor, mut tensor): ([ShortLanes; S], [ShortLanes; D], ShortLanes, [[ShortLanes; D]; D]) = Zeroable::zeroed();
                    store_short(&mut by_sigma, scale(monitor, ratio.by_sigma));
                    store_short(&mut by_gradient, scale(monitor, ratio.by_gradient));
                    by_monitor.store(mass * ratio.value);
                    for k in 0..D {
                        store_short(&mut tensor[k], scale(monitor, stretch.diffusion[k]));
                    }
                    let (partials, diffusion) = (&mut partials[index * LANES..][..LANES], &mut diffusion[index * LANES..][..LANES]);
                    for lane in 0..LANES {
                        for k in 0..W {
                            partials[lane].0[k] = if k < S { by_sigma[k].0[lane] } else { by_gradient[k - S].0[lane] };
                        }
                        partials[lane].1 = by_monitor.0[lane];
                        for k in 0..D * D {
                            diffusion[lane][k / D][k % D] = tensor[k / D][k % D].0[lane];
                        }
                    }
                }
                peaks.finish()
            });
        });
        state.imbalance.truncate(*owned);
        state.extremes = extremes.into_iter().fold(Extremes::default(), Extremes::join);

        let (values, weights) = (&values[..*owned], &space.element.cell.rule.weights);
        let (ghosts, dofs) = (space.dofs.start_update(values, 1).finish(), space.batch_dofs());
        state.convexity.resize(space.batches(), ShortLanes::default());
        space.for_batches(&mut state.convexity, |batch, means, (): &mut ()| {
            let mut sums = [0.0; LANES];
            for (dofs, weight) in dofs(batch).iter().zip(weights) {
                (0..LANES).for_each(|lane| sums[lane] += weight * visible(values, &ghosts, dofs[lane]));
            }
            means[0].0 = sums.map(|sum| sum as f32);
        });
    }

    /// −⟨v, δρ + `shift`·∇·δg⟩, from the changes of the moments and of the monitor. Collective among
    /// neighbours.
    pub fn density_change<L: Law<D, S>, const S: usize>(
        &self,
        space: &Space,
        monitor: &[f64],
        shift: f64,
        result: &mut [f64],
    ) {
        let (moments, partials) = (self.moments.as_chunks::<X>().0, &self.partials[..]);
        space.embedding.prolongation.multiply_into::<1>(
            monitor,
            result,
            #[inline(always)]
            |i, [monitor], [result]| {
                let (Partials(by_field, by_monitor), moments) = (&partials[i], &moments[i]);
                let (mut change, mut laplacian) =
                    (f64::from(*by_monitor) * monitor, if X > W { moments[X - 1] } else { 0.0 });
                for k in 0..if L::CURVED { W } else { S } {
                    change += f64::from(by_field[k]) * moments[k];
                    if X == W && place::<D, S>(k)[0] == place::<D, S>(k)[1] {
                        laplacian -= moments[k];
                    }
                }
                *result = shift * laplacian - change;
            },
        );
    }

    /// Gives the tensor A at a batch's points. Collective among neighbours.
    pub fn diffusion<'a>(&'a self, space: &'a Space) -> impl Fn(usize, &mut Coefficient<D>) + Sync + 'a {
        let (owned, dofs) = (&self.diffusion[..self.owned], space.batch_dofs());
        let ghosts = space.dofs.start_update(owned.as_flattened().as_flattened(), D * D).finish();
        move |batch, coefficient| {
            for (q, dofs) in dofs(batch).iter().enumerate() {
                for lane in 0..LANES {
                    let tensor = visible(owned, ghosts.as_chunks().0.as_chunks().0, dofs[lane]);
                    (0..D * D).for_each(|k| coefficient[k / D][q][k % D][lane] = tensor[k / D][k % D].into());
                }
            }
        }
    }
}

#[inline(always)]
fn visible<'a, T>(owned: &'a [T], ghosts: &'a [T], index: u32) -> &'a T {
    owned.get(index as usize).unwrap_or_else(|| &ghosts[index as usize - owned.len()])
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
/// the side. So W leaves it out, and the derivative takes only as much as is harmless, which near the
/// solution is all of it.
#[inline(always)]
fn without_gaps<V: Simd, L: Law<D, S>, const D: usize, const S: usize>(
    normal: [Vector<V>; D],
    gradient: [Vector<V>; D],
    sigma: [Vector<V>; S],
    gap: [Vector<V>; S],
) -> (AreaRatio<V, D, S>, Stretch<V, D>) {
    let stretch = L::stretch(normal, gradient, axpy(splat(gap[0].simd, 1.0), gap, sigma));
    let taken = (stretch.convexity.max(0.0) * 0.5 / dot(gap, gap).sqrt().max(1e-300)).min(1.0);
    (L::area_ratio(normal, gradient, axpy(-taken + 1.0, gap, sigma)), stretch)
}
