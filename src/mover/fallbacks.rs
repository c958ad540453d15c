//! The order in which optimal transport is tried: the best guess, safer guesses, safer discretisations, and held sides.
//!
//! A first round gives up early, since the shape stage is quicker than a slow solve and mostly makes a better mesh.
//! If it does not, a second round takes up what the first left.

use std::collections::VecDeque;
use std::rc::Rc;

use super::Mover;
use super::accuracy::OWN_TOLERANCE;
use crate::monge_ampere::State;
use crate::solver::carrier::Carrier;
use crate::solver::grid_sequencing::{self, CoarseStart};
use crate::solver::patience::{Patience, work};
use crate::solver::{Attempt, Guess, NonlinearReason, Observer, Solver};
use crate::{Geometry, Iteration, Method, Monitor, Quadrature, Result};

/// A warm start reaches at most this many of the last steps ahead.
const FARTHEST_EXTRAPOLATION: f64 = 2.0;

/// That of the first round, of the same where the coarse meshes have failed, and of both rounds together.
const FIRST_ROUND: Patience = Patience { work: 400, crosses_plateaus: false };
const FOREWARNED: Patience = Patience { work: 250, ..FIRST_ROUND };
const BOTH_ROUNDS: Patience = Patience { work: 1000, crosses_plateaus: true };

/// The work that holding the sides gets on top.
const HELD_WORK: usize = 200;

/// The ways to start, from the boldest to the safest.
enum Try {
    CoarseMeshes,
    Restart,
    Extrapolation,
    LastSolution,
    Unmoved,
    /// With the monitor at the vertices alone, from the coarse meshes' map if there is one.
    Vertices(Option<Carrier>),
    /// From the unmoved mesh too.
    Gauss,
    /// Where an attempt was abandoned, with its solver if that is not the mover's own.
    Resume(Box<(State, Option<Solver>)>),
}

/// Where optimal transport ended.
pub(super) struct Transported {
    pub attempt: Attempt,
    /// The solver of that attempt, if it is not the mover's own.
    pub solver: Option<Solver>,
    untried: VecDeque<Try>,
}

impl Transported {
    /// Whether a second round might find a valid mesh where the first has not.
    pub fn has_untried(&self) -> bool {
        let is_abandoned = self.attempt.reason == NonlinearReason::Abandoned;
        (is_abandoned || !self.untried.is_empty()) && work(&self.attempt.history) < BOTH_ROUNDS.work
    }
}

impl Mover {
    /// The first round. Collective.
    pub(super) fn transport(&mut self, monitor: &Monitor, dt: f64, observer: &mut Observer) -> Result<Transported> {
        let mut tries =
            VecDeque::from([Try::CoarseMeshes, Try::Restart, Try::Extrapolation, Try::LastSolution, Try::Unmoved]);
        tries.extend(self.has_safer_sampling().then_some(Try::Vertices(None)));
        tries.extend(self.gauss_may_help().then_some(Try::Gauss));
        // A caller who chooses the scheme wants its mesh.
        let is_chosen = self.settings.quadrature.is_some() || !self.settings.coarse_start || !self.is_default_method();
        let patience = if is_chosen { self.last_patience() } else { FIRST_ROUND };
        let transported = self.try_in_turn(tries, Vec::new(), patience, (monitor, dt), observer)?;
        let Attempt { reason, history, .. } = &transported.attempt;
        let constraints = &self.own_solver().constraints;
        let may_hold = self.settings.method == Method::Newton && !constraints.holds_concave_sides;
        let has_failed = !transported.attempt.is_valid() && *reason != NonlinearReason::OutOfIterations;
        let Some(holding) = (has_failed && may_hold).then(|| constraints.holding_concave_sides(self.part())).flatten()
        else {
            return Ok(transported);
        };
        let mut solver = self.own_solver().variant(self.quadrature(), Rc::new(holding), self.shares.as_deref())?;
        let guess =
            Guess { patience: Patience { work: work(history) + HELD_WORK, ..FIRST_ROUND }, ..solver.identity() };
        let (untried, history) = leftovers(transported);
        let attempt = solver.attempt(&self.settings, monitor, guess, history, observer)?;
        Ok(Transported { attempt, solver: Some(solver), untried })
    }

    /// The second round, after a first that [has something untried](Transported::has_untried). Collective.
    pub(super) fn persevere(
        &mut self,
        first: Transported,
        monitor: &Monitor,
        dt: f64,
        observer: &mut Observer,
    ) -> Result<Transported> {
        let (untried, history) = leftovers(first);
        self.try_in_turn(untried, history, self.last_patience(), (monitor, dt), observer)
    }

    fn last_patience(&self) -> Patience {
        let counts_steps = self.settings.max_iterations.is_some() || self.settings.method != Method::Newton;
        if counts_steps { Patience::ENDLESS } else { BOTH_ROUNDS }
    }

    /// Goes on for as long as attempts are dead ends. The last of the `tries` must have a guess.
    fn try_in_turn(
        &mut self,
        mut tries: VecDeque<Try>,
        mut history: Vec<Iteration>,
        mut patience: Patience,
        (monitor, dt): (&Monitor, f64),
        observer: &mut Observer,
    ) -> Result<Transported> {
        loop {
            let mut solver = None;
            let last = self.last_solution();
            let guess = match tries.pop_front().expect("the last has a guess") {
                Try::CoarseMeshes => {
                    let start = self.coarse_start(monitor)?;
                    if matches!(start, CoarseStart::Failed) && !patience.crosses_plateaus {
                        patience = FOREWARNED;
                    }
                    self.follow_coarse_start(start, &mut tries)
                }
                Try::Restart => self.restart.clone(),
                Try::Extrapolation => {
                    let trend = last.zip(self.earlier.as_ref()).filter(|_| dt > 0.0 && self.restart.is_none());
                    trend.map(|(last, (earlier, gap))| {
                        extrapolate(last, earlier, (dt / gap).min(FARTHEST_EXTRAPOLATION))
                    })
                }
                Try::LastSolution => last.cloned().map(Guess::solved),
                Try::Unmoved => Some(self.own_solver().identity()),
                Try::Vertices(carrier) => {
                    let solver = solver.insert(self.own_solver().with_vertex_sampling(self.shares.as_deref())?);
                    Some(grid_sequencing::guess(carrier.as_ref(), solver))
                }
                Try::Gauss => Some(solver.insert(self.own_solver().with_gauss(self.shares.as_deref())?).identity()),
                Try::Resume(abandoned) => {
                    solver = abandoned.1;
                    Some(Guess::solved(abandoned.0))
                }
            };
            let Some(guess) = guess else { continue };
            let enough = self.carried_accuracy().map_or(0.0, |accuracy| OWN_TOLERANCE * accuracy);
            let chosen = solver.as_mut().or(self.solver.as_mut()).expect("it is set up");
            let mut attempt =
                chosen.attempt(&self.settings, monitor, Guess { patience, enough, ..guess }, history, observer)?;
            // A try from the unmoved mesh needs about half of the first round.
            let is_spent = work(&attempt.history) + FIRST_ROUND.work / 2 > patience.work;
            if !attempt.is_dead_end() || tries.is_empty() || is_spent {
                return Ok(Transported { attempt, solver, untried: tries });
            }
            history = std::mem::take(&mut attempt.history);
        }
    }

    /// The guess from the coarse meshes, if there is one. Should that fail, the monitor is too sharp to be taken at
    /// every node, so the `tries` go on to the vertices at once.
    fn follow_coarse_start(&self, start: CoarseStart, tries: &mut VecDeque<Try>) -> Option<Guess> {
        let carrier = match start {
            CoarseStart::Unavailable => return None,
            CoarseStart::Failed => None,
            CoarseStart::Found(carrier) => Some(carrier),
        };
        let guess = carrier.as_ref().map(|carrier| grid_sequencing::guess(Some(carrier), self.own_solver()));
        if self.has_safer_sampling() {
            tries.retain(|next| {
                !matches!(next, Try::Unmoved) && (carrier.is_some() || !matches!(next, Try::Vertices(_)))
            });
            tries.push_front(Try::Vertices(carrier));
        }
        guess
    }

    fn has_safer_sampling(&self) -> bool {
        self.settings.method == Method::Newton && self.own_solver().samples_nodes()
    }

    pub(super) fn last_solution(&self) -> Option<&State> {
        self.moved.as_ref()?.potential.solution(self.quadrature())
    }

    fn coarse_start(&self, monitor: &Monitor) -> Result<CoarseStart> {
        let is_cold = self.last_solution().is_none() && self.restart.is_none();
        // The coarse meshes know nothing of this mesh's reference density.
        if !(is_cold && self.settings.coarse_start && self.is_default_method() && self.shares.is_none()) {
            return Ok(CoarseStart::Unavailable);
        }
        self.part().comm.phase("coarse_start", || grid_sequencing::start(self.own_solver(), monitor))
    }

    pub(super) fn is_default_method(&self) -> bool {
        self.settings.method == Method::Newton && self.settings.geometry == Geometry::Quadratic
    }

    /// Lobatto's few points can miss a fold where the monitor is sharper than the cells. Gauss's are too slow in a
    /// volume, and no better at curved sides and pins.
    fn gauss_may_help(&self) -> bool {
        let constraints = &self.own_solver().constraints;
        let may_change = self.settings.quadrature.is_none() && self.quadrature() == Quadrature::Lobatto;
        let is_plain_surface =
            !self.part().cells.shape.is_solid() && constraints.mobility.is_none() && constraints.outline.is_none();
        self.is_default_method() && may_change && is_plain_surface
    }
}

/// What is left to try, and the history so far.
fn leftovers(Transported { attempt, solver, mut untried }: Transported) -> (VecDeque<Try>, Vec<Iteration>) {
    // The monitor at the vertices is a better hope than an attempt with it at every node.
    let has_safer_sampling = untried.iter().any(|next| matches!(next, Try::Vertices(_)));
    if has_safer_sampling {
        untried.retain(|next| !matches!(next, Try::Unmoved));
    } else if attempt.reason == NonlinearReason::Abandoned {
        let resume = Try::Resume(Box::new((attempt.state, solver)));
        // An attempt with every side sliding goes before one with some held.
        untried.insert(usize::from(matches!(untried.front(), Some(Try::Resume(_)))), resume);
    }
    (untried, attempt.history)
}

/// `last + reach · (last − earlier)`.
fn extrapolate(last: &State, earlier: &State, reach: f64) -> Guess {
    let ahead = |last: &[f64], earlier: &[f64]| {
        last.iter().zip(earlier).map(|(last, earlier)| last + reach * (last - earlier)).collect()
    };
    let mut guess = Guess { reduction: 0.1, ..Guess::new(ahead(&last.potential, &earlier.potential)) };
    guess.state.recovered.quadratic = ahead(&last.recovered.quadratic, &earlier.recovered.quadratic);
    guess.state.recovered.linear = ahead(&last.recovered.linear, &earlier.recovered.linear);
    guess
}
