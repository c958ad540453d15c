//! VTK's unstructured grids in one piece and in plain text, as we export them. Every rank walks
//! through the file, and keeps its slice.

use std::ops::Range;
use std::path::Path;

use partition::{Blocks, Comm};

use super::connectivity::Connectivity;
use super::raw::{Raw, Slice, Values};
use crate::error::agree;
use crate::io::file::text::{self, Scanner};
use crate::mesh::check_size;
use crate::{Error, Result};

fn attribute<'a>(tag: &'a str, name: &str) -> Option<&'a str> {
    tag.split_once(&format!(" {name}="))?.1.split(['"', '\'']).nth(1)
}

struct Document(Scanner<Box<dyn std::io::BufRead>>);

impl Document {
    /// Goes to just after the first tag that is `wanted`, given the section that it lies in.
    fn seek(path: &Path, wanted: impl Fn(&str, &str) -> bool) -> Result<Option<(Self, String)>> {
        let mut text = Scanner::new(text::open(path)?);
        let mut section = String::new();
        while text.through(b'<')?.is_some()
            && let Some(tag) = text.through(b'>')?
        {
            let tag = tag.replace(char::is_whitespace, " ");
            if wanted(&section, &tag) {
                return Ok(Some((Self(text), tag)));
            }
            let name = tag.split(' ').next().unwrap_or_default();
            if ["Points", "Cells", "PointData", "CellData"].contains(&name) {
                name.clone_into(&mut section);
            }
        }
        Ok(None)
    }

    /// Some of the `total` numbers of an array, if there is one.
    fn array(path: &Path, within: &str, name: Option<&str>, total: u64, kept: Range<u64>) -> Result<Option<Vec<f64>>> {
        let is_wanted = |section: &str, tag: &str| {
            section == within && tag.starts_with("DataArray") && (name.is_none() || attribute(tag, "Name") == name)
        };
        let Some((Self(mut text), tag)) = Self::seek(path, is_wanted)? else { return Ok(None) };
        if attribute(&tag, "format") != Some("ascii") {
            return Err(Error::input("its arrays are binary; convert it with `meshio ascii FILE`"));
        }
        let mut values = Vec::new();
        for i in 0..total {
            values.extend(Some(text.number::<f64>()?).filter(|_| kept.contains(&i)));
        }
        if text.word()?.is_empty() {
            Ok(Some(values))
        } else {
            Err(text.damaged("an array is longer than its cells or points need"))
        }
    }
}

/// Collective.
pub(super) fn read(comm: &Comm, path: &Path, field: Option<(&str, usize)>) -> Result<(Raw, Option<Values>)> {
    let lacks = |what: &str| Error::input(format!("it has no {what}; give a VTK unstructured grid that holds it"));
    let sizes = || {
        let (_, piece) = Document::seek(path, |_, tag| tag.starts_with("Piece"))?.ok_or_else(|| lacks("piece"))?;
        let size = |name| {
            attribute(&piece, name)
                .and_then(|size| size.parse().ok())
                .filter(|&size| size > 0)
                .ok_or_else(|| lacks(name))
        };
        Ok([size("NumberOfPoints")?, size("NumberOfCells")?])
    };
    let [nodes, cells]: [u64; 2] = agree(comm, sizes())?;
    check_size(comm, nodes.max(cells).into(), "nodes or cells")?;
    let [nodes, cells] = [nodes, cells].map(|total| Blocks::new(comm, total));
    let array = |within, name, blocks: &Blocks, width: u64| {
        let Range { start, end } = blocks.range();
        agree(comm, Document::array(path, within, name, blocks.total() * width, start * width..end * width))
    };
    let types = array("Cells", Some("types"), &cells, 1)?.ok_or_else(|| lacks("types"))?;
    let (width, solid) = match comm
        .max([1.0, -1.0].map(|sign| types.iter().fold(f64::MIN, |most, kind| most.max(sign * kind))))
    {
        [5.0, -5.0] => (3, false),
        [9.0, -9.0] => (4, false),
        [10.0, -10.0] => (4, true),
        [12.0, -12.0] => (8, true),
        [high, low] => {
            return Err(Error::input(format!(
                "its cells are of VTK's types {} to {high}; all must be of one, among triangles (5), quadrilaterals (9), tetrahedra (10) and hexahedra (12)",
                -low
            )));
        }
    };
    let entries = array("Cells", Some("connectivity"), &cells, width as u64)?.ok_or_else(|| lacks("connectivity"))?;
    let first_cell = cells.range().start;
    let entries = entries.into_iter().map(|node| node as i64).collect();
    let table =
        Connectivity { name: "connectivity".to_owned(), first_cell, width, entries, start_index: Some(0), fill: None };
    let (shape, corners) = table.cells(comm, solid, nodes.total(), 0)?;
    let coordinates = array("Points", None, &nodes, 3)?.ok_or_else(|| lacks("points"))?;
    let unfit = coordinates
        .iter()
        .any(|x| !x.is_finite())
        .then(|| Error::input("a point's coordinate is not a finite number; mend the file"));
    agree(comm, unfit.map_or(Ok(()), Err))?;
    let originals = array("PointData", Some("original_node"), &nodes, 1)?
        .map(|nodes| nodes.into_iter().map(|node| node as u64).collect());
    let find = |(name, _)| match array("PointData", Some(name), &nodes, 1)? {
        Some(block) => Ok(Values { on_nodes: true, blocks: nodes.clone(), block }),
        None => {
            let block = array("CellData", Some(name), &cells, 1)?.ok_or_else(|| lacks(&format!("array \"{name}\"")))?;
            Ok(Values { on_nodes: false, blocks: cells.clone(), block })
        }
    };
    let values = field.map(find).transpose()?;
    let slice = Slice { shape, first_cell, corners };
    Ok((Raw { originals, ..Raw::new(comm, slice, nodes, coordinates.as_chunks().0.to_vec(), None)? }, values))
}
