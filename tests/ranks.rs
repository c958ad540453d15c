//! Many ranks and threads against one.

mod common;

use common::{Folder, data, largest_difference};

fn assert_independent(words: &str, whole: &[&str], layouts: &[(usize, usize)]) {
    let folder = Folder::new();
    let one = folder.adapt(1, &format!("{words} --threads 1"), whole);
    for &(ranks, threads) in layouts {
        let many = folder.adapt(ranks, &format!("{words} --threads {threads}"), whole);
        let case = format!("{words} on {ranks} × {threads}: {} against {}", many.summary, one.summary);
        assert_eq!(many.summary["threads"], threads);
        for name in ["cell_nodes", "reference_coordinates"] {
            assert_eq!(many.file[name], one.file[name], "{case}");
        }
        for name in ["coordinates", "potential", "area_ratio"] {
            assert!(largest_difference(&many.file[name], &one.file[name]) < 1e-6, "{name}, {case}");
        }
        assert!(many.number("linear_iterations") <= 1.3 * one.number("linear_iterations"), "{case}");
        assert!(many.number("reductions") <= 300.0 + 20.0 * many.number("linear_iterations"), "{case}");
    }
}

const LAYOUTS: [(usize, usize); 7] = [(1, 2), (2, 1), (2, 2), (3, 1), (3, 2), (7, 1), (7, 2)];

#[test]
fn quadrilaterals() {
    assert_independent("--mesh periodic-square:96 --monitor bell", &[], &LAYOUTS);
    assert_independent("--mesh cubed-sphere:40 --monitor x8", &[], &LAYOUTS);
}

#[test]
fn triangles() {
    assert_independent("--mesh periodic-square:40 --simplices --monitor ring", &[], &[(1, 2), (3, 1), (7, 1)]);
    assert_independent("--mesh icosahedral:14 --monitor cross", &[], &[(2, 2), (7, 1)]);
}

#[test]
fn relaxation() {
    assert_independent("--mesh cubed-sphere:12 --monitor x2 --method relaxation --quadrature gauss", &[], &[(3, 2)]);
}

#[test]
fn more_ranks_than_cells() {
    assert_independent("--mesh periodic-square:2 --monitor 4+sin(2*pi*x+1)", &[], &[(7, 1)]);
    assert_independent("--mesh cubed-sphere:1 --monitor 4+x+y/2", &[], &[(7, 2)]);
}

#[test]
fn a_real_grid_and_field() {
    let (Some(grid), Some(field)) = (data("sphere/outCSne30.ug"), data("fields/orog_gaussian.nc:orog")) else { return };
    assert_independent("--ratio 16", &["--mesh", &grid, "--field", &field], &[(2, 1), (3, 2), (7, 1)]);
}
