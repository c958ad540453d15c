//! Monitors from data on a latitude–longitude, x–y or x–y–z grid. A large grid is divided among the
//! ranks, so making and sampling one is collective.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::raster::Raster;
use super::rectilinear::{Axis, Stencil};
use super::smoothing::smooth;
use super::{Processing, Support, weighted_mean};
use crate::compute::Cores;
use crate::mesh::Domain;
use crate::mesh::point::{Point, add, axpy, from_lon_lat, scale};
use crate::monitor::function::POINT_COST;
use crate::monitor::{Function, Samples, check_sphere};
use crate::{Error, Result};

impl Raster {
    /// Also says whether the data vary at all.
    pub fn into_monitor(mut self, processing: Processing) -> Result<(Self, bool)> {
        let mut values = std::mem::take(&mut self.values);
        let varies = processing.apply(&mut RasterSupport { raster: &self, length: processing.length }, &mut values)?;
        Ok((Self { values, ..self }, varies))
    }

    /// Whether it has a value beside any of this rank's `points`, which are in unit coordinates. Collective.
    pub fn covers(&self, domain: Domain, points: &[Point]) -> bool {
        let samples = Samples { domain, points, values: &mut [], gradients: &mut [] };
        self.fetch_corners(&Cores::single(), &samples).values().any(|value| !value.is_nan())
    }

    /// Points that span this rank's part of the sphere where the values are above zero.
    pub fn outline(&self) -> Vec<Point> {
        let [lons, lats] = [0, 1].map(|k| &self.grid.axes[k].lines);
        let mut is_new = vec![true; lons.len()];
        let mut points = Vec::new();
        for (layer, row) in self.slabs.own().zip(self.values.chunks(lons.len())) {
            for (k, column) in (0..row.len()).filter(|&column| row[column] > 0.0).enumerate() {
                if std::mem::take(&mut is_new[column]) || k == 0 {
                    points.push(from_lon_lat(lons[column], lats[layer]));
                }
            }
        }
        points
    }

    /// From shades between 0 and 1, a monitor between 1 and `ratio` whose steps are `width` radians wide.
    pub fn into_region(mut self, width: f64, ratio: f64) -> Self {
        let mut values = std::mem::take(&mut self.values);
        // A blurred step is then as steep as the cubic one around other regions.
        smooth(&self, &mut values, width / 3.76);
        values.iter_mut().for_each(|value| *value = ratio.powf(*value));
        Self { values, ..self }
    }

    /// The values at the corners of the boxes that hold the `samples`. Asking for each once keeps the
    /// work of its holder small, however many points lie in a box.
    fn fetch_corners(&self, cores: &Cores, samples: &Samples) -> FxHashMap<usize, f64> {
        let grid = &self.grid;
        let domain = samples.domain;
        let points = samples.points;
        let locate = |range: Range<usize>| {
            points[range].iter().map(|&point| grid.locate(domain.to_user_inside(point))).collect::<Vec<Stencil>>()
        };
        let stencils = cores.map(points.len(), POINT_COST, locate);
        let mut corners: FxHashMap<usize, f64> =
            stencils.iter().flatten().flat_map(Stencil::corners).map(|corner| (corner, 0.0)).collect();
        let values = self.slabs.fetch(&self.values, &corners.keys().copied().collect::<Vec<usize>>());
        corners.values_mut().zip(values).for_each(|(corner, value)| *corner = value);
        corners
    }
}

/// The points of a raster, and the length to smooth over.
struct RasterSupport<'a> {
    raster: &'a Raster,
    length: f64,
}

impl Support for RasterSupport<'_> {
    fn is_sphere(&self) -> bool {
        self.raster.grid.is_sphere
    }

    /// By central differences, or one-sided ones beside a wall or a missing value.
    fn gradient(&self, values: &[f64]) -> Vec<Point> {
        let Raster { grid, slabs, .. } = self.raster;
        let value = slabs.with_sides(values);
        let first = slabs.own().start;
        let width = slabs.width;
        let strides: Vec<usize> = (0..grid.axes.len()).map(|k| grid.stride(k)).collect();
        let rate = |k: usize, i: usize| {
            let Some(axis) = grid.axes.get(k) else { return 0.0 };
            let point = first * width + i;
            let count = axis.lines.len();
            let line = point / strides[k] % count;
            let before = (line + count - 1) % count;
            let after = (line + 1) % count;
            let [low, high] = [before, after]
                .map(|other| point - line * strides[k] + other * strides[k])
                .map(|point| value(point / width, point % width));
            let (rise, run) = [(values[i] - low, axis.gap(before)), (high - values[i], axis.gap(line))]
                .into_iter()
                .filter(|side| !(side.0 + side.1).is_nan())
                .fold((0.0, 0.0), |sum, side| (sum.0 + side.0, sum.1 + side.1));
            rise / run
        };
        if !grid.is_sphere {
            return (0..values.len()).map(|i| [0, 1, 2].map(|k| rate(k, i))).collect();
        }
        let [lons, lats] =
            [0, 1].map(|k| grid.axes[k].lines.iter().map(|line| line.to_radians().sin_cos()).collect::<Vec<_>>());
        let on_sphere = |i: usize| {
            let (sin_lon, cos_lon) = lons[i % width];
            let (sin_lat, cos_lat) = lats[first + i / width];
            let north = scale(rate(1, i).to_degrees(), [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]);
            axpy(rate(0, i).to_degrees() / cos_lat, [-sin_lon, cos_lon, 0.0], north)
        };
        let mut gradients: Vec<Point> = (0..values.len()).map(on_sphere).collect();
        for pole in slabs.own().filter(|&layer| self.raster.is_pole(layer)) {
            let beside = if pole == 0 { 1 } else { pole - 1 };
            let sum =
                gradients[(beside - first) * width..][..width].iter().fold([0.0; 3], |sum, &slope| add(sum, slope));
            gradients[(pole - first) * width..][..width].fill(scale((width as f64).recip(), sum));
        }
        gradients
    }

    fn smooth(&mut self, values: &mut [f64]) -> Result<()> {
        smooth(self.raster, values, self.length);
        Ok(())
    }

    fn mean(&self, values: &[f64]) -> f64 {
        let Raster { grid, slabs, .. } = self.raster;
        let weight = |point: usize| {
            let along = |(k, axis): (usize, &Axis)| {
                let line = point / grid.stride(k) % axis.lines.len();
                let gaps = [axis.gap(line), axis.gap((line + axis.lines.len() - 1) % axis.lines.len())];
                let narrowing = if grid.is_sphere && k == 1 { axis.lines[line].to_radians().cos() } else { 1.0 };
                narrowing * gaps.into_iter().filter(|gap| !gap.is_nan()).sum::<f64>()
            };
            grid.axes.iter().enumerate().map(along).product()
        };
        weighted_mean(slabs.comm(), values.iter().copied().zip((slabs.own().start * slabs.width..).map(weight)))
    }

    fn largest(&self, values: [f64; 2]) -> [f64; 2] {
        self.raster.slabs.comm().max(values)
    }
}

impl Function for Raster {
    fn is_local(&self) -> bool {
        self.slabs.comm().size() == 1
    }

    fn check_domain(&self, domain: Domain) -> Result<()> {
        match self.grid.axes.len() {
            _ if self.grid.is_sphere => check_sphere(domain),
            _ if domain.is_sphere() => Err(Error::input("it lies on x and y, but the mesh is a sphere; use a plane")),
            axes if axes != domain.axes() => Err(Error::input(format!(
                "it has {axes} axes, but the mesh has {}; make it for this mesh",
                domain.axes()
            ))),
            _ => Ok(()),
        }
    }

    fn sample(&self, cores: &Cores, samples: Samples) {
        let fetched = (self.slabs.comm().size() > 1).then(|| self.fetch_corners(cores, &samples));
        let grid = &self.grid;
        let whole = &self.values;
        samples.in_blocks(cores, |(): &mut (), points, values, gradients| {
            for (i, &point) in points.iter().enumerate() {
                let (value, rates) = match &fetched {
                    Some(fetched) => grid.locate(point).interpolate(|corner| fetched[&corner]),
                    None => grid.locate(point).interpolate(|corner| whole[corner]),
                };
                values[i] = value;
                if let Some(slope) = gradients.get_mut(i) {
                    *slope = grid.gradient(point, rates);
                }
            }
        });
    }
}
