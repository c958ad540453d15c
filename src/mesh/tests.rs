use super::*;
use crate::Communicator;

fn generate(name: &str) -> Grid {
    Grid::generate(&Communicator::solo(), name).unwrap()
}

#[test]
fn generated_meshes_are_closed_and_anticlockwise() {
    for (kind, panels, euler) in [("periodic-square", 1, 0), ("cubed-sphere", 6, 2), ("icosahedral", 20, 2)] {
        for (n, split) in [(1, false), (2, true), (3, false), (7, true)] {
            let grid = generate(&format!("{kind}:{n}"));
            let halved = split && grid.shape == Shape::Quadrilateral;
            let grid = if split { grid.into_simplices() } else { grid };
            let given = grid.corners.clone();
            let count = grid.shape.corners();
            let mesh = Mesh::partition(grid).unwrap();
            let part = mesh.part();
            assert_eq!(part.total_cells, panels * n * n * if halved { 2 } else { 1 });
            assert_eq!(part.vertices.total(), part.nodes.total());
            assert_eq!(part.vertices.total() + part.total_cells - part.edges.index_map.total(), euler, "{kind}:{n}");
            for (&number, vertices) in part.cells.numbers.iter().zip(part.cells.vertices.chunks(count)) {
                let nodes: Vec<u64> = vertices.iter().map(|&vertex| part.vertex_nodes[vertex as usize]).collect();
                assert_eq!(nodes, given[number as usize * count..][..count], "no cell had to be turned round");
            }
        }
    }
}

#[test]
fn an_octant_has_its_exact_area_and_right_angles() {
    let octant =
        Polygon { points: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0; 3]], count: 3, on_sphere: true };
    assert!(octant.area() == std::f64::consts::FRAC_PI_2 && octant.cosines().all(|cosine| cosine == 0.0));
    let dart = Polygon {
        points: [[0.0, 0.0, 0.0], [2.0, 0.0, 0.0], [0.5, 0.5, 0.0], [0.0, 2.0, 0.0]],
        count: 4,
        on_sphere: false,
    };
    assert!(dart.area() == 1.0 && dart.is_tangled());
}

#[test]
fn broken_meshes_are_refused_with_a_cell() {
    let refusal = |damage: fn(&mut Grid)| {
        let mut grid = generate("cubed-sphere:3");
        damage(&mut grid);
        Mesh::partition(grid).unwrap_err().to_string()
    };
    assert!(refusal(|grid| grid.corners.swap(20, 21)).contains("cell 5 (counting from 0; near lon"));
    assert!(
        refusal(|grid| {
            grid.corners.extend_from_within(0..4);
            grid.images.extend([0; 4]);
        })
        .contains("overlaps a neighbour")
    );
}

#[test]
fn batches_measure_cells_as_the_plain_formulas_do() {
    use crate::compute::Cores;
    use crate::compute::simd::{Isa, vectorized};

    let mut random = fastrand::Rng::with_seed(1);
    for name in ["periodic-square:5", "cubed-sphere:2", "cubed-sphere:40", "box:3"] {
        let generate = || crate::Grid::generate(&crate::Communicator::solo(), name).unwrap();
        for grid in [generate(), generate().into_simplices()] {
            let (cells, mut points) = grid.local_cells();
            for point in &mut points {
                point[..cells.domain.axes()]
                    .iter_mut()
                    .for_each(|x| *x += 0.3 * (random.f64() - 0.5) / if name.ends_with("40") { 8.0 } else { 1.0 });
                *point = if cells.domain.is_sphere() { super::point::normalise(*point) } else { *point };
            }
            for isa in Isa::available() {
                let mut cores = Cores::single();
                cores.isa = isa;
                let sines = cells.scaled_jacobians(&cores, &points);
                let distortions = cells.survey(&cores, &points, |batch| {
                    vectorized!(isa, simd => batch.forms(simd)).map(|form| form.distortion)
                });
                for (cell, measure) in cells.measures(&cores, &points).into_iter().enumerate() {
                    let plain = cells.polytope(cell, &points);
                    assert!(
                        (measure - plain.measure()).abs() < 1e-14 && (sines[cell] <= 0.0) == plain.is_tangled(),
                        "{name}"
                    );
                    assert!(
                        cells.shape.is_solid() || (distortions[cell] / plain.distortion() - 1.0).abs() < 1e-6,
                        "{name}"
                    );
                }
            }
        }
    }
}
