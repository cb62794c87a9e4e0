//! Parquet's lists of texts or of messages, as cells.
//!
//! The format has a column for each leaf of such a list. The levels of those columns, read side by
//! side, tell how their values nest.

use std::ops::Range;

use parquet::basic::{ConvertedType, Repetition};
use parquet::errors::ParquetError;
use parquet::schema::types::{SchemaDescriptor, Type};

use super::leaf::{Leaf, Levels};
use super::runs::damage;
use super::schema::meaning;
use crate::columns::Cell;
use crate::io::columnar::{Cells, Meaning};

type Result<T> = std::result::Result<T, ParquetError>;

/// A field of the schema.
pub(super) struct Node {
    name: String,
    form: Form,
    /// The levels from which it has a value, and at which it repeats, if it does.
    definition: i16,
    repetition: Option<i16>,
    /// The positions of the leaves within it.
    pub leaves: Range<usize>,
    children: Vec<Node>,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Value,
    Struct,
    /// A group that only spells out a list, or an item of one. It stands for its one child.
    Wrapper,
    Map,
}

impl Node {
    /// `field` is a child of `parent`, whose levels are these. Its first leaf is at this position.
    fn new(field: &Type, parent: &Type, mut levels: [i16; 2], first: usize) -> Self {
        let converted = |of: &Type| of.get_basic_info().converted_type();
        let repetition = field.get_basic_info().repetition();
        let repeats = repetition == Repetition::REPEATED;
        levels[0] += i16::from(repetition != Repetition::REQUIRED);
        levels[1] += i16::from(repeats);
        let (mut children, mut end) = (Vec::new(), first + usize::from(field.is_primitive()));
        for child in if field.is_group() { field.get_fields() } else { &[] } {
            let child = Self::new(child, field, levels, end);
            end = child.leaves.end;
            children.push(child);
        }
        // The format's rules for old lists: under these names, the repeated group is the item itself.
        let is_item = field.name() == "array" || field.name().ends_with("_tuple");
        let form = match (converted(field), &children[..]) {
            _ if field.is_primitive() => Form::Value,
            (ConvertedType::LIST, [only]) if only.repetition.is_some() => Form::Wrapper,
            (ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE, [_]) if !repeats => Form::Map,
            (_, [_]) if repeats && converted(parent) == ConvertedType::LIST && !is_item => {
                Form::Wrapper
            }
            _ => Form::Struct,
        };
        let (name, repetition) = (field.name().into(), repeats.then_some(levels[1]));
        Self { name, form, definition: levels[0], repetition, leaves: first..end, children }
    }

    /// Adds the outermost lists from here on to `found`, each with its dotted name.
    fn find_lists(mut self, found: &mut Vec<Self>) {
        if self.repetition.is_some() || self.form == Form::Wrapper {
            return found.push(self);
        }
        for child in self.children.drain(..).filter(|_| self.form == Form::Struct) {
            Self { name: format!("{}.{}", self.name, child.name), ..child }.find_lists(found);
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Takes this field of one row or item from `columns`, which are those of its own leaves.
    fn read(&self, columns: &mut [Cursor<'_>]) -> Result<Cell> {
        let Some(first) = columns.first() else { return Ok(Cell::Null) };
        if first.definition() < self.definition {
            columns.iter_mut().for_each(|column| column.level += 1);
            return Ok(Cell::Null);
        }
        let Some(repetition) = self.repetition else { return self.read_value(columns) };
        let mut items = vec![self.read_value(columns)?];
        while columns[0].repetition() == repetition {
            items.push(self.read_value(columns)?);
        }
        Ok(Cell::List(items))
    }

    fn read_value(&self, columns: &mut [Cursor<'_>]) -> Result<Cell> {
        let mut children = self.children.iter().map(|child| {
            let own = &mut columns[child.leaves.start - self.leaves.start..][..child.leaves.len()];
            Ok((child.name.clone(), child.read(own)?))
        });
        match self.form {
            Form::Value => columns[0].take().ok_or_else(disagree),
            Form::Struct => children.collect::<Result<_>>().map(Cell::Fields),
            Form::Wrapper | Form::Map => Ok(match children.next().ok_or_else(disagree)?? {
                (_, Cell::List(entries)) if self.form == Form::Map => Cell::of_entries(entries),
                (_, only) => only,
            }),
        }
    }

    /// The next `rows` of this list, from the `leaves` within it.
    pub fn read_rows(&self, leaves: &mut [Leaf], rows: usize) -> Result<Cells> {
        let values: Vec<_> =
            leaves.iter_mut().map(|leaf| leaf.read(rows)).collect::<Result<_>>()?;
        let both = leaves.iter().zip(values);
        let mut columns = Vec::from_iter(both.map(|(leaf, values)| Cursor {
            levels: &leaf.levels,
            values,
            level: 0,
            value: 0,
        }));
        let mut chats = Vec::with_capacity(rows);
        for _ in 0..rows {
            chats.push(self.read(&mut columns)?);
            if columns.iter().any(|column| column.repetition() != 0) {
                return Err(disagree());
            }
        }
        let is_spent = |column: &Cursor<'_>| column.level == column.levels.definition.len();
        if columns.iter().all(is_spent) { Ok(Cells::of_chats(chats)) } else { Err(disagree()) }
    }
}

fn disagree() -> ParquetError {
    damage("the fields of its lists disagree in their lengths")
}

/// The outermost lists of a `schema` that have texts or bytes somewhere within.
pub(super) fn lists(schema: &SchemaDescriptor) -> Vec<Node> {
    let (root, mut found, mut first) = (schema.root_schema(), Vec::new(), 0);
    for field in root.get_fields() {
        let node = Node::new(field, root, [0; 2], first);
        first = node.leaves.end;
        node.find_lists(&mut found);
    }
    let is_text = |at| matches!(meaning(&schema.column(at)), Meaning::Text | Meaning::Bytes);
    found.retain(|list| list.leaves.clone().any(is_text));
    found
}

/// Some rows of one leaf, and its next level and value.
struct Cursor<'a> {
    levels: &'a Levels,
    values: Cells,
    level: usize,
    value: usize,
}

impl Cursor<'_> {
    fn definition(&self) -> i16 {
        self.levels.definition.get(self.level).copied().unwrap_or(0)
    }

    fn repetition(&self) -> i16 {
        self.levels.repetition.get(self.level).copied().unwrap_or(0)
    }

    fn take(&mut self) -> Option<Cell> {
        (self.level, self.value) = (self.level + 1, self.value + 1);
        self.values.value(self.value - 1)
    }
}
