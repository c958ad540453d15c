//! One rank's cells: their vertices, and their shapes wherever those lie.

use super::geometry::batch::FLAT;
use super::point::{Point, axpy};
use super::{CellBatch, Domain, Image, Polygon, Polytope, Shape};
use crate::compute::Cores;
use crate::compute::simd::{LANES, SimdBase, vectorized};
use crate::{Error, Result};

/// Measuring a batch costs about as much as streaming this many numbers.
const BATCH_COST: usize = 128;

/// One rank's cells, anticlockwise, in an order that keeps neighbours close.
#[derive(Debug)]
pub(crate) struct Cells {
    pub domain: Domain,
    pub shape: Shape,
    /// The input's number for each cell.
    pub numbers: Vec<u64>,
    /// The vertex at each corner, and which periodic copy of it.
    pub vertices: Vec<u32>,
    pub images: Vec<Image>,
}

impl Cells {
    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    #[inline]
    fn place(&self, cell: usize, points: &[Point], corners: &mut [Point]) {
        let count = self.shape.corners();
        for (corner, point) in (cell * count..).zip(&mut corners[..count]) {
            *point = points[self.vertices[corner] as usize];
            if self.images[corner] != 0 {
                *point = axpy(self.domain.length().recip(), self.domain.shift(self.images[corner]), *point);
            }
        }
    }

    /// A cell as it lies when the visible vertices are at `points`.
    #[inline(always)]
    pub fn polytope(&self, cell: usize, points: &[Point]) -> Polytope {
        let mut polytope = Polytope { points: [[0.0; 3]; 8], shape: self.shape, on_sphere: self.domain.is_sphere() };
        self.place(cell, points, &mut polytope.points);
        polytope
    }

    /// The same for a cell of a surface.
    #[inline]
    pub fn polygon(&self, cell: usize, points: &[Point]) -> Polygon {
        debug_assert!(!self.shape.is_solid());
        let mut polygon =
            Polygon { points: [[0.0; 3]; 4], count: self.shape.corners(), on_sphere: self.domain.is_sphere() };
        self.place(cell, points, &mut polygon.points);
        polygon
    }

    /// Puts the cell that is `chosen` for each lane in `batch`.
    #[inline(always)]
    pub fn gather(&self, chosen: impl Fn(usize) -> usize, points: &[Point], batch: &mut CellBatch) {
        let count = self.shape.corners();
        let is_periodic = self.domain.is_periodic();
        for lane in 0..LANES {
            let first = chosen(lane).min(self.len() - 1) * count;
            for (corner, &vertex) in self.vertices[first..first + count].iter().enumerate().take(8) {
                let mut point = points[vertex as usize];
                if is_periodic && self.images[first + corner] != 0 {
                    point = axpy(self.domain.length().recip(), self.domain.shift(self.images[first + corner]), point);
                }
                batch.set(corner, lane, point);
            }
        }
    }

    pub fn empty_batch(&self) -> CellBatch {
        CellBatch::new(self.shape, self.domain.is_sphere())
    }

    /// What `measure` finds for each cell, a batch at a time and on threads.
    pub fn survey<T: Copy + Default + Send>(
        &self,
        cores: &Cores,
        points: &[Point],
        measure: impl Fn(&CellBatch) -> [T; LANES] + Sync,
    ) -> Vec<T> {
        let mut found = vec![T::default(); self.len().next_multiple_of(LANES)];
        cores.update([found.as_chunks_mut::<LANES>().0], BATCH_COST, |range, [found]| {
            let mut batch = self.empty_batch();
            for (index, found) in range.zip(found) {
                self.gather(|lane| index * LANES + lane, points, &mut batch);
                *found = measure(&batch);
            }
        });
        found.truncate(self.len());
        found
    }

    /// See [`Polytope::measure`].
    pub fn measures(&self, cores: &Cores, points: &[Point]) -> Vec<f64> {
        self.survey(cores, points, |batch| {
            let mut measures = [0.0; LANES];
            vectorized!(cores.isa, simd => batch.measures(simd).store_array(&mut measures));
            measures
        })
    }

    /// See [`CellBatch::scaled_jacobians`].
    pub fn scaled_jacobians(&self, cores: &Cores, points: &[Point]) -> Vec<f64> {
        self.survey(cores, points, |batch| {
            let mut sines = [0.0; LANES];
            vectorized!(cores.isa, simd => batch.scaled_jacobians(simd).store_array(&mut sines));
            sines
        })
    }

    /// The vertices of a facet, which is numbered as in [`Part::boundary`](super::Part::boundary).
    pub fn facet_vertices(&self, side: usize) -> impl Iterator<Item = u32> {
        let facets = self.shape.facets();
        let count = self.shape.corners();
        facets[side % facets.len()].iter().map(move |corner| self.vertices[side / facets.len() * count + corner])
    }

    /// Names a cell in a message.
    pub fn describe(&self, cell: usize, points: &[Point]) -> String {
        let place = self.domain.describe(self.domain.to_user_inside(self.polytope(cell, points).points[0]));
        format!("cell {} (counting from 0; near {place})", self.numbers[cell])
    }

    /// Turns cells that are mirrored over, and returns the cells' total area or volume.
    pub(super) fn orient(&mut self, points: &[Point]) -> Result<f64> {
        let count = self.shape.corners();
        let cores = Cores::single();
        let mut total = 0.0;
        for (cell, measure) in self.measures(&cores, points).into_iter().enumerate() {
            if measure < 0.0 {
                self.shape.turn_over(&mut self.vertices[cell * count..]);
                self.shape.turn_over(&mut self.images[cell * count..]);
            }
            total += measure.abs();
        }
        match self.scaled_jacobians(&cores, points).into_iter().position(|sine| sine <= FLAT) {
            Some(cell) => Err(Error::input(format!(
                "{} is already tangled: it is flat, twisted or not convex; mend its corners",
                self.describe(cell, points)
            ))),
            None => Ok(total),
        }
    }
}
