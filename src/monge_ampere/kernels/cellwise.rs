//! The second pass, cell by cell: from the recovered field to ⟨v, ρ⟩, its change, and the cell matrices
//! of the quasi-Newton method.

use bytemuck::Zeroable;

use super::moments::{Base, Kernels, Scratch};
use crate::compute::simd::{
    LANES, Lanes, ShortLanes, Simd, SimdBase, SimdFloat, Vector, dot, load, load_short, scale, splat, store,
    store_short, vectorized,
};
use crate::fem::{AtNodes, Batch, CellMatrices, Coefficient};
use crate::monge_ampere::law::{AreaRatio, Law, Stretch};
use crate::monge_ampere::state::Extremes;

/// The derivative's coefficients at one quadrature point.
#[derive(Clone, Copy, Zeroable)]
pub(crate) struct Linearisation<const D: usize, const S: usize> {
    /// The partial derivatives of ρ, times the point's weight.
    by_sigma: [ShortLanes; S],
    by_gradient: [ShortLanes; D],
    by_monitor: ShortLanes,
    /// The tensor A of δρ ≈ ∇·(A δg).
    diffusion: [[ShortLanes; D]; D],
}

/// [`Extremes`] in the making, for each lane.
pub(crate) struct Peaks<V: Simd>([Vector<V>; 2]);

impl<V: Simd> Peaks<V> {
    #[inline(always)]
    pub fn new(simd: V) -> Self {
        Self([splat(simd, 0.0); 2])
    }

    #[inline(always)]
    pub fn note<const D: usize, const S: usize>(
        &mut self,
        monitor: Vector<V>,
        ratio: &AreaRatio<V, D, S>,
        stretch: &Stretch<V, D>,
    ) {
        self.0 = [self.0[0].max(monitor * ratio.value), self.0[1].max(monitor * stretch.largest)];
    }

    #[inline(always)]
    pub fn finish(self) -> Extremes {
        let mut lanes = [Lanes::default(); 2];
        store(&mut lanes, self.0);
        let [density, diffusion] = lanes.map(|lanes| lanes.0.into_iter().fold(0.0, f64::max));
        Extremes { density, diffusion }
    }
}

impl<L: Law<D, S>, const R: usize, const D: usize, const S: usize, const W: usize> Kernels<'_, L, R, D, S, W> {
    /// Evaluates the inputs: the potential, the recovered field and the monitor.
    fn evaluate<Record>(&self, batch: &Batch<3, 1, Record>, scratch: &mut Scratch<R, D, S>, with_slopes: bool) {
        let ([potential, recovered, monitor], sites) = (&batch.inputs, &self.element.cell);
        self.metric.place(self.element, sites, batch.index, &mut scratch.frames);
        if with_slopes {
            potential.gather::<1, 1>(0, &mut scratch.scalar_nodes);
            sites.quadratic.slopes.apply(&scratch.scalar_nodes, scratch.slopes.as_flattened_mut());
        }
        recovered.gather::<W, S>(0, &mut scratch.sigma_nodes);
        sites.quadratic.values.apply(&scratch.sigma_nodes, &mut scratch.sigma);
        monitor.gather::<1, 1>(0, &mut scratch.scalar_nodes);
        sites.linear.values.apply(&scratch.scalar_nodes, &mut scratch.monitor);
    }

    /// Integrates ⟨v, ρ⟩, and fills the batch's records if it has any. Returns the integral of W's
    /// smallest eigenvalue over each cell.
    pub fn density(
        &self,
        batch: Batch<3, 1, Linearisation<D, S>>,
        scratch: &mut Scratch<R, D, S>,
    ) -> (ShortLanes, Extremes) {
        self.evaluate(&batch, scratch, L::CURVED && !self.is_nodal);
        if L::CURVED && self.is_nodal {
            batch.inputs[1].gather::<W, D>(S, &mut scratch.gradients);
        }
        let (sites, mut integral) = (&self.element.cell, ShortLanes::default());
        let extremes = vectorized!(self.element.isa, simd => {
            let (mut convexity, mut peaks) = (splat(simd, 0.0), Peaks::new(simd));
            for q in 0..sites.len() {
                let at = scratch.frames.at(simd, sites, q);
                let gradient = if self.is_nodal { load(simd, &scratch.gradients[q]) } else { at.gradient(&scratch.slopes[q]) };
                let (sigma, monitor) = (load(simd, &scratch.sigma[q]), scratch.monitor[q][0].load(simd));
                let (ratio, stretch) = (L::area_ratio(at.normal, gradient, sigma), L::stretch(at.normal, gradient, sigma));
                let weighted = monitor * at.weight;
                scratch.density[q][0].store(weighted * ratio.value);
                convexity = stretch.convexity.mul_add(at.weight, convexity);
                peaks.note(monitor, &ratio, &stretch);
                if let Some(record) = batch.records.get_mut(q) {
                    store_short(&mut record.by_sigma, scale(weighted, ratio.by_sigma));
                    store_short(&mut record.by_gradient, scale(weighted, ratio.by_gradient));
                    record.by_monitor.store(at.weight * ratio.value);
                    for k in 0..D {
                        store_short(&mut record.diffusion[k], scale(monitor, stretch.diffusion[k]));
                    }
                }
            }
            integral.store(convexity);
            peaks.finish()
        });
        sites.quadratic.test_values.apply(&scratch.density, batch.output);
        (integral, extremes)
    }

    /// From the changes of the three inputs, −⟨v, δρ⟩ + `shift`·⟨∇v, δg⟩.
    pub fn density_change(
        &self,
        batch: Batch<3, 1, ()>,
        scratch: &mut Scratch<R, D, S>,
        about: &[Linearisation<D, S>],
        shift: f64,
    ) {
        self.evaluate(&batch, scratch, true);
        let sites = &self.element.cell;
        vectorized!(self.element.isa, simd => for (q, about) in self.of_batch(about, batch.index).iter().enumerate() {
            let at = scratch.frames.at(simd, sites, q);
            let gradient = at.gradient(&scratch.slopes[q]);
            let mut change = dot::<_, S>(load_short(simd, &about.by_sigma), load(simd, &scratch.sigma[q]));
            change = about.by_monitor.load(simd).mul_add(scratch.monitor[q][0].load(simd), change);
            if L::CURVED {
                change += dot(load_short(simd, &about.by_gradient), gradient);
            }
            scratch.density[q][0].store(-change);
            for k in 0..R {
                scratch.slopes[q][k][0].store(dot(at.duals[k], gradient) * at.weight * shift);
            }
        });
        sites.quadratic.test_values.apply(&scratch.density, batch.output);
        sites.quadratic.test_slopes.add_at(scratch.slopes.as_flattened(), batch.output, 0);
    }

    #[inline]
    fn of_batch<'a>(&self, about: &'a [Linearisation<D, S>], batch: usize) -> &'a [Linearisation<D, S>] {
        &about[batch * self.element.cell.len()..][..self.element.cell.len()]
    }

    /// The tensor A at a batch's points.
    pub fn diffusion(&self, batch: usize, about: &[Linearisation<D, S>], coefficient: &mut Coefficient<D>) {
        vectorized!(self.element.isa, simd => for (q, about) in self.of_batch(about, batch).iter().enumerate() {
            for k in 0..D {
                store(&mut coefficient[k][q], load_short(simd, &about.diffusion[k]));
            }
        });
    }

    /// `factor` · ∂ρ/∂σ, weighted, into `scratch.sigma`.
    pub fn density_by_sigma(
        &self,
        batch: usize,
        about: &[Linearisation<D, S>],
        factor: f64,
        scratch: &mut Scratch<R, D, S>,
    ) {
        vectorized!(self.element.isa, simd => for (q, about) in self.of_batch(about, batch).iter().enumerate() {
            store(&mut scratch.sigma[q], scale(splat(simd, factor), load_short(simd, &about.by_sigma)));
        });
    }

    /// The cell matrices of `factor` · ∂⟨v, ρ⟩/∂φ, with σ and the monitor held fixed.
    pub fn density_by_potential(
        &self,
        batch: usize,
        about: &[Linearisation<D, S>],
        factor: f64,
        matrices: &mut CellMatrices<1>,
        scratch: &mut Scratch<R, D, S>,
    ) {
        let sites = &self.element.cell;
        self.metric.place(self.element, sites, batch, &mut scratch.frames);
        self.by_columns(matrices, scratch, |scratch, column| {
            sites.quadratic.slopes.apply(&scratch.scalar_nodes, scratch.slopes.as_flattened_mut());
            vectorized!(self.element.isa, simd => for (q, about) in self.of_batch(about, batch).iter().enumerate() {
                let gradient = scratch.frames.at(simd, sites, q).gradient(&scratch.slopes[q]);
                scratch.density[q][0].store(dot(load_short(simd, &about.by_gradient), gradient) * factor);
            });
            sites.quadratic.test_values.apply(&scratch.density, column);
        });
    }

    /// The cell matrices of the derivative by φ of the moments of σ.
    pub fn moments_by_potential(
        &self,
        batch: usize,
        base: &Base<D>,
        matrices: &mut CellMatrices<S>,
        scratch: &mut Scratch<R, D, S>,
    ) {
        self.metric.place(self.element, &self.element.cell, batch, &mut scratch.frames);
        self.by_columns(matrices, scratch, |scratch, column| self.sigma_moments(batch, scratch, base, column, &mut []));
    }

    /// Builds cell matrices from what `apply` makes of each shape function in `scratch.scalar_nodes`.
    fn by_columns<const K: usize>(
        &self,
        matrices: &mut CellMatrices<K>,
        scratch: &mut Scratch<R, D, S>,
        apply: impl Fn(&mut Scratch<R, D, S>, &mut AtNodes<K>),
    ) {
        let (nodes, mut column) = (self.element.nodes(), Zeroable::zeroed());
        for b in 0..nodes {
            (0..nodes).for_each(|a| scratch.scalar_nodes[a] = [Lanes([f64::from(a == b); LANES])]);
            apply(scratch, &mut column);
            (0..nodes).for_each(|a| matrices[a * nodes + b] = column[a]);
        }
    }
}
