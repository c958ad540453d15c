//! Copies a VTU file, or the pieces of a parallel one, into one file. The points are written anew, and other arrays keep
//! their encoding.

use std::io::{self, Write};
use std::path::Path;

use super::invalidated::{names_geometry, remedy};
use super::motion::Motion;
use super::selection::Selection;
use super::splicer::Splicer;
use crate::Result;
use crate::error::agree;
use crate::io::file::staged::write_buffered;
use crate::io::file::stream::Stream;
use crate::io::file::text;
use crate::io::format::vtu::{self, Array, Document};
use crate::io::read::Raw;
use crate::mesh::{Kind, Source};

fn arrays(document: &Document) -> impl Iterator<Item = &Array> {
    document.pieces.iter().flat_map(|piece| &piece.arrays)
}

fn is_data(array: &Array) -> bool {
    array.section.ends_with("Data") && !["vtkGhostType", "original_node"].contains(&array.name.as_str())
}

fn is_kept(array: &Array, selection: &Selection) -> bool {
    !is_data(array) || selection.keeps(&array.name, array.is_real() && names_geometry(&array.name))
}

/// Those of the data arrays that are `wanted`, each once.
fn names(documents: &[Document], wanted: impl Fn(&Array) -> bool) -> Vec<String> {
    let data = documents.iter().flat_map(arrays).filter(|array| is_data(array) && wanted(array));
    let mut names: Vec<String> = data.map(|array| array.name.clone()).collect();
    names.sort();
    names.dedup();
    names
}

pub(super) fn rehearse(source: &Source, selection: &Selection) -> Result<()> {
    let documents = vtu::open(&source.path)?;
    selection.check(&names(&documents, |_| true))?;
    documents.iter().try_for_each(|document| {
        arrays(document)
            .chain(&document.field_data)
            .filter(|array| is_kept(array, selection))
            .try_for_each(|array| document.check(array))
    })
}

/// `raw` is the file at `source` as it was read. Collective.
pub(super) fn write(
    source: &Path,
    mut raw: Raw,
    motion: &Motion,
    selection: &Selection,
    path: &Path,
) -> Result<Vec<String>> {
    motion.carry_own(&mut raw)?;
    let comm = &raw.grid.comm;
    let documents = agree(comm, vtu::open(source))?;
    let mut stream = Stream::new(comm);
    let nodes = stream.add(3, raw.grid.coordinates.into_flattened());
    stream.serve(|| write_buffered(path, |file| copy(&documents, selection, &mut stream.rows(nodes), file)))?;
    let copied = names(&documents, |array| array.is_real() && is_kept(array, selection));
    let mut notices =
        selection.notices(names(&documents, |array| !is_kept(array, selection)), remedy(Kind::Vtu), &copied);
    if documents.iter().flat_map(arrays).any(|array| array.section == "Points" && !array.is_double()) {
        notices.push("its points are widened to double precision, so that rounding changes no cell".to_owned());
    }
    Ok(notices)
}

fn copy(
    documents: &[Document],
    selection: &Selection,
    places: &mut dyn Iterator<Item = Vec<f64>>,
    file: &mut dyn Write,
) -> io::Result<()> {
    let first = &documents[0];
    let start = first.pieces.first().map_or(0, |piece| piece.bytes.start);
    for (k, document) in documents.iter().enumerate() {
        let mut splicer = Splicer::new(text::open(&document.path).map_err(io::Error::other)?, file);
        let mut end = 0;
        if k == 0 {
            splicer.omit(0..document.wide_declaration)?;
            for array in document.field_data.iter().filter(|array| array.bytes.start < start) {
                inline(document, array, &mut splicer)?;
            }
            end = start;
        }
        for piece in &document.pieces {
            splicer.omit(end..piece.bytes.start)?;
            for array in &piece.arrays {
                if piece.array("Points", "").is_some_and(|points| points.bytes == array.bytes) {
                    splicer.omit(array.bytes.clone())?;
                    let changed = [("type", "Float64"), ("NumberOfComponents", "3"), ("format", "ascii")];
                    write_element(array, &changed, &["RangeMin", "RangeMax"], splicer.file, |file| {
                        places
                            .take(piece.points as usize)
                            .try_for_each(|place| writeln!(file, "{:?} {:?} {:?}", place[0], place[1], place[2]))
                    })?;
                } else if is_kept(array, selection) {
                    inline(document, array, &mut splicer)?;
                } else {
                    splicer.omit(array.bytes.clone())?;
                }
            }
            end = piece.bytes.end;
            splicer.omit(end..end)?;
            writeln!(splicer.file)?;
        }
    }
    for array in first.field_data.iter().filter(|array| array.bytes.start > start) {
        write!(file, "<FieldData>")?;
        let mut splicer = Splicer::new(text::open(&first.path).map_err(io::Error::other)?, file);
        splicer.omit(0..array.bytes.start)?;
        inline(first, array, &mut splicer)?;
        splicer.omit(array.bytes.end..array.bytes.end)?;
        writeln!(file, "</FieldData>")?;
    }
    writeln!(file, "</UnstructuredGrid>\n</VTKFile>")
}

/// Brings an appended array's numbers into its element, since offsets would not hold among several files' data.
fn inline(document: &Document, array: &Array, splicer: &mut Splicer) -> io::Result<()> {
    if !array.is_appended() {
        return Ok(());
    }
    splicer.omit(array.bytes.clone())?;
    write_element(array, &[("format", "binary")], &[], splicer.file, |file| document.write_inline(array, file))
}

/// With the array's own attributes, but for those that are `changed` or `stale`.
fn write_element(
    array: &Array,
    changed: &[(&str, &str)],
    stale: &[&str],
    file: &mut dyn Write,
    contents: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let is_replaced = |name: &str| {
        changed
            .iter()
            .map(|change| change.0)
            .chain(stale.iter().copied())
            .chain(["offset"])
            .any(|other| other.eq_ignore_ascii_case(name))
    };
    let own = array
        .attributes
        .iter()
        .map(|(name, value)| (name.as_str(), value.as_str()))
        .filter(|(name, _)| !is_replaced(name));
    write!(file, "<{}", array.element)?;
    for (name, value) in own.chain(changed.iter().copied()) {
        write!(file, " {name}=\"{}\"", value.replace('"', "&quot;"))?;
    }
    writeln!(file, ">")?;
    contents(file)?;
    write!(file, "</{}>", array.element)
}
