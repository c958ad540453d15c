//! From a table of node numbers, as files really hold it, to cells numbered from 0.

use std::ops::Range;

use partition::{Blocks, Comm};

use crate::error::agree;
use crate::io::format::netcdf::{Dataset, Variable};
use crate::mesh::Shape;
use crate::mesh::distributed::blocks::{position, rows};
use crate::setting::START_INDEX;
use crate::{Error, Result};

/// One rank's rows of a connectivity table.
pub(super) struct Connectivity {
    pub name: String,
    pub first_cell: u64,
    pub width: usize,
    pub entries: Vec<i64>,
    /// The number of the first node, if the file states it.
    pub start_index: Option<i64>,
    /// What pads short rows, beside negative numbers and repeated corners.
    pub fill: Option<i64>,
}

/// No mesh has cells with more corners than this.
pub(super) const WIDEST: usize = 64;

/// A table that does not say which way it runs has a row for each cell, unless the rows would be longer than this.
const USUAL_WIDTH: usize = 8;

/// How a variable with a value for each corner of each cell is laid out.
#[derive(Clone, Debug)]
pub(in crate::io) struct Arrangement {
    pub name: String,
    /// The dimension that runs over the cells.
    pub dimension: String,
    pub cells: u64,
    pub width: usize,
    pub transposed: bool,
}

impl Arrangement {
    /// `cell_dimension` is the name of the cells' dimension, if the file gives it.
    pub fn of(variable: &Variable, cell_dimension: Option<&str>) -> Result<Self> {
        let name = variable.name();
        let [first, second] = &variable.dimensions()[..] else {
            return Err(Error::input(format!(
                "the connectivity \"{name}\" should have two dimensions, for cells and corners"
            )));
        };
        let transposed = match cell_dimension {
            Some(cells) if cells == first.0 || cells == second.0 => cells == second.0,
            _ => (3..second.1).contains(&first.1) && second.1 > USUAL_WIDTH,
        };
        let ((dimension, cells), width) =
            if transposed { (second.clone(), first.1) } else { (first.clone(), second.1) };
        if cells == 0 || !(3..=WIDEST).contains(&width) {
            return Err(Error::input(format!(
                "the connectivity \"{name}\" has {cells} cells of {width} corners; a mesh of triangles, quadrilaterals, tetrahedra or hexahedra is needed"
            )));
        }
        Ok(Self { name, dimension, cells: cells as u64, width, transposed })
    }

    /// Some `rows`, a cell at a time, from a function that reads a box of the variable.
    pub fn read<T: Copy>(
        &self,
        rows: Range<usize>,
        read: impl Fn(&[Range<usize>]) -> Result<Vec<T>>,
    ) -> Result<Vec<T>> {
        if !self.transposed {
            return read(&[rows, 0..self.width]);
        }
        let columns = read(&[0..self.width, rows.clone()])?;
        Ok((0..columns.len()).map(|i| columns[i % self.width * rows.len() + i / self.width]).collect())
    }
}

impl Connectivity {
    /// Reads this rank's share of the `cells`, which run through the `blocks` in turn.
    pub fn read(file: &Dataset, blocks: &[Arrangement], cells: &Blocks) -> Result<Self> {
        let own = rows(cells);
        let width = blocks.iter().map(|block| block.width).max().unwrap_or(3);
        let mut entries = Vec::with_capacity(own.len() * width);
        let mut first = 0;
        for block in blocks {
            let variable = file.require(&block.name)?;
            let [start, end] = [own.start, own.end].map(|bound| bound.saturating_sub(first).min(block.cells as usize));
            for row in block.read(start..end, |ranges| variable.read_indices(ranges))?.chunks(block.width) {
                entries.extend(row.iter().chain(std::iter::repeat(&-1)).take(width));
            }
            first += block.cells as usize;
        }
        let variable = file.require(&blocks[0].name)?;
        let [start_index, fill] =
            ["start_index", "_FillValue"].map(|name| variable.number(name).map(|value| value as i64));
        Ok(Self { name: variable.name(), first_cell: cells.range().start, width, entries, start_index, fill })
    }

    /// As [`Connectivity::read`] for one block, whose cells have the numbers of corners in `counts`. If the table has one
    /// dimension, their corners lie end to end. Collective.
    pub fn read_counted(
        comm: &Comm,
        file: &Dataset,
        block: &Arrangement,
        counts: &str,
        cells: &Blocks,
    ) -> Result<Self> {
        let read_counts = || {
            let counts = file.require(counts)?.read_indices(&[rows(cells)])?;
            match (cells.range().start..).zip(&counts).find(|(_, count)| !(3..=block.width as i64).contains(count)) {
                Some((cell, &count)) => Err(misshapen(cell, count.max(0) as usize, false)),
                None => Ok(counts.into_iter().map(|count| count as usize).collect::<Vec<usize>>()),
            }
        };
        let counts = agree(comm, read_counts())?;
        let variable = agree(comm, file.require(&block.name))?;
        if variable.dimensions().len() > 1 {
            let mut table = agree(comm, Self::read(file, std::slice::from_ref(block), cells))?;
            table.entries.chunks_mut(table.width).zip(counts).for_each(|(row, count)| row[count..].fill(-1));
            return Ok(table);
        }
        let length = counts.iter().sum();
        let first = position(comm, length).0 as usize;
        let entries = agree(comm, variable.read_indices(std::slice::from_ref(&(first..first + length))))?;
        let start_index = variable.number("start_index").map(|value| value as i64);
        Ok(Self { name: variable.name(), start_index, ..Self::of_polygons(comm, &counts, entries) })
    }

    /// From cells with so many corners each, which count from 0 and follow those of the ranks before. Collective.
    pub fn of_polygons(comm: &Comm, counts: &[usize], corners: impl IntoIterator<Item = i64>) -> Self {
        let [width] = comm.max([counts.iter().copied().fold(3, usize::max)]);
        let mut corners = corners.into_iter();
        let mut entries = Vec::with_capacity(counts.len() * width);
        for (row, &count) in (1..).zip(counts) {
            entries.extend(corners.by_ref().take(count));
            entries.resize(row * width, -1);
        }
        let first_cell = position(comm, counts.len()).0;
        Self { name: "connectivity".to_owned(), first_cell, width, entries, start_index: Some(0), fill: None }
    }

    /// The corners of cells of any shape, end to end, and how many each has.
    pub fn polygons(&self, nodes: u64, base: i64) -> Result<(Vec<u64>, Vec<usize>)> {
        let mut corners = Vec::with_capacity(self.entries.len());
        let rows = (self.first_cell..).zip(self.entries.chunks(self.width));
        let counts =
            rows.map(|(cell, row)| self.append_corners(cell, row, base, nodes, &mut corners)).collect::<Result<_>>()?;
        Ok((corners, counts))
    }

    /// The cells' one shape, and their corners among `nodes` nodes that count from `base`. Collective.
    pub fn cells(&self, comm: &Comm, solid: bool, nodes: u64, base: i64) -> Result<(Shape, Vec<u64>)> {
        let shapes =
            if solid { [Shape::Tetrahedron, Shape::Hexahedron] } else { [Shape::Triangle, Shape::Quadrilateral] };
        let mut corners = Vec::with_capacity(self.entries.len());
        let mut examples = [u64::MAX; 2];
        let mut gather = || {
            for (cell, row) in (self.first_cell..).zip(self.entries.chunks(self.width)) {
                let count = self.append_corners(cell, row, base, nodes, &mut corners)?;
                let shape = shapes.iter().position(|shape| shape.corners() == count);
                let example = &mut examples[shape.ok_or_else(|| misshapen(cell, count, solid))?];
                *example = cell.min(*example);
            }
            Ok(())
        };
        agree(comm, gather())?;
        match comm.max(examples.map(|cell| -(cell.min(i64::MAX as u64) as i64))).map(|cell| -cell) {
            [i64::MAX, i64::MAX] => Err(Error::input(format!("\"{}\" holds no whole cell", self.name))),
            [_, i64::MAX] => Ok((shapes[0], corners)),
            [i64::MAX, _] => Ok((shapes[1], corners)),
            [one, other] => {
                let [simplex, brick] = shapes.map(Shape::name);
                Err(Error::input(format!(
                    "the cells are mixed: counting from 0, cell {one} is a {simplex} and cell {other} a {brick}; split each {brick}, since all cells must have one shape"
                )))
            }
        }
    }

    /// The number of the first node: the stated one, unless the entries contradict it. Collective.
    pub fn base(&self, comm: &Comm, nodes: i64) -> Result<i64> {
        // Only the first three corners cannot be padding.
        let certain = self.entries.chunks(self.width).flat_map(|row| &row[..3]);
        let others = self.entries.iter().filter(|&&entry| Some(entry) != self.fill);
        let [has_zero, has_last] =
            comm.max([{ certain }.any(|&entry| entry == 0), { others }.any(|&entry| entry == nodes)].map(u8::from));
        match (has_zero, has_last) {
            (1, 0) => Ok(0),
            (0, 1) => Ok(1),
            (0, 0) => self.start_index.ok_or_else(|| {
                Error::input(format!(
                    "\"{}\" has no start_index, and uses neither node 0 nor node {nodes}, so it may count from 0 or from 1; say which with {START_INDEX}",
                    self.name
                ))
            }),
            _ => Ok(self.start_index.unwrap_or(0)),
        }
    }

    /// Appends the corners of one row, and returns their number.
    fn append_corners(&self, cell: u64, row: &[i64], base: i64, nodes: u64, corners: &mut Vec<u64>) -> Result<usize> {
        let start = corners.len();
        for (k, &entry) in row.iter().enumerate() {
            match u64::try_from(entry.saturating_sub(base)).ok().filter(|&node| node < nodes) {
                Some(node) if corners[start..].last() == Some(&node) || corners.get(start) == Some(&node) => (),
                Some(node) => corners.push(node),
                None if k >= 3 && (entry < base || Some(entry) == self.fill) => (),
                None => {
                    let name = &self.name;
                    let last = base.saturating_add(nodes as i64 - 1);
                    return Err(Error::input(format!(
                        "cell {cell} (counting from 0) of \"{name}\" has node {entry}, but the nodes run from {base} to {last}; mend the file"
                    )));
                }
            }
        }
        Ok(corners.len() - start)
    }
}

#[cold]
fn misshapen(cell: u64, count: usize, solid: bool) -> Error {
    let (shapes, mend) = match count {
        _ if solid => ("tetrahedra and hexahedra", "split prisms and pyramids into tetrahedra"),
        ..3 => ("triangles and quadrilaterals", "remove it"),
        _ => (
            "triangles and quadrilaterals",
            "for a mesh of polygons, give its dual triangles, as an MPAS grid file does",
        ),
    };
    Error::input(format!(
        "cell {cell} (counting from 0) has {count} distinct corners, but only {shapes} can be moved; {mend}"
    ))
}
