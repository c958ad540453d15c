//! A generated square, box or cubed sphere, and the lattice that the nodes of its quadratic cells form.

use std::array::from_fn;
use std::f64::consts::FRAC_PI_2;

use partition::{Blocks, Comm};

use super::generators::{CubedSphere, Generator, Lattice};
use crate::mesh::distributed::space_filling::lattice_cells;
use crate::mesh::{Domain, Grid, Point};
use crate::{Mesh, Result};

/// With fewer cells than this, a rank would spend more on its messages than it saves the others.
const CELLS_PER_HOLDER: u64 = 128;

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
    fn maker(domain: Domain) -> Option<fn(&Self, &Comm) -> Result<Mesh>> {
        let Domain::Flat { periodic, .. } = domain else { return Some(Self::make::<CubedSphere>) };
        match (domain.is_solid(), periodic) {
            (false, 0) => Some(Self::make::<Lattice<2, 0>>),
            (false, 0b1) => Some(Self::make::<Lattice<2, 0b1>>),
            (false, 0b11) => Some(Self::make::<Lattice<2, 0b11>>),
            (true, 0) => Some(Self::make::<Lattice<3, 0>>),
            (true, 0b111) => Some(Self::make::<Lattice<3, 0b111>>),
            _ => None,
        }
    }

    pub fn can_fill(domain: Domain) -> bool {
        Self::maker(domain).is_some()
    }

    /// How many of so many `ranks` hold its cells.
    pub fn holders(&self, ranks: usize) -> usize {
        ((self.cells() / CELLS_PER_HOLDER) as usize).clamp(1, ranks)
    }

    /// For a domain that it [can fill](Self::can_fill). Collective.
    pub fn mesh(&self, comm: &Comm) -> Result<Mesh> {
        Self::maker(self.domain).expect("a generator fills the domain")(self, comm)
    }

    /// Each holder makes its own stretch of the space-filling curve, so no cell and no coordinate travels.
    fn make<G: Generator>(&self, comm: &Comm) -> Result<Mesh> {
        let Self { domain, n } = *self;
        let holders = self.holders(comm.size());
        let [start, end] = [0, 1].map(|next| (comm.rank() + next).min(holders) as u64 * self.cells() / holders as u64);
        let each = self.cells() / self.panels() as u64;
        let of_panel = |panel: u64| {
            let [start, end] = [start, end].map(|bound| bound.saturating_sub(panel * each).min(each));
            let cells = lattice_cells(n, domain.dimension(), start..if start < end { end } else { 0 });
            cells.into_iter().map(move |[i, j, k]| panel * each + (k * n + j) * n + i)
        };
        let numbers: Vec<u64> = (0..self.panels() as u64).flat_map(of_panel).collect();
        let generator = G::new(n);
        let place = |node: u64| match (domain, generator.node(node)) {
            (Domain::Flat { origin, sides, .. }, point) => from_fn(|k| origin[k] + point[k] * sides[k]),
            (Domain::Sphere { .. }, point) => domain.to_user(point),
        };
        let (corners, images) = numbers.iter().flat_map(|&cell| generator.cell(cell)).unzip();
        let nodes = Blocks::new(comm, generator.nodes());
        let coordinates = nodes.range().map(place).collect();
        let grid =
            Grid { images, ..Grid::new(comm, "a coarser mesh", domain, G::SHAPE, start, corners, nodes, coordinates) };
        Mesh::of_cells(grid, numbers, |_, nodes| nodes.iter().copied().map(place).collect())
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
