//! The partitioned mesh: each rank has a compact piece of the cells, with their vertices and edges.

use std::rc::Rc;

use partition::{Blocks, Comm, Ownership, Router, Sharing, assign_cells, mix};

use super::point::{Point, axpy};
use super::topology::{BETWEEN_TWO_CELLS, edge_key, find_edges, find_vertices, has_one_cell};
use super::{Domain, Grid, Image, Polygon, Shape, Source, curve};
use crate::error::agree;
use crate::{Error, Result};

/// A mesh whose cells are divided among the ranks. Clones are cheap and share it.
#[derive(Clone, Debug)]
pub struct Mesh(pub(crate) Rc<Part>);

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
    /// Cells before this one touch no ghost.
    pub interior_cells: usize,
    /// The edge from each corner to the next.
    pub cell_edges: Vec<u32>,
    pub vertices: Ownership,
    pub edges: Ownership,
    /// The input's number for each visible vertex.
    pub vertex_nodes: Vec<u64>,
    /// Each visible vertex, in unit coordinates.
    pub points: Vec<Point>,
    /// The input's nodes, those that no cell uses included, with this rank's block of them.
    pub nodes: Blocks,
    pub node_coordinates: Vec<Point>,
    /// The corners of this rank's cells from which an edge of the mesh's boundary leaves.
    pub boundary: Vec<u32>,
    /// Names a cell on the boundary, if the mesh has one. It is the same on every rank.
    pub boundary_cell: Option<String>,
    pub source: Option<Source>,
}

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

    /// A cell as it lies when the visible vertices are at `points`.
    #[inline]
    pub fn polygon(&self, cell: usize, points: &[Point]) -> Polygon {
        let count = self.shape.corners();
        let mut polygon = Polygon { points: [[0.0; 3]; 4], count, on_sphere: self.domain.is_sphere() };
        for (corner, point) in (cell * count..).zip(&mut polygon.points[..count]) {
            *point = points[self.vertices[corner] as usize];
            if self.images[corner] != 0 {
                *point = axpy(self.domain.length().recip(), self.domain.shift(self.images[corner]), *point);
            }
        }
        polygon
    }

    /// Names a cell in a message.
    pub fn describe(&self, cell: usize, points: &[Point]) -> String {
        let place = self.domain.describe(self.domain.to_user_inside(self.polygon(cell, points).points[0]));
        format!("cell {} (counting from 0; near {place})", self.numbers[cell])
    }

    /// Turns clockwise cells round, and returns the cells' total area.
    fn orient(&mut self, points: &[Point]) -> Result<f64> {
        let (count, mut total) = (self.shape.corners(), 0.0);
        for cell in 0..self.len() {
            let area = self.polygon(cell, points).area();
            if area < 0.0 {
                self.vertices[cell * count..][1..count].reverse();
                self.images[cell * count..][1..count].reverse();
            }
            if self.polygon(cell, points).is_tangled() {
                let cell = self.describe(cell, points);
                return Err(Error::input(format!(
                    "{cell} is already tangled: it is flat, twisted or not convex; mend its corners"
                )));
            }
            total += area.abs();
        }
        Ok(total)
    }
}

impl Mesh {
    /// Divides the cells among the ranks with METIS, and checks that none is tangled or overlaps another.
    /// Collective.
    pub fn partition(grid: Grid) -> Result<Self> {
        Self::place(grid, Placement::Partition)
    }

    /// Collective.
    pub(crate) fn place(grid: Grid, placement: Placement) -> Result<Self> {
        let name = grid.name.clone();
        Part::new(grid, placement).map(|part| Self(Rc::new(part))).map_err(|error| error.about(name))
    }

    /// The number of cells on all ranks together.
    pub fn cells(&self) -> u64 {
        self.0.total_cells
    }

    /// Whether the mesh covers a sphere rather than part of a plane.
    pub fn is_sphere(&self) -> bool {
        self.0.cells.domain.is_sphere()
    }
}

impl Part {
    fn new(grid: Grid, placement: Placement) -> Result<Self> {
        if grid.solid {
            return Err(Error::input(
                "its cells are tetrahedra, which can only be measured; give a surface of triangles or quadrilaterals",
            ));
        }
        let (numbers, corners, images) = migrate(&grid, placement);
        let Grid { comm, name, domain, shape, nodes, coordinates, source, .. } = grid;
        let (vertices, vertex_nodes) = find_vertices(&corners);
        drop(corners);
        let points: Vec<Point> =
            nodes.fetch(&coordinates, &vertex_nodes).into_iter().map(|user| domain.to_unit(user)).collect();
        let mut cells = Cells { domain, shape, numbers, vertices, images };
        let area = agree(&comm, cells.orient(&points))?;
        let Connections { cell_edges, vertex_sharing, edge_sharing, on_boundary } =
            connect(&comm, &cells, &vertex_nodes, &points)?;
        let example =
            on_boundary.iter().position(|&open| open).map(|side| cells.describe(side / shape.corners(), &points));
        let boundary_cell = comm
            .first_message(example.map(String::into_bytes))
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        let [area, total_cells] = comm.sum([area, cells.len() as f64]);
        let coverings = area / domain.unit_area();
        if coverings > 1.0 + 1e-6 || (boundary_cell.is_none() && coverings < 1.0 - 1e-6) {
            return Err(Error::input(format!(
                "the cells cover the domain {coverings:.3} times, not once; check the coordinates and their units"
            )));
        }

        let count = shape.corners();
        let is_interior =
            |&cell: &usize| cells.vertices[cell * count..][..count].iter().all(|&vertex| vertex_sharing.owns(vertex));
        let (mut order, interface): (Vec<usize>, Vec<usize>) = (0..cells.len()).partition(is_interior);
        let interior_cells = order.len();
        order.extend(interface);
        let (cell_vertices, cell_edges) = (pick(&cells.vertices, count, &order), pick(&cell_edges, count, &order));
        let (vertices, new_vertex) = vertex_sharing.number(&cell_vertices);
        let (edges, new_edge) = edge_sharing.number(&cell_edges);
        let renumber = |old: Vec<u32>, new: &[u32]| old.into_iter().map(|old| new[old as usize]).collect();
        let mut old_vertex = vec![0; new_vertex.len()];
        new_vertex.iter().enumerate().for_each(|(old, &new)| old_vertex[new as usize] = old);
        Ok(Self {
            comm,
            name,
            cells: Cells {
                numbers: pick(&cells.numbers, 1, &order),
                vertices: renumber(cell_vertices, &new_vertex),
                images: pick(&cells.images, count, &order),
                ..cells
            },
            total_cells: total_cells as u64,
            interior_cells,
            cell_edges: renumber(cell_edges, &new_edge),
            vertices,
            edges,
            vertex_nodes: pick(&vertex_nodes, 1, &old_vertex),
            points: pick(&points, 1, &old_vertex),
            nodes,
            node_coordinates: coordinates,
            boundary: (0..)
                .zip(pick(&on_boundary, count, &order))
                .filter_map(|(side, open)| open.then_some(side))
                .collect(),
            boundary_cell,
            source,
        })
    }

    /// Refuses a mesh with a boundary. Every rank reaches the same verdict.
    pub fn check_closed(&self) -> Result<()> {
        let Some(cell) = &self.boundary_cell else { return Ok(()) };
        Err(Error::input(format!(
            "{cell} has an edge with no neighbour, and a mesh with a boundary cannot be moved; give a global or doubly periodic grid whose cells share their nodes"
        ))
        .about(&self.name))
    }

    /// The side of a square of the mean cell's area, in unit coordinates.
    pub fn cell_width(&self) -> f64 {
        (self.cells.domain.unit_area() / self.total_cells as f64).sqrt()
    }
}

/// The `rows` of `width` values each, in that order.
fn pick<T: Copy>(values: &[T], width: usize, rows: &[usize]) -> Vec<T> {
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
    let places: Vec<u64> = places.into_iter().map(|point| curve::place(grid.domain, point)).collect();
    let end = |corner: usize| (grid.corners[corner], grid.images[corner]);
    let facet = |corner: usize| mix(&edge_key(end(corner), end(corner / count * count + (corner + 1) % count)).0);
    let facets = || (0..grid.corners.len()).map(facet).collect();
    let ranks = if placement == Placement::Keep {
        vec![grid.comm.rank() as u32; places.len()]
    } else {
        assign_cells(&grid.comm, &places, facets, count)
    };
    let router = Router::new(&grid.comm, &ranks);

    let numbers = router.forward(&(grid.first_cell..).take(places.len()).collect::<Vec<u64>>(), 1);
    let mut order: Vec<(u64, usize)> = router.forward(&places, 1).into_iter().zip(0..).collect();
    order.sort_unstable();
    let order: Vec<usize> = order.into_iter().map(|(_, cell)| cell).collect();
    let (corners, images) = (router.forward(&grid.corners, count), router.forward(&grid.images, count));
    (pick(&numbers, 1, &order), pick(&corners, count, &order), pick(&images, count, &order))
}

struct Connections {
    cell_edges: Vec<u32>,
    vertex_sharing: Sharing,
    edge_sharing: Sharing,
    /// For each side of each cell.
    on_boundary: Vec<bool>,
}

/// Finds the edge of each side, and which vertices and edges other ranks see too: only those on the
/// rim of this rank's piece can be. Checks that no cells overlap at an edge. Collective.
fn connect(comm: &Comm, cells: &Cells, vertex_nodes: &[u64], points: &[Point]) -> Result<Connections> {
    let count = cells.shape.corners();
    let mut edges = find_edges(&cells.vertices, &cells.images, vertex_nodes, count);
    let is_open = |edge: &u32| edges.sides[*edge as usize] != BETWEEN_TWO_CELLS;
    let open_sides = (0..edges.of_sides.len()).filter(|&side| is_open(&edges.of_sides[side]));
    let mut rim: Vec<u32> = open_sides
        .flat_map(|side| [side, side / count * count + (side + 1) % count])
        .map(|corner| cells.vertices[corner])
        .collect();
    rim.sort_unstable();
    rim.dedup();
    let vertex_sharing = Sharing::discover(comm, vertex_nodes.len(), rim, |vertex| [vertex_nodes[vertex as usize]]);
    let open = (0..edges.keys.len() as u32).filter(is_open).collect();
    let edge_sharing = Sharing::discover(comm, edges.keys.len(), open, |edge| edges.keys[edge as usize]);

    edge_sharing.sum(&mut edges.sides);
    let complaint = |(side, &edge): (usize, &u32)| {
        let fault = match edges.sides[edge as usize] {
            sides if sides == BETWEEN_TWO_CELLS || has_one_cell(sides) => return None,
            _ if matches!(cells.domain, Domain::Plane { .. }) => {
                "overlaps a neighbour, or shares an edge with several; remove repeated or folded cells or, if the mesh is periodic, give --period X,Y"
            }
            _ => "overlaps a neighbour, or shares an edge with several; remove repeated or folded cells",
        };
        Some(Error::input(format!("{} {fault}", cells.describe(side / count, points))))
    };
    agree(comm, edges.of_sides.iter().enumerate().find_map(complaint).map_or(Ok(()), Err))?;
    let on_boundary = edges.of_sides.iter().map(|&edge| has_one_cell(edges.sides[edge as usize])).collect();
    Ok(Connections { cell_edges: edges.of_sides, vertex_sharing, edge_sharing, on_boundary })
}
