//! A grid from a Gmsh file. Every rank walks through the file twice: to count, then to keep its slice.

use std::path::Path;

use partition::{Blocks, Comm};
use rustc_hash::FxHashMap;

use super::Wanted;
use super::boundary_tags::BoundaryTags;
use super::connectivity::Connectivity;
use super::raw::{Details, Listing, Values};
use crate::error::agree;
use crate::io::file::text;
use crate::io::format::gmsh::{ElementType, Event, walk};
use crate::io::format::netcdf::list;
use crate::mesh::distributed::blocks::{into_block, look_up};
use crate::mesh::{Point, check_size};
use crate::setting::SELECT;
use crate::{Error, Result};

/// No node takes fewer bytes than this.
const BYTES_PER_NODE: u64 = 8;

/// Version 2.2 repeats an element for each physical group that it is in.
fn is_repeat(previous: &mut Vec<u64>, nodes: &[u64]) -> bool {
    let is_same = previous == nodes;
    nodes.clone_into(previous);
    is_same
}

/// The nodes that are the same across periodic seams, which every rank holds. Each leads, perhaps
/// through others, to one that stands for them all.
#[derive(Default)]
struct Seams {
    links: FxHashMap<u64, u64>,
    /// For each that stands for others, the tag of the one that lies lowest and its x + y + z.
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

    fn place(&mut self, tag: u64, [x, y, z]: Point) {
        if let Some(lowest) = self.lowest.get_mut(&self.leader(tag)).filter(|lowest| x + y + z < lowest.1) {
            *lowest = (tag, x + y + z);
        }
    }

    /// Taking the lowest leaves every cell where the file has it, however the nodes are numbered.
    fn original(&self, tag: u64) -> u64 {
        self.lowest.get(&self.leader(tag)).map_or(tag, |lowest| lowest.0)
    }
}

/// What the first walk finds. The cells are the elements of the highest dimension.
struct Census {
    nodes: u64,
    cells: u64,
    dimension: usize,
    /// Why they cannot be moved.
    refusal: Option<Error>,
}

fn count(path: &Path, seams: &mut Seams) -> Result<Census> {
    let length = path.metadata().map_err(text::unreadable)?.len();
    // Each type, its first element's tag, and how many there are.
    let mut nodes = 0;
    let mut types = Vec::<(ElementType, u64, u64)>::new();
    let mut previous = Vec::new();
    walk(text::open(path)?, &mut |event| {
        match event {
            Event::Nodes(claimed) if claimed > length / BYTES_PER_NODE => {
                return Err(Error::input(format!(
                    "its header claims {claimed} nodes, which {length} bytes cannot hold; the file is truncated or damaged"
                )));
            }
            Event::Node { .. } => nodes += 1,
            Event::Pair(pair) => seams.join(pair),
            Event::Element { nodes, .. } if is_repeat(&mut previous, nodes) => (),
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
    let refusal = match types[..] {
        [] => {
            return Err(Error::input(
                "it holds no cells of a surface or a volume; mesh it with `gmsh -2` or `gmsh -3`, and put them in a physical group",
            ));
        }
        [(kind, ..)] if matches!((kind.dimension, kind.nodes), (2, 3 | 4) | (3, 4 | 8)) => None,
        [(kind, ..)] => Some(format!(
            "its cells are {} of {} nodes; give first-order triangles, quadrilaterals, tetrahedra or hexahedra",
            kind.family, kind.nodes
        )),
        [(first, one, _), (second, other, _), ..] => Some(format!(
            "the cells are mixed: element {one} is among the {} and element {other} among the {}; all cells must have one shape",
            first.family, second.family
        )),
    };
    let cells = types.iter().map(|known| known.2).sum();
    Ok(Census { nodes, cells, dimension: highest, refusal: refusal.map(Error::input) })
}

/// This rank's part of the file, still in the file's tags.
#[derive(Default)]
struct Kept {
    /// Each node's or cell's tag, and its number.
    nodes: Vec<[u64; 2]>,
    cells: Vec<[u64; 2]>,
    coordinates: Vec<Point>,
    corners: Vec<u64>,
    counts: Vec<usize>,
    fields: Vec<String>,
    on_nodes: Option<bool>,
    values: Vec<(u64, f64)>,
    tags: BoundaryTags,
    is_parametric: bool,
    has_regions: bool,
}

/// Sets an entity's tag apart from a physical group's, which have 32 bits.
const ENTITY: u64 = 1 << 40;

/// Notes an element that lies `depth` dimensions below the cells. Hosts set boundary conditions by physical
/// `groups`, so a side may run on over several entities; where there are no groups, they go by entities.
fn mark(tags: &mut BoundaryTags, depth: usize, nodes: &[u64], entity: i64, groups: &[i64]) {
    if depth == 1 && groups.is_empty() {
        tags.facet(nodes, ENTITY | entity.unsigned_abs());
    }
    // The sign of a group only says which way the entity runs in it.
    for group in groups.iter().map(|group| group.unsigned_abs()) {
        match nodes {
            _ if depth == 1 => tags.facet(nodes, group),
            // Points side by side in one group must not be taken for a stretch of the boundary.
            &[point] => tags.node(point, point as usize),
            _ => nodes.iter().for_each(|&node| tags.node(node, group as usize)),
        }
    }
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
        let mut kept = Self::default();
        let own_nodes = nodes.range();
        let own_cells = cells.range();
        let mut node = 0;
        let mut cell = 0;
        let mut steps = 0;
        let mut is_wanted = false;
        let mut previous = Vec::new();
        let mut members = FxHashMap::<_, Vec<i64>>::default();
        let mut parents = FxHashMap::default();
        let mut region = None;
        let is_own = |tag: u64| tag % comm.size() as u64 == comm.rank() as u64;
        walk(text::open(path)?, &mut |event| {
            match event {
                Event::Member { dimension, entity, group } => {
                    members.entry((dimension, entity)).or_default().push(group)
                }
                Event::Part { dimension, entity, parent } => drop(parents.insert((dimension, entity), parent)),
                Event::Node { tag, place, parametric, .. } => {
                    kept.is_parametric |= parametric;
                    if own_nodes.contains(&node) {
                        kept.nodes.push([tag, node]);
                        kept.coordinates.push(place);
                    }
                    seams.place(tag, place);
                    node += 1;
                }
                Event::Element { tag, kind, nodes, entity, group } => {
                    let is_new = !is_repeat(&mut previous, nodes);
                    let groups = match members.get(&(kind.dimension, entity)) {
                        Some(groups) => &groups[..],
                        None => &[group][..usize::from(group != 0)],
                    };
                    if kind.dimension < dimension && is_own(tag) {
                        // What lies between partitions is no part of the geometry.
                        if let Some(entity) = parents.get(&(kind.dimension, entity)).copied().unwrap_or(Some(entity)) {
                            mark(&mut kept.tags, dimension - kind.dimension, nodes, entity, groups);
                        }
                    } else if kind.dimension == dimension && is_new {
                        kept.has_regions |= region.get_or_insert_with(|| groups.to_vec()) != groups;
                        if own_cells.contains(&cell) {
                            kept.cells.push([tag, cell]);
                            kept.corners.extend(nodes);
                            kept.counts.push(nodes.len());
                        }
                        cell += 1;
                    }
                }
                Event::Field { name, on_nodes } => {
                    is_wanted = field == Some((name, steps));
                    steps += usize::from(field.is_some_and(|field| field.0 == name));
                    kept.on_nodes = kept.on_nodes.or(is_wanted.then_some(on_nodes));
                    if kept.fields.len() < 100 && !kept.fields.iter().any(|known| known == name) {
                        kept.fields.push(name.to_owned());
                    }
                }
                Event::Value { tag, value } if is_wanted && is_own(tag) => kept.values.push((tag, value)),
                _ => (),
            }
            Ok(())
        })?;
        match field.filter(|_| kept.on_nodes.is_none()) {
            Some((name, _)) if steps == 0 => {
                Err(Error::input(format!("there is no field \"{name}\"; those in the file are: {}", list(kept.fields))))
            }
            Some((name, step)) => Err(Error::input(format!(
                "there is no index {step} among the {steps} steps of \"{name}\"; {SELECT} counts from 0"
            ))),
            None => Ok(kept),
        }
    }
}

/// Collective.
pub(super) fn read(comm: &Comm, path: &Path, wanted: Option<Wanted>) -> Result<(Listing, Option<Values>)> {
    let field = wanted.map(|wanted| (wanted.name, wanted.index.unwrap_or(0)));
    let mut seams = Seams::default();
    let Census { nodes, cells, dimension, refusal } = agree(comm, count(path, &mut seams))?;
    check_size(comm, nodes.max(cells).into(), "nodes or cells")?;
    let [nodes, cells] = [nodes, cells].map(|total| Blocks::new(comm, total));
    let mut kept = agree(comm, Kept::read(comm, path, [&nodes, &cells], dimension, &mut seams, field))?;

    let absent = |i: usize| {
        let ends = kept.counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count) + count));
        let [tag, cell] = kept.cells[ends.take_while(|&end| end <= i).count()];
        let node = kept.corners[i];
        Error::input(format!(
            "cell {cell} (counting from 0; Gmsh's element {tag}) has node {node}, which the file does not list; mend the file"
        ))
    };
    let corners = look_up(comm, &kept.nodes, &kept.corners)
        .into_iter()
        .enumerate()
        .map(|(i, node)| node.map(u64::cast_signed).ok_or_else(|| absent(i)));
    let table = Connectivity::of_polygons(comm, &kept.counts, agree(comm, corners.collect::<Result<Vec<i64>>>())?);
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
    let marked = look_up(comm, &kept.nodes, &kept.tags.nodes).into_iter().zip(&kept.tags.nodes).map(|(node, tag)| {
        node.ok_or_else(|| {
            Error::input(format!(
                "an element on the boundary has node {tag}, which the file does not list; mend the file"
            ))
        })
    });
    kept.tags.nodes = agree(comm, marked.collect())?;
    let obstacle = kept.is_parametric.then_some(
        "the input's nodes have parametric coordinates, which the move makes wrong; save it with Mesh.SaveParametric = 0",
    );
    let details = Details {
        originals,
        tags: kept.tags,
        refusal,
        obstacle: obstacle.map(String::from),
        has_regions: kept.has_regions,
        ..Details::default()
    };
    Ok((Listing { table, solid: dimension == 3, nodes, coordinates: kept.coordinates, details }, values))
}
