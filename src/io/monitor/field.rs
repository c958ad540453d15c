//! What a user says about a field: where it is, which slice to take, and how to make a monitor of it.

use std::ops::Range;
use std::path::PathBuf;

use crate::io::format::netcdf::{Dataset, Variable, list};
use crate::monitor::check_ratio;
use crate::setting::{SELECT, SMOOTH};
use crate::{Error, Feature, Hints, Result};

/// In older Exodus files, the one variable that holds all those on the nodes.
pub(super) const STACKED: &str = "vals_nod_var";

/// A variable in a file, and how to make a [`Monitor`](crate::Monitor) of it. Start from [`Field::new`] and
/// change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Field {
    /// The file.
    pub path: PathBuf,
    /// The variable, as `group/name` if it is in a group.
    pub variable: String,
    /// The index, from 0, on each of its other dimensions. Those not named take index 0.
    pub select: Vec<(String, usize)>,
    /// What in the data draws cells in: high values, by default.
    pub feature: Feature,
    /// The smoothing length, in mean cell widths of the mesh: 1 by default, and 0 for none.
    pub smooth: f64,
    /// After smoothing, the data are scaled to run from 1 to this: 4 by default.
    pub ratio: f64,
    /// What the file leaves open about its coordinates or its mesh.
    pub hints: Hints,
}

impl Field {
    /// The `variable` in the file at `path`, with default settings.
    pub fn new(path: impl Into<PathBuf>, variable: impl Into<String>) -> Self {
        let path = path.into();
        let variable = variable.into();
        Self {
            path,
            variable,
            select: Vec::new(),
            feature: Feature::Value,
            smooth: 1.0,
            ratio: 4.0,
            hints: Hints::default(),
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        if !(0.0..=1e6).contains(&self.smooth) {
            Err(Error::input(format!(
                "{SMOOTH} is {}; it is a length in cell widths, such as 1, or 0 for none",
                self.smooth
            )))
        } else {
            check_ratio(self.ratio)
        }
    }

    /// Its variable. For the cells of an Exodus file, it is that of the first block that has one.
    pub(super) fn find<'a>(&self, file: &'a Dataset) -> Result<Variable<'a>> {
        // Exodus numbers its variables, and lists their names apart.
        let names = |list: &str| file.find(list).map(|list| list.lines()).unwrap_or_default();
        let number = |list: &str| Some(1 + names(list).iter().position(|name| *name == self.variable)?);
        let on_nodes = || file.find(&format!("vals_nod_var{}", number("name_nod_var")?)).or_else(|| file.find(STACKED));
        let on_cells = || {
            let stem = format!("vals_elem_var{}eb", number("name_elem_var")?);
            file.variables().find(|variable| variable.name().starts_with(&stem))
        };
        file.find(&self.variable).or_else(on_nodes).or_else(on_cells).ok_or_else(|| {
            let is_data = |variable: &Variable| match &variable.dimensions()[..] {
                [(only, _)] => *only != variable.name(),
                dimensions => !dimensions.is_empty(),
            };
            let own = file.variables().filter(is_data).map(|variable| variable.name());
            let mut known: Vec<String> =
                ["name_nod_var", "name_elem_var"].into_iter().flat_map(names).chain(own).collect();
            if known.contains(&self.variable) {
                return Error::input(format!("it names a variable \"{}\", but holds no values for it", self.variable));
            }
            known.sort_by_key(|name| strsim::levenshtein(&name.to_lowercase(), &self.variable.to_lowercase()));
            Error::input(format!("there is no variable \"{}\"; the nearest are: {}", self.variable, list(known)))
        })
    }

    /// What to read along each of `dimensions`: all of those in `map`, and one index of the rest.
    pub(crate) fn ranges(
        &self,
        dimensions: &[(String, usize)],
        map: &[usize],
        notices: &mut Vec<String>,
    ) -> Result<Vec<Range<usize>>> {
        let others =
            || dimensions.iter().enumerate().filter(|(k, _)| !map.contains(k)).map(|(_, (name, _))| name.clone());
        if let Some((unknown, _)) = self.select.iter().find(|(name, _)| !others().any(|other| other == *name)) {
            return Err(Error::input(format!(
                "{SELECT} names \"{unknown}\", but the axes of \"{}\" that can be selected are: {}",
                self.variable,
                list(others())
            )));
        }
        let range = |(k, (name, length)): (usize, &(String, usize))| {
            let chosen = self.select.iter().rfind(|(selected, _)| selected == name).map(|&(_, index)| index);
            match chosen.unwrap_or(0) {
                _ if map.contains(&k) => Ok(0..*length),
                index if index >= *length => Err(Error::input(format!(
                    "there is no index {index} on \"{name}\", which has {length} entries; {SELECT} counts from 0"
                ))),
                index => {
                    if chosen.is_none() {
                        notices.push(format!(
                            "{}: taking index 0 of the {length} on \"{name}\"; choose with --select {name}=INDEX",
                            self.variable
                        ));
                    }
                    Ok(index..index + 1)
                }
            }
        };
        dimensions.iter().enumerate().map(range).collect()
    }
}
