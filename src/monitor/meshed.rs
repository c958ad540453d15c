//! Monitors that live on another mesh, itself distributed.

use std::rc::Rc;

use super::{Function, Monitor, Samples};
use crate::compute::Cores;
use crate::error::agree;
use crate::mesh::point::{blend, scale};
use crate::mesh::{Domain, Hit, Locator, Point};
use crate::{Error, Mesh, Result};

/// Linear in each cell and continuous. Outside the mesh it has the value at the nearest point.
pub(crate) struct Meshed {
    mesh: Mesh,
    pub(super) locator: Rc<Locator>,
    values: Vec<f64>,
    /// Set where it is 1 on the whole boundary, which spares the search for that point.
    pub(super) is_one_outside: bool,
}

impl Meshed {
    /// `values` and `points` are those of the mesh's visible vertices. Collective.
    pub fn new(mesh: &Mesh, points: &[Point], values: Vec<f64>) -> Self {
        Self::on(mesh, Rc::new(Locator::new(mesh.part(), points)), values)
    }

    /// The same, with a locator that is already made.
    pub fn on(mesh: &Mesh, locator: Rc<Locator>, values: Vec<f64>) -> Self {
        Self { mesh: mesh.clone(), locator, values, is_one_outside: false }
    }

    /// The value, then the gradient, at each of `points`. Collective.
    pub fn interpolate(&self, cores: &Cores, points: &[Point]) -> Vec<Option<[f64; 4]>> {
        let cells = &self.mesh.part().cells;
        let values = &self.values;
        let count = cells.shape.corners();
        let answer = |hit: &Hit| {
            let mut corners = [0.0; 8];
            corners
                .iter_mut()
                .zip(&cells.vertices[hit.cell * count..][..count])
                .for_each(|(corner, &vertex)| *corner = values[vertex as usize]);
            let [x, y, z] = blend(&corners[..count], &hit.gradients);
            [corners.iter().zip(hit.weights).map(|(corner, weight)| corner * weight).sum(), x, y, z]
        };
        if self.is_one_outside {
            self.locator.evaluate(cores, points, answer)
        } else {
            self.locator.evaluate_nearest(cores, points, answer)
        }
    }
}

impl Function for Meshed {
    fn check_domain(&self, domain: Domain) -> Result<()> {
        let own = self.mesh.part().cells.domain;
        if (own.is_sphere(), own.dimension(), own.periods())
            == (domain.is_sphere(), domain.dimension(), domain.periods())
        {
            return Ok(());
        }
        Err(Error::input(
            "its mesh covers another domain than the mesh to be moved; both must be spheres, planes or solids, with the same periods",
        ))
    }

    fn sample(&self, cores: &Cores, samples: Samples) {
        let own = self.mesh.part().cells.domain;
        let domain = samples.domain;
        let (answers, zoom) = if own == domain || own.is_sphere() {
            (self.interpolate(cores, samples.points), 1.0)
        } else {
            let points: Vec<Point> =
                samples.points.iter().map(|&point| own.to_unit(domain.to_user_wrapped(point))).collect();
            (self.interpolate(cores, &points), domain.length() / own.length())
        };
        for (i, answer) in answers.into_iter().enumerate() {
            let [value, slope @ ..] = answer.unwrap_or([1.0, 0.0, 0.0, 0.0]);
            samples.values[i] = value;
            if let Some(wanted) = samples.gradients.get_mut(i) {
                *wanted = scale(zoom, slope);
            }
        }
    }
}

impl Monitor {
    /// A field on `mesh`, which may differ from the mesh to be moved but must be on the same ranks.
    /// `values` has one for each of this rank's cells, or one for each of their corners. Collective.
    ///
    /// A field that jumps between cells is averaged at the nodes, weighted by area: a vertex that
    /// sits on a jump would leave the equation without a solution. For the same reason, a point outside
    /// `mesh` gets the value at the nearest point inside.
    pub fn from_mesh(mesh: &Mesh, values: &[f64]) -> Result<Self> {
        let part = mesh.part();
        let each = agree(&part.comm, part.check_positive(values, &[1, part.cells.shape.corners()], "monitor"))?;
        let values = part.average_at_vertices(&part.points, values, each);
        Ok(Self::new(format!("a field on {}", part.name), Meshed::new(mesh, &part.points, values)))
    }
}
