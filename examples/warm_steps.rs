//! Times warm steps against a cold solve without coarse meshes, on one core, for a bump that moves a third of a cell in each.
//!
//!     cargo run --release --example warm_steps [STEPS]

use otmesh::{Communicator, Grid, HostMesh, Mesh, Monitor, Mover, MovingMesh, Settings};

const BELL: &str = "1 + 50*sech(100*(sin(pi*(x - 0.5 - t))^2 + sin(pi*(y - 0.5))^2)/pi^2)^2";
const CAP: &str = "sqrt((1 - 4^-4)/2*(tanh((pi/6 - dist(360*t, 30))/(pi/20)) + 1) + 4^-4)";

/// Each with the number of unmoved cells that the feature passes in unit time.
const CASES: [(&str, &str, &str, f64); 3] = [
    ("bell", "periodic-square:120", BELL, 120.0),
    ("x4", "cubed-sphere:48", CAP, 166.0),
    ("x4", "icosahedral:24", CAP, 131.0),
];

/// In megabytes, on Linux.
fn resident_memory() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    Some(status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse::<f64>().ok()? / 1e3)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let steps: usize = std::env::args().nth(1).map_or(Ok(100), |steps| steps.parse())?;
    let comm = Communicator::solo();
    println!(
        "| Monitor | Mesh | Cold, ms | Warm, ms | Ratio | Most Newton steps | Hierarchies | MB after a tenth, and at the end |"
    );
    println!("{}|", "| --- ".repeat(8));
    for (name, mesh_name, text, cells) in CASES {
        let mesh = Mesh::partition(Grid::generate(&comm, mesh_name)?)?;
        let mut settings = Settings::default();
        (settings.threads, settings.coarse_start) = (Some(1), false);
        let cold = Mover::new(&mesh, &settings)?.adapt(&Monitor::parse(text)?)?.seconds;

        let mut moving = MovingMesh::new(&comm, &HostMesh::from_mesh(&mesh), &"threads=1 tolerance=1e-2".parse()?)?;
        moving.step(&Monitor::parse(text)?, 0.0)?;
        let dt = 1.0 / (3.0 * cells);
        let mut early = None;
        let mut seconds = 0.0;
        let mut most = 0;
        let mut hierarchies = 0;
        for k in 1..=steps {
            let step = moving.step(&Monitor::parse_at(text, k as f64 * dt)?, dt)?;
            (seconds, most, hierarchies) =
                (seconds + step.seconds, step.iterations.max(most), hierarchies + step.hierarchies);
            if k == steps / 10 {
                early = resident_memory();
            }
        }
        let warm = seconds / steps as f64;
        let [early, late] = [early, resident_memory()].map(|memory| memory.unwrap_or(f64::NAN));
        let times = format!("{:.0} | {:.1} | {:.1}", 1e3 * cold, 1e3 * warm, cold / warm);
        println!(
            "| {name} | `{mesh_name}` | {times} | {most} | {hierarchies} in {steps} steps | {early:.0}, {late:.0} |"
        );
    }
    Ok(())
}
