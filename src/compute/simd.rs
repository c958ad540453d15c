//! SIMD lanes that hold different cells, and the run-time choice of instructions.
//!
//! Code inside [`vectorized!`] is compiled once for each instruction set, so all that it calls
//! must be `#[inline(always)]`. Closures are not, so kernels use plain loops.

use std::ops::{Index, IndexMut};

use bytemuck::Zeroable;
use fearless_simd::Level;
pub(crate) use fearless_simd::{Simd, SimdBase, SimdFloat};

/// The number of cells in a batch.
pub(crate) const LANES: usize = 8;

/// One value for each cell of a batch, in registers.
pub(crate) type Vector<S> = fearless_simd::f64x8<S>;

/// The same in single precision.
pub(crate) type VectorF32<S> = fearless_simd::f32x8<S>;

/// One value for each cell of a batch, in memory.
#[derive(Clone, Copy, Debug, Default, Zeroable)]
#[repr(align(64))]
pub(crate) struct Lanes(pub [f64; LANES]);

/// As [`Lanes`], in half the space: for coefficients whose rounding cannot change the solution.
#[derive(Clone, Copy, Debug, Default, Zeroable)]
#[repr(align(32))]
pub(crate) struct LanesF32(pub [f32; LANES]);

impl Lanes {
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Vector<S> {
        Vector::load_array_ref(simd, &self.0)
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, value: Vector<S>) {
        value.store_array(&mut self.0);
    }
}

impl Index<usize> for Lanes {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Lanes {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}

impl LanesF32 {
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Vector<S> {
        widen(VectorF32::load_array_ref(simd, &self.0))
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, value: Vector<S>) {
        narrow(value).store_array(&mut self.0);
    }
}

#[inline(always)]
pub(crate) fn widen<S: Simd>(value: VectorF32<S>) -> Vector<S> {
    let (low, high) = value.simd.widen_f32x8(value);
    value.simd.combine_f64x4(low, high)
}

#[inline(always)]
pub(crate) fn narrow<S: Simd>(value: Vector<S>) -> VectorF32<S> {
    let (low, high) = value.simd.split_f64x8(value);
    value.simd.narrow_f64x4(low, high)
}

/// Loads the first `N` entries of `lanes`.
#[inline(always)]
pub(crate) fn load<S: Simd, const N: usize>(simd: S, lanes: &[Lanes]) -> [Vector<S>; N] {
    let lanes = &lanes[..N];
    let mut vectors = [splat(simd, 0.0); N];
    for i in 0..N {
        vectors[i] = lanes[i].load(simd);
    }
    vectors
}

/// Stores `vectors` in the first entries of `lanes`.
#[inline(always)]
pub(crate) fn store<S: Simd, const N: usize>(lanes: &mut [Lanes], vectors: [Vector<S>; N]) {
    let lanes = &mut lanes[..N];
    for i in 0..N {
        lanes[i].store(vectors[i]);
    }
}

#[inline(always)]
pub(crate) fn load_f32<S: Simd, const N: usize>(simd: S, lanes: &[LanesF32; N]) -> [Vector<S>; N] {
    let mut vectors = [splat(simd, 0.0); N];
    for i in 0..N {
        vectors[i] = lanes[i].load(simd);
    }
    vectors
}

#[inline(always)]
pub(crate) fn store_f32<S: Simd, const N: usize>(lanes: &mut [LanesF32], vectors: [Vector<S>; N]) {
    let lanes = &mut lanes[..N];
    for i in 0..N {
        lanes[i].store(vectors[i]);
    }
}

#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f64) -> Vector<S> {
    Vector::splat(simd, value)
}

#[inline(always)]
pub(crate) fn dot<S: Simd, const N: usize>(a: [Vector<S>; N], b: [Vector<S>; N]) -> Vector<S> {
    let mut sum = a[0] * b[0];
    for i in 1..N {
        sum = a[i].mul_add(b[i], sum);
    }
    sum
}

#[inline(always)]
pub(crate) fn scale<S: Simd, const N: usize>(factor: Vector<S>, mut a: [Vector<S>; N]) -> [Vector<S>; N] {
    for i in 0..N {
        a[i] *= factor;
    }
    a
}

/// `factor · a + b`.
#[inline(always)]
pub(crate) fn axpy<S: Simd, const N: usize>(
    factor: Vector<S>,
    a: [Vector<S>; N],
    mut b: [Vector<S>; N],
) -> [Vector<S>; N] {
    for i in 0..N {
        b[i] = factor.mul_add(a[i], b[i]);
    }
    b
}

#[inline(always)]
pub(crate) fn cross<S: Simd>(a: [Vector<S>; 3], b: [Vector<S>; 3]) -> [Vector<S>; 3] {
    [a[1].mul_sub(b[2], a[2] * b[1]), a[2].mul_sub(b[0], a[0] * b[2]), a[0].mul_sub(b[1], a[1] * b[0])]
}

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    Portable(Portable),
}

#[cfg(target_arch = "x86_64")]
pub(crate) type Portable = fearless_simd::Sse2;
#[cfg(target_arch = "aarch64")]
pub(crate) type Portable = fearless_simd::Neon;
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
pub(crate) type Portable = fearless_simd::Fallback;

impl Isa {
    /// Every set that this processor has, the fastest first.
    pub fn available() -> Vec<Self> {
        let level = Level::new();
        #[cfg(target_arch = "x86_64")]
        let sets =
            [level.as_avx512().map(Self::Avx512), level.as_avx2().map(Self::Avx2), level.as_sse2().map(Self::Portable)];
        #[cfg(target_arch = "aarch64")]
        let sets = [level.as_neon().map(Self::Portable)];
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let sets = [level.is_fallback().then(|| Self::Portable(Portable::new()))];
        sets.into_iter().flatten().collect()
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            Self::Portable(_) => "portable",
        }
    }
}

/// `vectorized!(isa, simd => body)` runs `body`, compiled for `isa`, with the token `simd`.
///
/// Each use defines its own entry points, so that a profile shows a kernel under the name of the function around it.
/// Their features are those that `fearless_simd` checks before it makes a token.
macro_rules! vectorized {
    ($isa:expr, $simd:ident => $body:expr) => {
        match $isa {
            #[cfg(target_arch = "x86_64")]
            $crate::compute::simd::Isa::Avx512($simd) => $crate::compute::simd::with_features!(
                avx512,
                "adx,aes,avx512bitalg,avx512bw,avx512cd,avx512dq,avx512f,avx512ifma,avx512vbmi,avx512vbmi2,avx512vl,avx512vnni,avx512vpopcntdq,bmi1,bmi2,cmpxchg16b,fma,fxsr,gfni,lzcnt,movbe,pclmulqdq,popcnt,rdrand,rdseed,sha,vaes,vpclmulqdq,xsave,xsavec,xsaveopt,xsaves",
                $body
            ),
            #[cfg(target_arch = "x86_64")]
            $crate::compute::simd::Isa::Avx2($simd) => $crate::compute::simd::with_features!(
                avx2,
                "avx2,bmi1,bmi2,cmpxchg16b,f16c,fma,fxsr,lzcnt,movbe,popcnt,xsave",
                $body
            ),
            $crate::compute::simd::Isa::Portable($simd) => fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $body,
            ),
        }
    };
}
pub(crate) use vectorized;

/// For [`vectorized!`] alone.
#[cfg(target_arch = "x86_64")]
macro_rules! with_features {
    ($name:ident, $features:literal, $body:expr) => {{
        #[target_feature(enable = $features)]
        fn $name<R>(kernel: impl FnOnce() -> R) -> R {
            kernel()
        }
        let kernel = $crate::compute::simd::once(
            #[inline(always)]
            || $body,
        );
        // SAFETY: the caller holds the token for these features, which exists only if the processor has them.
        unsafe { $name(kernel) }
    }};
}
#[cfg(target_arch = "x86_64")]
pub(crate) use with_features;

/// A closure can carry an attribute only as an argument.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn once<R, F: FnOnce() -> R>(kernel: F) -> F {
    kernel
}
