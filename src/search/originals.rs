//! Finding the rows that are exact copies of earlier ones.

use rayon::prelude::*;
use twox_hash::XxHash3_64;

/// For each of this number of rows, the first one with the same `bytes`. Should two different rows
/// share a hash, the copies of the second count as different too, which only costs time.
pub(crate) fn originals<B: AsRef<[u8]>>(len: usize, bytes: impl Fn(usize) -> B + Sync) -> Vec<u32> {
    let hashed = |row: u32| (XxHash3_64::oneshot(bytes(row as usize).as_ref()), row);
    let mut order: Vec<_> = (0..len as u32).into_par_iter().map(hashed).collect();
    order.par_sort_unstable();
    let mut firsts = Vec::from_iter(0..len as u32);
    for alike in order.chunk_by(|a, b| a.0 == b.0).filter(|alike| alike.len() > 1) {
        let (first, own) = (alike[0].1, bytes(alike[0].1 as usize));
        for &(_, row) in &alike[1..] {
            if bytes(row as usize).as_ref() == own.as_ref() {
                firsts[row as usize] = first;
            }
        }
    }
    firsts
}
