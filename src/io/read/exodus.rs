//! Exodus II, which E3SM and CAM-SE read, and many engineering codes.

use partition::{Blocks, Comm};

use super::boundary_tags::BoundaryTags;
use super::connectivity::{Arrangement, Connectivity};
use super::{Quantity, Scheme, Site};
use crate::error::agree;
use crate::io::format::netcdf::{Dataset, Variable};
use crate::mesh::distributed::blocks::rows;
use crate::mesh::{Kind, Shape, check_size};
use crate::{Error, Result};

pub(super) fn describe(file: &Dataset) -> Option<Result<Scheme>> {
    file.find("coord").or_else(|| file.find("coordx"))?;
    let numbers = numbered(file, "connect");
    (!numbers.is_empty()).then(|| describe_blocks(file, &numbers))
}

/// The numbers that follow `stem` in the names of variables, ascending.
fn numbered(file: &Dataset, stem: &str) -> Vec<u32> {
    let number = |variable: Variable| variable.name().strip_prefix(stem)?.parse().ok();
    let mut numbers: Vec<u32> = file.variables().filter_map(number).collect();
    numbers.sort_unstable();
    numbers
}

fn describe_blocks(file: &Dataset, numbers: &[u32]) -> Result<Scheme> {
    let mut blocks = Vec::new();
    for number in numbers {
        let table = file.require(&format!("connect{number}"))?;
        let kind = table.keyword("elem_type").to_uppercase();
        let dimensions = table.dimensions();
        let is = |prefixes: &[&str]| prefixes.iter().any(|prefix| kind.starts_with(prefix));
        let solid = match dimensions.last().map_or(0, |dimension| dimension.1) {
            // Lines and points only mark parts of the mesh.
            width if width < 3 || is(&["BAR", "BEAM", "TRUSS", "EDGE"]) => continue,
            3 | 4 => is(&["TET"]),
            8 if is(&["HEX"]) => true,
            width => {
                return Err(Error::input(format!(
                    "block {number} holds {kind} elements of {width} nodes; give first-order triangles, quadrilaterals, tetrahedra or hexahedra"
                )));
            }
        };
        blocks.push((solid, Arrangement::of(&table, Some(&dimensions[0].0))?));
    }
    let solid = blocks.iter().any(|block| block.0);
    let tables: Vec<Arrangement> = blocks.into_iter().filter(|block| block.0 == solid).map(|block| block.1).collect();
    if tables.is_empty() {
        return Err(Error::input("its blocks hold only lines or points; give the cells of a surface or a volume"));
    }
    let separate: Vec<String> =
        ["coordx", "coordy", "coordz"].into_iter().filter_map(|name| file.find(name)).map(|axis| axis.name()).collect();
    let mut scheme = Scheme {
        kind: Kind::Exodus,
        cells: tables.iter().fold(0, |cells, table| table.cells.saturating_add(cells)),
        tables,
        solid,
        start_index: Some(1),
        derived: vec![("coord".to_owned(), Site::Node, Quantity::Axes)],
        ..Scheme::default()
    };
    scheme.derive(&separate, Site::Node, false);
    scheme.coordinates = if separate.is_empty() { vec!["coord".to_owned()] } else { separate };
    Ok(scheme)
}

/// Side sets and node sets, for this rank's share of the `cells`, which is in `table`. Collective.
pub(super) fn read_sets(
    comm: &Comm,
    file: &Dataset,
    scheme: &Scheme,
    table: &Connectivity,
    cells: &Blocks,
    nodes: u64,
    base: i64,
) -> Result<BoundaryTags> {
    let node = |entry: i64| u64::try_from(entry.saturating_sub(base)).ok().filter(|&node| node < nodes);
    let mut tags = BoundaryTags::default();
    for (set, number) in numbered(file, "node_ns").into_iter().enumerate() {
        let name = format!("node_ns{number}");
        let entries = read_list(comm, file, &name)?.into_iter();
        let listed = entries.map(|entry| node(entry).ok_or_else(|| stray(&name, "node", entry, nodes)));
        agree(comm, listed.collect::<Result<Vec<u64>>>())?.into_iter().for_each(|node| tags.node(node, set));
    }

    let blocks = agree(comm, list_blocks(file, scheme))?;
    let total = blocks.last().map_or(0, |block| block.elements.end);
    let mut owners = Vec::new();
    let mut sides = Vec::new();
    for number in numbered(file, "elem_ss") {
        let name = format!("elem_ss{number}");
        let elements = read_list(comm, file, &name)?;
        let own = read_list(comm, file, &format!("side_ss{number}"))?;
        let mut enter = |(element, side): (i64, i64)| {
            let index = element.saturating_sub(1) as u64;
            let found = blocks.iter().position(|block| block.elements.contains(&index));
            let k = found.ok_or_else(|| stray(&name, "element", element, total))?;
            if let Some(first) = blocks[k].first_cell {
                owners.push(first + index - blocks[k].elements.start);
                sides.push([k as i64, side, number.into()]);
            }
            Ok(())
        };
        agree(comm, elements.into_iter().zip(own).try_for_each(&mut enter))?;
    }
    // In three dimensions a triangle's faces are its sides 1 and 2, as a shell's are. Some writers count only
    // its edges, which their numbers show.
    let [highest, lowest] = comm
        .max([1, -1].map(|sign: i64| sides.iter().map(|side| sign.saturating_mul(side[1])).max().unwrap_or(i64::MIN)));
    let in_space = file.find("coordz").is_some() || file.0.dimension_len("num_dim") == Some(3);
    let has_faces =
        |block: &Block| block.is_shell || (block.shape == Shape::Triangle && in_space && (highest > 3 || lowest == -3));
    let (router, positions) = cells.route(&owners);
    let enter = |(position, [block, side, number]): (usize, [i64; 3])| {
        let block = &blocks[block as usize];
        let facets = block.shape.facets();
        let first = if has_faces(block) { 3 } else { 1 };
        let last = first + facets.len() as i64 - 1;
        if !(1..=last).contains(&side) {
            return Err(stray(&format!("side_ss{number}"), "side", side, last as u64));
        } else if let Ok(side) = usize::try_from(side - first) {
            let facet = facets[if block.shape == Shape::Hexahedron { [2, 1, 3, 0, 4, 5][side] } else { side }];
            let row = &table.entries[position * table.width..];
            tags.facet(
                &facet.iter().filter_map(|&corner| node(*row.get(corner)?)).collect::<Vec<u64>>(),
                number as u64,
            );
        }
        Ok(())
    };
    agree(comm, positions.into_iter().zip(router.forward(&sides, 1)).try_for_each(enter))?;
    Ok(tags)
}

/// Side sets count the elements of all blocks, those that are not cells included.
struct Block {
    elements: std::ops::Range<u64>,
    first_cell: Option<u64>,
    shape: Shape,
    is_shell: bool,
}

fn list_blocks(file: &Dataset, scheme: &Scheme) -> Result<Vec<Block>> {
    let mut blocks = Vec::new();
    let mut element = 0_u64;
    let mut cell = 0;
    for number in numbered(file, "connect") {
        let variable = file.require(&format!("connect{number}"))?;
        let count = variable.dimensions().first().map_or(0, |dimension| dimension.1 as u64);
        let table = scheme.tables.iter().find(|table| table.name == variable.name());
        let shape = match (scheme.solid, table.map(|table| table.width)) {
            (true, Some(8)) => Shape::Hexahedron,
            (true, _) => Shape::Tetrahedron,
            (false, Some(4)) => Shape::Quadrilateral,
            (false, _) => Shape::Triangle,
        };
        let elements = element..element.saturating_add(count);
        let is_shell = variable.keyword("elem_type").contains("shell");
        element = elements.end;
        blocks.push(Block { elements, first_cell: table.map(|_| cell), shape, is_shell });
        cell += table.map_or(0, |table| table.cells);
    }
    Ok(blocks)
}

/// This rank's share of a list of whole numbers. Collective.
fn read_list(comm: &Comm, file: &Dataset, name: &str) -> Result<Vec<i64>> {
    let variable = agree(comm, file.require(name))?;
    let [(_, length)] = variable.dimensions()[..] else {
        return Err(Error::input(format!("the set \"{name}\" should have one dimension; mend the file")));
    };
    check_size(comm, length as u128, "entries of a set")?;
    agree(comm, variable.read(&[rows(&Blocks::new(comm, length as u64))]))
}

#[cold]
fn stray(name: &str, what: &str, value: i64, count: u64) -> Error {
    Error::input(format!("the set \"{name}\" has {what} {value}, but there are {count}, counted from 1; mend the file"))
}
