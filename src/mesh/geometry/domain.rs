//! The surface or the volume that a mesh lies in.
//!
//! The solver works on a copy of unit size: a sphere of radius 1, or a rectangle of area 1 or a box of
//! volume 1 with a corner at the origin. *Unit* coordinates are on that copy, *user* coordinates on the
//! original.

use std::array::from_fn;
use std::f64::consts::PI;

use super::point::{Point, add, lon_lat, normalise, scale, sub};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Domain {
    /// The box around the mesh, or the rectangle if the third side is zero. Bit `k` of `periodic` joins
    /// its two ends along axis `k`.
    Flat { origin: Point, sides: Point, periodic: Image },
    /// Centred on the origin.
    Sphere { radius: f64 },
}

/// Which periodic copy of a vertex a cell uses: bit `k` shifts it by one period along axis `k`.
pub(crate) type Image = u8;

impl Domain {
    pub const fn plane([x, y]: [f64; 2], [wide, deep]: [f64; 2], periodic: Image) -> Self {
        Self::Flat { origin: [x, y, 0.0], sides: [wide, deep, 0.0], periodic }
    }

    #[inline]
    pub fn is_sphere(self) -> bool {
        matches!(self, Self::Sphere { .. })
    }

    #[inline]
    pub fn is_solid(self) -> bool {
        matches!(self, Self::Flat { sides, .. } if sides[2] != 0.0)
    }

    /// 2 for a surface and 3 for a volume.
    pub fn dimension(self) -> usize {
        2 + usize::from(self.is_solid())
    }

    /// The number of Cartesian coordinates that a point needs.
    pub fn axes(self) -> usize {
        2 + usize::from(self.is_sphere() || self.is_solid())
    }

    /// The user's length that becomes 1.
    #[inline]
    pub fn length(self) -> f64 {
        match self {
            Self::Flat { sides: [wide, deep, 0.0], .. } => (wide * deep).sqrt(),
            Self::Flat { sides: [wide, deep, high], .. } => (wide * deep * high).cbrt(),
            Self::Sphere { radius } => radius,
        }
    }

    /// The lowest corner and the sides of a flat domain, along x and y.
    pub fn rectangle(self) -> Option<[[f64; 2]; 2]> {
        match self {
            Self::Flat { origin, sides, .. } => Some([origin, sides].map(|[x, y, _]| [x, y])),
            Self::Sphere { .. } => None,
        }
    }

    /// Whether any axis is periodic.
    pub fn is_periodic(self) -> bool {
        matches!(self, Self::Flat { periodic: 1.., .. })
    }

    /// The area or volume of the whole copy of unit size.
    pub fn unit_area(self) -> f64 {
        if self.is_sphere() { 4.0 * PI } else { 1.0 }
    }

    #[inline]
    pub fn to_unit(self, user: Point) -> Point {
        match self {
            Self::Flat { origin, .. } => scale(self.length().recip(), sub(user, origin)),
            Self::Sphere { .. } => normalise(user),
        }
    }

    #[inline]
    pub fn to_user(self, unit: Point) -> Point {
        match self {
            Self::Flat { origin, .. } => add(scale(self.length(), unit), origin),
            Self::Sphere { radius } => scale(radius, unit),
        }
    }

    /// As [`Domain::to_user`], but brings a point that has crossed a periodic seam back inside. So it does
    /// with one that a trial step has taken past a wall, where a monitor need not make sense.
    #[inline]
    pub fn to_user_inside(self, unit: Point) -> Point {
        let mut user = self.to_user(unit);
        if let Self::Flat { origin, sides, periodic } = self {
            for k in 0..self.dimension() {
                let along = user[k] - origin[k];
                if !(0.0..sides[k]).contains(&along) {
                    let is_periodic = periodic >> k & 1 == 1;
                    user[k] =
                        origin[k] + if is_periodic { along.rem_euclid(sides[k]) } else { along.clamp(0.0, sides[k]) };
                }
            }
        }
        user
    }

    /// [`Domain::to_user_inside`] for many points, with what they share worked out once.
    pub fn all_to_user_inside(self, unit: &[Point], user: &mut [Point]) {
        let length = self.length();
        let (origin, sides) = match self {
            Self::Flat { origin, sides, .. } => {
                (origin, sides.map(|side| if side == 0.0 { f64::INFINITY } else { side }))
            }
            Self::Sphere { .. } => {
                return user.iter_mut().zip(unit).for_each(|(user, &unit)| *user = scale(length, unit));
            }
        };
        for (user, &unit) in user.iter_mut().zip(unit) {
            *user = add(scale(length, unit), origin);
            if !(0..3).all(|k| (0.0..sides[k]).contains(&(user[k] - origin[k]))) {
                *user = self.to_user_inside(unit);
            }
        }
    }

    /// As [`Domain::to_user_inside`], but a point beyond a wall stays there.
    #[inline]
    pub fn to_user_wrapped(self, unit: Point) -> Point {
        let free = self.to_user(unit);
        let inside = self.to_user_inside(unit);
        let periods = self.periods();
        from_fn(|k| if periods[k] > 0.0 { inside[k] } else { free[k] })
    }

    /// The user's vector from a vertex to its `image`.
    #[inline]
    pub fn shift(self, image: Image) -> Point {
        match self {
            Self::Flat { sides, periodic, .. } => from_fn(|k| f64::from((image & periodic) >> k & 1) * sides[k]),
            Self::Sphere { .. } => [0.0; 3],
        }
    }

    /// The user's period along each axis, or zero where there is none.
    pub fn periods(self) -> Point {
        self.shift(0b111)
    }

    /// The shifts by whole periods, in unit coordinates, that bring a part of a box inside the domain.
    pub fn shifts_inside(self, [low, high]: [Point; 2]) -> impl Iterator<Item = Point> {
        let period = scale(self.length().recip(), self.periods());
        let shifts = move |k: usize| {
            let turns = match period[k] {
                0.0 => 0..=0,
                period => -(high[k] / period).floor() as i32..=-(low[k] / period).floor() as i32,
            };
            turns.map(move |turn| f64::from(turn) * period[k])
        };
        shifts(0).flat_map(move |x| shifts(1).flat_map(move |y| shifts(2).map(move |z| [x, y, z])))
    }

    /// Names a user's point in a message.
    pub fn describe(self, user @ [x, y, z]: Point) -> String {
        if self.is_sphere() {
            let [lon, lat] = lon_lat(user);
            format!("lon {lon:.2}, lat {lat:.2}")
        } else if self.is_solid() {
            format!("x {x:.4}, y {y:.4}, z {z:.4}")
        } else {
            format!("x {x:.4}, y {y:.4}")
        }
    }
}
