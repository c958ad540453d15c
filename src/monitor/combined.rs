//! Monitors made from others: their maximum, limits on one, and the paper's regularisation.

use super::{Function, Monitor, Samples};
use crate::compute::Cores;
use crate::error::agree;
use crate::mesh::Domain;
use crate::mesh::point::{Point, axpy, normalise, scale};
use crate::setting::{CEILING, FLOOR, SHARE};
use crate::{Error, Mesh, Result};

/// The largest of `parts`, held between `limits`, plus `offset`.
struct Combined {
    parts: Vec<Monitor>,
    limits: [f64; 2],
    offset: f64,
}

const UNLIMITED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

impl Function for Combined {
    fn is_local(&self) -> bool {
        self.parts.iter().all(Monitor::is_local)
    }

    fn check_domain(&self, domain: Domain) -> Result<()> {
        self.parts.iter().try_for_each(|part| part.function.check_domain(domain))
    }

    fn centre(&self) -> Option<Point> {
        self.parts[0].centre().filter(|&first| self.parts.iter().all(|part| part.centre() == Some(first)))
    }

    fn sample(&self, cores: &Cores, Samples { domain, points, values, gradients }: Samples) {
        self.parts[0].function.sample(cores, Samples { domain, points, values, gradients });
        for part in &self.parts[1..] {
            let mut others = values.to_vec();
            let mut other_slopes = gradients.to_vec();
            part.function.sample(cores, Samples { domain, points, values: &mut others, gradients: &mut other_slopes });
            // A NaN wins, so that it is reported.
            for (i, other) in others.into_iter().enumerate() {
                if other > values[i] || other.is_nan() {
                    values[i] = other;
                    gradients.get_mut(i).into_iter().for_each(|gradient| *gradient = other_slopes[i]);
                }
            }
        }
        for (i, value) in values.iter_mut().enumerate() {
            let held = value.clamp(self.limits[0], self.limits[1]);
            gradients.get_mut(i).filter(|_| held != *value).into_iter().for_each(|gradient| *gradient = [0.0; 3]);
            *value = held + self.offset;
        }
    }
}

pub(crate) fn check_share(share: f64) -> Result<()> {
    if share > 0.0 && share < 1.0 {
        return Ok(());
    }
    Err(Error::input(format!("{SHARE} is {share}; it is a share of the cells, between 0 and 1, such as 0.5")))
}

/// See [`Monitor::limited_to_share`].
pub(crate) fn offset_for_share(share: f64, mean: f64, least: f64) -> f64 {
    let offset = (mean - least) / share - mean;
    // A monitor that is negative or not finite is left for the solver to report.
    if offset > 0.0 && offset.is_finite() && least >= 0.0 { offset } else { 0.0 }
}

impl Monitor {
    /// The largest of `monitors` at each place.
    pub fn maximum(monitors: impl IntoIterator<Item = Self>) -> Result<Self> {
        let mut parts: Vec<Self> = monitors.into_iter().collect();
        if parts.len() < 2 {
            return parts.pop().ok_or_else(|| Error::input("a maximum needs at least one monitor"));
        }
        let name = format!("max({})", parts.iter().map(Self::description).collect::<Vec<_>>().join(", "));
        let notices = parts.iter().flat_map(|part| part.notices.clone()).collect();
        let time = parts.iter().map(|part| part.time).find(|&time| time != 0.0).unwrap_or(0.0);
        Ok(Self { time, notices, ..Self::new(name, Combined { parts, limits: UNLIMITED, offset: 0.0 }) })
    }

    /// This monitor, raised to `floor` where it is lower and cut to `ceiling` where it is higher.
    pub fn clamped(self, floor: Option<f64>, ceiling: Option<f64>) -> Result<Self> {
        let mut flags = String::new();
        for (name, limit) in [("floor", floor), ("ceiling", ceiling)] {
            match limit {
                Some(limit) if limit > 0.0 && limit.is_finite() => flags += &format!(" --{name} {limit}"),
                Some(limit) => {
                    return Err(Error::input(format!(
                        "--{name} is {limit}; it is a value of the monitor, so it must be positive"
                    )));
                }
                None => (),
            }
        }
        match [floor.unwrap_or(UNLIMITED[0]), ceiling.unwrap_or(UNLIMITED[1])] {
            UNLIMITED => Ok(self),
            [floor, ceiling] if floor > ceiling => {
                Err(Error::input(format!("{FLOOR} is {floor}, above {}; swap them", CEILING.set_to(ceiling))))
            }
            limits => Ok(self.altered(&flags, limits, 0.0)),
        }
    }

    /// Adds the least constant for which features draw in at most `share` of the cells of `mesh`. The
    /// share that they draw in is the integral of the monitor above its minimum, over its whole integral.
    /// Collective.
    pub fn limited_to_share(self, share: f64, mesh: &Mesh) -> Result<Self> {
        check_share(share)?;
        let [mean, least] = self.mean_and_least(mesh)?;
        Ok(self.altered(&format!(" --share {share}"), UNLIMITED, offset_for_share(share, mean, least)))
    }

    fn altered(self, flags: &str, limits: [f64; 2], offset: f64) -> Self {
        let name = self.name.clone();
        let flags = format!("{}{flags}", self.flags).trim().to_owned();
        let notices = self.notices.clone();
        Self {
            time: self.time,
            ..Self::new(name, Combined { parts: vec![self], limits, offset }).made_with(flags, notices)
        }
    }

    /// From a point halfway between each corner and its cell's centre. Collective.
    fn mean_and_least(&self, mesh: &Mesh) -> Result<[f64; 2]> {
        let part = mesh.part();
        let cells = &mesh.part().cells;
        self.check_domain(cells.domain)?;
        let cores = agree(&part.comm, Cores::new(1))?;
        let mut points = Vec::new();
        let mut weights = Vec::new();
        for cell in (0..cells.len()).map(|cell| cells.polytope(cell, &part.points)) {
            let half = scale(0.5, cell.centre());
            let weight = cell.measure();
            let inside = cell.corners().iter().map(|&corner| axpy(0.5, corner, half));
            points.extend(inside.map(|point| if mesh.is_sphere() { normalise(point) } else { point }));
            weights.resize(points.len(), weight);
        }
        let mut values = vec![0.0; points.len()];
        self.function
            .sample(&cores, Samples { domain: cells.domain, points: &points, values: &mut values, gradients: &mut [] });
        let [integral, area] = part.comm.sum([
            values.iter().zip(&weights).map(|(value, weight)| value * weight).sum::<f64>(),
            weights.iter().sum(),
        ]);
        Ok([integral / area, -part.comm.max([-values.into_iter().fold(f64::MAX, f64::min)])[0]])
    }
}
