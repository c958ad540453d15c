//! Reads a painted map of the globe from a PNG.

use std::io::BufReader;
use std::ops::Range;
use std::path::Path;

use partition::Comm;

use super::rectilinear::check_points;
use crate::error::agree;
use crate::io::file::text;
use crate::monitor::{Raster, RectilinearGrid};
use crate::{Error, Result};

type Reader = png::Reader<BufReader<std::fs::File>>;

/// The image runs from 180° W to 180° E, with north at the top. What is transparent is black. Collective.
pub(crate) fn read_png(comm: &Comm, path: &Path) -> Result<Raster> {
    let open = || {
        let mut decoder = png::Decoder::new(BufReader::new(text::open_file(path)?));
        decoder.set_transformations(png::Transformations::normalize_to_color8());
        let header = decoder.read_header_info().map_err(damaged)?;
        let width = header.width as usize;
        let height = header.height as usize;
        check_points(&if header.interlaced { Comm::solo() } else { comm.clone() }, &[width, height])?;
        let middles = |count: usize, first: f64, span: f64| {
            (0..count).map(|i| first + span * (i as f64 + 0.5) / count as f64).collect::<Vec<_>>()
        };
        let grid = RectilinearGrid::on_sphere(&middles(width, -180.0, 360.0), &middles(height, 90.0, -180.0))?;
        Ok((decoder.read_info().map_err(damaged)?, grid))
    };
    let (reader, grid) = agree(comm, open())?;
    let width = reader.info().width as usize;
    let channels = reader.output_color_type().0.samples();
    Raster::read(comm, grid, |rows| {
        let first = rows.start;
        let bytes = decode(reader, rows, width * channels)?;
        Ok(move |[column, row, _]: [usize; 3]| {
            let pixel = &bytes[((row - first) * width + column) * channels..][..channels];
            let (colour, alpha) = pixel.split_at(if channels < 3 { 1 } else { 3 });
            let grey = colour.iter().map(|&byte| f64::from(byte)).sum::<f64>() / (255 * colour.len()) as f64;
            grey * alpha.first().map_or(1.0, |&alpha| f64::from(alpha) / 255.0)
        })
    })
}

/// The `rows`, of `length` bytes each. Those above must be decoded too, but are not kept.
fn decode(mut reader: Reader, rows: Range<usize>, length: usize) -> Result<Vec<u8>> {
    if reader.info().interlaced {
        let mut whole = vec![0; reader.output_buffer_size().unwrap_or(0)];
        reader.next_frame(&mut whole).map_err(damaged)?;
        return Ok(whole[rows.start * length..rows.end * length].to_vec());
    }
    let mut bytes = Vec::with_capacity(rows.len() * length);
    for number in 0..rows.end {
        let row = reader.next_row().map_err(damaged)?.ok_or_else(|| damaged("it has too few rows"))?;
        bytes.extend_from_slice(if rows.contains(&number) { row.data() } else { &[] });
    }
    Ok(bytes)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the image is truncated or damaged ({cause}); save it again"))
}
