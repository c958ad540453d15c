//! What a caller may choose about a solve. The defaults need no tuning.

use std::ops::Range;
use std::str::FromStr;

use crate::setting::{ACCEPT_PARTIAL, ACCURACY, DT, MAX_ANGLE, MAX_DISTORTION, METHOD, TOLERANCE};
use crate::{Error, Geometry, Quadrature, Result};

/// The nonlinear solver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Newton's method with the exact derivative, shifted towards relaxation while far from the solution.
    #[default]
    Newton,
    /// The paper's quasi-Newton method, which leaves out the monitor's derivative.
    QuasiNewton,
    /// The paper's relaxation: one Poisson solve for each step.
    Relaxation,
}

impl Method {
    /// The name that the command line and the output use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Newton => "newton",
            Self::QuasiNewton => "quasi-newton",
            Self::Relaxation => "relaxation",
        }
    }
}

/// What the monitor says about a cell's area.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sizes {
    /// It is the cell's area before, divided by the monitor: an uneven mesh stays uneven.
    #[default]
    Relative,
    /// It is inversely proportional to the monitor, whatever it was before.
    Absolute,
}

impl Sizes {
    /// The name that the command line and the output use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Relative => "relative",
            Self::Absolute => "absolute",
        }
    }
}

/// A limit on the shape of cells.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Limit {
    /// That of the model which the mesh comes from or [goes to](crate::Mover::limit_for), if it has one.
    #[default]
    FromModel,
    /// None, whatever the model.
    Off,
    /// Every cell ends within this, or no worse than it was before the move.
    At(f64),
}

impl Limit {
    pub(crate) fn or_model(self, of_model: Option<f64>) -> Option<f64> {
        match self {
            Self::FromModel => of_model,
            Self::Off => None,
            Self::At(value) => Some(value),
        }
    }

    /// Its value, if that lies outside `range`.
    fn outside(self, range: Range<f64>) -> Option<f64> {
        self.or_model(None).filter(|value| !range.contains(value))
    }
}

/// Reads a number or `none`.
impl FromStr for Limit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim() {
            text if text.eq_ignore_ascii_case("none") => Ok(Self::Off),
            text => text.parse().map(Self::At).map_err(|_| Error::input("it must be a number, or none")),
        }
    }
}

/// How a [`Mover`](crate::Mover) solves. Start from [`Settings::default`] and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Newton by default.
    pub method: Method,
    /// The residual at which to stop: 10⁻⁸ by default.
    pub tolerance: f64,
    /// The [equidistribution](crate::Report::equidistribution) to reach, such as 10⁻². The solve is then on no finer
    /// a mesh than that needs, and does not go on to the tolerance. None by default.
    pub accuracy: Option<f64>,
    /// By default 400 for Newton, 500 for quasi-Newton and 20,000 for relaxation. Rejected steps count.
    pub max_iterations: Option<usize>,
    /// Relaxation's step. By default it follows the stability limit.
    pub dt: Option<f64>,
    /// By default Gauss on tetrahedra and Lobatto otherwise; on a surface, Gauss if that finds no valid mesh.
    pub quadrature: Option<Quadrature>,
    /// Quadratic by default.
    pub geometry: Geometry,
    /// Relative by default.
    pub sizes: Sizes,
    /// Whether Newton's method starts from a solution on coarser meshes, when it has no earlier one. On by default.
    pub coarse_start: bool,
    /// On [`Quality::distortion`](crate::Quality::distortion). The model's is 3.5, for quadrilaterals on the sphere
    /// from or to Exodus.
    pub max_distortion: Limit,
    /// On the widest angle of a triangle, in degrees. The model's is 75, for MPAS and ICON.
    pub max_angle: Limit,
    /// Whether Newton's method may settle for a valid mesh that follows the monitor only in part, if it finds no
    /// better: see [`Report::strength`](crate::Report::strength). Off by default.
    pub accept_partial: bool,
    /// Whether to measure the mesh after every step, not only after the last. Off by default.
    pub diagnostics: bool,
    /// Threads on each rank. By default, the rank's share of the cores.
    pub threads: Option<usize>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::default(),
            tolerance: 1e-8,
            accuracy: None,
            max_iterations: None,
            dt: None,
            quadrature: None,
            geometry: Geometry::default(),
            sizes: Sizes::default(),
            coarse_start: true,
            max_distortion: Limit::default(),
            max_angle: Limit::default(),
            accept_partial: false,
            diagnostics: false,
            threads: None,
        }
    }
}

impl Settings {
    pub(crate) fn iteration_limit(&self) -> usize {
        self.max_iterations.unwrap_or(match self.method {
            Method::Newton => 400,
            Method::QuasiNewton => 500,
            Method::Relaxation => 20_000,
        })
    }

    /// Refuses values that make no sense. [`Mover::new`](crate::Mover::new) does so too.
    pub fn check(&self) -> Result<()> {
        if let Some(value) = self.max_distortion.outside(1.0..1e6) {
            return Err(Error::input(format!(
                "{MAX_DISTORTION} is {value}; it must be from 1, for a regular cell, to below a million: try 3.5, or none"
            )));
        }
        if let Some(value) = self.max_angle.outside(60.0..180.0) {
            return Err(Error::input(format!(
                "{MAX_ANGLE} is {value}; it is in degrees, from 60 for an equilateral triangle to below 180: try 75, or none"
            )));
        }
        let positive = |value: f64| value > 0.0 && value.is_finite();
        if let Some(accuracy) = self.accuracy.filter(|&accuracy| !positive(accuracy)) {
            return Err(Error::input(format!("{ACCURACY} is {accuracy}; it must be a positive number, such as 1e-2")));
        }
        let complaint = match self.dt {
            _ if !positive(self.tolerance) => {
                format!("{TOLERANCE} is {}; it must be a positive number, such as 1e-8", self.tolerance)
            }
            Some(dt) if !positive(dt) => {
                format!("{DT} is {dt}; it must be a positive number, or be left out to be found")
            }
            Some(_) if self.method != Method::Relaxation => {
                format!("{DT} is the step of relaxation; add {}, or leave it out", METHOD.set_to("relaxation"))
            }
            _ if self.accept_partial && self.method != Method::Newton => {
                format!("{ACCEPT_PARTIAL} is for Newton's method alone; leave out {METHOD}")
            }
            _ => return Ok(()),
        };
        Err(Error::input(complaint))
    }
}
