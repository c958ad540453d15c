//! The geometry of the reference mesh, whose cells have `R` dimensions and lie in `D`.
//!
//! Only the corners are stored. Working out the rest for each batch is faster than fetching it.

use bytemuck::{Zeroable, zeroed_vec};

use super::{AtNodes, AtPoints, Batch, Element, Geometry, Sites, Slopes, Space, Table};
use crate::compute::simd::{
    LANES, Lanes, Simd, SimdFloat, Vector, axpy, cross, dot, load, scale, splat, store, vectorized,
};
use crate::mesh::Point;
use crate::mesh::point::{blend, norm, sub};

/// A cell this close to a parallelogram, as a share of its size, is taken for one.
const AFFINE: f64 = 1e-11;

pub(crate) struct Metric<const R: usize, const D: usize> {
    /// The corners of each batch's cells: on the sphere as they are, elsewhere from the first.
    corners: Vec<[Lanes; D]>,
    /// For each batch, whether its cells' geometry is the same at all their points.
    affine: Vec<bool>,
    /// The root of the mobility along each axis, at those corners. Empty if it is 1 everywhere.
    mobility: Vec<[Lanes; D]>,
    /// From a cell's corners to its nodes.
    spread: Table,
}

/// One batch's geometry at some [`Sites`].
#[derive(Zeroable)]
pub(crate) struct Frames<const R: usize, const D: usize> {
    nodes: AtNodes<D>,
    duals: Slopes<R, D>,
    volumes: AtPoints<1>,
    normals: AtPoints<D>,
    mobility: AtPoints<D>,
    is_affine: bool,
    has_mobility: bool,
}

/// The geometry at one quadrature point of each cell of a batch.
#[derive(Clone, Copy)]
pub(crate) struct PointMetric<S: Simd, const R: usize, const D: usize> {
    /// The gradients of the reference coordinates.
    pub duals: [[Vector<S>; D]; R],
    /// The area or volume that the point stands for.
    pub weight: Vector<S>,
    /// The point ξ on the unit sphere; zero elsewhere.
    pub normal: [Vector<S>; D],
    /// The root of the mobility w along each axis, if that is not 1.
    mobility: Option<[Vector<S>; D]>,
}

impl<S: Simd, const R: usize, const D: usize> PointMetric<S, R, D> {
    /// `vector` times the root of the mobility.
    #[inline(always)]
    pub fn hinder(&self, mut vector: [Vector<S>; D]) -> [Vector<S>; D] {
        if let Some(roots) = self.mobility {
            for k in 0..D {
                vector[k] *= roots[k];
            }
        }
        vector
    }

    /// g = w ∇φ, for a φ with these reference `slopes`.
    #[inline(always)]
    pub fn gradient(&self, slopes: &[[Lanes; 1]; R]) -> [Vector<S>; D] {
        let simd = self.weight.simd;
        let mut gradient = scale(slopes[0][0].load(simd), self.duals[0]);
        for k in 1..R {
            gradient = axpy(slopes[k][0].load(simd), self.duals[k], gradient);
        }
        self.hinder(self.hinder(gradient))
    }
}

impl<const R: usize, const D: usize> Frames<R, D> {
    #[inline(always)]
    pub fn at<S: Simd>(&self, simd: S, sites: &Sites, q: usize) -> PointMetric<S, R, D> {
        let (source, zero) = (if self.is_affine { 0 } else { q }, [splat(simd, 0.0); D]);
        let mut duals = [zero; R];
        for k in 0..R {
            duals[k] = load(simd, &self.duals[source][k]);
        }
        PointMetric {
            duals,
            weight: self.volumes[source][0].load(simd) * sites.rule.weights[q],
            normal: if R < D { load(simd, &self.normals[q]) } else { zero },
            mobility: if self.has_mobility { Some(load(simd, &self.mobility[q])) } else { None },
        }
    }
}

impl<const R: usize, const D: usize> Metric<R, D> {
    /// `mobility` has the root of w along each axis at each visible vertex, if that is not 1.
    pub fn new(space: &Space, mobility: Option<&[Point]>) -> Self {
        let (element, cells, vertices) = (&space.element, &space.mesh.0.cells, &space.mesh.0.points);
        let (shape, count) = (element.shape, element.shape.corners());
        let cell = |batch: usize, lane: usize| (batch * LANES + lane).min(cells.len() - 1);
        let mut corners: Vec<[Lanes; D]> = zeroed_vec(space.batches() * count);
        space.for_batches(&mut corners, |batch, corners, (): &mut ()| {
            for lane in 0..LANES {
                let polytope = cells.polytope(cell(batch, lane), vertices);
                let origin = if R < D { [0.0; 3] } else { polytope.corners()[0] };
                for (corner, point) in corners.iter_mut().zip(polytope.corners()) {
                    (0..D).for_each(|k| corner[k][lane] = point[k] - origin[k]);
                }
            }
        });
        let is_affine = |corners: &[[Lanes; D]], lane: usize| {
            let point =
                |a: usize| std::array::from_fn(|k| corners.get(a).filter(|_| k < D).map_or(0.0, |at| at[k][lane]));
            let edges = [1, 3, 4].map(point);
            (2..count).all(|a| norm(sub(point(a), blend(&shape.reference()[a], &edges))) < AFFINE * norm(point(a)))
        };
        let affine = corners
            .chunks(count)
            .map(|corners| R == D && (shape.is_simplex() || (0..LANES).all(|lane| is_affine(corners, lane))))
            .collect();
        let at_corners = |roots: &[Point]| {
            let row = |row: usize| {
                let vertex = |lane: usize| cells.vertices[cell(row / count, lane) * count + row % count] as usize;
                std::array::from_fn(|k| Lanes(std::array::from_fn(|lane| roots[vertex(lane)][k])))
            };
            (0..corners.len()).map(row).collect()
        };
        let spread = Table::new(element.isa, element.nodes(), count, |node, a| element.corner_weights[node][a]);
        Self { mobility: mobility.map(at_corners).unwrap_or_default(), corners, affine, spread }
    }

    /// Works out a batch's geometry at `sites`.
    pub fn place(&self, element: &Element, sites: &Sites, batch: usize, frames: &mut Frames<R, D>) {
        let rows = batch * sites.linear.nodes..(batch + 1) * sites.linear.nodes;
        (frames.is_affine, frames.has_mobility) = (self.affine[batch], !self.mobility.is_empty());
        if frames.has_mobility {
            sites.linear.values.apply(&self.mobility[rows.clone()], &mut frames.mobility);
        }
        let (corners, points) = (&self.corners[rows], if frames.is_affine { 1 } else { sites.len() });
        let tangents = frames.duals[..points].as_flattened_mut();
        if R < D && element.geometry == Geometry::Quadratic {
            self.spread.apply(corners, &mut frames.nodes);
            vectorized!(element.isa, simd => normalise(simd, &mut frames.nodes[corners.len()..element.nodes()]));
            sites.quadratic.slopes.apply(&frames.nodes, tangents);
            sites.quadratic.values.apply(&frames.nodes, &mut frames.normals);
        } else {
            sites.linear.slopes.apply(corners, tangents);
            sites.linear.values.apply(corners, &mut frames.normals[..if R < D { points } else { 0 }]);
        }
        vectorized!(element.isa, simd => {
            if R < D && !(element.is_collocated() && element.geometry == Geometry::Quadratic) {
                normalise(simd, &mut frames.normals[..points]);
            }
            for q in 0..points {
                frames.volumes[q][0].store(invert(simd, &mut frames.duals[q]));
            }
        });
    }

    /// The area or volume that each of a batch's points stands for.
    pub fn weights(&self, element: &Element, batch: usize, frames: &mut Frames<R, D>, weights: &mut AtPoints<1>) {
        self.place(element, &element.cell, batch, frames);
        vectorized!(element.isa, simd => for q in 0..element.cell.len() {
            weights[q][0].store(frames.at(simd, &element.cell, q).weight);
        });
    }

    /// ⟨v, f⟩ for each shape function v, where f has a value for each cell, or is 1. Collective among
    /// neighbours.
    pub fn load_vector(&self, space: &Space, by_cell: Option<&[f64]>) -> Vec<f64> {
        let (mut integrals, element) = (vec![0.0; space.dofs.owned()], &space.element);
        space.sweep([], &mut [], &mut integrals, |batch: Batch<0, 1, ()>, (frames, weights): &mut (_, AtPoints<1>)| {
            self.weights(element, batch.index, frames, weights);
            for (lane, value) in
                by_cell.iter().flat_map(|values| values[batch.index * LANES..].iter().take(LANES).enumerate())
            {
                weights.iter_mut().for_each(|[weight]| weight[lane] *= value);
            }
            element.cell.quadratic.test_values.apply(weights, batch.output);
        });
        integrals
    }
}

#[inline(always)]
fn normalise<S: Simd, const D: usize>(simd: S, points: &mut [[Lanes; D]]) {
    for point in points {
        let position = load::<_, D>(simd, point);
        store(point, scale(splat(simd, 1.0) / dot(position, position).sqrt(), position));
    }
}

/// Replaces `tangents` by their dual basis, and returns the area or volume that they span.
#[inline(always)]
fn invert<S: Simd, const R: usize, const D: usize>(simd: S, tangents: &mut [[Lanes; D]; R]) -> Vector<S> {
    let one = splat(simd, 1.0);
    if R == 3 {
        let (u, v, w) = (load(simd, &tangents[0]), load(simd, &tangents[1]), load(simd, &tangents[R - 1]));
        let normals = [cross(v, w), cross(w, u), cross(u, v)];
        let volume = dot(u, normals[0]);
        let inverse = one / volume;
        for k in 0..R {
            store(&mut tangents[k], scale(inverse, normals[k]));
        }
        return volume;
    }
    let (u, v) = (load::<S, D>(simd, &tangents[0]), load::<S, D>(simd, &tangents[1]));
    if D == 2 {
        let area = u[0].mul_sub(v[1], u[1] * v[0]);
        let inverse = one / area;
        store(&mut tangents[0], scale(inverse, [v[1], -v[0]]));
        store(&mut tangents[1], scale(inverse, [-u[1], u[0]]));
        return area;
    }
    let (uu, uv, vv) = (dot(u, u), dot(u, v), dot(v, v));
    let determinant = uu.mul_sub(vv, uv * uv);
    let inverse = one / determinant;
    store(&mut tangents[0], scale(inverse, axpy(-uv, v, scale(vv, u))));
    store(&mut tangents[1], scale(inverse, axpy(-uv, u, scale(uu, v))));
    determinant.sqrt()
}
