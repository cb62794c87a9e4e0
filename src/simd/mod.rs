//! The few vector operations that the kernels need, once for each instruction set.
//!
//! The default methods of [`Simd`] and the file `portable.rs` say in plain Rust what each one does.
//! The scan's operations are called in this order, for one query and the 16 rows of a block:
//!
//! ```text
//! for each level:
//!     sums = rescale(sums, shift)         if the weight falls there
//!     dots = start(sums, query)
//!     for each of the level's 8 words:
//!         dots = dot(dots, load(rows' word), query's word)
//!     sums = fold(sums, dots, weight)
//! mask = passing(total(sums, query, weight), rows, query)
//! ```
//!
//! What `dots` and `sums` hold on the way is up to the instruction set. `total` is the same in all.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;

use std::fmt;
use std::str::FromStr;

use crate::model::cells::Bounds;
use crate::model::sketch::{BLOCK, Sketch, Slab};
use crate::storage::Widen;
use crate::{Error, Result};

/// A family of CPU instructions that the kernels exist for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum InstructionSet {
    /// x86-64 with AVX-512 F, BW, VL and VNNI.
    Avx512Vnni,
    /// x86-64 with AVX2, FMA and F16C.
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
        Error::named("instruction set", &Self::ALL, name)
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
        use $crate::simd::{Isa, Simd};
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

/// Queries whose buckets or survivors are sorted out side by side.
pub(crate) const LANES: usize = 16;
pub(crate) type Lanes<T> = [T; LANES];

/// Starts on a cache line, so that no vector in it straddles two.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Aligned<T>(pub T);

/// Holding a value of an implementing type proves that the processor has its instructions.
pub(crate) trait Simd: Widen {
    /// The queries whose partial sums fit in registers at once: 3, 6 or 8.
    const TILE: usize;
    /// Whether they fit for two blocks, which halves the loads of the queries' words.
    const PAIRED: bool = false;
    /// One word of each row of a block.
    type Word: Copy;
    /// The products so far, in the middle of a level, for one query and a block.
    type Dots: Copy;
    /// An i32 for each row of a block.
    type Sums: Copy + bytemuck::Pod;

    /// Calls `work` with the instructions enabled.
    fn enter<R>(self, work: impl FnOnce() -> R) -> R;

    /// Calls `work` with any further instructions for counting bits enabled as well.
    #[inline(always)]
    fn counting_bits<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    /// Whether looking up four bits at a time beats counting the bits of words.
    #[inline(always)]
    fn counts_bits_by_table(self) -> bool {
        false
    }

    /// `sums` plus the entries of two `tables` at two sets of `nibbles`, up to 255. A table has its
    /// 16 entries twice.
    #[inline(always)]
    fn add_looked_up(
        self,
        mut sums: [u8; 32],
        tables: [&[u8; 32]; 2],
        nibbles: [&[u8; 32]; 2],
    ) -> [u8; 32] {
        for (table, nibbles) in tables.into_iter().zip(nibbles) {
            for (sum, nibble) in sums.iter_mut().zip(nibbles) {
                *sum = sum.saturating_add(table[usize::from(nibble % 16)]);
            }
        }
        sums
    }

    /// `sums` plus the even and the odd `bytes`.
    #[inline(always)]
    fn add_widened(self, mut sums: [Lanes<u16>; 2], bytes: [u8; 32]) -> [Lanes<u16>; 2] {
        for (at, [even, odd]) in bytes.as_chunks().0.iter().enumerate() {
            sums[0][at] += u16::from(*even);
            sums[1][at] += u16::from(*odd);
        }
        sums
    }

    /// The bytes that are at most `limit`, as a mask.
    #[inline(always)]
    fn at_most(self, bytes: [u8; 32], limit: u8) -> u32 {
        (0..32).fold(0, |mask, at| mask | u32::from(bytes[at] <= limit) << at)
    }

    fn load(self, word: &[[u8; 4]; BLOCK]) -> Self::Word;

    /// Prepares for a level whose weight is that of the level before, halved `shift` times.
    #[inline(always)]
    fn rescale(self, sums: Self::Sums, _shift: u32) -> Self::Sums {
        sums
    }

    /// Begins a level.
    fn start(self, sums: Self::Sums, query: &Sketch) -> Self::Dots;

    fn dot(self, dots: Self::Dots, rows: Self::Word, query: [i8; 4]) -> Self::Dots;

    /// Ends a level of the given `weight`.
    fn fold(self, sums: Self::Sums, dots: Self::Dots, weight: i32) -> Self::Sums;

    /// The weighted dot products of all levels, given the last one's sketch and `weight`.
    #[inline(always)]
    fn total(self, sums: Self::Sums, _query: &Sketch, _weight: i32) -> Self::Sums {
        sums
    }

    /// The rows for which `total + tail_error · tail_reach - bias > threshold`, as a mask.
    fn passing(self, total: Self::Sums, rows: &Slab, query: &Sketch) -> u16;

    /// The lanes in which the wrapping sum of `a` and `b` is below `limit`, as a mask.
    #[inline(always)]
    fn below(self, a: &Lanes<i32>, b: &Lanes<i32>, limit: &Lanes<i32>) -> u16 {
        (0..LANES).fold(0, |mask, at| mask | u16::from(a[at].wrapping_add(b[at]) < limit[at]) << at)
    }

    /// `products` less `biases`, and the greater of that and `top` in each lane.
    #[inline(always)]
    fn raise(
        self,
        mut products: Lanes<i32>,
        biases: &Lanes<i32>,
        top: &Lanes<i32>,
    ) -> (Lanes<i32>, Lanes<i32>) {
        let mut top = *top;
        for at in 0..LANES {
            products[at] = products[at].wrapping_sub(biases[at]);
            top[at] = top[at].max(products[at]);
        }
        (products, top)
    }

    /// Rows become columns.
    #[inline(always)]
    fn transposed(self, rows: &Lanes<Lanes<i32>>) -> Lanes<Lanes<i32>> {
        let mut columns = [[0; LANES]; LANES];
        for (at, column) in columns.iter_mut().enumerate() {
            column.iter_mut().zip(rows).for_each(|(out, row)| *out = row[at]);
        }
        columns
    }

    /// The lanes whose point is within its `reach`, plus their error, of `bounds`, as a mask.
    #[inline(always)]
    fn touching(
        self,
        bounds: &Bounds,
        along: &Lanes<f32>,
        across: &Lanes<f32>,
        reach: &Lanes<f32>,
    ) -> u16 {
        let gap = |x: f32, [least, most]: [f32; 2]| {
            let raised = if x > least { x } else { least };
            x - if raised < most { raised } else { most }
        };
        let mut inside = [0; LANES];
        for at in 0..LANES {
            let (x, y) = (gap(along[at], bounds.along), gap(across[at], bounds.across));
            let reach = reach[at] + bounds.error;
            inside[at] = u32::from(self.mul_add(x, x, y * y) <= reach * reach);
        }
        self.alive(&inside)
    }

    /// The lanes whose low 16 bits are not all clear, as a mask.
    #[inline(always)]
    fn alive(self, entries: &Lanes<u32>) -> u16 {
        (0..LANES).fold(0, |mask, at| mask | u16::from(entries[at] as u16 != 0) << at)
    }

    /// Writes the `values` in the lanes of `mask` to the front of `out`, and anything after them.
    #[inline(always)]
    fn pack(self, values: &Lanes<u32>, mut mask: u16, out: &mut Lanes<u32>) {
        for out in out.iter_mut().take(mask.count_ones() as usize) {
            *out = values[mask.trailing_zeros() as usize % LANES];
            mask &= mask - 1;
        }
    }

    /// `a * b + c`, fused where that is fast.
    #[inline(always)]
    fn mul_add(self, a: f32, b: f32, c: f32) -> f32 {
        a.mul_add(b, c)
    }

    /// Hints that `value` will be read soon.
    #[inline(always)]
    fn prefetch<T>(self, _value: &T) {}
}
