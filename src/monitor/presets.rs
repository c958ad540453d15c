//! The monitors of McRae, Cotter and Budd (2018), as expressions.

use super::expression::Expression;
use crate::{Error, Result};

/// The squared distance from the middle of the plane.
const RADIUS_SQUARED: &str = "((x - 0.5)^2 + (y - 0.5)^2)";

pub(super) const HINT: &str = "ring, bell, cross, x2, x4, …";

/// The preset called `name`, if there is one.
pub(super) fn find(name: &str) -> Option<Result<Expression>> {
    let on_plane = |text: String| Expression::parse(&text, 0.0, HINT).map(Expression::stretched_over_plane);
    let band = |lon| format!("10*sech(5*(dist({lon}, 30)^2 - (pi/2)^2))^2");
    Some(match name.to_ascii_lowercase().as_str() {
        "ring" => on_plane(format!("1 + 10*sech(200*({RADIUS_SQUARED} - 0.25^2))^2")),
        "bell" => on_plane(format!("1 + 50*sech(100*{RADIUS_SQUARED})^2")),
        "cross" => Expression::parse(&format!("1 + {} + {}", band(0), band(180)), 0.0, HINT),
        other => ringler(refinement(other)?),
    })
}

/// The N of `xN`.
fn refinement(name: &str) -> Option<f64> {
    let number = name.strip_prefix('x')?;
    number.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.').then(|| number.parse().ok())?
}

/// After Ringler et al. (2011): edges in a cap are `refinement` times shorter than those far from it.
fn ringler(refinement: f64) -> Result<Expression> {
    if !(1.0..=1e4).contains(&refinement) {
        return Err(Error::input("the number after x is the ratio of edge lengths, from 1 to 10000, as in x4"));
    }
    let floor = refinement.powi(-4);
    Expression::parse(
        &format!("sqrt((1 - {floor})/2 * (tanh((pi/6 - dist(0, 30)) / (pi/20)) + 1) + {floor})"),
        0.0,
        HINT,
    )
}
