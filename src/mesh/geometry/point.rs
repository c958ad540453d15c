//! Points and vectors in three dimensions. On the plane the third component is zero.

pub(crate) type Point = [f64; 3];

#[inline]
pub(crate) fn add(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

#[inline]
pub(crate) fn sub(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline]
pub(crate) fn scale(factor: f64, a: Point) -> Point {
    [factor * a[0], factor * a[1], factor * a[2]]
}

/// `factor · a + b`.
#[inline]
pub(crate) fn axpy(factor: f64, a: Point, b: Point) -> Point {
    add(scale(factor, a), b)
}

#[inline]
pub(crate) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub(crate) fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline]
pub(crate) fn norm(a: Point) -> f64 {
    dot(a, a).sqrt()
}

#[inline]
pub(crate) fn normalise(a: Point) -> Point {
    scale(norm(a).recip(), a)
}

/// The angle between two directions.
#[inline]
pub(crate) fn angle(a: Point, b: Point) -> f64 {
    norm(cross(a, b)).atan2(dot(a, b))
}

/// An orthonormal frame of the tangent plane at a point of the unit sphere, anticlockwise.
#[inline]
pub(crate) fn tangents(point: Point) -> [Point; 2] {
    let first = normalise(cross(point, if point[2].abs() < 0.7 { [0.0, 0.0, 1.0] } else { [1.0, 0.0, 0.0] }));
    [first, cross(point, first)]
}

/// The sum of `points`, each times its weight.
#[inline(always)]
pub(crate) fn blend(weights: &[f64], points: &[Point]) -> Point {
    let mut sum = [0.0; 3];
    for i in 0..weights.len().min(points.len()) {
        sum = axpy(weights[i], points[i], sum);
    }
    sum
}

/// The place on the unit sphere with this longitude and latitude, in degrees.
#[inline]
pub(crate) fn from_lon_lat(lon: f64, lat: f64) -> Point {
    let (sin_lon, cos_lon) = lon.to_radians().sin_cos();
    let (sin_lat, cos_lat) = lat.to_radians().sin_cos();
    [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
}

/// Longitude, from −180 to 180, and latitude, in degrees.
#[inline]
pub(crate) fn lon_lat([x, y, z]: Point) -> [f64; 2] {
    [y.atan2(x).to_degrees(), z.atan2((x * x + y * y).sqrt()).to_degrees()]
}

/// The gradients of [`lon_lat`]. At a pole, where they do not exist, they are zero.
#[inline]
pub(crate) fn lon_lat_gradients(point: Point) -> [Point; 2] {
    let [x, y, z] = point;
    let axial = x * x + y * y;
    let radial = dot(point, point);
    if axial <= 1e-28 * radial {
        return [[0.0; 3]; 2];
    }
    let degree = 1.0_f64.to_degrees();
    [scale(degree / axial, [-y, x, 0.0]), scale(degree / (radial * axial.sqrt()), [-x * z, -y * z, axial])]
}

/// The lowest and the highest corner of a box that holds a cell, with room for rounding.
#[inline]
pub(crate) fn bounds(corners: &[Point], on_sphere: bool) -> [Point; 2] {
    let [mut low, mut high] = [corners[0]; 2];
    for corner in &corners[1..] {
        for k in 0..3 {
            low[k] = if corner[k] < low[k] { corner[k] } else { low[k] };
            high[k] = if corner[k] > high[k] { corner[k] } else { high[k] };
        }
    }
    let diagonal = norm(sub(high, low));
    // A cell of the sphere bulges out between its corners.
    let margin = 1e-6 * diagonal + if on_sphere { diagonal * diagonal / 4.0 } else { 0.0 };
    [sub(low, [margin; 3]), add(high, [margin; 3])]
}
