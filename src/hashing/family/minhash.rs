//! MinHash. A token is scrambled once into 32 bits, and each function permutes those by an odd
//! multiple and a shift. On scrambled input such permutations behave as random ones do.

use crate::hashing::table::scramble;

/// Functions computed side by side, in registers.
const LANES: usize = 64;

pub(super) struct MinHash {
    key: u64,
    /// The multipliers and the shifts of each group of functions.
    groups: Vec<[[u32; LANES]; 2]>,
}

impl MinHash {
    /// From the key of the scrambling, followed by a word for each function.
    pub fn new(words: &[u64]) -> Self {
        let group = |words: &[u64]| {
            let word = |at: usize| words.get(at).copied().unwrap_or(0);
            [
                std::array::from_fn(|at| word(at) as u32 | 1),
                std::array::from_fn(|at| (word(at) >> 32) as u32),
            ]
        };
        Self { key: words[0], groups: words[1..].chunks(LANES).map(group).collect() }
    }

    #[inline(always)]
    pub fn sign(&self, tokens: &[u64], signature: &mut [u32]) {
        for ([by, plus], out) in self.groups.iter().zip(signature.chunks_mut(LANES)) {
            let mut least = [u32::MAX; LANES];
            for token in tokens {
                let token = (scramble(token ^ self.key) >> 32) as u32;
                for at in 0..LANES {
                    least[at] = least[at].min(by[at].wrapping_mul(token).wrapping_add(plus[at]));
                }
            }
            out.copy_from_slice(&least[..out.len()]);
        }
    }
}
