//! What a host may choose about its steps.

use std::str::FromStr;

use crate::monitor::{check_ratio, check_share};
use crate::{Error, Feature, Geometry, Limit, Method, Quadrature, Result, Settings, Sizes};

/// How a [`MovingMesh`](crate::MovingMesh) steps. Start from [`Stepping::default`] and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stepping {
    /// The solver's settings. A tolerance of 10⁻² is enough for most hosts, and much faster. Each rank has one thread
    /// unless they ask for more, so that results do not depend on the cores that happen to be free.
    pub solver: Settings,
    /// The farthest that a node may move in a step, in lengths of its shortest edge. A longer move is
    /// shortened as a whole, and the mesh catches up later. No limit by default.
    pub max_move: Option<f64>,
    /// The time over which the monitor is smoothed, in the units of `dt`: the past fades by a factor e
    /// in this time. 0 by default.
    pub time_scale: f64,
    /// How often a monitor given as values is averaged over neighbouring cells. Twice by default, which
    /// spreads it by about a cell.
    pub smoothing: usize,
    /// What in a host's [field](crate::MovingMesh::node_field_monitor) draws cells in: by default, the error of
    /// interpolating it.
    pub feature: Feature,
    /// That feature is scaled to run from 1 to this: 16 by default.
    pub ratio: f64,
    /// The largest [share](crate::Monitor::limited_to_share) of the cells that it may draw in: a half by default.
    pub share: Option<f64>,
}

impl Default for Stepping {
    fn default() -> Self {
        Self {
            solver: Settings::default(),
            max_move: None,
            time_scale: 0.0,
            smoothing: 2,
            feature: Feature::Interpolation,
            ratio: 16.0,
            share: Some(0.5),
        }
    }
}

/// Reads fields, the solver's included, from text such as `tolerance=1e-2 max_move=0.5`. This is how
/// other languages reach them.
impl FromStr for Stepping {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut stepping = Self::default();
        let tight = text.split('=').map(str::trim).collect::<Vec<_>>().join("=");
        for option in tight.split(|c: char| c.is_whitespace() || c == ',').filter(|option| !option.is_empty()) {
            let (name, value) = option
                .split_once('=')
                .ok_or_else(|| Error::input(format!("the option \"{option}\" has no value; write name=value")))?;
            stepping.set(name, value)?;
        }
        Ok(stepping)
    }
}

impl Stepping {
    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let solver = &mut self.solver;
        let mut set = || {
            match name.to_ascii_lowercase().as_str() {
                "method" => solver.method = choose(value, &[Method::Newton, Method::QuasiNewton, Method::Relaxation], Method::name)?,
                "tolerance" => solver.tolerance = number(value)?,
                "accuracy" => solver.accuracy = Some(number(value)?),
                "max_iterations" => solver.max_iterations = Some(count(value)?),
                "quadrature" => solver.quadrature = Some(choose(value, &[Quadrature::Gauss, Quadrature::Lobatto], Quadrature::name)?),
                "geometry" => solver.geometry = choose(value, &[Geometry::Quadratic, Geometry::Linear], Geometry::name)?,
                "sizes" => solver.sizes = choose(value, &[Sizes::Relative, Sizes::Absolute], Sizes::name)?,
                "diagnostics" => solver.diagnostics = switch(value)?,
                "accept_partial" => solver.accept_partial = switch(value)?,
                "max_distortion" => solver.max_distortion = limit(value)?,
                "max_angle" => solver.max_angle = limit(value)?,
                "threads" => solver.threads = Some(count(value)?),
                "max_move" => self.max_move = Some(number(value)?),
                "time_scale" => self.time_scale = number(value)?,
                "smoothing" => self.smoothing = count(value)?,
                "feature" => self.feature = choose(value, Feature::ALL, Feature::name)?,
                "ratio" => self.ratio = number(value)?,
                "share" if value.eq_ignore_ascii_case("none") => self.share = None,
                "share" => self.share = Some(number(value)?),
                _ => return Err("there is no such option; there are tolerance, accuracy, max_move, time_scale, smoothing, feature, ratio, share, max_distortion, max_angle, threads, sizes, method, max_iterations, quadrature, geometry, accept_partial and diagnostics".to_owned()),
            }
            Ok(())
        };
        set().map_err(|reason| Error::input(format!("{name}={value}: {reason}")))
    }

    /// A line for each option that all ranks must share, which is all but the threads.
    pub(super) fn describe(&self) -> String {
        let Self { solver, max_move, time_scale, smoothing, feature, ratio, share } = self;
        let Settings {
            method,
            tolerance,
            accuracy,
            max_iterations,
            dt,
            quadrature,
            geometry,
            sizes,
            coarse_start,
            max_distortion,
            max_angle,
            accept_partial,
            diagnostics,
            threads: _,
        } = solver;
        let mut lines = String::new();
        macro_rules! list {
            ($($option:ident),*) => { $(lines += &format!("{}={:?}\n", stringify!($option), $option);)* };
        }
        list!(method, tolerance, accuracy, max_iterations, dt, quadrature, geometry, sizes, coarse_start);
        list!(max_distortion, max_angle, accept_partial, diagnostics);
        list!(max_move, time_scale, smoothing, feature, ratio, share);
        lines.replace("Some(", "").replace("At(", "").replace(')', "").to_lowercase()
    }

    pub(super) fn check(&self) -> Result<()> {
        let complaint = match self.max_move {
            Some(limit) if limit.is_nan() || limit <= 0.0 => {
                format!("max_move is {limit}; it must be a positive number of edge lengths, such as 0.5")
            }
            _ if !(0.0..f64::INFINITY).contains(&self.time_scale) => {
                format!("time_scale is {}; it must be a time, or 0 for no smoothing", self.time_scale)
            }
            _ if self.smoothing > 10_000 => {
                format!("smoothing is {}; it counts passes, and may be up to 10000", self.smoothing)
            }
            _ => return self.solver.check().and(check_ratio(self.ratio)).and(self.share.map_or(Ok(()), check_share)),
        };
        Err(Error::input(complaint))
    }
}

type Parsed<T> = std::result::Result<T, String>;

/// Fortran writes exponents with a d.
fn number(text: &str) -> Parsed<f64> {
    f64::from_str(&text.replace(['d', 'D'], "e")).map_err(|_| "it must be a number".to_owned())
}

fn limit(text: &str) -> Parsed<Limit> {
    number(text).map(Limit::At).or_else(|_| text.parse().map_err(|error: Error| error.to_string()))
}

fn count(text: &str) -> Parsed<usize> {
    text.parse().map_err(|_| "it must be a whole number that is not negative".to_owned())
}

fn switch(text: &str) -> Parsed<bool> {
    choose(text, &[false, true], |on| if on { "true" } else { "false" })
}

fn choose<T: Copy>(text: &str, choices: &[T], name: fn(T) -> &'static str) -> Parsed<T> {
    let known = || format!("it must be one of {}", choices.iter().copied().map(name).collect::<Vec<_>>().join(", "));
    choices.iter().copied().find(|&choice| name(choice).eq_ignore_ascii_case(text)).ok_or_else(known)
}
