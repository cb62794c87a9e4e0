//! JSON's lists of texts or of messages, as cells.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::fields::text;
use crate::columns::Cell;

/// Whether some `cells` of a column are lists, and the first value in those is no number or boolean.
pub(super) fn are_chats(cells: &[&str]) -> bool {
    let lists = || cells.iter().filter(|json| json.starts_with('['));
    // Brackets, commas and the letters of `null` may come before it.
    let is_value = |&byte: &u8| !byte.is_ascii_whitespace() && !b"[],nul".contains(&byte);
    let first = lists().find_map(|json| json.bytes().find(is_value));
    lists().next().is_some() && matches!(first, None | Some(b'"' | b'{'))
}

/// The cell of a field of texts. A number there is read as it is written.
pub(super) fn cell(json: &str) -> Result<Cell, String> {
    match json.starts_with(['[', '{', 'n']) {
        true => nested(json, 0),
        false => Ok(Cell::Text(text(json).into_owned())),
    }
}

fn nested(json: &str, depth: usize) -> Result<Cell, String> {
    if depth > Cell::MAX_DEPTH {
        return Err(format!("it is nested over {} deep", Cell::MAX_DEPTH));
    }
    let inner = |json: &RawValue| nested(json.get(), depth + 1);
    let invalid = |error| format!("invalid JSON: {error}");
    Ok(match json.as_bytes().first() {
        Some(b'[') => {
            let items: Vec<&RawValue> = serde_json::from_str(json).map_err(invalid)?;
            Cell::List(items.into_iter().map(inner).collect::<Result<_, _>>()?)
        }
        Some(b'{') => {
            let fields: BTreeMap<String, &RawValue> =
                serde_json::from_str(json).map_err(invalid)?;
            let fields = fields.into_iter().map(|(name, json)| Ok((name, inner(json)?)));
            Cell::Fields(fields.collect::<Result<_, String>>()?)
        }
        Some(b'"') => Cell::Text(text(json).into_owned()),
        Some(b'n') => Cell::Null,
        Some(first @ (b't' | b'f')) => Cell::Number(u8::from(*first == b't').to_string()),
        // As the same number would come from a typed column.
        _ => Cell::Number(match json.parse::<f64>() {
            Ok(float) if json.contains(['.', 'e', 'E']) => float.to_string(),
            _ => json.into(),
        }),
    })
}
