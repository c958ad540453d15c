//! The `quality` command, and the table that the summary of `adapt` shares with it.

use std::fmt::Write;

use otmesh::{Quality, Result, Tally, Worst};
use serde::Serialize;

use super::console::Console;
use super::flags::Measure;
use super::job::Job;

pub fn run(job: &Job, console: &Console, flags: &Measure) -> Result<()> {
    #[derive(Serialize)]
    struct Verdict<'a> {
        #[serde(flatten)]
        quality: &'a Quality,
        warnings: &'a [String],
    }
    let quality = flags.reading.load(&job.comm, &flags.mesh)?.quality();
    let warnings = quality.warnings(&[]);
    if flags.json {
        console.result(
            serde_json::to_string(&Verdict { quality: &quality, warnings: &warnings }).expect("it is plain data"),
        );
    } else {
        let Quality { domain, cell_type, cells, nodes, boundary_sides, total_area, .. } = quality;
        let rim =
            if boundary_sides == 0 { "closed".to_owned() } else { format!("{boundary_sides} sides on the boundary") };
        let measure = if domain == "volume" { "volume" } else { "area" };
        console.result(format_args!(
            "{}: {cells} {cell_type} cells, {nodes} nodes; {domain}, {rim}; {measure} {}\n{}",
            flags.mesh.display(),
            figures(total_area),
            table(None, &quality)
        ));
    }
    warnings.iter().for_each(|warning| console.note(format_args!("warning: {warning}")));
    Ok(())
}

/// Four significant figures.
fn figures(value: f64) -> String {
    let decimals = 3.0 - value.abs().log10().floor();
    if (-3.0..=7.0).contains(&decimals) {
        format!("{value:.*}", decimals.max(0.0) as usize)
    } else {
        format!("{value:.3e}")
    }
}

/// Each measure's name, its value, and its worst cell.
fn rows<'a>(quality: &'a Quality) -> Vec<(String, String, Option<&'a Worst>)> {
    let (unit, suffix) = quality.kilometres_per_unit.map_or((1.0, ""), |unit| (unit, " (km on the Earth)"));
    let extreme = |name: &str, unit: f64, worst: &'a Worst| (name.to_owned(), figures(unit * worst.value), Some(worst));
    let tally = |name: &str, tally: &'a Tally| (name.to_owned(), tally.count.to_string(), tally.worst.as_ref());
    let mut rows = vec![
        extreme(&format!("smallest cell{suffix}"), unit, &quality.smallest_size),
        extreme(&format!("largest cell{suffix}"), unit, &quality.largest_size),
        (
            format!("{} ratio", if quality.domain == "volume" { "volume" } else { "area" }),
            figures(quality.area_ratio),
            None,
        ),
        extreme("size jump", 1.0, &quality.size_jump),
        extreme("smallest angle (degrees)", 1.0, &quality.smallest_angle),
        extreme("aspect ratio", 1.0, &quality.aspect_ratio),
        extreme("distortion", 1.0, &quality.distortion),
    ];
    if quality.cell_type == "triangle" {
        rows.extend([
            tally("obtuse triangles", &quality.obtuse),
            tally("non-Delaunay triangles", &quality.non_delaunay),
        ]);
    }
    rows.extend(quality.cell_quality.iter().map(|worst| extreme("MPAS's cellQuality (at a node)", 1.0, worst)));
    rows.push(tally("tangled cells", &quality.tangled));
    rows
}

/// The measures of a grid, beside those that it had `before` it was moved.
pub fn table(before: Option<&Quality>, now: &Quality) -> String {
    let earlier = before.map(rows);
    let columns = if before.is_some() { format!("{:>10}{:>10}", "before", "after") } else { " ".repeat(10) };
    let mut text = format!("  {:32}{columns}  worst cell", "");
    for (k, (name, value, worst)) in rows(now).into_iter().enumerate() {
        let earlier = earlier.as_ref().map(|rows| format!("{:>10}", rows[k].1)).unwrap_or_default();
        let _ = write!(text, "\n  {name:32}{earlier}{value:>10}");
        let _ = match worst.map(|worst| (worst.cell, &worst.place[..])) {
            Some((cell, [lon, lat])) if now.domain == "sphere" => {
                write!(text, "  {cell} at lon {lon:.2}, lat {lat:.2}")
            }
            Some((cell, place)) => {
                write!(text, "  {cell} at ({})", place.iter().map(|&x| figures(x)).collect::<Vec<_>>().join(", "))
            }
            None => Ok(()),
        };
    }
    text
}
