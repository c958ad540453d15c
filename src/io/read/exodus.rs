//! Exodus II, which E3SM and CAM-SE read.

use super::connectivity::Arrangement;
use super::{Quantity, Scheme, Site};
use crate::io::dataset::Dataset;
use crate::mesh::Kind;
use crate::{Error, Result};

pub(super) fn describe(file: &Dataset) -> Option<Result<Scheme>> {
    file.find("coord").or_else(|| file.find("coordx"))?;
    let number = |name: String| name.strip_prefix("connect")?.parse::<u32>().ok();
    let mut numbers: Vec<u32> = file.variables().filter_map(|variable| number(variable.name())).collect();
    numbers.sort_unstable();
    (!numbers.is_empty()).then(|| describe_blocks(file, &numbers))
}

fn describe_blocks(file: &Dataset, numbers: &[u32]) -> Result<Scheme> {
    let mut blocks = Vec::new();
    for number in numbers {
        let table = file.require(&format!("connect{number}"))?;
        let (kind, dimensions) = (table.keyword("elem_type").to_uppercase(), table.dimensions());
        let is = |prefixes: &[&str]| prefixes.iter().any(|prefix| kind.starts_with(prefix));
        let solid = match dimensions.last().map_or(0, |dimension| dimension.1) {
            // Lines and points only mark parts of the mesh.
            width if width < 3 || is(&["BAR", "BEAM", "TRUSS", "EDGE"]) => continue,
            3 | 4 => is(&["TET"]),
            width => {
                return Err(Error::input(format!(
                    "block {number} holds {kind} elements of {width} nodes; give first-order triangles or quadrilaterals"
                )));
            }
        };
        blocks.push((solid, Arrangement::of(&table, Some(&dimensions[0].0))?));
    }
    let solid = blocks.iter().any(|block| block.0);
    let tables: Vec<Arrangement> = blocks.into_iter().filter(|block| block.0 == solid).map(|block| block.1).collect();
    if tables.is_empty() {
        return Err(Error::input("its blocks hold only lines or points; give triangles or quadrilaterals"));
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
