//! Lets hexadecimal codes pass for numbers, by which a table's delimiter and header are found.

use std::collections::HashMap;

use super::lines::Sample;
use crate::columns::hex_digits;

/// This number of digits makes a code. Fewer may be a column's name, such as `b0`.
const LONG: usize = 8;

/// The `sample` with digits in place of each code. A `delimiter` may have been given.
pub(super) fn masked(sample: &Sample, delimiter: Option<char>) -> Vec<(u64, String)> {
    let parts = |c: char| ",;|\t \"'".contains(c) || Some(c) == delimiter;
    let is_short_code = |word: &str| word.len().is_multiple_of(2) && hex_digits(word).is_some();
    let has_letter = |word: &str| word.bytes().any(|byte| byte.is_ascii_alphabetic());
    let mut seen = HashMap::new();
    for (place, word) in sample.iter().flat_map(|(_, line)| line.split(parts).enumerate()) {
        if has_letter(word) && is_short_code(word) {
            *seen.entry((place, word.len())).or_insert(0) += 1;
        }
    }
    let mask = |(number, line): &(u64, String)| {
        let mut masked = String::new();
        for (place, piece) in line.split_inclusive(parts).enumerate() {
            let word = piece.trim_end_matches(parts);
            let recurs = || seen[&(place, word.len())] > 1 || word == line.trim();
            match has_letter(word) && (is_long_code(word) || is_short_code(word) && recurs()) {
                true => masked.extend(["7".repeat(word.len()).as_str(), &piece[word.len()..]]),
                false => masked.push_str(piece),
            }
        }
        (*number, masked)
    };
    sample.iter().map(mask).collect()
}

/// A code with a wrong character counts too, or a bad first row would be taken for a header.
fn is_long_code(word: &str) -> bool {
    let digits = word.bytes().filter(u8::is_ascii_hexdigit).count();
    match hex_digits(word) {
        Some(bare) => bare.len() < word.len() || digits >= LONG,
        None => {
            (digits >= LONG && 4 * digits >= 3 * word.len())
                && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
        }
    }
}
