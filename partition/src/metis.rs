//! Calls METIS, and leaves the process as it found it.
//!
//! Its public functions take over SIGTERM and SIGABRT while they run, in every thread. So this makes the calls that
//! `METIS_PartGraphRecursive` makes between those steps, which ties it to the version of METIS that `metis-sys` holds.

use std::ffi::{c_int, c_void};
use std::ptr::{null, null_mut};

use metis_sys::{METIS_NOPTIONS, idx_t, moptions_et_METIS_OPTION_SEED, moptions_et_METIS_OPTION_UFACTOR, real_t};

/// The imbalance that each bisection may trade for a shorter cut, in thousandths.
const IMBALANCE: idx_t = 1;

/// METIS's code for recursive bisection.
const BISECTION: c_int = 0;

unsafe extern "C" {
    #[link_name = "libmetis__SetupCtrl"]
    fn set_up_control(
        method: c_int,
        options: *mut idx_t,
        constraints: idx_t,
        parts: idx_t,
        shares: *const real_t,
        limits: *const real_t,
    ) -> *mut c_void;
    #[link_name = "libmetis__SetupGraph"]
    fn set_up_graph(
        control: *mut c_void,
        vertices: idx_t,
        constraints: idx_t,
        starts: *mut idx_t,
        neighbours: *mut idx_t,
        weights: *mut idx_t,
        sizes: *mut idx_t,
        arc_weights: *mut idx_t,
    ) -> *mut c_void;
    #[link_name = "libmetis__AllocateWorkSpace"]
    fn allocate_workspace(control: *mut c_void, graph: *mut c_void);
    /// It frees the graph.
    #[link_name = "libmetis__MlevelRecursiveBisection"]
    fn bisect(
        control: *mut c_void,
        graph: *mut c_void,
        parts: idx_t,
        assigned: *mut idx_t,
        shares: *mut real_t,
        first: idx_t,
    ) -> idx_t;
    #[link_name = "libmetis__FreeCtrl"]
    fn free_control(control: *mut *mut c_void);
}

/// In METIS's layout.
pub(crate) struct Graph {
    weights: Vec<idx_t>,
    starts: Vec<idx_t>,
    neighbours: Vec<idx_t>,
    arc_weights: Vec<idx_t>,
}

impl Graph {
    /// Each of the `edges` joins two different vertices, and has a weight. Those of repeated ones add up.
    pub fn new(weights: &[u64], edges: impl Iterator<Item = (usize, usize, u64)>) -> Self {
        // METIS sums weights in 32 bits.
        let unit = 1 + weights.iter().sum::<u64>() / (1 << 28);
        let scaled = |weight: u64| weight.div_ceil(unit) as idx_t;
        let mut arcs: Vec<(usize, usize, u64)> =
            edges.flat_map(|(a, b, weight)| [(a, b, weight), (b, a, weight)]).collect();
        arcs.sort_unstable_by_key(|&(a, b, _)| a * weights.len() + b);
        let mut graph = Self {
            weights: weights.iter().copied().map(scaled).collect(),
            starts: vec![0; weights.len() + 1],
            neighbours: Vec::new(),
            arc_weights: Vec::new(),
        };
        for same in arcs.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            assert!(same[0].0 != same[0].1 && same[0].0 < weights.len(), "METIS checks no edge");
            graph.starts[same[0].0 + 1] += 1;
            graph.neighbours.push(same[0].1 as idx_t);
            graph.arc_weights.push(scaled(same.iter().map(|arc| arc.2).sum()));
        }
        (0..weights.len()).for_each(|vertex| graph.starts[vertex + 1] += graph.starts[vertex]);
        graph
    }

    /// The part of each vertex, among two or more that get these `shares` of the weight.
    pub fn partition(mut self, mut shares: Vec<real_t>) -> Vec<usize> {
        let parts = shares.len();
        let mut options = [-1; METIS_NOPTIONS as usize];
        options[moptions_et_METIS_OPTION_SEED as usize] = 1;
        options[moptions_et_METIS_OPTION_UFACTOR as usize] = IMBALANCE;
        let mut assigned = vec![0; self.weights.len()];
        // SAFETY: `new` made a symmetric graph without loops, whose arrays outlive the calls, and each output has its length.
        sparing_random_numbers(|| unsafe {
            let mut control = set_up_control(BISECTION, options.as_mut_ptr(), 1, parts as idx_t, null(), null());
            assert!(!control.is_null(), "the options are valid");
            let graph = set_up_graph(
                control,
                self.weights.len() as idx_t,
                1,
                self.starts.as_mut_ptr(),
                self.neighbours.as_mut_ptr(),
                self.weights.as_mut_ptr(),
                null_mut(),
                self.arc_weights.as_mut_ptr(),
            );
            allocate_workspace(control, graph);
            bisect(control, graph, parts as idx_t, assigned.as_mut_ptr(), shares.as_mut_ptr(), 0);
            free_control(&mut control);
        });
        assigned.into_iter().map(|part| part as usize).collect()
    }
}

/// METIS seeds and draws from the C library's `rand`, so this lends it a state of its own.
#[cfg(target_env = "gnu")]
fn sparing_random_numbers(work: impl FnOnce()) {
    unsafe extern "C" {
        fn initstate(seed: u32, state: *mut c_void, bytes: usize) -> *mut c_void;
        fn setstate(state: *mut c_void) -> *mut c_void;
    }
    struct Restore(*mut c_void);
    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: it is the state that `initstate` returned.
            unsafe { setstate(self.0) };
        }
    }
    let mut state = [0_u32; 32];
    // SAFETY: the state is aligned and as long as is said, and the host's is put back before it goes.
    let _restore = Restore(unsafe { initstate(1, state.as_mut_ptr().cast(), size_of_val(&state)) });
    work();
}

/// Other C libraries give no access to the state of `rand`.
#[cfg(not(target_env = "gnu"))]
fn sparing_random_numbers(work: impl FnOnce()) {
    work();
}
