//! The quality of a whole grid. It needs no partition, so it can measure a grid that cannot be moved.

use bytemuck::{Pod, Zeroable};
use partition::{Comm, Router, mix};
use serde::Serialize;

use crate::mesh::geometry::cell_quality::Form;
use crate::mesh::point::{Point, lon_lat};
use crate::mesh::topology::key;
use crate::mesh::{Domain, Grid, Kind, Shape};

/// The extreme of a measure, and where it is.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Worst {
    /// The measure.
    pub value: f64,
    /// The cell's number, from 0.
    pub cell: u64,
    /// Its centre: longitude and latitude in degrees on the sphere, and otherwise x, y and perhaps z.
    pub place: Vec<f64>,
}

/// The cells that have some fault.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Tally {
    /// How many there are.
    pub count: u64,
    /// The worst of them.
    pub worst: Option<Worst>,
}

/// How good a grid is. It is the same on every rank, and serialises as `quality --json` prints it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Quality {
    /// `sphere`, `periodic plane`, `plane` or `volume`.
    pub domain: &'static str,
    /// `triangle`, `quadrilateral`, `tetrahedron` or `hexahedron`.
    pub cell_type: &'static str,
    /// The number of cells.
    pub cells: u64,
    /// The number of nodes, those that no cell uses included.
    pub nodes: u64,
    /// Edges, or faces of solids, that have only one cell.
    pub boundary_sides: u64,
    /// The sum of the cells' areas, or volumes, in the mesh's units.
    pub total_area: f64,
    /// For a sphere of the Earth's radius, or of radius 1 standing for it.
    pub kilometres_per_unit: Option<f64>,
    /// The side of a square, or a cube, as large as the smallest cell, in the mesh's units.
    pub smallest_size: Worst,
    /// The same for the largest cell.
    pub largest_size: Worst,
    /// The largest area, or volume, over the smallest.
    pub area_ratio: f64,
    /// The largest ratio of the sizes of two neighbours, at the smaller.
    pub size_jump: Worst,
    /// In degrees; between the faces of a solid.
    pub smallest_angle: Worst,
    /// A cell's longest edge over its shortest.
    pub aspect_ratio: Worst,
    /// The ratio of the singular values of the map from a regular cell.
    pub distortion: Worst,
    /// Triangles whose circumcentre lies outside them. The value is the largest angle less the other
    /// two, in degrees.
    pub obtuse: Tally,
    /// Triangles whose circumcircle holds a neighbour's corner. The value is the two angles that face
    /// the edge less the other four, in degrees.
    pub non_delaunay: Tally,
    /// MPAS's `cellQuality` at its worst, for triangles: the shortest side over the longest of the polygon that joins
    /// the circumcentres around a node. Its `cell` is that node, which is a cell to MPAS.
    pub cell_quality: Option<Worst>,
    /// Cells that are flat, twisted or not convex, or that overlap a larger neighbour. The value is the size.
    pub tangled: Tally,
    #[serde(skip)]
    pub(crate) kind: Option<Kind>,
}

/// Angles that differ by less than this many radians are equal, as in a square cut in two.
const ROUNDING: f64 = 1e-5;

/// The Earth's mean radius.
const EARTH_KILOMETRES: f64 = 6371.0;

impl Domain {
    pub(crate) fn kilometres_per_unit(self) -> Option<f64> {
        match self {
            Self::Sphere { radius } if (radius - 1.0).abs() < 1e-4 => Some(EARTH_KILOMETRES),
            Self::Sphere { radius } => {
                [1.0, 1e-3].into_iter().find(|unit| (radius * unit / EARTH_KILOMETRES - 1.0).abs() < 0.01)
            }
            _ => None,
        }
    }
}

/// What a cell learns from across its sides.
#[derive(Clone, Copy, Default)]
struct Across {
    largest: f32,
    excess: f32,
    open_sides: u8,
    overlaps: bool,
}

/// One side of a cell on its way to meet the other. The key's lowest bit says which way it runs.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Side {
    key: u64,
    measure: f32,
    excess: f32,
}

impl Grid {
    /// Measures the cells. Collective.
    pub fn quality(&self) -> Quality {
        let (cells, points) = self.local_cells();
        let comm = &self.comm;
        let domain = self.domain;
        let dimension = self.shape.dimension() as i32;
        let mut leaders = [(f64::NEG_INFINITY, 0); 9];
        let mut counts = [0; 4];
        let mut enter = |measure: usize, score: f64, cell: usize| {
            if score > leaders[measure].0 {
                leaders[measure] = (score, cell);
            }
        };
        let mut measures = Vec::with_capacity(cells.len());
        let mut twisted = Vec::with_capacity(cells.len());
        for cell in 0..cells.len() {
            let Form { measure, is_tangled, sharpest, aspect_ratio, distortion } = cells.polytope(cell, &points).form();
            let scores = [-measure.abs(), measure.abs(), sharpest, aspect_ratio, distortion];
            scores.into_iter().enumerate().for_each(|(k, score)| enter(k, score, cell));
            measures.push(measure);
            twisted.push(is_tangled);
        }
        let excesses: Vec<[f32; 3]> = (0..if self.shape == Shape::Triangle { cells.len() } else { 0 })
            .map(|cell| cells.polygon(cell, &points).excesses().map(|excess| excess as f32))
            .collect();
        for (cell, across) in self.meet_neighbours(&measures, &excesses).into_iter().enumerate() {
            let own = measures[cell].abs();
            enter(5, f64::from(across.largest / own as f32).max(1.0), cell);
            let obtuse = excesses.get(cell).map_or(0.0, |excess| f64::from(excess[0].max(excess[1]).max(excess[2])));
            let faults = [
                (obtuse > ROUNDING, obtuse),
                (f64::from(across.excess) > ROUNDING, across.excess.into()),
                (twisted[cell] || across.overlaps, own),
            ];
            for (k, (_, score)) in faults.into_iter().enumerate().filter(|(_, fault)| fault.0) {
                counts[k] += 1;
                enter(6 + k, score, cell);
            }
            counts[3] += u64::from(across.open_sides);
        }

        let unit = domain.length().powi(dimension);
        let root = |measure: f64| measure.abs().powf(f64::from(dimension).recip());
        let size = |measure: f64| root(measure * unit);
        let candidates = leaders.map(|(score, cell)| {
            let centre = if cell < cells.len() { cells.polytope(cell, &points).centre() } else { [0.0; 3] };
            (score, self.first_cell + cell as u64, domain.to_user_inside(centre))
        });
        let [small, large, sharp, aspect, distortion, jump, obtuse, non_delaunay, tangled] = self.elect(candidates);
        let polygon = self.worst_polygon(&cells, &points).map(|(quality, node, place)| (-quality, node, place));
        let [polygon] = self.elect([polygon.unwrap_or((f64::NEG_INFINITY, 0, [0.0; 3]))]);
        let area_ratio = large.value / small.value.abs();
        let convert = |worst: Worst, how: &dyn Fn(f64) -> f64| Worst { value: how(worst.value), ..worst };
        let tally =
            |count, worst, how: &dyn Fn(f64) -> f64| Tally { count, worst: (count > 0).then(|| convert(worst, how)) };
        let counts: [u64; 4] = comm.sum(counts);
        let [area, total] = comm.sum([measures.iter().map(|measure| measure.abs()).sum(), cells.len() as f64]);
        Quality {
            domain: match domain {
                _ if self.shape.is_solid() => "volume",
                Domain::Sphere { .. } => "sphere",
                Domain::Flat { periodic: 0, .. } => "plane",
                Domain::Flat { .. } => "periodic plane",
            },
            cell_type: self.shape.name(),
            cells: total as u64,
            nodes: self.nodes.total(),
            boundary_sides: counts[3],
            total_area: area * unit,
            kilometres_per_unit: domain.kilometres_per_unit(),
            smallest_size: convert(small, &size),
            largest_size: convert(large, &size),
            area_ratio,
            size_jump: convert(jump, &root),
            smallest_angle: convert(sharp, &|cosine| cosine.clamp(-1.0, 1.0).acos().to_degrees()),
            aspect_ratio: aspect,
            distortion,
            obtuse: tally(counts[0], obtuse, &f64::to_degrees),
            non_delaunay: tally(counts[1], non_delaunay, &f64::to_degrees),
            cell_quality: polygon.value.is_finite().then(|| convert(polygon, &f64::abs)),
            tangled: tally(counts[2], tangled, &size),
            kind: self.source.as_ref().map(|source| source.kind),
        }
    }

    /// The highest of each of the ranks' `candidates`, and of equal ones the first. Each is a score, a cell and its
    /// place. Collective.
    fn elect<const N: usize>(&self, candidates: [(f64, u64, Point); N]) -> [Worst; N] {
        let entries = candidates.map(|(score, cell, [x, y, z])| [score, cell as f64, x, y, z]);
        let all: Vec<f64> = bytemuck::cast_vec(self.comm.gather_all(bytemuck::cast_slice(&entries)));
        std::array::from_fn(|k| {
            let rivals = all.as_chunks::<5>().0.iter().skip(k).step_by(N).copied();
            let [value, cell, centre @ ..] = rivals.fold(all.as_chunks().0[k], |a, b| if b[0] > a[0] { b } else { a });
            let place = if self.domain.is_sphere() {
                lon_lat(centre).to_vec()
            } else {
                centre[..2 + usize::from(self.shape.is_solid())].to_vec()
            };
            Worst { value, cell: cell as u64, place }
        })
    }

    /// What names a side on every rank, and whether it runs forwards in a cell of positive measure.
    fn side_key(&self, cell: usize, side: usize) -> (u64, bool) {
        let first = cell * self.shape.corners();
        let (key, forwards) = key(self.shape.facets()[side], |k| (self.corners[first + k], self.images[first + k]));
        (mix(&key), forwards)
    }

    /// Sides go to the rank that has their lowest node, a share of them at a time to spare memory,
    /// and each gets the side that it met in reply. Collective.
    fn meet_neighbours(&self, measures: &[f64], excesses: &[[f32; 3]]) -> Vec<Across> {
        let comm = &self.comm;
        let count = self.shape.facets().len();
        let keys: Vec<u64> = (0..measures.len() * count)
            .map(|i| {
                let (key, forwards) = self.side_key(i / count, i % count);
                key << 1 | u64::from(forwards == (measures[i / count] > 0.0))
            })
            .collect();
        let rounds: u64 = if comm.max([keys.len()])[0] > 1 << 18 { 8 } else { 1 };
        let mut found = vec![Across::default(); measures.len()];
        for round in 0..rounds {
            let chosen: Vec<usize> = (0..keys.len()).filter(|&i| (keys[i] >> 8) & (rounds - 1) == round).collect();
            let side = |&i: &usize| Side {
                key: keys[i],
                measure: measures[i / count].abs() as f32,
                excess: excesses.get(i / count).map_or(0.0, |excess| excess[i % count]),
            };
            let sides: Vec<Side> = chosen.iter().map(side).collect();
            let lowest = |i: usize| {
                self.shape.facets()[i % count].iter().fold(u64::MAX, |lowest, corner| {
                    lowest.min(self.corners[i / count * self.shape.corners() + corner])
                })
            };
            let ranks: Vec<u32> = chosen.iter().map(|&i| self.nodes.holder(lowest(i))).collect();
            for ((i, own), other) in chosen.iter().zip(&sides).zip(partners(comm, &sides, &ranks)) {
                let across = &mut found[i / count];
                if other.measure < 0.0 {
                    across.open_sides += 1;
                    continue;
                }
                across.largest = across.largest.max(other.measure);
                across.excess = across.excess.max(own.excess + other.excess);
                across.overlaps |= other.key == own.key && own.measure <= other.measure;
            }
        }
        found
    }
}

/// For each side another of the same nodes, by preference one that runs the same way. A lone side gets
/// a negative measure. Collective.
fn partners(comm: &Comm, sides: &[Side], ranks: &[u32]) -> Vec<Side> {
    let router = Router::new(comm, ranks);
    let arrivals = router.forward(sides, 1);
    let mut order: Vec<(u64, usize)> = arrivals.iter().map(|side| side.key).zip(0..).collect();
    order.sort_unstable();
    let mut replies = vec![Side { key: 0, measure: -1.0, excess: 0.0 }; arrivals.len()];
    for group in order.chunk_by(|a, b| a.0 >> 1 == b.0 >> 1).filter(|group| group.len() > 1) {
        for (k, &(key, arrival)) in group.iter().enumerate() {
            let other = if k > 0 && (group[k - 1].0 == key || k + 1 == group.len()) { k - 1 } else { k + 1 };
            replies[arrival] = arrivals[group[other].1];
        }
    }
    router.backward(&replies, 1)
}
