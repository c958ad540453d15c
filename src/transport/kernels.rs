//! The cell kernels of the residual and of its derivative.
//!
//! Each has two passes with a mass solve between them. The first integrates the right-hand sides
//! that recover σ and g; the second integrates the density.

use std::marker::PhantomData;

use bytemuck::Zeroable;

use super::law::{Law, Stretch};
use crate::compute::simd::{
    LANES, Lanes, ShortLanes, Simd, SimdBase, SimdFloat, Vector, axpy, dot, load, load_short, scale, splat, store,
    store_short, vectorized,
};
use crate::fem::{AtNodes, AtPoints, Batch, CellMatrices, Element, Metric, Slopes};

/// The preconditioner raises W's smaller eigenvalue to this fraction of the larger.
const EIGENVALUE_FLOOR: f64 = 1e-3;

/// The derivative's coefficients at one quadrature point.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct Linearisation<const D: usize, const S: usize> {
    pub gradient: [ShortLanes; D],
    /// The partial derivatives of ρ, times the point's weight.
    pub by_sigma: [ShortLanes; S],
    pub by_gradient: [ShortLanes; D],
    by_monitor: ShortLanes,
    /// The tensor A of δρ ≈ ∇·(A ∇δφ), weighted and in reference coordinates.
    diffusion: [ShortLanes; 3],
}

/// What the solvers' step rules need to know of each cell of a batch.
#[derive(Clone, Copy, Default)]
pub(super) struct CellSummary {
    /// The integral of W's smaller eigenvalue.
    pub convexity: ShortLanes,
    pub largest_density: ShortLanes,
    /// The largest eigenvalue of A.
    pub largest_diffusion: ShortLanes,
}

#[derive(Zeroable)]
pub(super) struct Scratch<const D: usize, const S: usize> {
    scalar_nodes: AtNodes<1>,
    slopes: Slopes<1>,
    monitor: AtPoints<1>,
    density: AtPoints<1>,
    sigma_nodes: AtNodes<S>,
    sigma: AtPoints<S>,
    fluxes: Slopes<S>,
    gradients: AtPoints<D>,
}

/// Kernels for the law `L`. The recovered field has `W = S + D` components: σ, then g.
pub(super) struct Kernels<'a, L, const D: usize, const S: usize, const W: usize> {
    pub element: &'a Element,
    pub metric: &'a Metric<D>,
    pub law: PhantomData<fn() -> L>,
}

impl<L: Law<D, S>, const D: usize, const S: usize, const W: usize> Kernels<'_, L, D, S, W> {
    /// From φ, the moments ⟨τ, σ⟩ = −⟨div τ, x − ξ⟩ and ⟨v, g⟩. Given a linearisation, it takes δφ
    /// instead, and finds their changes.
    pub fn moments(&self, batch: Batch<1, W, ()>, scratch: &mut Scratch<D, S>, about: Option<&[Linearisation<D, S>]>) {
        batch.inputs[0].gather::<1, 1>(&mut scratch.scalar_nodes);
        self.fluxes(batch.index, scratch, about);
        self.element.quadratic.test_slopes.apply_at(scratch.fluxes.as_flattened(), batch.output, 0);
        self.element.quadratic.test_values.apply_at(&scratch.gradients, batch.output, S);
    }

    /// The integrands of those moments, for the potential in `scratch.scalar_nodes`.
    fn fluxes(&self, batch: usize, scratch: &mut Scratch<D, S>, about: Option<&[Linearisation<D, S>]>) {
        let (basis, points) = (&self.element.quadratic, self.element.points());
        basis.slopes.apply(&scratch.scalar_nodes, scratch.slopes.as_flattened_mut());
        vectorized!(self.element.isa, simd => for q in 0..points {
            let at = self.metric.at(simd, batch, q);
            let gradient = at.gradient(&scratch.slopes[q]);
            let displacement = match about {
                None => L::displacement(&at, gradient),
                Some(about) => L::displacement_change(&at, load_short(simd, &about[batch * points + q].gradient), gradient),
            };
            let weighted = scale(-at.weight, displacement);
            store(&mut scratch.fluxes[q][0], L::outer(weighted, at.duals[0]));
            store(&mut scratch.fluxes[q][1], L::outer(weighted, at.duals[1]));
            store(&mut scratch.gradients[q], scale(at.weight, gradient));
        });
    }

    /// Evaluates the inputs of a second pass: the potential, the recovered field and the monitor.
    fn evaluate<Record>(&self, batch: &Batch<3, 1, Record>, scratch: &mut Scratch<D, S>, with_slopes: bool) {
        let [potential, recovered, monitor] = &batch.inputs;
        if with_slopes {
            potential.gather::<1, 1>(&mut scratch.scalar_nodes);
            self.element.quadratic.slopes.apply(&scratch.scalar_nodes, scratch.slopes.as_flattened_mut());
        }
        recovered.gather::<W, S>(&mut scratch.sigma_nodes);
        self.element.quadratic.values.apply(&scratch.sigma_nodes, &mut scratch.sigma);
        monitor.gather::<1, 1>(&mut scratch.scalar_nodes);
        self.element.linear.values.apply(&scratch.scalar_nodes, &mut scratch.monitor);
    }

    /// Integrates ⟨v, ρ⟩, and fills the batch's records if it has any.
    pub fn density(&self, batch: Batch<3, 1, Linearisation<D, S>>, scratch: &mut Scratch<D, S>) -> CellSummary {
        self.evaluate(&batch, scratch, L::CURVED);
        let mut summary = CellSummary::default();
        vectorized!(self.element.isa, simd => {
            let [mut convexity, mut largest_density, mut largest_diffusion] = [splat(simd, 0.0); 3];
            for q in 0..self.element.points() {
                let at = self.metric.at(simd, batch.index, q);
                let (gradient, sigma) = (at.gradient(&scratch.slopes[q]), load(simd, &scratch.sigma[q]));
                let (ratio, stretch) = (L::area_ratio(&at, gradient, sigma), L::stretch(&at, gradient, sigma));
                let monitor = scratch.monitor[q][0].load(simd);
                let weighted = monitor * at.weight;
                scratch.density[q][0].store(weighted * ratio.value);

                let [smaller, larger] = eigenvalues(stretch.tensor);
                convexity = smaller.mul_add(at.weight, convexity);
                largest_density = largest_density.max(monitor * ratio.value);
                largest_diffusion = largest_diffusion.max(monitor * stretch.factor * larger);
                if let Some(record) = batch.records.get_mut(q) {
                    store_short(&mut record.gradient, gradient);
                    store_short(&mut record.by_sigma, scale(weighted, ratio.by_sigma));
                    store_short(&mut record.by_gradient, scale(weighted, ratio.by_gradient));
                    record.by_monitor.store(at.weight * ratio.value);
                    store_short(&mut record.diffusion, scale(weighted, diffusion(&stretch, [smaller, larger])));
                }
            }
            summary.convexity.store(convexity);
            summary.largest_density.store(largest_density);
            summary.largest_diffusion.store(largest_diffusion);
        });
        self.element.quadratic.test_values.apply(&scratch.density, batch.output);
        summary
    }

    /// From the changes of the three inputs, −⟨v, δρ⟩ + `shift`·⟨∇v, ∇δφ⟩.
    pub fn density_change(
        &self,
        batch: Batch<3, 1, ()>,
        scratch: &mut Scratch<D, S>,
        about: &[Linearisation<D, S>],
        shift: f64,
    ) {
        self.evaluate(&batch, scratch, true);
        let (basis, points) = (&self.element.quadratic, self.element.points());
        vectorized!(self.element.isa, simd => for (q, about) in about[batch.index * points..][..points].iter().enumerate() {
            let at = self.metric.at(simd, batch.index, q);
            let gradient = at.gradient(&scratch.slopes[q]);
            let mut change = dot::<_, S>(load_short(simd, &about.by_sigma), load(simd, &scratch.sigma[q]));
            change = about.by_monitor.load(simd).mul_add(scratch.monitor[q][0].load(simd), change);
            if L::CURVED {
                change += dot(load_short(simd, &about.by_gradient), gradient);
            }
            scratch.density[q][0].store(-change);
            for k in 0..2 {
                scratch.slopes[q][k][0].store(dot(at.duals[k], gradient) * at.weight * shift);
            }
        });
        basis.test_values.apply(&scratch.density, batch.output);
        basis.test_slopes.add(scratch.slopes.as_flattened(), batch.output);
    }

    /// The cell matrices of `factor` · ∂⟨v, ρ⟩/∂σ.
    pub fn density_by_sigma(
        &self,
        batch: usize,
        about: &[Linearisation<D, S>],
        factor: f64,
        matrices: &mut CellMatrices<S>,
        scratch: &mut Scratch<D, S>,
    ) {
        let points = self.element.points();
        vectorized!(self.element.isa, simd => for q in 0..points {
            store(&mut scratch.sigma[q], scale(splat(simd, factor), load_short(simd, &about[batch * points + q].by_sigma)));
        });
        self.element.quadratic.mass.apply(&scratch.sigma, matrices);
    }

    /// The cell matrices of `factor` · ∂⟨v, ρ⟩/∂φ, with σ and the monitor held fixed.
    pub fn density_by_potential(
        &self,
        batch: usize,
        about: &[Linearisation<D, S>],
        factor: f64,
        matrices: &mut CellMatrices<1>,
        scratch: &mut Scratch<D, S>,
    ) {
        let (basis, points) = (&self.element.quadratic, self.element.points());
        self.by_columns(matrices, scratch, |scratch, column| {
            basis.slopes.apply(&scratch.scalar_nodes, scratch.slopes.as_flattened_mut());
            vectorized!(self.element.isa, simd => for q in 0..points {
                let gradient = self.metric.at(simd, batch, q).gradient(&scratch.slopes[q]);
                scratch.density[q][0].store(dot(load_short(simd, &about[batch * points + q].by_gradient), gradient) * factor);
            });
            basis.test_values.apply(&scratch.density, column);
        });
    }

    /// The cell matrices of the derivative by φ of the moments of σ.
    pub fn moments_by_potential(
        &self,
        batch: usize,
        about: &[Linearisation<D, S>],
        matrices: &mut CellMatrices<S>,
        scratch: &mut Scratch<D, S>,
    ) {
        self.by_columns(matrices, scratch, |scratch, column| {
            self.fluxes(batch, scratch, Some(about));
            self.element.quadratic.test_slopes.apply(scratch.fluxes.as_flattened(), column);
        });
    }

    /// Builds cell matrices from what `apply` makes of each shape function in `scratch.scalar_nodes`.
    fn by_columns<const K: usize>(
        &self,
        matrices: &mut CellMatrices<K>,
        scratch: &mut Scratch<D, S>,
        apply: impl Fn(&mut Scratch<D, S>, &mut AtNodes<K>),
    ) {
        let (nodes, mut column) = (self.element.quadratic.nodes, Zeroable::zeroed());
        for b in 0..nodes {
            scratch.scalar_nodes = std::array::from_fn(|a| [Lanes([f64::from(a == b); LANES])]);
            apply(scratch, &mut column);
            (0..nodes).for_each(|a| matrices[a * nodes + b] = column[a]);
        }
    }

    /// The coefficient A + `shift`·I of a stiffness matrix. Without a linearisation, A is zero.
    pub fn coefficient(
        &self,
        batch: usize,
        about: Option<&[Linearisation<D, S>]>,
        shift: f64,
        tensors: &mut [[Lanes; 3]],
    ) {
        let points = self.element.points();
        vectorized!(self.element.isa, simd => for q in 0..points {
            let diffusion = match about {
                Some(about) => load_short(simd, &about[batch * points + q].diffusion),
                None => [splat(simd, 0.0); 3],
            };
            store(&mut tensors[q], axpy(splat(simd, shift), self.metric.at(simd, batch, q).identity(), diffusion));
        });
    }
}

#[inline(always)]
fn eigenvalues<V: Simd>([xx, xy, yy]: [Vector<V>; 3]) -> [Vector<V>; 2] {
    let (mean, half_gap) = ((xx + yy) * 0.5, (xx - yy) * 0.5);
    let radius = half_gap.mul_add(half_gap, xy * xy).sqrt();
    [mean - radius, mean + radius]
}

/// `factor` · cof W in reference coordinates, with W made positive by adding a multiple of I.
#[inline(always)]
fn diffusion<V: Simd>(stretch: &Stretch<V>, [smaller, larger]: [Vector<V>; 2]) -> [Vector<V>; 3] {
    let ([xx, xy, yy], [u, v]) = (stretch.tensor, stretch.duals);
    let lift = (larger.abs() * EIGENVALUE_FLOOR - smaller).max(0.0);
    let cofactor = [[yy + lift, -xy], [-xy, xx + lift]];
    let (mapped_u, mapped_v) = ([dot(cofactor[0], u), dot(cofactor[1], u)], [dot(cofactor[0], v), dot(cofactor[1], v)]);
    scale(stretch.factor.abs(), [dot(u, mapped_u), dot(u, mapped_v), dot(v, mapped_v)])
}
