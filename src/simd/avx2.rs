//! AVX2. A whole level is summed in wrapping 16-bit lanes, one for each half of a row's word,
//! which takes one multiplication for 32 products. The sketches' limits make the result exact.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Lanes, Simd};
use crate::model::sketch::{BLOCK, Sketch, Slab};
use crate::storage::{AnyCpu, Widen};

/// For each 8-bit mask, the positions of its set bits, packed to the front.
static PACKED: [[u32; 8]; 256] = {
    let (mut table, mut mask) = ([[0; 8]; 256], 0);
    while mask < 256 {
        let (mut rest, mut at) = (mask as u32, 0);
        while rest != 0 {
            table[mask][at] = rest.trailing_zeros();
            (rest, at) = (rest & (rest - 1), at + 1);
        }
        mask += 1;
    }
    table
};

/// Proof that the processor has AVX2, FMA, F16C, BMI1 and POPCNT.
#[derive(Clone, Copy)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("f16c")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("popcnt");
        present.then_some(Self(()))
    }

    /// The sign bit of each of 16 lanes.
    #[inline(always)]
    fn signs(self, [low, high]: [__m256i; 2]) -> u16 {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { (_mm256_movemask_ps(cast(low)) | _mm256_movemask_ps(cast(high)) << 8) as u16 }
    }
}

impl Widen for Avx2 {
    #[inline(always)]
    fn widen_halves(self, halves: &[u16], out: &mut [f32]) {
        let ((halves, rest), (out, out_rest)) = (halves.as_chunks::<8>(), out.as_chunks_mut::<8>());
        for (out, &halves) in out.iter_mut().zip(halves) {
            // SAFETY: `self` proves the features; no memory is touched.
            *out = cast(unsafe { _mm256_cvtph_ps(cast(halves)) });
        }
        AnyCpu.widen_halves(rest, out_rest);
    }
}

impl Simd for Avx2 {
    const TILE: usize = 6;
    type Word = [__m256i; 2];
    type Dots = [__m256i; 2];
    type Sums = [__m256i; 2];

    #[inline(always)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,fma,f16c,bmi1,popcnt")]
        #[inline(never)]
        fn enabled<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { enabled(work) }
    }

    #[inline(always)]
    fn counts_bits_by_table(self) -> bool {
        true
    }

    #[inline(always)]
    fn add_looked_up(
        self,
        sums: [u8; 32],
        tables: [&[u8; 32]; 2],
        nibbles: [&[u8; 32]; 2],
    ) -> [u8; 32] {
        // SAFETY: `self` proves the features; no memory is touched.
        cast(unsafe {
            let low = _mm256_shuffle_epi8(cast(*tables[0]), cast(*nibbles[0]));
            let high = _mm256_shuffle_epi8(cast(*tables[1]), cast(*nibbles[1]));
            _mm256_adds_epu8(cast(sums), _mm256_add_epi8(low, high))
        })
    }

    #[inline(always)]
    fn add_widened(self, sums: [Lanes<u16>; 2], bytes: [u8; 32]) -> [Lanes<u16>; 2] {
        let ([even, odd], bytes): ([__m256i; 2], __m256i) = (cast(sums), cast(bytes));
        // SAFETY: `self` proves the features; no memory is touched.
        cast(unsafe {
            [
                _mm256_add_epi16(even, _mm256_and_si256(bytes, _mm256_set1_epi16(255))),
                _mm256_add_epi16(odd, _mm256_srli_epi16::<8>(bytes)),
            ]
        })
    }

    #[inline(always)]
    fn at_most(self, bytes: [u8; 32], limit: u8) -> u32 {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe {
            let limit = _mm256_set1_epi8(limit as i8);
            _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_max_epu8(cast(bytes), limit), limit))
                as u32
        }
    }

    #[inline(always)]
    fn load(self, word: &[[u8; 4]; BLOCK]) -> Self::Word {
        cast(*word)
    }

    #[inline(always)]
    fn start(self, _: Self::Sums, query: &Sketch) -> Self::Dots {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { [_mm256_set1_epi32(cast(query.start_halves)); 2] }
    }

    #[inline(always)]
    fn dot(self, dots: Self::Dots, rows: Self::Word, query: [i8; 4]) -> Self::Dots {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe {
            let query = _mm256_set1_epi32(cast(query));
            [
                _mm256_add_epi16(dots[0], _mm256_maddubs_epi16(rows[0], query)),
                _mm256_add_epi16(dots[1], _mm256_maddubs_epi16(rows[1], query)),
            ]
        }
    }

    #[inline(always)]
    fn fold(self, sums: Self::Sums, dots: Self::Dots, weight: i32) -> Self::Sums {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe {
            let weight = _mm256_set1_epi16(weight as i16);
            [
                _mm256_add_epi32(sums[0], _mm256_madd_epi16(dots[0], weight)),
                _mm256_add_epi32(sums[1], _mm256_madd_epi16(dots[1], weight)),
            ]
        }
    }

    #[inline(always)]
    fn passing(self, sums: Self::Sums, rows: &Slab, query: &Sketch) -> u16 {
        let (tails, bias): (Self::Sums, Self::Sums) = (cast(rows.tail_error), cast(rows.bias));
        let mut mask = 0;
        for half in 0..2 {
            // SAFETY: `self` proves the features; no memory is touched.
            mask |= unsafe {
                let rest =
                    _mm256_madd_epi16(tails[half], _mm256_set1_epi32(cast(query.tail_reach)));
                let sum = _mm256_sub_epi32(_mm256_add_epi32(sums[half], rest), bias[half]);
                let pass = _mm256_cmpgt_epi32(sum, _mm256_set1_epi32(query.threshold));
                _mm256_movemask_ps(_mm256_castsi256_ps(pass)) << (8 * half)
            };
        }
        mask as u16
    }

    #[inline(always)]
    fn below(self, a: &Lanes<i32>, b: &Lanes<i32>, limit: &Lanes<i32>) -> u16 {
        let [a, b, limit]: [Self::Sums; 3] = [cast(*a), cast(*b), cast(*limit)];
        // SAFETY: `self` proves the features; no memory is touched.
        self.signs(unsafe {
            [
                _mm256_cmpgt_epi32(limit[0], _mm256_add_epi32(a[0], b[0])),
                _mm256_cmpgt_epi32(limit[1], _mm256_add_epi32(a[1], b[1])),
            ]
        })
    }

    #[inline(always)]
    fn alive(self, entries: &Lanes<u32>) -> u16 {
        let [low, high]: Self::Sums = cast(*entries);
        // SAFETY: `self` proves the features; no memory is touched.
        !self.signs(unsafe {
            let zero = _mm256_setzero_si256();
            [
                _mm256_cmpeq_epi32(_mm256_slli_epi32::<16>(low), zero),
                _mm256_cmpeq_epi32(_mm256_slli_epi32::<16>(high), zero),
            ]
        })
    }

    #[inline(always)]
    fn pack(self, values: &Lanes<u32>, mask: u16, out: &mut Lanes<u32>) {
        let (values, mut at): (Self::Sums, _) = (cast(*values), 0);
        for (values, mask) in values.into_iter().zip(mask.to_le_bytes()) {
            // SAFETY: `self` proves the features; no memory is touched.
            let packed =
                unsafe { _mm256_permutevar8x32_epi32(values, cast(PACKED[usize::from(mask)])) };
            out[at..at + 8].copy_from_slice(&cast::<_, [u32; 8]>(packed));
            at = mask.count_ones() as usize;
        }
    }

    #[inline(always)]
    fn prefetch<T>(self, value: &T) {
        // SAFETY: every x86-64 processor has SSE, and the pointer comes from a reference.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast()) }
    }
}
