//! Pictures of a grid, as PNG or SVG. The cells pass through rank 0 in pieces, and it holds only the image.

mod canvas;
mod figure;
mod projection;

use std::path::Path;

use self::figure::{Figure, Scale};
use self::projection::Projection;
use super::field::read_at_nodes;
use super::staged::{Staged, same_file};
use super::stream::Stream;
use crate::error::agree;
use crate::mesh::point::{Point, axpy, dot, from_lon_lat, normalise};
use crate::mesh::{Domain, Polygon};
use crate::{Error, Grid, Result};

/// How a sphere is shown. A plane is always shown whole, from above.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum View {
    /// A globe that faces the finest cells.
    #[default]
    Globe,
    /// A globe that faces this longitude and latitude, in degrees.
    Facing([f64; 2]),
    /// A world map in longitude and latitude.
    Map,
}

/// What the cells' colours show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Colour {
    /// The root of the area.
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
    pub(super) fn check(&self, path: &Path) -> Result<bool> {
        if !(400..=6000).contains(&self.pixels) {
            return Err(Error::input(format!(
                "--pixels is {}; it is the picture's width, from 400 to 6000",
                self.pixels
            )));
        }
        if let View::Facing([lon, lat]) = self.view
            && !(lon.is_finite() && lat.abs() <= 90.0)
        {
            return Err(Error::input(format!(
                "--view is {lon},{lat}; give a longitude, then a latitude from -90 to 90"
            )));
        }
        match path.extension().map(|extension| extension.to_ascii_lowercase()) {
            Some(extension) if extension == "png" || extension == "svg" => Ok(extension == "svg"),
            _ => Err(Error::input("a picture's name must end in .png or .svg").about(path.display())),
        }
    }

    /// Draws `grid` into `path`, which ends in `.png` or `.svg`. The file appears only once it is whole.
    /// Collective.
    pub fn write(&self, grid: &Grid, path: impl AsRef<Path>) -> Result<()> {
        let (comm, path) = (&grid.comm, path.as_ref());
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
    pub(super) fn draw(&self, grid: &Grid, monitor: &[f64], is_svg: bool, path: &Path) -> Result<()> {
        if grid.shape.is_solid() {
            return Err(Error::input("its cells are tetrahedra, and only surfaces can be drawn").about(&grid.name));
        }
        let ((cells, points), domain, count) = (grid.local_cells(), grid.domain, grid.shape.corners());
        let polygons = || (0..cells.len()).map(|cell| cells.polygon(cell, &points));
        let unit = domain.kilometres_per_unit();
        let (label, values): (&str, Vec<f64>) = match self.colour {
            Colour::Size => (
                if unit.is_some() { "cell size (km on the Earth)" } else { "cell size" },
                polygons().map(|cell| cell.area().abs().sqrt() * domain.length() * unit.unwrap_or(1.0)).collect(),
            ),
            Colour::Monitor => (
                "monitor",
                grid.nodes
                    .fetch(monitor, &grid.corners)
                    .chunks(count)
                    .map(|corners| corners.iter().sum::<f64>() / count as f64)
                    .collect(),
            ),
            Colour::Distortion => ("distortion", polygons().map(|cell| cell.distortion()).collect()),
        };
        let fit = || values.iter().copied().filter(|value| value.is_normal() && *value > 0.0);
        let [low, high] = grid.comm.max([-fit().fold(f64::MAX, f64::min), fit().fold(f64::MIN_POSITIVE, f64::max)]);
        let scale = Scale::new(label, [-low, high], self.colour == Colour::Size);
        let projection = match (domain, self.view) {
            (Domain::Sphere { .. }, View::Map) => Projection::Map,
            (Domain::Sphere { .. }, View::Facing([lon, lat])) => Projection::globe(from_lon_lat(lon, lat)),
            (Domain::Sphere { .. }, View::Globe) => Projection::globe(finest_place(grid, polygons)),
            _ => Projection::Plane(domain),
        };

        let mut stream = Stream::new(&grid.comm);
        let rows =
            polygons().zip(&values).flat_map(|(cell, &value)| [cell.corners().as_flattened(), &[value]].concat());
        let column = stream.add(3 * count + 1, rows);
        stream.serve(|| {
            let name = Path::new(&grid.name).file_name().unwrap_or_default().to_string_lossy();
            let figure = Figure::new(self.pixels, projection, scale, &format!("{name}: {} cells", column.rows));
            let cells = stream.rows(column).map(|row| (row[..3 * count].as_chunks().0.to_vec(), row[3 * count]));
            if is_svg { figure.write_svg(path, cells, column.rows) } else { figure.write_png(path, cells) }
        })
    }
}

/// The middle of the fine cells around the smallest. Collective.
fn finest_place<I: Iterator<Item = Polygon>>(grid: &Grid, polygons: impl Fn() -> I) -> Point {
    let cells: Vec<(f64, Point)> = polygons().map(|cell| (cell.area().abs().max(1e-30), cell.centre())).collect();
    let [smallest] = grid.comm.max([-cells.iter().fold(f64::MAX, |least, cell| cell.0.min(least))]).map(|area| -area);
    let first =
        cells.iter().find(|cell| cell.0 <= smallest * (1.0 + 1e-4)).map(|cell| bytemuck::bytes_of(&cell.1).to_vec());
    let mut place: Point =
        grid.comm.first_message(first).map_or([1.0, 0.0, 0.0], |bytes| bytemuck::pod_read_unaligned(&bytes));
    for _ in 0..4 {
        let near = cells.iter().filter(|cell| dot(cell.1, place) > 0.5);
        place =
            normalise(grid.comm.sum(near.fold([0.0; 3], |sum, cell| axpy((smallest / cell.0).powi(2), cell.1, sum))));
    }
    if place[0].is_finite() { place } else { [1.0, 0.0, 0.0] }
}
