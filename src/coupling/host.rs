//! A host's own cells and nodes, and the planned routes between its order and the solver's.

use bytemuck::Pod;
use partition::{Blocks, Comm, Ownership, Router, Sharing};
use rustc_hash::FxHashMap;

use crate::error::agree;
use crate::mesh::point::{Point, norm, scale};
use crate::mesh::{Domain, Placement, Shape};
use crate::{Error, Grid, Mesh, Result};

/// One rank's part of a host's closed mesh. A rank may have no cells, and no nodes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct HostMesh {
    /// 3 for triangles or 4 for quadrilaterals.
    pub corners: usize,
    /// The global number of the node at each corner of each cell that this rank owns, either way round.
    /// Halo cells are left out.
    pub cell_nodes: Vec<i64>,
    /// The global number of each node that this rank holds, ghosts included, in its own order. Numbers
    /// only name nodes, so they may start anywhere and have gaps.
    pub node_numbers: Vec<i64>,
    /// Those nodes: x, y and z on a sphere about the origin, or x and y on a periodic plane.
    pub coordinates: Vec<f64>,
    /// The lengths in x and y over which a plane repeats, or nothing for a sphere. Any periodic copy of
    /// a node may be given, or several, and each gets the same displacement.
    pub period: Option<[f64; 2]>,
}

impl HostMesh {
    /// A mesh of the sphere. Set `period` for a plane.
    pub fn new(corners: usize, cell_nodes: Vec<i64>, node_numbers: Vec<i64>, coordinates: Vec<f64>) -> Self {
        Self { corners, cell_nodes, node_numbers, coordinates, period: None }
    }

    /// This rank's part of a generated or read mesh, with cells and nodes in the order of their numbers.
    pub fn from_mesh(mesh: &Mesh) -> Result<Self> {
        let (part, corners, nodes) = (&*mesh.0, mesh.corners(), mesh.corner_nodes());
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
        let period = domain.rectangle().filter(|_| domain.is_periodic()).map(|[_, period]| period);
        if period.is_none() && !domain.is_sphere() {
            return Err(Error::input("only spheres and periodic planes can be moved").about(&part.name));
        }
        Ok(Self { corners, cell_nodes, node_numbers, coordinates, period })
    }

    fn axes(&self) -> usize {
        if self.period.is_some() { 2 } else { 3 }
    }

    pub(super) fn points(&self) -> impl Iterator<Item = Point> {
        self.coordinates
            .chunks_exact(self.axes())
            .map(|point| [point[0], point[1], point.get(2).copied().unwrap_or(0.0)])
    }

    /// The first of this rank's nodes that has each corner's number. The verdict is this rank's alone.
    fn corner_slots(&self) -> Result<Vec<u32>> {
        let (corners, nodes, axes) = (self.corners, self.node_numbers.len(), self.axes());
        if !matches!(corners, 3 | 4) {
            return Err(Error::input(format!(
                "cells have {corners} corners, but only triangles and quadrilaterals can be moved"
            )));
        } else if !self.cell_nodes.len().is_multiple_of(corners) {
            return Err(Error::input(format!(
                "cell_nodes has {} entries, which is not {corners} for each cell",
                self.cell_nodes.len()
            )));
        } else if self.coordinates.len() != axes * nodes {
            return Err(Error::input(format!(
                "there are {} coordinates for {nodes} nodes; a sphere needs 3 for each, and a plane 2 and a period",
                self.coordinates.len()
            )));
        } else if let Some(period) =
            self.period.filter(|period| !period.iter().all(|length| (1e-100..1e100).contains(length)))
        {
            return Err(Error::input(format!("the period is {period:?}, but must be two positive lengths")));
        } else if let Some(i) = self.coordinates.iter().position(|x| !x.is_finite()) {
            return Err(Error::input(format!(
                "node {} has the coordinate {}",
                self.node_numbers[i / axes],
                self.coordinates[i]
            )));
        }
        let slots: FxHashMap<i64, u32> = self.node_numbers.iter().copied().zip(0..nodes as u32).rev().collect();
        let absent = |node| {
            Error::input(format!(
                "a cell has node {node}, which is not in node_numbers; cell_nodes takes global numbers, not local indices"
            ))
        };
        self.cell_nodes.iter().map(|node| slots.get(node).copied().ok_or_else(|| absent(node))).collect()
    }

    /// A plane starts at the lowest corners of the cells; ghosts may lie before that. Collective.
    fn domain(&self, comm: &Comm, corner_slots: &[u32]) -> Result<Domain> {
        let lowest = |k: usize| {
            corner_slots.iter().map(|&slot| -self.coordinates[slot as usize * self.axes() + k]).fold(f64::MIN, f64::max)
        };
        let extent = |measure: fn(Point) -> f64| self.points().map(measure).fold(f64::MIN, f64::max);
        let [x, y] = self.period.unwrap_or_default();
        let kind = [self.corners as f64, x, y];
        let (most, least) = (comm.max(kind), comm.max(kind.map(|value| -value)).map(|value| -value));
        let [outer, inner, left, bottom] = comm.max([extent(norm), extent(|point| -norm(point)), lowest(0), lowest(1)]);
        match self.period {
            _ if most != least => Err(Error::input(
                "the ranks give different corners or periods; all must give the same, even those without cells",
            )),
            _ if left == f64::MIN => Err(Error::input("no rank has any cells")),
            Some(period) => Ok(Domain::plane([-left, -bottom], period, 0b11)),
            None if outer + inner < 1e-4 * outer => Ok(Domain::Sphere { radius: outer }),
            None => Err(Error::input(format!(
                "the nodes lie from {} to {outer} from the origin, so not on one sphere; a plane needs a period",
                -inner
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
    pub fn to_solver(&self, values: &[f64]) -> Vec<f64> {
        let mut owned = vec![0.0; self.owned];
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
    /// The host's node at each corner of each of its cells.
    pub corner_slots: Vec<u32>,
}

/// Collective.
pub(super) fn link(comm: &Comm, host: &HostMesh) -> Result<Linked> {
    let corner_slots = agree(
        comm,
        host.corner_slots().map_err(|error| error.about(format_args!("the host's mesh on rank {}", comm.rank()))),
    )?;
    let domain = host.domain(comm, &corner_slots)?;

    // Number the nodes from 0, without gaps.
    let (mut known, mut keys) = (FxHashMap::default(), Vec::new());
    let mut entity = |&number: &i64| {
        *known.entry(number).or_insert_with(|| {
            keys.push(number as u64);
            keys.len() as u32 - 1
        })
    };
    let entities: Vec<u32> = host.node_numbers.iter().map(&mut entity).collect();
    let (numbering, local) =
        Sharing::discover(comm, keys.len(), (0..keys.len() as u32).collect(), |entity| [keys[entity as usize]])
            .number(&entities);
    let numbers: Vec<u64> = entities.iter().map(|&entity| numbering.global(local[entity as usize])).collect();

    let nodes = Blocks::new(comm, numbering.total());
    let (router, positions) = nodes.route(&numbers);
    let place = |point| {
        if let Domain::Sphere { radius } = domain {
            scale(radius / norm(point), point)
        } else {
            domain.to_user_inside(domain.to_unit(point))
        }
    };
    let mut coordinates = vec![[0.0; 3]; nodes.range().count()];
    positions
        .into_iter()
        .zip(router.forward(&host.points().map(place).collect::<Vec<_>>(), 1))
        .for_each(|(position, point)| coordinates[position] = point);

    let cells = Ownership::new(comm, corner_slots.len() / host.corners);
    let shape = if host.corners == 3 { Shape::Triangle } else { Shape::Quadrilateral };
    let corners: Vec<u64> = corner_slots.iter().map(|&slot| numbers[slot as usize]).collect();
    let mut grid =
        Grid::new(comm, "the host's mesh", domain, shape, cells.start(), corners, nodes.clone(), coordinates);
    grid.infer_images();
    let mesh = Mesh::place(grid, placement(&cells, &corner_slots, numbering.total()))?;

    let part = &*mesh.0;
    let own_cells: Vec<u64> = (cells.start()..).take(cells.owned()).collect();
    Ok(Linked {
        nodes: Link::new(comm, &nodes, &numbers, &part.vertex_nodes[..part.vertices.owned()]),
        cells: Link::new(comm, &Blocks::new(comm, cells.total()), &own_cells, &part.cells.numbers),
        corner_slots,
        mesh,
    })
}

/// The host's decomposition is kept unless it is so scattered or so uneven that the solver would be
/// slow on it. Collective.
fn placement(cells: &Ownership, corner_slots: &[u32], nodes: u64) -> Placement {
    let (comm, mut used) = (cells.comm(), corner_slots.to_vec());
    used.sort_unstable();
    used.dedup();
    let repeats = comm.sum([used.len() as f64])[0] - nodes as f64;
    let of_squares = 2.0 * (nodes as f64 * comm.size() as f64).sqrt();
    let imbalance = comm.max([cells.owned() as f64])[0] * comm.size() as f64 / cells.total() as f64;
    if repeats <= 3.0 * of_squares && imbalance <= 1.5 { Placement::Keep } else { Placement::Partition }
}
