//! Sums in f64 in one fixed order. No step is fused or reordered, so every instruction set gives
//! the same bits.

/// Partial sums kept side by side. Changing this changes the last bit of reported distances.
const LANES: usize = 16;
/// Up to this many dimensions, a sum's terms are simply added one after the other.
pub(crate) const IN_TURN: usize = LANES - 1;

/// The `l1` distance, in the same fixed order.
#[inline(always)]
pub(crate) fn manhattan(a: &[f32], b: &[f32]) -> f32 {
    ordered_sums(a, [b], |_, x, y| (x - y).abs())[0] as f32
}

#[inline(always)]
pub(crate) fn squared_norm(vector: &[f32]) -> f64 {
    ordered_sums(vector, [vector], |_, x, _| x * x)[0]
}

/// For each of `others`, which are as long as `a`, the sum of `term(its position, a[i], other[i])`.
/// In whole groups of 16, term `i` goes to lane `i % 16`; the lanes are then folded in halves.
#[inline(always)]
pub(super) fn ordered_sums<const N: usize>(
    a: &[f32],
    others: [&[f32]; N],
    term: impl Fn(usize, f64, f64) -> f64,
) -> [f64; N] {
    let (groups, rest) = a.as_chunks::<LANES>();
    let (mut lanes, mut other_groups) = ([[0.0; LANES]; N], [groups; N]);
    for at in 0..N {
        other_groups[at] = &others[at].as_chunks().0[..groups.len()];
    }
    for (group, a) in groups.iter().enumerate() {
        for at in 0..N {
            for lane in 0..LANES {
                lanes[at][lane] += term(at, a[lane].into(), other_groups[at][group][lane].into());
            }
        }
    }
    // Left to see the folding, the compiler sizes the loop's vectors by its last steps.
    let (lanes, mut sums) = (std::hint::black_box(lanes), [0.0; N]);
    for (at, (lanes, sum)) in lanes.iter().zip(&mut sums).enumerate() {
        let eight: [f64; 8] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + 8]);
        let four: [f64; 4] = std::array::from_fn(|lane| eight[lane] + eight[lane + 4]);
        // The terms past the last whole group are added last, one by one.
        let (whole, both) = (
            (four[0] + four[2]) + (four[1] + four[3]),
            rest.iter().zip(&others[at][groups.len() * LANES..]),
        );
        *sum = both.fold(whole, |sum, (&x, &y)| sum + term(at, x.into(), y.into()));
    }
    sums
}
