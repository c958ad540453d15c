//! A stack machine whose every entry is a block of dual numbers, so that each instruction is decoded
//! once for many points, and is a loop that vectorises.

use super::functions::{self, Binary, Common, Unary};
use crate::compute::elementary::upper_atan2;
use crate::mesh::Point;
use crate::mesh::point::{cross, dot, from_lon_lat, lon_lat, lon_lat_gradients};
use crate::monitor::function::BLOCK;

#[derive(Clone, Copy, Debug)]
pub(super) enum Op {
    Constant(f64),
    Axis(usize),
    LonLat(usize),
    Negate,
    Square,
    Common(Common),
    Unary(Unary),
    Add,
    Subtract,
    Multiply,
    Divide,
    Binary(Binary),
    /// The angle from the point to the longitude and latitude on the stack.
    Distance,
}

/// A number for each point of a block. Loops run over all of it, whatever lies beyond the last point.
type Block = [f64; BLOCK];

#[derive(Clone)]
struct Duals {
    values: Block,
    /// Along each axis. They are kept only if it `varies`.
    gradients: [Block; 3],
    /// Whether gradients are wanted, and it depends on the point.
    varies: bool,
}

#[derive(Default)]
pub(super) struct Machine {
    stack: Vec<Duals>,
    height: usize,
}

#[expect(clippy::redundant_closure, reason = "only a closure can be marked to be compiled in line")]
impl Machine {
    /// Runs `program` at a block of `points`. Axis `k` is seen as `(x − frame[k].0) · frame[k].1`.
    #[inline(always)]
    pub fn run(
        &mut self,
        program: &[Op],
        frame: [(f64, f64); 3],
        points: &[Point],
        values: &mut [f64],
        gradients: &mut [Point],
    ) {
        self.height = 0;
        let with_gradients = !gradients.is_empty();
        let mut axes = [[1.0; BLOCK]; 3];
        for (i, point) in points.iter().enumerate().take(BLOCK) {
            [axes[0][i], axes[1][i], axes[2][i]] = *point;
        }
        for &op in program {
            match op {
                Op::Constant(constant) => self.push(false).values = [constant; BLOCK],
                Op::Axis(k) => {
                    let (origin, stretch) = frame[k];
                    let top = self.push(with_gradients);
                    for i in 0..BLOCK {
                        top.values[i] = (axes[k][i] - origin) * stretch;
                    }
                    if with_gradients {
                        top.gradients = [[0.0; BLOCK]; 3];
                        top.gradients[k] = [stretch; BLOCK];
                    }
                }
                Op::LonLat(k) => self.push(with_gradients).set_to_angle(k, points),
                Op::Negate => self.unary(
                    #[inline(always)]
                    |x| [-x, -1.0],
                ),
                Op::Square => self.unary(
                    #[inline(always)]
                    |x| [x * x, 2.0 * x],
                ),
                Op::Common(Common::Sqrt) => self.unary(functions::sqrt),
                Op::Common(Common::Exp) => self.unary(
                    #[inline(always)]
                    |x| functions::exp(x),
                ),
                Op::Common(Common::Tanh) => self.unary(
                    #[inline(always)]
                    |x| functions::tanh(x),
                ),
                Op::Common(Common::Sech) => self.unary(
                    #[inline(always)]
                    |x| functions::sech(x),
                ),
                Op::Unary(function) => self.unary(function),
                Op::Add => self.binary(
                    #[inline(always)]
                    |a, b| [a + b, 1.0, 1.0],
                ),
                Op::Subtract => self.binary(
                    #[inline(always)]
                    |a, b| [a - b, 1.0, -1.0],
                ),
                Op::Multiply => self.binary(
                    #[inline(always)]
                    |a, b| [a * b, b, a],
                ),
                Op::Divide => self.binary(
                    #[inline(always)]
                    |a, b| [a / b, 1.0 / b, -(a / b) * (1.0 / b)],
                ),
                Op::Binary(function) => self.binary(function),
                Op::Distance => self.distance(&axes, with_gradients),
            }
        }
        let Duals { values: results, gradients: [x, y, z], varies } = &self.stack[0];
        values.copy_from_slice(&results[..values.len()]);
        for (i, gradient) in gradients.iter_mut().enumerate().take(BLOCK) {
            *gradient = if *varies { [x[i], y[i], z[i]] } else { [0.0; 3] };
        }
    }

    #[inline(always)]
    fn push(&mut self, varies: bool) -> &mut Duals {
        if self.height == self.stack.len() {
            self.stack.push(Duals { values: [0.0; BLOCK], gradients: [[0.0; BLOCK]; 3], varies });
        }
        self.height += 1;
        let top = &mut self.stack[self.height - 1];
        top.varies = varies;
        top
    }

    /// The two operands on top. The result belongs in the first.
    #[inline(always)]
    fn pop(&mut self) -> (&mut Duals, &Duals) {
        self.height -= 1;
        let (below, above) = self.stack.split_at_mut(self.height);
        (&mut below[self.height - 1], &above[0])
    }

    #[inline(always)]
    fn unary(&mut self, function: impl Fn(f64) -> [f64; 2]) {
        let top = &mut self.stack[self.height - 1];
        let mut derivatives = [0.0; BLOCK];
        for i in 0..BLOCK {
            [top.values[i], derivatives[i]] = function(top.values[i]);
        }
        top.chain(&derivatives);
    }

    #[inline(always)]
    fn binary(&mut self, function: impl Fn(f64, f64) -> [f64; 3]) {
        let (a, b) = self.pop();
        if !a.varies && !b.varies {
            for i in 0..BLOCK {
                a.values[i] = function(a.values[i], b.values[i])[0];
            }
            return;
        }
        let [mut by_a, mut by_b] = [[0.0; BLOCK]; 2];
        for i in 0..BLOCK {
            [a.values[i], by_a[i], by_b[i]] = function(a.values[i], b.values[i]);
        }
        a.chain(&by_a);
        if b.varies {
            a.add_gradients(&by_b, &b.gradients);
        }
    }

    #[inline(always)]
    fn distance(&mut self, [x, y, z]: &[Block; 3], with_gradients: bool) {
        let (lon, lat) = self.pop();
        let [centres, easts] = places(&lon.values, &lat.values);
        let [mut by_lon, mut by_lat] = [[0.0; BLOCK]; 2];
        let mut by_point = [[0.0; BLOCK]; 3];
        for i in 0..BLOCK {
            let point = [x[i], y[i], z[i]];
            let centre = [centres[0][i], centres[1][i], centres[2][i]];
            let normal = cross(centre, point);
            let sine = dot(normal, normal).sqrt();
            lon.values[i] = upper_atan2(sine, dot(centre, point));
            if with_gradients {
                // Turning the centre about an axis changes the angle by minus its part along the normal.
                let inverse = 1.0 / (sine + 1e-200);
                by_lon[i] = -normal[2] * inverse * 1.0_f64.to_radians();
                by_lat[i] = (normal[0] * easts[0][i] + normal[1] * easts[1][i]) * inverse * 1.0_f64.to_radians();
                let away = cross(normal, point);
                let factor = inverse / dot(point, point);
                [by_point[0][i], by_point[1][i], by_point[2][i]] =
                    [factor * away[0], factor * away[1], factor * away[2]];
            }
        }
        lon.chain(&by_lon);
        if lat.varies {
            lon.add_gradients(&by_lat, &lat.gradients);
        }
        if with_gradients {
            lon.add_gradients(&[1.0; BLOCK], &by_point);
        }
    }
}

/// Each place on the unit sphere, and the direction of east there.
#[inline(always)]
fn places(lons: &Block, lats: &Block) -> [[Block; 3]; 2] {
    let at = |i: usize| [from_lon_lat(lons[i], lats[i]), from_lon_lat(lons[i] + 90.0, 0.0)];
    let mut places = at(0).map(|vector| vector.map(|component| [component; BLOCK]));
    // The place is nearly always the same for every point.
    let mut is_same = true;
    for i in 0..BLOCK {
        is_same &= (lons[i] == lons[0]) & (lats[i] == lats[0]);
    }
    for i in 0..if is_same { 0 } else { BLOCK } {
        for (blocks, vector) in places.iter_mut().zip(at(i)) {
            [blocks[0][i], blocks[1][i], blocks[2][i]] = vector;
        }
    }
    places
}

impl Duals {
    fn set_to_angle(&mut self, k: usize, points: &[Point]) {
        for (i, &point) in points.iter().enumerate() {
            self.values[i] = lon_lat(point)[k];
            if self.varies {
                let [x, y, z] = &mut self.gradients;
                [x[i], y[i], z[i]] = lon_lat_gradients(point)[k];
            }
        }
    }

    #[inline(always)]
    fn chain(&mut self, derivatives: &Block) {
        for k in 0..if self.varies { 3 } else { 0 } {
            for i in 0..BLOCK {
                self.gradients[k][i] *= derivatives[i];
            }
        }
    }

    #[inline(always)]
    fn add_gradients(&mut self, factors: &Block, gradients: &[Block; 3]) {
        if !std::mem::replace(&mut self.varies, true) {
            self.gradients = [[0.0; BLOCK]; 3];
        }
        for k in 0..3 {
            for i in 0..BLOCK {
                self.gradients[k][i] += factors[i] * gradients[k][i];
            }
        }
    }
}
