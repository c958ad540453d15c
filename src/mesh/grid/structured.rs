//! A generated square, box or cubed sphere, and the lattice that the nodes of its quadratic cells form.

use std::array::from_fn;
use std::f64::consts::FRAC_PI_2;

use partition::Comm;

use crate::mesh::{Domain, Grid, Point};
use crate::{Communicator, Result};

/// A generated mesh of quadrilaterals or hexahedra that fills a domain.
#[derive(Clone, Copy)]
pub(crate) struct StructuredGrid {
    pub domain: Domain,
    /// Cells along a side.
    n: u64,
}

impl StructuredGrid {
    /// With about this many `cells`.
    pub fn new(domain: Domain, cells: f64) -> Self {
        let each = if domain.is_sphere() { cells / 6.0 } else { cells };
        let n = each.powf((domain.dimension() as f64).recip()).round() as u64;
        Self { domain, n }
    }

    /// None if no generator is periodic along the domain's axes.
    pub fn generator(domain: Domain) -> Option<&'static str> {
        let Domain::Flat { periodic, .. } = domain else { return Some("cubed-sphere") };
        match (domain.is_solid(), periodic) {
            (false, 0) => Some("square"),
            (false, 0b1) => Some("channel"),
            (false, 0b11) => Some("periodic-square"),
            (true, 0) => Some("box"),
            (true, 0b111) => Some("periodic-box"),
            _ => None,
        }
    }

    /// For a domain that has a [generator](Self::generator). Collective.
    pub fn grid(&self, comm: &Comm) -> Result<Grid> {
        let name = format!("{}:{}", Self::generator(self.domain).unwrap_or_default(), self.n);
        let mut grid = Grid::generate(&Communicator(comm.clone()), &name)?;
        grid.domain = self.domain;
        for point in &mut grid.coordinates {
            *point = match self.domain {
                Domain::Flat { origin, sides, .. } => from_fn(|k| origin[k] + point[k] * sides[k]),
                Domain::Sphere { .. } => self.domain.to_user(*point),
            };
        }
        Ok(grid)
    }

    pub fn cells(&self) -> u64 {
        self.panels() as u64 * self.n.pow(self.domain.dimension() as u32)
    }

    /// The faces of the sphere's cube. Those at the positive ends of the axes come first.
    pub fn panels(&self) -> usize {
        if self.domain.is_sphere() { 6 } else { 1 }
    }

    /// The lattice has this many intervals along each side of a panel.
    pub fn intervals(&self) -> i64 {
        2 * self.n as i64
    }

    /// The number of lattice nodes. Those on the sides of panels count once for each.
    pub fn nodes(&self) -> u64 {
        self.panels() as u64 * (2 * self.n + 1).pow(self.domain.dimension() as u32)
    }

    /// The number of the node that is so many `steps` along each axis of a panel.
    #[inline]
    pub fn node(&self, panel: usize, steps: [i64; 3]) -> u64 {
        steps[..self.domain.dimension()]
            .iter()
            .rev()
            .fold(panel as u64, |number, &step| number * (2 * self.n + 1) + step as u64)
    }

    /// A cell's panel, and the steps to its first corner.
    #[inline]
    pub fn first_node(&self, cell: u64) -> (usize, [i64; 3]) {
        let n = self.n;
        let indices = [cell % n, cell / n % n, cell / (n * n)];
        (if self.domain.is_sphere() { indices[2] as usize } else { 0 }, indices.map(|index| 2 * index as i64))
    }

    /// Lattice steps in a unit of length along each axis of a flat domain.
    pub fn steps_per_length(&self) -> Point {
        let Domain::Flat { sides, .. } = self.domain else { return [0.0; 3] };
        sides.map(|side| if side > 0.0 { self.intervals() as f64 * self.domain.length() / side } else { 0.0 })
    }

    /// The axis that a panel of the sphere faces along, then those along which its steps run.
    #[inline]
    fn axes(panel: usize) -> [usize; 3] {
        [[0, 1, 2], [1, 2, 0], [2, 0, 1], [0, 2, 1], [1, 0, 2], [2, 1, 0]][panel]
    }

    /// The panel on the same side of the sphere as `point`, of the two that face along `axis`.
    #[inline]
    pub fn facing_panel(point: Point, axis: usize) -> usize {
        if point[axis] > 0.0 { axis } else { axis + 3 }
    }

    /// The panel that holds a point of the sphere.
    #[inline]
    pub fn panel_of(point: Point) -> usize {
        Self::facing_panel(point, (1..3).fold(0, |best, k| if point[k].abs() > point[best].abs() { k } else { best }))
    }

    /// The steps to a point of the sphere along a panel's axes, which go on beyond its sides.
    #[inline]
    pub fn steps_to(&self, panel: usize, point: Point) -> [f64; 2] {
        let [up, along @ ..] = Self::axes(panel);
        along.map(|axis| ((point[axis] / point[up].abs()).atan() / FRAC_PI_2 + 0.5) * self.intervals() as f64)
    }

    /// The gradient on the sphere of a function that has these `slopes` by those steps.
    #[inline(always)]
    pub fn gradient(&self, panel: usize, point: Point, slopes: [f64; 2]) -> Point {
        let [up, along @ ..] = Self::axes(panel);
        let mut gradient = [0.0; 3];
        for (axis, slope) in along.into_iter().zip(slopes) {
            let rate = slope * self.intervals() as f64 / (FRAC_PI_2 * (point[up].powi(2) + point[axis].powi(2)));
            gradient[axis] += rate * point[up].abs();
            gradient[up] -= rate * point[axis] * point[up].signum();
        }
        gradient
    }

    /// The direction of a node of a panel of the sphere, or of one beyond its sides.
    pub fn direction(&self, panel: usize, steps: [i64; 2]) -> Point {
        /// The panel's coordinates end at a right angle from its centre.
        const FARTHEST: f64 = 0.95 * FRAC_PI_2;
        let [up, along @ ..] = Self::axes(panel);
        let mut direction = [0.0; 3];
        direction[up] = if panel < 3 { 1.0 } else { -1.0 };
        for (axis, step) in along.into_iter().zip(steps) {
            direction[axis] =
                ((step as f64 / self.intervals() as f64 - 0.5) * FRAC_PI_2).clamp(-FARTHEST, FARTHEST).tan();
        }
        direction
    }
}
