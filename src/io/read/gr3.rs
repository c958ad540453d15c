//! A grid from SCHISM's or ADCIRC's text file. Every rank walks through the file, and keeps its slice.

use std::path::Path;

use partition::{Blocks, Comm};

use super::Wanted;
use super::boundary_tags::BoundaryTags;
use super::connectivity::Connectivity;
use super::raw::{Details, Listing, Values};
use crate::error::agree;
use crate::io::file::text;
use crate::io::format::gr3::{Event, counts, walk};
use crate::mesh::distributed::blocks::look_up;
use crate::mesh::point::from_lon_lat;
use crate::mesh::{Domain, Point, check_size};
use crate::setting::ANGLES;
use crate::{Angles, Error, Hints, Result};

/// No line of a node or an element is shorter than this.
const BYTES_PER_LINE: u64 = 8;

/// The name of its one field.
const DEPTH: &str = "depth";

/// This rank's part of the file, still in the file's numbers.
#[derive(Default)]
struct Kept {
    /// Each node's number in the file, and ours.
    nodes: Vec<[u64; 2]>,
    coordinates: Vec<Point>,
    depths: Vec<f64>,
    corners: Vec<u64>,
    counts: Vec<usize>,
    tags: BoundaryTags,
}

fn sizes(path: &Path) -> Result<[u64; 2]> {
    let length = path.metadata().map_err(text::unreadable)?.len();
    match counts(text::open(path)?).unwrap_or_default() {
        [0, _] | [_, 0] => Err(Error::input("its second line counts no elements or no nodes; give a whole grid")),
        [cells, nodes] if cells.saturating_add(nodes) > length / BYTES_PER_LINE => Err(Error::input(format!(
            "its header claims {cells} elements and {nodes} nodes, which {length} bytes cannot hold; the file is truncated or damaged"
        ))),
        sizes => Ok(sizes),
    }
}

impl Kept {
    fn read(comm: &Comm, path: &Path, nodes: &Blocks, cells: &Blocks) -> Result<Self> {
        let mut kept = Self::default();
        let (mut node, mut cell) = (0, 0);
        let is_own = |tag: u64| tag % comm.size() as u64 == comm.rank() as u64;
        walk(text::open(path)?, &mut |event| {
            match event {
                Event::Node { tag, place: [x, y], depth, .. } => {
                    if nodes.range().contains(&node) {
                        kept.nodes.push([tag, node]);
                        kept.coordinates.push([x, y, 0.0]);
                        kept.depths.push(if depth.is_finite() { depth } else { f64::NAN });
                    }
                    node += 1;
                }
                Event::Element { nodes } => {
                    if cells.range().contains(&cell) {
                        kept.corners.extend(nodes);
                        kept.counts.push(nodes.len());
                    }
                    cell += 1;
                }
                Event::Side { list, nodes } if is_own(nodes[0]) => kept.tags.facet(&nodes, list),
                // A set of its own holds it in place.
                Event::Barrier(tag) if is_own(tag) => kept.tags.node(tag, tag as usize),
                _ => (),
            }
            Ok(())
        })?;
        Ok(kept)
    }
}

/// The file does not say whether x and y are angles, so they are only if the `hints` give their unit. Collective.
pub(super) fn read(
    comm: &Comm,
    path: &Path,
    hints: Hints,
    wanted: Option<Wanted>,
) -> Result<(Listing, Option<Values>)> {
    if let Some(Wanted { name, .. }) = wanted.filter(|wanted| !wanted.name.eq_ignore_ascii_case(DEPTH)) {
        return Err(Error::input(format!(
            "there is no field \"{name}\"; the values at its nodes are called \"{DEPTH}\""
        )));
    }
    let [cells, nodes] = agree(comm, sizes(path))?;
    check_size(comm, nodes.max(cells).into(), "nodes or cells")?;
    let [cells, nodes] = [cells, nodes].map(|total| Blocks::new(comm, total));
    let mut kept = agree(comm, Kept::read(comm, path, &nodes, &cells))?;

    let renumber = |tags: &[u64], user: &str| {
        let absent = |tag| Error::input(format!("{user} has node {tag}, which the file does not list; mend the file"));
        let found = look_up(comm, &kept.nodes, tags).into_iter().zip(tags);
        agree(comm, found.map(|(node, tag)| node.ok_or_else(|| absent(tag))).collect::<Result<Vec<u64>>>())
    };
    let corners = renumber(&kept.corners, "an element")?;
    kept.tags.nodes = renumber(&kept.tags.nodes, "a boundary list")?;
    let table = Connectivity::of_polygons(comm, &kept.counts, corners.into_iter().map(u64::cast_signed));

    let in_radians = hints.angles == Some(Angles::Radians);
    if hints.angles.is_some() {
        let degrees = if in_radians { 1.0_f64.to_degrees() } else { 1.0 };
        let [largest] = comm.max([kept.coordinates.iter().fold(0.0, |largest, point| point[1].abs().max(largest))]);
        if degrees * largest > 90.0 + 1e-4 {
            return Err(Error::input(format!("its y reaches {largest}, and so is no latitude; leave out {ANGLES}")));
        }
        kept.coordinates.iter_mut().for_each(|point| *point = from_lon_lat(degrees * point[0], degrees * point[1]));
    }
    let sphere = hints.angles.map(|_| Domain::Sphere { radius: 1.0 });
    let details = Details { sphere, in_radians, tags: kept.tags, ..Details::default() };
    let values = wanted.map(|_| Values { on_nodes: true, blocks: nodes.clone(), block: kept.depths });
    Ok((Listing { table, solid: false, nodes, coordinates: kept.coordinates, details }, values))
}
