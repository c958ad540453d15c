//! The partitioned mesh: each rank has a compact piece of the cells, with their vertices, edges and faces.

pub(crate) mod blocks;
mod connect;
mod local;
pub(crate) mod natural_order;
mod pieces;
pub(crate) mod records;
pub(super) mod space_filling;
pub(super) mod validity;

use std::cell::OnceCell;
use std::rc::Rc;

use partition::{Blocks, Comm, IndexMap, Router, assign_cells, mix};

use self::connect::{Connections, Shared, connect};
use self::pieces::Pieces;
use super::point::Point;
use super::topology::{find_vertices, key};
use super::{Cells, Grid, Image, Source, Tags};
use crate::error::agree;
use crate::{Error, Result};

/// A mesh whose cells are divided among the ranks. Clones are cheap and share it.
#[derive(Clone, Debug)]
pub struct Mesh(Rc<Part>);

/// Which rank a cell goes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    Partition,
    /// The one that has it now.
    Keep,
}

/// One rank's part of a mesh.
#[derive(Debug)]
pub(crate) struct Part {
    pub comm: Comm,
    /// The file or generator.
    pub name: String,
    pub cells: Cells,
    pub total_cells: u64,
    /// The facets between the cells of different ranks, on all ranks together.
    pub edge_cut: u64,
    /// Cells before this one touch no ghost.
    pub interior_cells: usize,
    pub vertices: IndexMap,
    pub edges: CellEntities,
    /// Those of hexahedra. No other cell has an unknown on a face.
    pub faces: Option<CellEntities>,
    /// The input's number for each visible vertex.
    pub vertex_nodes: Vec<u64>,
    /// Each visible vertex, in unit coordinates.
    pub points: Vec<Point>,
    /// The input's nodes, those that no cell uses included, with this rank's block of them.
    pub nodes: Blocks,
    pub node_coordinates: Vec<Point>,
    /// Those of the facets of this rank's cells that are on the mesh's boundary, ascending. Facet `k` of
    /// cell `c` is `c · facets + k`.
    pub boundary: Vec<u32>,
    /// Whether any rank has one.
    pub is_bounded: bool,
    /// The area or volume of all ranks' cells, in unit coordinates.
    pub measure: f64,
    pub tags: Tags,
    pub source: Option<Source>,
    pieces: OnceCell<Pieces>,
    curve_order: OnceCell<Vec<u32>>,
}

/// The edges or the faces of a mesh.
#[derive(Debug)]
pub(crate) struct CellEntities {
    pub index_map: IndexMap,
    /// Those of each of this rank's cells, in the order that [`Shape`] gives.
    pub of_cells: Vec<u32>,
}

impl Mesh {
    /// Divides the cells among the ranks with METIS, and checks that none is tangled or overlaps another.
    /// Collective.
    pub fn partition(grid: Grid) -> Result<Self> {
        Self::place(grid, Placement::Partition)
    }

    /// Collective.
    pub(crate) fn place(mut grid: Grid, placement: Placement) -> Result<Self> {
        let name = grid.name.clone();
        let numbers;
        (numbers, grid.corners, grid.images) = migrate(&grid, placement);
        let fetch = |grid: &Grid, nodes: &[u64]| grid.nodes.fetch(&grid.coordinates, nodes);
        Self::of_cells(grid, numbers, fetch).map_err(|error| error.about(name))
    }

    /// For a `grid` whose cells are already on their ranks, and have these `numbers`. `locate` gives the user's coordinates
    /// of any nodes. Collective.
    pub(crate) fn of_cells(
        grid: Grid,
        numbers: Vec<u64>,
        locate: impl FnOnce(&Grid, &[u64]) -> Vec<Point>,
    ) -> Result<Self> {
        Part::new(grid, numbers, locate).map(|part| Self(Rc::new(part)))
    }

    /// This rank's part.
    #[inline]
    pub(crate) fn part(&self) -> &Part {
        &self.0
    }

    /// The number of cells on all ranks together.
    pub fn cells(&self) -> u64 {
        self.0.total_cells
    }

    /// Whether the mesh lies on a sphere, rather than in a plane or a volume.
    pub fn is_sphere(&self) -> bool {
        self.0.cells.domain.is_sphere()
    }
}

impl Part {
    fn new(mut grid: Grid, numbers: Vec<u64>, locate: impl FnOnce(&Grid, &[u64]) -> Vec<Point>) -> Result<Self> {
        let (vertices, vertex_nodes) = find_vertices(&std::mem::take(&mut grid.corners));
        let points: Vec<Point> =
            locate(&grid, &vertex_nodes).into_iter().map(|user| grid.domain.to_unit(user)).collect();
        let Grid { comm, name, domain, shape, images, nodes, coordinates, tags, source, .. } = grid;
        let mut cells = Cells { domain, shape, numbers, vertices, images };
        let measure = agree(&comm, cells.orient(&points))?;
        let Connections { vertices: sharing, facets, edges, on_boundary, cut } =
            connect(&comm, &cells, nodes.total(), &vertex_nodes, &points)?;
        let [measure, total_cells, open, cut] =
            comm.sum([measure, cells.len() as f64, on_boundary.contains(&true).into(), cut as f64]);
        let coverings = measure / domain.unit_area();
        if coverings > 1.0 + 1e-6 || (open == 0.0 && coverings < 1.0 - 1e-6) {
            return Err(Error::input(format!(
                "the cells cover the domain {coverings:.3} times, not once; check the coordinates and their units"
            )));
        }

        let count = shape.corners();
        let is_interior =
            |&cell: &usize| cells.vertices[cell * count..][..count].iter().all(|&vertex| sharing.owns(vertex));
        let (mut order, interface): (Vec<usize>, Vec<usize>) = (0..cells.len()).partition(is_interior);
        let interior_cells = order.len();
        order.extend(interface);
        let number = |Shared { of_cells, sharing }: Shared, each: usize| {
            let mut of_cells = pick(&of_cells, each, &order);
            let (index_map, new) = sharing.number(&of_cells);
            of_cells.iter_mut().for_each(|entity| *entity = new[*entity as usize]);
            (CellEntities { index_map, of_cells }, new)
        };
        let (vertices, new_vertex) = number(Shared { of_cells: cells.vertices, sharing }, count);
        let (edges, faces) = match edges {
            Some(edges) => (edges, Some(facets).filter(|_| !shape.is_simplex())),
            None => (facets, None),
        };
        let mut old_vertex = vec![0; new_vertex.len()];
        new_vertex.iter().enumerate().for_each(|(old, &new)| old_vertex[new as usize] = old);
        let on_boundary = pick(&on_boundary, shape.facets().len(), &order);
        Ok(Self {
            comm,
            name,
            cells: Cells {
                numbers: pick(&cells.numbers, 1, &order),
                vertices: vertices.of_cells,
                images: pick(&cells.images, count, &order),
                ..cells
            },
            total_cells: total_cells as u64,
            edge_cut: cut as u64 / 2,
            interior_cells,
            vertices: vertices.index_map,
            edges: number(edges, shape.edges().len()).0,
            faces: faces.map(|faces| number(faces, shape.facets().len()).0),
            vertex_nodes: pick(&vertex_nodes, 1, &old_vertex),
            points: pick(&points, 1, &old_vertex),
            nodes,
            node_coordinates: coordinates,
            boundary: (0..).zip(on_boundary).filter_map(|(side, open)| open.then_some(side)).collect(),
            is_bounded: open > 0.0,
            measure,
            tags,
            source,
            pieces: OnceCell::new(),
            curve_order: OnceCell::new(),
        })
    }

    /// This rank's cells along the space-filling curve, with those that touch a ghost back in their places.
    pub fn curve_order(&self) -> &[u32] {
        self.curve_order.get_or_init(|| {
            let domain = self.cells.domain;
            let first_corner =
                |cell: u32| self.points[self.cells.vertices[cell as usize * self.cells.shape.corners()] as usize];
            let mut order: Vec<u32> = (0..self.cells.len() as u32).collect();
            if self.interior_cells < self.cells.len() {
                order.sort_by_cached_key(|&cell| space_filling::place(domain, domain.to_user(first_corner(cell))));
            }
            order
        })
    }

    /// Whether the cells cover the whole sphere, or the whole rectangle or box around them.
    pub fn fills_domain(&self) -> bool {
        self.measure >= (1.0 - 1e-6) * self.cells.domain.unit_area()
    }

    /// The side of a square or a cube of the mean cell's size, in unit coordinates.
    pub fn cell_width(&self) -> f64 {
        (self.measure / self.total_cells as f64).powf((self.cells.shape.dimension() as f64).recip())
    }
}

/// The `rows` of `width` values each, in that order.
fn pick<T: Copy>(values: &[T], width: usize, rows: &[usize]) -> Vec<T> {
    if width == 1 {
        return rows.iter().map(|&row| values[row]).collect();
    }
    let mut picked = Vec::with_capacity(rows.len() * width);
    rows.iter().for_each(|row| picked.extend_from_slice(&values[row * width..][..width]));
    picked
}

/// Sends each cell to its rank. Returns the numbers, corners and images of those that arrive, in
/// the order of the space-filling curve. Collective.
fn migrate(grid: &Grid, placement: Placement) -> (Vec<u64>, Vec<u64>, Vec<Image>) {
    let count = grid.shape.corners();
    let first_corners: Vec<u64> = grid.corners.iter().step_by(count).copied().collect();
    let places = grid.nodes.fetch(&grid.coordinates, &first_corners);
    let places: Vec<u64> = places.into_iter().map(|point| space_filling::place(grid.domain, point)).collect();
    let facet = |first: usize, facet| {
        // The lowest node leads, so that the keys follow the input's order.
        let key = key(facet, |k| (grid.corners[first + k], grid.images[first + k])).0;
        key[0] << 20 | mix(&key) >> 44
    };
    let around = |first: usize| grid.shape.facets().iter().map(move |corners| facet(first, corners));
    let facets = || (0..grid.corners.len()).step_by(count).flat_map(around).collect();
    let ranks = match placement {
        Placement::Partition => assign_cells(&grid.comm, &places, facets, grid.shape.facets().len()),
        Placement::Keep => vec![grid.comm.rank() as u32; places.len()],
    };
    let router = Router::new(&grid.comm, &ranks);

    let labels: Vec<[u64; 2]> = places.into_iter().zip(grid.first_cell..).map(<[u64; 2]>::from).collect();
    let mut order: Vec<(u64, usize, u64)> = router
        .forward_borrowed(&labels, 1)
        .iter()
        .enumerate()
        .map(|(cell, &[place, number])| (place, cell, number))
        .collect();
    drop(labels);
    order.sort_unstable_by_key(|&(place, cell, _)| (place, cell));
    let (order, numbers): (Vec<usize>, Vec<u64>) = order.into_iter().map(|(_, cell, number)| (cell, number)).unzip();
    let corners = router.forward_borrowed(&grid.corners, count);
    let images = match grid.domain.is_periodic() {
        true => pick(&router.forward_borrowed(&grid.images, count), count, &order),
        false => vec![0; corners.len()],
    };
    (numbers, pick(&corners, count, &order), images)
}
