//! Grids and fields, as people really save them.

mod common;

use common::files::{Ugrid, field_cdl, steps};
use common::{Folder, data, largest_difference};

#[test]
fn cells_over_tibet_shrink() {
    let (Some(grid), Some(field)) = (data("sphere/outCSne30.ug"), data("fields/orog_gaussian.nc:orog")) else { return };
    let run = Folder::new().adapt(2, "--ratio 16", &["--mesh", &grid, "--field", &field]);
    let mean_ratio = |lons: std::ops::Range<f64>, lats: std::ops::Range<f64>| {
        let inside = |&node: &f64| {
            lons.contains(&run.file["node_lon"][node as usize]) && lats.contains(&run.file["node_lat"][node as usize])
        };
        let cells =
            run.file["cell_nodes"].chunks(4).zip(&run.file["area_ratio"]).filter(|(nodes, _)| nodes.iter().all(inside));
        let ratios: Vec<f64> = cells.map(|(_, &ratio)| ratio).collect();
        ratios.iter().sum::<f64>() / ratios.len() as f64
    };
    let contrast = mean_ratio(-170.0..-130.0, -20.0..20.0) / mean_ratio(80.0..100.0, 29.0..37.0);
    assert!((8.0..20.0).contains(&contrast), "{contrast}");
    assert_eq!(run.file["cell_nodes"], common::load(grid)["Mesh2_face_nodes"]);
}

#[test]
fn every_real_field_drives_a_mesh() {
    let folder = Folder::new();
    for name in
        ["nc4uvt.nc:U", "nc4uvt.nc:grp1/T", "uwnd_mean.nc:uwnd", "oisst_packed.nc:sst", "temperature_packed.nc:tem"]
    {
        let Some(field) = data(&format!("fields/{name}")) else { return };
        let run = folder.adapt(1, "--mesh cubed-sphere:24 --field", &[&field]);
        let (low, high) = run.file["monitor"].iter().fold((f64::MAX, 0.0), |(low, high), &m| (m.min(low), m.max(high)));
        assert!((1.0..1.1).contains(&low) && (3.8..=4.0).contains(&high), "{name}: {low} to {high}");
        assert!(run.stderr.contains("taking index 0"), "{name}");
    }
}

#[test]
fn ugrid_variations_give_the_same_mesh() {
    type Variation = (&'static str, fn(&mut Ugrid));
    fn entries(grid: &mut Ugrid) -> impl Iterator<Item = &mut i64> {
        grid.cells.iter_mut().flatten()
    }
    let variations: [Variation; 9] = [
        ("faces:start_index = 1;", |grid| entries(grid).for_each(|node| *node += 1)),
        ("faces:start_index = 0;", |grid| entries(grid).for_each(|node| *node += 1)),
        ("faces:start_index = 1;", |grid| grid.index_type = "int64"),
        ("", |grid| grid.transposed = true),
        ("", |grid| grid.cells.iter_mut().step_by(3).for_each(|cell| cell[1..].reverse())),
        ("faces:_FillValue = 999999;", |grid| {
            grid.cells.iter_mut().for_each(|cell| cell.extend([cell[cell.len() - 1], -1, 999_999]))
        }),
        ("", |grid| {
            grid.cells.iter_mut().for_each(|cell| *cell = cell.iter().map(|node| node + 1).chain([0]).collect())
        }),
        ("", |grid| grid.lons.iter_mut().chain(&mut grid.lats).for_each(|angle| *angle = angle.to_radians())),
        ("string node_lon:units = \"Degrees East\";", |grid| grid.lons.iter_mut().for_each(|lon| *lon += 720.0)),
    ];
    let folder = Folder::new();
    for mesh in ["cubed-sphere:5", "icosahedral:3"] {
        let clean = Ugrid::of(&folder.adapt(1, &format!("--mesh {mesh} --monitor 1"), &[]));
        let expected = folder.adapt(1, &format!("--mesh {mesh} --monitor x2"), &[]);
        for (i, (attributes, change)) in variations.into_iter().enumerate() {
            let mut grid = Ugrid { attributes, ..clean.clone() };
            change(&mut grid);
            folder.ncgen("my grid: 1.nc", "nc4", &grid.cdl());
            let run = folder.adapt(1 + 2 * (i % 2), "--monitor x2 --mesh", &["my grid: 1.nc"]);
            assert!(
                run.distance(&expected) < 1e-7 && run.file["cell_nodes"] == expected.file["cell_nodes"],
                "{mesh}, variation {i}"
            );
        }

        let mut spare = clean.clone();
        spare.lons.push(90.0);
        spare.lats.push(0.0);
        folder.ncgen("spare.nc", "nc3", &spare.cdl());
        let run = folder.adapt(3, "--monitor x2 --mesh spare.nc", &[]);
        assert!(
            largest_difference(
                &run.file["coordinates"],
                &[&expected.file["coordinates"][..], &[0.0, 1.0, 0.0]].concat()
            ) < 1e-7
        );
    }
}

#[test]
fn field_variations_give_the_same_mesh() {
    let hill = |lon: f64, lat: f64| {
        (1000.0 * (lat.to_radians().cos() * (lon - 20.0).to_radians().cos() + lat / 200.0).exp()).round()
    };
    let lons = steps(0.0, 10.0, 36);
    let lats = steps(-85.0, 10.0, 18);
    let radians = |degrees: &[f64]| degrees.iter().map(|angle| angle.to_radians()).collect::<Vec<_>>();
    let variations = [
        field_cdl(&lons, &lats, "double", "", hill),
        field_cdl(&steps(-180.0, 10.0, 37), &steps(85.0, -10.0, 18), "float", "", hill),
        field_cdl(&radians(&lons), &radians(&lats), "int", "", |lon, lat| hill(lon.to_degrees(), lat.to_degrees())),
        field_cdl(&lons, &lats, "short", "height:scale_factor = -0.5; height:add_offset = 7.;", |lon, lat| {
            -2.0 * hill(lon, lat)
        }),
        // The axes' names mislead, and their order is the other one.
        field_cdl(
            &lats,
            &lons,
            "double",
            "lon:units = \"degrees_north\"; lat:standard_name = \"longitude\";",
            |lat, lon| hill(lon, lat),
        ),
    ];
    let folder = Folder::new();
    let runs = variations.iter().zip(["nc3", "nc4", "nc5", "nc6", "nc3"]).map(|(cdl, kind)| {
        folder.ncgen("a:b c.nc", kind, cdl);
        folder.adapt(1, "--mesh cubed-sphere:8 --select time=1 --ratio 6 --field", &["a:b c.nc:height"])
    });
    let runs: Vec<_> = runs.collect();
    runs.iter().for_each(|run| assert!(run.distance(&runs[0]) < 1e-7 && run.stderr.is_empty()));
    assert!(largest_difference(&runs[0].file["coordinates"], &runs[0].file["reference_coordinates"]) > 0.1);

    let first_time = folder.adapt(1, "--mesh cubed-sphere:8 --field", &["a:b c.nc:height"]);
    assert!(first_time.stderr.contains("--select time=INDEX") && first_time.stderr.contains("do not vary"));
}
