//! Elementary functions without branches or calls, so that a loop over them vectorises. Each is good to a few units
//! in the last place.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, LOG2_E, PI};

/// By Horner's rule, from the highest coefficient.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: [f64; N], x: f64) -> f64 {
    let mut sum = coefficients[0];
    for k in 1..N {
        sum = sum * x + coefficients[k];
    }
    sum
}

/// 1/13!, 1/12!, …, 1/1!.
const EXPONENTIAL_SERIES: [f64; 13] = {
    let mut series = [1.0; 13];
    let mut k = 1;
    while k < 13 {
        series[12 - k] = series[13 - k] / (k + 1) as f64;
        k += 1;
    }
    series
};

/// x = k ln 2 + r. Returns eʳ − 1, and two factors whose product is 2ᵏ, since that alone might overflow.
#[inline(always)]
fn split_exponential(x: f64) -> (f64, [f64; 2]) {
    /// Adding it rounds to a whole number, and leaves that in the last bits.
    const ROUNDER: f64 = (3_u64 << 51) as f64;
    /// The first part is short enough for its multiples to be exact.
    const LN_2: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
    let x = x.clamp(-750.0, 750.0);
    let whole = (x * LOG2_E + ROUNDER) - ROUNDER;
    let rest = (x - whole * LN_2[0]) - whole * LN_2[1];
    let half = 0.5 * whole + ROUNDER;
    let other = (whole - (half - ROUNDER)) + ROUNDER;
    let factors = [
        f64::from_bits(half.to_bits().wrapping_add(1023) << 52),
        f64::from_bits(other.to_bits().wrapping_add(1023) << 52),
    ];
    (rest * polynomial(EXPONENTIAL_SERIES, rest), factors)
}

#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    let (excess, [first, second]) = split_exponential(x);
    (1.0 + excess) * first * second
}

#[inline(always)]
pub(crate) fn tanh(x: f64) -> f64 {
    let (excess, [first, second]) = split_exponential(-2.0 * x.abs());
    let power = first * second;
    let less_one = excess * power + (power - 1.0);
    (less_one / (less_one + 2.0)).copysign(x)
}

/// 1/41, 1/39, …, 1/1: the series of atan(t)/t in −t², which is enough up to tan(π/8).
const ARCTANGENT_SERIES: [f64; 21] = {
    let mut series = [1.0; 21];
    let mut k = 0;
    while k < 21 {
        series[20 - k] = 1.0 / (2 * k + 1) as f64;
        k += 1;
    }
    series
};

/// The angle of the point (x, y), where y is not negative and both are finite.
#[inline(always)]
pub(crate) fn upper_atan2(y: f64, x: f64) -> f64 {
    const TAN_PI_8: f64 = std::f64::consts::SQRT_2 - 1.0;
    let is_steep = y > x.abs();
    let (short, long) = if is_steep { (x.abs(), y) } else { (y, x.abs()) };
    let is_diagonal = short > TAN_PI_8 * long;
    let t = if is_diagonal { short - long } else { short }
        / (if is_diagonal { short + long } else { long } + f64::MIN_POSITIVE);
    let octant = t * polynomial(ARCTANGENT_SERIES, -t * t) + if is_diagonal { FRAC_PI_4 } else { 0.0 };
    let quadrant = if is_steep { FRAC_PI_2 - octant } else { octant };
    if x < 0.0 { PI - quadrant } else { quadrant }
}

#[test]
fn they_match_the_standard_library() {
    let is_close = |ours: f64, theirs: f64| ours == theirs || (ours - theirs).abs() <= 1e-15 * theirs.abs() + 1e-320;
    let mut random = fastrand::Rng::with_seed(1);
    let mut draw = || (random.f64() - 0.5) * 10.0_f64.powi(random.i32(-12..5));
    for _ in 0..100_000 {
        let [x, y] = [draw(), draw().abs()];
        assert!(is_close(exp(x), x.exp()) && is_close(tanh(x), x.tanh()), "{x}");
        assert!(is_close(upper_atan2(y, x), y.atan2(x)), "{x}, {y}");
    }
    assert!(exp(f64::NAN).is_nan() && tanh(f64::NAN).is_nan() && exp(f64::INFINITY).is_infinite());
    assert!(exp(f64::NEG_INFINITY) == 0.0 && tanh(f64::NEG_INFINITY) == -1.0 && upper_atan2(0.0, 0.0) == 0.0);
}
