//! Monitors that a caller computes, and blends of two monitors.

use super::{Function, Monitor, Samples};
use crate::Result;
use crate::compute::Cores;
use crate::mesh::point::{axpy, normalise, scale, tangents};
use crate::mesh::{Domain, Point};

struct Closure<F>(F);

/// The step of the differences that give a callback's gradient, in unit coordinates. Newton's method
/// needs only a few digits of it, and this leaves some even if the callback works in single precision.
const STEP: f64 = 1e-5;

impl<F: Fn(&[Point], &mut [f64])> Function for Closure<F> {
    fn check_domain(&self, _: Domain) -> Result<()> {
        Ok(())
    }

    fn sample(&self, _: &Cores, Samples { domain, points, values, gradients }: Samples) {
        let frame = |point: Point| match domain {
            Domain::Sphere { .. } => [tangents(point)[0], tangents(point)[1], point],
            // Towards the middle, so as not to step through a wall.
            Domain::Flat { sides, .. } => [0, 1, 2].map(|k| {
                let way = (sides[k] - 2.0 * domain.length() * point[k]).signum();
                std::array::from_fn(|axis| if axis == k { way } else { 0.0 })
            }),
        };
        let beside = |&point: &Point| {
            let nearby = frame(point).into_iter().take(domain.dimension()).map(move |axis| axpy(STEP, axis, point));
            nearby.map(|near| if domain.is_sphere() { normalise(near) } else { near })
        };
        let places = points.iter().copied().chain(points[..gradients.len()].iter().flat_map(beside));
        // A diverging trial step is no business of the caller's.
        let usable = |point: Point| if point.iter().all(|x| x.is_finite()) { point } else { [1.0, 0.0, 0.0] };
        let places: Vec<Point> = places.map(|point| domain.to_user_inside(usable(point))).collect();
        let mut found = vec![f64::NAN; places.len()];
        (self.0)(&places, &mut found);
        values.copy_from_slice(&found[..points.len()]);
        for (i, (gradient, near)) in
            gradients.iter_mut().zip(found[points.len()..].chunks(domain.dimension())).enumerate()
        {
            let along = |sum, (near, axis): (&f64, Point)| axpy((near - values[i]) / STEP, axis, sum);
            *gradient = near.iter().zip(frame(points[i])).fold([0.0; 3], along);
        }
    }
}

struct Blend {
    monitors: [Monitor; 2],
    /// Of the second.
    weight: f64,
}

impl Function for Blend {
    fn is_local(&self) -> bool {
        self.monitors.iter().all(Monitor::is_local)
    }

    fn check_domain(&self, domain: Domain) -> Result<()> {
        self.monitors.iter().try_for_each(|monitor| monitor.function.check_domain(domain))
    }

    fn sample(&self, cores: &Cores, Samples { domain, points, values, gradients }: Samples) {
        let mut other_values = values.to_vec();
        let mut other_slopes = gradients.to_vec();
        self.monitors[0].function.sample(cores, Samples { domain, points, values, gradients });
        self.monitors[1]
            .function
            .sample(cores, Samples { domain, points, values: &mut other_values, gradients: &mut other_slopes });
        // A bad value stays bad, to be reported.
        values
            .iter_mut()
            .zip(other_values)
            .filter(|(value, _)| **value > 0.0)
            .for_each(|(value, other)| *value += self.weight * (other - *value));
        gradients
            .iter_mut()
            .zip(other_slopes)
            .for_each(|(gradient, other)| *gradient = axpy(self.weight, other, scale(1.0 - self.weight, *gradient)));
    }
}

impl Monitor {
    /// A monitor that `function(points, values)` computes, for many points at once. They are in the
    /// mesh's units, with z = 0 on a plane, and may lie anywhere in the domain. It is called on the
    /// caller's thread, and equally often on every rank, so it may communicate.
    pub fn from_fn(function: impl Fn(&[[f64; 3]], &mut [f64]) + 'static) -> Self {
        Self::new("callback", Closure(function))
    }

    /// `(1 − weight) · self + weight · other`.
    pub(crate) fn blend(&self, other: &Self, weight: f64) -> Self {
        let blend = Self::new(self.name(), Blend { monitors: [self.clone(), other.clone()], weight });
        Self { smoothed_over: self.smoothed_over, ..blend }
    }
}
