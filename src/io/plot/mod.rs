//! Pictures of a grid, as PNG or SVG. The cells pass through rank 0 in pieces, and it holds only the image.

mod canvas;
mod cut;
mod figure;
mod framing;
mod projection;

use std::path::Path;

use self::cut::Cut;
use self::figure::{Figure, Scale};
use self::projection::Projection;
use super::file::staged::{Staged, same_file};
use super::file::stream::Stream;
use super::monitor::read_at_nodes;
use crate::error::agree;
use crate::mesh::{Domain, Point};
use crate::setting::{PIXELS, VIEW};
use crate::{Error, Grid, Result};

/// How a sphere or a solid is shown. A plane is always shown whole, from above.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum View {
    /// A globe that faces the finest cells, or the region that the mesh covers. A solid is cut halfway up.
    #[default]
    Globe,
    /// A globe that faces this longitude and latitude, in degrees.
    Facing([f64; 2]),
    /// A map in longitude and latitude, of the world or of the region.
    Map,
    /// A plane through a solid.
    Cut {
        /// The axis that it lies across: 0 for x, 1 for y or 2 for z.
        axis: usize,
        /// Its place along that axis.
        at: f64,
    },
}

/// What the cells' colours show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Colour {
    /// The side of a square, or a cube, as large as the cell.
    #[default]
    Size,
    /// The monitor, which a grid has if it was read from an [`Output`](crate::Output).
    Monitor,
    /// See [`Quality::distortion`](crate::Quality::distortion).
    Distortion,
}

impl Colour {
    /// The name that the command line uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Size => "size",
            Self::Monitor => "monitor",
            Self::Distortion => "distortion",
        }
    }
}

/// How to draw a grid. Start from [`Picture::default`] and change fields.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Picture {
    /// A globe that faces the finest cells, by default.
    pub view: View,
    /// The cells' size by default.
    pub colour: Colour,
    /// The width of the image: 1,400 by default.
    pub pixels: u32,
}

impl Default for Picture {
    fn default() -> Self {
        Self { view: View::default(), colour: Colour::default(), pixels: 1400 }
    }
}

impl Picture {
    /// Refuses what cannot be drawn, and says whether `path` names an SVG rather than a PNG.
    pub(crate) fn check(&self, path: &Path) -> Result<bool> {
        if !(400..=6000).contains(&self.pixels) {
            return Err(Error::input(format!(
                "{PIXELS} is {}; it is the picture's width, from 400 to 6000",
                self.pixels
            )));
        }
        if let View::Facing([lon, lat]) = self.view
            && !(lon.is_finite() && lat.abs() <= 90.0)
        {
            return Err(Error::input(format!(
                "{VIEW} is {lon},{lat}; give a longitude, then a latitude from -90 to 90"
            )));
        }
        match path.extension().map(|extension| extension.to_ascii_lowercase()) {
            Some(extension) if extension == "png" || extension == "svg" => Ok(extension == "svg"),
            _ => Err(Error::input("a picture's name must end in .png or .svg").about(path.display())),
        }
    }

    /// Where a solid is cut. Refuses a cut that misses the domain.
    pub(crate) fn cut(&self, domain: Domain) -> Result<Option<Cut>> {
        Cut::new(domain, if let View::Cut { axis, at } = self.view { Some((axis, at)) } else { None })
    }

    /// Draws `grid` into `path`, which ends in `.png` or `.svg`. The file appears only once it is whole.
    /// Collective.
    pub fn write(&self, grid: &Grid, path: impl AsRef<Path>) -> Result<()> {
        let comm = &grid.comm;
        let path = path.as_ref();
        let is_svg = self.check(path)?;
        let stage = || match &grid.source {
            Some(source) if same_file(&source.path, path) => {
                Err(Error::input("the picture would overwrite its mesh; choose another name").about(path.display()))
            }
            _ => Staged::new(path),
        };
        let staged = agree(comm, (comm.rank() == 0).then(stage).transpose())?;
        let read = || {
            read_at_nodes(grid, "monitor").map_err(|_| {
                Error::input("it holds no monitor to colour by; plot an output of `adapt`, or colour by size")
                    .about(&grid.name)
            })
        };
        let monitor = (self.colour == Colour::Monitor).then(read).transpose()?.unwrap_or_default();
        self.draw(grid, &monitor, is_svg, staged.as_ref().map_or(path, |staged| &staged.temporary))?;
        agree(comm, staged.map_or(Ok(()), Staged::commit))
    }

    /// `monitor` is at this rank's block of the nodes. Only rank 0 needs the `path`. Collective.
    pub(crate) fn draw(&self, grid: &Grid, monitor: &[f64], is_svg: bool, path: &Path) -> Result<()> {
        let (cells, points) = grid.local_cells();
        let Grid { domain, shape, .. } = grid;
        let cut = self.cut(*domain)?;
        let polytope = |cell| cells.polytope(cell, &points);
        let outline = |cell| match cut {
            Some(cut) => cut.section(*shape, &polytope(cell)),
            None => polytope(cell).corners().to_vec(),
        };
        let shown: Vec<usize> = (0..cells.len()).filter(|&cell| cut.is_none() || !outline(cell).is_empty()).collect();
        let unit = domain.kilometres_per_unit();
        let count = shape.corners();
        let of_cells = |value: &dyn Fn(usize) -> f64| shown.iter().copied().map(value).collect::<Vec<f64>>();
        let (label, values) = match self.colour {
            Colour::Size => {
                let root = if shape.is_solid() { f64::cbrt } else { f64::sqrt };
                let length = domain.length() * unit.unwrap_or(1.0);
                let label = if unit.is_some() { "cell size (km on the Earth)" } else { "cell size" };
                (label, of_cells(&|cell| length * root(polytope(cell).measure().abs())))
            }
            Colour::Monitor => {
                let corners = grid.nodes.fetch(monitor, &grid.corners);
                ("monitor", of_cells(&|cell| corners[cell * count..][..count].iter().sum::<f64>() / count as f64))
            }
            Colour::Distortion => ("distortion", of_cells(&|cell| polytope(cell).distortion())),
        };
        let fit = || values.iter().copied().filter(|value| value.is_normal() && *value > 0.0);
        let [low, high] = grid.comm.max([-fit().fold(f64::MAX, f64::min), fit().fold(f64::MIN_POSITIVE, f64::max)]);
        let scale = Scale::new(label, [-low, high], self.colour == Colour::Size);
        let projection = if domain.is_sphere() {
            framing::choose(&grid.comm, self.view, || (0..cells.len()).map(|cell| cells.polygon(cell, &points)))
        } else {
            Projection::Plane(cut.map_or(*domain, |cut| cut.plane))
        };

        // A row is a value and an outline, padded with NaN. A cut may meet a cell at every edge.
        let mut stream = Stream::new(&grid.comm);
        let width = 1 + 3 * shape.edges().len();
        let row = |(&cell, &value): (&usize, &f64)| {
            [value].into_iter().chain(outline(cell).into_flattened()).chain(std::iter::repeat(f64::NAN)).take(width)
        };
        let column = stream.add(width, shown.iter().zip(&values).flat_map(row));
        stream.serve(|| {
            let name = Path::new(&grid.name).file_name().unwrap_or_default().to_string_lossy();
            let caption = cut.map(|cut| format!(" {}", cut.caption())).unwrap_or_default();
            let figure =
                Figure::new(self.pixels, projection, scale, &format!("{name}: {} cells{caption}", column.rows));
            let is_corner = |point: &&Point| !point[0].is_nan();
            let cells = stream
                .rows(column)
                .map(|row| (row[1..].as_chunks().0.iter().take_while(is_corner).copied().collect::<Vec<_>>(), row[0]));
            let cells = cells.filter(|(corners, _)| !corners.is_empty());
            if is_svg { figure.write_svg(path, cells, column.rows) } else { figure.write_png(path, cells) }
        })
    }
}
