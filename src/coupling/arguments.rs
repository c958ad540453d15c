//! Checks the arrays that a host gives.

use partition::Comm;

use crate::{Error, Result};

/// The verdict of this rank alone on `values` that should be `width` finite numbers for each of `count` things, of which
/// each is an `entity`. Each must also be `allowed`, which the text describes.
pub(super) fn check_values(
    comm: &Comm,
    values: &[f64],
    (count, entity): (usize, &str),
    width: usize,
    (allowed, must): (impl Fn(f64) -> bool, &str),
) -> Result<()> {
    let rank = comm.rank();
    if count.checked_mul(width) != Some(values.len()) {
        let each = if width == 1 { String::new() } else { format!(", which need {width} each") };
        return Err(Error::input(format!(
            "there are {} values for the {count} {entity}s of rank {rank}{each}",
            values.len()
        )));
    }
    let is_good = |value: f64| value.is_finite() & allowed(value);
    // The first pass has no branch, so it is vectorised.
    if values.iter().fold(true, |all, &value| all & is_good(value)) {
        return Ok(());
    }
    let i = values.iter().position(|&value| !is_good(value)).unwrap_or_default();
    let which = if width == 1 { "the value".to_owned() } else { format!("value {}", i % width) };
    Err(Error::input(format!(
        "{which} for {entity} {} (counting from 0) of rank {rank} is {}, but {must}",
        i / width,
        values[i]
    )))
}

pub(super) fn finite() -> (impl Fn(f64) -> bool, &'static str) {
    (|_| true, "it must be finite")
}
