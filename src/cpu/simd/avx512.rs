//! AVX-512 VNNI: one register holds a word of all 16 rows, and one instruction sums 64 products.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::Simd;
use super::avx2::Avx2;
use crate::model::sketch::{BLOCK, Sketch, Slab};

/// Proof that the processor has AVX-512 F, BW, VL and VNNI, besides what [`Avx2`] proves.
#[derive(Clone, Copy)]
pub(crate) struct Avx512(Avx2);

impl Avx512 {
    pub fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vnni");
        Avx2::detect().filter(|_| present).map(Self)
    }
}

impl Simd for Avx512 {
    const TILE: usize = 8;
    type Word = __m512i;
    type Dots = __m512i;
    type Sums = __m512i;

    #[inline(always)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,fma,bmi1,popcnt,avx512f,avx512bw,avx512vl,avx512vnni")]
        #[inline(never)]
        fn enabled<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { enabled(work) }
    }

    #[inline(always)]
    fn load(self, word: &[[u8; 4]; BLOCK]) -> Self::Word {
        cast(*word)
    }

    #[inline(always)]
    fn start(self, query: &Sketch) -> Self::Dots {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { _mm512_set1_epi32(query.start) }
    }

    #[inline(always)]
    fn dot(self, dots: Self::Dots, rows: Self::Word, query: [i8; 4]) -> Self::Dots {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { _mm512_dpbusd_epi32(dots, rows, _mm512_set1_epi32(cast(query))) }
    }

    #[inline(always)]
    fn fold(self, sums: Self::Sums, dots: Self::Dots, weight: i32) -> Self::Sums {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { _mm512_add_epi32(sums, _mm512_mullo_epi32(dots, _mm512_set1_epi32(weight))) }
    }

    #[inline(always)]
    fn passing(self, sums: Self::Sums, rows: &Slab, query: &Sketch) -> u16 {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe {
            let tail_reach = _mm512_set1_epi32(cast(query.tail_reach));
            let sum = _mm512_dpwssd_epi32(sums, cast(rows.tail_error), tail_reach);
            let sum = _mm512_sub_epi32(sum, cast(rows.bias));
            _mm512_cmpgt_epi32_mask(sum, _mm512_set1_epi32(query.threshold))
        }
    }

    #[inline(always)]
    fn below(self, a: &[i32; 8], b: &[i32; 8], limit: &[i32; 8]) -> u8 {
        self.0.below(a, b, limit)
    }

    #[inline(always)]
    fn prefetch<T>(self, value: &T) {
        self.0.prefetch(value);
    }
}
