//! An export or a picture of a moved mesh.

use std::path::Path;

use crate::io::export::Selection;
use crate::mesh::Part;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mover::Moved;
use crate::{Format, Picture, Result};

#[derive(Clone, Debug)]
pub(super) enum Extra {
    Export(Format),
    Picture { picture: Picture, is_svg: bool },
}

impl Extra {
    /// Refuses a mesh that it cannot hold. Collective.
    pub fn check(&self, part: &Part, selection: &Selection, path: &Path) -> Result<()> {
        match self {
            Self::Export(format) => format.check(part, selection, path),
            Self::Picture { picture, .. } => picture.cut(part.cells.domain).map(drop),
        }
    }

    /// Writes the `temporary` file that is to become `path`, and returns what the user should be told. Collective.
    pub fn write(
        &self,
        part: &Part,
        ordered: &NaturalOrder,
        moved: &Moved,
        selection: &Selection,
        temporary: &Path,
        path: &Path,
    ) -> Result<Vec<String>> {
        let notices = match *self {
            Self::Export(format) => format.write(part, ordered, &moved.points, &moved.monitor, selection, temporary),
            Self::Picture { picture, is_svg } => {
                let [monitor, _] = ordered.at_nodes(&moved.monitor);
                picture.draw(&ordered.grid(&moved.points), &monitor, is_svg, temporary).map(|()| Vec::new())
            }
        };
        let name = path.display();
        Ok(notices.map_err(|error| error.about(&name))?.into_iter().map(|notice| format!("{name}: {notice}")).collect())
    }
}
