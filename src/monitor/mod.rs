//! Monitors: positive functions that are large where cells should be small.

mod combined;
mod composed;
mod data;
mod expression;
mod extent;
mod function;
mod meshed;
mod presets;
mod region;
#[cfg(test)]
mod tests;

use std::fmt;
use std::rc::Rc;

pub(crate) use combined::{check_share, offset_for_share};
pub use data::Feature;
pub(crate) use data::raster::Raster;
pub(crate) use data::rectilinear::{RectilinearGrid, Span};
pub(crate) use data::scattered::{Sample, resample};
pub(crate) use data::unstructured::Unstructured;
pub(crate) use data::{Processing, Support, check_ratio, weighted_mean};
pub(crate) use extent::{Extent, misses};
pub(crate) use function::{Function, Samples};
pub(crate) use meshed::Meshed;
pub(crate) use region::{RegionFunction, RegionShape, Ring};

use self::expression::Expression;
use crate::compute::Cores;
use crate::mesh::{Domain, Part, Point};
use crate::{Error, Result};

/// A positive function on the domain. Cell areas end up inversely proportional to it, so only its
/// ratios matter. Clones are cheap.
#[derive(Clone)]
pub struct Monitor {
    name: String,
    /// The flags that shaped it, if any did.
    flags: String,
    notices: Vec<String>,
    miss: Option<String>,
    function: Rc<dyn Function>,
    /// What `t` stands for in it.
    pub(crate) time: f64,
    /// Present if it is known only at the vertices of the mesh to be moved, so that other points would add nothing: the
    /// standard deviation, in cells, of the smoothing that it has had there.
    pub(crate) smoothed_over: Option<f64>,
}

impl Monitor {
    pub(crate) fn new(name: impl Into<String>, function: impl Function + 'static) -> Self {
        Self {
            name: name.into(),
            flags: String::new(),
            notices: Vec::new(),
            miss: None,
            function: Rc::new(function),
            time: 0.0,
            smoothed_over: None,
        }
    }

    /// One that is 1 everywhere.
    pub(crate) fn one(name: &str) -> Self {
        Self::new(name, Expression::parse("1", 0.0, "").expect("a number is an expression"))
    }

    pub(crate) fn at_vertices(self, smoothed_over: f64) -> Self {
        Self { smoothed_over: Some(smoothed_over), ..self }
    }

    pub(crate) fn made_with(self, flags: String, notices: Vec<String>) -> Self {
        Self { flags, notices, ..self }
    }

    /// Notes that it lies in `extent`, and so off the mesh. Collective.
    pub(crate) fn missing(mut self, extent: &Extent, mesh: &Part) -> Self {
        let mend = if extent.is_sphere { "check the place" } else { "if their units differ, use --scale" };
        let miss =
            format!("{} misses the mesh: it spans {extent}, and the mesh {}; {mend}", self.name, Extent::of_mesh(mesh));
        self.notices.push(miss.clone());
        Self { miss: Some(miss), ..self }
    }

    /// The one among the [notices](Monitor::notices) that says where a field or a region lies, if it misses the mesh
    /// that it was made for and so moves nothing.
    pub fn miss(&self) -> Option<&str> {
        self.miss.as_deref()
    }

    /// Enough to make it again.
    pub(crate) fn description(&self) -> String {
        format!("{} {}", self.name, self.flags).trim_end().to_owned()
    }

    /// One of the paper's monitors (`ring`, `bell`, `cross`, `x2`, `x4`, …), or an expression such as
    /// `1 + 3*sech(5*dist(10, 50))^2`.
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_at(text, 0.0)
    }

    /// As [`Monitor::parse`], with `t` standing for `time` rather than 0.
    pub fn parse_at(text: &str, time: f64) -> Result<Self> {
        let text = text.trim();
        let expression = presets::find(text).unwrap_or_else(|| Expression::parse(text, time, presets::HINT));
        Ok(Self { time, ..Self::new(text, expression.map_err(|error| error.about(subject(text)))?) })
    }

    /// The preset, expression or variable that this was made from.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What was assumed in making it that its user should be told, such as the index taken on an
    /// axis that was not selected.
    pub fn notices(&self) -> &[String] {
        &self.notices
    }

    pub(crate) fn check_domain(&self, domain: Domain) -> Result<()> {
        self.function.check_domain(domain).map_err(|error| error.about(subject(&self.name)))
    }

    pub(crate) fn is_local(&self) -> bool {
        self.function.is_local()
    }

    pub(crate) fn centre(&self) -> Option<Point> {
        self.function.centre()
    }

    /// Fills `values` and `gradients`, as [`Samples`] describes them. Collective, but the verdict on the
    /// values is this rank's alone.
    pub(crate) fn sample(
        &self,
        cores: &Cores,
        domain: Domain,
        points: &[Point],
        values: &mut [f64],
        gradients: &mut [Point],
    ) -> Result<()> {
        let is_finite = |point: &Point| point.iter().all(|x| x.is_finite());
        self.function.sample(cores, Samples { domain, points, values, gradients });
        // At a cusp, such as the centre of `dist`, zero is as good a slope as any.
        gradients.iter_mut().filter(|gradient| !is_finite(gradient)).for_each(|gradient| *gradient = [0.0; 3]);
        // A point that is not finite is the solver's fault, and the residual will show it.
        let is_bad = |&(&value, point): &(&f64, &Point)| !(value > 0.0 && value.is_finite()) && is_finite(point);
        match values.iter().zip(points).find(is_bad) {
            Some((&value, &point)) => Err(self.complain(value, &domain.describe(domain.to_user_inside(point)))),
            None => Ok(()),
        }
    }

    #[cold]
    fn complain(&self, value: f64, place: &str) -> Error {
        let (value, mend) = match value {
            _ if value.is_nan() => {
                ("not a number".to_owned(), "look for 0/0, or the root or logarithm of a negative number")
            }
            _ if value.is_infinite() => ("infinite".to_owned(), "look for a division by zero or an overflow"),
            0.0 => ("zero".to_owned(), "add a constant, or use max(…, 0.01)"),
            _ => (format!("negative ({value:.3e})"), "add a constant, or use abs(…) or max(…, 0.01)"),
        };
        Error::input(format!("it is {value} at {place}, but must be positive and finite everywhere; {mend}"))
            .about(subject(&self.name))
    }
}

fn check_sphere(domain: Domain) -> Result<()> {
    if domain.is_sphere() {
        return Ok(());
    }
    Err(Error::input(
        "it lies on longitudes and latitudes, but the mesh is a plane or a volume; use a mesh of the sphere",
    ))
}

/// Names a monitor in a message, without repeating a very long expression.
fn subject(name: &str) -> String {
    const LONGEST: usize = 100;
    let start: String = name.chars().take(LONGEST).collect();
    format!("monitor \"{start}{}\"", if start.len() < name.len() { "…" } else { "" })
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Monitor").field(&self.name).finish()
    }
}
