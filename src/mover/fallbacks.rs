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

/// That of the first round, of the same where the coarse meshes have failed, and of both rounds together.
const FIRST_ROUND: Patience = Patience { work: 400, crosses_plateaus: false };
const FOREWARNED: Patience = Patience { work: 250, ..FIRST_ROUND };
const BOTH_ROUNDS: Patience = Patience { work: 1000, crosses_plateaus: true };

/// The work that holding the sides gets on top.
const HELD_WORK: usize = 200;

/// That of each try in a step in time, and of each coarse mesh on the way.
pub(super) const STEP: Patience = Patience { work: 120, ..FIRST_ROUND };

/// The ways to start, from the boldest to the safest.
enum Try {
    CoarseMeshes(CoarseStart),
    Restart,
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
    /// Whether there is to be no second round.
    is_final: bool,
}

impl Transported {
    pub fn replaced_by(self, attempt: Attempt, solver: Solver) -> Self {
        Self { attempt, solver: Some(solver), ..self }
    }

    /// Whether a second round might find a valid mesh where the first has not.
    pub fn has_untried(&self) -> bool {
        let is_abandoned = self.attempt.reason == NonlinearReason::Abandoned;
        !self.is_final && (is_abandoned || !self.untried.is_empty()) && work(&self.attempt.history) < BOTH_ROUNDS.work
    }
}

impl Mover {
    /// The first round. Collective.
    pub(super) fn transport(&mut self, monitor: &Monitor, observer: &mut Observer) -> Result<Transported> {
        let is_cold = self.last_solution().is_none() && self.restart.is_none();
        let start = is_cold.then(|| self.coarse_start(monitor, grid_sequencing::PATIENCE)).transpose()?;
        let mut tries = VecDeque::from_iter(start.map(Try::CoarseMeshes));
        tries.extend([Try::Restart, Try::LastSolution, Try::Unmoved]);
        tries.extend(self.has_safer_sampling().then_some(Try::Vertices(None)));
        tries.extend(self.gauss_may_help().then_some(Try::Gauss));
        let transported = self.try_in_turn(tries, Vec::new(), self.patience_or(FIRST_ROUND), monitor, observer)?;
        self.hold_sides_if_needed(transported, HELD_WORK, monitor, observer)
    }

    /// The only round of a step in time, whose `first` attempt may have been made. If that fails, the monitor has changed
    /// too much for the last mesh to help, so one more starts afresh. Collective.
    pub(super) fn transport_briefly(
        &mut self,
        first: Option<Attempt>,
        monitor: &Monitor,
        observer: &mut Observer,
    ) -> Result<Transported> {
        let transported = match first {
            Some(attempt) if attempt.is_valid() || attempt.reason == NonlinearReason::OutOfIterations => {
                Transported { attempt, solver: None, untried: VecDeque::new(), is_final: true }
            }
            _ => {
                let history = first.map(|attempt| attempt.history).unwrap_or_default();
                let start = self.coarse_start(monitor, STEP)?;
                let patience = self.patience_or(Patience { work: work(&history) + STEP.work, ..STEP });
                self.try_in_turn([Try::CoarseMeshes(start), Try::Unmoved].into(), history, patience, monitor, observer)?
            }
        };
        Ok(Transported { is_final: true, ..self.hold_sides_if_needed(transported, STEP.work, monitor, observer)? })
    }

    /// A caller who chooses the scheme wants its mesh, and has more patience than is `usual`.
    pub(super) fn patience_or(&self, usual: Patience) -> Patience {
        let is_chosen = self.settings.quadrature.is_some() || !self.settings.coarse_start || !self.is_default_method();
        if is_chosen { self.last_patience() } else { usual }
    }

    fn hold_sides_if_needed(
        &mut self,
        transported: Transported,
        more_work: usize,
        monitor: &Monitor,
        observer: &mut Observer,
    ) -> Result<Transported> {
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
            Guess { patience: Patience { work: work(history) + more_work, ..FIRST_ROUND }, ..solver.identity() };
        let (untried, history) = leftovers(transported);
        let attempt = solver.attempt(&self.settings, monitor, guess, history, observer)?;
        Ok(Transported { attempt, solver: Some(solver), untried, is_final: false })
    }

    /// The second round, after a first that [has something untried](Transported::has_untried). Collective.
    pub(super) fn persevere(
        &mut self,
        first: Transported,
        monitor: &Monitor,
        observer: &mut Observer,
    ) -> Result<Transported> {
        let (untried, history) = leftovers(first);
        self.try_in_turn(untried, history, self.last_patience(), monitor, observer)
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
        monitor: &Monitor,
        observer: &mut Observer,
    ) -> Result<Transported> {
        loop {
            let mut solver = None;
            let last = self.last_solution();
            let guess = match tries.pop_front().expect("the last has a guess") {
                Try::CoarseMeshes(start) => {
                    if matches!(start, CoarseStart::Failed) && !patience.crosses_plateaus {
                        patience.work = patience.work.min(FOREWARNED.work);
                    }
                    self.follow_coarse_start(start, &mut tries)
                }
                Try::Restart => self.restart.clone(),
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
                return Ok(Transported { attempt, solver, untried: tries, is_final: false });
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

    pub(super) fn has_safer_sampling(&self) -> bool {
        self.settings.method == Method::Newton && self.own_solver().samples_nodes()
    }

    pub(super) fn last_solution(&self) -> Option<&State> {
        self.moved.as_ref()?.potential.solution(self.quadrature())
    }

    fn coarse_start(&self, monitor: &Monitor, patience: Patience) -> Result<CoarseStart> {
        // The coarse meshes know nothing of this mesh's reference density.
        if !(self.settings.coarse_start && self.is_default_method() && self.shares.is_none()) {
            return Ok(CoarseStart::Unavailable);
        }
        self.part().comm.phase("coarse_start", || grid_sequencing::start(self.own_solver(), monitor, patience))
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
fn leftovers(Transported { attempt, solver, mut untried, .. }: Transported) -> (VecDeque<Try>, Vec<Iteration>) {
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
