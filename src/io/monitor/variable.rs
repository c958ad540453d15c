//! Makes a monitor of a variable in a file, on a map or on a mesh.

use partition::{Blocks, Comm};

use super::rectilinear::Axes;
use crate::error::agree;
use crate::io::format::netcdf::{Dataset, Variable, list};
use crate::io::read::{Scheme, Values, read_text, schemes, text_format};
use crate::mesh::check_size;
use crate::mesh::distributed::blocks::rows;
use crate::monitor::{Processing, Raster, Unstructured};
use crate::setting::SERIES;
use crate::{Communicator, Error, Field, Grid, Mesh, Monitor, Result};

const MOST_TIMES: usize = 1_000_000;

/// A field as it was read.
enum Data {
    Map(Raster),
    Meshed(Mesh, Values),
}

impl Field {
    /// A time for each index of the variable's `dimension`: its coordinate if that increases, and
    /// otherwise the index. Collective.
    pub fn times(&self, comm: &Communicator, dimension: &str) -> Result<Vec<f64>> {
        let read = || {
            let file = Dataset::open(&self.path)?;
            let dimensions = self.find(&file)?.dimensions();
            let Some(axis) =
                dimensions.iter().find(|(name, length)| name == dimension && (1..=MOST_TIMES).contains(length))
            else {
                let known = list(dimensions.into_iter().map(|(name, length)| format!("{name} ({length})")));
                return Err(Error::input(format!(
                    "{SERIES} needs a dimension of 1 to {MOST_TIMES} entries, but \"{dimension}\" is not one; \"{}\" has {known}",
                    self.variable
                )));
            };
            let coordinate = file.find(dimension).filter(|variable| variable.dimensions() == [axis.clone()]);
            let times = coordinate.and_then(|variable| variable.read_unpacked(std::slice::from_ref(&(0..axis.1))).ok());
            let times = times.filter(|times| times[0].is_finite() && times.is_sorted_by(|a, b| a < b));
            Ok(times.unwrap_or_else(|| (0..axis.1).map(|index| index as f64).collect()))
        };
        agree(&comm.0, read().map_err(|error| error.about(self.path.display())))
    }

    /// Collective.
    fn read(&self, target: &Mesh, notices: &mut Vec<String>) -> Result<Data> {
        let comm = &target.part().comm;
        let domain = target.part().cells.domain;
        let partition = |grid: Grid| Mesh::partition(Grid { name: "its mesh".to_owned(), ..grid });
        if let Some(kind) = agree(comm, text_format(&self.path))? {
            let steps = [("time".to_owned(), usize::MAX)];
            let step = self.ranges(&steps, &[], &mut Vec::new())?[0].start;
            let (raw, values) = read_text(comm, &self.path, kind, Some((&self.variable, step)))?;
            return Ok(Data::Meshed(partition(raw.into_grid(self.hints)?)?, values.expect("a field was asked for")));
        }
        let file = agree(comm, Dataset::open(&self.path))?;
        let variable = agree(comm, self.find(&file))?;
        let dimensions = variable.dimensions();
        // A map needs no mesh, so a broken one in the same file is no reason to refuse it.
        let schemes = if variable.text("mesh").is_some() {
            agree(comm, schemes(&file))?
        } else {
            schemes(&file).unwrap_or_default()
        };
        for scheme in &schemes {
            if let Some(values) = self.read_on(comm, &file, scheme, &variable, notices)? {
                let grid = scheme.read(comm, &file, self.hints)?.into_grid(self.hints)?;
                return Ok(Data::Meshed(partition(grid)?, values));
            }
        }
        match agree(comm, Axes::find(&file, self, &variable, domain)) {
            Ok(axes) => axes.read(comm, self, &variable, domain, notices).map(Data::Map),
            Err(error) => {
                // A model's output often leaves its mesh to the grid file.
                let totals = [target.part().nodes.total(), target.cells()];
                let fits = |k: usize| {
                    dimensions.iter().rposition(|dimension| dimension.1 as u64 == totals[k]).map(|axis| (k == 0, axis))
                };
                let (on_nodes, axis) = fits(1).or(fits(0)).ok_or(error)?;
                let place = if on_nodes { "nodes" } else { "cells" };
                notices.push(format!(
                    "{}: its file has no mesh, so it is taken to lie on the {place} of {}",
                    self.variable,
                    target.part().name
                ));
                Ok(Data::Meshed(target.clone(), self.read_blocks(comm, &[(variable, axis)], on_nodes, notices)?))
            }
        }
    }

    fn find<'a>(&self, file: &'a Dataset) -> Result<Variable<'a>> {
        // Exodus numbers its variables, and lists their names apart.
        let names = |list: &str| file.find(list).map(|list| list.lines()).unwrap_or_default();
        let exodus = [("name_nod_var", "vals_nod_var", ""), ("name_elem_var", "vals_elem_var", "eb1")];
        let numbered = |(list, start, end): (&str, &str, &str)| {
            file.find(&format!("{start}{}{end}", 1 + names(list).iter().position(|name| *name == self.variable)?))
        };
        file.find(&self.variable).or_else(|| exodus.into_iter().find_map(numbered)).ok_or_else(|| {
            let is_data = |variable: &Variable| match &variable.dimensions()[..] {
                [(only, _)] => *only != variable.name(),
                dimensions => !dimensions.is_empty(),
            };
            let own = file.variables().filter(is_data).map(|variable| variable.name());
            let mut known: Vec<String> = exodus.into_iter().flat_map(|(list, ..)| names(list)).chain(own).collect();
            known.sort_by_key(|name| strsim::levenshtein(&name.to_lowercase(), &self.variable.to_lowercase()));
            Error::input(format!("there is no variable \"{}\"; the nearest are: {}", self.variable, list(known)))
        })
    }

    /// The values of `variable`, if it lies on the mesh that `scheme` describes. Collective.
    fn read_on(
        &self,
        comm: &Comm,
        file: &Dataset,
        scheme: &Scheme,
        variable: &Variable,
        notices: &mut Vec<String>,
    ) -> Result<Option<Values>> {
        let (nodes, cells) = agree(comm, scheme.dimensions(file))?;
        let axis = |variable: &Variable, name: &String| {
            variable.dimensions().iter().position(|dimension| dimension.0 == *name)
        };
        if let Some(axis) = nodes.and_then(|nodes| axis(variable, &nodes)) {
            return self.read_blocks(comm, &[(variable.clone(), axis)], true, notices).map(Some);
        }
        // Exodus has a variable for each block of cells.
        let block = |(k, name): (usize, &String)| {
            let variable = match variable.name().strip_suffix("eb1") {
                Some(stem) if k > 0 => file.find(&format!("{stem}eb{}", k + 1))?,
                _ => variable.clone(),
            };
            axis(&variable, name).map(|axis| (variable, axis))
        };
        let blocks: Option<Vec<_>> = cells.iter().enumerate().map(block).collect();
        blocks.map(|blocks| self.read_blocks(comm, &blocks, false, notices)).transpose()
    }

    /// This rank's share of `variables`, laid end to end along the axis that is given for each. Collective.
    fn read_blocks(
        &self,
        comm: &Comm,
        variables: &[(Variable, usize)],
        on_nodes: bool,
        notices: &mut Vec<String>,
    ) -> Result<Values> {
        let blocks =
            Blocks::new(comm, variables.iter().map(|(variable, axis)| variable.dimensions()[*axis].1 as u64).sum());
        check_size(comm, blocks.total().into(), "values")?;
        let mut read = || {
            let own = rows(&blocks);
            let mut first = 0;
            let mut block = Vec::new();
            for (variable, axis) in variables {
                let mut ranges = self.ranges(&variable.dimensions(), &[*axis], notices)?;
                let length = ranges[*axis].end;
                ranges[*axis] = own.start.saturating_sub(first).min(length)..own.end.saturating_sub(first).min(length);
                block.extend(variable.read_unpacked(&ranges)?);
                first += length;
            }
            notices.dedup();
            Ok(block)
        };
        Ok(Values { on_nodes, block: agree(comm, read())?, blocks })
    }
}

/// A variable of the file that `grid` came from, at this rank's block of the grid's nodes. Collective.
pub(crate) fn read_at_nodes(grid: &Grid, name: &str) -> Result<Vec<f64>> {
    let comm = &grid.comm;
    let absent = || Error::input(format!("it has no \"{name}\" on its nodes"));
    let source = grid.source.as_ref().ok_or_else(absent)?;
    let values = match agree(comm, text_format(&source.path))? {
        Some(kind) => read_text(comm, &source.path, kind, Some((name, 0)))?.1,
        None => {
            let file = agree(comm, Dataset::open(&source.path))?;
            let field = Field::new(&source.path, name);
            let scheme = agree(comm, schemes(&file))?
                .into_iter()
                .find(|scheme| scheme.name == source.mesh)
                .ok_or_else(absent)?;
            field.read_on(comm, &file, &scheme, &field.find(&file)?, &mut Vec::new())?
        }
    };
    let values = values.filter(|values| values.on_nodes).ok_or_else(absent)?;
    Ok(values.blocks.fetch(&values.block, &grid.nodes.range().collect::<Vec<u64>>()))
}

impl Monitor {
    /// Makes a monitor of data on a latitude–longitude, x–y or x–y–z grid, or on the nodes or cells of a mesh
    /// that [`Grid::read`] takes. It is smoothed to suit `mesh`, and is 1 where there are no data.
    /// Collective.
    pub fn from_field(field: &Field, mesh: &Mesh) -> Result<Self> {
        field.check()?;
        let name = format!("{}:{}", field.path.display(), field.variable);
        let domain = mesh.part().cells.domain;
        let length = field.smooth * mesh.part().cell_width() * if domain.is_sphere() { 1.0 } else { domain.length() };
        let processing = Processing { feature: field.feature, length, ratio: field.ratio };
        let mut notices = Vec::new();
        let made = match field.read(mesh, &mut notices).map_err(|error| error.about(field.path.display()))? {
            Data::Map(raster) => agree(&mesh.part().comm, raster.into_monitor(processing))
                .map(|(raster, varies)| (Self::new(&name, raster), varies)),
            Data::Meshed(own, Values { on_nodes, blocks, block }) => {
                if !on_nodes && blocks.total() != own.cells() {
                    let message = format!(
                        "it has {} values for the {} whole cells of its mesh; use a variable on the nodes",
                        blocks.total(),
                        own.cells()
                    );
                    return Err(Error::input(message).about(&name));
                }
                let values =
                    blocks.fetch(&block, if on_nodes { &own.part().vertex_nodes } else { &own.part().cells.numbers });
                Unstructured::new(&own, mesh, values, on_nodes, processing)
                    .map(|(function, varies)| (Self::new(&name, function), varies))
            }
        };
        let (monitor, varies) = made.map_err(|error| error.about(&name))?;
        monitor.check_domain(domain)?;
        if !varies {
            notices.push(format!(
                "{}: the data do not vary at the scale of this mesh, so it will not move",
                field.variable
            ));
        }
        let selections: String = field.select.iter().map(|(axis, index)| format!("--select {axis}={index} ")).collect();
        let feature = field.feature.name();
        let smooth = field.smooth;
        let ratio = field.ratio;
        Ok(monitor.made_with(format!("{selections}--feature {feature} --smooth {smooth} --ratio {ratio}"), notices))
    }
}
