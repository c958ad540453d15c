//! Monitors from a host's values and fields, which lie on the mesh as it is now.

use std::array::from_fn;

use super::MovingMesh;
use super::arguments::{check_values, finite};
use crate::error::agree_on_call;
use crate::mesh::Part;
use crate::mesh::point::{Point, axpy, blend, cross, dot, scale};
use crate::monitor::{Meshed, Processing, Support, offset_for_share, weighted_mean};
use crate::{Feature, Monitor, Result};

/// A field is rougher than a monitor that a host has made, and its derivatives more so. They get these further passes.
const PASSES_FOR_FIELDS: usize = 4;
const PASSES_FOR_DERIVATIVES: usize = 12;

/// What a pass of smoothing adds to the variance of its kernel, in square cells. Half of it comes from going between
/// cells and vertices, each way.
const VARIANCE_OF_PASS: f64 = 0.5;

/// Averages between the cells and the visible vertices of a moved mesh. Every method is collective.
struct Averages<'a> {
    part: &'a Part,
    points: &'a [Point],
    areas: Vec<f64>,
    /// For each owned vertex, one over the area of the cells around it.
    scaling: Vec<f64>,
    passes: usize,
    /// At each corner of each cell, the gradient of its share at the cell's centre. Made when it is first needed.
    slopes: std::cell::OnceCell<Vec<Point>>,
}

impl<'a> Averages<'a> {
    fn new(mesh: &'a MovingMesh, passes: usize) -> Self {
        let part = mesh.mesh.part();
        let points = &mesh.last.to.points;
        let areas = part.cells.measures(mesh.cores(), points);
        let mut averages = Self { part, points, areas, scaling: Vec::new(), passes, slopes: Default::default() };
        averages.scaling = averages.sums(|_, _| [1.0]).into_iter().map(|[area]| area.recip()).collect();
        averages
    }

    /// At each owned vertex, the sum over its cells of their areas times what `of_cell` makes of them and their vertices.
    #[inline]
    fn sums<const N: usize>(&self, of_cell: impl Fn(usize, &[u32]) -> [f64; N]) -> Vec<[f64; N]> {
        let Part { cells, vertices, .. } = self.part;
        let mut sums = vec![[0.0; N]; vertices.owned_and_ghosts()];
        for (cell, (corners, area)) in cells.vertices.chunks_exact(cells.shape.corners()).zip(&self.areas).enumerate() {
            let terms = of_cell(cell, corners).map(|value| area * value);
            for &vertex in corners {
                let sum = &mut sums[vertex as usize];
                *sum = from_fn(|k| sum[k] + terms[k]);
            }
        }
        let halo = vertices.start_scatter_reverse(sums.split_off(vertices.owned()).into_flattened(), N);
        vertices.finish_scatter_reverse(halo, sums.as_flattened_mut(), N);
        sums
    }

    #[inline]
    fn at_vertices<const N: usize>(&self, of_cell: impl Fn(usize, &[u32]) -> [f64; N]) -> Vec<[f64; N]> {
        let means =
            self.sums(of_cell).into_iter().zip(&self.scaling).map(|(sum, scaling)| sum.map(|sum| sum * scaling));
        self.part.vertices.append_ghosts(means.collect())
    }

    fn of_cells(&self, values: &[f64]) -> Vec<f64> {
        self.at_vertices(|cell, _| [values[cell]]).into_flattened()
    }

    fn smoothed(&self, mut values: Vec<f64>) -> Vec<f64> {
        let share = (self.part.cells.shape.corners() as f64).recip();
        for _ in 0..self.passes {
            let mean =
                |_, corners: &[u32]| [share * corners.iter().map(|&vertex| values[vertex as usize]).sum::<f64>()];
            values = self.at_vertices(mean).into_flattened();
        }
        values
    }

    fn slopes(&self) -> &[Point] {
        self.slopes.get_or_init(|| {
            let cells = &self.part.cells;
            let shape = cells.shape;
            let middle = if shape.is_simplex() { (shape.corners() as f64).recip() } else { 0.5 };
            let shares = shape.shares([middle, middle, if shape.is_solid() { middle } else { 0.0 }]);
            let mut slopes = Vec::with_capacity(cells.vertices.len());
            for cell in 0..cells.len() {
                let polytope = cells.polytope(cell, self.points);
                let [u, v] = [1, 2].map(|row| blend(&shares[row], polytope.corners()));
                // A cell of a surface is given a depth, along which nothing varies.
                let w = if shape.is_solid() { blend(&shares[3], polytope.corners()) } else { cross(u, v) };
                let inverse = dot(cross(u, v), w).recip();
                let duals = [cross(v, w), cross(w, u), cross(u, v)].map(|dual| scale(inverse, dual));
                slopes.extend(
                    (0..shape.corners()).map(|corner| blend(&[1, 2, 3].map(|row| shares[row][corner]), &duals)),
                );
            }
            slopes
        })
    }
}

impl Support for Averages<'_> {
    fn is_sphere(&self) -> bool {
        self.part.cells.domain.is_sphere()
    }

    fn gradient(&self, values: &[f64]) -> Vec<Point> {
        let slopes = self.slopes();
        let mut gradients = self.at_vertices(|cell, corners| {
            let first = values[corners[0] as usize];
            let terms = corners.iter().zip(&slopes[cell * corners.len()..]);
            terms.fold([0.0; 3], |sum, (&vertex, &slope)| axpy(values[vertex as usize] - first, slope, sum))
        });
        for (gradient, &up) in gradients.iter_mut().zip(self.points).filter(|_| self.is_sphere()) {
            *gradient = axpy(-dot(*gradient, up), up, *gradient);
        }
        gradients
    }

    fn smooth(&mut self, values: &mut [f64]) -> Result<()> {
        values.copy_from_slice(&self.smoothed(values.to_vec()));
        Ok(())
    }

    fn mean(&self, values: &[f64]) -> f64 {
        weighted_mean(&self.part.comm, values.iter().copied().zip(self.scaling.iter().map(|scaling| scaling.recip())))
    }

    fn largest(&self, values: [f64; 2]) -> [f64; 2] {
        self.part.comm.max(values)
    }
}

impl MovingMesh {
    /// A monitor with a positive value at each of the host's nodes, where they now are. Collective.
    pub fn node_monitor(&self, values: &[f64]) -> Result<Monitor> {
        self.check_monitor(values, self.nodes())?;
        let averages = Averages::new(self, self.stepping.smoothing);
        Ok(self.monitor(averages.smoothed(self.at_vertices(values)), averages.passes as f64))
    }

    /// A monitor with a positive value in each of the host's cells, where they now are. Collective.
    pub fn cell_monitor(&self, values: &[f64]) -> Result<Monitor> {
        self.check_monitor(values, self.cells())?;
        let averages = Averages::new(self, self.stepping.smoothing);
        let at_vertices = averages.of_cells(&self.cell_link.to_solver(values));
        Ok(self.monitor(averages.smoothed(at_vertices), averages.passes as f64 + 0.5))
    }

    /// A monitor that resolves a field with any value at each of the host's nodes, such as a tracer or the vorticity. The
    /// options `feature`, `ratio` and `share` say how. Collective.
    pub fn node_field_monitor(&self, values: &[f64]) -> Result<Monitor> {
        self.check_field(values, self.nodes())?;
        self.field_monitor(self.averages_for_field(), self.at_vertices(values))
    }

    /// The same for a field with a value in each of the host's cells. Collective.
    pub fn cell_field_monitor(&self, values: &[f64]) -> Result<Monitor> {
        self.check_field(values, self.cells())?;
        let averages = self.averages_for_field();
        let at_vertices = averages.of_cells(&self.cell_link.to_solver(values));
        self.field_monitor(averages, at_vertices)
    }

    fn averages_for_field(&self) -> Averages<'_> {
        let is_derived = !matches!(self.stepping.feature, Feature::Value | Feature::Abs);
        Averages::new(
            self,
            self.stepping.smoothing + if is_derived { PASSES_FOR_DERIVATIVES } else { PASSES_FOR_FIELDS },
        )
    }

    fn field_monitor(&self, mut averages: Averages, mut values: Vec<f64>) -> Result<Monitor> {
        // Only ratios matter, and this keeps the squares in a feature within range.
        let [largest] =
            averages.part.comm.max([values.iter().fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most))]);
        values.iter_mut().for_each(|value| *value /= largest);
        // The averages smooth by passes, and not by a length.
        let processing = Processing { feature: self.stepping.feature, length: 0.0, ratio: self.stepping.ratio };
        processing.apply(&mut averages, &mut values)?;
        if let Some(share) = self.stepping.share {
            let offset = offset_for_share(share, averages.mean(&values), 1.0);
            values.iter_mut().for_each(|value| *value += offset);
        }
        Ok(self.monitor(values, averages.passes as f64 + 0.5))
    }

    fn at_vertices(&self, at_nodes: &[f64]) -> Vec<f64> {
        self.mesh.part().vertices.append_ghosts(self.node_link.to_solver(at_nodes))
    }

    /// From values that have had so many `passes` of smoothing.
    fn monitor(&self, at_vertices: Vec<f64>, passes: f64) -> Monitor {
        let meshed = Meshed::on(&self.mesh, self.last.to.locator(self.mesh.part()).clone(), at_vertices);
        Monitor::new("the host's values", meshed).at_vertices((VARIANCE_OF_PASS * passes).sqrt())
    }

    fn check_monitor(&self, values: &[f64], places: (usize, &str)) -> Result<()> {
        let comm = &self.mesh.part().comm;
        let verdict =
            check_values(comm, values, places, 1, (|value| value > 0.0, "a monitor must be positive and finite"));
        agree_on_call(comm, &format!("a monitor on its {}s", places.1), verdict)
    }

    fn check_field(&self, values: &[f64], places: (usize, &str)) -> Result<()> {
        let comm = &self.mesh.part().comm;
        agree_on_call(comm, &format!("a field on its {}s", places.1), check_values(comm, values, places, 1, finite()))
    }
}
