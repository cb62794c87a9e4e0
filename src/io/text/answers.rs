//! An embedding service's answer to a request with several inputs, each of which is a row.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::value::RawValue;

use super::fields::{ANSWER_INDEX, fields};

/// A line of JSON, and where the items of its list of answers lie.
#[derive(Default)]
pub(in crate::io) struct Answers {
    line: String,
    items: Vec<Range<usize>>,
}

impl Answers {
    /// `None` unless the field `list` has several answers.
    pub(super) fn of(line: &str, list: &str) -> Option<Self> {
        // This spares most lines a second parse.
        line.matches(ANSWER_INDEX).nth(1)?;
        let items: Vec<&RawValue> =
            serde_json::from_str(fields(line, true).ok()?.get(list)?).ok()?;
        let place = |item: &&RawValue| {
            let start = item.get().as_ptr().addr() - line.as_ptr().addr();
            start..start + item.get().len()
        };
        let items = Vec::from_iter(items.iter().map(place));
        (items.len() > 1).then(|| Self { line: line.into(), items })
    }

    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    /// The line with only the answers at these `positions`.
    pub(super) fn only(&self, positions: impl Iterator<Item = usize>) -> String {
        let items = Vec::from_iter(positions.map(|at| &self.line[self.items[at].clone()]));
        let (start, end) = (self.items[0].start, self.items[self.len() - 1].end);
        [&self.line[..start], &items.join(", "), &self.line[end..]].concat()
    }

    /// The number of the input that the answer at this `position` belongs to.
    pub(super) fn input(&self, position: usize) -> String {
        let item = &self.line[self.items[position].clone()];
        let fields = serde_json::from_str::<BTreeMap<String, &RawValue>>(item).unwrap_or_default();
        fields.get(ANSWER_INDEX).map_or_else(|| position.to_string(), |json| json.get().into())
    }
}
