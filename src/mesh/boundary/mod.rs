//! How the vertices on a boundary may move: along a curve, a plane or an edge, or not at all.

mod constraint;
mod mobility;
pub(super) mod outline;

use partition::{Router, mix};

use self::constraint::Constraint;
use self::mobility::seams;
use self::outline::Outline;
use super::Part;
use super::point::{Point, add, angle, axpy, cross, dot, normalise, scale, sub};

/// A boundary that turns by more than this has a corner or an edge.
const CORNER: f64 = 30.01_f64.to_radians();

/// The optimal map holds a convex corner in place by itself, and smoothly, if it turns by this much.
const SHARP: f64 = 75_f64.to_radians();

/// Edges that turn by less than this are in line, and faces in one plane. Faces must allow for
/// coordinates in single precision, since nothing slides on a curved one.
const STRAIGHT: f64 = 1e-9;
const FLAT: f64 = 1e-3;

/// A boundary with more than this share of pins is a coast, and is held as a whole. Its few smooth stretches
/// would carry the flow of vertices into the pins at their ends.
const COAST: f64 = 0.25;

#[derive(Clone, Default)]
pub(crate) struct BoundaryConstraints {
    /// The owned vertices that are not free.
    pub of_vertices: Vec<(u32, Constraint)>,
    /// Present unless all sides are straight.
    pub outline: Option<Outline>,
    /// The root of the mobility along each axis at each visible vertex, if that is not 1.
    pub mobility: Option<Vec<Point>>,
    /// Whether the vertices of concave sides are held, though they could slide.
    pub holds_concave_sides: bool,
}

/// A facet of the boundary, as one of its vertices sees it.
#[derive(Clone, Copy)]
struct Facet {
    vertex: u32,
    label: u64,
    /// The node sets of the vertex that do not hold the whole facet.
    other_sets: u64,
    normal: Point,
    /// From the vertex towards the facet's centre.
    inward: Point,
}

impl BoundaryConstraints {
    /// Collective.
    pub fn new(part: &Part) -> Self {
        Self::build(part, false)
    }

    /// The same with the concave sides held, if any of those slides. The optimal map onto a domain that is not convex
    /// may tear there. Collective.
    pub fn holding_concave_sides(&self, part: &Part) -> Option<Self> {
        self.outline.as_ref().is_some_and(Outline::has_concave_side).then(|| Self::build(part, true))
    }

    /// The same with some owned `vertices`, which ascend, held as well. It is not for optimal transport, which
    /// would need them to be pins.
    pub fn holding(&self, vertices: &[u32]) -> Self {
        let mut constraints = self.clone();
        constraints.of_vertices.retain(|(vertex, _)| vertices.binary_search(vertex).is_err());
        constraints.of_vertices.extend(vertices.iter().map(|&vertex| (vertex, Constraint::Held)));
        constraints
    }

    fn build(part: &Part, holds_concave_sides: bool) -> Self {
        let mut of_vertices = seams(part);
        let mut pins = Vec::new();
        let on_seams = of_vertices.len();
        let mut outline = None;
        if part.is_bounded {
            for around in facets_at_owners(part).chunk_by(|a, b| a.vertex == b.vertex) {
                let (constraint, is_pin) = classify(part, around);
                of_vertices.push((around[0].vertex, constraint));
                pins.extend(is_pin.then_some(part.points[around[0].vertex as usize]));
            }
            let [pinned, all] = part.comm.sum([pins.len() as f64, (of_vertices.len() - on_seams) as f64]);
            if pinned > COAST * all && !part.cells.shape.is_solid() {
                of_vertices[on_seams..].iter_mut().for_each(|(_, constraint)| *constraint = Constraint::Held);
                pins = of_vertices[on_seams..].iter().map(|&(vertex, _)| part.points[vertex as usize]).collect();
            }
            if holds_concave_sides {
                let mut on_segments = of_vertices.clone();
                let sliding = Outline::new(part, &mut on_segments);
                for ((vertex, constraint), (_, on_segment)) in of_vertices.iter_mut().zip(on_segments) {
                    if matches!(on_segment, Constraint::Curve(segment) if sliding.is_concave(segment)) {
                        *constraint = Constraint::Held;
                        pins.push(part.points[*vertex as usize]);
                    }
                }
            }
            let is_bent = of_vertices.iter().any(|(_, constraint)| matches!(constraint, Constraint::Curve(_)));
            let is_curved = part.cells.domain.is_sphere() || part.comm.max([u64::from(is_bent)]) == [1];
            outline = is_curved.then(|| Outline::new(part, &mut of_vertices));
        }
        Self { of_vertices, outline, mobility: mobility::roots(part, &pins), holds_concave_sides }
    }

    /// Where a vertex ends that would go from `start` to `target` if it were free.
    pub fn confine(&self, constraint: Constraint, start: Point, target: Point) -> Point {
        let step = sub(target, start);
        match (constraint, &self.outline) {
            (Constraint::Curve(segment), Some(outline)) => add(start, outline.foot(segment, 0.0, step).step),
            _ => add(start, self.pull_back(constraint, start, target, step)),
        }
    }

    /// The visible vertices, from `targets` for the owned ones that may have left the sphere or the boundary.
    /// Collective among neighbours.
    pub fn settle(&self, part: &Part, mut targets: Vec<Point>) -> Vec<Point> {
        if part.cells.domain.is_sphere() {
            targets.iter_mut().for_each(|target| *target = normalise(*target));
        }
        for &(vertex, constraint) in &self.of_vertices {
            let target = &mut targets[vertex as usize];
            *target = self.confine(constraint, part.points[vertex as usize], *target);
        }
        part.vertices.append_ghosts(targets)
    }

    /// The mesh that lies a `share` of the way between two others. Collective among neighbours.
    pub fn between(&self, part: &Part, from: &[Point], to: &[Point], share: f64) -> Vec<Point> {
        let along = |(&from, &to)| axpy(share, sub(to, from), from);
        self.settle(part, from.iter().zip(to).take(part.vertices.owned()).map(along).collect())
    }

    /// The part of `vector` along which a vertex can move, now that it has gone from `start` to `point`.
    pub fn project(&self, constraint: Constraint, start: Point, point: Point, vector: Point) -> Point {
        match (constraint, &self.outline) {
            (Constraint::Curve(segment), Some(outline)) => {
                let along = normalise(outline.foot(segment, 0.0, sub(point, start)).along);
                scale(dot(along, vector), along)
            }
            _ => self.pull_back(constraint, start, point, vector),
        }
    }

    /// Turns a function's `gradient` at that end into its derivative by the `target`.
    pub fn pull_back(&self, constraint: Constraint, start: Point, target: Point, gradient: Point) -> Point {
        match (constraint, &self.outline) {
            (Constraint::Line(along), _) => scale(dot(along, gradient), along),
            (Constraint::Plane(normal), _) => axpy(-dot(normal, gradient), normal, gradient),
            (Constraint::Curve(segment), Some(outline)) => {
                let foot = outline.foot(segment, 0.0, sub(target, start));
                scale(dot(foot.along, gradient), foot.rate)
            }
            _ => [0.0; 3],
        }
    }
}

/// The facets around each owned vertex of the boundary, sorted by vertex. Collective.
fn facets_at_owners(part: &Part) -> Vec<Facet> {
    let comm = &part.comm;
    let cells = &part.cells;
    let facets = part.cells.shape.facets();
    let vertices = |&side: &u32| cells.facet_vertices(side as usize);
    let nodes = |side| vertices(side).map(|vertex| part.vertex_nodes[vertex as usize]);
    let labels = part.tags.facet_labels(comm, part.boundary.iter().map(nodes));
    let sets = part.tags.node_sets(comm, part.boundary.iter().flat_map(nodes));
    let mut owners = Vec::new();
    let mut names = Vec::new();
    let mut shapes = Vec::new();
    for ((side, label), sets) in part.boundary.iter().zip(labels).zip(sets.chunks(facets[0].len())) {
        let polytope = cells.polytope(*side as usize / facets.len(), &part.points);
        let facet = *side as usize % facets.len();
        let common = sets.iter().fold(u64::MAX, |common, sets| common & sets);
        for ((vertex, sets), &corner) in vertices(side).zip(sets).zip(facets[facet]) {
            let global = part.vertices.global(vertex);
            let towards = |sum, &other: &usize| add(sum, sub(polytope.corners()[other], polytope.corners()[corner]));
            owners.push(part.vertices.owner(global));
            names.push([global, mix(&[label, common]), sets & !common]);
            shapes.push([polytope.normal(facet), facets[facet].iter().fold([0.0; 3], towards)].map(normalise));
        }
    }
    let router = Router::new(comm, &owners);
    let facet = |([global, label, other_sets], [normal, inward]): ([u64; 3], [Point; 2])| Facet {
        vertex: part.vertices.local(global),
        label,
        other_sets,
        normal,
        inward,
    };
    let mut arrived: Vec<Facet> =
        router.forward(&names, 1).into_iter().zip(router.forward(&shapes, 1)).map(facet).collect();
    arrived.sort_by_key(|facet| facet.vertex);
    arrived
}

/// How a vertex may move, and whether it is a pin: one that the map must be made to respect.
fn classify(part: &Part, around: &[Facet]) -> (Constraint, bool) {
    let is_solid = part.cells.shape.is_solid();
    let first = around[0];
    let turn = |a: &Facet, b: &Facet| angle(a.normal, b.normal);
    let mut sides: Vec<Facet> = Vec::new();
    for facet in around {
        let is_same =
            |side: &Facet| side.label == facet.label && turn(side, facet) < if is_solid { FLAT } else { STRAIGHT };
        if !sides.iter().any(is_same) {
            sides.push(*facet);
        }
    }
    let is_sharp = |a: &Facet, b: &Facet| turn(a, b) > SHARP && dot(a.normal, b.inward) < FLAT;
    let is_blunt = (0..sides.len()).any(|k| sides[..k].iter().any(|earlier| !is_sharp(earlier, &sides[k])));
    let is_marked = around.iter().fold(u64::MAX, |sets, facet| sets & facet.other_sets) != 0;
    match sides[..] {
        _ if is_marked || (!is_solid && around.len() > 2) => {
            (Constraint::Held, is_blunt || sides.len() < part.cells.shape.dimension())
        }
        [_] if part.cells.domain.is_sphere() => (Constraint::Curve(0), false),
        [_] => (Constraint::Plane(first.normal), false),
        [a, b] if !is_solid && a.label == b.label && turn(&a, &b) < CORNER => (Constraint::Curve(0), false),
        [a, b] if is_solid && (CORNER..std::f64::consts::PI - FLAT).contains(&turn(&a, &b)) => {
            (Constraint::Line(normalise(cross(a.normal, b.normal))), is_blunt)
        }
        _ => (Constraint::Held, is_blunt),
    }
}
