//! The quadratic elements and their linear companions, tabulated at quadrature points.

use super::Degree;
use super::basis::{Sample, linear_basis, node_positions, quadratic_basis};
use super::{Quadrature, Rule, Table};
use crate::Result;
use crate::compute::simd::{Isa, Lanes};
use crate::mesh::{Point, Shape};

pub(crate) const MOST_NODES: usize = 27;
pub(super) const MOST_POINTS: usize = 27;

/// `WIDTH` components at each node of each cell of a batch.
pub(crate) type AtNodes<const WIDTH: usize> = [[Lanes; WIDTH]; MOST_NODES];

/// `WIDTH` components at each quadrature point.
pub(crate) type AtPoints<const WIDTH: usize> = [[Lanes; WIDTH]; MOST_POINTS];

/// `WIDTH` components for each of `TDIM` reference directions at each quadrature point.
pub(crate) type ReferenceGradients<const TDIM: usize, const WIDTH: usize> = [[[Lanes; WIDTH]; TDIM]; MOST_POINTS];

/// The components that a symmetric tensor keeps. A surface has the first three.
pub(crate) const SYMMETRIC: [[usize; 2]; 6] = [[0, 0], [0, 1], [1, 1], [0, 2], [1, 2], [2, 2]];

/// One family of shape functions at the points of one rule.
#[derive(Clone, Debug)]
pub(crate) struct Basis {
    pub nodes: usize,
    /// From nodes to points, and to [`ReferenceGradients`] flattened.
    pub values: Table,
    pub gradients: Table,
    /// Their transposes, which sum weighted values against each test function.
    pub test_values: Table,
    pub test_gradients: Table,
    dimension: usize,
    /// Each function at each point.
    samples: Vec<Vec<Sample>>,
}

impl Basis {
    fn new(isa: Isa, dimension: usize, samples: Vec<Vec<Sample>>) -> Self {
        let points = samples.len();
        let nodes = samples[0].len();
        let values = Table::new(isa, points, nodes, |q, a| samples[q][a].value);
        let gradients =
            Table::new(isa, dimension * points, nodes, |row, a| samples[row / dimension][a].gradient[row % dimension]);
        let test_values = values.transpose();
        let test_gradients = gradients.transpose();
        Self { nodes, values, gradients, test_values, test_gradients, dimension, samples }
    }

    /// From the weight at each point to each entry of the mass matrix, by rows.
    pub fn mass(&self) -> Table {
        let Self { nodes, samples, .. } = self;
        let entry = |row: usize, q: usize| samples[q][row / nodes].value * samples[q][row % nodes].value;
        Table::new(self.values.isa(), nodes * nodes, samples.len(), entry)
    }

    fn couplings(&self) -> Couplings {
        let each = self.dimension * (self.dimension + 1) / 2;
        let entry = |[a, b]: [usize; 2], column: usize| {
            let samples = &self.samples[column / each];
            let [i, j] = SYMMETRIC[column % each];
            let a = samples[a].gradient;
            let b = samples[b].gradient;
            a[i] * b[j] + if i == j { 0.0 } else { a[j] * b[i] }
        };
        let width = each * self.samples.len();
        let pairs: Vec<[usize; 2]> = (0..self.nodes)
            .flat_map(|a| (a + 1..self.nodes).map(move |b| [a, b]))
            .filter(|&pair| self.nodes < MOST_NODES || (0..width).any(|column| entry(pair, column) != 0.0))
            .collect();
        let starts = (0..=self.nodes).map(|a| pairs.partition_point(|pair| pair[0] < a)).collect();
        Couplings { starts, table: Table::new(self.values.isa(), pairs.len(), width, |k, j| entry(pairs[k], j)), pairs }
    }
}

/// The entries above the diagonal of a cell's stiffness matrix.
#[derive(Clone, Debug)]
pub(super) struct Couplings {
    /// Their rows and columns, ascending. A hexahedron leaves out those that are always zero.
    pub pairs: Vec<[usize; 2]>,
    /// Where each row starts among them, and where the last ends.
    pub starts: Vec<usize>,
    /// Gives them from a [`SYMMETRIC`] tensor at each point.
    pub table: Table,
}

/// The points of a rule, in a cell or on one of its facets, and both families there.
#[derive(Clone, Debug)]
pub(crate) struct Tabulation {
    pub rule: Rule,
    pub quadratic: Basis,
    pub linear: Basis,
}

impl Tabulation {
    #[inline]
    pub fn len(&self) -> usize {
        self.rule.points.len()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Element {
    pub shape: Shape,
    pub quadrature: Quadrature,
    /// The shape of cells on the sphere.
    pub geometry: Geometry,
    pub cell: Tabulation,
    /// Each facet's points, and its outward normal on the reference cell, as long as the facet is large.
    pub facets: Vec<(Tabulation, Point)>,
    /// Those of the quadratic functions, then those of the linear ones.
    pub(super) couplings: [Couplings; 2],
    /// The weight of each corner in each node's linear interpolant.
    pub(super) corner_weights: Vec<Vec<f64>>,
    pub isa: Isa,
    /// The highest degree to which a monitor may be interpolated.
    pub monitor_degree: Degree,
}

impl Element {
    pub fn new(isa: Isa, shape: Shape, quadrature: Quadrature, on_sphere: bool, geometry: Geometry) -> Result<Self> {
        let lumped = quadrature == Quadrature::Lobatto;
        let tabulation = |rule: Rule| {
            let tabulate = |basis: &dyn Fn(Point) -> Vec<Sample>| {
                Basis::new(isa, shape.dimension(), rule.points.iter().map(|&at| basis(at)).collect())
            };
            let quadratic = tabulate(&|at| quadratic_basis(shape, lumped, at));
            Tabulation { quadratic, linear: tabulate(&|at| linear_basis(shape, at)), rule }
        };
        let cell = tabulation(quadrature.rule(shape, on_sphere)?);
        let facet = |facet| {
            let (rule, normal) = quadrature.facet_rule(shape, facet);
            (tabulation(rule), normal)
        };
        let weights = |&node| linear_basis(shape, node).iter().map(|sample| sample.value).collect();
        Ok(Self {
            shape,
            quadrature,
            geometry,
            couplings: [cell.quadratic.couplings(), cell.linear.couplings()],
            cell,
            facets: (0..shape.facets().len()).map(facet).collect(),
            corner_weights: node_positions(shape, lumped).iter().map(weights).collect(),
            isa,
            monitor_degree: Degree::Quadratic,
        })
    }

    /// The number of quadratic shape functions.
    #[inline]
    pub fn nodes(&self) -> usize {
        self.cell.quadratic.nodes
    }

    /// Whether the quadrature points are the nodes, in their order, which makes the mass matrix diagonal.
    #[inline]
    pub fn is_collocated(&self) -> bool {
        self.quadrature == Quadrature::Lobatto
    }
}

/// How cells on the sphere are shaped while solving. On the plane they are always straight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Geometry {
    /// Patches through corners, edge midpoints and centres that all lie on the sphere.
    #[default]
    Quadratic,
    /// Flat triangles and bilinear quadrilaterals. As the paper found, only gentle monitors converge.
    Linear,
}

impl Geometry {
    /// The name that the command line and the output use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Quadratic => "quadratic",
            Self::Linear => "linear",
        }
    }
}
