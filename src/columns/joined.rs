//! How several columns, or a chat's list of messages, become the one text of a row.
//!
//! Each format gives its cells as a [`Cell`]. Formats differ in the order of an object's fields, and
//! in whether a field without a value is null or absent, so neither counts.

use std::collections::BTreeSet;

use super::wording::{excerpt, list};

/// The fields of a message, or of a part of one, that count, in the order in which they are read. The
/// names are those of OpenAI's, Anthropic's, Gemini's and Ollama's chats, and of ShareGPT.
const READ: [(&str, Reading); 14] = [
    ("reasoning", Reading::Words),
    ("reasoning_content", Reading::Words),
    ("thinking", Reading::Words),
    ("content", Reading::Words),
    ("parts", Reading::Words),
    ("text", Reading::Words),
    ("value", Reading::Words),
    ("refusal", Reading::Words),
    ("function_call", Reading::Call),
    ("function_calls", Reading::Call),
    ("tool_calls", Reading::Call),
    ("audio", Reading::Digest),
    ("image", Reading::Digest),
    ("images", Reading::Digest),
];
/// The fields that say who speaks.
const SPEAKERS: [&str; 2] = ["role", "from"];
/// Other fields that say nothing of what was said. Copies of a chat seldom share their ids.
const LABELS: [&str; 6] = ["type", "index", "id", "call_id", "tool_call_id", "tool_use_id"];
/// Words in the `type` of a part that is no text, and of one that calls a tool.
const MEDIA: [&str; 5] = ["image", "audio", "video", "file", "document"];
const CALLS: [&str; 2] = ["tool", "function"];

/// Notes name up to this number of fields and kinds of parts, as a file may have endless ones.
const MOST_REMARKS: usize = 32;

#[derive(Clone, Copy)]
enum Reading {
    Words,
    Call,
    Digest,
}

/// A cell of a column of texts or chats, or a value inside one.
#[derive(Debug, Clone, Default)]
pub enum Cell {
    /// No value.
    #[default]
    Null,
    /// A text.
    Text(String),
    /// A number as Rust prints it, or a boolean as 0 or 1.
    Number(String),
    /// Bytes that are not UTF-8.
    #[cfg_attr(not(feature = "parquet"), expect(dead_code))]
    Bytes(Vec<u8>),
    /// A list.
    List(Vec<Cell>),
    /// An object, a struct or a map.
    Fields(Vec<(String, Cell)>),
}

impl Cell {
    /// Whoever makes cells stops at this depth, since they are read by recursion.
    pub const MAX_DEPTH: usize = 64;

    /// A text, if `bytes` are one.
    #[cfg(feature = "parquet")]
    pub fn of_bytes(bytes: &[u8]) -> Self {
        str::from_utf8(bytes).map_or_else(|_| Self::Bytes(bytes.into()), |at| Self::Text(at.into()))
    }

    /// A map with these `entries`, each of which has a key and then a value.
    #[cfg(feature = "parquet")]
    pub(crate) fn of_entries(entries: Vec<Self>) -> Self {
        let entry = |entry| {
            let Self::Fields(fields) = entry else { return None };
            let mut both = fields.into_iter().map(|(_, cell)| cell);
            let name = match both.next()? {
                Self::Text(name) | Self::Number(name) => name,
                other => format!("{other:?}"),
            };
            Some((name, both.next().unwrap_or_default()))
        };
        Self::Fields(entries.into_iter().filter_map(entry).collect())
    }

    fn is_blank(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Text(text) => text.is_empty(),
            Self::Number(_) | Self::Bytes(_) => false,
            Self::List(items) => items.iter().all(Self::is_blank),
            Self::Fields(fields) => fields.iter().all(|(_, cell)| cell.is_blank()),
        }
    }

    /// Passes on every value within, and the name of each field before its own.
    fn visit(&self, take: &mut impl FnMut(&[u8])) {
        match self {
            Self::Null => {}
            Self::Text(text) | Self::Number(text) => take(text.as_bytes()),
            Self::Bytes(bytes) => take(bytes),
            Self::List(items) => items.iter().for_each(|item| item.visit(take)),
            Self::Fields(fields) => {
                for (name, cell) in filled(fields) {
                    take(name.as_bytes());
                    cell.visit(take);
                }
            }
        }
    }
}

/// The `fields` that have a value, in the order of their names.
fn filled(fields: &[(String, Cell)]) -> Vec<(&str, &Cell)> {
    let filled = fields.iter().filter(|(_, cell)| !cell.is_blank());
    let mut filled = Vec::from_iter(filled.map(|(name, cell)| (&**name, cell)));
    filled.sort_by_key(|&(name, _)| name);
    filled
}

fn is_read(name: &str) -> bool {
    READ.iter().any(|&(read, _)| read == name)
}

/// Whether an object with fields of these `names` is a message of a chat.
#[cfg(feature = "cli")]
pub fn is_message(names: &[String]) -> bool {
    names.iter().any(|name| SPEAKERS.contains(&&**name)) && names.iter().any(|name| is_read(name))
}

/// Joins the cells of rows, and keeps what the user must be told about that.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Joiner {
    /// The names of the fields that were left out, and the kinds of the parts that were no text.
    left_out: BTreeSet<String>,
    digested: BTreeSet<String>,
}

fn remark(all: &mut BTreeSet<String>, name: &str) -> bool {
    all.len() < MOST_REMARKS && !all.contains(name) && all.insert(name.into())
}

impl Joiner {
    /// The text of a row with these `cells`, or `None` if all are null or lists without a text.
    ///
    /// # Errors
    ///
    /// The position of a cell that is neither a text nor a list of texts or messages, and why.
    pub fn join(
        &mut self,
        cells: impl IntoIterator<Item = Cell>,
    ) -> Result<Option<String>, (usize, &'static str)> {
        let (mut text, mut has_text) = (Text { joiner: self, lines: String::new() }, false);
        for (at, cell) in cells.into_iter().enumerate() {
            has_text |= matches!(cell, Cell::Text(_));
            match cell {
                Cell::Text(own) if text.lines.is_empty() => text.lines = own,
                Cell::Bytes(_) => return Err((at, "the text is not valid UTF-8")),
                Cell::Number(_) | Cell::Fields(_) => return Err((at, "it is no text")),
                cell => text.items(&cell).map_err(|cause| (at, cause))?,
            }
        }
        Ok(Some(text.lines).filter(|lines| has_text || !lines.is_empty()))
    }

    /// The notes on what a `later` joiner has met, and this one has not told of yet.
    pub fn tell(&mut self, later: Self) -> Vec<String> {
        let news = |told: &mut BTreeSet<String>, met: BTreeSet<String>| {
            let new = Vec::from_iter(met.into_iter().filter(|name| remark(told, name)));
            (!new.is_empty()).then(|| list(new.iter().map(|name| excerpt(name))))
        };
        let left_out = news(&mut self.left_out, later.left_out)
            .map(|names| format!("these fields of the messages are not compared: {names}"));
        let digested = news(&mut self.digested, later.digested).map(|kinds| {
            format!(
                "each part of a message that is no text ({kinds}) counts as one word, so rows that \
                 differ only there are near each other"
            )
        });
        left_out.into_iter().chain(digested).collect()
    }
}

/// The text of one row so far.
struct Text<'a> {
    joiner: &'a mut Joiner,
    lines: String,
}

impl Text<'_> {
    fn push(&mut self, line: &str) {
        if !self.lines.is_empty() && !line.is_empty() {
            self.lines.push('\n');
        }
        self.lines.push_str(line);
    }

    /// Adds a word that stands for all of a `cell`, which is a part of this `kind`.
    fn digest(&mut self, kind: &str, cell: &Cell) {
        let mut digest = 0;
        cell.visit(&mut |bytes| digest = twox_hash::XxHash3_64::oneshot_with_seed(digest, bytes));
        remark(&mut self.joiner.digested, kind);
        self.push(&format!("<{digest:016x}>"));
    }

    /// Adds a row's list, or one of its items.
    fn items(&mut self, cell: &Cell) -> Result<(), &'static str> {
        match cell {
            Cell::Number(_) => return Err("the list holds a number, not a text or a message"),
            Cell::List(items) => items.iter().try_for_each(|item| self.items(item))?,
            Cell::Fields(fields) => self.object(cell, fields, false),
            _ => self.words(cell),
        }
        Ok(())
    }

    /// Adds what a message says.
    fn words(&mut self, cell: &Cell) {
        match cell {
            Cell::Null => {}
            Cell::Text(text) | Cell::Number(text) => self.push(text),
            Cell::Bytes(_) => self.digest("bytes", cell),
            Cell::List(parts) => parts.iter().for_each(|part| self.words(part)),
            Cell::Fields(fields) => self.object(cell, fields, true),
        }
    }

    /// Adds a `cell` with these `fields`, which is a message unless it `is_part` of one.
    fn object(&mut self, cell: &Cell, fields: &[(String, Cell)], is_part: bool) {
        let filled = filled(fields);
        let field = |wanted: &str| filled.iter().find(|at| at.0 == wanted).map(|at| at.1);
        let kind = if let Some(Cell::Text(kind)) = field("type") { &**kind } else { "" };
        let is_kind =
            |words: &[&str]| kind.split(['_', '-', '/', '.']).any(|at| words.contains(&at));
        let others = || filled.iter().map(|at| at.0).filter(|&at| !is_label(at) && !is_read(at));
        let (is_spoken, is_plain) =
            (SPEAKERS.iter().any(|at| field(at).is_some()), others().next().is_none());
        let has_read = filled.iter().any(|at| is_read(at.0));
        let has_words =
            ["text", "content"].iter().any(|at| matches!(field(at), Some(Cell::Text(_))));
        if is_kind(&MEDIA) && !has_words {
            self.digest(kind, cell);
        } else if (has_read && (is_spoken || is_plain || is_part && !kind.is_empty()))
            || (is_plain && (is_spoken || !kind.is_empty()))
        {
            others().for_each(|name| _ = remark(&mut self.joiner.left_out, name));
            for (name, reading) in READ {
                match (field(name), reading) {
                    (None, _) => {}
                    (Some(cell), Reading::Words) => self.words(cell),
                    (Some(cell), Reading::Call) => self.values(cell, true),
                    (Some(cell), Reading::Digest) => self.digest(name, cell),
                }
            }
        } else if is_kind(&CALLS) {
            self.values(cell, true);
        } else if let Some(first) = others().next().filter(|_| is_part && !has_read) {
            self.digest(if kind.is_empty() { first } else { kind }, cell);
        } else {
            // It is no message and no part of one, so every field is data.
            for &(name, cell) in &filled {
                match READ.iter().any(|read| matches!(read, (own, Reading::Digest) if *own == name))
                {
                    true => self.digest(name, cell),
                    false => self.values(cell, false),
                }
            }
        }
    }

    /// Adds every value within `cell`. The fields of an object that `is_outermost` are the same in
    /// every row, so their names are left out. Those of a call's arguments are not.
    fn values(&mut self, cell: &Cell, is_outermost: bool) {
        match cell {
            Cell::List(items) => items.iter().for_each(|item| self.values(item, is_outermost)),
            Cell::Fields(fields) => {
                for (name, cell) in filled(fields) {
                    if !is_outermost {
                        self.push(name);
                    }
                    if !(is_outermost && is_label(name)) {
                        self.values(cell, false);
                    }
                }
            }
            _ => self.words(cell),
        }
    }
}

fn is_label(name: &str) -> bool {
    SPEAKERS.contains(&name) || LABELS.contains(&name)
}
