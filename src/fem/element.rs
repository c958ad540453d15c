//! The Q2 and P2 elements and their linear companions, tabulated at quadrature points.
//!
//! A cell's nodes are its corners, then the middle of the edge that leaves each corner, then a
//! quadrilateral's centre.

use super::{Geometry, Rule, Table};
use crate::compute::simd::{Isa, Lanes};
use crate::mesh::Shape;

pub(crate) const MOST_NODES: usize = 9;
const MOST_POINTS: usize = 25;

/// `V` components at each node of each cell of a batch.
pub(crate) type AtNodes<const V: usize> = [[Lanes; V]; MOST_NODES];

/// `V` components at each quadrature point.
pub(crate) type AtPoints<const V: usize> = [[Lanes; V]; MOST_POINTS];

/// `V` components for each of the two reference directions at each quadrature point.
pub(crate) type Slopes<const V: usize> = [[[Lanes; V]; 2]; MOST_POINTS];

/// A shape function's value, and its derivatives on the reference cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub value: f64,
    pub slope: [f64; 2],
}

pub(super) fn node_positions(shape: Shape) -> &'static [[f64; 2]] {
    match shape {
        Shape::Triangle => &[[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.5, 0.0], [0.5, 0.5], [0.0, 0.5]],
        _ => &[
            [0.0, 0.0],
            [1.0, 0.0],
            [1.0, 1.0],
            [0.0, 1.0],
            [0.5, 0.0],
            [1.0, 0.5],
            [0.5, 1.0],
            [0.0, 0.5],
            [0.5, 0.5],
        ],
    }
}

/// Products of one-dimensional functions: `line(node, t)` gives a value and a derivative.
fn tensor_basis(nodes: &[[f64; 2]], at: [f64; 2], line: impl Fn(f64, f64) -> (f64, f64)) -> Vec<Sample> {
    let sample = |node: &[f64; 2]| {
        let ((u, du), (v, dv)) = (line(node[0], at[0]), line(node[1], at[1]));
        Sample { value: u * v, slope: [du * v, u * dv] }
    };
    nodes.iter().map(sample).collect()
}

/// The shape function of each corner.
pub(crate) fn linear_basis(shape: Shape, at: [f64; 2]) -> Vec<Sample> {
    match shape {
        Shape::Triangle => {
            let parts = [(1.0 - at[0] - at[1], [-1.0, -1.0]), (at[0], [1.0, 0.0]), (at[1], [0.0, 1.0])];
            parts.map(|(value, slope)| Sample { value, slope }).to_vec()
        }
        _ => tensor_basis(
            &node_positions(shape)[..4],
            at,
            |node, t| if node == 0.0 { (1.0 - t, -1.0) } else { (t, 1.0) },
        ),
    }
}

/// The shape function of each node.
pub(super) fn quadratic_basis(shape: Shape, at: [f64; 2]) -> Vec<Sample> {
    let at_end = |t: f64| (t * (2.0 * t - 1.0), 4.0 * t - 1.0);
    match shape {
        Shape::Triangle => {
            let linear = linear_basis(shape, at);
            let corner =
                |l: &Sample| Sample { value: at_end(l.value).0, slope: l.slope.map(|slope| at_end(l.value).1 * slope) };
            let edge = |i: usize| {
                let (a, b) = (linear[i], linear[(i + 1) % 3]);
                Sample {
                    value: 4.0 * a.value * b.value,
                    slope: [0, 1].map(|k| 4.0 * (a.value * b.slope[k] + a.slope[k] * b.value)),
                }
            };
            linear.iter().map(corner).chain((0..3).map(edge)).collect()
        }
        _ => tensor_basis(node_positions(shape), at, |node, t| match node {
            0.0 => (at_end(1.0 - t).0, -at_end(1.0 - t).1),
            1.0 => at_end(t),
            _ => (4.0 * t * (1.0 - t), 4.0 - 8.0 * t),
        }),
    }
}

/// The values alone on a quadrilateral, without allocating.
#[inline]
pub(crate) fn quadratic_values(at: [f64; 2]) -> [f64; MOST_NODES] {
    let [across, up] = at.map(|t| [(1.0 - t) * (1.0 - 2.0 * t), 4.0 * t * (1.0 - t), t * (2.0 * t - 1.0)]);
    let nodes = node_positions(Shape::Quadrilateral);
    std::array::from_fn(|node| across[(2.0 * nodes[node][0]) as usize] * up[(2.0 * nodes[node][1]) as usize])
}

/// The pairs `a < b` of `nodes`, in the order that couplings are stored.
pub(super) fn pairs(nodes: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..nodes).flat_map(move |a| (a + 1..nodes).map(move |b| (a, b)))
}

/// The tables of one family of shape functions.
#[derive(Clone, Debug)]
pub(crate) struct Basis {
    pub nodes: usize,
    /// From nodes to points, and to [`Slopes`] flattened.
    pub values: Table,
    pub slopes: Table,
    /// Their transposes, which sum weighted values against each test function.
    pub test_values: Table,
    pub test_slopes: Table,
    /// From the weight at each point to each entry of the mass matrix, by rows.
    pub mass: Table,
    /// From a symmetric tensor (uu, uv, vv) at each point to the stiffness of each of the [`pairs`].
    pub(super) couplings: Table,
}

impl Basis {
    fn new(isa: Isa, samples: &[Vec<Sample>]) -> Self {
        let (points, nodes) = (samples.len(), samples[0].len());
        let values = Table::new(isa, points, nodes, |q, a| samples[q][a].value);
        let slopes = Table::new(isa, 2 * points, nodes, |row, a| samples[row / 2][a].slope[row % 2]);
        let mass = Table::new(isa, nodes * nodes, points, |row, q| {
            samples[q][row / nodes].value * samples[q][row % nodes].value
        });
        let pairs: Vec<_> = pairs(nodes).collect();
        let couplings = Table::new(isa, pairs.len(), 3 * points, |pair, column| {
            let (a, b) = (samples[column / 3][pairs[pair].0].slope, samples[column / 3][pairs[pair].1].slope);
            [a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[1] * b[1]][column % 3]
        });
        Self {
            nodes,
            test_values: values.transpose(),
            test_slopes: slopes.transpose(),
            values,
            slopes,
            mass,
            couplings,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Element {
    pub shape: Shape,
    pub rule: Rule,
    /// The shape of cells on the sphere.
    pub geometry: Geometry,
    pub quadratic: Basis,
    pub linear: Basis,
    /// The weight of each corner in each node's linear interpolant.
    pub(super) corner_weights: Vec<Vec<f64>>,
    pub isa: Isa,
}

impl Element {
    pub fn new(isa: Isa, shape: Shape, rule: Rule, geometry: Geometry) -> Self {
        assert!(rule.points.len() <= MOST_POINTS);
        let tabulate = |basis: fn(Shape, [f64; 2]) -> Vec<Sample>| {
            Basis::new(isa, &rule.points.iter().map(|&at| basis(shape, at)).collect::<Vec<_>>())
        };
        let weights = |&node| linear_basis(shape, node).iter().map(|sample| sample.value).collect();
        let corner_weights = node_positions(shape).iter().map(weights).collect();
        Self {
            shape,
            quadratic: tabulate(quadratic_basis),
            linear: tabulate(linear_basis),
            corner_weights,
            rule,
            geometry,
            isa,
        }
    }

    #[inline]
    pub fn points(&self) -> usize {
        self.rule.points.len()
    }

    /// Whether the quadrature points are the nodes, which makes the mass matrix diagonal.
    pub fn is_collocated(&self) -> bool {
        self.points() == self.quadratic.nodes
            && self.rule.points.iter().all(|at| node_positions(self.shape).contains(at))
    }
}
