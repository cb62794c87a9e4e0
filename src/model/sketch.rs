//! Sketches: short int8 forms of points whose distance bounds the true distance from below.
//!
//! A sketch comes in levels of 32 principal coordinates. Each level is rotated so that its
//! variance spreads over all 32 bytes, has a step of its own, and carries the length of
//! everything after it. All integers are multiples of one `unit` of distance.

use bytemuck::{Pod, Zeroable};

use super::frame::quantile;
use super::margins;

/// Coordinates in a level.
pub(crate) const LEVEL: usize = 32;
/// Four-byte words in a level.
pub(crate) const WORDS: usize = LEVEL / 4;
/// Rows in a block.
pub(crate) const BLOCK: usize = 16;
/// The largest byte, and the offset that makes rows' bytes unsigned. Two products of a row's
/// and a query's byte then sum to at most 2 * 180 * 90, which AVX2 holds in 16 bits.
pub(crate) const BYTE_LIMIT: i32 = 90;
/// The weight of the coarsest level: a level's squared step is `weight * unit²`.
pub(crate) const MAX_WEIGHT: i32 = 128;
/// The greatest length of either half of a level (bytes 0 and 1 of every word, or 2 and 3).
/// Rounding adds at most 2, and 181² fits in 16 bits, so whole levels are summed in 16 bits.
pub(crate) const HALF_LIMIT: f32 = 178.9;
/// The largest tail length, in units; this keeps every sum inside an i32.
pub(crate) const TAIL_LIMIT: f64 = 16_383.0;
/// The share of points that fit a level's range. The rest are clamped, which is harmless.
const UNCLAMPED: f64 = 0.98;

/// One level of a block of rows, laid out for the scan.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Slab {
    /// Word by word, four bytes of each row, offset by [`BYTE_LIMIT`].
    pub words: [[[u8; 4]; BLOCK]; WORDS],
    /// Half of: the squared length of the sketch down to this level, less the squared error.
    pub bias: [i32; BLOCK],
    /// The tail length, and a bound on the sketch's rounding error.
    pub tail_error: [[i16; 2]; BLOCK],
}

/// One level of one point, in the form that a query takes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Sketch {
    pub words: [[i8; 4]; WORDS],
    /// The tail length, and the reach rounded up; it pairs with [`Slab::tail_error`].
    pub tail_reach: [i16; 2],
    /// A row passes when its weighted products less its bias exceed this.
    pub threshold: i32,
    /// What cancels the offset of a row's bytes in each half of this level, modulo 2¹⁶.
    pub start_halves: [i16; 2],
    /// What cancels it in the weighted sum down to this level.
    pub offset: i32,
    /// The squared length of the sketch down to this level, with the tail.
    pub square: i32,
    /// A bound on the rounding error down to this level.
    pub error: f32,
    padding: [u32; 2],
}

/// The sums over the levels so far.
#[derive(Default)]
struct RunningSums {
    square: i32,
    offset: i32,
}

impl RunningSums {
    /// The next level of a sketch. Sums wrap, which only the bytes of a damaged file make them do.
    #[inline(always)]
    fn level(&mut self, bytes: [i32; LEVEL], weight: i32, tail: i32, error: f32) -> Sketch {
        let halves = half_sums(bytes).map(|sum| -BYTE_LIMIT * sum);
        self.offset = self.offset.wrapping_add(weight * (halves[0] + halves[1]));
        let square: i32 = bytes.iter().map(|byte| byte * byte).sum();
        self.square = self.square.wrapping_add(weight * square);
        Sketch {
            words: bytemuck::cast(each(bytes, |byte| byte as i8)),
            tail_reach: [tail as i16, 0],
            start_halves: halves.map(|sum| sum as i16),
            offset: self.offset,
            square: self.square.wrapping_add(tail * tail),
            error,
            ..Sketch::zeroed()
        }
    }
}

impl Sketch {
    /// The product of this level's bytes with `other`'s.
    #[inline(always)]
    pub fn product(&self, other: &Self) -> i32 {
        let both = self.words.as_flattened().iter().zip(other.words.as_flattened());
        both.map(|(&a, &b)| i32::from(a) * i32::from(b)).sum()
    }

    /// The reach that its threshold was set for, rounded up.
    #[inline]
    pub fn reach(&self) -> f64 {
        if self.threshold == i32::MIN { f64::INFINITY } else { self.tail_reach[1].into() }
    }

    /// Lets through only a `share` of the reach that its threshold was set for.
    #[inline]
    pub fn narrow(&mut self, share: f64) {
        if share < 1.0 {
            self.set_threshold(share * self.reach());
        }
    }

    /// Lets a row pass when the sketches' distance is at most `reach` plus the row's error.
    #[inline]
    pub fn set_threshold(&mut self, reach: f64) {
        (self.tail_reach[1], self.threshold) = if reach < margins::LONGEST_REACH {
            let half = (f64::from(self.square) - reach * reach) / 2.0;
            (reach as i16 + 1, half as i32 - margins::HALVING)
        } else {
            (0, i32::MIN)
        };
    }
}

/// The product of levels that have been multiplied by their weights with the bytes of others.
#[inline(always)]
pub(crate) fn weighted_product(a: &[[i16; LEVEL]], b: &[[i8; LEVEL]]) -> f32 {
    let both = a.as_flattened().iter().zip(b.as_flattened());
    both.fold(0i32, |sum, (&a, &b)| sum.wrapping_add(i32::from(a) * i32::from(b))) as f32
}

/// What a slab holds of one row: its words, its bias, and its tail and error.
pub(crate) type Lane = [u32; WORDS + 2];

impl Slab {
    pub fn lane(&self, lane: usize) -> Lane {
        bytemuck::cast_ref::<_, [[u32; BLOCK]; WORDS + 2]>(self).map(|line| line[lane])
    }

    pub fn set_lane(&mut self, lane: usize, words: &Lane) {
        let lines = bytemuck::cast_mut::<_, [[u32; BLOCK]; WORDS + 2]>(self);
        lines.iter_mut().zip(words).for_each(|(line, &word)| line[lane] = word);
    }

    /// Stores a sketch as the row in `lane`.
    #[inline(always)]
    pub fn set(&mut self, lane: usize, sketch: &Sketch) {
        for (words, word) in self.words.iter_mut().zip(sketch.words) {
            // Flipping the signs adds 128 to all four bytes, and taking the excess off borrows nothing.
            let raised = bytemuck::cast::<_, u32>(word) ^ 0x8080_8080;
            words[lane] =
                bytemuck::cast(raised.wrapping_sub(0x0101_0101 * (128 - BYTE_LIMIT as u32)));
        }
        let error = sketch.error as i32 + 1;
        self.bias[lane] = (sketch.square - error * error) >> 1;
        self.tail_error[lane] = [sketch.tail_reach[0], error as i16];
    }
}

/// The fitted scales that turn principal coordinates into sketches.
pub(crate) struct Sketcher {
    pub dim: usize,
    pub unit: f64,
    /// One for each level: powers of two up to [`MAX_WEIGHT`] that never rise, so that a scan can
    /// go on in the same sum after a shift.
    pub weights: Vec<i32>,
}

impl Sketcher {
    /// Fits the steps to a sample's `coordinates`, `axes` to a point.
    pub fn fit(dim: usize, coordinates: &[f32], axes: usize) -> Self {
        let steps: Vec<f64> = (0..axes.div_ceil(LEVEL))
            .map(|level| {
                let needed = coordinates.chunks_exact(axes).map(|point| {
                    let values = rotated(&point[level * LEVEL..]);
                    let widest = values.iter().fold(0f32, |most, value| most.max(value.abs()));
                    let [a, b] = half_lengths(&values);
                    f64::from((widest / BYTE_LIMIT as f32).max(a.max(b) / HALF_LIMIT))
                });
                quantile(needed.filter(|&step| step > 0.0).collect(), UNCLAMPED)
            })
            .collect();
        let coarsest = steps.iter().fold(2f64.powi(-20), |most, &step| most.max(step));
        let unit = coarsest / f64::from(MAX_WEIGHT).sqrt();
        let (mut weights, mut weight) = (vec![0; steps.len()], 1);
        for (out, step) in weights.iter_mut().zip(&steps).rev() {
            while weight < MAX_WEIGHT && f64::from(weight) < (step / unit).powi(2) {
                weight *= 2;
            }
            *out = weight;
        }
        Self { dim, unit, weights }
    }

    /// Sketches a point of squared length `square`, calling `put` for each level that
    /// `coordinates` covers.
    #[inline(always)]
    pub fn sketch(&self, coordinates: &[f32], square: f64, mut put: impl FnMut(usize, &Sketch)) {
        let (mut rest, mut running, mut rounding) = (square, RunningSums::default(), 0.0);
        for (level, (values, &weight)) in coordinates.chunks(LEVEL).zip(&self.weights).enumerate() {
            let step = self.unit * f64::from(weight).sqrt();
            let (bytes, squared_error) = quantised(rotated(values), step.recip() as f32);
            rounding += f64::from(weight) * f64::from(squared_error);
            rest -= crate::metric::squared_norm(values);
            let (tail, tail_error) = self.tail(rest, square, level * LEVEL + values.len());
            let error = (rounding + tail_error * tail_error).sqrt();
            let error = error * margins::ERROR_RAISED + margins::SKETCHING;
            put(level, &running.level(bytes, weight, tail, error as f32));
        }
    }

    /// The sketch of a sum of sketches' bytes times `by`, level by level. It stands for itself, so
    /// it has neither tail nor error.
    #[inline(always)]
    pub fn centre(&self, mean: &[[f32; LEVEL]], by: f32) -> Vec<Sketch> {
        let mut running = RunningSums::default();
        let mut levels = Vec::with_capacity(mean.len());
        for (&values, &weight) in mean.iter().zip(&self.weights) {
            levels.push(running.level(quantised(values, by).0, weight, 0, 0.0));
        }
        levels
    }

    /// Undoes [`Slab::set`] for the row in `lane` of a block whose `slabs` come level by level.
    #[inline(always)]
    pub fn stored<'a>(
        &self,
        slabs: impl Iterator<Item = &'a Slab>,
        lane: usize,
        mut put: impl FnMut(usize, &Sketch),
    ) {
        let mut running = RunningSums::default();
        for (level, (slab, &weight)) in slabs.zip(&self.weights).enumerate() {
            let words: [[u8; 4]; WORDS] = std::array::from_fn(|word| slab.words[word][lane]);
            let bytes =
                bytemuck::cast::<_, [u8; LEVEL]>(words).map(|byte| i32::from(byte) - BYTE_LIMIT);
            let [tail, error] = slab.tail_error[lane];
            put(level, &running.level(bytes, weight, tail.into(), error.into()));
        }
    }

    /// The error of a squared tail past this number of `axes`, as a share of the point's square,
    /// and the shortest tail in units.
    #[inline(always)]
    pub fn tail_margins(&self, axes: usize) -> (f64, f64) {
        let share = margins::projection(self.dim, axes);
        let share = share * (2.0 + share);
        // The square root magnifies the error of a short tail, so all short tails count as one.
        (share, (2.0 * share.sqrt() / self.unit).min(TAIL_LIMIT))
    }

    /// The length of a point past its first `axes` coordinates, in units, and its error.
    #[inline(always)]
    fn tail(&self, rest: f64, square: f64, axes: usize) -> (i32, f64) {
        if axes == self.dim {
            return (0, 0.0);
        }
        let (share, floor) = self.tail_margins(axes);
        let length = |squared: f64| (squared.max(0.0).sqrt() / self.unit).clamp(floor, TAIL_LIMIT);
        let (least, most) = (length(rest - share * square), length(rest + share * square));
        let tail = ((least + most) / 2.0 + 0.5) as i32;
        (tail, (most - f64::from(tail)).max(f64::from(tail) - least))
    }
}

/// `array::map` would do, but it is not always inlined, and then lacks the kernel's instructions.
#[inline(always)]
fn each<T: Copy, U: Pod>(values: [T; LEVEL], map: impl Fn(T) -> U) -> [U; LEVEL] {
    let mut out = [U::zeroed(); LEVEL];
    for at in 0..LEVEL {
        out[at] = map(values[at]);
    }
    out
}

/// The orthonormal Walsh-Hadamard transform of the first 32 `values`, padded with zeros.
#[inline(always)]
pub(crate) fn rotated(values: &[f32]) -> [f32; LEVEL] {
    let mut level = values
        .first_chunk()
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|at| values.get(at).copied().unwrap_or(0.0)));
    for _ in 0..LEVEL.ilog2() {
        let mut next = [0.0; LEVEL];
        for at in 0..LEVEL / 2 {
            let (a, b) = (level[at], level[at + LEVEL / 2]);
            (next[2 * at], next[2 * at + 1]) = (a + b, a - b);
        }
        level = next;
    }
    each(level, |value| value * (LEVEL as f32).sqrt().recip())
}

/// Scales a level, clamps it to the box and to both balls, and rounds it. Also gives the
/// squared error of the rounding.
#[inline(always)]
fn quantised(values: [f32; LEVEL], by: f32) -> ([i32; LEVEL], f32) {
    // Adding this leaves the nearest integer in the low bits of the mantissa.
    const ROUND: f32 = 12_582_912.0;
    let limit = BYTE_LIMIT as f32;
    // `max` before `min` also turns a NaN, which only a damaged file can hold, into a number.
    let boxed = each(values, |value| (value * by).max(-limit).min(limit));
    let shrink = half_lengths(&boxed).map(|length| HALF_LIMIT / length.max(HALF_LIMIT));
    let (mut bytes, mut errors) = ([0; LEVEL], [0.0; LEVEL]);
    for at in 0..LEVEL {
        let value = boxed[at] * if at / 2 % 2 == 0 { shrink[0] } else { shrink[1] };
        let shifted = value + ROUND;
        bytes[at] = shifted.to_bits() as i32 - ROUND.to_bits() as i32;
        errors[at] = (shifted - ROUND - value) * (shifted - ROUND - value);
    }
    let [a, b] = half_sums(errors);
    (bytes, a + b)
}

#[inline(always)]
fn half_lengths(values: &[f32; LEVEL]) -> [f32; 2] {
    half_sums(each(*values, |value| value * value)).map(f32::sqrt)
}

/// The sums over bytes 0 and 1 of every word, and over bytes 2 and 3.
#[inline(always)]
fn half_sums<T: Copy + std::ops::Add<Output = T>>(values: [T; LEVEL]) -> [T; 2] {
    // Left to see the folding, the compiler sizes the caller's vectors by its last steps.
    let values = std::hint::black_box(values);
    let two_words: [T; 8] = std::array::from_fn(|at| {
        (values[at] + values[at + 8]) + (values[at + 16] + values[at + 24])
    });
    let word: [T; 4] = std::array::from_fn(|at| two_words[at] + two_words[at + 4]);
    [word[0] + word[1], word[2] + word[3]]
}
