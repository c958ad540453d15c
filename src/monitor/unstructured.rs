//! Monitors from data on the nodes or cells of a distributed mesh.

use super::data::{Recipe, Support};
use super::meshed::Meshed;
use super::smoothing::STEPS;
use super::{Function, Samples};
use crate::compute::Cores;
use crate::mesh::point::{Point, axpy, cross, dot, norm, scale, sub};
use crate::mesh::{Domain, Part};
use crate::{Communicator, Error, LinearSolver, Mesh, Result, Unknowns};

/// A field on one mesh as a monitor for another, which on a plane may have other bounds.
pub(crate) struct Unstructured {
    domain: Domain,
    meshed: Meshed,
}

impl Unstructured {
    /// `values` are at the visible vertices, or else at this rank's cells. Also says whether they vary.
    /// Collective.
    pub fn new(mesh: &Mesh, mut values: Vec<f64>, at_vertices: bool, recipe: Recipe) -> Result<(Self, bool)> {
        let (part, domain) = (&*mesh.0, mesh.0.cells.domain);
        if !at_vertices {
            let average = |of: fn(f64) -> f64| {
                part.average_at_vertices(&part.points, &values.iter().copied().map(of).collect::<Vec<_>>(), 1)
            };
            let (sums, covers) = (
                average(|value| if value.is_nan() { 0.0 } else { value }),
                average(|value| f64::from(!value.is_nan())),
            );
            values = sums
                .into_iter()
                .zip(covers)
                .map(|(sum, cover)| if cover > 0.499 { sum / cover } else { f64::NAN })
                .collect();
        }
        let length = if domain.is_sphere() { recipe.length } else { recipe.length / domain.length() };
        let varies = recipe.apply(&mut Vertices::new(part, length), &mut values)?;
        Ok((Self { domain, meshed: Meshed::new(mesh, &part.points, values) }, varies))
    }
}

impl Function for Unstructured {
    fn check_domain(&self, domain: Domain) -> Result<()> {
        match (self.domain.is_sphere(), domain.is_sphere()) {
            (true, false) => super::check_sphere(domain),
            (false, true) => Err(Error::input("it lies on a plane, but the mesh is a sphere; use a periodic plane")),
            _ => Ok(()),
        }
    }

    fn sample(&self, cores: &Cores, samples: Samples) {
        if self.domain.is_sphere() {
            return self.meshed.sample(cores, samples);
        }
        let Samples { domain, points, values, slopes } = samples;
        let points: Vec<Point> =
            points.iter().map(|&point| self.domain.to_unit(domain.to_user_inside(point))).collect();
        self.meshed.sample(cores, Samples { domain: self.domain, points: &points, values, slopes });
        slopes.iter_mut().for_each(|slope| *slope = scale(domain.length() / self.domain.length(), *slope));
    }
}

/// Linear elements on flat triangles. A quadrilateral is the mean of its two ways of being cut.
struct Vertices<'a> {
    part: &'a Part,
    unknowns: Unknowns,
    /// This rank's cells' share of each visible vertex's area.
    masses: Vec<f64>,
    /// Each implicit step diffuses for this long.
    time: f64,
    solver: Option<LinearSolver>,
}

/// A triangle's vertices, its weight, and the gradient of each vertex's basis function.
type Triangle = ([usize; 3], f64, [Point; 3]);

impl<'a> Vertices<'a> {
    fn new(part: &'a Part, length: f64) -> Self {
        let unknowns = Unknowns::new(&Communicator(part.comm.clone()), &part.vertex_nodes);
        let mut vertices =
            Self { part, unknowns, masses: Vec::new(), time: length * length / (2 * STEPS) as f64, solver: None };
        let mut masses = vec![0.0; part.vertex_nodes.len()];
        vertices
            .triangles()
            .for_each(|(corners, area, _)| corners.into_iter().for_each(|vertex| masses[vertex] += area / 3.0));
        vertices.masses = masses;
        vertices
    }

    /// The triangles of one cell, whose corners are numbered within it.
    fn cut(&self, cell: usize) -> impl Iterator<Item = Triangle> + use<> {
        let (polygon, count) = (self.part.cells.polygon(cell, &self.part.points), self.part.cells.shape.corners());
        let (cuts, share) = if count == 3 { (1, 0.5) } else { (4, 0.25) };
        (0..cuts).map(move |first| {
            let corners = [0, 1, 2].map(|k| (first + k) % count);
            let [a, b, c] = corners.map(|corner| polygon.corners()[corner]);
            let normal = cross(sub(b, a), sub(c, a));
            let slopes =
                [sub(c, b), sub(a, c), sub(b, a)].map(|edge| scale(dot(normal, normal).recip(), cross(normal, edge)));
            (corners, share * norm(normal), slopes)
        })
    }

    fn vertex(&self, cell: usize, corner: usize) -> usize {
        self.part.cells.vertices[cell * self.part.cells.shape.corners() + corner] as usize
    }

    fn triangles(&self) -> impl Iterator<Item = Triangle> {
        (0..self.part.cells.len()).flat_map(move |cell| {
            self.cut(cell)
                .map(move |(corners, area, slopes)| (corners.map(|corner| self.vertex(cell, corner)), area, slopes))
        })
    }

    /// For one implicit step of length `time`, with the `pinned` vertices held at zero by a penalty.
    fn solver(&self, time: f64, pinned: &[u32]) -> Result<LinearSolver> {
        let count = self.part.cells.shape.corners();
        let stiffness = (0..self.part.cells.len()).flat_map(|cell| {
            let mut block = [[0.0; 4]; 4];
            for (corners, area, slopes) in self.cut(cell) {
                (0..9).for_each(|k| {
                    block[corners[k / 3]][corners[k % 3]] += time * area * dot(slopes[k / 3], slopes[k % 3])
                });
            }
            (0..count * count)
                .map(move |k| (self.vertex(cell, k / count), self.vertex(cell, k % count), block[k / count][k % count]))
        });
        let penalties = pinned
            .iter()
            .map(|&vertex| vertex as usize)
            .map(|vertex| (vertex, vertex, 1e4 * (time + self.masses[vertex])));
        let masses = self.masses.iter().enumerate().map(|(vertex, &mass)| (vertex, vertex, mass));
        LinearSolver::new(&self.unknowns, stiffness.chain(masses).chain(penalties))
    }

    fn step(masses: &[f64], solver: &mut LinearSolver, values: &mut [f64]) -> Result<()> {
        let loads: Vec<f64> = masses.iter().zip(&*values).map(|(mass, value)| mass * value).collect();
        solver.solve(&loads, values, 1e-10).map(drop)
    }
}

impl Support for Vertices<'_> {
    fn is_sphere(&self) -> bool {
        self.part.cells.domain.is_sphere()
    }

    fn gradient(&self, values: &[f64]) -> Vec<Point> {
        let mut sums = [(); 4].map(|()| vec![0.0; values.len()]);
        for (corners, area, slopes) in self.triangles() {
            let [x, y, z] =
                (1..3).fold([0.0; 3], |sum, k| axpy(values[corners[k]] - values[corners[0]], slopes[k], sum));
            for vertex in corners.into_iter().filter(|_| !x.is_nan()) {
                sums.iter_mut().zip([x, y, z, 1.0]).for_each(|(sums, term)| sums[vertex] += area * term);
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

    fn largest(&self, values: [f64; 2]) -> [f64; 2] {
        self.part.comm.max(values)
    }

    /// The monitor is 1 outside the mesh, and a jump to that would leave the equation without a solution.
    fn fade_at_rim(&mut self, shares: &mut [f64]) -> Result<()> {
        if !self.part.is_bounded {
            return Ok(());
        }
        let rim: Vec<u32> =
            self.part.boundary.iter().flat_map(|&side| self.part.cells.facet_vertices(side as usize)).collect();
        let (mut inside, mut on_rim) = (vec![1.0; shares.len()], vec![0.0; shares.len()]);
        Self::step(&self.masses, &mut self.solver(STEPS as f64 * self.time, &rim)?, &mut inside)?;
        rim.iter().for_each(|&vertex| on_rim[vertex as usize] = 1.0);
        self.unknowns.sum(&mut on_rim);
        for ((share, inside), on_rim) in shares.iter_mut().zip(inside).zip(on_rim) {
            *share *= if on_rim > 0.0 { 0.0 } else { inside.clamp(0.0, 1.0) };
        }
        Ok(())
    }
}
