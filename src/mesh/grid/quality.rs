//! The quality of a whole grid. It needs no partition, so it can measure a grid that cannot be moved.

use std::array::from_fn;

use std::ops::Range;

use serde::Serialize;

use crate::compute::Cores;
use crate::compute::simd::{Isa, LANES, vectorized};
use crate::mesh::geometry::cell_quality::Form;
use crate::mesh::point::{Point, lon_lat};
use crate::mesh::{Cells, Domain, Grid, Kind, Shape};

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

/// Measuring a cell costs about as much as streaming this many numbers.
const FORM_COST: usize = 64;

/// What is known of some consecutive cells without their neighbours.
struct Forms {
    /// The highest score and its cell: for smallness, size, sharpness, aspect ratio and distortion.
    leaders: [(f64, usize); 5],
    measures: Vec<f64>,
    twisted: Vec<bool>,
    /// For triangles.
    excesses: Vec<[f32; 3]>,
}

impl Forms {
    fn of(isa: Isa, cells: &Cells, points: &[Point], range: Range<usize>) -> Self {
        let mut leaders = [(f64::NEG_INFINITY, 0); 5];
        let mut measures = Vec::with_capacity(range.len());
        let mut twisted = Vec::with_capacity(range.len());
        let mut batch = cells.empty_batch();
        let of_batch = |first: usize| {
            if cells.shape.is_solid() {
                return std::array::from_fn(|lane| cells.polytope((first + lane).min(range.end - 1), points).form());
            }
            cells.gather(|lane| first + lane, points, &mut batch);
            vectorized!(isa, simd => batch.forms(simd))
        };
        for (cell, form) in range.clone().zip(range.clone().step_by(LANES).flat_map(of_batch)) {
            let Form { measure, is_tangled, sharpest, aspect_ratio, distortion } = form;
            for (leader, score) in
                leaders.iter_mut().zip([-measure.abs(), measure.abs(), sharpest, aspect_ratio, distortion])
            {
                if score > leader.0 {
                    *leader = (score, cell);
                }
            }
            measures.push(measure);
            twisted.push(is_tangled);
        }
        let triangles = range.filter(|_| cells.shape == Shape::Triangle);
        let excesses =
            triangles.map(|cell| cells.polygon(cell, points).excesses().map(|excess| excess as f32)).collect();
        Self { leaders, measures, twisted, excesses }
    }
}

impl Grid {
    /// Measures the cells, on this rank's share of the cores. Collective.
    pub fn quality(&self) -> Quality {
        self.quality_on(Cores::fair_share(&self.comm))
    }

    /// The same on so many `threads`, or on one if they cannot be had. Collective.
    pub fn quality_on(&self, threads: usize) -> Quality {
        let cores = Cores::new(threads).unwrap_or_else(|_| Cores::single());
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
        let mut excesses = Vec::new();
        for forms in cores.map(cells.len(), FORM_COST, |range| Forms::of(cores.isa, &cells, &points, range)) {
            forms.leaders.into_iter().enumerate().for_each(|(k, (score, cell))| enter(k, score, cell));
            measures.extend(forms.measures);
            twisted.extend(forms.twisted);
            excesses.extend(forms.excesses);
        }
        for (cell, across) in self.meet_neighbours(&cells, &measures, &excesses).into_iter().enumerate() {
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
        let polygon = self.worst_polygon(&cells, &points).map(|(quality, node, place)| (-quality, node, place));
        let polygon = polygon.unwrap_or((f64::NEG_INFINITY, 0, [0.0; 3]));
        let [small, large, sharp, aspect, distortion, jump, obtuse, non_delaunay, tangled, polygon] =
            self.elect(from_fn(|k| candidates.get(k).copied().unwrap_or(polygon)));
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
        let highest = self.comm.max(candidates.map(|(score, ..)| score));
        let bids: [f64; N] =
            from_fn(|k| if candidates[k].0 == highest[k] { -(self.comm.rank() as f64) } else { f64::MIN });
        let winners = self.comm.max(bids);
        let entries: [[f64; 4]; N] = from_fn(|k| match candidates[k] {
            (_, cell, [x, y, z]) if winners[k] == -(self.comm.rank() as f64) => [cell as f64, x, y, z],
            _ => [0.0; 4],
        });
        let entries = self.comm.sum_slice(entries.as_flattened());
        from_fn(|k| {
            let (value, [cell, centre @ ..]) = (highest[k], entries.as_chunks::<4>().0[k]);
            let place = if self.domain.is_sphere() {
                lon_lat(centre).to_vec()
            } else {
                centre[..2 + usize::from(self.shape.is_solid())].to_vec()
            };
            Worst { value, cell: cell as u64, place }
        })
    }
}
