//! Where a variable's values lie, by one rule: what its `coordinates` and `grid_mapping` name comes first, then the axes of
//! its own dimensions, and then any other coordinates on those dimensions.

use std::cmp::Reverse;

use crate::io::format::cf::{AngularAxis, metres_per_unit, plane_axis, position_axis, stated_unit};
use crate::io::format::netcdf::{Dataset, Variable, list};
use crate::io::format::rotated_pole::{Rotation, is_rotated};
use crate::mesh::Domain;
use crate::{Angles, Error, Field, Result};

/// Why a variable may be a coordinate, from the best reason to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    Named,
    OwnAxis,
    SharedDimensions,
    /// It says itself that it only labels a dimension.
    Nominal,
}

#[derive(Clone)]
struct Candidate<'a> {
    claim: Claim,
    variable: Variable<'a>,
}

pub(super) struct Coordinates<'a> {
    /// Longitude and latitude for a sphere, and otherwise x, y and, in a volume, z.
    pub axes: Vec<Variable<'a>>,
    /// The pole that the angles are about, unless it is the true one.
    pub rotation: Option<Rotation>,
}

/// Whether each has one dimension, which no other has.
fn are_separable(axes: &[Variable]) -> bool {
    let dimensions: Vec<_> = axes.iter().map(Variable::dimensions).collect();
    dimensions.iter().enumerate().all(|(k, own)| own.len() == 1 && !dimensions[..k].contains(own))
}

fn angular_axis(variable: &Variable) -> Option<usize> {
    match AngularAxis::of(variable) {
        Some(angle) => Some(usize::from(angle == AngularAxis::Latitude)),
        None => position_axis(variable).filter(|_| stated_unit(variable) == Some(Angles::Degrees)),
    }
}

fn flat_axis(variable: &Variable) -> Option<usize> {
    plane_axis(variable).filter(|_| AngularAxis::of(variable).is_none() && stated_unit(variable).is_none())
}

/// The variables that could place those of one variable.
pub(super) struct Candidates<'a> {
    file: &'a Dataset,
    variable: Variable<'a>,
    name: String,
    /// The best first.
    all: Vec<Candidate<'a>>,
    /// The names in its `coordinates` that lead nowhere.
    absent: Vec<String>,
}

impl<'a> Candidates<'a> {
    pub fn new(file: &'a Dataset, field: &Field, variable: &Variable<'a>) -> Self {
        let name = field.variable.clone();
        let dimensions = variable.dimensions();
        let find = |other: &String| file.find_from(&name, other);
        let mapped = variable.names("grid_mapping").into_iter().skip_while(|word| !word.ends_with(':'));
        let listed = variable.names("coordinates");
        let named = listed.iter().cloned().chain(mapped).filter_map(|name| Some((Claim::Named, find(&name)?)));
        let own = dimensions.iter().filter_map(|(name, _)| Some((Claim::OwnAxis, find(name)?)));
        let others = file.variables_beside(&name).into_iter().map(|other| (Claim::SharedDimensions, other));
        let fits = |(_, other): &(Claim, Variable)| {
            let own = other.dimensions();
            own.iter().any(|one| dimensions.contains(one))
                && own.iter().all(|one| one.1 == 1 || dimensions.contains(one))
        };
        let candidate = |(claim, variable): (Claim, Variable<'a>)| {
            let is_nominal = ["fake", "nominal"].iter().any(|word| variable.keyword("long_name").contains(word));
            Candidate { claim: if is_nominal { Claim::Nominal } else { claim }, variable }
        };
        let mut all: Vec<Candidate> = named.chain(own).chain(others).filter(fits).map(candidate).collect();
        all.sort_by_cached_key(|Candidate { claim, variable }| {
            let is_stated = AngularAxis::stated(variable).is_some() || position_axis(variable).is_some();
            (*claim, *claim == Claim::SharedDimensions && !is_stated, Reverse(variable.dimensions().len()))
        });
        let absent = listed.into_iter().filter(|name| find(name).is_none()).collect();
        Self { file, variable: variable.clone(), name, all, absent }
    }

    /// The best for each of so many axes, and the worst claim among those.
    fn best(&self, axes: usize, axis_of: impl Fn(&Variable) -> Option<usize>) -> Option<(Claim, Vec<Variable<'a>>)> {
        let along =
            |k: usize| self.all.iter().filter(|candidate| axis_of(&candidate.variable) == Some(k)).collect::<Vec<_>>();
        let first = *along(0).first()?;
        // A staggered grid has several pairs, and those of a pair have the likest names.
        let partner = |k: usize| {
            let rivals = along(k);
            let best = rivals.first()?;
            let is_equal = |rival: &&Candidate| {
                (rival.claim, rival.variable.dimensions()) == (best.claim, best.variable.dimensions())
            };
            rivals
                .iter()
                .copied()
                .filter(is_equal)
                .min_by_key(|rival| strsim::levenshtein(&rival.variable.name(), &first.variable.name()))
        };
        let chosen: Vec<&Candidate> = (0..axes).map(partner).collect::<Option<_>>()?;
        Some((
            chosen.iter().map(|axis| axis.claim).max()?,
            chosen.into_iter().map(|axis| axis.variable.clone()).collect(),
        ))
    }

    fn on_sphere(&self) -> Result<Option<(Claim, Coordinates<'a>)>> {
        let find = |name: &str| self.file.find_from(&self.name, name);
        let mapping = Rotation::named_by(&[&self.variable], find);
        let has_mapping = !matches!(mapping, Ok(None));
        // In `mapping: coordinates…`, each mapping has those that follow it.
        let mut under_mapping = Vec::new();
        let mut is_under = false;
        for word in self.variable.names("grid_mapping") {
            match word.strip_suffix(':') {
                Some(name) => {
                    is_under =
                        find(name).is_some_and(|mapping| mapping.keyword("grid_mapping_name").starts_with("rotated"))
                }
                None => under_mapping.extend(is_under.then_some(word)),
            }
        }
        // On a rotated grid no true angle has one dimension of its own, whatever its units say.
        let is_own_axis = |axis: &Variable| {
            matches!(&axis.dimensions()[..], [(only, _)] if *only == axis.name())
                && self.variable.dimensions().len() > 1
        };
        let about_pole = |axis: &Variable| {
            is_rotated(axis) || under_mapping.contains(&axis.name()) || (has_mapping && is_own_axis(axis))
        };
        let unrotated = self.best(2, |axis| angular_axis(axis).filter(|_| !about_pole(axis)));
        let rotated = self.best(2, |axis| angular_axis(axis).or_else(|| flat_axis(axis)).filter(|_| about_pole(axis)));
        let pole = |axes: &[Variable]| mapping.clone()?.map_or_else(|| Rotation::only_one_in(self.file, &axes[0]), Ok);
        let (claim, axes, rotation) = match (unrotated, rotated) {
            (Some((claim, axes)), _) if has_mapping && are_separable(&axes) => {
                (claim, axes.clone(), Some(pole(&axes)?))
            }
            (Some((claim, axes)), rotated)
                if rotated.as_ref().is_none_or(|other| claim <= other.0 || pole(&other.1).is_err()) =>
            {
                (claim, axes, None)
            }
            (_, Some((claim, axes))) => (claim, axes.clone(), Some(pole(&axes)?)),
            (_, None) => return Ok(None),
        };
        Ok(Some((claim, Coordinates { axes, rotation })))
    }

    fn in_box(&self, axes: usize) -> Option<(Claim, Coordinates<'a>)> {
        let is_projection = !self.file.text("on_a_sphere").is_some_and(|answer| answer.eq_ignore_ascii_case("yes"));
        // An x in a longer name, as in `tau_x`, more often marks a component than a place.
        let is_sure = |(claim, axes): &(Claim, Vec<Variable>)| {
            *claim == Claim::Named || are_separable(axes) || axes.iter().all(|axis| position_axis(axis).is_some())
        };
        let single = |axis: &Variable| flat_axis(axis).filter(|_| axis.dimensions().len() == 1);
        // Only surfaces are resampled.
        let any = self.best(axes, flat_axis).filter(|found| is_sure(found) && (axes == 2 || are_separable(&found.1)));
        let found = any.or_else(|| self.best(axes, single).filter(|found| are_separable(&found.1)));
        found.filter(|_| is_projection).map(|(claim, axes)| (claim, Coordinates { axes, rotation: None }))
    }

    /// Those that suit the `domain`, if there are any.
    pub fn choose(&self, domain: Domain, notices: &mut Vec<String>) -> Result<Option<Coordinates<'a>>> {
        let found = if domain.is_sphere() { self.on_sphere()? } else { self.in_box(domain.dimension()) };
        let Some((claim, coordinates)) = found else { return Ok(None) };
        let names = list(coordinates.axes.iter().map(Variable::name));
        let lost = list(self.absent.iter().filter(|name| AngularAxis::named(name).is_some()).cloned());
        if claim != Claim::Named && lost != "none" {
            notices
                .push(format!("{}: its coordinates {lost} are not in the file, so it is placed by {names}", self.name));
        } else if claim == Claim::Nominal {
            notices.push(format!("{}: it is placed by {names}, which say that they are only nominal; add its true coordinates to the file", self.name));
        }
        Ok(Some(coordinates))
    }

    /// Why none suit the `domain`.
    #[cold]
    pub fn complaint(&self, domain: Domain) -> Error {
        let dimensions = list(self.variable.dimensions().into_iter().map(|(name, _)| name));
        let has_angles = !matches!(self.on_sphere(), Ok(None));
        let complaint = match (domain.is_sphere(), self.in_box(2)) {
            (true, Some(_)) => "lies on x and y, but the mesh is a sphere; add its longitudes and latitudes to the file".to_owned(),
            (false, Some((_, found))) if found.is_rectilinear() => format!(
                "has no z among its dimensions ({dimensions}), but the mesh is a volume; it needs a one-dimensional coordinate with axis \"Z\""
            ),
            (false, Some(_)) => "lies on scattered points, but the mesh is a volume; give data on a regular grid, or in a file with their mesh".to_owned(),
            (false, None) if has_angles => "lies on longitudes and latitudes, but the mesh is a plane; use a mesh of the sphere".to_owned(),
            (on_sphere, None) => {
                let wanted = [
                    [("x", "axis \"X\""), ("y", "axis \"Y\"")],
                    [("longitude", "units \"degrees_east\""), ("latitude", "units \"degrees_north\"")],
                ];
                let has_first = self.best(1, if on_sphere { angular_axis } else { flat_axis }).is_some();
                let (what, mark) = wanted[usize::from(on_sphere)][usize::from(has_first)];
                format!("has no {what} among its dimensions ({dimensions}) or its coordinates; it needs a coordinate with {mark}")
            }
        };
        Error::input(format!("\"{}\" {complaint}", self.name))
    }
}

impl Coordinates<'_> {
    /// Whether the values lie where lines along the axes cross.
    pub fn is_rectilinear(&self) -> bool {
        self.rotation.is_none() && are_separable(&self.axes)
    }

    /// The unit of angles that state none, if the user or a model's custom gives one.
    pub fn usual_unit(&self, field: &Field) -> Option<Angles> {
        let is_radians = ["lonCell", "lonVertex", "lonEdge"].contains(&self.axes[0].name().as_str());
        field.hints.angles.or(is_radians.then_some(Angles::Radians))
    }

    /// The mesh's lengths in a unit of axis `k`, given the `metres` in the mesh's unit.
    pub fn factor(&self, k: usize, metres: Option<f64>) -> f64 {
        metres_per_unit(&self.axes[k]).zip(metres).map_or(1.0, |(own, mesh)| own / mesh)
    }
}
