//! The geometry of the reference mesh at every quadrature point, for a surface in `D` dimensions.

use bytemuck::{Zeroable, zeroed_vec};

use super::{AtNodes, AtPoints, Batch, Element, Slopes, Space};
use crate::compute::simd::{LANES, Lanes, Simd, SimdFloat, Vector, axpy, dot, load, scale, splat, store, vectorized};
use crate::mesh::point::{blend, normalise};
use crate::mesh::{Cells, Point};

/// How cells on the sphere are shaped while solving. On the plane they are always straight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Geometry {
    /// Patches through corners, edge midpoints and centres that all lie on the sphere.
    #[default]
    Quadratic,
    /// Flat triangles and bilinear quadrilaterals. As the paper found, only gentle monitors converge.
    Linear,
}

impl Geometry {
    /// The name that the command line and the output use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Quadratic => "quadratic",
            Self::Linear => "linear",
        }
    }
}

#[derive(Clone, Copy, Zeroable)]
struct Stored<const D: usize> {
    duals: [[Lanes; D]; 2],
    weight: Lanes,
}

pub(crate) struct Metric<const D: usize> {
    points: usize,
    stored: Vec<Stored<D>>,
    /// Empty on the plane.
    normals: Vec<[Lanes; D]>,
}

/// The geometry at one quadrature point of each cell of a batch.
#[derive(Clone, Copy)]
pub(crate) struct PointMetric<S: Simd, const D: usize> {
    /// The surface gradients of the two reference coordinates.
    pub duals: [[Vector<S>; D]; 2],
    /// The area that the point stands for.
    pub weight: Vector<S>,
    /// The point ξ on the unit sphere; zero on the plane.
    pub normal: [Vector<S>; D],
}

impl<S: Simd, const D: usize> PointMetric<S, D> {
    /// The surface gradient of a function with these reference `slopes`.
    #[inline(always)]
    pub fn gradient(&self, slopes: &[[Lanes; 1]; 2]) -> [Vector<S>; D] {
        let simd = self.weight.simd;
        axpy(slopes[1][0].load(simd), self.duals[1], scale(slopes[0][0].load(simd), self.duals[0]))
    }

    /// The weighted identity in reference coordinates (uu, uv, vv): the coefficient of the Laplacian.
    #[inline(always)]
    pub fn identity(&self) -> [Vector<S>; 3] {
        let [u, v] = self.duals;
        scale(self.weight, [dot(u, u), dot(u, v), dot(v, v)])
    }
}

impl<const D: usize> Metric<D> {
    pub fn new(space: &Space) -> Self {
        let (element, cells, vertices) = (&space.element, &space.mesh.0.cells, &space.mesh.0.points);
        let (points, on_sphere) = (element.points(), cells.domain.is_sphere());
        let mut stored = zeroed_vec(space.batches() * points);
        space.for_batches(&mut stored, |batch, stored, (nodes, tangents): &mut (AtNodes<D>, Slopes<D>)| {
            place_nodes(element, cells, vertices, batch, nodes);
            element.quadratic.slopes.apply(nodes, tangents.as_flattened_mut());
            vectorized!(element.isa, simd => for q in 0..points {
                invert(simd, &tangents[q], element.rule.weights[q], &mut stored[q]);
            });
        });
        let mut normals = zeroed_vec(if on_sphere { stored.len() } else { 0 });
        space.for_batches(&mut normals, |batch, normals, nodes: &mut AtNodes<D>| {
            place_nodes(element, cells, vertices, batch, nodes);
            element.quadratic.values.apply(nodes, normals);
            vectorized!(element.isa, simd => for normal in normals.iter_mut() {
                let position = load::<_, D>(simd, normal);
                store(normal, scale(splat(simd, 1.0) / dot(position, position).sqrt(), position));
            });
        });
        Self { points, stored, normals }
    }

    #[inline(always)]
    pub fn at<S: Simd>(&self, simd: S, batch: usize, q: usize) -> PointMetric<S, D> {
        let stored = &self.stored[batch * self.points + q];
        PointMetric {
            duals: [load(simd, &stored.duals[0]), load(simd, &stored.duals[1])],
            weight: stored.weight.load(simd),
            normal: if D == 3 { load(simd, &self.normals[batch * self.points + q]) } else { [splat(simd, 0.0); D] },
        }
    }

    /// The area that each of a batch's points stands for.
    pub fn weights(&self, batch: usize, weights: &mut AtPoints<1>) {
        self.stored[batch * self.points..][..self.points]
            .iter()
            .zip(weights)
            .for_each(|(stored, weight)| *weight = [stored.weight]);
    }

    /// ⟨v, f⟩ for each shape function v, where f has a value for each cell, or is 1. Collective among
    /// neighbours.
    pub fn load_vector(&self, space: &Space, by_cell: Option<&[f64]>) -> Vec<f64> {
        let (mut integrals, basis) = (vec![0.0; space.dofs.owned()], &space.element.quadratic);
        space.sweep([], &mut [], &mut integrals, |batch: Batch<0, 1, ()>, weights: &mut AtPoints<1>| {
            self.weights(batch.index, weights);
            for (lane, value) in
                by_cell.iter().flat_map(|values| values[batch.index * LANES..].iter().take(LANES).enumerate())
            {
                weights.iter_mut().for_each(|[weight]| weight[lane] *= value);
            }
            basis.test_values.apply(weights, batch.output);
        });
        integrals
    }
}

fn place_nodes<const D: usize>(
    element: &Element,
    cells: &Cells,
    vertices: &[Point],
    batch: usize,
    nodes: &mut AtNodes<D>,
) {
    let curved = cells.domain.is_sphere() && element.geometry == Geometry::Quadratic;
    for lane in 0..LANES {
        let polygon = cells.polygon((batch * LANES + lane).min(cells.len() - 1), vertices);
        for (weights, node) in element.corner_weights.iter().zip(&mut *nodes) {
            let flat = blend(weights, polygon.corners());
            let position = if curved { normalise(flat) } else { flat };
            (0..D).for_each(|k| node[k][lane] = position[k]);
        }
    }
}

/// The dual basis of two `tangents`, and the area that they span times `weight`.
#[inline(always)]
fn invert<S: Simd, const D: usize>(simd: S, tangents: &[[Lanes; D]; 2], weight: f64, stored: &mut Stored<D>) {
    let (u, v) = (load::<S, D>(simd, &tangents[0]), load::<S, D>(simd, &tangents[1]));
    let (uu, uv, vv) = (dot(u, u), dot(u, v), dot(v, v));
    let determinant = uu.mul_sub(vv, uv * uv);
    let inverse = splat(simd, 1.0) / determinant;
    store(&mut stored.duals[0], scale(inverse, axpy(-uv, v, scale(vv, u))));
    store(&mut stored.duals[1], scale(inverse, axpy(-uv, u, scale(uu, v))));
    stored.weight.store(determinant.sqrt() * weight);
}
