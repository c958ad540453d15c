//! Reads a variable on the nodes or the cells of a mesh.

use partition::{Blocks, Comm};

use super::field::STACKED;
use super::reading::{Data, Reading};
use crate::error::agree;
use crate::io::format::netcdf::{Dataset, Variable};
use crate::io::read::{Listing, Scheme, Values, Wanted, read_text, schemes, text_format};
use crate::mesh::distributed::blocks::rows;
use crate::mesh::point::lon_lat;
use crate::mesh::{Kind, Point, check_size};
use crate::{Angles, Error, Field, Grid, Hints, Mesh, Result};

/// Some of the cells or all the nodes: how many, and the variable that has values for them along one of its axes.
struct Block<'a> {
    length: usize,
    values: Option<(Variable<'a>, usize)>,
}

impl<'a> Block<'a> {
    fn along(variable: &Variable<'a>, axis: usize) -> Self {
        Self { length: variable.dimensions()[axis].1, values: Some((variable.clone(), axis)) }
    }
}

/// Every method is collective.
impl Reading<'_> {
    /// From a file that is not netCDF.
    pub(super) fn text(&self, kind: Kind) -> Result<Data> {
        let Self { field, target, .. } = *self;
        let axes = match kind {
            Kind::Vtu => &["time", "component"][..],
            _ => &["time"],
        };
        let lengths: Vec<_> = axes
            .iter()
            .map(|&axis| (axis.to_owned(), if axis == "time" && kind != Kind::Gmsh { 1 } else { usize::MAX }))
            .collect();
        field.ranges(&lengths, &[], &mut Vec::new())?;
        let index = field.select.iter().rfind(|(name, _)| name == axes[axes.len() - 1]).map(|&(_, index)| index);
        // Such a grid does not say whether it is in degrees, but data for a sphere must be.
        let angles = field.hints.angles.or(Some(Angles::Degrees)).filter(|_| target.is_sphere());
        let read = |wanted| read_text(&target.part().comm, &field.path, kind, Hints { angles, ..field.hints }, wanted);
        let (listing, values) = read(Some(Wanted { name: &field.variable, index }))?;
        self.place(listing, || Ok(read(None)?.0), values.expect("a field was asked for"))
    }

    /// The `values` on the mesh of the `listing`. If that is not one that could be moved, they are taken at its points,
    /// for which it is read `again`.
    pub(super) fn place(
        &self,
        listing: Listing,
        again: impl FnOnce() -> Result<Listing>,
        values: Values,
    ) -> Result<Data> {
        let comm = &self.target.part().comm;
        let factor = listing.metres().zip(self.metres()).map_or(1.0, |(own, mesh)| own / mesh);
        let partition = || {
            let grid = listing.into_raw(comm)?.into_grid(self.field.hints)?.scaled(factor)?;
            let mesh = Mesh::partition(Grid { name: "its mesh".to_owned(), ..grid })?;
            if values.on_nodes || values.blocks.total() == mesh.cells() {
                return Ok(mesh);
            }
            Err(Error::input(format!(
                "it has {} values for the {} whole cells of its mesh; use a variable on the nodes",
                values.blocks.total(),
                mesh.cells()
            )))
        };
        let obstacle = match partition() {
            Ok(mesh) => return Ok(Data::Meshed(mesh, values)),
            Err(obstacle) => obstacle,
        };
        let listing = again()?;
        let on_sphere = self.target.is_sphere();
        let suits = listing.is_on_sphere(comm) == on_sphere && !self.target.part().cells.domain.is_solid();
        let placed = listing.place(comm, &values)?.filter(|_| suits).ok_or(obstacle)?;
        let sample = |(point, value): (Point, f64)| {
            let [x, y] = if on_sphere { lon_lat(point) } else { [factor * point[0], factor * point[1]] };
            [x, y, value]
        };
        self.resample(placed.into_iter().map(sample).collect())
    }

    /// A model's output often leaves its mesh to the grid file. This is for a `variable` that is as long as the mesh to be
    /// moved has cells or nodes.
    pub(super) fn on_target(&mut self, variable: &Variable) -> Result<Option<Data>> {
        let part = self.target.part();
        let dimensions = variable.dimensions();
        let fits = |(on_nodes, total): (bool, u64)| {
            Some((on_nodes, dimensions.iter().rposition(|dimension| dimension.1 as u64 == total)?))
        };
        let Some((on_nodes, axis)) = [(false, part.total_cells), (true, part.nodes.total())].into_iter().find_map(fits)
        else {
            return Ok(None);
        };
        let place = if on_nodes { "nodes" } else { "cells" };
        self.notices.push(format!(
            "{}: its file has no mesh, so it is taken to lie on the {place} of {}",
            self.field.variable, part.name
        ));
        let values =
            self.field.read_blocks(&part.comm, &[Block::along(variable, axis)], on_nodes, &mut self.notices)?;
        Ok(Some(Data::Meshed(self.target.clone(), values)))
    }
}

impl Field {
    /// The values of `variable`, if it lies on the mesh that `scheme` describes. Collective.
    pub(super) fn read_on(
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
            let mut field = self.clone();
            let names = file.find("name_nod_var").filter(|_| variable.name() == STACKED).map(|names| names.lines());
            let number = names.and_then(|names| names.iter().position(|name| *name == self.variable));
            field.select.extend(number.map(|number| ("num_nod_var".to_owned(), number)));
            return field.read_blocks(comm, &[Block::along(variable, axis)], true, notices).map(Some);
        }
        // Exodus has a variable for each block that has values, numbered as the block's table is.
        let name = variable.name();
        let stem = name.rsplit_once("eb").map(|(stem, _)| stem).filter(|stem| stem.starts_with("vals_elem_var"));
        let block = |(k, dimension): (usize, &String)| {
            let table = scheme.tables.get(k);
            let own = match stem.zip(table.and_then(|table| table.name.strip_prefix("connect"))) {
                Some((stem, number)) => file.find(&format!("{stem}eb{number}")),
                None => Some(variable.clone()),
            };
            let found = own.and_then(|own| Some(Block::along(&own, axis(&own, dimension)?)));
            found.unwrap_or(Block { length: table.map_or(0, |table| table.cells as usize), values: None })
        };
        let blocks: Vec<Block> = cells.iter().enumerate().map(block).collect();
        blocks
            .iter()
            .any(|block| block.values.is_some())
            .then(|| self.read_blocks(comm, &blocks, false, notices))
            .transpose()
    }

    /// This rank's share of the `parts`, laid end to end. Collective.
    fn read_blocks(&self, comm: &Comm, parts: &[Block], on_nodes: bool, notices: &mut Vec<String>) -> Result<Values> {
        let blocks = Blocks::new(comm, parts.iter().map(|part| part.length as u64).sum());
        check_size(comm, blocks.total().into(), "values")?;
        let mut read = || {
            let own = rows(&blocks);
            let mut first = 0;
            let mut block = Vec::new();
            for Block { length, values } in parts {
                let [start, end] = [own.start, own.end].map(|bound| bound.saturating_sub(first).min(*length));
                if let Some((variable, axis)) = values {
                    let mut ranges = self.ranges(&variable.dimensions(), &[*axis], notices)?;
                    ranges[*axis] = start..end;
                    block.extend(variable.read_valid(&ranges)?);
                } else {
                    block.resize(block.len() + end - start, f64::NAN);
                }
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
        Some(kind) => read_text(comm, &source.path, kind, source.hints, Some(Wanted { name, index: None }))?.1,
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
