//! A mesh as it is generated or read, before partitioning.

mod generators;
mod neighbours;
pub(crate) mod quality;
pub(crate) mod source;
pub(crate) mod structured;
pub(crate) mod tags;
mod voronoi;

use partition::{Blocks, Comm};

use super::topology::find_vertices;
use super::{Cells, Domain, Image, Point, Shape, Source, Tags};
use crate::error::agree;
use crate::setting::SCALE;
use crate::{Error, Result};

/// Cells and nodes in their original order, of which each rank holds a slice.
///
/// [`Mesh::partition`](crate::Mesh::partition) makes it ready to be moved.
#[derive(Debug)]
pub struct Grid {
    pub(crate) comm: Comm,
    /// The file or generator, for messages.
    pub(crate) name: String,
    pub(crate) domain: Domain,
    pub(crate) shape: Shape,
    /// The number of this rank's first cell; the others follow it.
    pub(crate) first_cell: u64,
    /// The node at each corner of each cell. Cells may run either way round.
    pub(crate) corners: Vec<u64>,
    pub(crate) images: Vec<Image>,
    pub(crate) nodes: Blocks,
    /// This rank's block of the nodes, in the user's coordinates.
    pub(crate) coordinates: Vec<Point>,
    pub(crate) tags: Tags,
    pub(crate) source: Option<Source>,
}

impl Grid {
    /// A grid that comes from no file, and whose cells cross no seam.
    #[expect(clippy::too_many_arguments)]
    pub(crate) fn new(
        comm: &Comm,
        name: impl Into<String>,
        domain: Domain,
        shape: Shape,
        first_cell: u64,
        corners: Vec<u64>,
        nodes: Blocks,
        coordinates: Vec<Point>,
    ) -> Self {
        let comm = comm.clone();
        let name = name.into();
        let images = vec![0; corners.len()];
        Self {
            comm,
            name,
            domain,
            shape,
            first_cell,
            corners,
            images,
            nodes,
            coordinates,
            tags: Tags::default(),
            source: None,
        }
    }

    /// This rank's slice of the cells, either way round, and their vertices in unit coordinates. Collective.
    pub(crate) fn local_cells(&self) -> (Cells, Vec<Point>) {
        let (vertices, nodes) = find_vertices(&self.corners);
        let points = self.nodes.fetch(&self.coordinates, &nodes).into_iter().map(|user| self.domain.to_unit(user));
        let numbers = (self.first_cell..).take(vertices.len() / self.shape.corners()).collect();
        let Self { domain, shape, .. } = *self;
        (Cells { domain, shape, numbers, vertices, images: self.images.clone() }, points.collect())
    }

    /// Multiplies every coordinate by `factor`, as for a sphere of the Earth's radius.
    pub fn scaled(mut self, factor: f64) -> Result<Self> {
        if !(1e-100..=1e100).contains(&factor) {
            return Err(Error::input(format!("{SCALE} is {factor}; it must be a positive length, such as 6371000")));
        }
        self.coordinates.as_flattened_mut().iter_mut().for_each(|x| *x *= factor);
        match &mut self.domain {
            Domain::Flat { origin, sides, .. } => origin.iter_mut().chain(sides).for_each(|x| *x *= factor),
            Domain::Sphere { radius } => *radius *= factor,
        }
        if let Some(source) = &mut self.source {
            source.scale *= factor;
        }
        Ok(self)
    }

    /// Sets `images` on a periodic mesh whose seam nodes are stored once, anywhere within one period:
    /// a corner more than half a period behind another of its cell lies across the seam. Collective.
    pub(crate) fn infer_images(&mut self) {
        let period = self.domain.periods();
        let points = self.nodes.fetch(&self.coordinates, &self.corners);
        let images = points.chunks(self.shape.corners()).flat_map(|cell| {
            let crosses = move |point: &Point, k: usize| {
                period[k] > 0.0 && cell.iter().any(|other| other[k] - point[k] > period[k] / 2.0)
            };
            cell.iter().map(move |point| (0..3).map(|k| Image::from(crosses(point, k)) << k).sum::<Image>())
        });
        self.images = images.collect();
    }

    /// Cuts each quadrilateral into two triangles, or each hexahedron into six tetrahedra. Hexahedra must
    /// be aligned alike, as generated ones are. Simplices stay as they are.
    #[must_use]
    pub fn into_simplices(self) -> Self {
        fn split<T: Copy>(shape: Shape, corners: &[T]) -> Vec<T> {
            let order = shape.simplices().1.concat();
            corners.chunks(shape.corners()).flat_map(|cell| order.iter().map(|&corner| cell[corner])).collect()
        }
        if self.shape.is_simplex() {
            return self;
        }
        let (shape, pieces) = self.shape.simplices();
        let corners = split(self.shape, &self.corners);
        let images = split(self.shape, &self.images);
        Self { shape, first_cell: pieces.len() as u64 * self.first_cell, corners, images, source: None, ..self }
    }
}

/// Beyond this, the entries of one rank's matrices no longer have 32-bit indices.
const MOST_CELLS_PER_RANK: u128 = 1 << 25;

/// No solve takes less memory than this for a cell.
const LEAST_BYTES_PER_CELL: u128 = 400;

/// Refuses a `count` of cells or nodes that cannot fit, before any memory is taken. Collective.
pub(crate) fn check_size(comm: &Comm, count: u128, what: &str) -> Result<()> {
    // SAFETY: `sysconf` only reads a system setting.
    let [pages, page] = unsafe { [libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)] };
    let memory = u128::try_from(pages).map_or(u128::MAX, |pages| pages * page as u128);
    let each = count.div_ceil(comm.size() as u128);
    let needed = each.saturating_mul(comm.ranks_on_node() as u128 * LEAST_BYTES_PER_CELL);
    let verdict = if needed > memory {
        let [needed, memory] = [needed, memory].map(|bytes| bytes / 1_000_000_000);
        Err(format!("need over {needed} GB on a machine that has {memory} GB; use a smaller mesh or more machines"))
    } else if each > MOST_CELLS_PER_RANK {
        Err(format!("are more than the {MOST_CELLS_PER_RANK} that each rank can take; use more ranks"))
    } else {
        Ok(())
    };
    agree(comm, verdict.map_err(|reason| Error::input(format!("{count} {what} {reason}"))))
}
