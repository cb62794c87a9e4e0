//! Decoded lines of bounded length.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::{fmt, mem};

use encoding_rs::{Encoding, WINDOWS_1252};

use super::array::{self, Array};
use super::cells::Record;
use super::decode::to_utf8;
use super::fields::WHOLE_TABLE;
use super::limit::MAX_LINE_BYTES;
use crate::Result;
use crate::io::ReadOptions;
use crate::io::origin::Origin;
use crate::io::source::Source;

/// Detection looks at this many lines, or at fewer once they take [`SAMPLE_BYTES`]. Reasoned.
const SAMPLE_LINES: usize = 1000;
const SAMPLE_BYTES: usize = 1 << 20;
/// However long they are, a title, a header and some rows must be seen.
const MIN_SAMPLE_LINES: usize = 8;

/// Up to this number of empty rows get a note each.
const NOTED_GAPS: usize = 5;

/// The first lines of a file, with their numbers.
pub(super) type Sample = [(u64, String)];

/// The lines of a text file, without their line ends. Blank lines are kept.
///
/// Compression, byte-order marks, UTF-16 and code pages are handled as by [`Reader`](crate::io::Reader).
/// A line longer than [`MAX_LINE_BYTES`] is an error, and the iterator ends after any error.
///
/// ```
/// use qsrank::io::{Lines, ReadOptions};
///
/// let lines = Lines::from_reader(&b"\xef\xbb\xbf7\r\n12"[..], "ids.txt", &ReadOptions::new())?;
/// assert_eq!(lines.collect::<Result<Vec<_>, _>>()?, ["7", "12"]);
/// # Ok::<(), qsrank::Error>(())
/// ```
pub struct Lines {
    pub(super) origin: Origin,
    input: BufReader<Source>,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) terminator: u8,
    lines_read: u64,
    sampled: VecDeque<(u64, String)>,
    /// A line's memory, for the next one.
    spare: String,
    notes: Vec<String>,
    guessed_encoding: bool,
    /// The first of the empty rows since the last full one, and how many such runs there were.
    gap: Option<u64>,
    gaps: usize,
    /// Set where the file is one JSON array, whose items then stand for lines.
    array: Option<Array>,
    ended: bool,
}

impl Lines {
    /// Opens a file, or standard input when the path is `-`. Only the options' encoding is used.
    ///
    /// # Errors
    ///
    /// When the file cannot be read or is not text, or the encoding is unknown.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        Self::new(Source::open(path.as_ref())?.decompressed()?, options)
    }

    /// Reads from a stream, for which `name` stands in messages.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn from_reader(
        reader: impl Read + Send + 'static,
        name: impl Into<String>,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::new(Source::from_reader(reader, name.into()).decompressed()?, options)
    }

    /// What the user must be told about the lines so far: that their encoding was guessed.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub(super) fn new(source: Source, options: &ReadOptions) -> Result<Self> {
        let (mut source, encoding) = to_utf8(source, options.encoding.as_deref())?;
        let origin = source.origin.clone();
        if is_binary(source.peek(4096)?) {
            return Err(origin.error(
                "is neither text nor a known binary format; see `format`, or `encoding` for \
                 UTF-16 without a byte-order mark",
            ));
        }
        let terminator = terminator(&mut source)?;
        Ok(Self {
            origin,
            input: BufReader::with_capacity(1 << 16, source),
            encoding,
            terminator,
            lines_read: 0,
            sampled: VecDeque::new(),
            spare: String::new(),
            notes: Vec::new(),
            guessed_encoding: false,
            gap: None,
            gaps: 0,
            array: None,
            ended: false,
        })
    }

    /// Reads the items of a JSON array in place of lines, if the file is one of objects or, where
    /// that is allowed, of `vectors`. Says whether it is. Nothing may have been read yet.
    pub(super) fn open_array(&mut self, vectors: bool) -> Result<bool> {
        let is_array = array::recognises(self.input.get_mut().peek(4096)?, vectors);
        self.array = is_array.then(Array::default);
        Ok(is_array)
    }

    /// The start of the text. Nothing may have been read yet.
    pub(super) fn head(&mut self) -> Result<&[u8]> {
        self.input.get_mut().peek(SAMPLE_BYTES)
    }

    pub(super) fn is_array(&self) -> bool {
        self.array.is_some()
    }

    /// The first lines from the first that is not blank. They will be read again.
    pub(super) fn sample(&mut self) -> Result<Vec<(u64, String)>> {
        let (mut sample, mut bytes, mut line) = (Vec::new(), 0, String::new());
        // Lines that end inside quotes do not count, so that one long text cannot fill the sample.
        let (mut rows, mut in_quotes) = (0, false);
        while (sample.len() < MIN_SAMPLE_LINES
            || rows < MIN_SAMPLE_LINES && bytes < MAX_LINE_BYTES
            || rows < SAMPLE_LINES && bytes < SAMPLE_BYTES)
            && sample.len() < SAMPLE_BYTES
            && let Some(number) = self.read(&mut line)?
        {
            if !sample.is_empty() || !line.trim().is_empty() {
                bytes += line.len();
                in_quotes ^= line.bytes().filter(|&byte| byte == b'"').count() % 2 == 1;
                rows += usize::from(!in_quotes);
                sample.push((number, mem::take(&mut line)));
            }
        }
        self.sampled = sample.iter().cloned().collect();
        Ok(sample)
    }

    /// Drops the lines of the sample that come before line `number`.
    pub(super) fn skip_to(&mut self, number: u64) {
        self.sampled.retain(|&(line, _)| line >= number);
    }

    /// Replaces `record` with the next row of a table. Returns its lines if it has several.
    pub(super) fn read_record(
        &mut self,
        record: &mut Record,
        delimiter: u8,
    ) -> Result<Option<Vec<String>>> {
        let (mut first, mut later, mut failure) = (mem::take(&mut self.spare), Vec::new(), None);
        let Some(start) = self.read(&mut first)? else { return Ok(None) };
        let closed = record.read((start, &first), delimiter, || {
            let mut line = String::new();
            self.read(&mut line).map_err(|error| failure = Some(error)).ok()??;
            later.push(line.clone());
            Some(line)
        });
        failure.map_or(Ok(()), Err)?;
        if !closed {
            return Err(self.origin.error_at(start, "a quote is never closed"));
        }
        if record.last_line > start {
            later.insert(0, first);
            return Ok(Some(later));
        }
        for (offset, line) in later.into_iter().enumerate().rev() {
            self.sampled.push_front((start + 1 + offset as u64, line));
        }
        self.spare = first;
        Ok(Some(Vec::new()))
    }

    /// Records that the row on line `number` is skipped as empty.
    pub(super) fn saw_empty(&mut self, number: u64) {
        self.gap.get_or_insert(number);
    }

    /// Records that a row is read, which shows that any empty ones before it were amid the data.
    pub(super) fn saw_row(&mut self) {
        let Some(line) = self.gap.take() else { return };
        self.gaps += 1;
        if self.gaps <= NOTED_GAPS {
            let more = if self.gaps == NOTED_GAPS { "; no more such lines are listed" } else { "" };
            self.notes
                .push(format!("line {line} is empty and is skipped, so later ids shift{more}"));
        }
    }

    /// Adds this file's notes to a reader's, each once.
    pub(super) fn share_notes(&self, notes: &mut Vec<String>) {
        for note in &self.notes {
            if !notes.contains(note) {
                notes.push(note.clone());
            }
        }
    }

    /// Replaces `line` with the next that is not blank, and returns its number.
    pub(super) fn read_filled(&mut self, line: &mut String) -> Result<Option<u64>> {
        while let Some(number) = self.read(line)? {
            if !line.trim_start().is_empty() {
                self.saw_row();
                return Ok(Some(number));
            }
            self.saw_empty(number);
        }
        Ok(None)
    }

    /// Replaces `line` with the next one, and returns its number.
    pub(super) fn read(&mut self, line: &mut String) -> Result<Option<u64>> {
        if let Some((number, text)) = self.sampled.pop_front() {
            *line = text;
            return Ok(Some(number));
        }
        let mut bytes = mem::take(line).into_bytes();
        bytes.clear();
        if let Some(array) = &mut self.array {
            let Some(number) = array.read(&mut self.input, &mut bytes, &self.origin)? else {
                return Ok(None);
            };
            self.lines_read = number;
            *line = String::from_utf8(bytes).or_else(|error| self.legacy(error.as_bytes()))?;
            return Ok(Some(number));
        }
        let mut input = (&mut self.input).take(MAX_LINE_BYTES as u64 + 2);
        let count = input.read_until(self.terminator, &mut bytes).map_err(|e| self.origin.io(e))?;
        if count == 0 {
            return Ok(None);
        }
        self.lines_read += 1;
        let cut_short = count == MAX_LINE_BYTES + 2 && bytes.last() != Some(&self.terminator);
        while bytes.pop_if(|last| matches!(last, b'\n' | b'\r')).is_some() {}
        if cut_short || bytes.len() > MAX_LINE_BYTES {
            let mut cause = format!("the line is longer than the limit of {MAX_LINE_BYTES} bytes");
            if self.lines_read == 1 && bytes.starts_with(b"{\"") {
                cause = format!("{cause}; {WHOLE_TABLE}");
            }
            return Err(self.origin.error_at(self.lines_read, cause));
        }
        *line = String::from_utf8(bytes).or_else(|error| self.legacy(error.as_bytes()))?;
        // Files that were joined with `cat` keep their byte-order marks.
        if line.starts_with('\u{feff}') {
            line.remove(0);
        }
        Ok(Some(self.lines_read))
    }

    /// Decodes a line that is not UTF-8.
    fn legacy(&mut self, bytes: &[u8]) -> Result<String> {
        if let Some(encoding) = self.encoding {
            let cause = format!("the text is not valid {} (see `encoding`)", encoding.name());
            return Err(self.origin.error_at(self.lines_read, cause));
        }
        if !mem::replace(&mut self.guessed_encoding, true) {
            self.notes.push(format!(
                "line {} is not UTF-8, so it and any like it are read as windows-1252; give \
                 `encoding` if the file has another code page",
                self.lines_read
            ));
        }
        let decode = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
        let valid = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars());
        let invalid: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
        if valid.filter(|c| !c.is_ascii()).count() <= invalid {
            return Ok(decode(bytes).into_owned());
        }
        // Mostly UTF-8, with a stray byte pasted in.
        let chunks = bytes.utf8_chunks();
        Ok(chunks.flat_map(|chunk| [chunk.valid().into(), decode(chunk.invalid())]).collect())
    }
}

/// Text may hold a stray control character, but not several in a hundred.
fn is_binary(head: &[u8]) -> bool {
    let controls = head.iter().filter(|byte| matches!(byte, 0..=8 | 14..=25 | 28..=31)).count();
    controls > 1 + head.len() / 50
}

/// A carriage return alone ends lines only in a file that does not use line feeds.
fn terminator(source: &mut Source) -> Result<u8> {
    for length in [4096, SAMPLE_BYTES, MAX_LINE_BYTES + 2] {
        let head = source.peek(length)?;
        if head.contains(&b'\n') {
            break;
        }
        if head.split_last().is_some_and(|(_, before)| before.contains(&b'\r')) {
            return Ok(b'\r');
        }
    }
    Ok(b'\n')
}

impl Iterator for Lines {
    type Item = Result<String>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ended {
            return None;
        }
        let mut line = String::new();
        let number = self.read(&mut line).transpose();
        self.ended = !matches!(number, Some(Ok(_)));
        Some(number?.map(|_| line))
    }
}

impl fmt::Debug for Lines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lines").field("file", &self.origin.0).finish_non_exhaustive()
    }
}
