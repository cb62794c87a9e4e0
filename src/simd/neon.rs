//! NEON. A level is summed in 16-bit lanes, one for each byte position of each row.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Lanes, Simd};
use crate::model::sketch::{BLOCK, BYTE_LIMIT, Sketch, Slab};
use crate::storage::Widen;

/// Proof that the processor has NEON.
#[derive(Clone, Copy)]
pub(crate) struct Neon(());

impl Neon {
    pub fn detect() -> Option<Self> {
        std::arch::is_aarch64_feature_detected!("neon").then_some(Self(()))
    }
}

impl Widen for Neon {}

impl Simd for Neon {
    const TILE: usize = 3;
    type Word = [int8x16_t; 4];
    type Dots = [int16x8_t; 8];
    type Sums = [int32x4_t; 4];

    #[inline(always)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline(always)]
    fn add_looked_up(
        self,
        sums: [u8; 32],
        tables: [&[u8; 32]; 2],
        nibbles: [&[u8; 32]; 2],
    ) -> [u8; 32] {
        let mut sums: [uint8x16_t; 2] = cast(sums);
        for (table, nibbles) in tables.into_iter().zip(nibbles) {
            let ([table, _], nibbles): ([uint8x16_t; 2], [uint8x16_t; 2]) =
                (cast(*table), cast(*nibbles));
            for (sums, nibbles) in sums.iter_mut().zip(nibbles) {
                // SAFETY: `self` proves the feature; no memory is touched.
                *sums = unsafe { vqaddq_u8(*sums, vqtbl1q_u8(table, nibbles)) };
            }
        }
        cast(sums)
    }

    #[inline(always)]
    fn load(self, word: &[[u8; 4]; BLOCK]) -> Self::Word {
        // SAFETY: `self` proves the feature; no memory is touched.
        cast::<_, Self::Word>(*word)
            .map(|rows| unsafe { vsubq_s8(rows, vdupq_n_s8(BYTE_LIMIT as i8)) })
    }

    #[inline(always)]
    fn start(self, _: Self::Sums, _: &Sketch) -> Self::Dots {
        bytemuck::Zeroable::zeroed()
    }

    #[inline(always)]
    fn dot(self, mut dots: Self::Dots, rows: Self::Word, query: [i8; 4]) -> Self::Dots {
        for (at, rows) in rows.into_iter().enumerate() {
            // SAFETY: `self` proves the feature; no memory is touched.
            unsafe {
                let query = vreinterpretq_s8_s32(vdupq_n_s32(cast(query)));
                dots[2 * at] = vmlal_s8(dots[2 * at], vget_low_s8(rows), vget_low_s8(query));
                dots[2 * at + 1] = vmlal_high_s8(dots[2 * at + 1], rows, query);
            }
        }
        dots
    }

    #[inline(always)]
    fn fold(self, mut sums: Self::Sums, dots: Self::Dots, weight: i32) -> Self::Sums {
        for (at, sums) in sums.iter_mut().enumerate() {
            // SAFETY: `self` proves the feature; no memory is touched.
            *sums = unsafe {
                let halves = vpaddq_s16(dots[2 * at], dots[2 * at + 1]);
                vmlaq_n_s32(*sums, vpaddlq_s16(halves), weight)
            };
        }
        sums
    }

    #[inline(always)]
    fn passing(self, sums: Self::Sums, rows: &Slab, query: &Sketch) -> u16 {
        let (tails, bias): ([int16x8_t; 4], Self::Sums) = (cast(rows.tail_error), cast(rows.bias));
        let mut mask = 0;
        for (at, tails) in tails.into_iter().enumerate() {
            // SAFETY: `self` proves the feature; no memory is touched.
            let pass = unsafe {
                let pair = vreinterpretq_s16_s32(vdupq_n_s32(cast(query.tail_reach)));
                let low = vmull_s16(vget_low_s16(tails), vget_low_s16(pair));
                let rest = vpaddq_s32(low, vmull_high_s16(tails, pair));
                let sum = vsubq_s32(vaddq_s32(sums[at], rest), bias[at]);
                vcgtq_s32(sum, vdupq_n_s32(query.threshold))
            };
            mask |= u16::from(self.mask(pass)) << (4 * at);
        }
        mask
    }

    #[inline(always)]
    fn below(self, a: &Lanes<i32>, b: &Lanes<i32>, limit: &Lanes<i32>) -> u16 {
        let [a, b, limit]: [Self::Sums; 3] = [cast(*a), cast(*b), cast(*limit)];
        // SAFETY: `self` proves the feature; no memory is touched.
        let four = |at: usize| self.mask(unsafe { vcltq_s32(vaddq_s32(a[at], b[at]), limit[at]) });
        (0..4).fold(0, |mask, at| mask | u16::from(four(at)) << (4 * at))
    }
}

impl Neon {
    /// One bit for each lane of a comparison's result.
    #[inline(always)]
    fn mask(self, lanes: uint32x4_t) -> u8 {
        // SAFETY: `self` proves the feature; no memory is touched.
        unsafe { vaddvq_u32(vandq_u32(lanes, cast([1u32, 2, 4, 8]))) as u8 }
    }
}
