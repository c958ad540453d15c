//! The page: a title, the frame with its ticks, and a colour bar.

use std::f64::consts::TAU;
use std::io::{self, Write};
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::canvas::{ADVANCE, Bitmap, INK, Layer, Rgb};
use super::projection::Projection;
use crate::Result;
use crate::io::file::staged::write_buffered;
use crate::io::format::xdmf::escape;
use crate::mesh::point::{Point, lon_lat};

/// Viewers choke on many more paths than this, so an SVG of more cells holds them as an image.
const MOST_PATHS: usize = 50_000;

/// What shows where a mesh does not cover the globe.
const UNCOVERED: Rgb = [235; 3];

/// Colours on a logarithmic scale, brighter where cells are finer or worse.
pub(super) struct Scale {
    label: &'static str,
    range: [f64; 2],
    falls: bool,
}

impl Scale {
    pub fn new(label: &'static str, [low, high]: [f64; 2], falls: bool) -> Self {
        // Rounding errors in an even mesh should not take up the whole scale.
        Self { label, range: if high > 1.02 * low { [low, high] } else { [high / 1.02, high * 1.02] }, falls }
    }

    fn shade(&self, share: f64) -> Rgb {
        // The darkest end would hide the edges.
        colorous::VIRIDIS.eval_continuous(0.15 + 0.85 * if self.falls { 1.0 - share } else { share }).as_array()
    }

    fn colour(&self, value: f64) -> Rgb {
        let share = (value / self.range[0]).ln() / (self.range[1] / self.range[0]).ln();
        if share.is_nan() { UNCOVERED } else { self.shade(share.clamp(0.0, 1.0)) }
    }
}

/// `value` to three figures of `unit`.
fn rounded(value: f64, unit: f64) -> String {
    let decimals = 2.0 - unit.abs().log10().floor();
    if (-4.0..=6.0).contains(&decimals) {
        format!("{value:.*}", decimals.max(0.0) as usize)
    } else {
        format!("{value:.2e}")
    }
}

enum Mark {
    /// Left, top, width and height.
    Block([f64; 4], Rgb),
    /// The middle of its baseline.
    Text([f64; 2], String),
}

/// A cell's corners in unit coordinates, and the value that colours it.
type Cell = (Vec<Point>, f64);

pub(super) struct Figure {
    projection: Projection,
    scale: Scale,
    page: [usize; 2],
    /// Left, top, width and height.
    frame: [f64; 4],
    font_size: f64,
    marks: Vec<Mark>,
}

impl Figure {
    pub fn new(pixels: u32, projection: Projection, scale: Scale, title: &str) -> Self {
        let page = f64::from(pixels);
        let [origin, sides] = projection.frame();
        let em = (page / 60.0).max(9.0);
        let zoom = ((page - 10.0 * em) / sides[0]).min((page - 10.0 * em) / sides[1]);
        let [width, height] = sides.map(|side| (zoom * side).round().max(2.0));
        let left = ((page - width) / 2.0).round();
        let top = (2.6 * em).round();
        let title = match projection {
            Projection::Globe([.., viewer], _) => {
                let [lon, lat] = lon_lat(viewer).map(|angle| angle.round() + 0.0);
                format!("{title}, facing lon {lon}, lat {lat}")
            }
            _ => title.to_owned(),
        };
        let excess = title.chars().count().saturating_sub((page / (ADVANCE * em)) as usize - 2);
        let mut marks = vec![Mark::Text([page / 2.0, 1.6 * em], title.chars().skip(excess).collect())];
        let mut bottom = top + height + em;
        if !matches!(projection, Projection::Globe(..)) {
            let label = |k: usize, share: f64| rounded(origin[k] + share * sides[k], sides[k]);
            for share in ticks(width / (7.0 * em)) {
                marks.push(Mark::Block([left + share * (width - 1.0), top + height, 1.0, 0.4 * em], INK));
                marks.push(Mark::Text([left + share * width, top + height + 1.5 * em], label(0, share)));
            }
            for share in ticks(height / (3.0 * em)) {
                let y = top + (1.0 - share) * (height - 1.0);
                let text = label(1, share);
                marks.push(Mark::Block([left - 0.4 * em, y, 0.4 * em, 1.0], INK));
                marks.push(Mark::Text([left - (0.6 + ADVANCE * text.len() as f64 / 2.0) * em, y + 0.35 * em], text));
            }
            bottom += 1.8 * em;
        }

        let start = (0.2 * page).round();
        let length = (0.6 * page).round();
        for x in (0..length as usize).step_by(2).map(|x| x as f64) {
            marks.push(Mark::Block([start + x, bottom, (length - x).min(3.0), em], scale.shade(x / length)));
        }
        for share in ticks(4.0) {
            let value = scale.range[0] * (scale.range[1] / scale.range[0]).powf(share);
            marks.push(Mark::Block([start + share * (length - 1.0), bottom + em, 1.0, 0.4 * em], INK));
            marks.push(Mark::Text([start + share * length, bottom + 2.5 * em], rounded(value, value)));
        }
        marks.push(Mark::Text([page / 2.0, bottom + 4.0 * em], scale.label.to_owned()));
        let page = [pixels as usize, (bottom + 5.0 * em) as usize];
        Self { projection, scale, page, frame: [left, top, width, height], font_size: em, marks }
    }

    /// Gives `draw` each outline in the frame's pixels, the part that is the cell's edge, its colour, and
    /// the opacity of that edge, which fades as cells approach the size of a pixel.
    fn trace(&self, cells: impl Iterator<Item = Cell>, mut draw: impl FnMut(&[[f64; 2]], usize, Rgb, f64)) {
        let [_, _, width, height] = self.frame;
        let mut pixels = Vec::new();
        if let Projection::Globe(_, reach) = self.projection {
            let disc = (0..360)
                .map(|k| (TAU * f64::from(k) / 360.0).sin_cos())
                .map(|(x, y)| [x, y].map(|t| width * (0.5 + 0.499 / reach.max(0.5) * t)));
            draw(&disc.collect::<Vec<_>>(), 0, UNCOVERED, 0.0);
        }
        for (corners, value) in cells {
            let colour = self.scale.colour(value);
            self.projection.trace(&corners, &mut |outline, stroked| {
                pixels.clear();
                pixels.extend(outline.iter().map(|[x, y]| [x * width, (1.0 - y) * height]));
                let sides = || pixels.iter().zip(pixels.iter().cycle().skip(1));
                let area = sides().map(|(a, b)| a[0] * b[1] - a[1] * b[0]).sum::<f64>().abs() / 2.0;
                let thickness = 4.0 * area / sides().map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1])).sum::<f64>();
                draw(&pixels, stroked, colour, ((thickness - 2.0) / 8.0).clamp(0.0, 0.6));
            });
        }
    }

    fn paint(&self, cells: impl Iterator<Item = Cell>) -> Bitmap {
        let mut layer = Layer::new(self.frame[2] as usize, self.frame[3] as usize);
        self.trace(cells, |outline, stroked, colour, opacity| {
            layer.fill(outline, colour);
            if opacity > 0.0 {
                layer.stroke(&outline[..stroked], opacity);
            }
        });
        layer.finish()
    }

    pub fn write_png(&self, path: &Path, cells: impl Iterator<Item = Cell>) -> Result<()> {
        let mut page = Bitmap::new(self.page[0], self.page[1]);
        page.paste(self.frame[0] as usize, self.frame[1] as usize, &self.paint(cells));
        for mark in &self.marks {
            match mark {
                Mark::Block(block, colour) => page.rectangle(*block, *colour),
                Mark::Text([x, y], text) => {
                    page.text(
                        [x - ADVANCE * self.font_size * text.chars().count() as f64 / 2.0, *y],
                        self.font_size,
                        text,
                    );
                }
            }
        }
        write_buffered(path, |file| page.write_png(file))
    }

    pub fn write_svg(&self, path: &Path, cells: impl Iterator<Item = Cell>, count: usize) -> Result<()> {
        let [page_width, page_height] = self.page;
        let [left, top, width, height] = self.frame;
        let size = self.font_size;
        write_buffered(path, |file| {
            writeln!(
                file,
                r#"<svg xmlns="http://www.w3.org/2000/svg" width="{page_width}" height="{page_height}" viewBox="0 0 {page_width} {page_height}" font-family="monospace" font-size="{size:.1}" text-anchor="middle">"#
            )?;
            writeln!(file, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
            // An inner picture clips what reaches beyond the frame.
            writeln!(
                file,
                r#"<svg x="{left}" y="{top}" width="{width}" height="{height}" stroke-linejoin="round" stroke-width="0.5">"#
            )?;
            if count > MOST_PATHS {
                let mut png = Vec::new();
                self.paint(cells).write_png(&mut png)?;
                writeln!(
                    file,
                    r#"<image width="{width}" height="{height}" href="data:image/png;base64,{}"/>"#,
                    BASE64_STANDARD.encode(png)
                )?;
            } else {
                let mut written = Ok(());
                self.trace(cells, |outline, stroked, colour, _| {
                    if written.is_ok() {
                        written = write_outline(file, outline, stroked, colour);
                    }
                });
                written?;
            }
            writeln!(file, "</svg>")?;
            for mark in &self.marks {
                match mark {
                    Mark::Block([x, y, width, height], colour) => {
                        writeln!(
                            file,
                            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{}"/>"#,
                            hex(*colour)
                        )
                    }
                    Mark::Text([x, y], text) => {
                        writeln!(file, r#"<text x="{x:.1}" y="{y:.1}">{}</text>"#, escape(text))
                    }
                }?;
            }
            writeln!(file, "</svg>")
        })
    }
}

/// Shares of an axis with `room` for about so many labels.
fn ticks(room: f64) -> impl Iterator<Item = f64> {
    let steps = [4, 2].into_iter().find(|&steps| room >= f64::from(steps)).unwrap_or(1);
    (0..=steps).map(move |step| f64::from(step) / f64::from(steps))
}

fn hex([red, green, blue]: Rgb) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn write_outline(file: &mut dyn Write, outline: &[[f64; 2]], stroked: usize, colour: Rgb) -> io::Result<()> {
    let points =
        |points: &[[f64; 2]]| points.iter().map(|[x, y]| format!("{x:.2},{y:.2}")).collect::<Vec<_>>().join(" ");
    let edge = if stroked == outline.len() { INK } else { colour };
    writeln!(file, r#"<polygon points="{}" fill="{}" stroke="{}"/>"#, points(outline), hex(colour), hex(edge))?;
    if (1..outline.len()).contains(&stroked) {
        writeln!(file, r#"<polyline points="{}" fill="none" stroke="{}"/>"#, points(&outline[..stroked]), hex(INK))?;
    }
    Ok(())
}
