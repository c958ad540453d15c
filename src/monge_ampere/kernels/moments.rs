//! The first pass of the residual and of its derivative: the right-hand sides that recover σ and g.
//!
//! ⟨τ, σ⟩ = −⟨div τ, x − ξ⟩ + ⟨⟨τ ν, p⟩⟩, where ν is the boundary's outward normal and p the step from ξ
//! to the foot of x on its side. A point that leaves its side thus changes r as if it had come back.

use std::array::from_fn;
use std::marker::PhantomData;

use bytemuck::Zeroable;

use crate::compute::simd::{
    LANES, Lanes, LanesF32, axpy, dot, load, load_f32, scale, splat, store, store_f32, vectorized,
};
use crate::fem::{AtNodes, AtPoints, Batch, BatchGeometry, Degree, Element, Metric, ReferenceGradients};
use crate::mesh::point::{norm, sub};
use crate::mesh::{Outline, Part};
use crate::monge_ampere::law::Law;

/// The same facet of those cells of a batch that have it on the boundary.
pub(crate) struct BoundaryFacetBatch {
    batch: usize,
    facet: usize,
    /// 1 in those cells' lanes, and 0 in the others.
    mask: Lanes,
    /// Their places in [`Part::boundary`].
    places: [u32; LANES],
}

impl BoundaryFacetBatch {
    /// All that this rank has, sorted by batch.
    pub fn find(part: &Part) -> Vec<Self> {
        let facets = part.cells.shape.facets().len();
        let mut boundary = Vec::<Self>::new();
        for (place, &side) in (0..).zip(&part.boundary) {
            let cell = side as usize / facets;
            let facet = side as usize % facets;
            let batch = cell / LANES;
            if !boundary.iter().rev().take_while(|facets| facets.batch == batch).any(|facets| facets.facet == facet) {
                boundary.push(Self { batch, facet, mask: Lanes::default(), places: [0; LANES] });
            }
            let facets = boundary.iter_mut().rfind(|facets| facets.facet == facet).expect("found or added");
            (facets.mask[cell % LANES], facets.places[cell % LANES]) = (1.0, place);
        }
        boundary
    }
}

/// What the derivative needs of a point on a curved side: g, and δp = (`rate`·δx) `along`.
#[derive(Clone, Copy, Zeroable)]
pub(crate) struct SidePoint<const GDIM: usize> {
    gradient: [LanesF32; GDIM],
    along: [LanesF32; GDIM],
    rate: [LanesF32; GDIM],
    /// x less its foot, and ν times the length that the point stands for.
    gap: [LanesF32; GDIM],
    normal: [LanesF32; GDIM],
}

/// The potential about which the moments are linearised. Either part is empty where they are linear.
#[derive(Default)]
pub(crate) struct LinearisationPoint<const GDIM: usize> {
    /// At each quadrature point.
    pub gradients: Vec<[LanesF32; GDIM]>,
    /// For each batch.
    pub sides: Vec<Vec<SidePoint<GDIM>>>,
}

#[derive(Zeroable)]
pub(crate) struct KernelScratch<const TDIM: usize, const GDIM: usize, const SIGMA: usize> {
    pub geometry: BatchGeometry<TDIM, GDIM>,
    pub scalar_nodes: AtNodes<1>,
    pub reference_gradients: ReferenceGradients<TDIM, 1>,
    pub monitor: AtPoints<1>,
    pub density: AtPoints<1>,
    pub sigma_nodes: AtNodes<SIGMA>,
    pub sigma: AtPoints<SIGMA>,
    pub gradients: AtPoints<GDIM>,
    fluxes: ReferenceGradients<TDIM, SIGMA>,
    facet_geometry: BatchGeometry<TDIM, GDIM>,
}

/// Kernels for the law `Map`, on cells of `TDIM` dimensions. The recovered field has `FIELDS = SIGMA + GDIM` components:
/// σ, then g.
pub(crate) struct Kernels<'a, Map, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize> {
    pub element: &'a Element,
    pub metric: &'a Metric<TDIM, GDIM>,
    pub boundary: &'a [BoundaryFacetBatch],
    pub outline: Option<&'a Outline>,
    /// Whether r takes the recovered g, rather than the cell's own.
    pub is_collocated: bool,
    /// That of the monitor's interpolant.
    pub monitor_degree: Degree,
    pub law: PhantomData<fn() -> Map>,
}

impl<Map: Law<GDIM, SIGMA>, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize>
    Kernels<'_, Map, TDIM, GDIM, SIGMA, FIELDS>
{
    /// From φ, the moments ⟨τ, σ⟩ and ⟨v, g⟩. It keeps g in the batch's records, if it has any. Given a `linearisation_point`,
    /// it takes δφ instead, and finds their changes.
    pub fn moments(
        &self,
        batch: Batch<1, FIELDS, [LanesF32; GDIM]>,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
        linearisation_point: Option<&LinearisationPoint<GDIM>>,
    ) -> Vec<SidePoint<GDIM>> {
        batch.inputs[0].gather::<1, 1>(0, &mut scratch.scalar_nodes);
        let basis = &self.element.cell.quadratic;
        self.metric.compute_geometry(self.element, &self.element.cell, batch.index, &mut scratch.geometry);
        self.fluxes(batch.index, scratch, linearisation_point, batch.records, false);
        basis.test_gradients.apply_at(scratch.fluxes.as_flattened(), batch.output, 0);
        basis.test_values.apply_at(&scratch.gradients, batch.output, SIGMA);
        self.add_boundary(batch.index, scratch, linearisation_point, batch.output, &mut [])
    }

    /// The change of σ's moments, for the δφ and the geometry in `scratch`, and ⟨∇v, δg⟩ − ⟨⟨v, δp·ν⟩⟩ if
    /// `laplacian` has room. The weighted δg stays in `scratch.gradients`.
    pub fn sigma_moments(
        &self,
        batch: usize,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
        linearisation_point: &LinearisationPoint<GDIM>,
        output: &mut AtNodes<SIGMA>,
        laplacian: &mut [[Lanes; 1]],
    ) {
        let tests = &self.element.cell.quadratic.test_gradients;
        self.fluxes(batch, scratch, Some(linearisation_point), &mut [], !laplacian.is_empty());
        tests.apply(scratch.fluxes.as_flattened(), output);
        tests.apply(scratch.reference_gradients.as_flattened(), laplacian);
        self.add_boundary(batch, scratch, Some(linearisation_point), output, laplacian);
    }

    /// The integrands inside the cells, for the potential and the geometry in `scratch`.
    fn fluxes(
        &self,
        batch: usize,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
        linearisation_point: Option<&LinearisationPoint<GDIM>>,
        records: &mut [[LanesF32; GDIM]],
        with_laplacian: bool,
    ) {
        let tabulation = &self.element.cell;
        tabulation.quadratic.gradients.apply(&scratch.scalar_nodes, scratch.reference_gradients.as_flattened_mut());
        vectorized!(self.element.isa, simd => for q in 0..tabulation.len() {
            let at = scratch.geometry.at(simd, tabulation, q);
            let gradient = at.gradient(&scratch.reference_gradients[q]);
            let displacement = match linearisation_point {
                Some(linearisation_point) if Map::CURVED => {
                    Map::displacement_change(at.normal, load_f32(simd, &linearisation_point.gradients[batch * tabulation.len() + q]), gradient)
                }
                _ => Map::displacement(at.normal, gradient),
            };
            if Map::CURVED && let Some(record) = records.get_mut(q) {
                store_f32(record, gradient);
            }
            let flux = scale(-at.weight, displacement);
            let weighted = scale(at.weight, gradient);
            store(&mut scratch.gradients[q], weighted);
            for k in 0..TDIM {
                store(&mut scratch.fluxes[q][k], Map::outer(flux, at.inverse_jacobian[k]));
                if with_laplacian {
                    scratch.reference_gradients[q][k][0].store(dot(at.inverse_jacobian[k], weighted));
                }
            }
        });
    }

    #[inline]
    fn boundary_of(&self, batch: usize) -> impl Iterator<Item = &BoundaryFacetBatch> {
        self.boundary[self.boundary.partition_point(|facets| facets.batch < batch)..]
            .iter()
            .take_while(move |facets| facets.batch == batch)
    }

    /// What σ's moments would gain at the `linearisation_point` if points were not brought back to their curved sides.
    pub fn gap_moments(
        &self,
        batch: Batch<0, SIGMA, ()>,
        integrands: &mut AtPoints<SIGMA>,
        linearisation_point: &LinearisationPoint<GDIM>,
    ) {
        batch.output[..self.element.nodes()].fill([Lanes::default(); SIGMA]);
        let mut points = linearisation_point.sides[batch.index].iter();
        for facets in self.boundary_of(batch.index) {
            let tabulation = &self.element.facets[facets.facet].0;
            vectorized!(self.element.isa, simd => for (integrand, point) in integrands[..tabulation.len()].iter_mut().zip(&mut points) {
                store(integrand, Map::outer(load_f32(simd, &point.gap), load_f32(simd, &point.normal)));
            });
            tabulation.quadratic.test_values.add_at(integrands, batch.output, 0);
        }
    }

    /// Adds the boundary's terms to `output` and `laplacian`.
    #[inline]
    fn add_boundary<const WIDTH: usize>(
        &self,
        batch: usize,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
        linearisation_point: Option<&LinearisationPoint<GDIM>>,
        output: &mut AtNodes<WIDTH>,
        laplacian: &mut [[Lanes; 1]],
    ) -> Vec<SidePoint<GDIM>> {
        let mut found = Vec::new();
        for (index, facets) in self.boundary_of(batch).enumerate() {
            let tabulation = &self.element.facets[facets.facet].0;
            let known = linearisation_point
                .filter(|_| self.outline.is_some())
                .map(|linearisation_point| &linearisation_point.sides[batch][index * tabulation.len()..]);
            self.boundary_fluxes(facets, scratch, known, &mut found);
            tabulation.quadratic.test_values.add_at(&scratch.sigma, output, 0);
            tabulation.quadratic.test_values.add_at(&scratch.density, laplacian, 0);
        }
        found
    }

    /// The integrands on one rim, into `scratch.sigma` and `scratch.density`. A curved side is linearised about its `known`
    /// points if there are any, and otherwise adds them to those `found`.
    fn boundary_fluxes(
        &self,
        facets: &BoundaryFacetBatch,
        scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>,
        known: Option<&[SidePoint<GDIM>]>,
        found: &mut Vec<SidePoint<GDIM>>,
    ) {
        let (tabulation, outward) = &self.element.facets[facets.facet];
        self.metric.compute_geometry(self.element, tabulation, facets.batch, &mut scratch.facet_geometry);
        tabulation.quadratic.gradients.apply(&scratch.scalar_nodes, scratch.reference_gradients.as_flattened_mut());
        vectorized!(self.element.isa, simd => for q in 0..tabulation.len() {
            let at = scratch.facet_geometry.at(simd, tabulation, q);
            let gradient = at.gradient(&scratch.reference_gradients[q]);
            let mut normal = [splat(simd, 0.0); GDIM];
            for k in 0..TDIM {
                normal = axpy(at.weight * outward[k], at.inverse_jacobian[k], normal);
            }
            let step = match (self.outline, known) {
                (None, _) => axpy(-dot(normal, gradient) / dot(normal, normal), normal, gradient),
                (_, Some(known)) => {
                    let SidePoint { gradient: linearisation, along, rate, .. } = &known[q];
                    let change = Map::displacement_change(at.normal, load_f32(simd, linearisation), gradient);
                    scale(dot(load_f32(simd, rate), change), load_f32(simd, along))
                }
                (Some(outline), None) => {
                    let mut steps = [Lanes::default(); GDIM];
                    let displacement = Map::displacement(at.normal, gradient);
                    store(&mut steps, displacement);
                    let mut point = self.find_feet(outline, facets, q, &mut steps);
                    store_f32(&mut point.gradient, gradient);
                    store_f32(&mut point.gap, axpy(splat(simd, -1.0), load(simd, &steps), displacement));
                    store_f32(&mut point.normal, scale(facets.mask.load(simd), normal));
                    found.push(point);
                    load(simd, &steps)
                }
            };
            let normal = scale(facets.mask.load(simd), normal);
            store(&mut scratch.sigma[q], Map::outer(step, normal));
            scratch.density[q][0].store(-dot(step, normal));
        });
    }

    /// Replaces the `steps` from a rim's point `q` by those to their feet. Each cell walks its own way.
    fn find_feet(
        &self,
        outline: &Outline,
        facets: &BoundaryFacetBatch,
        q: usize,
        steps: &mut [Lanes; GDIM],
    ) -> SidePoint<GDIM> {
        let shape = self.element.shape;
        let (tabulation, outward) = &self.element.facets[facets.facet];
        let share = norm(sub(tabulation.rule.points[q], shape.reference()[facets.facet])) / norm(*outward);
        let mut point = SidePoint::zeroed();
        for lane in (0..LANES).filter(|&lane| facets.mask[lane] != 0.0) {
            let step = from_fn(|k| steps.get(k).map_or(0.0, |step| step[lane]));
            let foot = outline.foot(outline.first + facets.places[lane], share, step);
            for k in 0..GDIM {
                steps[k][lane] = foot.step[k];
                (point.along[k].0[lane], point.rate[k].0[lane]) = (foot.along[k] as f32, foot.rate[k] as f32);
            }
        }
        point
    }
}
