//! Copies a SCHISM or ADCIRC grid byte for byte, but for the places of its nodes.

use std::f64::consts::TAU;
use std::io;
use std::path::Path;

use super::motion::Motion;
use super::selection::Selection;
use super::splicer::Splicer;
use crate::io::file::staged::write_buffered;
use crate::io::file::stream::Stream;
use crate::io::file::text;
use crate::io::format::gr3::{Event, walk};
use crate::io::read::Raw;
use crate::mesh::point::lon_lat;
use crate::{Error, Result};

/// `raw` is the file at `source` as it was read. Collective.
pub(super) fn write(source: &Path, mut raw: Raw, motion: &Motion, path: &Path) -> Result<Vec<String>> {
    motion.carry_own(&mut raw)?;
    let on_sphere = raw.grid.domain.is_sphere();
    let turn = if raw.details.in_radians { TAU } else { 360.0 };
    let mut stream = Stream::new(&raw.grid.comm);
    let place = |&point: &[f64; 3]| {
        if on_sphere { lon_lat(point).map(|angle| angle * (turn / 360.0)) } else { [point[0], point[1]] }
    };
    let nodes = stream.add(2, raw.grid.coordinates.iter().flat_map(place));
    stream.serve(|| {
        let (original, reader) = (text::open(source)?, text::open(source)?);
        let mut places = stream.rows(nodes);
        write_buffered(path, |file| {
            let mut splicer = Splicer::new(original, file);
            let mut splice = |event: Event| {
                let Event::Node { place, bytes, .. } = event else { return Ok(()) };
                let mut moved = places.next().unwrap_or_else(|| place.to_vec());
                if on_sphere {
                    // A longitude stays in the turn that it was in.
                    moved[0] += turn * ((place[0] - moved[0]) / turn).round();
                }
                if moved == place {
                    Ok(())
                } else {
                    splicer.replace(bytes, &moved).map_err(|error| Error::input(error.to_string()))
                }
            };
            walk(reader, &mut splice).map_err(io::Error::other)?;
            splicer.finish()
        })
    })?;
    Ok(Selection::default().notices(Vec::new(), "", &["depth".to_owned()]))
}
