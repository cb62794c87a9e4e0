//! AVX-512 VNNI: one register holds a word of all 16 rows, and one instruction sums 64 products.
//! All levels go into one sum, which is shifted where the weight falls.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::avx2::Avx2;
use super::{Lanes, Simd};
use crate::model::cells::Bounds;
use crate::model::sketch::{BLOCK, Sketch, Slab};
use crate::storage::Widen;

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

impl Widen for Avx512 {
    #[inline(always)]
    fn widen_halves(self, halves: &[u16], out: &mut [f32]) {
        self.0.widen_halves(halves, out);
    }
}

impl Simd for Avx512 {
    const TILE: usize = 8;
    const PAIRED: bool = true;
    type Word = __m512i;
    type Dots = __m512i;
    type Sums = __m512i;

    #[inline(always)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,fma,f16c,bmi1,popcnt,avx512f,avx512bw,avx512vl,avx512vnni")]
        #[inline(never)]
        fn enabled<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { enabled(work) }
    }

    #[inline(always)]
    fn counting_bits<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(
            enable = "avx2,fma,f16c,bmi1,popcnt,avx512f,avx512bw,avx512vl,avx512vpopcntdq"
        )]
        fn enabled<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        if !is_x86_feature_detected!("avx512vpopcntdq") {
            return work();
        }
        // SAFETY: `self` proves all the features but the one just detected.
        unsafe { enabled(work) }
    }

    #[inline(always)]
    fn counts_bits_by_table(self) -> bool {
        !is_x86_feature_detected!("avx512vpopcntdq")
    }

    #[inline(always)]
    fn add_looked_up(
        self,
        sums: [u8; 32],
        tables: [&[u8; 32]; 2],
        nibbles: [&[u8; 32]; 2],
    ) -> [u8; 32] {
        self.0.add_looked_up(sums, tables, nibbles)
    }

    #[inline(always)]
    fn add_widened(self, sums: [Lanes<u16>; 2], bytes: [u8; 32]) -> [Lanes<u16>; 2] {
        self.0.add_widened(sums, bytes)
    }

    #[inline(always)]
    fn at_most(self, bytes: [u8; 32], limit: u8) -> u32 {
        self.0.at_most(bytes, limit)
    }

    #[inline(always)]
    fn load(self, word: &[[u8; 4]; BLOCK]) -> Self::Word {
        cast(*word)
    }

    #[inline(always)]
    fn rescale(self, sums: Self::Sums, shift: u32) -> Self::Sums {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { _mm512_sllv_epi32(sums, _mm512_set1_epi32(shift as i32 & 31)) }
    }

    #[inline(always)]
    fn start(self, sums: Self::Sums, _: &Sketch) -> Self::Dots {
        sums
    }

    #[inline(always)]
    fn dot(self, dots: Self::Dots, rows: Self::Word, query: [i8; 4]) -> Self::Dots {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { _mm512_dpbusd_epi32(dots, rows, _mm512_set1_epi32(cast(query))) }
    }

    #[inline(always)]
    fn fold(self, _: Self::Sums, dots: Self::Dots, _: i32) -> Self::Sums {
        dots
    }

    #[inline(always)]
    fn total(self, sums: Self::Sums, query: &Sketch, weight: i32) -> Self::Sums {
        let weighted = self.rescale(sums, weight.trailing_zeros());
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { _mm512_add_epi32(weighted, _mm512_set1_epi32(query.offset)) }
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
    fn below(self, a: &Lanes<i32>, b: &Lanes<i32>, limit: &Lanes<i32>) -> u16 {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { _mm512_cmplt_epi32_mask(_mm512_add_epi32(cast(*a), cast(*b)), cast(*limit)) }
    }

    #[inline(always)]
    fn raise(
        self,
        products: Lanes<i32>,
        biases: &Lanes<i32>,
        top: &Lanes<i32>,
    ) -> (Lanes<i32>, Lanes<i32>) {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe {
            let scores = _mm512_sub_epi32(cast(products), cast(*biases));
            (cast(scores), cast(_mm512_max_epi32(scores, cast(*top))))
        }
    }

    #[inline(always)]
    fn transposed(self, rows: &Lanes<Lanes<i32>>) -> Lanes<Lanes<i32>> {
        // Four perfect shuffles of all 256 values swap the two halves of their positions' bits.
        let zip = |from: i32| -> __m512i {
            cast::<Lanes<i32>, _>(std::array::from_fn(|at| {
                from + at as i32 / 2 + at as i32 % 2 * 16
            }))
        };
        let (mut rows, low, high): ([__m512i; 16], _, _) = (cast(*rows), zip(0), zip(8));
        for _ in 0..4 {
            let before = rows;
            for at in 0..8 {
                // SAFETY: `self` proves the features; no memory is touched.
                unsafe {
                    rows[2 * at] = _mm512_permutex2var_epi32(before[at], low, before[at + 8]);
                    rows[2 * at + 1] = _mm512_permutex2var_epi32(before[at], high, before[at + 8]);
                }
            }
        }
        cast(rows)
    }

    #[inline(always)]
    fn touching(
        self,
        bounds: &Bounds,
        along: &Lanes<f32>,
        across: &Lanes<f32>,
        reach: &Lanes<f32>,
    ) -> u16 {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe {
            let mut square = _mm512_setzero_ps();
            for (x, [least, most]) in [(cast(*along), bounds.along), (cast(*across), bounds.across)]
            {
                let inside =
                    _mm512_min_ps(_mm512_max_ps(x, _mm512_set1_ps(least)), _mm512_set1_ps(most));
                let gap = _mm512_sub_ps(x, inside);
                square = _mm512_fmadd_ps(gap, gap, square);
            }
            let reach = _mm512_add_ps(cast(*reach), _mm512_set1_ps(bounds.error));
            _mm512_cmp_ps_mask::<_CMP_LE_OQ>(square, _mm512_mul_ps(reach, reach))
        }
    }

    #[inline(always)]
    fn alive(self, entries: &Lanes<u32>) -> u16 {
        // SAFETY: `self` proves the features; no memory is touched.
        unsafe { _mm512_test_epi32_mask(cast(*entries), _mm512_set1_epi32(0xffff)) }
    }

    #[inline(always)]
    fn pack(self, values: &Lanes<u32>, mask: u16, out: &mut Lanes<u32>) {
        // SAFETY: `self` proves the features; no memory is touched.
        *out = cast(unsafe { _mm512_mask_compress_epi32(cast(*values), mask, cast(*values)) });
    }

    #[inline(always)]
    fn prefetch<T>(self, value: &T) {
        self.0.prefetch(value);
    }
}
