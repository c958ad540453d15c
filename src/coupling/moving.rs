//! The object that a host holds.

use std::cell::OnceCell;
use std::rc::Rc;
use std::time::Instant;

use partition::IndexMap;

use super::approach::{Approach, approach};
use super::host::{Link, Linked, link};
use super::remap::{CellRemap, Neighbours, NodeRemap};
use super::swept_areas::HostCells;
use super::{HostMesh, Stepping};
use crate::compute::Cores;
use crate::error::{agree, agree_on_call};
use crate::mesh::point::{Point, add, scale, sub};
use crate::mesh::{Locator, Part, tangled_cells};
use crate::monitor::Meshed;
use crate::mover::Moved;
use crate::{Communicator, Error, ErrorKind, Mesh, Monitor, Mover, Result, Settings, StageReport};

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
    pub solved_cells: u64,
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
pub(super) struct Position {
    /// The solver's visible vertices, and the host's nodes, in unit coordinates.
    pub points: Vec<Point>,
    pub nodes: Vec<Point>,
    /// Whether they are just as the host gave them.
    pub is_unmoved: bool,
    locator: OnceCell<Rc<Locator>>,
}

impl Position {
    pub fn unmoved(part: &Part, host_cells: &HostCells) -> Rc<Self> {
        let nodes = host_cells.reference.clone();
        Rc::new(Self { points: part.points.clone(), nodes, is_unmoved: true, locator: OnceCell::new() })
    }

    /// Collective.
    pub fn locator(&self, part: &Part) -> &Rc<Locator> {
        self.locator.get_or_init(|| Rc::new(Locator::new(part, &self.points)))
    }
}

/// The last step. If the mesh stayed, both of its ends are the same position.
pub(super) struct Move {
    pub from: Rc<Position>,
    pub to: Rc<Position>,
    pub dt: f64,
    pub cell_remap: OnceCell<CellRemap>,
    pub node_remap: OnceCell<NodeRemap>,
}

impl Move {
    pub fn new(from: Rc<Position>, to: Rc<Position>, dt: f64) -> Self {
        Self { from, to, dt, cell_remap: OnceCell::new(), node_remap: OnceCell::new() }
    }

    pub fn is_zero(&self) -> bool {
        Rc::ptr_eq(&self.from, &self.to)
    }
}

/// The monitor of the last step, at the visible vertices of the mesh that the step aimed for.
pub(super) struct PastMonitor {
    pub position: Rc<Position>,
    pub values: Vec<f64>,
}

/// A host's mesh that moves as the host steps in time. Every array is in the host's own order, with
/// ghost nodes included.
pub struct MovingMesh {
    pub(super) mesh: Mesh,
    pub(super) mover: Mover,
    pub(super) stepping: Stepping,
    pub(super) node_link: Link,
    pub(super) cell_link: Link,
    pub(super) host_cells: HostCells,
    pub(super) cell_numbering: IndexMap,
    /// The host's number for each visible vertex.
    pub(super) vertex_keys: Vec<u64>,
    pub(super) last: Move,
    /// Present if the monitor is smoothed in time.
    pub(super) past: Option<PastMonitor>,
    pub(super) neighbours: OnceCell<Neighbours>,
    interrupt: Option<Box<dyn FnMut() -> bool>>,
}

impl MovingMesh {
    /// Sets everything up, once. Collective.
    pub fn new(comm: &Communicator, host: &HostMesh, stepping: &Stepping) -> Result<Self> {
        agree_on_call(&comm.0, &stepping.describe(), stepping.check())?;
        let Linked { mesh, nodes, cells, host_cells, cell_numbering } = link(&comm.0, host)?;
        let part = mesh.part();
        let start = Position::unmoved(part, &host_cells);
        let settings = Settings { threads: stepping.solver.threads.or(Some(1)), ..stepping.solver.clone() };
        Ok(Self {
            mover: Mover::new(&mesh, &settings)?,
            stepping: stepping.clone(),
            vertex_keys: part.vertices.append_ghosts(nodes.to_solver(bytemuck::cast_slice(&host.node_numbers))),
            node_link: nodes,
            cell_link: cells,
            host_cells,
            cell_numbering,
            mesh,
            last: Move::new(start.clone(), start, 0.0),
            past: None,
            neighbours: OnceCell::new(),
            interrupt: None,
        })
    }

    /// Makes later steps call `should_stop` after each iteration. If it says so on any rank, the step fails on all, with
    /// [`ErrorKind::Interrupted`].
    pub fn set_interrupt(&mut self, should_stop: impl FnMut() -> bool + 'static) {
        self.interrupt = Some(Box::new(should_stop));
    }

    /// Moves the mesh to follow `monitor` at a time `dt` later. With `dt` = 0 it places the mesh afresh,
    /// as before a run: the move has no limit and no velocity, and the past is forgotten. Collective.
    ///
    /// # Errors
    ///
    /// As [`Mover::adapt`]. The step is then a move of zero, as after [`MovingMesh::stay`].
    pub fn step(&mut self, monitor: &Monitor, dt: f64) -> Result<Step> {
        self.try_step(monitor, dt).inspect_err(|_| self.stay())
    }

    /// Takes a step in which the mesh stays where it is: there is no velocity, no area is swept, and a remap changes
    /// nothing. This is for a host that has no monitor to give. All ranks must call it, but it sends nothing.
    pub fn stay(&mut self) {
        self.last = Move::new(self.last.to.clone(), self.last.to.clone(), 0.0);
    }

    fn try_step(&mut self, monitor: &Monitor, dt: f64) -> Result<Step> {
        let start = Instant::now();
        let mesh = self.mesh.clone();
        let part = mesh.part();
        let call = format!("the monitor \"{}\"\ntime {}\ndt {}", monitor.description(), monitor.time + 0.0, dt + 0.0);
        let refusal = || Error::input(format!("dt is {dt}; it must be positive, or 0 to place the mesh"));
        agree_on_call(&part.comm, &call, (0.0..f64::INFINITY).contains(&dt).then_some(()).ok_or_else(refusal))?;
        let monitor = match self.past.as_ref().filter(|_| dt > 0.0) {
            Some(PastMonitor { position, values }) => {
                let past = Meshed::on(&mesh, position.locator(part).clone(), values.clone());
                &monitor.blend(&Monitor::new("the past monitor", past), (-dt / self.stepping.time_scale).exp())
            }
            None => monitor,
        };

        let hierarchies = self.mover.hierarchies();
        let [may_stop] = part.comm.max([u8::from(self.interrupt.is_some())]);
        let solved = self.mover.advance(monitor, dt > 0.0, || {
            let should_stop = self.interrupt.as_mut().is_some_and(|should_stop| should_stop());
            if may_stop == 1 && part.comm.max([u8::from(should_stop)]) == [1] {
                return Err(Error::new(ErrorKind::Interrupted, "the step was interrupted"));
            }
            Ok(())
        })?;
        let limit = self.stepping.max_move.filter(|_| dt > 0.0).unwrap_or(f64::INFINITY);
        let Approach { points, share, largest_move } =
            approach(part, self.mover.constraints(), &self.last.to.points, &solved.moved.points, limit);
        if let Some((count, Some(cell))) = (share < 1.0).then(|| tangled_cells(part, self.cores(), &points)) {
            return Err(Error::new(
                ErrorKind::NoValidMesh,
                format!("the shortened move tangles {count} cells, among them {cell}; raise max_move or time_scale"),
            ));
        }
        let position = if largest_move > 0.0 { self.position_at(points) } else { self.last.to.clone() };
        if self.stepping.time_scale > 0.0 {
            let aim = if share < 1.0 { self.position_at(solved.moved.points.clone()) } else { position.clone() };
            self.past = Some(PastMonitor { position: aim, values: self.followed(monitor, &solved.moved)? });
        }

        let report = solved.moved.report.clone();
        self.mover.commit(solved);
        self.last = Move::new(self.last.to.clone(), position, dt);
        let all_stages = |count: fn(&StageReport) -> usize| report.stages.iter().map(count).sum();
        Ok(Step {
            iterations: all_stages(|stage| stage.iterations),
            linear_iterations: all_stages(|stage| stage.linear_iterations),
            hierarchies: self.mover.hierarchies().saturating_sub(hierarchies),
            residual: report.residual,
            theta: report.theta,
            solved_cells: report.solved_cells,
            strength: report.strength,
            equidistribution: Some(report.equidistribution).filter(|measure| !measure.is_nan()),
            largest_move,
            share_moved: share,
            seconds: start.elapsed().as_secs_f64(),
        })
    }

    /// With the visible vertices at `points`. Collective.
    pub(super) fn position_at(&self, points: Vec<Point>) -> Rc<Position> {
        let given = self.host_cells.reference.iter().copied();
        // On the sphere every copy of a node gets the very same place; on a plane copies lie periods apart.
        let nodes = if self.mesh.is_sphere() {
            let places = self.node_link.to_host(&points, [0.0; 3]);
            places.into_iter().zip(given).map(|(place, given)| if place == [0.0; 3] { given } else { place }).collect()
        } else {
            let moves: Vec<Point> =
                points.iter().zip(&self.mesh.part().points).map(|(&to, &from)| sub(to, from)).collect();
            self.node_link
                .to_host(&moves, [0.0; 3])
                .into_iter()
                .zip(given)
                .map(|(way, given)| add(given, way))
                .collect()
        };
        Rc::new(Position { points, nodes, is_unmoved: false, locator: OnceCell::new() })
    }

    /// The monitor that a `moved` mesh follows, at its visible vertices. Collective.
    fn followed(&self, monitor: &Monitor, moved: &Moved) -> Result<Vec<f64>> {
        let part = self.mesh.part();
        let owned = &moved.points[..part.vertices.owned()];
        let mut values = vec![0.0; owned.len()];
        agree(&part.comm, monitor.sample(self.cores(), part.cells.domain, owned, &mut values, &mut []))?;
        if moved.report.strength < 1.0 {
            values.iter_mut().for_each(|value| *value = value.powf(moved.report.strength));
        }
        Ok(part.vertices.append_ghosts(values))
    }

    /// Where the nodes are: two coordinates for each on a plane, and otherwise three. A node may have
    /// crossed a periodic seam; it is not wrapped.
    pub fn coordinates(&self) -> Vec<f64> {
        self.flatten(self.last.to.nodes.iter().map(|&node| self.mesh.part().cells.domain.to_user(node)))
    }

    /// Each node's displacement in the last step, divided by its `dt`.
    pub fn velocity(&self) -> Vec<f64> {
        let Move { from, to, dt, .. } = &self.last;
        let rate = if *dt > 0.0 { self.mesh.part().cells.domain.length() / dt } else { 0.0 };
        self.flatten(to.nodes.iter().zip(&from.nodes).map(|(&new, &old)| scale(rate, sub(new, old))))
    }

    /// The area of each cell, with straight edges on a plane and great circles on the sphere, or the
    /// volume of a solid one.
    pub fn cell_areas(&self) -> Vec<f64> {
        self.host_cells.areas(&self.last.to.nodes)
    }

    /// For each corner of each cell, the area that the cell gained in the last step across the edge
    /// from that corner to the next. A cell's add up to its change of area, to rounding. A solid mesh has none.
    pub fn swept_areas(&self) -> Result<Vec<f64>> {
        self.check_surface("swept_areas", "find the volumes that faces sweep from the velocity")?;
        Ok(self.host_cells.swept_areas(&self.last.from.nodes, &self.last.to.nodes))
    }

    pub(super) fn check_surface(&self, call: &str, mend: &str) -> Result<()> {
        if self.mesh.part().cells.shape.is_solid() {
            return Err(Error::input(format!("{call} is for planes and spheres, but the mesh is a solid; {mend}")));
        }
        Ok(())
    }

    pub(super) fn cores(&self) -> &Cores {
        self.mover.cores()
    }

    /// How many the host has on this rank, and what a message calls one.
    pub(super) fn nodes(&self) -> (usize, &'static str) {
        (self.host_cells.reference.len(), "node")
    }

    /// Likewise.
    pub(super) fn cells(&self) -> (usize, &'static str) {
        (self.host_cells.len(), "cell")
    }

    fn flatten(&self, points: impl ExactSizeIterator<Item = Point>) -> Vec<f64> {
        let axes = self.mesh.part().cells.domain.axes();
        let mut flat = Vec::with_capacity(axes * points.len());
        points.for_each(|point| flat.extend_from_slice(&point[..axes]));
        flat
    }
}
