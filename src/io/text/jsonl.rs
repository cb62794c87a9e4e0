//! Reads JSON Lines: an array of numbers, or an object, on each line.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::value::RawValue;

use super::lines::{Lines, Sample};
use super::number::{self, Mark};
use super::profile::{Content, kind_of};
use crate::Result;
use crate::io::batch::{Rows, Shape};
use crate::io::columns::{self, Column, Kind, Roles};
use crate::io::origin::{NOT_FINITE, excerpt};
use crate::io::{Batch, ReadOptions};

/// Objects are opened to this depth, and their fields named as in `result.embedding`.
const MAX_DEPTH: usize = 4;

/// The name of the only column of a line that is an array.
const ARRAY: &str = "vector";

const ONE_A_LINE: &str = "JSON Lines has one whole object or vector a line, which `jq -c '.[]'` \
                          makes from a JSON array";

/// A line's fields as JSON text, by name. Numbers stay text, so they are rounded only once.
type Fields<'a> = BTreeMap<String, &'a str>;

struct JsonLines {
    lines: Lines,
    line: String,
    columns: Vec<Column>,
    roles: Roles,
    /// The names of all columns, where every number is a coordinate and a new one would be lost.
    known: Option<HashSet<String>>,
    dimensions: usize,
}

/// Whether a file's first line is JSON, and not a row of a table that starts with a bracket.
pub(super) fn recognises(line: &str) -> bool {
    let line = line.trim();
    let inner = line.get(1..).unwrap_or_default().trim_start();
    match line.as_bytes().first() {
        Some(b'{') => inner.is_empty() || inner.starts_with(['"', '\'', '}']),
        Some(b'[') => {
            inner.is_empty()
                || inner.starts_with(['{', '['])
                || serde_json::from_str::<&RawValue>(line).is_ok()
                || line.ends_with(']') && ["NaN", "Infinity"].iter().any(|at| line.contains(at))
        }
        _ => false,
    }
}

pub(super) fn open(
    lines: Lines,
    sample: &Sample,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn Rows>> {
    let origin = &lines.origin;
    let mut rows = Vec::new();
    let mut positions = HashMap::new();
    let mut seen: Vec<(String, Vec<Content>)> = Vec::new();
    for (number, line) in sample.iter().filter(|(_, line)| !line.trim().is_empty()) {
        let fields = fields(line).map_err(|cause| origin.error_at(*number, cause))?;
        let mut in_order: Vec<_> = fields.iter().collect();
        in_order.sort_by_key(|(_, json)| json.as_ptr());
        for (name, json) in in_order {
            let position = *positions.entry(name.clone()).or_insert(seen.len());
            if position == seen.len() {
                seen.push((name.clone(), Vec::new()));
            }
            seen[position].1.push(content(json));
        }
        rows.push((*number, fields));
    }
    let columns = seen.into_iter().enumerate().map(|(position, (name, cells))| Column {
        position,
        name: Some(name),
        kind: kind_of(cells.into_iter()),
    });
    let columns: Vec<Column> = columns.collect();
    let bare_arrays = sample[0].1.trim_start().starts_with('[');
    let options = if bare_arrays { &ReadOptions::new() } else { options };
    let roles = columns::choose(&columns, options, notes).map_err(|cause| origin.error(cause))?;

    let first = &columns[roles.values[0]];
    let vectors = rows.iter().map(|(number, fields)| (*number, field(fields, first)));
    let (line, dimensions) = match vectors.into_iter().find(|v| content(v.1) == Content::Vector) {
        Some((line, json)) if first.kind == Kind::Vector => {
            (line, number::vector_length(&text(json)))
        }
        _ => (sample[0].0, roles.values.len()),
    };
    let dimensions = origin.dimensions(Some(line), dimensions as u64)?;
    lines.share_notes(notes);
    let known =
        (!roles.packed && options.column.is_none()).then(|| positions.into_keys().collect());
    Ok(Box::new(JsonLines { lines, line: String::new(), columns, roles, known, dimensions }))
}

fn fields(line: &str) -> Result<Fields<'_>, String> {
    let mut fields = Fields::new();
    if line.trim_start().starts_with('{') {
        flatten(line, "", 1, &mut fields).map_err(|error| syntax_error(line, &error))?;
        return Ok(fields);
    }
    let json = serde_json::from_str::<&RawValue>(line).map_err(|e| syntax_error(line, &e))?.get();
    if !json.starts_with('[') || json[1..].contains(['[', '{']) {
        return Err(ONE_A_LINE.into());
    }
    fields.insert(ARRAY.into(), json);
    Ok(fields)
}

fn flatten<'a>(
    object: &'a str,
    prefix: &str,
    depth: usize,
    fields: &mut Fields<'a>,
) -> serde_json::Result<()> {
    for (key, value) in serde_json::from_str::<BTreeMap<String, &RawValue>>(object)? {
        let name = if prefix.is_empty() { key } else { format!("{prefix}.{key}") };
        // Each nested field repeats the name, so a long one would multiply the line's size.
        if value.get().starts_with('{') && depth < MAX_DEPTH && name.len() <= 128 {
            flatten(value.get(), &name, depth + 1, fields)?;
        } else {
            fields.insert(name, value.get());
        }
    }
    Ok(())
}

fn syntax_error(line: &str, error: &serde_json::Error) -> String {
    let byte = error.column().saturating_sub(1);
    let (before, rest) = line.split_at_checked(byte).unwrap_or_default();
    // Python writes these although JSON does not have them.
    if let Some(word) = ["NaN", "Infinity"].into_iter().find(|word| rest.starts_with(word)) {
        let array = before.rsplit_once('[').filter(|(_, items)| !items.contains(']'));
        return match array {
            Some((_, items)) => {
                format!("value {}: {word} {NOT_FINITE}", items.matches(',').count())
            }
            None => format!("byte {byte}: {word} {NOT_FINITE}"),
        };
    }
    let message = error.to_string();
    let message = message.split(" at line ").next().unwrap_or_default();
    format!("invalid JSON at byte {byte}: {message}; {ONE_A_LINE}")
}

fn field<'a>(fields: &Fields<'a>, column: &Column) -> &'a str {
    column.name.as_ref().and_then(|name| fields.get(name)).copied().unwrap_or("null")
}

/// A string's content, and any other value as it is written.
fn text(json: &str) -> Cow<'_, str> {
    match json.starts_with('"').then(|| serde_json::from_str(json)) {
        Some(Ok(string)) => Cow::Owned(string),
        _ => Cow::Borrowed(json),
    }
}

fn content(json: &str) -> Content {
    match json.as_bytes().first() {
        Some(b'n') => Content::Missing,
        Some(b'"') if json.starts_with("\"[") && number::is_vector(&text(json)) => Content::Vector,
        Some(b'"') => Content::Text,
        Some(b'[') if number::is_vector(json) => Content::Vector,
        Some(b'-' | b'0'..=b'9') => Content::of(json),
        _ => Content::Other,
    }
}

impl JsonLines {
    fn append(&self, batch: &mut Batch) -> Result<(), String> {
        let fields = fields(&self.line)?;
        let in_field = |column: &Column, cause| format!("field {}: {cause}", column.label());
        if let Some(known) = &self.known {
            let new = |(name, json): &(&String, &&str)| {
                !known.contains(*name) && content(json).is_numeric()
            };
            if let Some((name, _)) = fields.iter().find(new) {
                return Err(format!("field {} is not in the first lines", excerpt(name)));
            }
        }
        for column in self.roles.values.iter().map(|&at| &self.columns[at]) {
            let cell = text(field(&fields, column));
            if self.roles.packed {
                number::parse_vector(&cell, self.dimensions, &mut batch.values)
            } else {
                number::parse(&cell, &mut Mark::Point).map(|value| batch.values.push(value))
            }
            .map_err(|cause| in_field(column, cause))?;
        }
        if let (Some(at), Some(names)) = (self.roles.names, &mut batch.names) {
            let json = field(&fields, &self.columns[at]);
            if matches!(json, "null" | "\"\"") {
                return Err(in_field(&self.columns[at], columns::MISSING_NAME.into()));
            }
            names.push(text(json).into_owned());
        }
        Ok(())
    }
}

impl Rows for JsonLines {
    fn shape(&self) -> Shape {
        Shape { dimensions: self.dimensions, rows: None, named: self.roles.names.is_some() }
    }

    fn read(&mut self, max_rows: usize, batch: &mut Batch, notes: &mut Vec<String>) -> Result<()> {
        for _ in 0..max_rows {
            let Some(number) = self.lines.read_filled(&mut self.line)? else { break };
            batch.reserve(1)?;
            self.append(batch).map_err(|cause| self.lines.origin.error_at(number, cause))?;
        }
        self.lines.share_notes(notes);
        Ok(())
    }
}
