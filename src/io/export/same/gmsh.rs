//! Copies a Gmsh file byte for byte, but for the coordinates of its nodes and of its geometry.

use std::io;
use std::path::Path;

use rustc_hash::FxHashMap;

use super::motion::Motion;
use super::splicer::Splicer;
use crate::io::file::staged::write_buffered;
use crate::io::file::stream::Stream;
use crate::io::file::text;
use crate::io::format::gmsh::{Event, walk};
use crate::io::read::Raw;
use crate::mesh::point::{norm, sub};
use crate::{Error, Result};

/// `raw` is the file at `source` as it was read, with all its nodes in their order. Collective.
pub(super) fn write(source: &Path, mut raw: Raw, motion: &Motion, path: &Path) -> Result<Vec<String>> {
    let before = raw.grid.coordinates.clone();
    motion.carry_own(&mut raw)?;
    let grid = raw.grid;
    let [farthest] =
        grid.comm.max([grid.coordinates.iter().zip(before).map(|(&a, b)| norm(sub(a, b))).fold(0.0, f64::max)]);
    let mut stream = Stream::new(&grid.comm);
    let nodes = stream.add(3, grid.coordinates.into_flattened());
    let mut has_fields = false;
    stream.serve(|| {
        // The geometry comes first in the file, so the nodes on its points are found beforehand.
        let mut points = FxHashMap::default();
        let mut node = 0;
        walk(text::open(source)?, &mut |event| {
            match event {
                Event::Node { point, .. } => {
                    points.extend(point.map(|point| (point, stream.get(nodes, node..node + 1))));
                    node += 1;
                }
                Event::Field { .. } => has_fields = true,
                _ => (),
            }
            Ok(())
        })?;
        let original = text::open(source)?;
        let reader = text::open(source)?;
        let mut places = stream.rows(nodes);
        write_buffered(path, |file| {
            let mut splicer = Splicer::new(original, file);
            let mut splice = |event: Event| match event {
                Event::Encoding(binary) => {
                    splicer.binary = binary;
                    Ok(())
                }
                Event::Node { bytes, .. } => splicer.replace(bytes, &places.next().unwrap_or_default()),
                Event::Entity { tag, numbers: place @ [_, _, _], bytes } => {
                    splicer.replace(bytes, points.get(&tag).map_or(place, |moved| moved))
                }
                // A box that grows by the longest move still holds its entity.
                Event::Entity { numbers, bytes, .. } => splicer
                    .replace(bytes, &[0, 1, 2, 3, 4, 5].map(|k| numbers[k] + if k < 3 { -farthest } else { farthest })),
                _ => Ok(()),
            };
            walk(reader, &mut |event| splice(event).map_err(|error| Error::input(error.to_string())))
                .map_err(io::Error::other)?;
            splicer.finish()
        })
    })?;
    let has_fields = grid.comm.max([u8::from(has_fields)]) == [1];
    Ok(has_fields
        .then(|| "its fields were copied as they were, so remap any that belong to a place".to_owned())
        .into_iter()
        .collect())
}
