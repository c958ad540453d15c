//! Bad input and failed solves: the status, one message, and nothing lost.

mod common;

use std::fs;

use common::Folder;
use common::files::{Ugrid, field_cdl, steps};

/// Runs each of `cases` on 1 and 3 ranks, over an earlier output.
fn assert_all_fail(folder: &Folder, status: i32, cases: &[(&str, &[&str])]) {
    for name in ["otmesh.nc", "otmesh.xdmf"] {
        fs::write(folder.path(name), "earlier").unwrap();
    }
    let before = folder.names();
    for (words, expected) in cases {
        for ranks in [1, 3] {
            folder.run(ranks, &format!("adapt {words}"), &[]).assert_fails(status, expected);
            assert_eq!(folder.names(), before, "{words}");
            assert!(
                ["otmesh.nc", "otmesh.xdmf"].iter().all(|name| fs::read(folder.path(name)).unwrap() == b"earlier"),
                "{words}"
            );
        }
    }
}

#[test]
fn bad_monitors_and_settings() {
    let cases: [(&str, &[&str]); 14] = [
        ("--monitor 0", &["it is zero at lon", "positive"]),
        // On one rank only.
        ("--monitor dist(0,90)-0.01", &["negative", "lat 90.00"]),
        ("--monitor sqrt(z)+1", &["not a number"]),
        ("--mesh periodic-square:8 --monitor 1/x", &["infinite at x 0.0000"]),
        // Only between the vertices, where the equidistribution is measured.
        ("--mesh periodic-square:4 --monitor cos(8*pi*x)", &["negative"]),
        ("--monitor 1+(x", &["\"1+(x\"", "\")\""]),
        ("--monitor ring", &["plane"]),
        ("--mesh periodic-square:8 --monitor x4", &["longitude"]),
        ("--mesh cubed-sphere:0", &["cubed-sphere:0", "whole number"]),
        ("--mesh cubed-sphere:9999999", &["GB"]),
        ("--tol -1", &["--tol is -1"]),
        ("--threads 0", &["--threads is 0"]),
        ("--mesh box:2 --simplices --quadrature lobatto", &["tetrahedra", "use gauss"]),
        ("--method guess", &["guess", "newton"]),
    ];
    assert_all_fail(&Folder::new(), 2, &cases);
}

#[test]
fn bad_files() {
    let folder = Folder::new();
    let clean = Ugrid::of(&folder.adapt(1, "--mesh cubed-sphere:4", &[]));
    let damaged = |name: &str, damage: fn(&mut Ugrid)| {
        let mut grid = clean.clone();
        damage(&mut grid);
        folder.ncgen(name, "nc3", &grid.cdl());
    };
    damaged("grid.nc", |_| ());
    damaged("range.nc", |grid| grid.cells[90][2] = 500);
    damaged("mixed.nc", |grid| grid.cells[7][3] = -1);
    folder.ncgen("field.nc", "nc3", &field_cdl(&steps(0.0, 90.0, 4), &[-45.0, 45.0], "float", "", |lon, _| lon));
    for (name, lost) in [("grid.nc", 4), ("field.nc", 4), ("moved.nc", 1000)] {
        let bytes = fs::read(folder.path(name)).unwrap();
        fs::write(folder.path(&format!("cut-{name}")), &bytes[..bytes.len() - lost]).unwrap();
    }
    fs::write(folder.path("text.nc"), "<html>Not found</html>").unwrap();
    let cases: [(&str, &[&str]); 16] = [
        ("--mesh absent.nc", &["absent.nc", "no such file", "cubed-sphere:N"]),
        ("--mesh cut-grid.nc", &["cut-grid.nc", "truncated"]),
        ("--mesh cut-moved.nc", &["cut-moved.nc", "truncated"]),
        ("--mesh text.nc", &["text.nc", "netCDF"]),
        ("--mesh field.nc", &["field.nc", "--field"]),
        ("--mesh range.nc", &["range.nc", "cell 90", "node 500"]),
        ("--mesh mixed.nc", &["mixed.nc", "cell 7 is a triangle"]),
        ("--field absent.nc:height", &["absent.nc", "no such file"]),
        ("--field cut-field.nc:height", &["cut-field.nc", "truncated"]),
        ("--field field.nc:heigth", &["field.nc", "\"heigth\"", "nearest are: height"]),
        ("--field field.nc:height --select time=2", &["no index 2", "2 entries"]),
        ("--field field.nc:height --select level=0", &["\"level\"", "are: time"]),
        ("--field field.nc:height --ratio 0.5", &["--ratio is 0.5"]),
        ("-o absent/moved.nc", &["absent/moved.nc", "folder does not exist"]),
        ("-o .", &["folder or a device"]),
        ("--mesh grid.nc -o ./grid.nc", &["overwrite an input"]),
    ];
    assert_all_fail(&folder, 2, &cases);
}

#[test]
fn solves_that_reach_no_valid_mesh() {
    let cases: [(&str, &[&str]); 4] = [
        ("--mesh cubed-sphere:8 --max-iterations 2", &["after 2 iterations", "--max-iterations"]),
        ("--mesh periodic-square:30 --method relaxation --dt 5", &["lower --dt"]),
        ("--mesh box:4 --monitor exp(40*x*y*z)", &["equidistribution", "--accept-partial"]),
        ("--mesh periodic-square:12 --monitor 1+1e5*exp(-2000*((x-.5)^2+(y-.5)^2))", &["weaker", "periodic too"]),
    ];
    let folder = Folder::new();
    assert_all_fail(&folder, 3, &cases);
    // It stops well short of the limit, so raising that would not help.
    let steep = folder.run(1, "--mesh square:12 --monitor exp(600*x*y) --quiet", &[]);
    assert!(steep.status == 3 && !steep.stderr.contains("--max-iterations"), "{}", steep.stderr);
    let summary: serde_json::Value =
        serde_json::from_str(&folder.run(1, "--max-iterations 1 --json", &[]).stdout).unwrap();
    assert!(summary["converged"] == false && summary["iterations"] == 1 && summary["output"].is_null());
}
