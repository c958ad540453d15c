//! A grid from VTK's unstructured grids. Each rank decodes its slice of every array that is needed.

use std::ops::Range;
use std::path::Path;

use partition::{Blocks, Comm, Router, mix};
use rustc_hash::FxHashMap;

use super::Wanted;
use super::connectivity::{Connectivity, WIDEST};
use super::raw::{Details, Listing, Values};
use crate::error::agree;
use crate::io::format::netcdf::list;
use crate::io::format::vtu::{self, Document, Piece};
use crate::mesh::distributed::blocks::into_block;
use crate::mesh::{Point, check_size};
use crate::setting::SELECT;
use crate::{Error, Result};

const POINT_DATA: &str = "PointData";
const CELL_DATA: &str = "CellData";

/// The bit of `vtkGhostType` that marks a copy of another piece's cell.
const DUPLICATE: u8 = 1;

/// One of VTK's types of cell.
#[derive(Clone, Copy)]
struct CellType(u8);

impl CellType {
    fn dimension(self) -> usize {
        match self.0 {
            0..=2 => 0,
            3 | 4 | 21 | 35 | 68 | 75 => 1,
            5..=9 | 22 | 23 | 28 | 30 | 34 | 36 | 69 | 70 | 76 | 77 => 2,
            _ => 3,
        }
    }

    /// For those that can be moved, but for polygons.
    fn corners(self) -> Option<usize> {
        match self.0 {
            5 => Some(3),
            8..=10 => Some(4),
            11 | 12 => Some(8),
            _ => None,
        }
    }

    fn can_move(self) -> bool {
        self.corners().is_some() || self.0 == 7
    }

    /// Pixels and voxels list their corners as a tensor product does.
    fn is_tensor(self) -> bool {
        matches!(self.0, 8 | 11)
    }
}

/// The part of a piece that this rank reads.
struct Share<'a> {
    document: &'a Document,
    piece: &'a Piece,
    /// The number of the piece's first point among those of all pieces.
    first_point: u64,
    points: Range<u64>,
    cells: Range<u64>,
}

impl Share<'_> {
    /// An array with so many numbers for each point or each cell, if the piece has it.
    fn array(&self, section: &str, name: &str) -> Result<Option<(Vec<f64>, usize)>> {
        let Some(array) = self.piece.array(section, name) else { return Ok(None) };
        let on_points = section.starts_with("Point");
        let (rows, total) = if on_points { (&self.points, self.piece.points) } else { (&self.cells, self.piece.cells) };
        let width = array.components;
        if width == 0 || width.saturating_mul(total) > self.document.capacity() {
            return Err(Error::input(format!(
                "the array \"{}\" claims {width} components, which cannot be; mend the file",
                array.name
            )));
        } else if rows.is_empty() {
            return Ok(Some((Vec::new(), width as usize)));
        }
        let values = self.document.numbers(array, Some(total * width), rows.start * width..rows.end * width)?;
        Ok(Some((values, width as usize)))
    }

    /// The same, with one number for each.
    fn scalars(&self, section: &str, name: &str) -> Result<Option<Vec<f64>>> {
        Ok(self.array(section, name)?.map(|(values, width)| values.into_iter().step_by(width).collect()))
    }

    fn coordinates(&self) -> Result<Vec<Point>> {
        if self.points.is_empty() {
            return Ok(Vec::new());
        }
        let (values, width) = self.array("Points", "")?.ok_or_else(|| lacks("points"))?;
        if !values.iter().all(|x| x.abs() < 1e100) {
            return Err(Error::input("a point's coordinate is not a finite number; mend the file"));
        }
        Ok(values.chunks(width).map(|point| [0, 1, 2].map(|k| point.get(k).copied().unwrap_or(0.0))).collect())
    }

    /// A copy of another piece's cell is of the empty type.
    fn types(&self) -> Result<Vec<CellType>> {
        if self.cells.is_empty() {
            return Ok(Vec::new());
        }
        let types = self.scalars("Cells", "types")?.ok_or_else(|| lacks("types"))?;
        let ghosts = self.scalars(CELL_DATA, "vtkGhostType")?.unwrap_or_default();
        let is_copy = |cell: usize| ghosts.get(cell).is_some_and(|&ghost| ghost as u8 & DUPLICATE != 0);
        Ok(types
            .into_iter()
            .enumerate()
            .map(|(cell, kind)| CellType(if is_copy(cell) { 0 } else { kind as u8 }))
            .collect())
    }

    /// Where the corners of each cell begin, and where the last end.
    fn offsets(&self, types: &[CellType]) -> Result<Vec<u64>> {
        let Range { start, end } = self.cells;
        let Some(array) = self.piece.array("Cells", "offsets") else {
            let width = types[0].corners().filter(|_| types.iter().all(|kind| kind.0 == types[0].0));
            let width = width.ok_or_else(|| lacks("offsets"))? as u64;
            return Ok((start..=end).map(|cell| cell * width).collect());
        };
        let stored = self.document.numbers(array, Some(self.piece.cells), start.max(1) - 1..end)?;
        let offsets: Vec<u64> =
            (start == 0).then_some(0).into_iter().chain(stored.into_iter().map(|end| end as u64)).collect();
        if offsets.is_sorted() { Ok(offsets) } else { Err(Error::input("its offsets do not increase; mend the file")) }
    }

    /// Appends the corners of the cells of this `dimension`, and how many each has.
    fn append_cells(
        &self,
        types: &[CellType],
        dimension: usize,
        corners: &mut Vec<u64>,
        counts: &mut Vec<usize>,
    ) -> Result<()> {
        if types.is_empty() {
            return Ok(());
        }
        let offsets = self.offsets(types)?;
        let array = self.piece.array("Cells", "connectivity").ok_or_else(|| lacks("connectivity"))?;
        let entries = self.document.numbers(array, None, offsets[0]..offsets[types.len()])?;
        for ((cell, kind), ends) in self.cells.clone().zip(types).zip(offsets.windows(2)) {
            let row = &entries[(ends[0] - offsets[0]) as usize..(ends[1] - offsets[0]) as usize];
            let fault = |what: String| {
                Error::input(format!("cell {cell} (counting from 0 in its piece) has {what}; mend the file"))
            };
            if kind.dimension() != dimension {
                continue;
            } else if !(3..=WIDEST).contains(&row.len()) || kind.corners().is_some_and(|count| count != row.len()) {
                return Err(fault(format!("VTK's type {} and {} corners", kind.0, row.len())));
            } else if let Some(stray) = row.iter().find(|&&point| !(0.0..self.piece.points as f64).contains(&point)) {
                return Err(fault(format!("node {stray}, but there are {}", self.piece.points)));
            }
            let order = |k: usize| if kind.is_tensor() { k ^ (k >> 1 & 1) } else { k };
            corners.extend((0..row.len()).map(|k| self.first_point + row[order(k)] as u64));
            counts.push(row.len());
        }
        Ok(())
    }

    /// A vector's length, unless a component is wanted. NaN if the piece lacks the array.
    fn field(&self, section: &str, Wanted { name, index }: Wanted) -> Result<Vec<f64>> {
        let rows = if section == POINT_DATA { &self.points } else { &self.cells };
        let Some((values, width)) = self.array(section, name)? else {
            return Ok(rows.clone().map(|_| f64::NAN).collect());
        };
        let finite = |value: f64| if value.is_finite() { value } else { f64::NAN };
        match index.or((width == 1).then_some(0)) {
            Some(k) if k >= width => Err(Error::input(format!(
                "there is no component {k} among the {width} of \"{name}\"; {SELECT} counts from 0"
            ))),
            Some(k) => Ok(values.chunks(width).map(|row| finite(row[k])).collect()),
            None => Ok(values.chunks(width).map(|row| finite(row.iter().fold(0.0, |sum, &x| x.hypot(sum)))).collect()),
        }
    }
}

#[cold]
fn lacks(what: &str) -> Error {
    Error::input(format!("it has no {what}; give a VTK unstructured grid with points and cells"))
}

fn pieces(documents: &[Document]) -> impl Iterator<Item = (&Document, &Piece)> {
    documents.iter().flat_map(|document| document.pieces.iter().map(move |piece| (document, piece)))
}

/// The points and the cells of all pieces.
fn totals(documents: &[Document]) -> Result<[u64; 2]> {
    let mut totals = [0_u64; 2];
    for (document, &Piece { points, cells, .. }) in pieces(documents) {
        if points.max(cells) > document.capacity() {
            return Err(Error::input(format!(
                "a piece claims {points} points and {cells} cells, which {} bytes cannot hold; the file is truncated or damaged",
                document.length
            )));
        }
        totals = [totals[0].saturating_add(points), totals[1].saturating_add(cells)];
    }
    if totals.contains(&0) { Err(lacks("cells")) } else { Ok(totals) }
}

fn shares<'a>(documents: &'a [Document], points: &Blocks, cells: &Blocks) -> Vec<Share<'a>> {
    let (mut first_point, mut first_cell) = (0, 0);
    let within = |own: Range<u64>, first: u64, count: u64| {
        own.start.saturating_sub(first).min(count)..own.end.saturating_sub(first).min(count)
    };
    let share = |(document, piece): (&'a Document, &'a Piece)| {
        let share = Share {
            document,
            piece,
            first_point,
            points: within(points.range(), first_point, piece.points),
            cells: within(cells.range(), first_cell, piece.cells),
        };
        (first_point, first_cell) = (first_point + piece.points, first_cell + piece.cells);
        share
    };
    pieces(documents).map(share).collect()
}

/// What each of this rank's `shares` gives, end to end. Collective.
fn gather<T>(comm: &Comm, shares: &[Share], read: impl Fn(&Share) -> Result<Vec<T>>) -> Result<Vec<T>> {
    let parts = agree(comm, shares.iter().map(read).collect::<Result<Vec<_>>>())?;
    Ok(parts.into_iter().flatten().collect())
}

/// For each of this rank's nodes, the first at the very same place if an earlier piece has that, and otherwise itself.
/// Within a piece such nodes are the lips of a slit, and stay apart. Collective.
fn find_twins(comm: &Comm, shares: &[Share], nodes: &Blocks, coordinates: &[Point]) -> Vec<u64> {
    let firsts = shares.iter().flat_map(|share| share.points.clone().map(|_| share.first_point));
    // Adding zero gives −0 the bits of 0.
    let entry = |((point, node), first): ((&Point, u64), u64)| {
        let [x, y, z] = point.map(|x| (x + 0.0).to_bits());
        [x, y, z, node, first]
    };
    let entries: Vec<[u64; 5]> = coordinates.iter().zip(nodes.range()).zip(firsts).map(entry).collect();
    let homes: Vec<u32> = entries.iter().map(|entry| (mix(&entry[..3]) % comm.size() as u64) as u32).collect();
    let router = Router::new(comm, &homes);
    let mut earliest = FxHashMap::default();
    let reply = |[x, y, z, node, first]: [u64; 5]| {
        Some(*earliest.entry([x, y, z]).or_insert(node)).filter(|&twin| twin < first).unwrap_or(node)
    };
    router.backward(&router.forward(&entries, 1).into_iter().map(reply).collect::<Vec<u64>>(), 1)
}

/// The section that holds the field `name`.
fn section_of(documents: &[Document], name: &str) -> Result<&'static str> {
    let has = |section: &&str| pieces(documents).any(|(_, piece)| piece.array(section, name).is_some());
    [POINT_DATA, CELL_DATA].into_iter().find(has).ok_or_else(|| {
        let arrays = pieces(documents).take(1).flat_map(|(_, piece)| &piece.arrays);
        let names = arrays.filter(|array| array.section.ends_with("Data")).map(|array| array.name.clone());
        Error::input(format!("there is no array \"{name}\"; those in the file are: {}", list(names)))
    })
}

/// Collective.
pub(super) fn read(comm: &Comm, path: &Path, wanted: Option<Wanted>) -> Result<(Listing, Option<Values>)> {
    let documents = agree(comm, vtu::open(path))?;
    let [nodes, cells] = totals(&documents)?;
    check_size(comm, nodes.max(cells).into(), "nodes or cells")?;
    let [nodes, cells] = [nodes, cells].map(|total| Blocks::new(comm, total));
    let shares = shares(&documents, &nodes, &cells);
    let coordinates = gather(comm, &shares, |share| share.coordinates())?;

    let types = agree(comm, shares.iter().map(Share::types).collect::<Result<Vec<_>>>())?;
    let all_types = || types.iter().flatten();
    let [dimension] = comm.max([all_types().map(|kind| kind.dimension()).max().unwrap_or(0)]);
    if dimension < 2 {
        return Err(Error::input("its cells are only lines or points; give the cells of a surface or a volume"));
    }
    let fixed = all_types().filter(|kind| kind.dimension() == dimension && !kind.can_move());
    let refusal =
        Some(comm.max([fixed.map(|kind| kind.0).max().unwrap_or(0)])[0]).filter(|&kind| kind > 0).map(|kind| {
            Error::input(format!(
                "it has cells of VTK's type {kind}; give first-order triangles, quadrilaterals, tetrahedra or hexahedra"
            ))
        });
    let (mut corners, mut counts) = (Vec::new(), Vec::new());
    let append =
        |(share, types): (&Share, &Vec<CellType>)| share.append_cells(types, dimension, &mut corners, &mut counts);
    let appended = shares.iter().zip(&types).try_for_each(append);
    agree(comm, refusal.clone().filter(|_| dimension == 3).map_or(appended, Err))?;

    let twins = (shares.len() > 1).then(|| find_twins(comm, &shares, &nodes, &coordinates));
    if let Some(twins) = &twins {
        corners = nodes.fetch(twins, &corners);
    }
    let table = Connectivity::of_polygons(comm, &counts, corners.into_iter().map(u64::cast_signed));
    let originals = match &shares[..] {
        [share] => agree(comm, share.scalars(POINT_DATA, "original_node"))?,
        _ => None,
    };
    let read_field = |wanted: Wanted| {
        let section = section_of(&documents, wanted.name)?;
        let block = gather(comm, &shares, |share| share.field(section, wanted))?;
        if section == POINT_DATA {
            return Ok(Values { on_nodes: true, blocks: nodes.clone(), block });
        }
        let kept = block.into_iter().zip(all_types()).filter(|(_, kind)| kind.dimension() == dimension);
        let kept: Vec<f64> = kept.map(|(value, _)| value).collect();
        let blocks = Blocks::new(comm, comm.sum([kept.len() as u64])[0]);
        let numbers: Vec<u64> = (table.first_cell..).take(kept.len()).collect();
        Ok(Values { on_nodes: false, block: into_block(&blocks, &numbers, &kept, f64::NAN), blocks })
    };
    let values = wanted.map(read_field).transpose()?;
    let is_uniform = documents.iter().all(|document| document.layout == documents[0].layout);
    let details = Details {
        originals: originals.map(|nodes| nodes.into_iter().map(|node| node as u64).collect()),
        twins,
        refusal,
        obstacle: (!is_uniform).then(|| "its pieces differ in byte order or compression; save them alike".to_owned()),
        companions: documents.iter().map(|document| document.path.clone()).collect(),
        ..Details::default()
    };
    Ok((Listing { table, solid: dimension == 3, nodes, coordinates, details }, values))
}
