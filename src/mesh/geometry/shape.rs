//! The four kinds of cell, and how their corners join. Corners, edges and faces are in VTK's order.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Triangle,
    Quadrilateral,
    Tetrahedron,
    Hexahedron,
}

/// Some edges or faces of a cell, each as a list of corners.
pub(crate) type Entities = &'static [&'static [usize]];

const CUBE: [[f64; 3]; 8] = [
    [0.0, 0.0, 0.0],
    [1.0, 0.0, 0.0],
    [1.0, 1.0, 0.0],
    [0.0, 1.0, 0.0],
    [0.0, 0.0, 1.0],
    [1.0, 0.0, 1.0],
    [1.0, 1.0, 1.0],
    [0.0, 1.0, 1.0],
];

const SIMPLEX: [[f64; 3]; 4] = [CUBE[0], CUBE[1], CUBE[3], CUBE[4]];

impl Shape {
    pub fn name(self) -> &'static str {
        match self {
            Self::Triangle => "triangle",
            Self::Quadrilateral => "quadrilateral",
            Self::Tetrahedron => "tetrahedron",
            Self::Hexahedron => "hexahedron",
        }
    }

    #[inline]
    pub fn corners(self) -> usize {
        match self {
            Self::Triangle => 3,
            Self::Quadrilateral | Self::Tetrahedron => 4,
            Self::Hexahedron => 8,
        }
    }

    #[inline]
    pub fn is_solid(self) -> bool {
        matches!(self, Self::Tetrahedron | Self::Hexahedron)
    }

    #[inline]
    pub fn is_simplex(self) -> bool {
        matches!(self, Self::Triangle | Self::Tetrahedron)
    }

    #[inline]
    pub fn dimension(self) -> usize {
        2 + usize::from(self.is_solid())
    }

    /// The corners of the reference cell.
    pub fn reference(self) -> &'static [[f64; 3]] {
        if self.is_simplex() { &SIMPLEX[..self.corners()] } else { &CUBE[..self.corners()] }
    }

    /// The corners that each corner is joined to, right-handed. On a surface the third is the corner itself.
    #[inline]
    pub fn neighbours(self) -> &'static [[usize; 3]] {
        match self {
            Self::Triangle => &[[1, 2, 0], [2, 0, 1], [0, 1, 2]],
            Self::Quadrilateral => &[[1, 3, 0], [2, 0, 1], [3, 1, 2], [0, 2, 3]],
            Self::Tetrahedron => &[[1, 2, 3], [2, 0, 3], [0, 1, 3], [0, 2, 1]],
            Self::Hexahedron => {
                &[[1, 3, 4], [2, 0, 5], [3, 1, 6], [0, 2, 7], [7, 5, 0], [4, 6, 1], [5, 7, 2], [6, 4, 3]]
            }
        }
    }

    pub fn edges(self) -> Entities {
        match self {
            Self::Triangle => &[&[0, 1], &[1, 2], &[2, 0]],
            Self::Quadrilateral => &[&[0, 1], &[1, 2], &[2, 3], &[3, 0]],
            Self::Tetrahedron => &[&[0, 1], &[1, 2], &[2, 0], &[0, 3], &[1, 3], &[2, 3]],
            Self::Hexahedron => &[
                &[0, 1],
                &[1, 2],
                &[2, 3],
                &[3, 0],
                &[4, 5],
                &[5, 6],
                &[6, 7],
                &[7, 4],
                &[0, 4],
                &[1, 5],
                &[2, 6],
                &[3, 7],
            ],
        }
    }

    /// Where cells meet: a surface's edges, anticlockwise, or a solid's faces, anticlockwise from outside.
    pub fn facets(self) -> Entities {
        match self {
            Self::Triangle | Self::Quadrilateral => self.edges(),
            Self::Tetrahedron => &[&[0, 1, 3], &[1, 2, 3], &[0, 3, 2], &[0, 2, 1]],
            Self::Hexahedron => {
                &[&[0, 4, 7, 3], &[1, 2, 6, 5], &[0, 1, 5, 4], &[2, 3, 7, 6], &[0, 3, 2, 1], &[4, 5, 6, 7]]
            }
        }
    }

    /// The edges around one of the facets.
    pub fn facet_edges(self, facet: usize) -> impl Iterator<Item = usize> {
        let is_on = move |edge: &usize| self.edges()[*edge].iter().all(|end| self.facets()[facet].contains(end));
        (0..self.edges().len()).filter(is_on)
    }

    /// Mirrors a cell, by reordering what is listed for its corners.
    pub fn turn_over<T>(self, corners: &mut [T]) {
        match self {
            Self::Triangle | Self::Tetrahedron => corners.swap(1, 2),
            Self::Quadrilateral => corners.swap(1, 3),
            Self::Hexahedron => {
                corners.swap(1, 3);
                corners.swap(5, 7);
            }
        }
    }

    /// Simplices that fill the cell. Those of neighbouring cells match if the cells are aligned alike.
    pub fn simplices(self) -> (Self, Entities) {
        match self {
            Self::Triangle => (self, &[&[0, 1, 2]]),
            Self::Quadrilateral => (Self::Triangle, &[&[0, 1, 2], &[0, 2, 3]]),
            Self::Tetrahedron => (self, &[&[0, 1, 2, 3]]),
            Self::Hexahedron => (
                Self::Tetrahedron,
                &[&[0, 1, 2, 6], &[0, 2, 3, 6], &[0, 3, 7, 6], &[0, 7, 4, 6], &[0, 4, 5, 6], &[0, 5, 1, 6]],
            ),
        }
    }

    /// Each corner's share in a linear interpolant at a point of the reference cell, then the derivatives
    /// of that share along the three axes.
    #[inline]
    pub fn shares(self, [u, v, w]: [f64; 3]) -> [[f64; 8]; 4] {
        let mut shares = [[0.0; 8]; 4];
        if self.is_simplex() {
            let up = f64::from(self.is_solid());
            shares[0][..4].copy_from_slice(&[1.0 - u - v - w, u, v, w]);
            for (k, size) in [(1, 1.0), (2, 1.0), (3, up)] {
                (shares[k][0], shares[k][k]) = (-size, size);
            }
            return shares;
        }
        let line = |t: f64, end: f64| if end == 0.0 { (1.0 - t, -1.0) } else { (t, 1.0) };
        for (corner, end) in self.reference().iter().enumerate() {
            let (a, da) = line(u, end[0]);
            let (b, db) = line(v, end[1]);
            let (c, dc) = if self.is_solid() { line(w, end[2]) } else { (1.0, 0.0) };
            for (row, share) in [a * b * c, da * b * c, a * db * c, a * b * dc].into_iter().enumerate() {
                shares[row][corner] = share;
            }
        }
        shares
    }
}
