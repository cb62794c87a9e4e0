//! Finds a text's encoding and turns it into UTF-8 bytes.

use std::io::{self, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::io::source::Source;
use crate::{Error, Result};

/// The bytes that are decoded at a time. Reasoned.
const BLOCK_BYTES: usize = 1 << 16;

/// The text as UTF-8, and its encoding if the file or the caller named one.
///
/// What cannot be decoded comes out as invalid UTF-8, so that it is reported with its line.
pub(super) fn to_utf8(
    mut source: Source,
    label: Option<&str>,
) -> Result<(Source, Option<&'static Encoding>)> {
    let given = label.map(encoding_named).transpose()?;
    let origin = source.origin.clone();
    let head = source.peek(4096)?;
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return Err(origin.error("is UTF-32; save it as UTF-8"));
    }
    let encoding = match Encoding::for_bom(head) {
        Some((encoding, length)) => {
            source.fill(&mut [0; 3][..length])?;
            Some(encoding)
        }
        None => given.or_else(|| unmarked_utf16(head)),
    };
    if let Some(encoding) = encoding.filter(|&encoding| encoding != UTF_8) {
        let decoder = Some(encoding.new_decoder_without_bom_handling());
        let transcoder = Transcoder { source, decoder, output: io::Cursor::default() };
        source = Source::from_reader(transcoder, origin.0);
    }
    Ok((source, encoding))
}

fn encoding_named(label: &str) -> Result<&'static Encoding> {
    // Windows and Python name some code pages by numbers that the standard does not list.
    let standard = match label.to_ascii_lowercase().as_str() {
        "cp874" => "windows-874",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        _ => label,
    };
    Encoding::for_label_no_replacement(standard.as_bytes()).ok_or_else(|| {
        Error::invalid(format!(
            "unknown `encoding` {label:?}; try utf-8, utf-16le, windows-1252 or shift_jis"
        ))
    })
}

/// UTF-16 without a byte-order mark shows by its ASCII: every other byte is zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let (units, _) = head.as_chunks::<2>();
    let mostly_ascii = |decode: fn([u8; 2]) -> u16| {
        let ascii = units.iter().filter(|&&unit| matches!(decode(unit), 9 | 10 | 13 | 32..127));
        2 * ascii.count() > units.len()
    };
    if mostly_ascii(u16::from_le_bytes) {
        Some(UTF_16LE)
    } else {
        mostly_ascii(u16::from_be_bytes).then_some(UTF_16BE)
    }
}

struct Transcoder {
    source: Source,
    /// `None` once the end was decoded.
    decoder: Option<Decoder>,
    output: io::Cursor<Vec<u8>>,
}

impl Read for Transcoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.output.position() == self.output.get_ref().len() as u64
            && let Some(decoder) = &mut self.decoder
        {
            let mut input = Vec::with_capacity(BLOCK_BYTES);
            let last = (&mut self.source).take(BLOCK_BYTES as u64).read_to_end(&mut input)? == 0;
            self.output.set_position(0);
            self.output.get_mut().clear();
            decode(decoder, &input, last, self.output.get_mut());
            if last {
                self.decoder = None;
            }
        }
        self.output.read(buffer)
    }
}

fn decode(decoder: &mut Decoder, mut input: &[u8], last: bool, output: &mut Vec<u8>) {
    let mut piece = [0; 4096];
    loop {
        let (result, read, written) =
            decoder.decode_to_utf8_without_replacement(input, &mut piece, last);
        output.extend_from_slice(&piece[..written]);
        input = &input[read..];
        match result {
            DecoderResult::InputEmpty => return,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => output.push(0xff),
        }
    }
}
