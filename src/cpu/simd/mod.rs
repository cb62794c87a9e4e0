//! The few vector operations that the kernels need, once for each instruction set.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;

use std::fmt;
use std::str::FromStr;

use crate::model::sketch::{BLOCK, Sketch, Slab};
use crate::{Error, Result};

/// A family of CPU instructions that the kernels exist for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum InstructionSet {
    /// x86-64 with AVX-512 F, BW, VL and VNNI.
    Avx512Vnni,
    /// x86-64 with AVX2 and FMA.
    Avx2,
    /// 64-bit Arm.
    Neon,
    /// Plain Rust, for any processor.
    Portable,
}

impl InstructionSet {
    const ALL: [Self; 4] = [Self::Avx512Vnni, Self::Avx2, Self::Neon, Self::Portable];

    /// Those that this processor runs, fastest first.
    pub fn available() -> Vec<Self> {
        Self::ALL.into_iter().filter(|&set| Isa::new(set).is_some()).collect()
    }
}

impl fmt::Display for InstructionSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Avx512Vnni => "avx512vnni",
            Self::Avx2 => "avx2",
            Self::Neon => "neon",
            Self::Portable => "portable",
        })
    }
}

impl FromStr for InstructionSet {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|set| set.to_string().eq_ignore_ascii_case(name)).ok_or_else(
            || {
                Error::invalid(format!(
                    "unknown instruction set {name:?}; use avx512vnni, avx2, neon or portable"
                ))
            },
        )
    }
}

/// An instruction set that this processor is known to run.
#[derive(Clone, Copy)]
pub(crate) enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(neon::Neon),
    Portable(portable::Portable),
}

impl Isa {
    pub fn new(set: InstructionSet) -> Option<Self> {
        match set {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512Vnni => avx512::Avx512::detect().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => avx2::Avx2::detect().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon => neon::Neon::detect().map(Self::Neon),
            InstructionSet::Portable => Some(Self::Portable(portable::Portable)),
            _ => None,
        }
    }
}

/// Evaluates `$body` compiled for the instruction set `$isa`, with `$simd` bound to its [`Simd`].
/// Only what is inlined into the body benefits, so kernels are `#[inline(always)]`.
macro_rules! dispatch {
    ($isa:expr, |$simd:ident| $body:expr) => {{
        use $crate::cpu::simd::{Isa, Simd};
        match $isa {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512($simd) => $simd.enter(
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2($simd) => $simd.enter(
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "aarch64")]
            Isa::Neon($simd) => $simd.enter(
                #[inline(always)]
                || $body,
            ),
            Isa::Portable($simd) => $simd.enter(
                #[inline(always)]
                || $body,
            ),
        }
    }};
}
pub(crate) use dispatch;

/// Holding a value of an implementing type proves that the processor has its instructions.
pub(crate) trait Simd: Copy {
    /// The queries whose partial sums fit in registers at once: 3, 6 or 8.
    const TILE: usize;
    /// One word of each row of a block.
    type Word: Copy;
    /// The partial products of one level, for one query and a block.
    type Dots: Copy;
    /// An i32 for each row of a block.
    type Sums: Copy + bytemuck::Pod;

    /// Calls `work` with the instructions enabled.
    fn enter<R>(self, work: impl FnOnce() -> R) -> R;

    fn load(self, word: &[[u8; 4]; BLOCK]) -> Self::Word;

    /// The products before the first word.
    fn start(self, query: &Sketch) -> Self::Dots;

    fn dot(self, dots: Self::Dots, rows: Self::Word, query: [i8; 4]) -> Self::Dots;

    /// Adds `weight` times a finished level's dot products to `sums`.
    fn fold(self, sums: Self::Sums, dots: Self::Dots, weight: i32) -> Self::Sums;

    /// The rows for which `sums + tail_error · tail_reach - bias > threshold`, as a mask.
    fn passing(self, sums: Self::Sums, rows: &Slab, query: &Sketch) -> u16;

    /// The lanes in which the wrapping sum of `a` and `b` is below `limit`, as a mask.
    fn below(self, a: &[i32; 8], b: &[i32; 8], limit: &[i32; 8]) -> u8;

    /// `a * b + c`, fused where that is fast.
    #[inline(always)]
    fn mul_add(self, a: f32, b: f32, c: f32) -> f32 {
        a.mul_add(b, c)
    }

    /// Hints that `value` will be read soon.
    #[inline(always)]
    fn prefetch<T>(self, _value: &T) {}
}
