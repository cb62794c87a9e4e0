//! The host's part of a transfer: copying, and the checksum by which it proves itself.
//!
//! That is the sum of all words, each mixed with its place; `checksum.wgsl` computes the same on the
//! device. The mixing can be undone, so no change of a single word goes unseen, and it is not linear,
//! so regular data does not sum like zeros.
//!
//! One core does both at 3 GB a second, a tenth of what a card's bus carries. So all cores take part.

use std::sync::LazyLock;

use bytemuck::Pod;
use rayon::prelude::*;
use wgpu::WriteOnly;

use crate::InstructionSet;
use crate::simd::{Isa, dispatch};

/// Odd multipliers: of the place, and of the word.
pub(super) const SPREAD: u32 = 0x9e37_79b1;
pub(super) const STIR: u32 = 0x85eb_ca6b;

/// The bytes that one thread takes at a time. They stay in its cache between the sum and the copy.
/// Reasoned.
const TASK: usize = 256 << 10;

/// Of `bytes`, which are whole words.
pub(super) fn checksum(bytes: &[u8]) -> u32 {
    write(bytes, None)
}

/// The same, while they are copied `into` memory of their size.
pub(super) fn write(bytes: &[u8], mut into: Option<WriteOnly<'_, [u8]>>) -> u32 {
    let tasks = (0..).step_by(TASK).zip(bytes.chunks(TASK));
    let tasks = tasks.map(|(first, some)| {
        (first, some, into.as_mut().and_then(|rest| rest.split_off(..some.len())))
    });
    let run = |(first, some, into): (usize, &[u8], Option<WriteOnly<'_, [u8]>>)| {
        into.into_iter().for_each(|mut into| into.copy_from_slice(some));
        from_word(first / 4, some)
    };
    if bytes.len() <= TASK {
        return tasks.map(run).sum();
    }
    Vec::from_iter(tasks).into_par_iter().map(run).reduce(|| 0, u32::wrapping_add)
}

/// The items that `bytes` hold.
pub(super) fn read<T: Pod + Send>(bytes: &[u8]) -> Vec<T> {
    if bytes.len() <= TASK {
        return bytemuck::pod_collect_to_vec(bytes);
    }
    let items = bytes.par_chunks_exact(size_of::<T>()).with_min_len(TASK / size_of::<T>());
    items.map(bytemuck::pod_read_unaligned).collect()
}

/// The share in a checksum of `bytes` that start at word `first`.
fn from_word(first: usize, bytes: &[u8]) -> u32 {
    static ISA: LazyLock<Option<Isa>> = LazyLock::new(|| Isa::new(InstructionSet::available()[0]));
    match *ISA {
        Some(isa) => dispatch!(isa, |_simd| sum(first, bytes)),
        None => sum(first, bytes),
    }
}

#[inline(always)]
fn sum(first: usize, bytes: &[u8]) -> u32 {
    let (mut sum, mut place) = (0u32, (first as u32).wrapping_mul(SPREAD));
    for &word in bytes.as_chunks().0 {
        let mixed = u32::from_le_bytes(word) ^ place;
        let mixed = (mixed ^ mixed >> 16).wrapping_mul(STIR);
        (sum, place) = (sum.wrapping_add(mixed ^ mixed >> 15), place.wrapping_add(SPREAD));
    }
    sum
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    #[test]
    fn many_threads_copy_and_sum_as_one_would() {
        let bytes = Vec::from_iter((0..3 * super::TASK + 36).map(|at| (at % 251) as u8));
        let mut copy = vec![0; bytes.len()];
        assert_eq!(super::write(&bytes, Some((&mut copy[..]).into())), super::sum(0, &bytes));
        assert!(super::read::<[u8; 12]>(&copy).as_flattened() == bytes);
    }

    #[test]
    fn regular_data_has_different_sums() {
        let filled = [0.0, -0.0, 1.0, 2.0, -1.0].map(|value| vec![value; 1 << 16]);
        let one_hot = (0..64).map(|at| Vec::from_iter((0..64).map(|to| f32::from(at == to))));
        let sum = |values: Vec<f32>| super::checksum(bytemuck::cast_slice(&values));
        assert_eq!(HashSet::<u32>::from_iter(filled.into_iter().chain(one_hot).map(sum)).len(), 69);
    }
}
