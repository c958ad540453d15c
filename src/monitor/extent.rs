//! The ranges of coordinates that places span, and whether a monitor misses a mesh.

use std::fmt;

use partition::Comm;

use crate::mesh::point::lon_lat;
use crate::mesh::{Domain, Part, Point};

/// Longitudes that leave no gap of this many degrees go right round.
const WIDEST_GAP: usize = 90;

/// So many of a rank's cells are tried first, which nearly always settles it.
const FIRST_PROBES: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct Extent {
    /// Of longitude and latitude in degrees, or along each axis. The end of the longitudes may pass 180.
    pub ranges: Vec<[f64; 2]>,
    pub is_sphere: bool,
}

impl Extent {
    /// Of all ranks' finite `places`, which are longitudes and latitudes if the `domain` is a sphere. Collective.
    pub fn of(comm: &Comm, domain: Domain, places: impl Iterator<Item = Point> + Clone) -> Self {
        let is_sphere = domain.is_sphere();
        let gap = is_sphere.then(|| middle_of_gap(comm, places.clone().map(|place| place[0]))).flatten();
        let mut extremes = [f64::NEG_INFINITY; 6];
        for [x, y, z] in places {
            let x = gap.map_or(x, |gap| gap + (x - gap).rem_euclid(360.0));
            extremes.iter_mut().zip([-x, x, -y, y, -z, z]).for_each(|(most, own)| *most = own.max(*most));
        }
        let mut ranges: Vec<[f64; 2]> =
            comm.max(extremes).chunks(2).take(domain.dimension()).map(|ends| [-ends[0], ends[1]]).collect();
        if is_sphere {
            let turns = ((ranges[0][0] + 180.0) / 360.0).floor();
            ranges[0] = gap.map_or([-180.0, 180.0], |_| ranges[0].map(|lon| lon - 360.0 * turns));
        }
        Self { ranges, is_sphere }
    }

    /// The same for Cartesian `points`. Collective.
    pub fn of_points(comm: &Comm, domain: Domain, points: impl Iterator<Item = Point> + Clone) -> Self {
        let place = |point: Point| if domain.is_sphere() { [lon_lat(point)[0], lon_lat(point)[1], 0.0] } else { point };
        Self::of(comm, domain, points.map(place))
    }

    /// Collective.
    pub fn of_mesh(part: &Part) -> Self {
        let domain = part.cells.domain;
        Self::of_points(&part.comm, domain, part.points.iter().map(|&point| domain.to_user(point)))
    }
}

/// Collective.
fn middle_of_gap(comm: &Comm, lons: impl Iterator<Item = f64>) -> Option<f64> {
    let mut is_used = [0_u8; 360];
    lons.for_each(|lon| is_used[(lon.floor() as i64).rem_euclid(360) as usize] = 1);
    let is_used = comm.max(is_used);
    let width = |start: usize| (start..start + 360).take_while(|degree| is_used[degree % 360] == 0).count();
    let start = (0..360).max_by_key(|&start| width(start))?;
    (width(start) >= WIDEST_GAP).then(|| start as f64 + width(start) as f64 / 2.0)
}

impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = if self.is_sphere { ["lon", "lat", ""] } else { ["x", "y", "z"] };
        let range = |(&[low, high], name): (&[f64; 2], &str)| {
            // Four figures of the span, without trailing zeros.
            let unit = 10.0_f64.powf((3.0 - (high - low).log10().floor()).clamp(0.0, 15.0));
            let [low, high] = [low, high].map(|end| (end * unit).round() / unit + 0.0);
            format!("{name} {low} to {high}")
        };
        f.write_str(&self.ranges.iter().zip(names).map(range).collect::<Vec<_>>().join(", "))
    }
}

/// Whether `covers`, which is collective and takes unit coordinates, holds for no cell's centre. Collective.
pub(crate) fn misses(part: &Part, covers: impl Fn(&[Point]) -> bool) -> bool {
    [(part.cells.len() / FIRST_PROBES).max(1), 1].into_iter().all(|stride| {
        let centre = |cell: usize| part.cells.polytope(cell, &part.points).centre();
        let centres: Vec<Point> = (0..part.cells.len()).step_by(stride).map(centre).collect();
        part.comm.max([u8::from(covers(&centres))]) == [0]
    })
}
