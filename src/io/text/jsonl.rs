//! Reads JSON: an array of numbers, or an object, on each line or as each item of one array.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::Range;

use serde_json::value::RawValue;

use super::answers::Answers;
use super::chat;
use super::fields::{
    FIRST_ITEM, Fields, WHOLE_TABLE, content, field, fields, lone_surrogates, text,
};
use super::lines::{Lines, Sample};
use super::number::{self, Mark};
use super::profile::{Content, kind_of};
use super::rows::{Place, TextRows};
use super::value::parse_cell;
use crate::Result;
use crate::columns::{self, Column, Form, Kind, Looks, Schema, excerpt};
use crate::io::batch::{RowReader, Shape};
use crate::io::{Batch, Format, ReadOptions};

/// This number of rows with a lone surrogate get a note.
const NOTED_SURROGATES: usize = 3;

/// JSON is looked for below up to this number of other lines.
const MOST_ABOVE: usize = 20;

struct JsonLines {
    lines: Lines,
    line: String,
    schema: Schema,
    /// The names of all columns, where every number is a coordinate and a new one would be lost.
    known: Option<HashSet<String>>,
    /// Those by which columns of texts were chosen.
    patterns: Vec<String>,
    dimensions: usize,
    bare_arrays: bool,
    layout: Layout,
    rows_read: usize,
    /// The rows so far in which a text had a lone surrogate.
    mended: usize,
    /// The latest line that has several rows, its number, and those of them that are still to come.
    answers: (Answers, u64, Range<usize>),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Layout {
    Lines,
    Array,
}

impl Layout {
    /// Adds the row to a message, where rows may share a line.
    pub fn in_row(self, row: usize, cause: String) -> String {
        if self == Self::Array { format!("row {row}: {cause}") } else { cause }
    }
}

/// The line on which JSON starts below a comment, a title or a Markdown fence. Cut at its blanks
/// or commas, it would pass for a table of some of its numbers.
pub(super) fn starts_late(sample: &Sample) -> Option<u64> {
    let starts = |line: &str| {
        let is_object = |text: &str| {
            text.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'))
        };
        let is_json = || serde_json::from_str::<&RawValue>(line).is_ok();
        line == "[" || is_object(line) && is_json() || line.strip_prefix('[').is_some_and(is_object)
    };
    // After a quote, such a line may be part of a cell.
    let unquoted = sample.iter().take_while(|(_, line)| !line.contains('"')).count();
    let mut early = sample.iter().take(1 + unquoted.min(MOST_ABOVE)).skip(1);
    early.find(|(_, line)| starts(line.trim())).map(|&(number, _)| number)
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
    layout: Layout,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn TextRows>> {
    let origin = &lines.origin;
    if layout == Layout::Lines && sample[0].1.trim() == "{" {
        let cause = format!(
            "an object spans lines, but JSON Lines has one a line (`jq -c` writes that); {WHOLE_TABLE}"
        );
        return Err(origin.error_at(sample[0].0, cause));
    }
    let mut rows = Vec::new();
    let mut positions = HashMap::new();
    let mut seen: Vec<(String, Vec<&str>)> = Vec::new();
    for (number, line) in sample.iter().filter(|(_, line)| !line.trim().is_empty()) {
        let line = if options.skip_missing && line.trim() == "null" { "{}" } else { line };
        let fields = fields(line, !options.texts)
            .map_err(|cause| origin.error_at(*number, layout.in_row(rows.len(), cause)))?;
        let mut in_order: Vec<_> = fields.iter().collect();
        in_order.sort_by_key(|(_, json)| json.as_ptr());
        for (name, json) in in_order {
            let position = *positions.entry(name.clone()).or_insert(seen.len());
            if position == seen.len() {
                seen.push((name.clone(), Vec::new()));
            }
            seen[position].1.push(json);
        }
        rows.push((*number, fields));
    }
    // In a shard of failed requests, no row has the vector or the text, nor perhaps any other field.
    if let Some(Schema { columns, roles }) =
        options.agreed.as_ref().and_then(|at| at.schema.as_ref())
    {
        let is_absent = |at: &&usize| {
            let name = columns[**at].heading();
            !positions.keys().any(|own| own.eq_ignore_ascii_case(&name))
        };
        let has_any = !roles.compared().all(|at| is_absent(&at));
        let has_failed = options.skip_missing && !has_any;
        let failed = roles.compared().chain(&roles.carried).filter(|_| has_failed);
        // One of several texts may be optional.
        let failed = failed.chain(roles.texts.iter().filter(|_| has_any));
        let names = roles.names.iter().filter(|_| has_failed || !roles.needs_names);
        for &at in BTreeSet::from_iter(failed.chain(names).filter(is_absent)) {
            seen.push((columns[at].heading(), Vec::new()));
        }
    }
    let columns = seen.into_iter().enumerate().map(|(position, (name, cells))| {
        let is_flag = |json: &&str| matches!(*json, "true" | "false" | "null");
        let kind = match kind_of(cells.iter().map(|json| content(json))) {
            Kind::Other if cells.iter().all(is_flag) => Kind::Ordered,
            // A text may look like anything.
            Kind::Vector if options.texts && cells[0].starts_with('"') => Kind::Text,
            Kind::Vector | Kind::Other if options.texts && chat::are_chats(&cells) => Kind::Chat,
            kind => kind,
        };
        let code = options.bits.then(|| {
            let are_numbers = !cells.iter().any(|json| json.starts_with('"'));
            let texts = Vec::from_iter(cells.iter().map(|json| text(json)));
            Form::of_texts(&texts, are_numbers, options.wanted_bytes())
        });
        let mut looks = Looks::default();
        if matches!(kind, Kind::Text | Kind::Other) {
            let mut texts: Vec<_> =
                cells.into_iter().filter(|&json| json != "null").map(text).collect();
            texts.resize(rows.len(), "".into());
            looks = Looks::of_texts(&texts);
        } else if kind == Kind::Vector {
            looks = Looks::of_lists(&Vec::from_iter(cells.into_iter().map(text)));
        }
        let mut column = Column { position, name: Some(name), kind, looks };
        column.set_code(code.flatten());
        column
    });
    let columns: Vec<Column> = columns.collect();
    let first = sample.iter().map(|(_, line)| line.trim()).find(|&line| line != "null");
    let bare_arrays = first.is_some_and(|line| line.starts_with('['));
    let (skip_missing, bits) = (options.skip_missing, options.bits);
    let bare = ReadOptions { skip_missing, bits, ..ReadOptions::new() };
    let options = if bare_arrays && !options.texts { &bare } else { options };
    let settled = options.texts || options.agreed.is_some();
    let alone = rows.len() == 1 && layout == Layout::Lines && !bare_arrays && !settled;
    let roles = options.roles(&columns, notes).map_err(|cause| {
        origin.error(if alone { format!("{cause}; {WHOLE_TABLE}") } else { cause })
    })?;
    let vector = roles.packed.then(|| &columns[roles.values[0]]);
    if alone
        && options.columns.is_empty()
        && is_whole_table(&sample[0].1, &rows[0].1, vector, origin.extension() == "json")
    {
        return Err(origin.error(format!("would be read as a single row; {WHOLE_TABLE}")));
    }

    let has_vector = |(number, fields): &(u64, Fields<'_>)| {
        let json = field(fields, vector.filter(|_| roles.encoded.is_none())?);
        (content(json) == Content::Vector).then(|| (*number, number::vector_length(&text(json))))
    };
    let agreed = options.agreed.as_ref().map(|agreed| agreed.dimensions);
    let otherwise = (sample[0].0, roles.encoded.or(agreed).unwrap_or(roles.values.len()));
    let (line, dimensions) = rows.iter().find_map(has_vector).unwrap_or(otherwise);
    let dimensions = options.checked_dimensions(origin, Some(line), dimensions)?;
    lines.share_notes(notes);
    let patterns = options.columns.iter().filter(|name| options.texts && name.contains('*'));
    let known =
        (!roles.packed && options.columns.is_empty()).then(|| positions.into_keys().collect());
    Ok(Box::new(JsonLines {
        lines,
        line: String::new(),
        schema: Schema { columns, roles },
        known,
        patterns: patterns.cloned().collect(),
        dimensions,
        bare_arrays,
        layout,
        rows_read: 0,
        mended: 0,
        answers: Default::default(),
    }))
}

/// Whether one object is a table by columns or by rows, as pandas, Chroma and others write it.
///
/// `vector` is the field that would be read, if a single one would. A file that `is_document` by
/// its name gets less benefit of the doubt.
fn is_whole_table(
    object: &str,
    fields: &Fields<'_>,
    vector: Option<&Column>,
    is_document: bool,
) -> bool {
    if let Ok(nested) =
        serde_json::from_str::<BTreeMap<String, BTreeMap<String, &RawValue>>>(object)
        && let Some(first) = nested.values().next()
    {
        let numbered = |key: &String| key.parse::<i64>().is_ok();
        let alike = nested.values().all(|inner| inner.keys().eq(first.keys()));
        return alike
            && (nested.len() > 1
                || first.len() > 1 && (is_document || first.keys().all(numbered)));
    }
    let length = vector.map(|column| number::vector_length(field(fields, column)));
    let is_column = |json: &&str| {
        let items = serde_json::from_str::<Vec<&RawValue>>(json).unwrap_or_default();
        let nested = items.first().is_some_and(|item| item.get().starts_with(['[', '{']));
        items.len() > 1 && (nested || Some(items.len()) == length)
    };
    let mut others = fields.values().filter(|json| content(json) != Content::Vector);
    !vector.is_some_and(Column::is_named_like_vectors) && others.any(is_column)
}

fn in_field(column: &Column, cause: &str) -> String {
    format!("field {}: {cause}", column.label())
}

/// An object has become fields of its own, and must not pass for a null.
fn is_object(fields: &Fields<'_>, column: &Column) -> bool {
    let within = column.heading() + ".";
    fields.keys().any(|name| name.starts_with(&within))
}

impl JsonLines {
    /// The answers in the current line, if it has several and they hold the vectors.
    fn several(&self) -> Option<Answers> {
        let Schema { columns, roles } = &self.schema;
        let name = columns[*roles.values.first()?].name.as_deref()?;
        Answers::of(&self.line, name.split_once(FIRST_ITEM)?.0)
    }

    /// Makes the next row the current line. Returns the line's number and, if the row is one of
    /// several answers, its input's.
    fn advance(&mut self) -> Result<Option<(u64, Option<String>)>> {
        loop {
            let (answers, number, left) = &mut self.answers;
            if let Some(at) = left.next() {
                self.line = answers.only(at..at + 1);
                return Ok(Some((*number, Some(answers.input(at)))));
            }
            let Some(number) = self.lines.read_filled(&mut self.line)? else { return Ok(None) };
            let Some(answers) = self.several() else { return Ok(Some((number, None))) };
            let all = 0..answers.len();
            self.answers = (answers, number, all);
        }
    }

    fn append_vector(&self, fields: &Fields<'_>, batch: &mut Batch) -> Result<(), String> {
        let Schema { columns, roles } = &self.schema;
        if let Some(known) = &self.known {
            let new = |(name, json): &(&String, &&str)| {
                !known.contains(*name) && content(json).is_numeric()
            };
            if let Some((name, _)) = fields.iter().find(new) {
                return Err(format!("field {} is not in the first lines", excerpt(name)));
            }
        }
        let values = || roles.values.iter().map(|&at| &columns[at]);
        for column in values() {
            let list = column.name.as_deref().and_then(|name| name.split_once(FIRST_ITEM));
            let is_other = |json: &&str| !number::is_missing_vector(json);
            if let Some((list, _)) = list.filter(|at| fields.get(at.0).is_some_and(is_other)) {
                return Err(format!("field {} must be a list of one vector", excerpt(list)));
            }
        }
        if roles.skip_missing
            && values().all(|at| number::is_missing_vector(&text(field(fields, at))))
        {
            batch.push_missing();
            return Ok(());
        }
        values().try_for_each(|column| {
            let (cell, vector) = (text(field(fields, column)), (roles, self.dimensions));
            parse_cell(&cell, vector, &mut Mark::Point, &mut batch.sink())
                .map_err(|cause| in_field(column, &cause))
        })
    }

    fn append_text(&self, fields: &Fields<'_>, batch: &mut Batch) -> Result<(), String> {
        let Schema { columns, roles } = &self.schema;
        let is_late = |name: &&String| {
            self.patterns.iter().any(|pattern| columns::fits(pattern, name))
                && columns.iter().all(|column| column.name.as_ref() != Some(*name))
        };
        if let Some(name) = fields.keys().find(is_late) {
            return Err(format!(
                "field {} matches the `column`, but none of the first rows has it; give it to the first row, as null",
                excerpt(name)
            ));
        }
        let cell = |&at: &usize| {
            let (column, json) = (&columns[at], field(fields, &columns[at]));
            if json == "null" && roles.texts.len() > 1 && is_object(fields, column) {
                return Err(in_field(column, "it is no text"));
            }
            chat::cell(json).map_err(|cause| in_field(column, &cause))
        };
        let cells: Vec<_> =
            roles.texts.iter().filter(|_| !roles.is_bare).map(cell).collect::<Result<_, _>>()?;
        batch.push_text(roles, cells).map_err(|(at, cause)| in_field(&columns[at], cause))
    }

    /// Appends the row of the current line, and tells of any lone surrogate in its texts.
    fn append(&self, batch: &mut Batch) -> Result<Option<String>, String> {
        let (Schema { columns, roles }, row) = (&self.schema, batch.rows());
        if self.bare_arrays && roles.skip_missing && number::is_missing_vector(self.line.trim()) {
            batch.push_missing();
            return Ok(None);
        }
        let fields = fields(&self.line, roles.texts.is_empty())?;
        for (column, cells) in roles.carried.iter().map(|&at| &columns[at]).zip(batch.carried()) {
            cells.push(match field(&fields, column) {
                "null" if !is_object(&fields, column) => String::new(),
                json if json.starts_with(['[', '{', 'n']) => {
                    return Err(in_field(column, "it is no text"));
                }
                json => text(json).into_owned(),
            });
        }
        match roles.texts.is_empty() {
            true => self.append_vector(&fields, batch)?,
            false => self.append_text(&fields, batch)?,
        }
        if let (Some(at), Some(names)) = (roles.names, &mut batch.names) {
            let json = Some(field(&fields, &columns[at])).filter(|&json| json != "null");
            let name = json.map(text).unwrap_or_default();
            if name.is_empty() && roles.needs_names && batch.missing.last() != Some(&row) {
                return Err(in_field(&columns[at], columns::MISSING_NAME));
            }
            names.push(name.into_owned());
        }
        Ok(roles.texts.iter().chain(&roles.carried).chain(&roles.names).find_map(|&at| {
            let json = field(&fields, &columns[at]);
            let escape = &json[lone_surrogates(json).next()?..][..6];
            Some(in_field(&columns[at], &format!("the lone surrogate {escape} is read as U+FFFD")))
        }))
    }
}

impl TextRows for JsonLines {
    fn format(&self) -> Format {
        Format::JsonLines
    }

    fn lines(&self) -> &Lines {
        &self.lines
    }

    fn skip(&mut self) -> Result<Option<Place<'_>>> {
        let Some(line) = self.lines.read_filled(&mut self.line)? else { return Ok(None) };
        Ok(Some(match (self.several(), self.layout) {
            (Some(answers), _) => {
                self.answers.0 = answers;
                Place::Several(line, &self.answers.0)
            }
            (None, Layout::Lines) => Place::Lines(line..=line),
            (None, Layout::Array) => Place::Item(&self.line),
        }))
    }
}

impl RowReader for JsonLines {
    fn shape(&self) -> Shape {
        Shape { dimensions: self.dimensions, rows: None, named: self.schema.roles.names.is_some() }
    }

    fn schema(&self) -> Option<&Schema> {
        (!self.bare_arrays).then_some(&self.schema)
    }

    fn read(&mut self, max_rows: usize, batch: &mut Batch, notes: &mut Vec<String>) -> Result<()> {
        while batch.rows() < max_rows {
            let Some((number, input)) = self.advance()? else { break };
            batch.reserve(1)?;
            let mended = self.append(batch).map_err(|cause| {
                self.lines.origin.error_at(number, self.layout.in_row(self.rows_read, cause))
            })?;
            let name = batch.names.as_mut().and_then(|names| names.last_mut());
            if let Some((name, input)) = name.zip(input) {
                *name = format!("{name}[{input}]");
            }
            if let Some(note) = mended.filter(|_| self.mended < NOTED_SURROGATES) {
                self.mended += 1;
                let last =
                    if self.mended == NOTED_SURROGATES { "; no more are listed" } else { "" };
                notes.push(format!("line {number}, row {}, {note}{last}", self.rows_read));
            }
            self.rows_read += 1;
        }
        self.lines.share_notes(notes);
        Ok(())
    }
}
