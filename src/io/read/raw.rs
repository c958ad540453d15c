//! A mesh just as its file holds it, and the last steps from there to a [`Grid`].

use std::path::PathBuf;

use partition::{Blocks, Comm};

use super::boundary_tags::BoundaryTags;
use super::connectivity::Connectivity;
use crate::error::agree;
use crate::mesh::distributed::blocks::into_block;
use crate::mesh::point::{add, norm, scale, sub};
use crate::mesh::{Domain, Image, Point};
use crate::setting::PERIOD;
use crate::{Error, Grid, Hints, Result};

/// This rank's slices of the nodes, and of cells of any shapes.
pub(in crate::io) struct Listing {
    pub(super) table: Connectivity,
    pub(super) solid: bool,
    pub(super) nodes: Blocks,
    /// Cartesian.
    pub(super) coordinates: Vec<Point>,
    pub(super) details: Details,
}

/// The same once the cells are known to have one shape that can be moved.
pub(in crate::io) struct Raw {
    pub grid: Grid,
    pub details: Details,
}

/// What only some formats say.
#[derive(Default)]
pub(in crate::io) struct Details {
    /// If the file gives angles.
    pub(super) sphere: Option<Domain>,
    /// Whether those are in radians, and the number that the file gives to its first node.
    pub in_radians: bool,
    pub base: i64,
    /// The lowest corner of a periodic domain, and its periods.
    pub(super) origin: Option<Point>,
    pub(super) period: Option<Point>,
    /// For this rank's block of the nodes of a periodic mesh that is stored unwrapped: the node itself,
    /// or the one that it repeats.
    pub originals: Option<Vec<u64>>,
    /// Likewise for a mesh in pieces, each of which has its own copy of the nodes that they share.
    pub twins: Option<Vec<u64>>,
    /// The node in each place of a file's lists of corners, padding included.
    pub slots: Vec<u64>,
    pub(super) tags: BoundaryTags,
    /// Why the cells cannot be moved, in the format's own terms.
    pub(super) refusal: Option<Error>,
    /// As in a [`Source`](crate::mesh::Source).
    pub(super) obstacle: Option<String>,
    pub(super) has_regions: bool,
    pub(super) has_straight_seams: bool,
    pub metres: Option<f64>,
    pub(super) companions: Vec<PathBuf>,
}

/// A field: this rank's block of the values on a mesh's nodes or cells. NaN where there is none.
pub(in crate::io) struct Values {
    pub on_nodes: bool,
    pub blocks: Blocks,
    pub block: Vec<f64>,
}

/// Lengths that differ by this share are equal, which allows for single precision.
const ROUNDING: f64 = 1e-5;

impl Listing {
    /// The metres in its unit of length, if the file states one.
    pub fn metres(&self) -> Option<f64> {
        self.details.metres
    }

    /// Collective.
    pub fn into_raw(self, comm: &Comm) -> Result<Raw> {
        let Self { table, solid, nodes, coordinates, mut details } = self;
        details.refusal.take().map_or(Ok(()), Err)?;
        let (shape, corners) = table.cells(comm, solid, nodes.total(), details.base)?;
        let unknown = Domain::Sphere { radius: 1.0 };
        let mut grid = Grid::new(comm, "", unknown, shape, table.first_cell, corners, nodes, coordinates);
        grid.domain = details.sphere.map_or_else(|| find_domain(&grid), Ok)?;
        let mut raw = Raw { grid, details };
        if let Some(period) = raw.details.period {
            raw.wrap(raw.details.origin, period)?;
        }
        Ok(raw)
    }

    /// Some of the `values`, each after the place of its node or of its cell's centre. There are none for solids.
    /// Collective.
    pub fn place(&self, comm: &Comm, values: &Values) -> Result<Option<Vec<(Point, f64)>>> {
        let Self { table, nodes, coordinates, details, .. } = self;
        let rows = table.entries.len() / table.width;
        let [cells] = comm.sum([rows as u64]);
        if self.solid || values.blocks.total() != if values.on_nodes { nodes.total() } else { cells } {
            return Ok(None);
        } else if values.on_nodes {
            return Ok(Some(coordinates.iter().copied().zip(values.block.iter().copied()).collect()));
        }
        let (corners, counts) = agree(comm, table.polygons(nodes.total(), details.base))?;
        let mut corners = nodes.fetch(coordinates, &corners).into_iter();
        let period = details.period.unwrap_or_default();
        let centre = |count: usize| {
            let first = corners.next().unwrap_or_default();
            let nearest = |step: Point| {
                [0, 1, 2].map(|k| {
                    if period[k] > 0.0 { step[k] - period[k] * (step[k] / period[k]).round() } else { step[k] }
                })
            };
            let sum =
                corners.by_ref().take(count - 1).fold([0.0; 3], |sum, corner| add(sum, nearest(sub(corner, first))));
            add(first, scale((count as f64).recip(), sum))
        };
        let own = values.blocks.fetch(&values.block, &(table.first_cell..).take(rows).collect::<Vec<u64>>());
        Ok(Some(counts.into_iter().map(centre).zip(own).collect()))
    }

    /// Whether the nodes lie on a sphere about the origin, rather than over a plane. Collective.
    pub fn is_on_sphere(&self, comm: &Comm) -> bool {
        let extremes =
            self.coordinates.iter().filter(|&&point| point != [0.0; 3]).fold([f64::MIN; 4], |most, &point| {
                let own = [norm(point), -norm(point), point[2], -point[2]];
                [0, 1, 2, 3].map(|k| most[k].max(own[k]))
            });
        let [outer, inner, top, bottom] = comm.max(extremes);
        self.details.sphere.is_some() || (outer + inner <= ROUNDING * outer && top + bottom > 0.0)
    }
}

impl Raw {
    /// Makes the mesh repeat along each axis that has a `period`, from `start` or else from its lowest node.
    /// Collective.
    fn wrap(&mut self, start: Option<Point>, period: Point) -> Result<()> {
        let axes = self.grid.domain.dimension();
        let Domain::Flat { origin, sides, periodic } = &mut self.grid.domain else { return Ok(()) };
        if !period.iter().all(|&period| period == 0.0 || (1e-100..1e100).contains(&period)) {
            return Err(Error::input(format!(
                "its periods are {:?}; give positive ones, or 0 between walls, with {}",
                &period[..axes],
                PERIOD.set_to("X,Y")
            )));
        }
        for k in (0..axes).filter(|&k| period[k] > 0.0) {
            (origin[k], sides[k]) = (start.map_or(origin[k], |start| start[k]), period[k]);
            *periodic |= 1 << k;
        }
        if self.details.originals.is_none() {
            self.grid.infer_images();
        }
        Ok(())
    }

    /// Joins the seams, and lays a plane at z = 0. Collective.
    pub fn into_grid(mut self, hints: Hints) -> Result<Grid> {
        if let Some(period) = hints.period.filter(|_| !self.grid.domain.is_periodic()) {
            self.wrap(None, period)?;
        }
        let mut grid = self.grid;
        if grid.domain.axes() == 2 {
            grid.coordinates.iter_mut().for_each(|point| point[2] = 0.0);
        }
        if let Some(originals) = self.details.originals.filter(|_| !grid.domain.is_sphere()) {
            self.details.tags.nodes = grid.nodes.fetch(&originals, &self.details.tags.nodes);
            join_seams(&mut grid, &originals)?;
        }
        Ok(Grid { tags: self.details.tags.into_tags(), ..grid })
    }
}

/// Only nodes that cells use count: Gmsh saves the centres of arcs too. Collective.
fn find_domain(grid: &Grid) -> Result<Domain> {
    let mut extremes = [f64::NEG_INFINITY; 8];
    for position in grid.nodes.route(&grid.corners).1 {
        let point @ [x, y, z] = grid.coordinates[position];
        let values = [x, y, z, norm(point), -x, -y, -z, -norm(point)];
        extremes.iter_mut().zip(values).for_each(|(extreme, value)| *extreme = value.max(*extreme));
    }
    let extremes = grid.comm.max(extremes);
    let [wide, deep, high, thick] = [0, 1, 2, 3].map(|k| extremes[k] + extremes[k + 4]);
    if grid.shape.is_solid() && !(wide * deep * high).is_normal() {
        Err(Error::input(format!(
            "its cells are solids, but its nodes span only {wide:.3e} × {deep:.3e} × {high:.3e}; check the coordinates"
        )))
    } else if (grid.shape.is_solid() || high <= ROUNDING * wide.min(deep)) && (wide * deep).is_normal() {
        let [bottom, high] = if grid.shape.is_solid() { [-extremes[6], high] } else { [0.0; 2] };
        Ok(Domain::Flat { origin: [-extremes[4], -extremes[5], bottom], sides: [wide, deep, high], periodic: 0 })
    } else if thick <= ROUNDING * extremes[3] && extremes[3].is_normal() && !grid.shape.is_solid() {
        Ok(Domain::Sphere { radius: extremes[3] - thick / 2.0 })
    } else {
        Err(Error::input(format!(
            "its nodes lie neither in a plane of constant z nor on a sphere about the origin: they span {wide:.3e} × {deep:.3e} × {high:.3e}, and their radii differ by {thick:.3e}; flatten or centre the mesh"
        )))
    }
}

/// Makes each corner use the node that its own repeats. Collective.
fn join_seams(grid: &mut Grid, originals: &[u64]) -> Result<()> {
    let comm = grid.comm.clone();
    let nodes = grid.nodes.clone();
    let Domain::Flat { origin, sides: extent, periodic: stated } = grid.domain else { return Ok(()) };
    let stray = originals.iter().find(|&&node| node >= nodes.total());
    agree(
        &comm,
        stray.map_or(Ok(()), |node| {
            Err(Error::input(format!("a seam node repeats node {node}, which does not exist; mend the file")))
        }),
    )?;
    let shifts: Vec<Point> =
        grid.coordinates.iter().zip(nodes.fetch(&grid.coordinates, originals)).map(|(&a, b)| sub(a, b)).collect();
    let longest = comm.max([0, 1, 2].map(|k| shifts.iter().fold(0.0, |longest, shift| shift[k].abs().max(longest))));
    let repeats = |k: usize| longest[k] > ROUNDING * extent[k];
    // A channel keeps its width as the period across it, which no cell uses.
    let period = [0, 1, 2].map(|k| if repeats(k) && stated >> k & 1 == 0 { longest[k] } else { extent[k] });
    grid.domain = Domain::Flat { origin, sides: period, periodic: (0..3).map(|k| Image::from(repeats(k)) << k).sum() };

    let shifts = nodes.fetch(&shifts, &grid.corners);
    let count = grid.shape.corners();
    grid.corners = nodes.fetch(originals, &grid.corners);
    let mut verdict = Ok(());
    for ((cell, shifts), images) in (grid.first_cell..).zip(shifts.chunks(count)).zip(grid.images.chunks_mut(count)) {
        for k in 0..grid.shape.dimension() {
            let least = shifts.iter().fold(f64::INFINITY, |least, shift| (shift[k] / period[k]).round().min(least));
            for (image, shift) in images.iter_mut().zip(shifts) {
                let turns = shift[k] / period[k] - least;
                *image |= Image::from(turns > 0.5) << k;
                if verdict.is_ok() && turns.abs().min((turns - 1.0).abs()) > ROUNDING {
                    verdict = Err(Error::input(format!(
                        "cell {cell} (counting from 0) has a periodic node that is not one period along x, y or z from its partner; only such translations can be used"
                    )));
                }
            }
        }
    }
    agree(&comm, verdict)?;

    // Copies that follow all the true nodes, as in our own files, would otherwise pile up.
    let is_true = |&(node, original): &(u64, &u64)| node == *original;
    let [kept] = comm.max([nodes.range().zip(originals).filter(is_true).last().map_or(0, |(node, _)| node + 1)]);
    if comm.max([originals.iter().copied().max().unwrap_or(0)])[0] < kept {
        let numbers: Vec<u64> = nodes.range().filter(|&node| node < kept).collect();
        grid.nodes = Blocks::new(&comm, kept);
        grid.coordinates = into_block(&grid.nodes, &numbers, &grid.coordinates[..numbers.len()], [0.0; 3]);
    }
    Ok(())
}
