//! ESMF's unstructured meshes, which CESM uses.

use super::connectivity::{Arrangement, WIDEST};
use super::{Quantity, Scheme, Site};
use crate::io::format::cf::{metres_per_unit, stated_unit};
use crate::io::format::netcdf::{Dataset, Variable};
use crate::mesh::Kind;
use crate::{Error, Result};

pub(super) fn describe(file: &Dataset) -> Option<Result<Scheme>> {
    let nodes = file.find("nodeCoords")?;
    let connectivity = file.find("elementConn")?;
    let counts = file.find("numElementConn");
    let axes = nodes.dimensions().pop().map_or(0, |dimension| dimension.1);
    let angular = stated_unit(&nodes).is_some() || (axes == 2 && metres_per_unit(&nodes).is_none());
    let area = if angular { Quantity::SolidAngle } else { Quantity::Area };
    let derived = [
        ("nodeCoords", Site::Node, Quantity::Tuple),
        ("centerCoords", Site::Centre, Quantity::Tuple),
        ("elementArea", Site::Centre, area),
    ];
    Some(arrangement(&connectivity, counts.as_ref()).map(|table| Scheme {
        kind: Kind::Esmf,
        cells: table.cells,
        solid: axes == 3 && table.width == 8 && connectivity.dimensions().len() == 2,
        tables: vec![table],
        counts: counts.map(|counts| counts.name()),
        start_index: Some(1),
        coordinates: vec![nodes.name()],
        is_interleaved: true,
        angular,
        derived: derived.map(|(name, site, quantity)| (name.to_owned(), site, quantity)).to_vec(),
        ..Scheme::default()
    }))
}

fn arrangement(connectivity: &Variable, counts: Option<&Variable>) -> Result<Arrangement> {
    match (&connectivity.dimensions()[..], counts.map(Variable::dimensions).as_deref()) {
        ([_], Some([(dimension, cells)])) => Ok(Arrangement {
            name: connectivity.name(),
            dimension: dimension.clone(),
            cells: *cells as u64,
            width: WIDEST,
            transposed: false,
        }),
        ([cells, _], None) => Arrangement::of(connectivity, Some(&cells.0)),
        ([cells, _], Some([counted])) if cells == counted => Arrangement::of(connectivity, Some(&cells.0)),
        _ => {
            Err(Error::input("\"numElementConn\" should give a number for each cell of \"elementConn\"; mend the file"))
        }
    }
}
