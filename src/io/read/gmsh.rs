//! A grid from a Gmsh file. Every rank walks through the file twice: to count, then to keep its slice.

use std::path::Path;

use partition::{Blocks, Comm};
use rustc_hash::FxHashMap;

use super::raw::{Raw, Slice, Values};
use crate::error::agree;
use crate::io::dataset::list;
use crate::io::gmsh::{ElementType, Event, Visitor, walk};
use crate::io::spread::{into_block, look_up};
use crate::io::text;
use crate::mesh::{Point, Shape, check_size};
use crate::{Error, Result};

/// No node takes fewer bytes than this.
const BYTES_PER_NODE: u64 = 8;

/// As [`walk`], but once for each element: version 2.2 repeats one for each physical group that it is in.
fn walk_distinct(path: &Path, visit: Visitor) -> Result<()> {
    let mut previous = Vec::new();
    walk(text::open(path)?, &mut |event| {
        if let Event::Element { nodes, .. } = event {
            if nodes == previous {
                return Ok(());
            }
            nodes.clone_into(&mut previous);
        }
        visit(event)
    })
}

/// The nodes that are the same across periodic seams, which every rank holds. Each leads, perhaps
/// through others, to one that stands for them all.
#[derive(Default)]
struct Seams {
    links: FxHashMap<u64, u64>,
    /// For each that stands for others, the tag of the one that lies lowest and its x + y.
    lowest: FxHashMap<u64, (u64, f64)>,
}

impl Seams {
    fn leader(&self, tag: u64) -> u64 {
        std::iter::successors(Some(tag), |tag| self.links.get(tag).copied()).last().unwrap_or(tag)
    }

    fn join(&mut self, pair: [u64; 2]) {
        let [a, b] = pair.map(|tag| self.leader(tag));
        if a != b {
            self.links.insert(a.max(b), a.min(b));
            self.lowest.insert(a.min(b), (a.min(b), f64::INFINITY));
        }
    }

    fn place(&mut self, tag: u64, [x, y, _]: Point) {
        if let Some(lowest) = self.lowest.get_mut(&self.leader(tag)).filter(|lowest| x + y < lowest.1) {
            *lowest = (tag, x + y);
        }
    }

    /// Taking the lowest leaves every cell where the file has it, however the nodes are numbered.
    fn original(&self, tag: u64) -> u64 {
        self.lowest.get(&self.leader(tag)).map_or(tag, |lowest| lowest.0)
    }
}

/// The number of nodes, and the type and number of the elements of the highest dimension.
fn count(path: &Path, seams: &mut Seams) -> Result<(u64, ElementType, u64)> {
    let length = path.metadata().map_err(text::unreadable)?.len();
    // Each type, its first element's tag, and how many there are.
    let (mut nodes, mut types) = (0, Vec::<(ElementType, u64, u64)>::new());
    walk_distinct(path, &mut |event| {
        match event {
            Event::Nodes(claimed) if claimed > length / BYTES_PER_NODE => {
                return Err(Error::input(format!(
                    "its header claims {claimed} nodes, which {length} bytes cannot hold; the file is truncated or damaged"
                )));
            }
            Event::Node { .. } => nodes += 1,
            Event::Pair(pair) => seams.join(pair),
            Event::Element { tag, kind, .. } => match types.iter_mut().find(|known| known.0 == kind) {
                Some(known) => known.2 += 1,
                None => types.push((kind, tag, 1)),
            },
            _ => (),
        }
        Ok(())
    })?;
    let highest = types.iter().map(|known| known.0.dimension).max().unwrap_or(0).max(2);
    types.retain(|known| known.0.dimension == highest);
    match types[..] {
        [] => Err(Error::input(
            "it holds no triangles or quadrilaterals; mesh it with `gmsh -2`, and put the surface in a physical group",
        )),
        [(kind, _, cells)] if kind.nodes <= 4 => Ok((nodes, kind, cells)),
        [(ElementType { family, nodes, .. }, ..)] => Err(Error::input(format!(
            "its cells are {family} of {nodes} nodes; give first-order triangles or quadrilaterals"
        ))),
        [(first, one, _), (second, other, _), ..] => Err(Error::input(format!(
            "the cells are mixed: element {one} is among the {} and element {other} among the {}; all cells must have one shape",
            first.family, second.family
        ))),
    }
}

/// This rank's part of the file, still in the file's tags.
#[derive(Default)]
struct Kept {
    /// Each node's or cell's tag, and its number.
    nodes: Vec<[u64; 2]>,
    cells: Vec<[u64; 2]>,
    coordinates: Vec<Point>,
    corners: Vec<u64>,
    fields: Vec<String>,
    on_nodes: Option<bool>,
    values: Vec<(u64, f64)>,
}

impl Kept {
    fn read(
        comm: &Comm,
        path: &Path,
        [nodes, cells]: [&Blocks; 2],
        dimension: usize,
        seams: &mut Seams,
        field: Option<(&str, usize)>,
    ) -> Result<Self> {
        let (mut kept, own_nodes, own_cells) = (Self::default(), nodes.range(), cells.range());
        let (mut node, mut cell, mut steps, mut is_wanted) = (0, 0, 0, false);
        walk_distinct(path, &mut |event| {
            match event {
                Event::Node { tag, place, .. } => {
                    if own_nodes.contains(&node) {
                        kept.nodes.push([tag, node]);
                        kept.coordinates.push(place);
                    }
                    seams.place(tag, place);
                    node += 1;
                }
                Event::Element { tag, kind, nodes } if kind.dimension == dimension => {
                    if own_cells.contains(&cell) {
                        kept.cells.push([tag, cell]);
                        kept.corners.extend(nodes);
                    }
                    cell += 1;
                }
                Event::Field { name, on_nodes } => {
                    is_wanted = field == Some((name, steps));
                    steps += usize::from(field.is_some_and(|field| field.0 == name));
                    kept.on_nodes = kept.on_nodes.or(is_wanted.then_some(on_nodes));
                    if kept.fields.len() < 100 && !kept.fields.iter().any(|known| known == name) {
                        kept.fields.push(name.to_owned());
                    }
                }
                Event::Value { tag, value } if is_wanted && tag % comm.size() as u64 == comm.rank() as u64 => {
                    kept.values.push((tag, value))
                }
                _ => (),
            }
            Ok(())
        })?;
        match field.filter(|_| kept.on_nodes.is_none()) {
            Some((name, _)) if steps == 0 => {
                Err(Error::input(format!("there is no field \"{name}\"; those in the file are: {}", list(kept.fields))))
            }
            Some((name, step)) => Err(Error::input(format!(
                "there is no index {step} among the {steps} steps of \"{name}\"; --select counts from 0"
            ))),
            None => Ok(kept),
        }
    }
}

/// Collective.
pub(super) fn read(comm: &Comm, path: &Path, field: Option<(&str, usize)>) -> Result<(Raw, Option<Values>)> {
    let mut seams = Seams::default();
    let (nodes, kind, cells) = agree(comm, count(path, &mut seams))?;
    check_size(comm, nodes.max(cells).into(), "nodes or cells")?;
    let [nodes, cells] = [nodes, cells].map(|total| Blocks::new(comm, total));
    let kept = agree(comm, Kept::read(comm, path, [&nodes, &cells], kind.dimension, &mut seams, field))?;

    let absent = |i: usize| {
        let ([tag, cell], node) = (kept.cells[i / kind.nodes], kept.corners[i]);
        Error::input(format!(
            "cell {cell} (counting from 0; Gmsh's element {tag}) has node {node}, which the file does not list; mend the file"
        ))
    };
    let corners = look_up(comm, &kept.nodes, &kept.corners)
        .into_iter()
        .enumerate()
        .map(|(i, node)| node.ok_or_else(|| absent(i)));
    let corners = agree(comm, corners.collect())?;
    let originals = (!seams.links.is_empty()).then(|| {
        let tags: Vec<u64> = kept.nodes.iter().map(|&[tag, _]| seams.original(tag)).collect();
        look_up(comm, &kept.nodes, &tags)
            .into_iter()
            .zip(nodes.range())
            .map(|(original, node)| original.unwrap_or(node))
            .collect()
    });
    let values = kept.on_nodes.map(|on_nodes| {
        let (blocks, entries) = if on_nodes { (nodes.clone(), &kept.nodes) } else { (cells.clone(), &kept.cells) };
        let numbers = look_up(comm, entries, &kept.values.iter().map(|entry| entry.0).collect::<Vec<_>>());
        let (numbers, values): (Vec<u64>, Vec<f64>) =
            numbers.into_iter().zip(&kept.values).filter_map(|(number, entry)| Some((number?, entry.1))).unzip();
        Values { on_nodes, block: into_block(&blocks, &numbers, &values, f64::NAN), blocks }
    });
    let shape = if kind.nodes == 3 { Shape::Triangle } else { Shape::Quadrilateral };
    let slice = Slice { shape, solid: kind.dimension == 3, first_cell: cells.range().start, corners };
    Ok((Raw { originals, ..Raw::new(comm, slice, nodes, kept.coordinates, None)? }, values))
}
