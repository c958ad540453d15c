//! The second pass, cell by cell: from the recovered field to ⟨v, ρ⟩, its change, and the cell matrices
//! of the quasi-Newton method.

use bytemuck::Zeroable;

use super::moments::{KernelScratch, Kernels, LinearisationPoint};
use crate::compute::simd::{
    LANES, Lanes, LanesF32, SimdFloat, dot, load, load_f32, scale, splat, store, store_f32, vectorized,
};
use crate::fem::{AtNodes, Batch, CellMatrices, Coefficient, Degree};
use crate::monge_ampere::law::Law;
use crate::monge_ampere::law::pointwise::{Peaks, Pointwise};
use crate::monge_ampere::state::Extremes;

/// The derivative's coefficients at one quadrature point.
#[derive(Clone, Copy, Zeroable)]
pub(crate) struct Linearisation<const GDIM: usize, const SIGMA: usize> {
    /// The partial derivatives of ρ, times the point's weight.
    by_sigma: [LanesF32; SIGMA],
    by_gradient: [LanesF32; GDIM],
    by_monitor: LanesF32,
    /// The tensor A of δρ ≈ ∇·(A δg).
    diffusion: [[LanesF32; GDIM]; GDIM],
}

impl<Map: Law<GDIM, SIGMA>, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize>
    Kernels<'_, Map, TDIM, GDIM, SIGMA, FIELDS>
{
    /// Evaluates the inputs: the potential, the recovered field and the monitor.
    fn evaluate<Record>(
        &self,
        batch: &Batch<3, 1, Record>,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
        with_gradients: bool,
    ) {
        let [potential, recovered, monitor] = &batch.inputs;
        let tabulation = &self.element.cell;
        self.metric.compute_geometry(self.element, tabulation, batch.index, &mut scratch.geometry);
        if with_gradients {
            potential.gather::<1, 1>(0, &mut scratch.scalar_nodes);
            tabulation.quadratic.gradients.apply(&scratch.scalar_nodes, scratch.reference_gradients.as_flattened_mut());
        }
        recovered.gather::<FIELDS, SIGMA>(0, &mut scratch.sigma_nodes);
        tabulation.quadratic.values.apply(&scratch.sigma_nodes, &mut scratch.sigma);
        monitor.gather::<1, 1>(0, &mut scratch.scalar_nodes);
        let basis = if self.monitor_degree == Degree::Linear { &tabulation.linear } else { &tabulation.quadratic };
        basis.values.apply(&scratch.scalar_nodes, &mut scratch.monitor);
    }

    /// Integrates ⟨v, ρ⟩, and fills the batch's records if it has any. Returns the integral of W's
    /// smallest eigenvalue over each cell.
    pub fn density(
        &self,
        batch: Batch<3, 1, Linearisation<GDIM, SIGMA>>,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
    ) -> (LanesF32, Extremes) {
        self.evaluate(&batch, scratch, Map::CURVED && !self.is_collocated);
        if Map::CURVED && self.is_collocated {
            batch.inputs[1].gather::<FIELDS, GDIM>(SIGMA, &mut scratch.gradients);
        }
        let tabulation = &self.element.cell;
        let mut integral = LanesF32::default();
        let extremes = vectorized!(self.element.isa, simd => {
            let mut convexity = splat(simd, 0.0);
            let mut peaks = Peaks::new(simd);
            for q in 0..tabulation.len() {
                let at = scratch.geometry.at(simd, tabulation, q);
                let gradient = if self.is_collocated { load(simd, &scratch.gradients[q]) } else { at.gradient(&scratch.reference_gradients[q]) };
                let sigma = load(simd, &scratch.sigma[q]);
                let law = Pointwise::at::<Map>(at.normal, gradient, sigma, scratch.monitor[q][0].load(simd));
                scratch.density[q][0].store(at.weight * law.density);
                convexity = law.convexity.mul_add(at.weight, convexity);
                peaks.note(&law);
                if let Some(record) = batch.records.get_mut(q) {
                    store_f32(&mut record.by_sigma, scale(at.weight, law.by_sigma));
                    store_f32(&mut record.by_gradient, scale(at.weight, law.by_gradient));
                    record.by_monitor.store(at.weight * law.by_monitor);
                    for k in 0..GDIM {
                        store_f32(&mut record.diffusion[k], law.diffusion[k]);
                    }
                }
            }
            integral.store(convexity);
            peaks.finish()
        });
        tabulation.quadratic.test_values.apply(&scratch.density, batch.output);
        (integral, extremes)
    }

    /// From the changes of the three inputs, −⟨v, δρ⟩ + `shift`·⟨∇v, δg⟩.
    pub fn density_change(
        &self,
        batch: Batch<3, 1, ()>,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
        linearisation: &[Linearisation<GDIM, SIGMA>],
        shift: f64,
    ) {
        self.evaluate(&batch, scratch, true);
        let tabulation = &self.element.cell;
        vectorized!(self.element.isa, simd => for (q, linearisation) in self.of_batch(linearisation, batch.index).iter().enumerate() {
            let at = scratch.geometry.at(simd, tabulation, q);
            let gradient = at.gradient(&scratch.reference_gradients[q]);
            let mut change = dot::<_, SIGMA>(load_f32(simd, &linearisation.by_sigma), load(simd, &scratch.sigma[q]));
            change = linearisation.by_monitor.load(simd).mul_add(scratch.monitor[q][0].load(simd), change);
            if Map::CURVED {
                change += dot(load_f32(simd, &linearisation.by_gradient), gradient);
            }
            scratch.density[q][0].store(-change);
            for k in 0..TDIM {
                scratch.reference_gradients[q][k][0].store(dot(at.inverse_jacobian[k], gradient) * at.weight * shift);
            }
        });
        tabulation.quadratic.test_values.apply(&scratch.density, batch.output);
        tabulation.quadratic.test_gradients.add_at(scratch.reference_gradients.as_flattened(), batch.output, 0);
    }

    #[inline]
    fn of_batch<'a>(
        &self,
        linearisation: &'a [Linearisation<GDIM, SIGMA>],
        batch: usize,
    ) -> &'a [Linearisation<GDIM, SIGMA>] {
        &linearisation[batch * self.element.cell.len()..][..self.element.cell.len()]
    }

    /// The tensor A at a batch's points.
    pub fn diffusion(
        &self,
        batch: usize,
        linearisation: &[Linearisation<GDIM, SIGMA>],
        coefficient: &mut Coefficient<GDIM>,
    ) {
        vectorized!(self.element.isa, simd => for (q, linearisation) in self.of_batch(linearisation, batch).iter().enumerate() {
            for k in 0..GDIM {
                store(&mut coefficient[k][q], load_f32(simd, &linearisation.diffusion[k]));
            }
        });
    }

    /// `factor` · ∂ρ/∂σ, weighted, into `scratch.sigma`.
    pub fn density_by_sigma(
        &self,
        batch: usize,
        linearisation: &[Linearisation<GDIM, SIGMA>],
        factor: f64,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
    ) {
        vectorized!(self.element.isa, simd => for (q, linearisation) in self.of_batch(linearisation, batch).iter().enumerate() {
            store(&mut scratch.sigma[q], scale(splat(simd, factor), load_f32(simd, &linearisation.by_sigma)));
        });
    }

    /// The cell matrices of `factor` · ∂⟨v, ρ⟩/∂φ, with σ and the monitor held fixed.
    pub fn density_by_potential(
        &self,
        batch: usize,
        linearisation: &[Linearisation<GDIM, SIGMA>],
        factor: f64,
        matrices: &mut CellMatrices<1>,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
    ) {
        let tabulation = &self.element.cell;
        self.metric.compute_geometry(self.element, tabulation, batch, &mut scratch.geometry);
        self.by_columns(matrices, scratch, |scratch, column| {
            tabulation.quadratic.gradients.apply(&scratch.scalar_nodes, scratch.reference_gradients.as_flattened_mut());
            vectorized!(self.element.isa, simd => for (q, linearisation) in self.of_batch(linearisation, batch).iter().enumerate() {
                let gradient = scratch.geometry.at(simd, tabulation, q).gradient(&scratch.reference_gradients[q]);
                scratch.density[q][0].store(dot(load_f32(simd, &linearisation.by_gradient), gradient) * factor);
            });
            tabulation.quadratic.test_values.apply(&scratch.density, column);
        });
    }

    /// The cell matrices of the derivative by φ of the moments of σ.
    pub fn moments_by_potential(
        &self,
        batch: usize,
        linearisation_point: &LinearisationPoint<GDIM>,
        matrices: &mut CellMatrices<SIGMA>,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
    ) {
        self.metric.compute_geometry(self.element, &self.element.cell, batch, &mut scratch.geometry);
        self.by_columns(matrices, scratch, |scratch, column| {
            self.sigma_moments(batch, scratch, linearisation_point, column, &mut [])
        });
    }

    /// Builds cell matrices from what `apply` makes of each shape function in `scratch.scalar_nodes`.
    fn by_columns<const WIDTH: usize>(
        &self,
        matrices: &mut CellMatrices<WIDTH>,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
        apply: impl Fn(&mut KernelScratch<TDIM, GDIM, SIGMA>, &mut AtNodes<WIDTH>),
    ) {
        let nodes = self.element.nodes();
        let mut column = Zeroable::zeroed();
        for b in 0..nodes {
            (0..nodes).for_each(|a| scratch.scalar_nodes[a] = [Lanes([f64::from(a == b); LANES])]);
            apply(scratch, &mut column);
            (0..nodes).for_each(|a| matrices[a * nodes + b] = column[a]);
        }
    }
}
