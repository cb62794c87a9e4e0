//! Collision probabilities of the LSH families, and the parameters that follow from them.
//!
//! With `p(d)` the chance that one function agrees on a pair at distance `d`, the pair shares a
//! bucket in at least one of `L` tables of `k` functions with probability `1 - (1 - p^k)^L`.
//! Each table shows a query at most `n p(cr)^k` rows beyond `cr` on average, and that is at most
//! one when `k >= ln n / ln(1 / p(cr))`.
//!
//! ```
//! use qsrank::hashing::theory::Collision;
//!
//! let family = Collision::bit_sampling(256);
//! let (functions, tables) = family.parameters(100_000, 16.0, 4.0, 0.05)?;
//! assert_eq!((functions, tables), (41, 41));
//! assert!(family.recall(16.0, functions, tables) >= 0.95);
//! # Ok::<(), qsrank::Error>(())
//! ```

use std::f64::consts::{PI, SQRT_2};

use crate::{Error, Result};

/// How likely one hash function of a family is to agree on a pair.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Collision(Law);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Law {
    Sign,
    Gaussian(f64),
    Cauchy(f64),
    BitSampling(f64),
    Parity(f64),
    MinHash,
}

impl Collision {
    /// Signs of random projections, under the cosine distance.
    pub fn sign() -> Self {
        Self(Law::Sign)
    }

    /// Gaussian projections cut into intervals of `width`, under `l2`.
    pub fn gaussian(width: f64) -> Self {
        Self(Law::Gaussian(width))
    }

    /// Cauchy projections cut into intervals of `width`, under `l1`.
    pub fn cauchy(width: f64) -> Self {
        Self(Law::Cauchy(width))
    }

    /// One of `bits` bits, under the Hamming distance.
    pub fn bit_sampling(bits: usize) -> Self {
        Self(Law::BitSampling(bits as f64))
    }

    /// The parity of a subset that has each bit with probability `1 / (4 width)`, under the
    /// Hamming distance. `width` is at least 1.
    pub fn parity(width: f64) -> Self {
        Self(Law::Parity(width))
    }

    /// MinHash, under the Jaccard distance.
    pub fn min_hash() -> Self {
        Self(Law::MinHash)
    }

    /// The probability that one function agrees on a pair at `distance`.
    pub fn probability(self, distance: f64) -> f64 {
        let p = match self.0 {
            _ if distance <= 0.0 => 1.0,
            Law::Sign => 1.0 - libm::acos(1.0 - distance.min(2.0)) / PI,
            Law::Gaussian(width) | Law::Cauchy(width) if width / distance == 0.0 => 0.0,
            Law::Gaussian(width) => {
                let t = width / distance;
                libm::erf(t / SQRT_2) + (2.0 / PI).sqrt() / t * libm::expm1(-t * t / 2.0)
            }
            Law::Cauchy(width) => {
                let t = (width / distance).min(1e100);
                (2.0 * libm::atan(t) - libm::log1p(t * t) / t) / PI
            }
            Law::BitSampling(bits) => 1.0 - distance / bits,
            Law::Parity(width) => (1.0 + libm::pow(1.0 - 0.5 / width, distance)) / 2.0,
            Law::MinHash => 1.0 - distance,
        };
        p.clamp(0.0, 1.0)
    }

    /// The probability that a pair at `distance` shares a bucket in at least one table.
    pub fn recall(self, distance: f64, functions: usize, tables: usize) -> f64 {
        1.0 - (1.0 - self.probability(distance).powf(functions as f64)).powf(tables as f64)
    }

    /// `ln p(r) / ln p(cr)` for the `approximation` factor c. A query costs about `n^rho`.
    pub fn rho(self, radius: f64, approximation: f64) -> f64 {
        self.probability(radius).ln() / self.probability(approximation * radius).ln()
    }

    /// The fewest tables of `functions` each that miss a pair at `radius` with probability
    /// `failure` or less.
    pub fn tables(self, radius: f64, functions: usize, failure: f64) -> Result<usize> {
        if !(failure > 0.0 && failure < 1.0) {
            return Err(Error::invalid(format!(
                "the failure probability must lie between 0 and 1, not {failure}"
            )));
        }
        let in_one = self.probability(radius).powf(functions as f64);
        if in_one > 0.0 && radius >= 0.0 {
            return Ok(((failure.ln() / (-in_one).ln_1p()).ceil() as usize).max(1));
        }
        Err(Error::invalid(format!("no number of tables finds the pairs at distance {radius}")))
    }

    /// The most of a code's `bits` in which a pair may differ to pass for near: midway between the
    /// numbers expected at the distances `near` and `far`, rounded down. For families that give bits.
    ///
    /// With `g = p(near) - p(far)`, a pair within `near` fails, and one beyond `far` passes, with
    /// probability `exp(-bits g² / 2)` at most, by Hoeffding's inequality.
    pub fn threshold(self, near: f64, far: f64, bits: usize) -> Result<usize> {
        if !(0.0 <= near && near < far) {
            return Err(Error::invalid(format!(
                "the near distance must be 0 or more and below the far one, not {near} and {far}"
            )));
        }
        let agreeing = (self.probability(near) + self.probability(far)) / 2.0;
        // The addend keeps a whole number from being rounded to the one below.
        Ok((bits as f64 * (1.0 - agreeing) + 1e-9) as usize)
    }

    /// The functions k and the tables L for (r, c)-near-neighbour queries among `rows` rows.
    pub fn parameters(
        self,
        rows: usize,
        radius: f64,
        approximation: f64,
        failure: f64,
    ) -> Result<(usize, usize)> {
        if !(approximation > 1.0 && radius > 0.0) {
            return Err(Error::invalid(format!(
                "the approximation factor must be above 1 and the radius above 0, not \
                 {approximation} and {radius}"
            )));
        }
        let far = self.probability(approximation * radius);
        if far >= 1.0 {
            return Err(Error::invalid(format!(
                "no number of functions parts the pairs at distance {}",
                approximation * radius
            )));
        }
        let functions = ((rows as f64).ln() / far.recip().ln()).ceil().max(1.0) as usize;
        Ok((functions, self.tables(radius, functions, failure)?))
    }
}

/// Estimates the angle, in radians, of two vectors whose sign codes of `bits` bits differ in
/// `differing` of them.
pub fn angle(differing: u32, bits: usize) -> f64 {
    PI * f64::from(differing) / bits as f64
}

/// Estimates the inner product of two such vectors, given their `lengths`.
pub fn inner_product(differing: u32, bits: usize, lengths: [f64; 2]) -> f64 {
    lengths[0] * lengths[1] * angle(differing, bits).cos()
}
