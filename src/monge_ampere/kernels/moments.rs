//! The first pass of the residual and of its derivative: the right-hand sides that recover σ and g.
//!
//! ⟨τ, σ⟩ = −⟨div τ, x − ξ⟩ + ⟨⟨τ ν, p⟩⟩, where ν is the boundary's outward normal and p the step from ξ
//! to the foot of x on its side. A point that leaves its side thus changes r as if it had come back.

use std::array::from_fn;
use std::marker::PhantomData;

use bytemuck::Zeroable;

use crate::compute::simd::{
    LANES, Lanes, ShortLanes, axpy, dot, load, load_short, scale, splat, store, store_short, vectorized,
};
use crate::fem::{AtNodes, AtPoints, Batch, Element, Frames, Metric, Slopes};
use crate::mesh::point::{norm, sub};
use crate::mesh::{Outline, Part};
use crate::monge_ampere::law::Law;

/// The same facet of those cells of a batch that have it on the boundary.
pub(crate) struct Rim {
    batch: usize,
    facet: usize,
    /// 1 in those cells' lanes, and 0 in the others.
    mask: Lanes,
    /// Their places in [`Part::boundary`].
    places: [u32; LANES],
}

impl Rim {
    /// All that this rank has, sorted by batch.
    pub fn find(part: &Part) -> Vec<Self> {
        let (facets, mut rims) = (part.cells.shape.facets().len(), Vec::<Self>::new());
        for (place, &side) in (0..).zip(&part.boundary) {
            let (cell, facet) = (side as usize / facets, side as usize % facets);
            let batch = cell / LANES;
            if !rims.iter().rev().take_while(|rim| rim.batch == batch).any(|rim| rim.facet == facet) {
                rims.push(Self { batch, facet, mask: Lanes::default(), places: [0; LANES] });
            }
            let rim = rims.iter_mut().rfind(|rim| rim.facet == facet).expect("found or added");
            (rim.mask[cell % LANES], rim.places[cell % LANES]) = (1.0, place);
        }
        rims
    }
}

/// What the derivative needs of a point on a curved side: g, and δp = (`rate`·δx) `along`.
#[derive(Clone, Copy, Zeroable)]
pub(crate) struct SidePoint<const D: usize> {
    gradient: [ShortLanes; D],
    along: [ShortLanes; D],
    rate: [ShortLanes; D],
    /// x less its foot, and ν times the length that the point stands for.
    gap: [ShortLanes; D],
    normal: [ShortLanes; D],
}

/// The potential about which the moments are linearised. Either part is empty where they are linear.
#[derive(Default)]
pub(crate) struct Base<const D: usize> {
    /// At each quadrature point.
    pub gradients: Vec<[ShortLanes; D]>,
    /// For each batch.
    pub sides: Vec<Vec<SidePoint<D>>>,
}

#[derive(Zeroable)]
pub(crate) struct Scratch<const R: usize, const D: usize, const S: usize> {
    pub frames: Frames<R, D>,
    pub scalar_nodes: AtNodes<1>,
    pub slopes: Slopes<R, 1>,
    pub monitor: AtPoints<1>,
    pub density: AtPoints<1>,
    pub sigma_nodes: AtNodes<S>,
    pub sigma: AtPoints<S>,
    pub gradients: AtPoints<D>,
    fluxes: Slopes<R, S>,
    facet_frames: Frames<R, D>,
}

/// Kernels for the law `L`, on cells of `R` dimensions. The recovered field has `W = S + D` components:
/// σ, then g.
pub(crate) struct Kernels<'a, L, const R: usize, const D: usize, const S: usize, const W: usize> {
    pub element: &'a Element,
    pub metric: &'a Metric<R, D>,
    pub rims: &'a [Rim],
    pub outline: Option<&'a Outline>,
    /// Whether r takes the recovered g, rather than the cell's own.
    pub is_nodal: bool,
    pub law: PhantomData<fn() -> L>,
}

impl<L: Law<D, S>, const R: usize, const D: usize, const S: usize, const W: usize> Kernels<'_, L, R, D, S, W> {
    /// From φ, the moments ⟨τ, σ⟩ and ⟨v, g⟩. It keeps g in the batch's records, if it has any. Given a `base`,
    /// it takes δφ instead, and finds their changes.
    pub fn moments(
        &self,
        batch: Batch<1, W, [ShortLanes; D]>,
        scratch: &mut Scratch<R, D, S>,
        base: Option<&Base<D>>,
    ) -> Vec<SidePoint<D>> {
        batch.inputs[0].gather::<1, 1>(0, &mut scratch.scalar_nodes);
        let basis = &self.element.cell.quadratic;
        self.metric.place(self.element, &self.element.cell, batch.index, &mut scratch.frames);
        self.fluxes(batch.index, scratch, base, batch.records, false);
        basis.test_slopes.apply_at(scratch.fluxes.as_flattened(), batch.output, 0);
        basis.test_values.apply_at(&scratch.gradients, batch.output, S);
        self.add_boundary(batch.index, scratch, base, batch.output, &mut [])
    }

    /// The change of σ's moments, for the δφ and the frames in `scratch`, and ⟨∇v, δg⟩ − ⟨⟨v, δp·ν⟩⟩ if
    /// `laplacian` has room. The weighted δg stays in `scratch.gradients`.
    pub fn sigma_moments(
        &self,
        batch: usize,
        scratch: &mut Scratch<R, D, S>,
        base: &Base<D>,
        output: &mut AtNodes<S>,
        laplacian: &mut [[Lanes; 1]],
    ) {
        let tests = &self.element.cell.quadratic.test_slopes;
        self.fluxes(batch, scratch, Some(base), &mut [], !laplacian.is_empty());
        tests.apply(scratch.fluxes.as_flattened(), output);
        tests.apply(scratch.slopes.as_flattened(), laplacian);
        self.add_boundary(batch, scratch, Some(base), output, laplacian);
    }

    /// The integrands inside the cells, for the potential and the frames in `scratch`.
    fn fluxes(
        &self,
        batch: usize,
        scratch: &mut Scratch<R, D, S>,
        base: Option<&Base<D>>,
        records: &mut [[ShortLanes; D]],
        with_laplacian: bool,
    ) {
        let sites = &self.element.cell;
        sites.quadratic.slopes.apply(&scratch.scalar_nodes, scratch.slopes.as_flattened_mut());
        vectorized!(self.element.isa, simd => for q in 0..sites.len() {
            let at = scratch.frames.at(simd, sites, q);
            let gradient = at.gradient(&scratch.slopes[q]);
            let displacement = match base {
                Some(base) if L::CURVED => {
                    L::displacement_change(at.normal, load_short(simd, &base.gradients[batch * sites.len() + q]), gradient)
                }
                _ => L::displacement(at.normal, gradient),
            };
            if L::CURVED && let Some(record) = records.get_mut(q) {
                store_short(record, gradient);
            }
            let (flux, weighted) = (scale(-at.weight, displacement), scale(at.weight, gradient));
            store(&mut scratch.gradients[q], weighted);
            for k in 0..R {
                store(&mut scratch.fluxes[q][k], L::outer(flux, at.duals[k]));
                if with_laplacian {
                    scratch.slopes[q][k][0].store(dot(at.duals[k], weighted));
                }
            }
        });
    }

    #[inline]
    fn rims_of(&self, batch: usize) -> impl Iterator<Item = &Rim> {
        self.rims[self.rims.partition_point(|rim| rim.batch < batch)..].iter().take_while(move |rim| rim.batch == batch)
    }

    /// What σ's moments would gain at the `base` if points were not brought back to their curved sides.
    pub fn gap_moments(&self, batch: Batch<0, S, ()>, integrands: &mut AtPoints<S>, base: &Base<D>) {
        batch.output[..self.element.nodes()].fill([Lanes::default(); S]);
        let mut points = base.sides[batch.index].iter();
        for rim in self.rims_of(batch.index) {
            let sites = &self.element.facets[rim.facet].0;
            vectorized!(self.element.isa, simd => for (integrand, point) in integrands[..sites.len()].iter_mut().zip(&mut points) {
                store(integrand, L::outer(load_short(simd, &point.gap), load_short(simd, &point.normal)));
            });
            sites.quadratic.test_values.add_at(integrands, batch.output, 0);
        }
    }

    /// Adds the boundary's terms to `output` and `laplacian`.
    #[inline]
    fn add_boundary<const X: usize>(
        &self,
        batch: usize,
        scratch: &mut Scratch<R, D, S>,
        base: Option<&Base<D>>,
        output: &mut AtNodes<X>,
        laplacian: &mut [[Lanes; 1]],
    ) -> Vec<SidePoint<D>> {
        let mut found = Vec::new();
        for (index, rim) in self.rims_of(batch).enumerate() {
            let sites = &self.element.facets[rim.facet].0;
            let known = base.filter(|_| self.outline.is_some()).map(|base| &base.sides[batch][index * sites.len()..]);
            self.boundary_fluxes(rim, scratch, known, &mut found);
            sites.quadratic.test_values.add_at(&scratch.sigma, output, 0);
            sites.quadratic.test_values.add_at(&scratch.density, laplacian, 0);
        }
        found
    }

    /// The integrands on one rim, into `scratch.sigma` and `scratch.density`. A curved side is linearised about its `known`
    /// points if there are any, and otherwise adds them to those `found`.
    fn boundary_fluxes(
        &self,
        rim: &Rim,
        scratch: &mut Scratch<R, D, S>,
        known: Option<&[SidePoint<D>]>,
        found: &mut Vec<SidePoint<D>>,
    ) {
        let (sites, outward) = &self.element.facets[rim.facet];
        self.metric.place(self.element, sites, rim.batch, &mut scratch.facet_frames);
        sites.quadratic.slopes.apply(&scratch.scalar_nodes, scratch.slopes.as_flattened_mut());
        vectorized!(self.element.isa, simd => for q in 0..sites.len() {
            let at = scratch.facet_frames.at(simd, sites, q);
            let gradient = at.gradient(&scratch.slopes[q]);
            let mut normal = [splat(simd, 0.0); D];
            for k in 0..R {
                normal = axpy(at.weight * outward[k], at.duals[k], normal);
            }
            let step = match (self.outline, known) {
                (None, _) => axpy(-dot(normal, gradient) / dot(normal, normal), normal, gradient),
                (_, Some(known)) => {
                    let SidePoint { gradient: about, along, rate, .. } = &known[q];
                    let change = L::displacement_change(at.normal, load_short(simd, about), gradient);
                    scale(dot(load_short(simd, rate), change), load_short(simd, along))
                }
                (Some(outline), None) => {
                    let mut steps = [Lanes::default(); D];
                    let displacement = L::displacement(at.normal, gradient);
                    store(&mut steps, displacement);
                    let mut point = self.find_feet(outline, rim, q, &mut steps);
                    store_short(&mut point.gradient, gradient);
                    store_short(&mut point.gap, axpy(splat(simd, -1.0), load(simd, &steps), displacement));
                    store_short(&mut point.normal, scale(rim.mask.load(simd), normal));
                    found.push(point);
                    load(simd, &steps)
                }
            };
            let normal = scale(rim.mask.load(simd), normal);
            store(&mut scratch.sigma[q], L::outer(step, normal));
            scratch.density[q][0].store(-dot(step, normal));
        });
    }

    /// Replaces the `steps` from a rim's point `q` by those to their feet. Each cell walks its own way.
    fn find_feet(&self, outline: &Outline, rim: &Rim, q: usize, steps: &mut [Lanes; D]) -> SidePoint<D> {
        let (shape, (sites, outward)) = (self.element.shape, &self.element.facets[rim.facet]);
        let share = norm(sub(sites.rule.points[q], shape.reference()[rim.facet])) / norm(*outward);
        let mut point = SidePoint::zeroed();
        for lane in (0..LANES).filter(|&lane| rim.mask[lane] != 0.0) {
            let step = from_fn(|k| steps.get(k).map_or(0.0, |step| step[lane]));
            let foot = outline.foot(outline.first + rim.places[lane], share, step);
            for k in 0..D {
                steps[k][lane] = foot.step[k];
                (point.along[k].0[lane], point.rate[k].0[lane]) = (foot.along[k] as f32, foot.rate[k] as f32);
            }
        }
        point
    }
}
