//! The functions that an expression may call, each with its derivatives.

use std::f64::consts::{LN_2, LN_10};

use crate::compute::elementary;

/// From an argument to the value and the derivative.
pub(super) type Unary = fn(f64) -> [f64; 2];

/// From two arguments to the value and both partial derivatives.
pub(super) type Binary = fn(f64, f64) -> [f64; 3];

/// The commonest in monitors, which the machine has in line so that they vectorise.
#[derive(Clone, Copy, Debug)]
pub(super) enum Common {
    Sqrt,
    Exp,
    Tanh,
    Sech,
}

pub(super) const COMMON: [(&str, Common); 4] =
    [("sqrt", Common::Sqrt), ("exp", Common::Exp), ("tanh", Common::Tanh), ("sech", Common::Sech)];

pub(super) const UNARY: [(&str, Unary); 21] = [
    ("abs", |x| [x.abs(), sign(x)]),
    ("cbrt", |x| [x.cbrt(), x.cbrt() / (3.0 * x)]),
    ("log", |x| [x.ln(), x.recip()]),
    ("ln", |x| [x.ln(), x.recip()]),
    ("log2", |x| [x.log2(), (x * LN_2).recip()]),
    ("log10", |x| [x.log10(), (x * LN_10).recip()]),
    ("sin", |x| [x.sin(), x.cos()]),
    ("cos", |x| [x.cos(), -x.sin()]),
    ("tan", |x| [x.tan(), x.cos().powi(-2)]),
    ("asin", |x| [x.asin(), (1.0 - x * x).sqrt().recip()]),
    ("acos", |x| [x.acos(), -(1.0 - x * x).sqrt().recip()]),
    ("atan", |x| [x.atan(), (1.0 + x * x).recip()]),
    ("sinh", |x| [x.sinh(), x.cosh()]),
    ("cosh", |x| [x.cosh(), x.sinh()]),
    ("asinh", |x| [x.asinh(), x.hypot(1.0).recip()]),
    ("atanh", |x| [x.atanh(), (1.0 - x * x).recip()]),
    ("floor", |x| [x.floor(), 0.0]),
    ("ceil", |x| [x.ceil(), 0.0]),
    ("sign", |x| [sign(x), 0.0]),
    ("radians", |x| [x.to_radians(), 1.0_f64.to_radians()]),
    ("degrees", |x| [x.to_degrees(), 1.0_f64.to_degrees()]),
];

/// `min` and `max` take any number of arguments. Unlike Rust's, they pass a NaN on, to be reported.
pub(super) const BINARY: [(&str, Binary); 6] = [
    ("min", |a, b| if a <= b || a.is_nan() { [a, 1.0, 0.0] } else { [b, 0.0, 1.0] }),
    ("max", |a, b| if a >= b || a.is_nan() { [a, 1.0, 0.0] } else { [b, 0.0, 1.0] }),
    ("pow", power),
    ("atan2", |y, x| [y.atan2(x), x / (x * x + y * y), -y / (x * x + y * y)]),
    ("hypot", |a, b| [a.hypot(b), a / a.hypot(b), b / a.hypot(b)]),
    ("mod", |a, b| [a - b * (a / b).floor(), 1.0, -(a / b).floor()]),
];

pub(super) fn power(base: f64, exponent: f64) -> [f64; 3] {
    let value = base.powf(exponent);
    let by_base = if base == 0.0 { exponent * base.powf(exponent - 1.0) } else { exponent * value / base };
    [value, by_base, if base > 0.0 { value * base.ln() } else { 0.0 }]
}

fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

#[inline(always)]
pub(super) fn sqrt(x: f64) -> [f64; 2] {
    [x.sqrt(), 0.5 / x.sqrt()]
}

#[inline(always)]
pub(super) fn exp(x: f64) -> [f64; 2] {
    [elementary::exp(x); 2]
}

#[inline(always)]
pub(super) fn tanh(x: f64) -> [f64; 2] {
    let value = elementary::tanh(x);
    [value, 1.0 - value * value]
}

/// From one exponential that cannot overflow.
#[inline(always)]
pub(super) fn sech(x: f64) -> [f64; 2] {
    let decay = elementary::exp(-x.abs());
    let inverse = 1.0 / (1.0 + decay * decay);
    let value = 2.0 * decay * inverse;
    [value, -value * ((1.0 - decay * decay) * inverse).copysign(x)]
}
