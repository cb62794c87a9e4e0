//! Two texts as HTML, with the words marked in which they differ.

use std::ops::Range;

use similar::{Algorithm, DiffOp, DiffTag, capture_diff_slices};
use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

use crate::html::escape;

/// The characters of a text that are shown.
const SHOWN: usize = 600;
/// Of a longer text, a stretch that both have keeps up to this number of characters at each end.
const CONTEXT: usize = 60;
/// The words that are compared after those that both start with. The time may grow with their square.
const COMPARED: usize = 3000;
/// These part words and say little. Any other sign, such as a minus, counts as a word.
const PUNCTUATION: &str = ".,;:!?\"'`‘’“”„«»…、。，；：！？";
const GAP: &str = "<span class=\"gap\"> … </span>";

/// The words of a text, and where each lies. In scripts without blanks, each character is one.
fn words(text: &str) -> impl Iterator<Item = (String, Range<usize>)> {
    let is_word = |word: &str| word.chars().any(|c| !c.is_whitespace() && !PUNCTUATION.contains(c));
    let words = text.split_word_bound_indices().filter(move |(_, word)| is_word(word));
    words.map(|(at, word)| (word.to_lowercase().nfc().collect(), at..at + word.len()))
}

/// The stretches of each text that the other lacks. One is empty where only the other has words.
fn differences(texts: [&str; 2]) -> [Vec<Range<usize>>; 2] {
    let alike = words(texts[0]).zip(words(texts[1])).take_while(|(a, b)| a.0 == b.0).count();
    let [(left, left_places), (right, right_places)]: [(Vec<_>, Vec<_>); 2] =
        texts.map(|text| words(text).skip(alike).take(COMPARED).unzip());
    let mut steps = capture_diff_slices(Algorithm::Myers, &left, &right);
    let differs = |step: &DiffOp| step.tag() != DiffTag::Equal;
    // Words at the end may lack their match only because it was not compared.
    if left.len().max(right.len()) == COMPARED && steps.len() > 1 {
        steps.pop_if(|step| differs(step));
    }
    let stretches = |text: &str, places: &[Range<usize>], side: fn(&DiffOp) -> Range<usize>| {
        let stretch = |own: Range<usize>| {
            let start = places.get(own.start).map_or(text.len(), |first| first.start);
            start..if own.is_empty() { start } else { places[own.end - 1].end }
        };
        steps.iter().filter(|step| differs(step)).map(side).map(stretch).collect()
    };
    [
        stretches(texts[0], &left_places, DiffOp::old_range),
        stretches(texts[1], &right_places, DiffOp::new_range),
    ]
}

/// The first `count` characters of `text`, if it has more.
fn start(text: &str, count: usize) -> Option<&str> {
    text.char_indices().nth(count).map(|(end, _)| &text[..end])
}

/// The last `count` characters of `text`, if it has more.
pub fn end(text: &str, count: usize) -> Option<&str> {
    text.char_indices().nth_back(count).map(|(before, last)| &text[before + last.len_utf8()..])
}

/// HTML that takes text until it has [`SHOWN`] characters.
struct Excerpt {
    html: String,
    room: Option<usize>,
}

impl Excerpt {
    fn push(&mut self, text: &str, is_marked: bool) {
        let Some(room) = self.room.filter(|_| !text.is_empty()) else { return };
        let (open, close) = if is_marked { ("<mark>", "</mark>") } else { ("", "") };
        let cut = start(text, room);
        self.html.extend([open, &escape(cut.unwrap_or(text)), close, cut.map_or("", |_| GAP)]);
        self.room = cut.is_none().then(|| room - text.chars().count());
    }

    /// Adds a stretch that both texts have, less its middle if it is long.
    fn push_ends(&mut self, text: &str) {
        let ends = start(text, 3 * CONTEXT).and(start(text, CONTEXT)).zip(end(text, CONTEXT));
        let Some((first, last)) = ends else { return self.push(text, false) };
        // Whole words, where there are any.
        let first = first.rsplit_once(' ').map_or(first, |(words, _)| words);
        let last = last.split_once(' ').map_or(last, |(_, words)| words);
        self.push(first, false);
        self.html.extend(self.room.map(|_| GAP));
        self.push(last, false);
    }
}

/// A `text` as HTML with some `stretches` marked. Of a long one, those are what is shown.
pub fn excerpt(text: &str, stretches: &[Range<usize>]) -> String {
    let mut excerpt = Excerpt { html: String::new(), room: Some(SHOWN) };
    let is_shortened = start(text, SHOWN).is_some() && !stretches.is_empty();
    let shared = |excerpt: &mut Excerpt, text| match is_shortened {
        true => excerpt.push_ends(text),
        false => excerpt.push(text, false),
    };
    let mut done = 0;
    for stretch in stretches {
        shared(&mut excerpt, &text[done..stretch.start.max(done)]);
        excerpt.push(&text[stretch.start.max(done)..stretch.end.max(done)], true);
        done = done.max(stretch.end);
    }
    shared(&mut excerpt, &text[done..]);
    excerpt.html
}

pub fn marked(texts: [&str; 2]) -> [String; 2] {
    let stretches = differences(texts);
    [0, 1].map(|side| excerpt(texts[side], &stretches[side]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn brackets(left: &str, right: &str) -> [String; 2] {
        let plain = |html: String| html.replace("<mark>", "[").replace("</mark>", "]");
        marked([left, right]).map(|html| plain(html).replace(GAP, "…"))
    }

    #[test]
    fn words_that_differ_are_marked() {
        assert_eq!(
            brackets("a red fox ran", "A big old fox ran."),
            ["a [red] fox ran", "A [big old] fox ran."]
        );
        assert_eq!(
            brackets("if a < 5", "if a > 5 then"),
            ["if a [&lt;] 5", "if a [&gt;] 5 [then]"]
        );
        assert_eq!(
            brackets("今日は晴れです", "今日は雨です"),
            ["今日は[晴れ]です", "今日は[雨]です"]
        );
        assert_eq!(brackets("ฉันชอบแมว", "ฉันชอบปลา"), ["ฉันชอบ[แมว]", "ฉันชอบ[ปลา]"]);
        assert_eq!(brackets("caf\u{e9} x", "cafe\u{301} x"), ["caf\u{e9} x", "cafe\u{301} x"]);
        assert_eq!(brackets("one", ""), ["[one]", ""]);
    }

    #[test]
    fn a_long_text_shows_where_it_differs() {
        let filler = String::from_iter((0..2 * COMPARED).map(|at| format!("é{at} ")));
        let [left, right] =
            brackets(&format!("{filler}{filler}"), &format!("{filler}new {filler}"));
        assert!(left.contains("é5999 é0 ") && !left.contains('['), "{left}");
        assert!(right.contains("é5999 [new] é0 ") && right.matches('[').count() == 1, "{right}");
        for shown in [left, right].into_iter().chain(brackets(&filler, &filler.replace('5', "x"))) {
            assert!(shown.starts_with("é0 é1 ") && shown.contains('…'));
            assert!(shown.replace(['[', ']', '…'], "").chars().count() <= SHOWN);
        }
    }
}
