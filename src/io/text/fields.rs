//! The fields of one JSON object, by their dotted names.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::number;
use super::profile::Content;
use crate::columns::{Column, is_vector_name};
use crate::io::origin::NOT_FINITE;

/// Objects are opened to this depth, and their fields named as in `result.embedding`.
const MAX_DEPTH: usize = 4;

/// Follows the name of a list in that of a field inside it.
pub(super) const FIRST_ITEM: &str = "[0]";

/// The list in which OpenAI's API and its kin answer, and the field that numbers its items.
const ANSWER_LIST: &str = "data";
pub(super) const ANSWER_INDEX: &str = "index";

/// The name of the only column of a line that is an array.
const ARRAY: &str = "vector";

pub(super) const WHOLE_TABLE: &str = "if this one JSON object is a whole table, write an object \
    for each row instead, as pandas does with to_json(orient=\"records\")";

const ONE_A_LINE: &str = "JSON Lines has one whole object or vector a line, which `jq -c '.[]'` \
                          makes from a JSON array; `format` json reads an array of vectors as it is";

/// A line's fields as JSON text, by name. Numbers stay text, so they are rounded only once.
pub(super) type Fields<'a> = BTreeMap<String, &'a str>;

/// Lists are opened only if they may `hold_vectors`.
pub(super) fn fields(line: &str, hold_vectors: bool) -> Result<Fields<'_>, String> {
    let mut fields = Fields::new();
    if line.trim_start().starts_with('{') {
        flatten(line, ("", 1), hold_vectors, &mut fields)
            .map_err(|error| syntax_error(line, &error))?;
        return Ok(fields);
    }
    let json = serde_json::from_str::<&RawValue>(line).map_err(|e| syntax_error(line, &e))?.get();
    if !json.starts_with('[') || json.contains('{') || has_several_lists(json) {
        return Err(ONE_A_LINE.into());
    }
    fields.insert(ARRAY.into(), json);
    Ok(fields)
}

fn flatten<'a>(
    object: &'a str,
    (prefix, depth): (&str, usize),
    hold_vectors: bool,
    fields: &mut Fields<'a>,
) -> serde_json::Result<()> {
    for (key, value) in serde_json::from_str::<BTreeMap<String, &RawValue>>(object)? {
        let name = if prefix.is_empty() { key } else { format!("{prefix}.{key}") };
        // Each nested field repeats the name, so a long one would multiply the line's size.
        if value.get().starts_with('{') && depth < MAX_DEPTH && name.len() <= 128 {
            flatten(value.get(), (&name, depth + 1), hold_vectors, fields)?;
        } else if hold_vectors && let Some((key, vector, items)) = first_vector(&name, value.get())
        {
            fields.insert(format!("{name}{FIRST_ITEM}.{key}"), vector);
            // The first item must not pass for all.
            fields.extend((items > 1).then(|| (name, value.get())));
        } else {
            fields.insert(name, value.get());
        }
    }
    Ok(())
}

/// The key and the vector of the first object in a list, and the number of objects. That is one,
/// unless they are the answers to a request with several inputs.
fn first_vector<'a>(name: &str, list: &'a str) -> Option<(String, &'a str, usize)> {
    list.strip_prefix('[')
        .filter(|inner| inner.trim_start().starts_with('{') && name.len() <= 128)?;
    let objects = serde_json::from_str::<Vec<BTreeMap<String, &RawValue>>>(list).ok()?;
    let are_answers = name.rsplit('.').next() == Some(ANSWER_LIST)
        && objects.iter().all(|object| object.contains_key(ANSWER_INDEX));
    let count = Some(objects.len()).filter(|&count| count == 1 || are_answers)?;
    let (key, json) = objects.into_iter().next()?.into_iter().find(|at| is_vector_name(&at.0))?;
    Some((key, json.get(), count))
}

fn syntax_error(line: &str, error: &serde_json::Error) -> String {
    // An item of an indented array spans lines, and the parser counts from the start of the last.
    let above = line.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len);
    let byte = above.sum::<usize>() + error.column().saturating_sub(1);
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

pub(super) fn field<'a>(fields: &Fields<'a>, column: &Column) -> &'a str {
    column.name.as_ref().and_then(|name| fields.get(name)).copied().unwrap_or("null")
}

/// A string's content, with U+FFFD for each lone surrogate, and any other value as it is written.
pub(super) fn text(json: &str) -> Cow<'_, str> {
    let mend = |_| {
        let mut mended = json.to_owned();
        lone_surrogates(json).for_each(|at| mended.replace_range(at..at + 6, "\\ufffd"));
        serde_json::from_str(&mended)
    };
    match json.starts_with('"').then(|| serde_json::from_str(json).or_else(mend)) {
        Some(Ok(string)) => Cow::Owned(string),
        _ => Cow::Borrowed(json),
    }
}

/// Where `json` has an escape for one half of a surrogate pair without the other.
pub(super) fn lone_surrogates(json: &str) -> impl Iterator<Item = usize> {
    let unit = |at: usize| u16::from_str_radix(json.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let mut next = 0;
    std::iter::from_fn(move || {
        loop {
            let at = next + json.get(next..)?.find('\\')?;
            next = at + 2;
            match unit(at) {
                Some(0xd800..0xdc00) if matches!(unit(at + 6), Some(0xdc00..0xe000)) => next += 10,
                Some(0xd800..0xe000) => return Some(at),
                _ => {}
            }
        }
    })
}

fn has_several_lists(json: &str) -> bool {
    json.split_once(']').is_some_and(|(_, rest)| rest.contains('['))
}

pub(super) fn content(json: &str) -> Content {
    match json.as_bytes().first() {
        Some(b'n') => Content::Missing,
        Some(b'"') if json.starts_with("\"[") && number::is_vector(&text(json)) => Content::Vector,
        Some(b'"') => Content::Text,
        Some(b'[') if number::is_vector(json) && !has_several_lists(json) => Content::Vector,
        Some(b'-' | b'0'..=b'9') => Content::of(json),
        _ => Content::Other,
    }
}
