//! The energy of a batch of cells, its gradient and its Gauss–Newton matrix. Nothing here knows how cells join.

use bytemuck::Zeroable;
use fearless_simd::SimdMask;

use super::corner::{Corner, Decomposition, Stencil, TINY, Triple};
use crate::compute::simd::{
    Lanes, LanesF32, Simd, SimdBase, SimdFloat, Vector, axpy, cross, dot, load, load_f32, scale, splat, store,
};

/// Below this density the residual goes on as a straight line, so that a folded cell has one too.
pub(super) const LEAST_DENSITY: f64 = 0.1;

/// The place of entry (i, j), with j ≤ i, in a symmetric matrix that is stored by rows.
#[inline(always)]
pub(super) const fn packed(i: usize, j: usize) -> usize {
    i * (i + 1) / 2 + j
}

/// The weights of the squares, for a whole cell. That of the density is 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Weights {
    /// Of the change in strain since before the move.
    pub anchor: f64,
    /// Of the excess over a limit.
    pub penalty: f64,
    /// Added to the anchor's in the matrix alone, as in Levenberg and Marquardt's method.
    pub damping: f64,
    /// Multiplies the gradient of the density's and the anchor's squares. At zero they only say which steps are short.
    pub misfit: f64,
    /// A limit that holds by less than about this is in the matrix too, so that steps do not run into it.
    pub band: f64,
}

/// A batch as it lies now.
#[derive(Zeroable)]
pub(super) struct Placed<const TDIM: usize> {
    pub points: [[Lanes; 3]; 8],
    /// The monitor and its gradient at each corner, and last at the centre.
    pub monitor: [[Lanes; 4]; 9],
    /// The directions of each corner's unknowns.
    pub directions: [[[Lanes; 3]; TDIM]; 8],
}

/// What a batch should become.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct CellAims {
    /// Turns the monitor's integral, in units of the corners' determinants, into the density.
    pub inverse_share: Lanes,
    pub distortion: Lanes,
    /// The cosine and sine of the widest angle, or zeros.
    pub angle: [Lanes; 2],
}

impl CellAims {
    pub fn set_angle(&mut self, lane: usize, angle: f64) {
        (self.angle[1][lane], self.angle[0][lane]) = angle.sin_cos();
    }
}

#[derive(Clone, Copy, Zeroable)]
pub(super) struct CornerAims<const TDIM: usize> {
    /// The strain before the move.
    pub strain: [[LanesF32; TDIM]; TDIM],
    /// One over the longest that the first edge may be, or zero.
    pub inverse_length: LanesF32,
    /// The Lagrange multipliers over the penalty's weight: of the distortion, the angle and the length.
    pub shifts: [LanesF32; 3],
}

/// What each cell of a batch comes to.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct Terms {
    pub density: Lanes,
    /// The squares of the density and the anchor, and those of the limits.
    pub misfit: Lanes,
    pub penalty: Lanes,
}

/// The derivatives of half the squares, by the unknowns of one batch.
#[derive(Zeroable)]
pub(super) struct LocalSystem {
    pub gradient: [Lanes; 24],
    pub matrix: [Lanes; packed(24, 0)],
    /// A matrix on the corners alone, which resembles the trace of each block of `matrix`.
    pub laplacian: [Lanes; packed(8, 0)],
}

/// One evaluation of a batch.
pub(super) struct Kernel<'a, const TDIM: usize> {
    pub stencil: &'a Stencil,
    pub weights: Weights,
    pub placed: &'a Placed<TDIM>,
    pub aims: &'a CellAims,
    /// If there is one, each multiplier first takes a step, and its shift is then multiplied by this.
    pub rescaling: Option<f64>,
    /// Sums are added to it.
    pub system: Option<&'a mut LocalSystem>,
}

impl<const TDIM: usize> Kernel<'_, TDIM> {
    #[inline(always)]
    pub fn run<S: Simd>(&mut self, simd: S, corner_aims: &mut [CornerAims<TDIM>]) -> Terms {
        let mut terms = Terms::zeroed();
        let [density, mut misfit] = self.density(simd);
        let mut penalty = splat(simd, 0.0);
        for (apex, aims) in corner_aims.iter_mut().enumerate() {
            let corner = Corner::new(simd, self.stencil, &self.placed.points, apex);
            let [anchor, distortion] = self.strain(simd, &corner, aims);
            misfit += anchor;
            penalty += distortion;
            if TDIM == 2 {
                penalty += self.angle(simd, &corner, aims) + self.length(simd, &corner, aims);
            }
        }
        terms.density.store(density);
        terms.misfit.store(misfit);
        terms.penalty.store(penalty);
        terms
    }

    /// The monitor that multiplies the determinant at an apex.
    #[inline(always)]
    fn monitor_at<S: Simd>(&self, simd: S, apex: usize) -> Vector<S> {
        let Stencil { apexes, centre_weight, shape, .. } = *self.stencil;
        let served = shape.corners() / apexes;
        let mut sum = self.placed.monitor[8][0].load(simd) * centre_weight;
        for vertex in apex..apex + served {
            sum = self.placed.monitor[vertex][0].load(simd).mul_add((1.0 - centre_weight) / served as f64, sum);
        }
        sum
    }

    /// The density ρ, and the square of its residual ρ − 1/√ρ.
    #[inline(always)]
    fn density<S: Simd>(&mut self, simd: S) -> [Vector<S>; 2] {
        let Stencil { apexes, centre_weight, shape, .. } = *self.stencil;
        let placed = self.placed;
        let zero = splat(simd, 0.0);
        let inverse_share = self.aims.inverse_share.load(simd);
        let mut density = zero;
        let mut measure = zero;
        for apex in 0..apexes {
            let determinant = Corner::<S, TDIM>::new(simd, self.stencil, &placed.points, apex).determinant();
            density = (determinant * inverse_share).mul_add(self.monitor_at(simd, apex), density);
            measure += determinant;
        }
        let clamped = density.max(LEAST_DENSITY);
        let root = splat(simd, 1.0) / clamped.sqrt();
        let rate = (root * root * root).mul_add(0.5, 1.0);
        let residual = rate.mul_add(density - clamped, clamped - root);
        if self.system.is_none() {
            return [density, residual * residual];
        }

        let corners = shape.corners();
        let served = corners / apexes;
        let gain = rate * inverse_share;
        let by_centre = scale(gain * measure * (centre_weight / corners as f64), load(simd, &placed.monitor[8][1..]));
        let mut by_vertex = [by_centre; 8];
        for apex in 0..apexes {
            let corner = Corner::<S, TDIM>::new(simd, self.stencil, &placed.points, apex);
            let weight = gain * corner.determinant() * ((1.0 - centre_weight) / served as f64);
            for vertex in apex..apex + served {
                by_vertex[vertex] = axpy(weight, load(simd, &placed.monitor[vertex][1..]), by_vertex[vertex]);
            }
            let weight = gain * self.monitor_at(simd, apex);
            let mut by_edge = [[zero; 3]; TDIM];
            for j in 0..TDIM {
                by_edge[j] = scale(weight, corner.cofactor(j));
                by_vertex[corner.ends[j]] = axpy(splat(simd, 1.0), by_edge[j], by_vertex[corner.ends[j]]);
                by_vertex[apex] = axpy(-corner.foreshortening[j], by_edge[j], by_vertex[apex]);
            }
            // The square of the sum over apexes is at most this many times the sum of their squares.
            self.add_to_laplacian(&corner, &by_edge, splat(simd, apexes as f64));
        }
        self.add_row(
            &[0, 1, 2, 3, 4, 5, 6, 7][..corners],
            &by_vertex,
            residual * self.weights.misfit,
            splat(simd, 1.0),
        );
        [density, residual * residual]
    }

    /// The anchor's squares and the distortion's. Both are functions of the strain E, and are worked out along its axes.
    #[inline(always)]
    fn strain<S: Simd>(&mut self, simd: S, corner: &Corner<S, TDIM>, aims: &mut CornerAims<TDIM>) -> [Vector<S>; 2] {
        let zero = splat(simd, 0.0);
        let [anchor, penalty, damping] = self.corner_weights();
        let decomposition = Decomposition::new(simd, self.stencil, corner);
        let Decomposition { right, strains, .. } = decomposition;

        let mut change = [[zero; TDIM]; TDIM];
        let mut anchored = zero;
        for i in 0..TDIM {
            let mut image = [zero; TDIM];
            for k in 0..TDIM {
                image = axpy(right[i][k], load_f32(simd, &aims.strain[k]), image);
            }
            for m in 0..TDIM {
                change[i][m] = if i == m { strains[i] } else { zero } - dot(image, right[m]);
            }
            anchored += dot(change[i], change[i]);
        }

        // No singular value may be more than the limit times a later one.
        let limit = self.aims.distortion.load(simd);
        let shift = self.shift(simd, &mut aims.shifts[0], strains[0] - limit * strains[TDIM - 1]);
        let mut excesses = [[zero; TDIM]; TDIM];
        let mut penalised = zero;
        let mut forces = [zero; TDIM];
        for i in 0..TDIM {
            for m in i + 1..TDIM {
                excesses[i][m] = strains[i] - limit * strains[m] + shift;
                let excess = excesses[i][m].max(0.0);
                penalised = excess.mul_add(excess, penalised);
                forces[i] += excess;
                forces[m] -= limit * excess;
            }
        }

        if self.system.is_some() {
            let pull = anchor * self.weights.misfit;
            let shares = decomposition.edge_shares(self.stencil);
            for i in 0..TDIM {
                let mut unit = [zero; TDIM];
                unit[i] = splat(simd, 1.0);
                let by_edge = stretching(&decomposition, &shares, unit);
                self.add_corner_row(corner, &by_edge, change[i][i] * pull, splat(simd, anchor + damping));
                for m in i + 1..TDIM {
                    if let Some(activity) = self.activity(excesses[i][m]) {
                        let mut combination = unit;
                        combination[m] = -limit;
                        let by_edge = stretching(&decomposition, &shares, combination);
                        self.add_corner_row(corner, &by_edge, excesses[i][m].max(0.0) * penalty, activity * penalty);
                    }
                    // A shear turns the strain's axes, which parts its eigenvalues at second order.
                    let parting = ((forces[i] - forces[m]) / (strains[i] - strains[m]).max(0.01)).max(0.0);
                    let curvature = parting.mul_add(penalty, anchor + damping) * 2.0;
                    let by_edge = shearing(&decomposition, &shares, i, m);
                    self.add_corner_row(corner, &by_edge, change[i][m] * (2.0 * pull), curvature);
                }
            }
        }
        [anchored * anchor, penalised * penalty]
    }

    /// The square for the angle between the edges. Its excess α over the limit enters as 2 tan(α/2).
    #[inline(always)]
    fn angle<S: Simd>(&mut self, simd: S, corner: &Corner<S, TDIM>, aims: &mut CornerAims<TDIM>) -> Vector<S> {
        let zero = splat(simd, 0.0);
        let [limit_cos, limit_sin] = load(simd, &self.aims.angle);
        if self.aims.angle[1].0[0] == 0.0 {
            return zero;
        }
        let [next, previous, normal] = corner.edges;
        let squares = [dot(next, next) + TINY, dot(previous, previous) + TINY];
        let inverse = splat(simd, 1.0) / (squares[0] * squares[1]).sqrt();
        let cos = dot(next, previous) * inverse;
        let sin = corner.determinant() * inverse;
        let rate = splat(simd, 2.0) / (cos.mul_add(limit_cos, sin * limit_sin) + 1.0).max(0.1);
        let excess = rate * sin.mul_sub(limit_cos, cos * limit_sin);
        let mut by_edge = [scale(-rate / squares[0], cross(normal, next)); TDIM];
        by_edge[1] = scale(rate / squares[1], cross(normal, previous));
        self.penalise(corner, &by_edge, excess, &mut aims.shifts[1])
    }

    /// The square for the length of the first edge, where that lies on a curved side.
    #[inline(always)]
    fn length<S: Simd>(&mut self, simd: S, corner: &Corner<S, TDIM>, aims: &mut CornerAims<TDIM>) -> Vector<S> {
        let zero = splat(simd, 0.0);
        let inverse_limit = aims.inverse_length.load(simd);
        if !inverse_limit.simd_gt(0.0).any_true() {
            return zero;
        }
        let length = (dot(corner.edges[0], corner.edges[0]) + TINY).sqrt();
        let mut by_edge = [[zero; 3]; TDIM];
        by_edge[0] = scale(inverse_limit / length, corner.edges[0]);
        self.penalise(corner, &by_edge, length * inverse_limit - 1.0, &mut aims.shifts[2])
    }

    /// The square for a limit that holds where `excess` is not positive. `by_edge` is the derivative of that.
    #[inline(always)]
    fn penalise<S: Simd>(
        &mut self,
        corner: &Corner<S, TDIM>,
        by_edge: &[Triple<S>; TDIM],
        excess: Vector<S>,
        shift: &mut LanesF32,
    ) -> Vector<S> {
        let simd = excess.simd;
        let [_, penalty, _] = self.corner_weights();
        let shifted = excess + self.shift(simd, shift, excess);
        let positive = shifted.max(0.0);
        if let Some(activity) = self.activity(shifted) {
            self.add_corner_row(corner, by_edge, positive * penalty, activity * penalty);
        }
        positive * positive * penalty
    }

    /// The share of a limit's curvature that enters the matrix, unless there is none in any lane.
    #[inline(always)]
    fn activity<S: Simd>(&self, shifted_excess: Vector<S>) -> Option<Vector<S>> {
        let nearness = (shifted_excess * self.weights.band.recip() + 1.0).max(0.0).min(1.0);
        (self.system.is_some() && nearness.simd_gt(0.0).any_true()).then_some(nearness * nearness * nearness)
    }

    #[inline(always)]
    fn corner_weights(&self) -> [f64; 3] {
        let Weights { anchor, penalty, damping, .. } = self.weights;
        let share = (self.stencil.apexes as f64).recip();
        [anchor * share, penalty * share, damping * share]
    }

    /// The `stored` shift, after its multiplier's step if that is due.
    #[inline(always)]
    fn shift<S: Simd>(&self, simd: S, stored: &mut LanesF32, excess: Vector<S>) -> Vector<S> {
        if let Some(rescaling) = self.rescaling {
            stored.store((stored.load(simd) + excess).max(0.0) * rescaling);
        }
        stored.load(simd)
    }

    /// As [`Kernel::add_row`], from derivatives by a corner's edges.
    #[inline(always)]
    fn add_corner_row<S: Simd>(
        &mut self,
        corner: &Corner<S, TDIM>,
        by_edge: &[Triple<S>; TDIM],
        slope: Vector<S>,
        curvature: Vector<S>,
    ) {
        let mut vertices = [corner.apex; 4];
        let mut by_vertex = [[splat(slope.simd, 0.0); 3]; 4];
        for j in 0..TDIM {
            vertices[j + 1] = corner.ends[j];
            by_vertex[j + 1] = by_edge[j];
            by_vertex[0] = axpy(-corner.foreshortening[j], by_edge[j], by_vertex[0]);
        }
        self.add_row(&vertices[..=TDIM], &by_vertex, slope, curvature);
        self.add_to_laplacian(corner, by_edge, curvature);
    }

    /// With g a derivative by some `vertices`, adds slope·g to the gradient and curvature·g gᵀ to the matrix.
    #[inline(always)]
    fn add_row<S: Simd>(
        &mut self,
        vertices: &[usize],
        by_vertex: &[Triple<S>],
        slope: Vector<S>,
        curvature: Vector<S>,
    ) {
        let Some(system) = &mut self.system else { return };
        let simd = slope.simd;
        let mut row = [[slope; TDIM]; 8];
        for (a, &vertex) in vertices.iter().enumerate() {
            for k in 0..TDIM {
                row[a][k] = dot(by_vertex[a], load(simd, &self.placed.directions[vertex][k]));
            }
            let gradient = &mut system.gradient[vertex * TDIM..];
            store(gradient, axpy(slope, row[a], load(simd, gradient)));
        }
        for (a, &first) in vertices.iter().enumerate() {
            let weighted = scale(curvature, row[a]);
            for (b, &second) in vertices.iter().enumerate() {
                for k in 0..TDIM {
                    let entries = &mut system.matrix[packed(first * TDIM + k, 0)..];
                    if second < first {
                        let entries = &mut entries[second * TDIM..];
                        store(entries, axpy(weighted[k], row[b], load(simd, entries)));
                    } else if second == first {
                        for l in 0..=k {
                            add(&mut entries[first * TDIM + l], weighted[k] * row[a][l]);
                        }
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn add_to_laplacian<S: Simd>(&mut self, corner: &Corner<S, TDIM>, by_edge: &[Triple<S>; TDIM], weight: Vector<S>) {
        let Some(system) = &mut self.system else { return };
        // Only entries off the diagonal are kept, since rows sum to zero.
        let place = |a: usize, b: usize| packed(a.max(b), a.min(b));
        for j in 0..TDIM {
            for l in 0..=j {
                let product = weight * dot(by_edge[j], by_edge[l]);
                add(&mut system.laplacian[place(corner.apex, corner.ends[j])], -product);
                if l < j {
                    add(&mut system.laplacian[place(corner.apex, corner.ends[l])], -product);
                    add(&mut system.laplacian[place(corner.ends[j], corner.ends[l])], product);
                }
            }
        }
    }
}

#[inline(always)]
fn add<S: Simd>(sum: &mut Lanes, term: Vector<S>) {
    sum.store(sum.load(term.simd) + term);
}

/// The derivative by the edges of a `combination` of the strain's eigenvalues.
#[inline(always)]
fn stretching<S: Simd, const TDIM: usize>(
    decomposition: &Decomposition<S, TDIM>,
    shares: &[[Vector<S>; TDIM]; TDIM],
    combination: [Vector<S>; TDIM],
) -> [Triple<S>; TDIM] {
    // Each singular value also adds to the size that scales them all.
    let dilation = dot(combination, decomposition.strains) * (2.0 / TDIM as f64);
    let mut by_edge = [[splat(dilation.simd, 0.0); 3]; TDIM];
    for i in 0..TDIM {
        for j in 0..TDIM {
            by_edge[j] = axpy((combination[i] - dilation) * shares[i][j], decomposition.left[i], by_edge[j]);
        }
    }
    by_edge
}

/// The derivative by the edges of the strain's entry between its axes `i` and `m`.
#[inline(always)]
fn shearing<S: Simd, const TDIM: usize>(
    Decomposition { left, strains, .. }: &Decomposition<S, TDIM>,
    shares: &[[Vector<S>; TDIM]; TDIM],
    i: usize,
    m: usize,
) -> [Triple<S>; TDIM] {
    let inverse = splat(strains[i].simd, 1.0) / (strains[i] + strains[m]).max(0.01);
    let mut by_edge = [left[i]; TDIM];
    for j in 0..TDIM {
        let first = scale(strains[i] * inverse * shares[m][j], left[i]);
        by_edge[j] = axpy(strains[m] * inverse * shares[i][j], left[m], first);
    }
    by_edge
}

/// Sets each corner's strain to what it is now. Returns the sum of their determinants.
#[inline(always)]
pub(super) fn anchor<S: Simd, const TDIM: usize>(
    simd: S,
    stencil: &Stencil,
    points: &[[Lanes; 3]; 8],
    corner_aims: &mut [CornerAims<TDIM>],
) -> Lanes {
    let mut measure = Lanes::default();
    for (apex, aims) in corner_aims.iter_mut().enumerate() {
        let corner = Corner::<S, TDIM>::new(simd, stencil, points, apex);
        let Decomposition { right, strains, .. } = Decomposition::new(simd, stencil, &corner);
        for k in 0..TDIM {
            for l in 0..TDIM {
                let mut entry = splat(simd, 0.0);
                for i in 0..TDIM {
                    entry = (strains[i] * right[i][k]).mul_add(right[i][l], entry);
                }
                aims.strain[k][l].store(entry);
            }
        }
        add(&mut measure, corner.determinant());
    }
    measure
}
