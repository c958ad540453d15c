//! The surface that a mesh covers.
//!
//! The solver works on a copy of unit size: a sphere of radius 1, or a rectangle of area 1 with a
//! corner at the origin. *Unit* coordinates are on that copy, *user* coordinates on the original.

use std::f64::consts::PI;

use super::point::{Point, add, lon_lat, normalise, scale, sub};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Domain {
    /// A rectangle whose opposite sides are joined.
    PeriodicPlane { origin: [f64; 2], period: [f64; 2] },
    /// The box around a mesh that has a boundary.
    Plane { origin: [f64; 2], extent: [f64; 2] },
    /// Centred on the origin.
    Sphere { radius: f64 },
}

/// Which periodic copy of a vertex a cell uses: bit `k` shifts it by one period along axis `k`.
pub(crate) type Image = u8;

impl Domain {
    pub fn is_sphere(self) -> bool {
        matches!(self, Self::Sphere { .. })
    }

    /// The number of Cartesian coordinates that a point needs.
    pub fn axes(self) -> usize {
        if self.is_sphere() { 3 } else { 2 }
    }

    /// The user's length that becomes 1.
    pub fn length(self) -> f64 {
        match self {
            Self::PeriodicPlane { period: sides, .. } | Self::Plane { extent: sides, .. } => {
                (sides[0] * sides[1]).sqrt()
            }
            Self::Sphere { radius } => radius,
        }
    }

    /// The lowest corner and the sides of a plane.
    pub fn rectangle(self) -> Option<[[f64; 2]; 2]> {
        match self {
            Self::PeriodicPlane { origin, period: sides } | Self::Plane { origin, extent: sides } => {
                Some([origin, sides])
            }
            Self::Sphere { .. } => None,
        }
    }

    pub fn is_periodic(self) -> bool {
        matches!(self, Self::PeriodicPlane { .. })
    }

    pub fn unit_area(self) -> f64 {
        if self.is_sphere() { 4.0 * PI } else { 1.0 }
    }

    #[inline]
    pub fn to_unit(self, user: Point) -> Point {
        match self {
            Self::PeriodicPlane { origin: [x, y], .. } | Self::Plane { origin: [x, y], .. } => {
                scale(self.length().recip(), sub(user, [x, y, 0.0]))
            }
            Self::Sphere { .. } => normalise(user),
        }
    }

    #[inline]
    pub fn to_user(self, unit: Point) -> Point {
        match self {
            Self::PeriodicPlane { origin: [x, y], .. } | Self::Plane { origin: [x, y], .. } => {
                add(scale(self.length(), unit), [x, y, 0.0])
            }
            Self::Sphere { radius } => scale(radius, unit),
        }
    }

    /// As [`Domain::to_user`], but brings a point that has crossed a periodic seam back inside.
    #[inline]
    pub fn to_user_inside(self, unit: Point) -> Point {
        let mut user = self.to_user(unit);
        if let Self::PeriodicPlane { origin, period } = self {
            for k in 0..2 {
                if !(0.0..period[k]).contains(&(user[k] - origin[k])) {
                    user[k] = origin[k] + (user[k] - origin[k]).rem_euclid(period[k]);
                }
            }
        }
        user
    }

    /// The user's vector from a vertex to its `image`.
    #[inline]
    pub fn shift(self, image: Image) -> Point {
        match self {
            Self::PeriodicPlane { period, .. } => {
                [f64::from(image & 1) * period[0], f64::from(image >> 1) * period[1], 0.0]
            }
            Self::Plane { .. } | Self::Sphere { .. } => [0.0; 3],
        }
    }

    /// The shifts by whole periods, in unit coordinates, that bring a part of a box inside the domain.
    pub fn shifts_inside(self, [low, high]: [Point; 2]) -> impl Iterator<Item = Point> {
        let period = scale(self.length().recip(), self.shift(0b11));
        let turns = move |k: usize| match period[k] {
            0.0 => 0..=0,
            period => -(high[k] / period).floor() as i32..=-(low[k] / period).floor() as i32,
        };
        turns(0).flat_map(move |i| turns(1).map(move |j| [f64::from(i) * period[0], f64::from(j) * period[1], 0.0]))
    }

    /// Names a user's point in a message.
    pub fn describe(self, user: Point) -> String {
        if self.is_sphere() {
            let [lon, lat] = lon_lat(user);
            format!("lon {lon:.2}, lat {lat:.2}")
        } else {
            format!("x {:.4}, y {:.4}", user[0], user[1])
        }
    }
}
