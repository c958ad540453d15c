//! A checkpoint: the potential of a solve under way, in the input's order, so that any number of ranks
//! can go on from it. Its variables have the names that they have in an output.

use std::path::Path;

use super::schema;
use crate::error::agree;
use crate::io::file::staged::Staged;
use crate::io::format::hdf5::Attribute::{Int, Text};
use crate::io::format::hdf5::Writer;
use crate::io::read::potential::FORMAT_VERSION;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::{Result, Series, Snapshot};

impl Snapshot<'_> {
    /// Writes a checkpoint for [`Mover::restart_from`](crate::Mover::restart_from), with the text of a
    /// `case` file and, for [`Series::resume`], the meshes that a `series` has so far. An earlier file is
    /// replaced only once this one is whole. Collective.
    pub fn save(&self, path: impl AsRef<Path>, case: &str, series: Option<&Series>) -> Result<()> {
        let path = path.as_ref();
        let comm = &self.mesh.part().comm;
        let staged = agree(comm, (comm.rank() == 0).then(|| Staged::new(path)).transpose())?;
        let write = || {
            let mut file = Writer::create_staged(comm, staged.as_ref(), self.mesh)?;
            self.write(&mut file, case)?;
            series.map_or(Ok(()), |series| series.copy_into(&mut file))?;
            file.close()
        };
        write().map_err(|error| error.about(path.display()))?;
        agree(comm, staged.map_or(Ok(()), Staged::commit))
    }

    fn write(&self, file: &mut Writer, case: &str) -> Result<()> {
        let part = self.mesh.part();
        let nodes = self.quadrature.nodes(part.cells.shape);
        let ordered = NaturalOrder::new(part);
        schema::define_mesh(file, part, &ordered)?;
        file.dimension("potential_node", nodes as u64)?;
        file.describe(&[
            ("title", Text("a checkpoint of otmesh-mpi, for --restart")),
            ("format_version", Int(FORMAT_VERSION)),
            ("input_mesh", Text(&part.name)),
            ("quadrature", Text(self.quadrature.name())),
            ("case", Text(case)),
        ])?;
        // A restart knows its own mesh by these two.
        let table: Vec<i64> = ordered.cell_nodes.iter().map(|&node| node as i64).collect();
        file.variable("cell_nodes", &["cell", "corner"], &[], &[(ordered.first_cell, &table)])?;
        let points = schema::cartesian(part.cells.domain, &ordered.reference_coordinates());
        file.variable("reference_coordinates", &["node", "axis"], &[], &ordered.node_rows(&points))?;
        let potential = ordered.at_cells(&(self.potential)(), nodes);
        file.variable("potential", &["cell", "potential_node"], &[], &[(ordered.first_cell, &potential)])
    }
}
