//! The geometry of the reference mesh, whose cells have `TDIM` dimensions and lie in `GDIM`.
//!
//! Only the corners are stored. Working out the rest for each batch is faster than fetching it.

use bytemuck::{Zeroable, zeroed_vec};

use super::{AtNodes, AtPoints, Batch, Element, Geometry, ReferenceGradients, Space, Table, Tabulation};
use crate::compute::simd::{
    LANES, Lanes, Simd, SimdFloat, Vector, axpy, cross, dot, load, scale, splat, store, vectorized,
};
use crate::mesh::Point;
use crate::mesh::point::{blend, norm, sub};

/// A cell this close to a parallelogram, as a share of its size, is taken for one.
const AFFINE: f64 = 1e-11;

pub(crate) struct Metric<const TDIM: usize, const GDIM: usize> {
    /// The corners of each batch's cells: on the sphere as they are, elsewhere from the first.
    corners: Vec<[Lanes; GDIM]>,
    /// For each batch, whether its cells' geometry is the same at all their points.
    affine: Vec<bool>,
    /// The root of the mobility along each axis, at those corners. Empty if it is 1 everywhere.
    mobility: Vec<[Lanes; GDIM]>,
    /// From a cell's corners to its nodes.
    linear_to_quadratic: Table,
}

/// One batch's geometry at some [`Tabulation`].
#[derive(Zeroable)]
pub(crate) struct BatchGeometry<const TDIM: usize, const GDIM: usize> {
    nodes: AtNodes<GDIM>,
    inverse_jacobian: ReferenceGradients<TDIM, GDIM>,
    volumes: AtPoints<1>,
    normals: AtPoints<GDIM>,
    mobility: AtPoints<GDIM>,
    is_affine: bool,
    has_mobility: bool,
}

/// The geometry at one quadrature point of each cell of a batch.
#[derive(Clone, Copy)]
pub(crate) struct PointMetric<S: Simd, const TDIM: usize, const GDIM: usize> {
    /// The gradients of the reference coordinates.
    pub inverse_jacobian: [[Vector<S>; GDIM]; TDIM],
    /// The area or volume that the point stands for.
    pub weight: Vector<S>,
    /// The point ξ on the unit sphere; zero elsewhere.
    pub normal: [Vector<S>; GDIM],
    /// The root of the mobility w along each axis, if that is not 1.
    mobility: Option<[Vector<S>; GDIM]>,
}

impl<S: Simd, const TDIM: usize, const GDIM: usize> PointMetric<S, TDIM, GDIM> {
    /// `vector` times the root of the mobility.
    #[inline(always)]
    pub fn scale_by_sqrt_mobility(&self, mut vector: [Vector<S>; GDIM]) -> [Vector<S>; GDIM] {
        if let Some(roots) = self.mobility {
            for k in 0..GDIM {
                vector[k] *= roots[k];
            }
        }
        vector
    }

    /// g = w ∇φ, for a φ with these reference `gradients`.
    #[inline(always)]
    pub fn gradient(&self, gradients: &[[Lanes; 1]; TDIM]) -> [Vector<S>; GDIM] {
        let simd = self.weight.simd;
        let mut gradient = scale(gradients[0][0].load(simd), self.inverse_jacobian[0]);
        for k in 1..TDIM {
            gradient = axpy(gradients[k][0].load(simd), self.inverse_jacobian[k], gradient);
        }
        self.scale_by_sqrt_mobility(self.scale_by_sqrt_mobility(gradient))
    }
}

impl<const TDIM: usize, const GDIM: usize> BatchGeometry<TDIM, GDIM> {
    #[inline(always)]
    pub fn at<S: Simd>(&self, simd: S, tabulation: &Tabulation, q: usize) -> PointMetric<S, TDIM, GDIM> {
        let source = if self.is_affine { 0 } else { q };
        let zero = [splat(simd, 0.0); GDIM];
        let mut inverse_jacobian = [zero; TDIM];
        for k in 0..TDIM {
            inverse_jacobian[k] = load(simd, &self.inverse_jacobian[source][k]);
        }
        PointMetric {
            inverse_jacobian,
            weight: self.volumes[source][0].load(simd) * tabulation.rule.weights[q],
            normal: if TDIM < GDIM { load(simd, &self.normals[q]) } else { zero },
            mobility: if self.has_mobility { Some(load(simd, &self.mobility[q])) } else { None },
        }
    }
}

impl<const TDIM: usize, const GDIM: usize> Metric<TDIM, GDIM> {
    /// `mobility` has the root of w along each axis at each visible vertex, if that is not 1.
    pub fn new(space: &Space, mobility: Option<&[Point]>) -> Self {
        let element = &space.element;
        let cells = &space.mesh.part().cells;
        let vertices = &space.mesh.part().points;
        let shape = element.shape;
        let count = element.shape.corners();
        let cell = |batch: usize, lane: usize| (batch * LANES + lane).min(cells.len() - 1);
        let mut corners: Vec<[Lanes; GDIM]> = zeroed_vec(space.batches() * count);
        space.for_batches(&mut corners, |batch, corners, (): &mut ()| {
            for lane in 0..LANES {
                let polytope = cells.polytope(cell(batch, lane), vertices);
                let origin = if TDIM < GDIM { [0.0; 3] } else { polytope.corners()[0] };
                for (corner, point) in corners.iter_mut().zip(polytope.corners()) {
                    (0..GDIM).for_each(|k| corner[k][lane] = point[k] - origin[k]);
                }
            }
        });
        let is_affine = |corners: &[[Lanes; GDIM]], lane: usize| {
            let point =
                |a: usize| std::array::from_fn(|k| corners.get(a).filter(|_| k < GDIM).map_or(0.0, |at| at[k][lane]));
            let edges = [1, 3, 4].map(point);
            (2..count).all(|a| norm(sub(point(a), blend(&shape.reference()[a], &edges))) < AFFINE * norm(point(a)))
        };
        let affine = corners
            .chunks(count)
            .map(|corners| TDIM == GDIM && (shape.is_simplex() || (0..LANES).all(|lane| is_affine(corners, lane))))
            .collect();
        let at_corners = |roots: &[Point]| {
            let row = |row: usize| {
                let vertex = |lane: usize| cells.vertices[cell(row / count, lane) * count + row % count] as usize;
                std::array::from_fn(|k| Lanes(std::array::from_fn(|lane| roots[vertex(lane)][k])))
            };
            (0..corners.len()).map(row).collect()
        };
        let linear_to_quadratic =
            Table::new(element.isa, element.nodes(), count, |node, a| element.corner_weights[node][a]);
        Self { mobility: mobility.map(at_corners).unwrap_or_default(), corners, affine, linear_to_quadratic }
    }

    /// Works out a batch's geometry at `tabulation`.
    pub fn compute_geometry(
        &self,
        element: &Element,
        tabulation: &Tabulation,
        batch: usize,
        geometry: &mut BatchGeometry<TDIM, GDIM>,
    ) {
        let rows = batch * tabulation.linear.nodes..(batch + 1) * tabulation.linear.nodes;
        (geometry.is_affine, geometry.has_mobility) = (self.affine[batch], !self.mobility.is_empty());
        if geometry.has_mobility {
            tabulation.linear.values.apply(&self.mobility[rows.clone()], &mut geometry.mobility);
        }
        let corners = &self.corners[rows];
        let points = if geometry.is_affine { 1 } else { tabulation.len() };
        let tangents = geometry.inverse_jacobian[..points].as_flattened_mut();
        if TDIM < GDIM && element.geometry == Geometry::Quadratic {
            self.linear_to_quadratic.apply(corners, &mut geometry.nodes);
            vectorized!(element.isa, simd => normalise(simd, &mut geometry.nodes[corners.len()..element.nodes()]));
            tabulation.quadratic.gradients.apply(&geometry.nodes, tangents);
            tabulation.quadratic.values.apply(&geometry.nodes, &mut geometry.normals);
        } else {
            tabulation.linear.gradients.apply(corners, tangents);
            tabulation.linear.values.apply(corners, &mut geometry.normals[..if TDIM < GDIM { points } else { 0 }]);
        }
        vectorized!(element.isa, simd => {
            if TDIM < GDIM && !(element.is_collocated() && element.geometry == Geometry::Quadratic) {
                normalise(simd, &mut geometry.normals[..points]);
            }
            for q in 0..points {
                geometry.volumes[q][0].store(invert(simd, &mut geometry.inverse_jacobian[q]));
            }
        });
    }

    /// The area or volume that each of a batch's points stands for.
    pub fn weights(
        &self,
        element: &Element,
        batch: usize,
        geometry: &mut BatchGeometry<TDIM, GDIM>,
        weights: &mut AtPoints<1>,
    ) {
        self.compute_geometry(element, &element.cell, batch, geometry);
        vectorized!(element.isa, simd => for q in 0..element.cell.len() {
            weights[q][0].store(geometry.at(simd, &element.cell, q).weight);
        });
    }

    /// ⟨v, f⟩ for each shape function v, where f has a value for each cell, or is 1. Collective among
    /// neighbours.
    pub fn load_vector(&self, space: &Space, by_cell: Option<&[f64]>) -> Vec<f64> {
        let mut integrals = vec![0.0; space.dofs.owned()];
        let element = &space.element;
        space.cell_loop(
            [],
            &mut [],
            &mut integrals,
            |batch: Batch<0, 1, ()>, (geometry, weights): &mut (_, AtPoints<1>)| {
                self.weights(element, batch.index, geometry, weights);
                for (lane, value) in
                    by_cell.iter().flat_map(|values| values[batch.index * LANES..].iter().take(LANES).enumerate())
                {
                    weights.iter_mut().for_each(|[weight]| weight[lane] *= value);
                }
                element.cell.quadratic.test_values.apply(weights, batch.output);
            },
        );
        integrals
    }
}

#[inline(always)]
fn normalise<S: Simd, const GDIM: usize>(simd: S, points: &mut [[Lanes; GDIM]]) {
    for point in points {
        let position = load::<_, GDIM>(simd, point);
        store(point, scale(splat(simd, 1.0) / dot(position, position).sqrt(), position));
    }
}

/// Replaces `tangents` by their dual basis, and returns the area or volume that they span.
#[inline(always)]
fn invert<S: Simd, const TDIM: usize, const GDIM: usize>(simd: S, tangents: &mut [[Lanes; GDIM]; TDIM]) -> Vector<S> {
    let one = splat(simd, 1.0);
    if TDIM == 3 {
        let u = load(simd, &tangents[0]);
        let v = load(simd, &tangents[1]);
        let w = load(simd, &tangents[TDIM - 1]);
        let normals = [cross(v, w), cross(w, u), cross(u, v)];
        let volume = dot(u, normals[0]);
        let inverse = one / volume;
        for k in 0..TDIM {
            store(&mut tangents[k], scale(inverse, normals[k]));
        }
        return volume;
    }
    let u = load::<S, GDIM>(simd, &tangents[0]);
    let v = load::<S, GDIM>(simd, &tangents[1]);
    if GDIM == 2 {
        let area = u[0].mul_sub(v[1], u[1] * v[0]);
        let inverse = one / area;
        store(&mut tangents[0], scale(inverse, [v[1], -v[0]]));
        store(&mut tangents[1], scale(inverse, [-u[1], u[0]]));
        return area;
    }
    let uu = dot(u, u);
    let uv = dot(u, v);
    let vv = dot(v, v);
    let determinant = uu.mul_sub(vv, uv * uv);
    let inverse = one / determinant;
    store(&mut tangents[0], scale(inverse, axpy(-uv, v, scale(vv, u))));
    store(&mut tangents[1], scale(inverse, axpy(-uv, u, scale(uu, v))));
    determinant.sqrt()
}
