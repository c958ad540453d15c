//! The Monge–Ampère law at one point, ρ = m·r(σ, g), with all that a solver wants to know of it. Both quadratures
//! evaluate it here, and differ only in where their points are and how they keep the results.

use super::{AreaRatio, Law, Stretch};
use crate::compute::simd::{Lanes, Simd, SimdBase, Vector, scale, splat, store};
use crate::monge_ampere::state::Extremes;

pub(crate) struct Pointwise<V: Simd, const GDIM: usize, const SIGMA: usize> {
    /// ρ, and its partial derivatives.
    pub density: Vector<V>,
    pub by_sigma: [Vector<V>; SIGMA],
    pub by_gradient: [Vector<V>; GDIM],
    pub by_monitor: Vector<V>,
    /// The tensor A of δρ ≈ ∇·(A δg), for the preconditioner, and its largest eigenvalue.
    pub diffusion: [[Vector<V>; GDIM]; GDIM],
    pub largest_diffusion: Vector<V>,
    /// The smallest eigenvalue of W, which a step must keep positive.
    pub convexity: Vector<V>,
}

impl<V: Simd, const GDIM: usize, const SIGMA: usize> Pointwise<V, GDIM, SIGMA> {
    #[inline(always)]
    pub fn at<Map: Law<GDIM, SIGMA>>(
        normal: [Vector<V>; GDIM],
        gradient: [Vector<V>; GDIM],
        sigma: [Vector<V>; SIGMA],
        monitor: Vector<V>,
    ) -> Self {
        Self::of(monitor, Map::area_ratio(normal, gradient, sigma), Map::stretch(normal, gradient, sigma))
    }

    #[inline(always)]
    pub fn of(monitor: Vector<V>, ratio: AreaRatio<V, GDIM, SIGMA>, stretch: Stretch<V, GDIM>) -> Self {
        let mut diffusion = stretch.diffusion;
        for k in 0..GDIM {
            diffusion[k] = scale(monitor, diffusion[k]);
        }
        Self {
            density: monitor * ratio.value,
            by_sigma: scale(monitor, ratio.by_sigma),
            by_gradient: scale(monitor, ratio.by_gradient),
            by_monitor: ratio.value,
            diffusion,
            largest_diffusion: monitor * stretch.largest,
            convexity: stretch.convexity,
        }
    }
}

/// [`Extremes`] in the making, for each lane.
pub(crate) struct Peaks<V: Simd>([Vector<V>; 2]);

impl<V: Simd> Peaks<V> {
    #[inline(always)]
    pub fn new(simd: V) -> Self {
        Self([splat(simd, 0.0); 2])
    }

    #[inline(always)]
    pub fn note<const GDIM: usize, const SIGMA: usize>(&mut self, law: &Pointwise<V, GDIM, SIGMA>) {
        self.0 = [self.0[0].max(law.density), self.0[1].max(law.largest_diffusion)];
    }

    #[inline(always)]
    pub fn finish(self) -> Extremes {
        let mut lanes = [Lanes::default(); 2];
        store(&mut lanes, self.0);
        let [density, diffusion] = lanes.map(|lanes| lanes.0.into_iter().fold(0.0, f64::max));
        Extremes { density, diffusion }
    }
}
