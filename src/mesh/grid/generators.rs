//! Built-in meshes. Each cell and node follows from its number alone, so a rank makes only its slice.

use std::f64::consts::FRAC_PI_3;
use std::f64::consts::FRAC_PI_4;

use partition::{Blocks, Comm};

use crate::mesh::point::{blend, cross, dot, from_lon_lat, lon_lat, normalise};
use crate::mesh::{Domain, Grid, Image, Point, Shape, check_size};
use crate::setting::CENTRE;
use crate::{Communicator, Error, Result};

pub(super) trait Generator {
    const DOMAIN: Domain;
    const SHAPE: Shape;
    /// There are this many times N² cells, or N³ in a volume.
    const PANELS: u64;
    fn new(n: u64) -> Self;
    fn nodes(&self) -> u64;
    fn node(&self, number: u64) -> Point;
    /// Anticlockwise.
    fn cell(&self, number: u64) -> impl IntoIterator<Item = (u64, Image)>;
}

type Make = fn(&Comm, &str, u64) -> Result<Grid>;

const GENERATORS: [(&str, Make); 8] = [
    ("square", make::<Lattice<2, 0>>),
    ("channel", make::<Lattice<2, 0b1>>),
    ("periodic-square", make::<Lattice<2, 0b11>>),
    ("box", make::<Lattice<3, 0>>),
    ("periodic-box", make::<Lattice<3, 0b111>>),
    ("disc", make::<Disc>),
    ("cubed-sphere", make::<CubedSphere>),
    ("icosahedral", make::<Icosahedral>),
];

impl Grid {
    /// Generates the unit square in N² cells (`square:N`, `periodic-square:N`, or `channel:N`, which is
    /// periodic along x), the unit cube in N³ (`box:N`, `periodic-box:N`), `disc:N` (6N² triangles),
    /// `cubed-sphere:N` (6N² cells) or `icosahedral:N` (20N² triangles). Radii are 1. Collective.
    pub fn generate(comm: &Communicator, name: &str) -> Result<Self> {
        let generate = || {
            let (make, size) =
                find(name).ok_or_else(|| Error::input(format!("no such generator; {}", Self::generator_hint())))?;
            match size.trim().parse::<u32>() {
                Ok(n) if n > 0 => make(&comm.0, name, u64::from(n)),
                _ => Err(Error::input(
                    "the size after the colon must be a whole number of cells along a side, such as 32",
                )),
            }
        };
        generate().map_err(|error| error.about(name))
    }

    /// As [`Grid::generate`] for a sphere, turned so that the centre of a face of its cube or icosahedron lies at this
    /// longitude and latitude, in degrees. A region there then keeps clear of the corners. Collective.
    pub fn generate_centred(comm: &Communicator, name: &str, [lon, lat]: [f64; 2]) -> Result<Self> {
        if !(lon.is_finite() && (-90.0..=90.0).contains(&lat)) {
            return Err(Error::input(format!(
                "{CENTRE} is {lon},{lat}; give a longitude and then a latitude from -90 to 90, in degrees"
            )));
        }
        let mut grid = Self::generate(comm, name)?;
        if !grid.domain.is_sphere() {
            return Err(Error::input(format!("{CENTRE} turns a sphere, but {name} is none; leave it out")));
        }
        // Up, east and north at a place.
        let frame =
            |[lon, lat]: [f64; 2]| [[lon, lat], [lon + 90.0, 0.0], [lon, lat + 90.0]].map(|[a, b]| from_lon_lat(a, b));
        let face = if grid.shape == Shape::Triangle { lon_lat([1.0; 3]) } else { [0.0; 2] };
        let [from, to] = [face, [lon, lat]].map(frame);
        grid.coordinates.iter_mut().for_each(|node| *node = blend(&from.map(|axis| dot(axis, *node)), &to));
        Ok(grid)
    }

    /// Whether `name` is meant for [`Grid::generate`] rather than the name of a file.
    pub fn is_generator(name: &str) -> bool {
        find(name).is_some()
    }

    pub(crate) fn generator_hint() -> String {
        format!("the built-in meshes are {}", GENERATORS.map(|(kind, _)| format!("{kind}:N")).join(", "))
    }
}

fn find(name: &str) -> Option<(Make, &str)> {
    let (kind, size) = name.split_once(':').unwrap_or((name, ""));
    GENERATORS.iter().find(|(known, _)| known.eq_ignore_ascii_case(kind.trim())).map(|&(_, make)| (make, size))
}

fn make<G: Generator>(comm: &Comm, name: &str, n: u64) -> Result<Grid> {
    let count = u128::from(G::PANELS) * u128::from(n).pow(G::SHAPE.dimension() as u32);
    check_size(comm, count, "cells")?;
    let generator = G::new(n);
    let cells = Blocks::new(comm, count as u64).range();
    let nodes = Blocks::new(comm, generator.nodes());
    let (corners, images) = cells.clone().flat_map(|cell| generator.cell(cell)).unzip();
    let coordinates = nodes.range().map(|node| generator.node(node)).collect();
    Ok(Grid { images, ..Grid::new(comm, name, G::DOMAIN, G::SHAPE, cells.start, corners, nodes, coordinates) })
}

const SQUARE: [[u64; 2]; 4] = [[0, 0], [1, 0], [1, 1], [0, 1]];

/// The unit square or cube. Along x comes first in the numbering.
pub(super) struct Lattice<const AXES: usize, const PERIODIC: Image>(u64);

impl<const AXES: usize, const PERIODIC: Image> Lattice<AXES, PERIODIC> {
    fn nodes_along(&self) -> [u64; 3] {
        [0, 1, 2].map(|k| if k < AXES { self.0 + u64::from(PERIODIC >> k & 1 == 0) } else { 1 })
    }
}

impl<const AXES: usize, const PERIODIC: Image> Generator for Lattice<AXES, PERIODIC> {
    const DOMAIN: Domain = Domain::Flat { origin: [0.0; 3], sides: [1.0, 1.0, AXES as f64 - 2.0], periodic: PERIODIC };
    const SHAPE: Shape = if AXES == 2 { Shape::Quadrilateral } else { Shape::Hexahedron };
    const PANELS: u64 = 1;

    fn new(n: u64) -> Self {
        Self(n)
    }

    fn nodes(&self) -> u64 {
        self.nodes_along().iter().product()
    }

    fn node(&self, number: u64) -> Point {
        let [wide, deep, _] = self.nodes_along();
        [number % wide, number / wide % deep, number / wide / deep].map(|i| i as f64 / self.0 as f64)
    }

    fn cell(&self, number: u64) -> impl IntoIterator<Item = (u64, Image)> {
        let n = self.0;
        let along = self.nodes_along();
        let first = [number % n, number / n % n, number / n / n];
        Self::SHAPE.reference().iter().map(move |step| {
            (0..AXES).rev().fold((0, 0), |(node, image), k| {
                let i = first[k] + step[k] as u64;
                if i == along[k] { (node * along[k], image | 1 << k) } else { (node * along[k] + i, image) }
            })
        })
    }
}

/// Ring `r` has 6r nodes, evenly spaced. Cells and nodes are numbered from the centre outwards.
struct Disc(u64);

impl Generator for Disc {
    const DOMAIN: Domain = Domain::plane([-1.0; 2], [2.0; 2], 0);
    const SHAPE: Shape = Shape::Triangle;
    const PANELS: u64 = 6;

    fn new(n: u64) -> Self {
        Self(n)
    }

    fn nodes(&self) -> u64 {
        1 + 3 * self.0 * (self.0 + 1)
    }

    fn node(&self, number: u64) -> Point {
        let Some(earlier) = number.checked_sub(1) else { return [0.0; 3] };
        let ring = ((12 * earlier + 9).isqrt() + 3) / 6;
        let (sin, cos) = (FRAC_PI_3 * (earlier - 3 * ring * (ring - 1)) as f64 / ring as f64).sin_cos();
        [cos, sin, 0.0].map(|direction| direction * ring as f64 / self.0 as f64)
    }

    fn cell(&self, number: u64) -> impl IntoIterator<Item = (u64, Image)> {
        let inner = (number / 6).isqrt();
        let sector = (number - 6 * inner * inner) / (2 * inner + 1);
        let within = (number - 6 * inner * inner) % (2 * inner + 1);
        let steps = if within % 2 == 1 { [[0, 0], [1, 1], [0, 1]] } else { [[0, 0], [1, 0], [1, 1]] };
        steps.map(|[out, round]| match inner + out {
            0 => (0, 0),
            ring => (1 + 3 * ring * (ring - 1) + (sector * ring + within / 2 + round) % (6 * ring), 0),
        })
    }
}

/// Equiangular. Its nodes are the surface of an (N + 1)³ lattice, numbered by layers from the south:
/// a full square, then rings of 4N, then another square.
pub(super) struct CubedSphere {
    n: u64,
    /// The coordinate of each lattice plane on the cube.
    planes: Vec<f64>,
}

impl CubedSphere {
    /// Each panel has n² nodes, in the order of its cells so that ranks' slices of the two lie together.
    /// Two opposite corners of the cube are left over, and come last.
    fn number(&self, lattice: [u64; 3]) -> u64 {
        let n = self.n;
        let on_axis = |axis: u64| match [0, 1, 2].map(|turn| lattice[(axis + turn) as usize % 3]) {
            [side, u, v] if side == n && u < n && v > 0 => Some((axis * n + v - 1) * n + u),
            [0, v, u] if u < n && v > 0 => Some(((axis + 3) * n + v - 1) * n + u),
            _ => None,
        };
        (0..3).find_map(on_axis).unwrap_or(6 * n * n + lattice[0] / n)
    }
}

impl Generator for CubedSphere {
    const DOMAIN: Domain = Domain::Sphere { radius: 1.0 };
    const SHAPE: Shape = Shape::Quadrilateral;
    const PANELS: u64 = 6;

    fn new(n: u64) -> Self {
        Self { n, planes: equiangular_planes(n) }
    }

    fn nodes(&self) -> u64 {
        6 * self.n * self.n + 2
    }

    fn node(&self, number: u64) -> Point {
        let n = self.n;
        let panel = number / (self.n * self.n);
        let u = number % n;
        let v = number / n % n + 1;
        let mut lattice = match panel {
            0..3 => [n, u, v],
            3..6 => [0, v, u],
            _ => [(number - 6 * n * n) * n; 3],
        };
        lattice.rotate_right(panel as usize % 3);
        normalise(lattice.map(|i| self.planes[i as usize]))
    }

    fn cell(&self, number: u64) -> impl IntoIterator<Item = (u64, Image)> {
        let n = self.n;
        let panel = number / (self.n * self.n);
        SQUARE.map(|[right, up]| {
            let u = number % n + right;
            let v = number / n % n + up;
            let mut lattice = if panel < 3 { [n, u, v] } else { [0, v, u] };
            lattice.rotate_right(panel as usize % 3);
            (self.number(lattice), 0)
        })
    }
}

/// An icosahedron whose flat faces are divided evenly, then projected. Its nodes are numbered:
/// the 12 vertices, those within edges, those within faces.
struct Icosahedral {
    n: u64,
    vertices: Vec<Point>,
    /// Ascending, each with its lower vertex first.
    edges: Vec<[usize; 2]>,
    faces: Vec<[usize; 3]>,
}

impl Icosahedral {
    fn first_in_faces(&self) -> u64 {
        12 + 30 * (self.n - 1)
    }

    fn nodes_in_face(&self) -> u64 {
        (self.n - 1) * self.n.saturating_sub(2) / 2
    }

    /// The node that is `along` the given `row` of a face. Row 0 is the face's first vertex.
    fn number(&self, face: usize, row: u64, along: u64) -> u64 {
        let weights = [self.n - row, row - along, along];
        let mut ends = self.faces[face].into_iter().zip(weights).filter(|&(_, weight)| weight > 0);
        match [ends.next(), ends.next(), ends.next()] {
            [Some((vertex, _)), None, _] => vertex as u64,
            [Some(a), Some(b), None] => {
                let (low, _) = a.min(b);
                let (high, weight) = a.max(b);
                12 + self.edges.partition_point(|&edge| edge < [low, high]) as u64 * (self.n - 1) + weight - 1
            }
            _ => self.first_in_faces() + face as u64 * self.nodes_in_face() + (row - 2) * (row - 1) / 2 + along - 1,
        }
    }
}

impl Generator for Icosahedral {
    const DOMAIN: Domain = Domain::Sphere { radius: 1.0 };
    const SHAPE: Shape = Shape::Triangle;
    const PANELS: u64 = 20;

    fn new(n: u64) -> Self {
        let golden = (1.0 + 5.0_f64.sqrt()) / 2.0;
        let vertex = |number: usize| {
            let mut point = [0.0, [1.0, -1.0][number & 1], [golden, -golden][number >> 1 & 1]];
            point.rotate_right(number / 4);
            point
        };
        let vertices: Vec<Point> = (0..12).map(vertex).collect();
        let joined = |a: usize, b: usize| dot(vertex(a), vertex(b)) > 1.0;
        let edges: Vec<[usize; 2]> =
            (0..12).flat_map(|a| (a + 1..12).map(move |b| [a, b])).filter(|&[a, b]| joined(a, b)).collect();
        let faces = edges.iter().flat_map(|&[a, b]| (b + 1..12).map(move |c| [a, b, c]));
        let anticlockwise = |[a, b, c]: [usize; 3]| {
            if dot(vertex(a), cross(vertex(b), vertex(c))) > 0.0 { [a, b, c] } else { [a, c, b] }
        };
        let faces = faces.filter(|&[a, b, c]| joined(a, c) && joined(b, c)).map(anticlockwise).collect();
        Self { n, vertices, edges, faces }
    }

    fn nodes(&self) -> u64 {
        10 * self.n * self.n + 2
    }

    fn node(&self, number: u64) -> Point {
        let n = self.n;
        let (corners, weights) = if number < 12 {
            ([number as usize; 3], [n, 0, 0])
        } else if number < self.first_in_faces() {
            let [low, high] = self.edges[((number - 12) / (n - 1)) as usize];
            let weight = 1 + (number - 12) % (n - 1);
            ([low, high, high], [n - weight, weight, 0])
        } else {
            let rest = number - self.first_in_faces();
            let within = rest % self.nodes_in_face();
            let row = ((8 * within + 1).isqrt() + 3) / 2;
            let along = 1 + within - (row - 2) * (row - 1) / 2;
            (self.faces[(rest / self.nodes_in_face()) as usize], [n - row, row - along, along])
        };
        normalise(blend(&weights.map(|weight| weight as f64), &corners.map(|corner| self.vertices[corner])))
    }

    fn cell(&self, number: u64) -> impl IntoIterator<Item = (u64, Image)> {
        let face = number / (self.n * self.n);
        let within = number % (self.n * self.n);
        let row = within.isqrt();
        let along = (within - row * row) / 2;
        let inverted = (within - row * row) % 2 == 1;
        let steps = if inverted { [[0, 0], [1, 1], [0, 1]] } else { [[0, 0], [1, 0], [1, 1]] };
        steps.map(|[down, right]| (self.number(face as usize, row + down, along + right), 0))
    }
}

/// The coordinate on the cube of each plane of an equiangular lattice.
fn equiangular_planes(n: u64) -> Vec<f64> {
    (0..=n).map(|i| (FRAC_PI_4 * (2.0 * i as f64 - n as f64) / n as f64).tan()).collect()
}
