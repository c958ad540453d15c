//! One corner of each cell of a batch: its edges, and the singular values of the map to it from a regular cell.

use fearless_simd::Select;

use crate::compute::simd::{Lanes, Simd, SimdBase, SimdFloat, Vector, axpy, cross, dot, load, scale, splat};
use crate::mesh::Shape;

/// A vector in space for each cell.
pub(super) type Triple<S> = [Vector<S>; 3];

/// Keeps quotients finite in a cell that has collapsed. Its square is still a normal number.
pub(super) const TINY: f64 = 1e-100;

/// What the energy needs to know of a kind of cell.
#[derive(Clone, Copy)]
pub(super) struct Stencil {
    pub shape: Shape,
    pub on_sphere: bool,
    /// The corners that are measured. One stands for all four of a tetrahedron.
    pub apexes: usize,
    /// Combinations of a corner's edges that are orthogonal and equally long in a regular cell.
    axes: [[f64; 3]; 3],
    /// The rule with this weight at the centre, and the rest at the corners, is exact for quadratics.
    pub centre_weight: f64,
}

impl Stencil {
    pub fn new(shape: Shape, on_sphere: bool) -> Self {
        let third = 3.0_f64.sqrt().recip();
        let identity = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        let (apexes, axes, centre_weight) = match shape {
            Shape::Triangle => (3, [identity[0], [-third, 2.0 * third, 0.0], identity[2]], 3.0 / 4.0),
            Shape::Quadrilateral => (4, identity, 2.0 / 3.0),
            Shape::Tetrahedron => (1, [[1.0, 1.0, -1.0], [-1.0, 1.0, 1.0], [1.0, -1.0, 1.0]], 4.0 / 5.0),
            Shape::Hexahedron => (8, identity, 2.0 / 3.0),
        };
        Self { shape, on_sphere, apexes, axes, centre_weight }
    }
}

pub(super) struct Corner<S: Simd, const TDIM: usize> {
    pub apex: usize,
    /// The corner that each edge leads to.
    pub ends: [usize; 3],
    /// On a surface they lie in the tangent plane at the apex, and the third is its normal.
    pub edges: [Triple<S>; 3],
    /// How far each edge shortens when the apex moves along it: 1, but less on the sphere.
    pub foreshortening: [Vector<S>; TDIM],
}

impl<S: Simd, const TDIM: usize> Corner<S, TDIM> {
    #[inline(always)]
    pub fn new(simd: S, stencil: &Stencil, points: &[[Lanes; 3]; 8], apex: usize) -> Self {
        let zero = splat(simd, 0.0);
        let one = splat(simd, 1.0);
        let ends = stencil.shape.neighbours()[apex];
        let origin = load::<S, 3>(simd, &points[apex]);
        let mut edges = [if stencil.on_sphere { origin } else { [zero, zero, one] }; 3];
        let mut foreshortening = [one; TDIM];
        for j in 0..TDIM {
            let end = load::<S, 3>(simd, &points[ends[j]]);
            if stencil.on_sphere {
                foreshortening[j] = dot(end, origin);
            }
            edges[j] = axpy(-foreshortening[j], origin, end);
        }
        Self { apex, ends, edges, foreshortening }
    }

    /// The signed area or volume that the edges span.
    #[inline(always)]
    pub fn determinant(&self) -> Vector<S> {
        dot(self.edges[0], self.cofactor(0))
    }

    /// The determinant's derivative by an edge.
    #[inline(always)]
    pub fn cofactor(&self, edge: usize) -> Triple<S> {
        cross(self.edges[(edge + 1) % 3], self.edges[(edge + 2) % 3])
    }
}

/// F = U Σ Vᵀ for the map F from a regular cell, with rotations U and V. The singular values descend, and the last
/// passes smoothly through zero as the corner folds.
pub(super) struct Decomposition<S: Simd, const TDIM: usize> {
    /// The columns of U. On a surface the third is the normal.
    pub left: [Triple<S>; 3],
    /// The columns of V.
    pub right: [[Vector<S>; TDIM]; TDIM],
    /// The singular values, scaled to add up to TDIM / 2: the eigenvalues of the strain E.
    pub strains: [Vector<S>; TDIM],
    /// The factor that scaled them.
    pub inverse_size: Vector<S>,
}

impl<S: Simd, const TDIM: usize> Decomposition<S, TDIM> {
    /// By one-sided Jacobi rotations, each of which also puts the longer column first.
    #[inline(always)]
    pub fn new(simd: S, stencil: &Stencil, corner: &Corner<S, TDIM>) -> Self {
        let zero = splat(simd, 0.0);
        let mut columns = corner.edges;
        let mut right = [[zero; TDIM]; TDIM];
        for k in 0..TDIM {
            columns[k] = [zero; 3];
            for j in 0..TDIM {
                columns[k] = axpy(splat(simd, stencil.axes[k][j]), corner.edges[j], columns[k]);
            }
            right[k][k] = splat(simd, 1.0);
        }
        let sweeps = if TDIM == 2 { 1 } else { 4 };
        for _ in 0..sweeps {
            for p in 0..TDIM {
                for q in p + 1..TDIM {
                    let turn = rotation(columns[p], columns[q]);
                    [columns[p], columns[q]] = rotate(turn, columns[p], columns[q]);
                    [right[p], right[q]] = rotate(turn, right[p], right[q]);
                }
            }
        }

        let last = TDIM - 1;
        let mut left = columns;
        let mut values = [zero; TDIM];
        let mut sum = zero;
        for k in 0..last {
            values[k] = (dot(columns[k], columns[k]) + TINY).sqrt();
            left[k] = scale(splat(simd, 1.0) / values[k], columns[k]);
            sum += values[k];
        }
        left[last] = cross(left[(last + 1) % 3], left[(last + 2) % 3]);
        values[last] = dot(left[last], columns[last]);
        // The sum vanishes in a mirror image of the regular cell.
        let size = (sum + values[last]).max(values[0] * 0.01);
        let inverse_size = splat(simd, TDIM as f64 / 2.0) / size;
        Self { left, right, strains: scale(inverse_size, values), inverse_size }
    }

    /// Row m has the share of each edge in column m of F V, over the size. So a change δe of the edges gives
    /// Mᵢₘ = Uᵢ · Σⱼ shares[m][j] δeⱼ, which is Uᵀ δF V in the units of the strain.
    #[inline(always)]
    pub fn edge_shares(&self, stencil: &Stencil) -> [[Vector<S>; TDIM]; TDIM] {
        let mut shares = self.right;
        for m in 0..TDIM {
            for j in 0..TDIM {
                let mut sum = self.right[m][0] * stencil.axes[0][j];
                for k in 1..TDIM {
                    sum = self.right[m][k].mul_add(stencil.axes[k][j], sum);
                }
                shares[m][j] = sum * self.inverse_size;
            }
        }
        shares
    }
}

/// The cosine and sine that turn two columns into orthogonal ones, the longer first.
#[inline(always)]
fn rotation<S: Simd>(a: Triple<S>, b: Triple<S>) -> [Vector<S>; 2] {
    let half = (dot(a, a) - dot(b, b)) * 0.5;
    let mixed = dot(a, b);
    let major = half.mul_add(half, mixed * mixed).sqrt() + half.abs() + TINY;
    let inverse = splat(half.simd, 1.0) / major.mul_add(major, mixed * mixed).sqrt();
    let is_sorted = half.simd_ge(0.0);
    [is_sorted.select(major, mixed) * inverse, is_sorted.select(mixed, major) * inverse]
}

#[inline(always)]
fn rotate<S: Simd, const N: usize>(
    [cos, sin]: [Vector<S>; 2],
    a: [Vector<S>; N],
    b: [Vector<S>; N],
) -> [[Vector<S>; N]; 2] {
    [axpy(cos, a, scale(sin, b)), axpy(cos, b, scale(-sin, a))]
}
