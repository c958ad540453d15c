use std::f64::consts::PI;

use super::*;
use crate::mesh::point::{axpy, cross, dot, from_lon_lat, norm, normalise};

const SPHERE: Domain = Domain::Sphere { radius: 1.0 };
const PLANE: Domain = Domain::plane([0.0; 2], [8.0; 2], 0b11);

fn sample(monitor: &Monitor, domain: Domain, user: Point) -> (f64, Point) {
    let mut values = [0.0];
    let mut gradients = [[0.0; 3]];
    let samples = Samples { domain, points: &[domain.to_unit(user)], values: &mut values, gradients: &mut gradients };
    monitor.function.sample(&Cores::new(1).unwrap(), samples);
    (values[0], gradients[0])
}

fn value(text: &str, domain: Domain, user: Point) -> f64 {
    sample(&Monitor::parse(text).unwrap(), domain, user).0
}

#[test]
fn operators_bind_as_in_mathematics() {
    let cases = [
        ("-x^2", -9.0),
        ("2^x^2", 512.0),
        ("2^-1 * x", 1.5),
        ("x - y - 1", 0.0),
        ("12 / x / y", 2.0),
        ("(-x)**3", -27.0),
        ("1e1 + .5E-1*y", 10.1),
        ("MAX(1, x, y, -4) + min(x, y)", 5.0),
        ("2 · x − mod(-1, x) + t", 4.0),
        ("sech(1000*x) + cos(π)", -1.0),
    ];
    for (text, expected) in cases {
        assert!((value(text, PLANE, [3.0, 2.0, 0.0]) - expected).abs() < 1e-12, "{text}");
    }
    assert_eq!(value("x", PLANE, [-1.0, 2.0, 0.0]), 7.0, "points come back across the seam");
    assert_eq!(value("bell", PLANE, [4.0, 4.0, 0.0]), 51.0, "presets stretch with the plane");
    assert!((value("dist(100, 0) + lon - lat", SPHERE, from_lon_lat(10.0, 40.0)) - (PI / 2.0 - 30.0)).abs() < 1e-12);
}

#[test]
fn broken_expressions_say_where_and_why() {
    let deep = "(".repeat(50_000);
    let cases = [
        ("", "it ends where a number"),
        ("1 + * 2", "\"*\" at character 5"),
        ("2x", "\"x\" at character 2, where an operator"),
        ("sin(x", "it ends where an operator or \")\""),
        ("sine(x)", "no function \"sine\""),
        ("sin", "write sin(…)"),
        ("rign", "presets ring"),
        ("dist(3)", "takes 2 arguments, not 1"),
        ("max(x)", "takes 2 arguments, not 1"),
        ("1.2.3", "not a number"),
        ("x²", "'²' at character 2"),
        ("x0", "from 1 to"),
        (&deep, "nested more than"),
    ];
    for (text, expected) in cases {
        let message = Monitor::parse(text).unwrap_err().to_string();
        assert!(message.contains(expected) && message.len() < 500, "{message}");
    }
}

#[track_caller]
fn assert_exact_slope(monitor: &Monitor) {
    let point = from_lon_lat(21.3, 33.7);
    let slope = sample(monitor, SPHERE, point).1;
    for axis in [[0.0, 0.0, 1.0], [1.0, -1.0, 0.0]] {
        let tangent = cross(axis, point);
        let step = 1e-6;
        let [ahead, behind] =
            [step, -step].map(|step| sample(monitor, SPHERE, normalise(axpy(step, tangent, point))).0);
        assert!(
            ((ahead - behind) / (2.0 * step) - dot(slope, tangent)).abs() < 1e-7 * (1.0 + norm(slope)),
            "{monitor:?}"
        );
    }
}

#[test]
fn gradients_match_differences() {
    let unary = "abs sqrt cbrt exp log ln log2 log10 sin cos tan asin arccos atan sinh cosh tanh sech asinh atanh floor ceil sign radians degrees";
    let calls = unary.split(' ').map(|name| format!("{name}(x*y + z/3)"));
    let pairs = "min max pow atan2 hypot mod dist".split(' ').map(|name| format!("{name}(x + z, y*z)"));
    let others = ["x^y / z - sech(-x)", "lon * lat^2", "dist(2*lon, lat/2)", "x4", "cross"].map(String::from);
    calls.chain(pairs).chain(others).for_each(|text| assert_exact_slope(&Monitor::parse(&text).unwrap()));
}

fn steps(first: f64, step: f64, count: usize) -> Vec<f64> {
    (0..count).map(|i| first + step * i as f64).collect()
}

fn raster(lons: &[f64], lats: &[f64], function: impl Fn(Point) -> f64) -> Raster {
    let value = |[column, row, _]: [usize; 3]| function(from_lon_lat(lons[column], lats[row]));
    Raster::read(&partition::Comm::solo(), RectilinearGrid::on_sphere(lons, lats).unwrap(), |_| Ok(value)).unwrap()
}

#[test]
fn smoothing_has_one_length_everywhere() {
    // Diffusion damps a spherical harmonic of degree l by exp(−l (l + 1) L² / 2), however it is turned.
    let length = 0.1;
    let damping = (-0.5 * 12.0 * 0.01_f64).exp();
    for axis in [[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], from_lon_lat(40.0, 70.0)] {
        let harmonic = |point| 2.5 * dot(axis, point).powi(3) - 1.5 * dot(axis, point);
        let mut data = raster(&steps(0.0, 1.0, 360), &steps(-89.5, 1.0, 180), harmonic);
        data::smoothing::smooth(&data.clone(), &mut data.values, length);
        let monitor = Monitor::new("harmonic", data);
        for point in [[0.0, 90.0], [10.0, 88.0], [359.7, 60.0], [200.0, 0.0], [77.0, -85.0]]
            .map(|[lon, lat]| from_lon_lat(lon, lat))
        {
            let error = sample(&monitor, SPHERE, point).0 - damping * harmonic(point);
            assert!(error.abs() < 4e-3, "{error} for {axis:?} at {point:?}");
        }
        assert_exact_slope(&monitor);
    }
}

#[test]
fn regional_data_give_one_outside_and_the_ratio_inside() {
    let data =
        raster(&steps(-30.0, 1.0, 61), &steps(60.0, -1.0, 41), |point| 100.0 + dot(point, from_lon_lat(0.0, 40.0)));
    let monitor = Monitor::new(
        "region",
        data.into_monitor(Processing { feature: Feature::Value, length: 0.03, ratio: 5.0 }).unwrap().0,
    );
    let at = |lon, lat| sample(&monitor, SPHERE, from_lon_lat(lon, lat)).0;
    assert!((at(0.0, 40.0) - 5.0).abs() < 0.01);
    assert_eq!([at(180.0, 40.0), at(-32.0, 40.0), at(0.0, 62.0), at(0.0, 90.0), at(0.0, -10.0)], [1.0; 5]);
}
