//! Where a point lies among the tiles of a lattice, and which nodes a tile takes its values from.

use std::array::from_fn;
use std::ops::Range;

use super::spline::{MARGIN, OVERLAP};
use crate::mesh::{Domain, Point, StructuredGrid};

/// The most intervals along a side of a tile, on a surface and in a volume.
const TILE: [u64; 2] = [64, 32];

/// The splines of two panels are blended within this many intervals of their common side.
const BLEND: i64 = 2;

/// A node beyond a panel's side is interpolated from this many along each axis of the panel that holds it.
const STENCIL: i64 = 6;

/// A point in the coordinates of one panel, with that panel's share in it.
#[derive(Clone, Copy)]
pub(super) struct Charted {
    pub panel: usize,
    pub steps: Point,
    pub weight: f64,
}

/// A box of intervals within a tile. A rank with few points needs only a corner of most of its tiles.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Window {
    first: [u8; 3],
    last: [u8; 3],
}

impl Window {
    pub const EMPTY: Self = Self { first: [u8::MAX; 3], last: [0; 3] };

    #[inline]
    pub fn at(interval: [usize; 3]) -> Self {
        let interval = interval.map(|index| index as u8);
        Self { first: interval, last: interval }
    }

    /// The smallest that holds both.
    #[inline]
    pub fn hull(self, other: Self) -> Self {
        Self {
            first: from_fn(|k| self.first[k].min(other.first[k])),
            last: from_fn(|k| self.last[k].max(other.last[k])),
        }
    }
}

/// How the panels are divided into tiles, and where a point lies in them.
#[derive(Clone, Copy)]
pub(super) struct Tiling {
    pub grid: StructuredGrid,
    pub steps_per_length: Point,
    periodic: u8,
    /// The first interval of the first tile.
    start: i64,
    /// Along a side of a tile: two to the power `shift`, or fewer if one tile holds the whole panel.
    pub intervals: i64,
    shift: u32,
    /// Tiles along each axis of a panel.
    counts: [i64; 3],
}

impl Tiling {
    pub fn new(grid: StructuredGrid) -> Self {
        let dimension = grid.domain.dimension();
        let (start, periodic) = match grid.domain {
            Domain::Flat { periodic, .. } => (0, periodic),
            Domain::Sphere { .. } => (-BLEND, 0),
        };
        // The last node starts an interval too.
        let span = (grid.intervals() + 1 - 2 * start) as u64;
        let intervals = span.next_power_of_two().min(TILE[dimension - 2]);
        let count = span.div_ceil(intervals);
        let counts = from_fn(|k| if k < dimension { count as i64 } else { 1 });
        Self {
            grid,
            steps_per_length: grid.steps_per_length(),
            periodic,
            start,
            intervals: intervals.min(span) as i64,
            shift: intervals.trailing_zeros(),
            counts,
        }
    }

    pub fn tiles(&self) -> usize {
        self.grid.panels() * self.counts.iter().product::<i64>() as usize
    }

    /// Whether the spline of a panel of the sphere depends on a node, anywhere that it is used. The last tile may go on
    /// far beyond that.
    pub fn is_within_reach(&self, steps: [i64; 3]) -> bool {
        steps.iter().all(|&step| step <= self.grid.intervals() + BLEND + (OVERLAP - MARGIN) as i64)
    }

    /// The panels that have a share in a point, and their number.
    #[inline(always)]
    pub fn charts(&self, point: Point) -> ([Charted; 3], usize) {
        if self.grid.domain.is_sphere() {
            return self.charts_on_sphere(point);
        }
        let end = self.grid.intervals() as f64;
        let mut steps = point;
        for k in 0..3 {
            steps[k] *= self.steps_per_length[k];
            if !(0.0..=end).contains(&steps[k]) {
                steps[k] =
                    if self.periodic >> k & 1 == 1 { steps[k].rem_euclid(end) } else { steps[k].clamp(0.0, end) };
            }
        }
        ([Charted { panel: 0, steps, weight: 1.0 }; 3], 1)
    }

    fn charts_on_sphere(&self, point: Point) -> ([Charted; 3], usize) {
        let end = self.grid.intervals() as f64;
        let chart = |panel| {
            let [u, v] = self.grid.steps_to(panel, point);
            let share = |steps: f64| {
                let t = (0.5 + steps.min(end - steps) / (2 * BLEND) as f64).clamp(0.0, 1.0);
                t * t * (3.0 - 2.0 * t)
            };
            Charted { panel, steps: [u, v, 0.0], weight: share(u) * share(v) }
        };
        let own = chart(StructuredGrid::panel_of(point));
        let mut charts = [own; 3];
        let mut count = 1;
        if own.weight < 1.0 {
            let others = [1, 2].map(|turn| chart(StructuredGrid::facing_panel(point, (own.panel + turn) % 3)));
            for other in others.into_iter().filter(|other| other.weight > 0.0) {
                charts[count] = other;
                count += 1;
            }
            let sum: f64 = charts[..count].iter().map(|chart| chart.weight).sum();
            charts.iter_mut().for_each(|chart| chart.weight /= sum);
        }
        (charts, count)
    }

    /// The number of the tile, the interval within that, and the place within the interval.
    #[inline(always)]
    pub fn locate(&self, panel: usize, steps: Point) -> (usize, [usize; 3], Point) {
        let mut tile = panel as u32;
        let mut interval = [0; 3];
        let mut within = [0.0; 3];
        for k in [2, 1, 0] {
            let along = if k == 2 { steps[k] } else { steps[k] - self.start as f64 };
            let whole = along as u32;
            tile = tile * self.counts[k] as u32 + (whole >> self.shift);
            interval[k] = (whole & ((1 << self.shift) - 1)) as usize;
            within[k] = along - f64::from(whole);
        }
        (tile as usize, interval, within)
    }

    pub fn nodes_a_tile(&self) -> usize {
        (self.intervals as usize + OVERLAP).pow(self.grid.domain.dimension() as u32)
    }

    pub fn whole_tile(&self) -> Window {
        Window { first: [0; 3], last: [self.intervals as u8 - 1; 3] }
    }

    /// The nodes of a tile on which the spline in a `window` depends, along each axis.
    fn support(&self, window: Window) -> [Range<usize>; 3] {
        let along = |k: usize| usize::from(window.first[k])..usize::from(window.last[k]) + 1 + OVERLAP;
        from_fn(|k| if k < self.grid.domain.dimension() { along(k) } else { 0..1 })
    }

    /// Visits the nodes whose values a `window` of a tile needs, in the tile's order.
    pub fn for_each_node(&self, tile: usize, window: Window, mut visit: impl FnMut(usize, [i64; 3])) {
        let [wide, deep, high] = self.counts;
        let tile = tile as i64;
        let indices = [tile % wide, tile / wide % deep, tile / (wide * deep) % high];
        let support = self.support(window);
        let [across, along, up] = from_fn(|k| {
            let is_used = k < self.grid.domain.dimension();
            let first = if is_used { self.start + indices[k] * self.intervals - MARGIN as i64 } else { 0 };
            first + support[k].start as i64..first + support[k].end as i64
        });
        for k in up {
            for j in along.clone() {
                across.clone().for_each(|i| visit((tile / (wide * deep * high)) as usize, [i, j, k]));
            }
        }
    }

    /// The values at all of a tile's nodes, from those that a `window` needs. The rest are zero.
    pub fn pad(&self, window: Window, values: &[f64]) -> Vec<f64> {
        let wide = self.intervals as usize + OVERLAP;
        let mut padded = vec![0.0; self.nodes_a_tile()];
        let [across, along, up] = self.support(window);
        let starts = up.flat_map(|k| along.clone().map(move |j| (k * wide + j) * wide));
        for (start, row) in starts.zip(values.chunks(across.len())) {
            padded[start..][across.clone()].copy_from_slice(row);
        }
        padded
    }

    /// The node of the same panel that has the same value, if there is one. Beyond a wall that is the mirror image, so
    /// that no point leaves the wall.
    #[inline]
    pub fn fold(&self, steps: [i64; 3]) -> Option<[i64; 3]> {
        let end = self.grid.intervals();
        if steps.iter().all(|step| (0..=end).contains(step)) {
            return Some(steps);
        }
        let inside = |k: usize| match self.periodic >> k & 1 {
            1 => steps[k].rem_euclid(end),
            _ => end - (steps[k].rem_euclid(2 * end) - end).abs(),
        };
        (!self.grid.domain.is_sphere()).then(|| from_fn(inside))
    }

    /// Gives the nodes and the weights of Lagrange's interpolant, at a node beyond the side of a panel of the sphere.
    pub fn interpolate(&self, panel: usize, [i, j, _]: [i64; 3], mut term: impl FnMut(u64, f64)) {
        let point = self.grid.direction(panel, [i, j]);
        let holder = StructuredGrid::panel_of(point);
        let [across, along] = self.grid.steps_to(holder, point).map(|at| {
            let first = (at as i64 + 1 - STENCIL / 2).clamp(0, self.grid.intervals() + 1 - STENCIL);
            let factors = move |node| {
                (first..first + STENCIL)
                    .filter(move |&other| other != node)
                    .map(move |other| (at - other as f64) / (node - other) as f64)
            };
            from_fn::<_, { STENCIL as usize }, _>(|k| (first + k as i64, factors(first + k as i64).product::<f64>()))
        });
        // Along one axis the point mostly lies on a line of the lattice.
        for (j, second) in along.into_iter().filter(|(_, weight)| weight.abs() > 1e-12) {
            for (i, first) in across.into_iter().filter(|(_, weight)| weight.abs() > 1e-12) {
                term(self.grid.node(holder, [i, j, 0]), first * second);
            }
        }
    }
}
