//! A host's own cells and nodes, and the planned routes between its order and the solver's.

use std::array::from_fn;

use bytemuck::Pod;
use partition::{Blocks, Comm, IndexMap, Router, number_keys};
use rustc_hash::FxHashMap;

use super::diagnosis::diagnose;
use super::swept_areas::HostCells;
use crate::error::agree;
use crate::mesh::point::{Point, norm, scale};
use crate::mesh::{Domain, Image, Placement, Shape};
use crate::{Error, Grid, Mesh, Result};

/// One rank's part of a host's mesh. A rank may have no cells, and no nodes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct HostMesh {
    /// 3 for triangles, 4 for quadrilaterals or tetrahedra, or 8 for hexahedra, in VTK's order.
    pub corners: usize,
    /// The global number of the node at each corner of each cell that this rank owns, either way round.
    /// Halo cells are left out.
    pub cell_nodes: Vec<i64>,
    /// The global number of each node that this rank holds, ghosts included, in its own order. Numbers
    /// only name nodes, so they may start anywhere and have gaps.
    pub node_numbers: Vec<i64>,
    /// Those nodes: x, y and z on a sphere about the origin or in a solid, and x and y on a plane.
    pub coordinates: Vec<f64>,
    /// For each axis of a plane or a solid, the length over which the mesh repeats, or 0 if it does not. Empty
    /// for a sphere or a region of one. Any periodic copy of a node may be given, or several, and each gets the
    /// same displacement.
    pub period: Vec<f64>,
    /// For each edge or face of the boundary that has a tag: the global numbers of its nodes, then the tag.
    /// Nodes slide along the boundary, but not past a corner or a change of tag. Any rank that holds the
    /// nodes may list it, and it may be listed again with other tags.
    pub tagged_sides: Vec<i64>,
}

impl HostMesh {
    /// A mesh of the sphere, without tags. Set `period` for a plane or a solid.
    pub fn new(corners: usize, cell_nodes: Vec<i64>, node_numbers: Vec<i64>, coordinates: Vec<f64>) -> Self {
        Self { corners, cell_nodes, node_numbers, coordinates, period: Vec::new(), tagged_sides: Vec::new() }
    }

    /// This rank's part of a generated or read mesh, with cells and nodes in the order of their numbers. Its
    /// tags part the sides as a file's tagged edges, faces and side sets do, but have other values. Collective.
    pub fn from_mesh(mesh: &Mesh) -> Self {
        let part = mesh.part();
        let corners = mesh.corners();
        let nodes = mesh.corner_nodes();
        let domain = part.cells.domain;
        let sorted = |numbers: &[u64]| {
            let mut order: Vec<usize> = (0..numbers.len()).collect();
            order.sort_unstable_by_key(|&i| numbers[i]);
            order.into_iter()
        };
        let cell_nodes = sorted(&part.cells.numbers)
            .flat_map(|cell| &nodes[cell * corners..][..corners])
            .map(|&node| node as i64)
            .collect();
        let node_numbers = sorted(&part.vertex_nodes).map(|vertex| part.vertex_nodes[vertex] as i64).collect();
        let coordinates = sorted(&part.vertex_nodes)
            .flat_map(|vertex| domain.to_user(part.points[vertex]).into_iter().take(domain.axes()))
            .collect();
        let period = domain.periods()[..if domain.is_sphere() { 0 } else { domain.dimension() }].to_vec();
        let side =
            |&side: &u32| part.cells.facet_vertices(side as usize).map(|vertex| part.vertex_nodes[vertex as usize]);
        let labels = part.tags.facet_labels(&part.comm, part.boundary.iter().map(side));
        let tagged = part.boundary.iter().zip(labels).filter(|&(_, label)| label != 0);
        let tagged_sides =
            tagged.flat_map(|(own, label)| side(own).chain([label])).map(|number| number as i64).collect();
        Self { corners, cell_nodes, node_numbers, coordinates, period, tagged_sides }
    }

    fn axes(&self) -> usize {
        if self.period.len() == 2 { 2 } else { 3 }
    }

    fn shape(&self) -> Result<Shape> {
        match (self.period.len(), self.corners) {
            (0 | 2, 3) => Ok(Shape::Triangle),
            (0 | 2, 4) => Ok(Shape::Quadrilateral),
            (3, 4) => Ok(Shape::Tetrahedron),
            (3, 8) => Ok(Shape::Hexahedron),
            (axes @ (0 | 2 | 3), corners) => Err(Error::input(format!(
                "cells have {corners} corners and the period has {axes} entries; a sphere (no entries) or a plane (2) takes 3 or 4 corners, and a solid (3) takes 4 or 8"
            ))),
            (axes, _) => Err(Error::input(format!(
                "the period has {axes} entries; give none for a sphere, 2 for a plane or 3 for a solid"
            ))),
        }
    }

    pub(super) fn points(&self) -> impl Iterator<Item = Point> {
        self.coordinates
            .chunks_exact(self.axes())
            .map(|point| [point[0], point[1], point.get(2).copied().unwrap_or(0.0)])
    }

    /// The cells' shape, and the first of this rank's nodes that has each number in `cell_nodes`, and each in
    /// `tagged_sides` but the tags. The verdict is this rank's alone.
    fn slots(&self) -> Result<(Shape, [Vec<u32>; 2])> {
        let shape = self.shape()?;
        let corners = self.corners;
        let nodes = self.node_numbers.len();
        let axes = self.axes();
        let side = shape.facets()[0].len();
        if !self.tagged_sides.len().is_multiple_of(side + 1) {
            return Err(Error::input(format!(
                "tagged_sides has {} entries, which is not {side} nodes and a tag for each side",
                self.tagged_sides.len()
            )));
        } else if !self.cell_nodes.len().is_multiple_of(corners) {
            return Err(Error::input(format!(
                "cell_nodes has {} entries, which is not {corners} for each cell",
                self.cell_nodes.len()
            )));
        } else if self.coordinates.len() != axes * nodes {
            return Err(Error::input(format!(
                "there are {} coordinates for {nodes} nodes; a sphere or a solid needs 3 for each, and a plane 2 and a period, which is 0 between walls",
                self.coordinates.len()
            )));
        } else if !self.period.iter().all(|&length| length == 0.0 || (1e-100..1e100).contains(&length)) {
            return Err(Error::input(format!(
                "the period is {:?}, but must hold positive lengths, or 0 between walls",
                self.period
            )));
        } else if let Some(i) = self.coordinates.iter().position(|x| !x.is_finite()) {
            return Err(Error::input(format!(
                "node {} has the coordinate {}",
                self.node_numbers[i / axes],
                self.coordinates[i]
            )));
        }
        let slots: FxHashMap<i64, u32> = self.node_numbers.iter().copied().zip(0..nodes as u32).rev().collect();
        let slot = |list: &str, node: &i64| {
            slots.get(node).copied().ok_or_else(|| {
                Error::input(format!(
                    "{list} has node {node}, which is not in node_numbers; it takes global numbers, not local indices"
                ))
            })
        };
        let of_cells = self.cell_nodes.iter().map(|node| slot("cell_nodes", node));
        let of_sides =
            self.tagged_sides.chunks(side + 1).flat_map(|row| &row[..side]).map(|node| slot("tagged_sides", node));
        Ok((shape, [of_cells.collect::<Result<_>>()?, of_sides.collect::<Result<_>>()?]))
    }

    /// It starts at the lowest corners of the cells; ghosts may lie before that. Collective.
    fn domain(&self, comm: &Comm, corner_slots: &[u32]) -> Result<Domain> {
        let period: Point = from_fn(|k| self.period.get(k).copied().unwrap_or(0.0));
        let kind = [self.corners as f64, self.period.len() as f64, period[0], period[1], period[2]];
        let most = comm.max(kind);
        let least = comm.max(kind.map(|value| -value)).map(|value| -value);
        let points: Vec<Point> = self.points().collect();
        let extremes = corner_slots.iter().map(|&slot| points[slot as usize]).fold([f64::MIN; 8], |extremes, point| {
            let values = [point[0], point[1], point[2], norm(point)];
            from_fn(|k| extremes[k].max(if k < 4 { values[k] } else { -values[k - 4] }))
        });
        let extremes = comm.max(extremes);
        let origin = from_fn(|k| -extremes[4 + k]);
        let [outer, inner] = [extremes[3], -extremes[7]];
        let sides: Point = from_fn(|k| if period[k] > 0.0 { period[k] } else { extremes[k] - origin[k] });
        match self.period.len() {
            _ if most != least => Err(Error::input(
                "the ranks give different corners or periods; all must give the same, even those without cells",
            )),
            _ if outer == f64::MIN => Err(Error::input("no rank has any cells")),
            0 if outer - inner < 1e-4 * outer => Ok(Domain::Sphere { radius: outer }),
            0 => Err(Error::input(format!(
                "the nodes lie from {inner} to {outer} from the origin, so not on one sphere; a plane or a solid needs a period for each axis, which is 0 between walls"
            ))),
            axes if sides[..axes].iter().product::<f64>().is_normal() => {
                Ok(Domain::Flat { origin, sides, periodic: (0..3).map(|k| Image::from(period[k] > 0.0) << k).sum() })
            }
            axes => Err(Error::input(format!(
                "the cells span {:?}, so they are flat; check the coordinates",
                &sides[..axes]
            ))),
        }
    }
}

/// Joins each of the host's entries to the rank that owns the same thing in the solver.
pub(super) struct Link {
    router: Router,
    /// The solver's entry for each of the host's that arrives here.
    targets: Vec<u32>,
    owned: usize,
}

/// The target of a node that no cell uses.
const UNUSED: u32 = u32::MAX;

impl Link {
    /// The host's entries and the solver's `owned` ones both have numbers in `blocks`, where they meet.
    fn new(comm: &Comm, blocks: &Blocks, host: &[u64], owned: &[u64]) -> Self {
        let mut addresses = vec![[comm.rank() as u32, UNUSED]; blocks.range().count()];
        let (router, positions) = blocks.route(owned);
        let own: Vec<[u32; 2]> = (0..owned.len() as u32).map(|i| [comm.rank() as u32, i]).collect();
        positions
            .into_iter()
            .zip(router.forward(&own, 1))
            .for_each(|(position, address)| addresses[position] = address);
        let (ranks, entries): (Vec<u32>, Vec<u32>) =
            blocks.fetch(&addresses, host).into_iter().map(|[rank, entry]| (rank, entry)).unzip();
        let router = Router::new(comm, &ranks);
        Self { targets: router.forward(&entries, 1), router, owned: owned.len() }
    }

    /// Where the host has several copies, the first on the lowest rank counts. Collective.
    pub fn to_solver<T: Pod>(&self, values: &[T]) -> Vec<T> {
        let mut owned = vec![T::zeroed(); self.owned];
        for (&target, value) in
            self.targets.iter().zip(self.router.forward(values, 1)).rev().filter(|&(&target, _)| target != UNUSED)
        {
            owned[target as usize] = value;
        }
        owned
    }

    /// Nodes that no cell uses get `unused`. Collective.
    pub fn to_host<T: Pod>(&self, owned: &[T], unused: T) -> Vec<T> {
        self.router.backward(
            &self
                .targets
                .iter()
                .map(|&target| owned.get(target as usize).copied().unwrap_or(unused))
                .collect::<Vec<T>>(),
            1,
        )
    }
}

/// The solver's copy of a host's mesh.
pub(super) struct Linked {
    pub mesh: Mesh,
    pub nodes: Link,
    pub cells: Link,
    pub host_cells: HostCells,
    /// The host's cells, numbered in the order of its ranks. Those are the numbers that the solver's cells have.
    pub cell_numbering: IndexMap,
}

/// Collective.
pub(super) fn link(comm: &Comm, host: &HostMesh) -> Result<Linked> {
    let (shape, [corner_slots, side_slots]) = agree(
        comm,
        host.slots().map_err(|error| error.about(format_args!("the host's mesh on rank {}", comm.rank()))),
    )?;
    let domain = host.domain(comm, &corner_slots)?;

    // Number the nodes from 0, without gaps.
    let (numbering, local) = number_keys(comm, host.node_numbers.iter().map(|&number| number as u64));
    let numbers: Vec<u64> = local.into_iter().map(|local| numbering.global(local)).collect();

    let nodes = Blocks::new(comm, numbering.total());
    let (router, positions) = nodes.route(&numbers);
    let place = |point| {
        if let Domain::Sphere { radius } = domain {
            scale(radius / norm(point), point)
        } else {
            domain.to_user_wrapped(domain.to_unit(point))
        }
    };
    let mut coordinates = vec![[0.0; 3]; nodes.range().count()];
    positions
        .into_iter()
        .zip(router.forward(&host.points().map(place).collect::<Vec<_>>(), 1))
        .for_each(|(position, point)| coordinates[position] = point);

    let cells = IndexMap::new(comm, corner_slots.len() / host.corners);
    let corners: Vec<u64> = corner_slots.iter().map(|&slot| numbers[slot as usize]).collect();
    let mut grid =
        Grid::new(comm, "the host's mesh", domain, shape, cells.start(), corners, nodes.clone(), coordinates);
    grid.infer_images();
    let side = shape.facets()[0].len();
    for (slots, row) in side_slots.chunks(side).zip(host.tagged_sides.chunks(side + 1)) {
        grid.tags.tag_facet(slots.iter().map(|&slot| numbers[slot as usize]), row[side] as u64);
    }
    let host_cells = HostCells::new(domain, shape, host, &corner_slots);
    let mesh = Mesh::place(grid, placement(&cells, &corner_slots, numbering.total(), shape))
        .or_else(|error| diagnose(comm, host, &host_cells).and(Err(error)))?;

    let part = mesh.part();
    let own_cells: Vec<u64> = (cells.start()..).take(cells.owned()).collect();
    Ok(Linked {
        nodes: Link::new(comm, &nodes, &numbers, &part.vertex_nodes[..part.vertices.owned()]),
        cells: Link::new(comm, &Blocks::new(comm, cells.total()), &own_cells, &part.cells.numbers),
        host_cells,
        cell_numbering: cells,
        mesh,
    })
}

/// The host's decomposition is kept unless it is so scattered or so uneven that the solver would be
/// slow on it. Collective.
fn placement(cells: &IndexMap, corner_slots: &[u32], nodes: u64, shape: Shape) -> Placement {
    let comm = cells.comm();
    let mut used = corner_slots.to_vec();
    used.sort_unstable();
    used.dedup();
    let repeats = comm.sum([used.len() as f64])[0] - nodes as f64;
    let dimension = shape.dimension() as f64;
    let of_cubes = dimension * nodes as f64 * (comm.size() as f64 / nodes as f64).powf(dimension.recip());
    let imbalance = comm.max([cells.owned() as f64])[0] * comm.size() as f64 / cells.total() as f64;
    if repeats <= 3.0 * of_cubes && imbalance <= 1.5 { Placement::Keep } else { Placement::Partition }
}
