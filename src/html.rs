//! What the HTML pages share. They need no other file, and run no script.

const STYLE: &str = "\
body { font: 15px/1.45 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
  color: #111; background: #fff }
h1 { overflow-wrap: anywhere }
svg { width: 34rem; max-width: 100%; height: auto }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
.text { text-align: left }";

/// Text as text. Control characters become their pictures.
pub fn escape(text: &str) -> String {
    let shown = |c: char| match c {
        '\n' | '\t' => c,
        '\0'..' ' => char::from_u32(0x2400 + c as u32).unwrap_or(c),
        _ => c,
    };
    let text: String = text.replace("\r\n", "\n").chars().map(shown).collect();
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// A page with this `title`, some more `style`, and this HTML below its heading.
pub fn page(title: &str, style: &str, body: &str) -> String {
    let title = escape(title);
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>{title}</title>\n<style>\n{STYLE}\n{style}\n</style>\n<h1>{title}</h1>\n{body}\n</html>\n"
    )
}

/// A table with a row of headings. This number of leading columns hold `texts`, and the others numbers.
pub fn table(rows: &[Vec<String>], texts: usize) -> String {
    let row = |(number, cells): (usize, &Vec<String>)| {
        let tag = if number == 0 { "th" } else { "td" };
        let cell = |(column, text): (usize, &String)| {
            let class = if column < texts { " class=\"text\"" } else { "" };
            format!("<{tag}{class}>{}", escape(text))
        };
        format!("<tr>{}\n", cells.iter().enumerate().map(cell).collect::<String>())
    };
    let rows: String = rows.iter().enumerate().map(row).collect();
    format!("<div class=\"wide\"><table>\n{rows}</table></div>")
}
