//! Makes a monitor of a variable in a file, wherever its values lie.

use super::coordinates::Candidates;
use super::reading::{Data, Reading};
use super::{rectilinear, scattered};
use crate::error::agree;
use crate::io::format::netcdf::{Dataset, Variable};
use crate::io::read::{Values, schemes, text_format};
use crate::monitor::{Extent, Unstructured, misses};
use crate::{Field, Mesh, Monitor, Result};

/// How a field bears on the mesh that it is to move.
enum Bearing {
    Varies,
    Constant,
    Misses(Extent),
}

/// Every method is collective.
impl Reading<'_> {
    fn read(&mut self) -> Result<Data> {
        let part = self.target.part();
        if let Some(kind) = agree(&part.comm, text_format(&self.field.path))? {
            return self.text(kind);
        }
        let file = agree(&part.comm, Dataset::open(&self.field.path))?;
        let variable = agree(&part.comm, self.field.find(&file))?;
        let obstacle = match self.on_own_mesh(&file, &variable) {
            Ok(Some(data)) => return Ok(data),
            Ok(None) => None,
            Err(obstacle) => Some(obstacle),
        };
        self.notices.clear();
        let candidates = Candidates::new(&file, self.field, &variable);
        match (candidates.choose(part.cells.domain, &mut self.notices)?, obstacle) {
            (Some(coordinates), _) if coordinates.is_rectilinear() => rectilinear::read(self, &variable, &coordinates),
            (Some(coordinates), _) => scattered::read(self, &file, &variable, &coordinates),
            (None, Some(obstacle)) => Err(obstacle),
            (None, None) => self.on_target(&variable)?.ok_or_else(|| candidates.complaint(part.cells.domain)),
        }
    }

    /// If it lies on a mesh in its `file`.
    fn on_own_mesh(&mut self, file: &Dataset, variable: &Variable) -> Result<Option<Data>> {
        let comm = &self.target.part().comm;
        let meshes = agree(comm, schemes(file));
        // Other data need no mesh, so a broken one in the same file is no reason to refuse them.
        for scheme in if variable.text("mesh").is_some() { meshes? } else { meshes.unwrap_or_default() } {
            if let Some(values) = self.field.read_on(comm, file, &scheme, variable, &mut self.notices)? {
                let read = || scheme.read(comm, file, self.field.hints);
                return self.place(read()?, read, values).map(Some);
            }
        }
        Ok(None)
    }

    fn make(&self, name: &str, data: Data) -> Result<(Monitor, Bearing)> {
        let target = self.target.part();
        let domain = target.cells.domain;
        let bearing = |varies: bool| if varies { Bearing::Varies } else { Bearing::Constant };
        match data {
            Data::Map(None, extent) => Ok((Monitor::one(name), Bearing::Misses(extent))),
            Data::Map(Some(raster), extent) => {
                let is_off = misses(target, |points| raster.covers(domain, points));
                let (raster, varies) = agree(&target.comm, raster.into_monitor(self.processing()))?;
                Ok((Monitor::new(name, raster), if is_off { Bearing::Misses(extent) } else { bearing(varies) }))
            }
            Data::Meshed(own, Values { on_nodes, blocks, block }) => {
                let values =
                    blocks.fetch(&block, if on_nodes { &own.part().vertex_nodes } else { &own.part().cells.numbers });
                let (function, varies) = Unstructured::new(&own, self.target, values, on_nodes, self.processing())?;
                if misses(target, |points| function.covers(domain, points)) {
                    return Ok((Monitor::one(name), Bearing::Misses(Extent::of_mesh(own.part()))));
                }
                Ok((Monitor::new(name, function), bearing(varies)))
            }
        }
    }
}

impl Monitor {
    /// Makes a monitor of data on a grid of any kind, at scattered points, or on the nodes or cells of a mesh. It is
    /// smoothed to suit `mesh`, and is 1 where there are no data. Collective.
    pub fn from_field(field: &Field, mesh: &Mesh) -> Result<Self> {
        field.check()?;
        let name = format!("{}:{}", field.path.display(), field.variable);
        let mut reading = Reading { field, target: mesh, notices: Vec::new() };
        let data = reading.read().map_err(|error| error.about(field.path.display()))?;
        let (monitor, bearing) = reading.make(&name, data).map_err(|error| error.about(&name))?;
        monitor.check_domain(mesh.part().cells.domain)?;
        let mut notices = reading.notices;
        if matches!(bearing, Bearing::Constant) {
            notices.push(format!(
                "{}: the data do not vary at the scale of this mesh, so it will not move",
                field.variable
            ));
        }
        let selections: String = field.select.iter().map(|(axis, index)| format!("--select {axis}={index} ")).collect();
        let Field { feature, smooth, ratio, .. } = *field;
        let monitor = monitor
            .made_with(format!("{selections}--feature {} --smooth {smooth} --ratio {ratio}", feature.name()), notices);
        Ok(match bearing {
            Bearing::Misses(extent) => monitor.missing(&extent, mesh.part()),
            _ => monitor,
        })
    }
}
