//! Monitors from data on the nodes or cells of a distributed mesh.

use std::rc::Rc;

use super::smoothing::STEPS;
use super::{Processing, Support, weighted_mean};
use crate::compute::Cores;
use crate::error::agree;
use crate::mesh::point::{Point, add, axpy, blend, cross, dot, norm, scale, sub};
use crate::mesh::{Domain, Locator, Part};
use crate::monitor::meshed::Meshed;
use crate::monitor::{Function, Samples, check_sphere};
use crate::{Communicator, Error, LinearSolver, Mesh, Result, Unknowns};

/// A field on one mesh as a monitor for another, which may have other bounds.
pub(crate) struct Unstructured {
    domain: Domain,
    meshed: Meshed,
}

impl Unstructured {
    /// `values` are at the visible vertices, or else at this rank's cells. `target` is the mesh to be
    /// moved. Also says whether they vary. Collective.
    pub fn new(
        mesh: &Mesh,
        target: &Mesh,
        mut values: Vec<f64>,
        at_vertices: bool,
        processing: Processing,
    ) -> Result<(Self, bool)> {
        let part = mesh.part();
        let domain = mesh.part().cells.domain;
        check_kinds(domain, target.part().cells.domain)?;
        if !at_vertices {
            let average = |of: fn(f64) -> f64| {
                part.average_at_vertices(&part.points, &values.iter().copied().map(of).collect::<Vec<_>>(), 1)
            };
            let sums = average(|value| if value.is_nan() { 0.0 } else { value });
            let covers = average(|value| f64::from(!value.is_nan()));
            values = sums
                .into_iter()
                .zip(covers)
                .map(|(sum, cover)| if cover > 0.499 { sum / cover } else { f64::NAN })
                .collect();
        }
        let length = if domain.is_sphere() { processing.length } else { processing.length / domain.length() };
        let locator = Rc::new(Locator::new(part, &part.points));
        let rim = exposed_rim(part, &locator, target.part())?;
        let [sheltered] = part.comm.max([part.boundary.len() - rim.len()]);
        let varies = processing.apply(&mut VertexSupport::new(part, length, rim), &mut values)?;
        let mut meshed = Meshed::on(mesh, locator, values);
        meshed.is_one_outside = sheltered == 0;
        Ok((Self { domain, meshed }, varies))
    }

    /// Whether its mesh holds any of this rank's `points`, which are in the unit coordinates of `domain`. Collective.
    pub fn covers(&self, domain: Domain, points: &[Point]) -> bool {
        let points: Vec<Point> =
            points.iter().map(|&point| self.domain.to_unit(domain.to_user_wrapped(point))).collect();
        self.meshed.locator.evaluate(&Cores::single(), &points, |_| [0.0]).iter().any(Option::is_some)
    }
}

fn check_kinds(own: Domain, wanted: Domain) -> Result<()> {
    let kind = |domain: Domain| match domain {
        Domain::Sphere { .. } => "a sphere",
        _ if domain.is_solid() => "a solid",
        _ => "a plane",
    };
    match [own, wanted].map(kind) {
        [own, wanted] if own == wanted => Ok(()),
        _ if own.is_sphere() => check_sphere(wanted),
        [own, wanted] => {
            Err(Error::input(format!("it lies on {own}, but the mesh is {wanted}; give data on {wanted}")))
        }
    }
}

/// The facets of the boundary of `part` beyond which `target` goes on. Where both end at one wall, the data
/// hold right up to it. Collective.
fn exposed_rim(part: &Part, locator: &Locator, target: &Part) -> Result<Vec<u32>> {
    if !part.is_bounded || !target.is_bounded {
        return Ok(part.boundary.clone());
    }
    let own = part.cells.domain;
    let other = target.cells.domain;
    let shape = part.cells.shape;
    // Two meshes of one curved wall differ by far less than a probe's length.
    let least = target.cell_width() * if own.is_sphere() { 1.0 } else { other.length() / own.length() };
    let probe = |&side: &u32| {
        let cell = side as usize / shape.facets().len();
        let facet = side as usize % shape.facets().len();
        let cell = part.cells.polytope(cell, &part.points);
        let corners = shape.facets()[facet];
        let sum = corners.iter().fold([0.0; 3], |sum, &corner| add(sum, cell.corners()[corner]));
        let normal = cell.normal(facet);
        let size = norm(sub(cell.corners()[corners[1]], cell.corners()[corners[0]]));
        blend(&[(corners.len() as f64).recip(), 0.25 * size.max(least) / norm(normal)], &[sum, normal])
    };
    let probes: Vec<Point> = part.boundary.iter().map(probe).collect();
    let cores = agree(&part.comm, Cores::new(1))?;
    let in_data = locator.evaluate(&cores, &probes, |_| [0.0]);
    let probes: Vec<Point> = probes.into_iter().map(|probe| other.to_unit(own.to_user(probe))).collect();
    let in_target = Locator::new(target, &target.points).evaluate(&cores, &probes, |_| [0.0]);
    Ok((0..probes.len())
        .filter(|&i| in_target[i].is_some() && in_data[i].is_none())
        .map(|i| part.boundary[i])
        .collect())
}

impl Function for Unstructured {
    fn check_domain(&self, domain: Domain) -> Result<()> {
        check_kinds(self.domain, domain)
    }

    fn sample(&self, cores: &Cores, samples: Samples) {
        self.meshed.sample(cores, samples);
    }
}

/// Linear elements on flat simplices. A quadrilateral or a hexahedron is the mean of those that its corners span.
struct VertexSupport<'a> {
    part: &'a Part,
    unknowns: Unknowns,
    /// The corners of each simplex of a cell.
    cuts: Vec<Vec<usize>>,
    /// This rank's cells' share of each visible vertex's area or volume.
    masses: Vec<f64>,
    /// The facets towards which the monitor fades.
    rim: Vec<u32>,
    /// Each implicit step diffuses for this long.
    time: f64,
    solver: Option<LinearSolver>,
}

/// A simplex's corners in its cell, its weight, and the gradient of each corner's basis function.
type Simplex<'a> = (&'a [usize], f64, [Point; 4]);

impl<'a> VertexSupport<'a> {
    fn new(part: &'a Part, length: f64, rim: Vec<u32>) -> Self {
        let shape = part.cells.shape;
        let unknowns = Unknowns::new(&Communicator(part.comm.clone()), &part.vertex_nodes);
        let spanned = |corner: usize| {
            let edges = shape.edges().iter().filter(|ends| ends.contains(&corner));
            [corner].into_iter().chain(edges.map(|ends| ends[0] + ends[1] - corner)).collect()
        };
        let cuts = (0..if shape.is_simplex() { 1 } else { shape.corners() }).map(spanned).collect();
        let time = length * length / (2 * STEPS) as f64;
        let mut vertices = Self { part, unknowns, cuts, masses: Vec::new(), rim, time, solver: None };
        let mut masses = vec![0.0; part.vertex_nodes.len()];
        for (cell, (corners, weight, _)) in vertices.simplices() {
            corners.iter().for_each(|&corner| masses[vertices.vertex(cell, corner)] += weight / corners.len() as f64);
        }
        vertices.masses = masses;
        vertices
    }

    fn cut(&self, cell: usize) -> impl Iterator<Item = Simplex<'_>> {
        let polytope = self.part.cells.polytope(cell, &self.part.points);
        let shape = self.part.cells.shape;
        let share = match (shape.is_simplex(), shape.is_solid()) {
            (true, true) => 1.0 / 6.0,
            (true, false) => 0.5,
            (false, _) => (shape.corners() as f64).recip(),
        };
        self.cuts.iter().map(move |corners| {
            let edge = |k: usize| sub(polytope.corners()[corners[k]], polytope.corners()[corners[0]]);
            let u = edge(1);
            let v = edge(2);
            // A triangle is given a depth of 1, along which nothing varies.
            let w = if shape.is_solid() { edge(3) } else { scale(norm(cross(u, v)).recip(), cross(u, v)) };
            let volume = dot(cross(u, v), w);
            let [a, b, c] = [cross(v, w), cross(w, u), cross(u, v)].map(|dual| scale(volume.recip(), dual));
            let first = blend(&[-1.0; 3][..shape.dimension()], &[a, b, c]);
            (&corners[..], share * volume.abs(), [first, a, b, c])
        })
    }

    fn vertex(&self, cell: usize, corner: usize) -> usize {
        self.part.cells.vertices[cell * self.part.cells.shape.corners() + corner] as usize
    }

    /// Each with its cell.
    fn simplices(&self) -> impl Iterator<Item = (usize, Simplex<'_>)> {
        (0..self.part.cells.len()).flat_map(|cell| self.cut(cell).map(move |simplex| (cell, simplex)))
    }

    /// For one implicit step of length `time`, with the `pinned` vertices held at zero by a penalty.
    fn solver(&self, time: f64, pinned: &[u32]) -> Result<LinearSolver> {
        let count = self.part.cells.shape.corners();
        let stiffness = (0..self.part.cells.len()).flat_map(|cell| {
            let mut block = [[0.0; 8]; 8];
            for (corners, weight, gradients) in self.cut(cell) {
                for (&row, &slope) in corners.iter().zip(&gradients) {
                    corners
                        .iter()
                        .zip(gradients)
                        .for_each(|(&column, other)| block[row][column] += time * weight * dot(slope, other));
                }
            }
            (0..count * count)
                .map(move |k| (self.vertex(cell, k / count), self.vertex(cell, k % count), block[k / count][k % count]))
                .filter(|entry| entry.2 != 0.0)
        });
        let penalties = pinned
            .iter()
            .map(|&vertex| vertex as usize)
            .map(|vertex| (vertex, vertex, 1e4 * (time + self.masses[vertex])));
        let masses = self.masses.iter().enumerate().map(|(vertex, &mass)| (vertex, vertex, mass));
        // A monitor is made before any setting says how many threads the caller can spare.
        LinearSolver::on_threads(&self.unknowns, stiffness.chain(masses).chain(penalties), 1)
    }

    fn step(masses: &[f64], solver: &mut LinearSolver, values: &mut [f64]) -> Result<()> {
        let loads: Vec<f64> = masses.iter().zip(&*values).map(|(mass, value)| mass * value).collect();
        solver.solve(&loads, values, 1e-10).map(drop)
    }
}

impl Support for VertexSupport<'_> {
    fn is_sphere(&self) -> bool {
        self.part.cells.domain.is_sphere()
    }

    fn gradient(&self, values: &[f64]) -> Vec<Point> {
        let mut sums = [(); 4].map(|()| vec![0.0; values.len()]);
        for (cell, (corners, weight, gradients)) in self.simplices() {
            let value = |k: usize| values[self.vertex(cell, corners[k])];
            let [x, y, z] = (1..corners.len()).fold([0.0; 3], |sum, k| axpy(value(k) - value(0), gradients[k], sum));
            for vertex in corners.iter().map(|&corner| self.vertex(cell, corner)).filter(|_| !x.is_nan()) {
                sums.iter_mut().zip([x, y, z, 1.0]).for_each(|(sums, term)| sums[vertex] += weight * term);
            }
        }
        sums.iter_mut().for_each(|sums| self.unknowns.sum(sums));
        let mean = |(vertex, &point): (usize, &Point)| {
            let slope = [0, 1, 2].map(|k| sums[k][vertex] / sums[3][vertex]);
            if self.is_sphere() { axpy(-dot(slope, point), point, slope) } else { slope }
        };
        self.part.points.iter().enumerate().map(mean).collect()
    }

    fn smooth(&mut self, values: &mut [f64]) -> Result<()> {
        if self.time == 0.0 {
            return Ok(());
        }
        let mut solver = self.solver.take().map_or_else(|| self.solver(self.time, &[]), Ok)?;
        (0..STEPS).try_for_each(|_| Self::step(&self.masses, &mut solver, values))?;
        self.solver = Some(solver);
        Ok(())
    }

    fn mean(&self, values: &[f64]) -> f64 {
        weighted_mean(&self.part.comm, values.iter().copied().zip(self.masses.iter().copied()))
    }

    fn largest(&self, values: [f64; 2]) -> [f64; 2] {
        self.part.comm.max(values)
    }

    /// The monitor is 1 outside the mesh, and a jump to that would leave the equation without a solution.
    fn fade_at_rim(&mut self, shares: &mut [f64]) -> Result<()> {
        if self.part.comm.max([self.rim.len()]) == [0] {
            return Ok(());
        }
        let rim: Vec<u32> = self.rim.iter().flat_map(|&side| self.part.cells.facet_vertices(side as usize)).collect();
        let mut inside = vec![1.0; shares.len()];
        let mut on_rim = vec![0.0; shares.len()];
        Self::step(&self.masses, &mut self.solver(STEPS as f64 * self.time, &rim)?, &mut inside)?;
        rim.iter().for_each(|&vertex| on_rim[vertex as usize] = 1.0);
        self.unknowns.sum(&mut on_rim);
        for ((share, inside), on_rim) in shares.iter_mut().zip(inside).zip(on_rim) {
            *share *= if on_rim > 0.0 { 0.0 } else { inside.clamp(0.0, 1.0) };
        }
        Ok(())
    }
}
