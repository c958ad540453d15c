//! Monitors that are constant inside a region of the sphere, and fall to 1 with the distance from it.

use rstar::RTree;
use rstar::primitives::Line;

use super::{Function, Samples};
use crate::Result;
use crate::compute::Cores;
use crate::mesh::Domain;
use crate::mesh::point::{Point, angle, axpy, blend, dot, from_lon_lat, lon_lat, normalise, scale, tangents};

/// Longitudes and latitudes in degrees, joined by lines that are straight on a map of them.
pub(crate) type Ring = Vec<[f64; 2]>;

pub(crate) enum RegionShape {
    /// The centre, and the radius in radians.
    Cap(Point, f64),
    Polygons {
        /// The edges that reach into each band of latitude, with their polygon's number, in its order.
        bands: Vec<Vec<(usize, [[f64; 2]; 2])>>,
        /// The edges as short chords.
        chords: RTree<Line<Point>>,
    },
}

const BANDS: usize = 720;

/// In degrees. Such a chord strays 20 m from its edge on the Earth.
const LONGEST_CHORD: f64 = 0.25;

fn band(lat: f64) -> usize {
    (((lat + 90.0) / 180.0 * BANDS as f64) as usize).min(BANDS - 1)
}

impl RegionShape {
    pub fn cap(lon: f64, lat: f64, radius: f64) -> Self {
        Self::Cap(from_lon_lat(lon, lat), radius.to_radians())
    }

    /// The union of polygons, each a ring and then its holes.
    pub fn polygons(polygons: Vec<Vec<Ring>>) -> Self {
        let mut bands = vec![Vec::new(); BANDS];
        let mut chords = Vec::new();
        for (number, ring) in
            polygons.iter().enumerate().flat_map(|(number, rings)| rings.iter().map(move |ring| (number, ring)))
        {
            for (&a, &b) in ring.iter().zip(ring.iter().cycle().skip(1)) {
                (band(a[1].min(b[1]))..=band(a[1].max(b[1]))).for_each(|band| bands[band].push((number, [a, b])));
                let pieces = ((b[0] - a[0]).hypot(b[1] - a[1]) / LONGEST_CHORD).ceil().max(1.0);
                let place = |k: usize| {
                    from_lon_lat(a[0] + (b[0] - a[0]) * k as f64 / pieces, a[1] + (b[1] - a[1]) * k as f64 / pieces)
                };
                chords.extend(
                    (0..pieces as usize)
                        .map(|k| [place(k), place(k + 1)])
                        .filter(|[a, b]| a != b)
                        .map(|[a, b]| Line::new(a, b)),
                );
            }
        }
        Self::Polygons { bands, chords: RTree::bulk_load(chords) }
    }

    /// Points along its border, and any pole inside.
    pub fn outline(&self) -> Vec<Point> {
        let border: Vec<Point> = match *self {
            Self::Cap(centre, radius) => {
                let [first, second] = tangents(centre);
                let at = |degree: i32| {
                    blend(&from_lon_lat(degree.into(), 90.0 - radius.to_degrees()), &[first, second, centre])
                };
                (0..360).map(at).collect()
            }
            Self::Polygons { ref chords, .. } => chords.iter().map(|chord| chord.from).collect(),
        };
        let poles = [[0.0, 0.0, -1.0], [0.0, 0.0, 1.0]].into_iter().filter(|&pole| self.distance(pole).is_none());
        border.into_iter().chain(poles).collect()
    }

    /// The angle from a point of the unit sphere to the region, and a place that lies in that direction.
    /// There is nothing for a point inside.
    fn distance(&self, point: Point) -> Option<(f64, Point)> {
        let (bands, chords) = match self {
            Self::Cap(centre, radius) => {
                return Some((angle(point, *centre) - radius, *centre)).filter(|found| found.0 > 0.0);
            }
            Self::Polygons { bands, chords } => (bands, chords),
        };
        let [lon, lat] = lon_lat(point);
        let lat = lat.min(90.0 - 1e-9);
        let holds = |edges: &[(usize, [[f64; 2]; 2])], lon: f64| {
            let lies_east = |[a, b]: [[f64; 2]; 2]| {
                (a[1] > lat) != (b[1] > lat) && lon < a[0] + (lat - a[1]) / (b[1] - a[1]) * (b[0] - a[0])
            };
            edges.iter().filter(|edge| lies_east(edge.1)).count() % 2 == 1
        };
        if bands[band(lat)]
            .chunk_by(|a, b| a.0 == b.0)
            .any(|edges| (-2..=3).any(|turn| holds(edges, lon + 360.0 * f64::from(turn))))
        {
            return None;
        }
        let nearest = chords.nearest_neighbor(point).map(|chord| normalise(chord.nearest_point(&point)));
        Some(nearest.map_or((f64::INFINITY, point), |nearest| (angle(point, nearest), nearest)))
    }
}

/// The monitor's logarithm follows a cubic step, so that neighbours' sizes differ by an even factor.
pub(crate) struct RegionFunction {
    pub outline: RegionShape,
    pub ratio: f64,
    /// In radians.
    pub width: f64,
}

impl Function for RegionFunction {
    fn is_local(&self) -> bool {
        true
    }

    fn check_domain(&self, domain: Domain) -> Result<()> {
        super::check_sphere(domain)
    }

    fn centre(&self) -> Option<Point> {
        if let RegionShape::Cap(centre, _) = self.outline { Some(centre) } else { None }
    }

    fn sample(&self, cores: &Cores, samples: Samples) {
        let radius = samples.domain.length();
        samples.in_blocks(cores, |(): &mut (), points, values, gradients| {
            for (i, point) in points.iter().map(|&point| normalise(point)).enumerate() {
                let found = if point[0].is_finite() { self.outline.distance(point) } else { None };
                let (distance, target) = found.unwrap_or((0.0, point));
                let near = (1.0 - distance / self.width).max(0.0);
                values[i] = self.ratio.powf(near * near * (3.0 - 2.0 * near));
                if let Some(gradient) = gradients.get_mut(i) {
                    let rise = values[i] * self.ratio.ln() * 6.0 * near * (1.0 - near) / (self.width * radius);
                    *gradient = if rise > 0.0 {
                        scale(rise, normalise(axpy(-dot(point, target), point, target)))
                    } else {
                        [0.0; 3]
                    };
                }
            }
        });
    }
}
