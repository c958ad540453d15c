//! A stack machine whose every entry is a block of dual numbers, so that each instruction is decoded
//! once for many points.

use super::functions::{Binary, Unary};
use crate::mesh::Point;
use crate::mesh::point::{axpy, cross, dot, from_lon_lat, lon_lat, lon_lat_gradients, norm, scale};
use crate::monitor::function::BLOCK;

#[derive(Clone, Copy, Debug)]
pub(super) enum Op {
    Constant(f64),
    Axis(usize),
    LonLat(usize),
    Negate,
    Square,
    Unary(Unary),
    Add,
    Subtract,
    Multiply,
    Divide,
    Binary(Binary),
    /// The angle from the point to the longitude and latitude on the stack.
    Distance,
}

#[derive(Clone)]
struct Duals {
    values: [f64; BLOCK],
    gradients: [Point; BLOCK],
}

#[derive(Default)]
pub(super) struct Machine {
    stack: Vec<Duals>,
    height: usize,
    /// The number of points in this block, and of gradients wanted: as many, or none.
    values: usize,
    gradients: usize,
}

impl Machine {
    /// Runs `program` at a block of `points`. Axis `k` is seen as `(x − frame[k].0) · frame[k].1`.
    pub fn run(
        &mut self,
        program: &[Op],
        frame: [(f64, f64); 3],
        points: &[Point],
        values: &mut [f64],
        gradients: &mut [Point],
    ) {
        (self.height, self.values, self.gradients) = (0, values.len(), gradients.len());
        for &op in program {
            match op {
                Op::Constant(constant) => self.push(|_| constant, |_| [0.0; 3]),
                Op::Axis(k) => {
                    let (origin, stretch) = frame[k];
                    let mut gradient = [0.0; 3];
                    gradient[k] = stretch;
                    self.push(|i| (points[i][k] - origin) * stretch, |_| gradient);
                }
                Op::LonLat(k) => self.push(|i| lon_lat(points[i])[k], |i| lon_lat_gradients(points[i])[k]),
                Op::Negate => self.unary(|x| [-x, -1.0]),
                Op::Square => self.unary(|x| [x * x, 2.0 * x]),
                Op::Unary(function) => self.unary(function),
                Op::Add => self.binary(|a, b| [a + b, 1.0, 1.0]),
                Op::Subtract => self.binary(|a, b| [a - b, 1.0, -1.0]),
                Op::Multiply => self.binary(|a, b| [a * b, b, a]),
                Op::Divide => self.binary(|a, b| [a / b, b.recip(), -(a / b) * b.recip()]),
                Op::Binary(function) => self.binary(function),
                Op::Distance => self.distance(points),
            }
        }
        values.copy_from_slice(&self.stack[0].values[..self.values]);
        gradients.copy_from_slice(&self.stack[0].gradients[..self.gradients]);
    }

    fn push(&mut self, value: impl Fn(usize) -> f64, gradient: impl Fn(usize) -> Point) {
        if self.height == self.stack.len() {
            self.stack.push(Duals { values: [0.0; BLOCK], gradients: [[0.0; 3]; BLOCK] });
        }
        let top = &mut self.stack[self.height];
        top.values[..self.values].iter_mut().enumerate().for_each(|(i, entry)| *entry = value(i));
        top.gradients[..self.gradients].iter_mut().enumerate().for_each(|(i, entry)| *entry = gradient(i));
        self.height += 1;
    }

    fn unary(&mut self, function: impl Fn(f64) -> [f64; 2]) {
        let top = &mut self.stack[self.height - 1];
        for i in 0..self.values {
            let [value, derivative] = function(top.values[i]);
            top.values[i] = value;
            if self.gradients > 0 {
                top.gradients[i] = scale(derivative, top.gradients[i]);
            }
        }
    }

    /// The two operands on top. The result belongs in the first.
    fn pop(&mut self) -> (&mut Duals, &Duals) {
        self.height -= 1;
        let (below, above) = self.stack.split_at_mut(self.height);
        (&mut below[self.height - 1], &above[0])
    }

    fn binary(&mut self, function: impl Fn(f64, f64) -> [f64; 3]) {
        let count = self.values;
        let with_gradients = self.gradients > 0;
        let (a, b) = self.pop();
        for i in 0..count {
            let [value, by_a, by_b] = function(a.values[i], b.values[i]);
            a.values[i] = value;
            if with_gradients {
                a.gradients[i] = axpy(by_a, a.gradients[i], scale(by_b, b.gradients[i]));
            }
        }
    }

    fn distance(&mut self, points: &[Point]) {
        let with_gradients = self.gradients > 0;
        let (lon, lat) = self.pop();
        let mut place = [f64::NAN; 2];
        let mut centre = [0.0; 3];
        let mut east = [0.0; 3];
        for (i, &point) in points.iter().enumerate() {
            // The place is nearly always the same for every point.
            if place != [lon.values[i], lat.values[i]] {
                place = [lon.values[i], lat.values[i]];
                (centre, east) = (from_lon_lat(place[0], place[1]), from_lon_lat(place[0] + 90.0, 0.0));
            }
            let normal = cross(centre, point);
            let sine = norm(normal);
            lon.values[i] = sine.atan2(dot(centre, point));
            if with_gradients {
                // Turning the centre about an axis changes the angle by minus its part along `axis`.
                let axis = scale(if sine > 0.0 { sine.recip() } else { 0.0 }, normal);
                let by_place = axpy(-axis[2], lon.gradients[i], scale(dot(axis, east), lat.gradients[i]));
                lon.gradients[i] =
                    axpy(1.0_f64.to_radians(), by_place, scale(dot(point, point).recip(), cross(axis, point)));
            }
        }
    }
}
