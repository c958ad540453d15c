//! The object that a host holds.

use std::cell::OnceCell;
use std::rc::Rc;
use std::time::Instant;

use super::host::{Link, Linked, link};
use super::remap::Overlaps;
use super::swept_areas::HostCells;
use super::{HostMesh, Stepping};
use crate::compute::Cores;
use crate::error::agree;
use crate::mesh::point::{Point, add, norm, scale, sub};
use crate::mesh::{BoundaryConstraints, Locator, Part, tangled_cells};
use crate::monitor::Meshed;
use crate::{Communicator, Error, ErrorKind, Mesh, Monitor, Mover, Result};

/// What a step did. It is the same on every rank, apart from the time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// Nonlinear steps of the solver.
    pub iterations: usize,
    /// Krylov iterations in all of them.
    pub linear_iterations: usize,
    /// Multigrid hierarchies that Newton's method had to make.
    pub hierarchies: usize,
    /// As in a [`Report`](crate::Report).
    pub residual: f64,
    /// Likewise.
    pub theta: f64,
    /// Likewise.
    pub strength: f64,
    /// Likewise, if the solver's diagnostics are on, or it has an accuracy to reach or a mesh to correct. Measuring it costs more than a warm step.
    pub equidistribution: Option<f64>,
    /// The farthest that a node moved, in lengths of its shortest edge.
    pub largest_move: f64,
    /// The share of the way to the solution that the mesh went: 1 unless `max_move` held it back.
    pub share_moved: f64,
    /// For the whole step.
    pub seconds: f64,
}

/// The mesh at one time.
struct Position {
    /// The solver's visible vertices, and the host's nodes, in unit coordinates.
    points: Vec<Point>,
    nodes: Vec<Point>,
    locator: OnceCell<Rc<Locator>>,
}

impl Position {
    /// Collective.
    fn locator(&self, part: &Part) -> &Rc<Locator> {
        self.locator.get_or_init(|| Rc::new(Locator::new(part, &self.points)))
    }
}

/// A host's mesh that moves as the host steps in time. Every array is in the host's own order, with
/// ghost nodes included.
pub struct MovingMesh {
    mesh: Mesh,
    mover: Mover,
    stepping: Stepping,
    node_link: Link,
    cell_link: Link,
    host_cells: HostCells,
    /// The host's nodes as they were given, in unit coordinates.
    reference: Vec<Point>,
    previous: Rc<Position>,
    current: Rc<Position>,
    dt: f64,
    /// The monitor of the last step, if it is smoothed in time.
    past: Option<Monitor>,
    overlaps: OnceCell<Overlaps>,
}

impl MovingMesh {
    /// Sets everything up, once. Collective.
    pub fn new(comm: &Communicator, host: &HostMesh, stepping: &Stepping) -> Result<Self> {
        agree(&comm.0, stepping.check())?;
        let Linked { mesh, nodes, cells, corner_slots } = link(&comm.0, host)?;
        let domain = mesh.part().cells.domain;
        let reference: Vec<Point> = host.points().map(|point| domain.to_unit(point)).collect();
        let start = Rc::new(Position {
            points: mesh.part().points.clone(),
            nodes: reference.clone(),
            locator: OnceCell::new(),
        });
        Ok(Self {
            mover: Mover::new(&mesh, &stepping.solver)?,
            stepping: stepping.clone(),
            node_link: nodes,
            cell_link: cells,
            host_cells: HostCells::new(domain, mesh.part().cells.shape, host, &corner_slots, &reference),
            mesh,
            reference,
            previous: start.clone(),
            current: start,
            dt: 0.0,
            past: None,
            overlaps: OnceCell::new(),
        })
    }

    /// Moves the mesh to follow `monitor` at a time `dt` later. With `dt` = 0 it places the mesh afresh,
    /// as before a run: the move has no limit and no velocity, and the past is forgotten. Collective.
    ///
    /// # Errors
    ///
    /// As [`Mover::adapt`]. The mesh then stays as it was, and so does all that describes the last step.
    pub fn step(&mut self, monitor: &Monitor, dt: f64) -> Result<Step> {
        let start = Instant::now();
        let part = self.mesh.part();
        let [latest, negated] =
            part.comm.max(if (0.0..f64::INFINITY).contains(&dt) { [dt, -dt] } else { [f64::INFINITY; 2] });
        if latest != -negated {
            return Err(Error::input(format!(
                "dt is {dt} on this rank; it must be the same on every rank, and positive, or 0 to place the mesh"
            )));
        }
        let monitor = match self.past.as_ref().filter(|_| dt > 0.0) {
            Some(past) => &monitor.blend(past, (-dt / self.stepping.time_scale).exp()),
            None => monitor,
        };
        let hierarchies = self.mover.hierarchies();
        let solved = self.mover.advance(monitor, dt)?;
        let moved = &solved.moved;
        let report = moved.report.clone();

        let limit = self.stepping.max_move.filter(|_| dt > 0.0).unwrap_or(f64::INFINITY);
        let (points, share_moved, largest_move) =
            approach(part, self.mover.constraints(), &self.current.points, &moved.points, limit);
        if let Some((count, Some(cell))) = (share_moved < 1.0).then(|| tangled_cells(part, self.cores(), &points)) {
            return Err(Error::new(
                ErrorKind::NoValidMesh,
                format!("the shortened move tangles {count} cells, among them {cell}; raise max_move or time_scale"),
            ));
        }
        let displacements: Vec<Point> =
            points.iter().zip(&part.points).map(|(&moved, &start)| sub(moved, start)).collect();
        // On the sphere every copy of a node gets the very same place; on a plane copies lie periods apart.
        let nodes = self.node_link.to_host(if self.mesh.is_sphere() { &points } else { &displacements }, [0.0; 3]);
        let place = |(node, &given): (Point, &Point)| {
            if self.mesh.is_sphere() && node != [0.0; 3] { node } else { add(given, node) }
        };
        let nodes = nodes.into_iter().zip(&self.reference).map(place).collect();
        let position = Rc::new(Position { points, nodes, locator: OnceCell::new() });

        if self.stepping.time_scale > 0.0 {
            let locator = if share_moved < 1.0 {
                Rc::new(Locator::new(part, &moved.points))
            } else {
                position.locator(part).clone()
            };
            self.past = Some(Monitor::new(
                "the past monitor",
                Meshed::on(&self.mesh, locator, part.vertices.append_ghosts(moved.monitor.clone())),
            ));
        }
        self.mover.commit(solved, dt);
        self.previous = std::mem::replace(&mut self.current, position);
        (self.dt, self.overlaps) = (dt, OnceCell::new());
        Ok(Step {
            iterations: report.iterations,
            linear_iterations: report.linear_iterations,
            hierarchies: self.mover.hierarchies().saturating_sub(hierarchies),
            residual: report.residual,
            theta: report.theta,
            strength: report.strength,
            equidistribution: Some(report.equidistribution).filter(|measure| !measure.is_nan()),
            largest_move,
            share_moved,
            seconds: start.elapsed().as_secs_f64(),
        })
    }

    /// A monitor with a positive value at each of the host's nodes, where they now are. Collective.
    pub fn node_monitor(&self, values: &[f64]) -> Result<Monitor> {
        self.check(values, self.reference.len(), "node", true)?;
        Ok(self.smoothed(self.mesh.part().vertices.append_ghosts(self.node_link.to_solver(values))))
    }

    /// A monitor with a positive value in each of the host's cells, where they now are. Collective.
    pub fn cell_monitor(&self, values: &[f64]) -> Result<Monitor> {
        self.check(values, self.host_cells.len(), "cell", true)?;
        Ok(self.smoothed(self.mesh.part().average_at_vertices(
            &self.current.points,
            &self.cell_link.to_solver(values),
            1,
        )))
    }

    fn smoothed(&self, mut at_vertices: Vec<f64>) -> Monitor {
        let part = self.mesh.part();
        let count = self.mesh.corners();
        for _ in 0..self.stepping.smoothing {
            let mean = |vertices: &[u32]| {
                vertices.iter().map(|&vertex| at_vertices[vertex as usize]).sum::<f64>() / count as f64
            };
            at_vertices = part.average_at_vertices(
                &self.current.points,
                &part.cells.vertices.chunks(count).map(mean).collect::<Vec<f64>>(),
                1,
            );
        }
        Monitor::new("the host's values", Meshed::on(&self.mesh, self.current.locator(part).clone(), at_vertices))
            .at_vertices()
    }

    /// Where the nodes are: two coordinates for each on a plane, and otherwise three. A node may have
    /// crossed a periodic seam; it is not wrapped.
    pub fn coordinates(&self) -> Vec<f64> {
        self.flatten(self.current.nodes.iter().map(|&node| self.mesh.part().cells.domain.to_user(node)))
    }

    /// Each node's displacement in the last step, divided by its `dt`.
    pub fn velocity(&self) -> Vec<f64> {
        let rate = if self.dt > 0.0 { self.mesh.part().cells.domain.length() / self.dt } else { 0.0 };
        self.flatten(self.current.nodes.iter().zip(&self.previous.nodes).map(|(&new, &old)| scale(rate, sub(new, old))))
    }

    /// The area of each cell, with straight edges on a plane and great circles on the sphere, or the
    /// volume of a solid one.
    pub fn cell_areas(&self) -> Vec<f64> {
        self.host_cells.areas(&self.current.nodes)
    }

    /// For each corner of each cell, the area that the cell gained in the last step across the edge
    /// from that corner to the next. A cell's add up to its change of area, to rounding. A solid mesh has none.
    pub fn swept_areas(&self) -> Result<Vec<f64>> {
        self.check_surface("swept_areas", "find the volumes that faces sweep from the velocity")?;
        Ok(self.host_cells.swept_areas(&self.previous.nodes, &self.current.nodes))
    }

    /// Interpolates a value at each node from the mesh before the last step to the mesh now. Collective.
    pub fn remap_nodes(&self, values: &mut [f64]) -> Result<()> {
        self.check(values, self.reference.len(), "node", false)?;
        let part = self.mesh.part();
        let field = Meshed::on(
            &self.mesh,
            self.previous.locator(part).clone(),
            part.vertices.append_ghosts(self.node_link.to_solver(values)),
        );
        let found = field.interpolate(self.cores(), &self.current.points[..part.vertices.owned()]);
        let remapped = self.node_link.to_host(
            &found.into_iter().map(|found| found.map_or(f64::NAN, |[value, ..]| value)).collect::<Vec<f64>>(),
            f64::NAN,
        );
        values.iter_mut().zip(remapped).filter(|(_, new)| !new.is_nan()).for_each(|(value, new)| *value = new);
        Ok(())
    }

    /// Carries the average in each cell from the mesh before the last step to the mesh now. It keeps the
    /// integral, makes no new extremes, and is second order, for a move of any length. Collective.
    ///
    /// Sliding along a curved boundary changes the mesh's area a little. A field too even to make up for that
    /// within its bounds passes them by as little. A solid mesh is refused.
    pub fn remap_cells(&self, values: &mut [f64]) -> Result<()> {
        self.check_surface(
            "remap_cells",
            "use remap_nodes, which does not conserve, or solve on the moving mesh with the velocity",
        )?;
        self.check(values, self.host_cells.len(), "cell", false)?;
        let part = self.mesh.part();
        let old = &self.previous.points;
        let overlaps = self
            .overlaps
            .get_or_init(|| Overlaps::new(part, self.cores(), self.previous.locator(part), old, &self.current.points));
        values.copy_from_slice(
            &self.cell_link.to_host(&overlaps.apply(part, old, &self.cell_link.to_solver(values)), 0.0),
        );
        Ok(())
    }

    fn check_surface(&self, call: &str, mend: &str) -> Result<()> {
        if self.mesh.part().cells.shape.is_solid() {
            return Err(Error::input(format!("{call} is for planes and spheres, but the mesh is a solid; {mend}")));
        }
        Ok(())
    }

    fn cores(&self) -> &Cores {
        self.mover.cores()
    }

    fn flatten(&self, points: impl Iterator<Item = Point>) -> Vec<f64> {
        points.flat_map(|point| point.into_iter().take(self.mesh.part().cells.domain.axes())).collect()
    }

    /// Collective.
    fn check(&self, values: &[f64], needed: usize, entity: &str, positive: bool) -> Result<()> {
        let comm = &self.mesh.part().comm;
        let must = if positive { "a monitor must be positive and finite" } else { "it must be finite" };
        let complaint = match values.iter().position(|&value| !value.is_finite() || (positive && value <= 0.0)) {
            _ if values.len() != needed => {
                Some(format!("there are {} values for the {needed} {entity}s of rank {}", values.len(), comm.rank()))
            }
            Some(i) => Some(format!(
                "the value for {entity} {i} (counting from 0) of rank {} is {}, but {must}",
                comm.rank(),
                values[i]
            )),
            None => None,
        };
        agree(comm, complaint.map(Error::input).map_or(Ok(()), Err))
    }
}

/// Goes from `old` towards `target` until a vertex has moved `limit` times its shortest edge. Also
/// returns the share of the way that this is, and the largest such move. Collective.
fn approach(
    part: &Part,
    constraints: &BoundaryConstraints,
    old: &[Point],
    target: &[Point],
    limit: f64,
) -> (Vec<Point>, f64, f64) {
    let cells = &part.cells;
    let count = part.cells.shape.corners();
    let largest_move = |new: &[Point]| {
        let moves: Vec<f64> = new.iter().zip(old).map(|(&new, &old)| norm(sub(new, old))).collect();
        let of_cell = |cell: usize| {
            let polytope = cells.polytope(cell, old);
            let vertices = &cells.vertices[cell * count..][..count];
            let of_edge = |(a, b): (usize, usize)| {
                moves[vertices[a] as usize].max(moves[vertices[b] as usize])
                    / norm(sub(polytope.corners()[a], polytope.corners()[b]))
            };
            cells.shape.edges().iter().map(|ends| (ends[0], ends[1])).map(of_edge).fold(0.0, f64::max)
        };
        part.comm.max([(0..cells.len()).map(of_cell).fold(0.0, f64::max)])[0]
    };
    let mut points = target.to_vec();
    let mut share = 1.0;
    loop {
        let largest = largest_move(&points);
        if largest <= limit {
            return (points, share, largest);
        }
        // On the sphere or a curve the move is not quite linear in the share, so this may take a second round.
        share *= 0.999 * limit / largest;
        points = constraints.between(part, old, target, share);
        if share < f64::EPSILON {
            return (old.to_vec(), 0.0, 0.0);
        }
    }
}
