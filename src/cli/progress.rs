//! Shows a solve as it goes: a bar on a terminal, and plain lines in a batch log.

use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};
use otmesh::{Iteration, Stage};

use super::console::Console;

const BAR_LENGTH: u64 = 1000;

/// Dropping it clears the bar.
pub struct Progress<'a> {
    console: &'a Console,
    bar: Option<ProgressBar>,
    tolerance: f64,
    first_residual: Option<f64>,
    last_shown: Instant,
}

impl<'a> Progress<'a> {
    pub fn new(console: &'a Console, tolerance: f64) -> Self {
        let style = ProgressStyle::with_template("[{bar:24}] {elapsed:>3} {wide_msg}")
            .expect("the template is sound")
            .progress_chars("=> ");
        let bar = console
            .is_terminal()
            .then(|| ProgressBar::new(BAR_LENGTH).with_style(style))
            .filter(|bar| !bar.is_hidden());
        Self { console, bar, tolerance, first_residual: None, last_shown: Instant::now() }
    }

    pub fn show(&mut self, step: &Iteration) {
        let first = *self.first_residual.get_or_insert(step.residual);
        // Relaxation takes hundreds of steps, so later ones are thinned out.
        let is_due = step.number <= 50 || step.number.is_multiple_of(50) || self.last_shown.elapsed().as_secs() >= 5;
        if let Some(bar) = &self.bar {
            // The bar counts the digits that the residual has gained.
            let share = (first / step.residual).ln() / (first / self.tolerance).ln();
            bar.set_message(describe(step));
            bar.set_position(((share * BAR_LENGTH as f64) as u64).clamp(bar.position(), BAR_LENGTH));
        } else if is_due || step.residual <= self.tolerance {
            self.console.note(describe(step));
            self.last_shown = Instant::now();
        }
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

fn describe(step: &Iteration) -> String {
    let number = step.number;
    let residual = step.residual;
    let linear = step.linear_iterations;
    match (number, step.accepted) {
        _ if step.stage == Stage::Shape => {
            format!("shape {number:<4} equidistribution about {residual:.3}  linear iterations {linear}")
        }
        (0, _) => format!("start      residual {residual:.2e}"),
        (_, true) => format!("step {number:<5} residual {residual:.2e}  linear iterations {linear}"),
        (_, false) => format!("step {number:<5} too long; trying a shorter one"),
    }
}
