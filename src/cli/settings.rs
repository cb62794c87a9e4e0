//! The library names its settings in backticks. Here they become flags, or Python's keywords.

/// Each setting, its flag, and its keyword. One that ends in `=` may be followed by a value.
const SETTINGS: [[&str; 3]; 21] = [
    ["`against`", "--against", "against="],
    ["`allow_missing`", "--missing", "missing=\"skip\""],
    ["`column`", "--column", "column="],
    ["`decimal_comma`", "--decimal-comma", "decimal_comma=True"],
    ["`delimiter`", "--delimiter", "delimiter="],
    ["`encoder`", "encoder in Python", "encoder="],
    ["`encoding`", "--encoding", "encoding="],
    ["`format`", "--format", "format="],
    ["`header(false)`", "--no-header", "header=False"],
    ["`header(true)`", "--header", "header=True"],
    ["`id_column`", "--id-column", "id_column="],
    ["`memory`", "--memory", "memory="],
    ["`method` minhash", "--method minhash", "method=\"minhash\""],
    ["`method`", "--method", "method="],
    ["`no_id_column`", "--no-id-column", "no_id_column=True"],
    ["`radius`", "--radius", "radius="],
    ["`seen`", "--seen", "seen="],
    ["`similarity`", "--similarity", "similarity="],
    ["`skip_column`", "--skip-column", "skip_column="],
    ["`vectors`", "--vectors", "vectors="],
    ["`within`", "--within", "within="],
];

/// `message` with flags for its settings.
pub fn flagged(message: &str) -> String {
    renamed(message, |[_, flag, _]| flag)
}

/// `message` with Python's keywords for its settings.
pub fn in_python(message: &str) -> String {
    renamed(message, |[.., keyword]| keyword)
}

/// The user's own text, which is in double quotes, stays.
fn renamed(message: &str, pick: fn([&str; 3]) -> &str) -> String {
    let rename = |text: String, names: [&str; 3]| {
        let (setting, name) = (names[0], pick(names));
        // A value in quotes is the next piece, and joins its keyword.
        let last = text.strip_suffix(' ').filter(|at| at.ends_with(setting) && name.ends_with('='));
        last.unwrap_or(&text).replace(setting, name)
    };
    pieces(message)
        .map(|piece| match piece.starts_with('"') || !piece.contains('`') {
            true => piece.to_owned(),
            false => SETTINGS.into_iter().fold(piece.to_owned(), rename),
        })
        .collect()
}

/// Cuts a message before and after each text in double quotes.
pub fn pieces(mut rest: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let mut escaped = false;
        let closes = |letter| {
            let is_end = letter == '"' && !escaped;
            escaped = letter == '\\' && !escaped;
            is_end
        };
        let end = match rest.strip_prefix('"') {
            Some(inner) => inner.find(closes).map(|at| at + 2),
            None => rest.find('"'),
        };
        let piece;
        (piece, rest) = rest.split_at(end.unwrap_or(rest.len()));
        (!piece.is_empty()).then_some(piece)
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_settings_outside_quotes_become_flags() {
        let message = r#"column "a\"`column`\\": give `format` csv, `jq -c` or `header(false)`"#;
        assert_eq!(
            super::flagged(message),
            r#"column "a\"`column`\\": give --format csv, `jq -c` or --no-header"#
        );
    }

    #[test]
    fn a_keyword_takes_its_value() {
        let message = r#"give `method` minhash with `column` "`memory`""#;
        assert_eq!(super::in_python(message), r#"give method="minhash" with column="`memory`""#);
        assert_eq!(super::flagged(message), r#"give --method minhash with --column "`memory`""#);
    }
}
