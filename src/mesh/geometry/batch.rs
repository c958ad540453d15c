//! The measures of [`Polytope`](super::polytope::Polytope), for one cell in each SIMD lane.

use super::cell_quality::{Form, condition_from};
use super::point::Point;
use super::polygon::small_atan2;
use super::shape::Shape;
use crate::compute::simd::{LANES, Lanes, Simd, SimdBase, SimdFloat, Vector, axpy, cross, dot, load, scale, splat};

type Triple<S> = [Vector<S>; 3];

/// Fused multiplications leave a sine of this size in a corner that is exactly flat.
pub(crate) const FLAT: f64 = 1e-15;

/// Keeps a quotient finite where an edge has no length.
const TINY: f64 = 1e-300;

pub(crate) struct CellBatch {
    pub corners: [[Lanes; 3]; 8],
    pub shape: Shape,
    pub on_sphere: bool,
}

impl CellBatch {
    pub fn new(shape: Shape, on_sphere: bool) -> Self {
        Self { corners: Default::default(), shape, on_sphere }
    }

    #[inline(always)]
    pub fn set(&mut self, corner: usize, lane: usize, point: Point) {
        let [x, y, z] = &mut self.corners[corner];
        [x[lane], y[lane], z[lane]] = point;
    }

    #[inline(always)]
    fn point<S: Simd>(&self, simd: S, corner: usize) -> Triple<S> {
        load(simd, &self.corners[corner])
    }

    #[inline(always)]
    fn edge<S: Simd>(&self, simd: S, from: usize, to: usize) -> Triple<S> {
        axpy(splat(simd, -1.0), self.point(simd, from), self.point(simd, to))
    }

    /// A corner's edges. On a surface they are brought into the tangent plane, and the third is its normal.
    #[inline(always)]
    fn frame<S: Simd>(&self, simd: S, corner: usize) -> [Triple<S>; 3] {
        let [first, second, third] = self.shape.neighbours()[corner];
        let u = self.edge(simd, corner, first);
        let v = self.edge(simd, corner, second);
        if self.shape.is_solid() {
            [u, v, self.edge(simd, corner, third)]
        } else if self.on_sphere {
            let up = self.point(simd, corner);
            [axpy(-dot(u, up), up, u), axpy(-dot(v, up), up, v), up]
        } else {
            [u, v, [splat(simd, 0.0), splat(simd, 0.0), splat(simd, 1.0)]]
        }
    }

    /// The area or the volume, negative if the cell is turned over.
    #[inline(always)]
    pub fn measures<S: Simd>(&self, simd: S) -> Vector<S> {
        let mut total = splat(simd, 0.0);
        if self.shape.is_solid() {
            for face in self.shape.facets() {
                let [a, b, c, d] = [face[0], face[1], face[2], face[face.len() - 1]];
                let mut sum = self.edge(simd, 0, a);
                for &corner in &face[1..] {
                    sum = axpy(splat(simd, 1.0), self.edge(simd, 0, corner), sum);
                }
                let spanned = cross(self.edge(simd, a, c), self.edge(simd, b, d));
                total = dot(sum, spanned).mul_add((6.0 * face.len() as f64).recip(), total);
            }
            return total;
        }
        for second in 1..self.shape.corners() - 1 {
            let spanned = cross(self.edge(simd, 0, second), self.edge(simd, 0, second + 1));
            if !self.on_sphere {
                total = spanned[2].mul_add(0.5, total);
                continue;
            }
            let [a, b, c] = [self.point(simd, 0), self.point(simd, second), self.point(simd, second + 1)];
            let mut angles = in_lanes(dot(a, spanned));
            let cosines = in_lanes(dot(a, b) + dot(b, c) + dot(c, a) + 1.0);
            for lane in 0..LANES {
                angles[lane] = small_atan2(angles[lane], cosines[lane]);
            }
            total = angles.load(simd).mul_add(2.0, total);
        }
        total
    }

    /// The least area or volume that a corner's edges span at length 1. Where that is not a number, it is −1.
    #[inline(always)]
    pub fn scaled_jacobians<S: Simd>(&self, simd: S) -> Vector<S> {
        let mut least = splat(simd, 1.0);
        let mut check = splat(simd, 0.0);
        for corner in 0..self.shape.corners() {
            let [u, v, w] = self.frame(simd, corner);
            let spanned = dot(cross(u, v), w);
            let square = spanned * spanned.abs() / (dot(u, u) * dot(v, v)).mul_add(dot(w, w), TINY);
            least = least.min(square);
            check += square;
        }
        let mut sines = in_lanes(least.abs().sqrt().copysign(least));
        let check = in_lanes(check);
        for lane in 0..LANES {
            sines[lane] = if check[lane].is_nan() { -1.0 } else { sines[lane] };
        }
        sines.load(simd)
    }

    /// For cells of a surface. It compares squares, and takes roots only of the extremes.
    #[inline(always)]
    pub fn forms<S: Simd>(&self, simd: S) -> [Form; LANES] {
        let measures = self.measures(simd);
        let sense = splat(simd, 1.0).copysign(measures);
        let [mut sharpest, mut skewness, mut longest] = [splat(simd, -1.0), splat(simd, 1.0), splat(simd, 0.0)];
        let [mut shortest, mut least_spanned] = [splat(simd, f64::INFINITY); 2];
        for corner in 0..self.shape.corners() {
            let [u, mut v, up] = self.frame(simd, corner);
            let product = dot(u, v);
            sharpest = sharpest.max(product * product.abs() / dot(u, u).mul_add(dot(v, v), TINY));
            if self.shape.is_simplex() {
                v = scale(splat(simd, 3.0_f64.sqrt().recip()), axpy(splat(simd, 2.0), v, scale(splat(simd, -1.0), u)));
            }
            let spanned = dot(cross(u, v), up);
            least_spanned = least_spanned.min(sense * spanned - (dot(u, u) * dot(v, v)).sqrt() * FLAT);
            let mean = (dot(u, u) + dot(v, v) + TINY) * 0.5 / spanned;
            skewness = skewness.max(mean * mean);
            let chord = self.edge(simd, corner, self.shape.neighbours()[corner][0]);
            shortest = shortest.min(dot(chord, chord));
            longest = longest.max(dot(chord, chord));
        }
        let sharpest = in_lanes(sharpest.abs().sqrt().copysign(sharpest));
        let aspect_ratios = in_lanes(((longest + TINY) / shortest).sqrt());
        let measures = in_lanes(measures);
        let skewness = in_lanes(skewness);
        let least_spanned = in_lanes(least_spanned);
        std::array::from_fn(
            #[inline(always)]
            |lane| Form {
                measure: measures[lane],
                is_tangled: least_spanned[lane] <= 0.0,
                sharpest: sharpest[lane],
                aspect_ratio: aspect_ratios[lane],
                distortion: condition_from(skewness[lane]),
            },
        )
    }
}

#[inline(always)]
fn in_lanes<S: Simd>(vector: Vector<S>) -> Lanes {
    let mut lanes = Lanes::default();
    lanes.store(vector);
    lanes
}
