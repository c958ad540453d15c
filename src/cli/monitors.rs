//! The flags that make up the monitor, and the monitor that they make.

use std::path::Path;

use clap::{Args, ValueHint};
use otmesh::{Communicator, Error, Feature, Field, Hints, Mesh, Monitor, Output, Region, Result};

use super::values::{self, Shaping, one_of};

#[derive(Args)]
#[command(next_help_heading = "Monitor (several are combined by their maximum)")]
pub struct Monitors {
    /// ring, bell, cross, x2, x4, …, or an expression in x y z or lon lat [default: x4 on a sphere, ring on a plane]
    #[arg(long, allow_hyphen_values = true)]
    monitor: Vec<String>,
    /// Data on a map or a mesh; may end in its own ,ratio= ,feature= ,smooth= or ,select=
    #[arg(long, value_name = "FILE:VARIABLE", value_parser = values::field, value_hint = ValueHint::FilePath)]
    field: Vec<(Field, Shaping)>,
    /// cap:LON,LAT,RADIUS, box:WEST,EAST,SOUTH,NORTH, a GeoJSON file or a PNG; may end in its own ,ratio= or ,width=
    #[arg(long, value_parser = values::region, value_hint = ValueHint::FilePath)]
    region: Vec<(Region, Shaping)>,
    /// The index, from 0, on another axis of a field; repeatable [default: 0]
    #[arg(long, value_name = "DIM=INDEX", value_parser = values::selection, value_delimiter = ',')]
    select: Vec<(String, usize)>,
    /// What in a field draws cells in [default: value]
    #[arg(long, ignore_case = true, value_parser = one_of(Feature::ALL, Feature::name))]
    feature: Option<Feature>,
    /// Smooth a field over this many cell widths [default: 1]
    #[arg(long, value_name = "WIDTHS")]
    smooth: Option<f64>,
    /// A field or a region runs from 1 to this, the ratio of cell areas [default: 4]
    #[arg(long)]
    ratio: Option<f64>,
    /// The transition around a region, in degrees or as in 800km [default: 10]
    #[arg(long, value_parser = values::width)]
    width: Option<f64>,
    /// Raise the monitor to this where it is lower
    #[arg(long, value_name = "VALUE")]
    floor: Option<f64>,
    /// Cut the monitor to this where it is higher
    #[arg(long, value_name = "VALUE")]
    ceiling: Option<f64>,
    /// The largest share of the cells that features may draw in, such as 0.5
    #[arg(long)]
    share: Option<f64>,
    /// Make a series of meshes, for these values of t: START:END:STEP, or a list with commas
    #[arg(long, allow_hyphen_values = true, value_parser = values::times)]
    times: Option<values::Times>,
    /// Make a series of meshes, one for each index of this axis of the fields
    #[arg(long, value_name = "DIM")]
    series: Option<String>,
}

impl Monitors {
    /// Refuses what needs no mesh to be refused.
    pub fn check(&self) -> Result<()> {
        let has_field = !self.field.is_empty();
        let has_region = !self.region.is_empty();
        let needs = [
            ("select", !self.select.is_empty() && !has_field, "--field"),
            ("feature", self.feature.is_some() && !has_field, "--field"),
            ("smooth", self.smooth.is_some() && !has_field, "--field"),
            ("series", self.series.is_some() && !has_field, "--field"),
            ("ratio", self.ratio.is_some() && !has_field && !has_region, "--field or --region"),
            ("width", self.width.is_some() && !has_region, "--region"),
        ];
        if let Some((flag, _, needed)) = needs.into_iter().find(|need| need.1) {
            return Err(Error::input(format!("--{flag} shapes the monitor from {needed}; add that, or leave it out")));
        }
        if self.series.is_some() && self.times.is_some() {
            return Err(Error::input("--series takes its times from the field; leave out --times"));
        }
        self.monitor.iter().try_for_each(|text| Monitor::parse(text).map(drop))
    }

    /// The files that it reads.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.field
            .iter()
            .map(|(field, _)| field.path.as_path())
            .chain(self.region.iter().filter_map(|(region, _)| region.path()))
    }

    /// The times of the series, if one is asked for. Collective.
    pub fn times(&self, comm: &Communicator) -> Result<Option<Vec<f64>>> {
        let from_field = self.series.as_ref().zip(self.field.first()).map(|(axis, (field, _))| field.times(comm, axis));
        Ok(from_field.transpose()?.or_else(|| self.times.clone().map(|times| times.0)))
    }

    /// Gives the times of a series the units and the calendar that they have in their field. Collective.
    pub fn label_times(&self, output: &mut Output) -> Result<()> {
        self.series
            .as_ref()
            .zip(self.field.first())
            .map_or(Ok(()), |(axis, (field, _))| output.label_times_as(field, axis))
    }

    /// For the mesh at this `index` and `time` of a series. With it come warnings, which are among its notices too.
    /// Collective.
    pub fn build(
        &self,
        comm: &Communicator,
        mesh: &Mesh,
        hints: Hints,
        index: usize,
        time: f64,
    ) -> Result<(Monitor, Vec<String>)> {
        let from_field = |(field, own): &(Field, Shaping)| {
            let mut field = field.clone();
            field.select = [&self.select[..], &own.select].concat();
            // Of the fields after the first, those without the axis stand still.
            let axis = self.series.clone().filter(|axis| field.times(comm, axis).is_ok());
            field.select.extend(axis.map(|axis| (axis, index)));
            field.feature = own.feature.or(self.feature).unwrap_or(field.feature);
            field.smooth = own.smooth.or(self.smooth).unwrap_or(field.smooth);
            field.ratio = own.ratio.or(self.ratio).unwrap_or(field.ratio);
            field.hints = hints;
            Monitor::from_field(&field, mesh)
        };
        let from_region = |(region, own): &(Region, Shaping)| {
            let mut region = region.clone();
            region.ratio = own.ratio.or(self.ratio).unwrap_or(region.ratio);
            region.width = own.width.or(self.width).unwrap_or(region.width);
            Monitor::from_region(&region, mesh)
        };
        let formulas = self.monitor.iter().map(|text| Monitor::parse_at(text, time));
        let mut parts = formulas
            .chain(self.field.iter().map(from_field))
            .chain(self.region.iter().map(from_region))
            .collect::<Result<Vec<_>>>()?;
        if parts.is_empty() {
            parts.push(Monitor::parse(if mesh.is_sphere() { "x4" } else { "ring" })?);
        }
        let misses: Vec<String> = parts.iter().filter_map(Monitor::miss).map(String::from).collect();
        // A series may well have a time at which its data are elsewhere.
        if misses.len() == parts.len() && index == 0 {
            return Err(Error::input(misses.join("; and ")));
        }
        let monitor = Monitor::maximum(parts)?.clamped(self.floor, self.ceiling)?;
        match self.share {
            Some(share) => Ok((monitor.limited_to_share(share, mesh)?, misses)),
            None => Ok((monitor, misses)),
        }
    }
}
