//! What each kind of monitor provides: values and gradients at a list of points.

use crate::Result;
use crate::compute::Cores;
use crate::mesh::point::scale;
use crate::mesh::{Domain, Point};

/// Where a monitor is wanted, and where its answers go.
pub(crate) struct Samples<'a> {
    pub domain: Domain,
    /// In unit coordinates; they may have crossed a periodic seam.
    pub points: &'a [Point],
    pub values: &'a mut [f64],
    /// Gradients in unit coordinates. Empty if they are not wanted.
    pub gradients: &'a mut [Point],
}

/// What stands behind a [`Monitor`].
pub(crate) trait Function {
    /// Refuses a domain on which the function has no meaning.
    fn check_domain(&self, domain: Domain) -> Result<()>;

    /// Unless it [is local](Function::is_local), every rank calls this equally often, so it may communicate.
    fn sample(&self, cores: &Cores, samples: Samples);

    /// Whether any rank can sample it without the others.
    fn is_local(&self) -> bool {
        false
    }

    /// The place on the sphere that it is symmetric about, if it is known to be.
    fn centre(&self) -> Option<Point> {
        None
    }
}

/// The most points that [`Samples::in_blocks`] hands over at once.
pub(super) const BLOCK: usize = 64;

/// One point costs about as much as streaming this many numbers.
pub(super) const POINT_COST: usize = 32;

impl Samples<'_> {
    /// Shares the points among threads, for a function that needs no communication. `evaluate` gets a
    /// thread's scratch space and a block of points in the user's coordinates, inside the domain, and
    /// writes values and, if there is room for them, gradients in those coordinates.
    pub(super) fn in_blocks<Scratch: Default>(
        self,
        cores: &Cores,
        evaluate: impl Fn(&mut Scratch, &[Point], &mut [f64], &mut [Point]) + Sync,
    ) {
        fn blocks<T>(values: &mut [T], length: usize) -> impl Iterator<Item = &mut [T]> {
            values.chunks_mut(length).chain(std::iter::repeat_with(Default::default))
        }
        let Self { domain, points, values, gradients } = self;
        let length = domain.length();
        let share = points.len().div_ceil(cores.pieces(points.len() * POINT_COST)).max(1);
        let jobs: Vec<_> = points.chunks(share).zip(values.chunks_mut(share)).zip(blocks(gradients, share)).collect();
        cores.run(jobs.into_iter(), |((points, values), gradients)| {
            let mut scratch = Scratch::default();
            let mut inside = [[0.0; 3]; BLOCK];
            for ((points, values), gradients) in
                points.chunks(BLOCK).zip(values.chunks_mut(BLOCK)).zip(blocks(gradients, BLOCK))
            {
                domain.all_to_user_inside(points, &mut inside);
                evaluate(&mut scratch, &inside[..points.len()], values, gradients);
                gradients.iter_mut().for_each(|gradient| *gradient = scale(length, *gradient));
            }
        });
    }
}
