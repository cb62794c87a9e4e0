//! Reads rows of fixed-size numbers, a cache-sized block at a time.

use super::codes;
use super::element::{Element, word};
use crate::Result;
use crate::columns::Code;
use crate::io::batch::{RowReader, Shape};
use crate::io::source::Source;
use crate::io::{Batch, ReadOptions};

/// Small enough to stay in the L2 cache between reading, converting and checking. Reasoned.
const BLOCK_BYTES: usize = 1 << 17;

/// How the end of the rows is known.
#[derive(Clone, Copy)]
pub(super) enum Framing {
    /// A header gave their number.
    Counted(usize),
    /// Each starts with its length, and they go on to the end of the file.
    LengthFirst,
}

pub(in crate::io) struct Dense {
    source: Source,
    pub(super) element: Element,
    pub(super) skip_missing: bool,
    /// The values that the file has in each row, and whether it has only one axis.
    pub(super) columns: usize,
    pub(super) flat: bool,
    code: Option<Code>,
    framing: Framing,
    shape: Shape,
    next_row: usize,
    block: Vec<u8>,
}

/// Refuses a header that disagrees with the number of bytes after it.
pub(super) fn check_size(
    element: Element,
    dimensions: usize,
    rows: usize,
    found: u64,
) -> Result<(), String> {
    let claimed = rows as u64 * (dimensions * element.size()) as u64;
    let verdict = match found.cmp(&claimed) {
        std::cmp::Ordering::Equal => return Ok(()),
        std::cmp::Ordering::Less => "is truncated or damaged",
        std::cmp::Ordering::Greater => "holds more than its header says",
    };
    Err(format!(
        "{verdict}: the header claims {rows} rows of {dimensions} values ({claimed} bytes), \
         but {found} bytes follow it"
    ))
}

impl Dense {
    /// `rows` is the count that the size of the file confirms.
    pub(super) fn new(
        source: Source,
        element: Element,
        dimensions: usize,
        framing: Framing,
        rows: Option<usize>,
    ) -> Self {
        let shape = Shape { dimensions, rows, named: false };
        Self {
            source,
            element,
            skip_missing: false,
            columns: dimensions,
            flat: false,
            code: None,
            framing,
            shape,
            next_row: 0,
            block: Vec::new(),
        }
    }

    /// Rows after a header. A stream's claim cannot be checked, so nothing is sized by it.
    pub fn counted(
        source: Source,
        element: Element,
        dimensions: usize,
        rows: usize,
    ) -> Result<Self> {
        if let Some(bytes) = source.remaining() {
            check_size(element, dimensions, rows, bytes).map_err(|why| source.origin.error(why))?;
        }
        let confirmed = source.remaining().map(|_| rows);
        Ok(Self::new(source, element, dimensions, Framing::Counted(rows), confirmed))
    }

    pub(super) fn with_one_axis(self, flat: bool) -> Self {
        Self { flat, ..self }
    }

    pub(super) fn read_as_codes(
        &mut self,
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let array = (self.element, self.columns, self.flat);
        let code = codes::form(array, &mut self.source, options, notes)?;
        self.shape.dimensions =
            self.source.origin.dimensions(None, code.bytes(self.columns) as u64)?;
        self.code = Some(code);
        Ok(())
    }

    fn append_codes(
        &self,
        code: Code,
        bytes: &[u8],
        first_row: usize,
        batch: &mut Batch,
    ) -> Result<()> {
        for (row, bytes) in (first_row..).zip(bytes.chunks(self.columns * self.element.size())) {
            let value = |column| self.element.get(bytes, column);
            if self.skip_missing && (0..self.columns).all(|column| value(column).is_nan()) {
                batch.push_missing();
            } else if let Err((column, rule)) =
                codes::append((self.element, code), bytes, &mut batch.values)
            {
                let cause =
                    format!("row {row} holds {} in column {column}, but {rule}", value(column));
                return Err(self.source.origin.error(cause));
            }
        }
        Ok(())
    }

    /// The next row as it is stored, with any length before it.
    pub(super) fn next_bytes(&mut self) -> Result<Option<&[u8]>> {
        let before = if matches!(self.framing, Framing::LengthFirst) { 4 } else { 0 };
        self.block.resize(before + self.columns * self.element.size(), 0);
        Ok((self.source.fill(&mut self.block)? == self.block.len()).then_some(&self.block))
    }

    /// Appends the rows in `bytes`, which have no lengths between them.
    fn append(&self, bytes: &[u8], first_row: usize, batch: &mut Batch) -> Result<()> {
        if let Some(code) = self.code {
            return self.append_codes(code, bytes, first_row, batch);
        }
        let (first, start) = (batch.rows(), batch.values.len());
        self.element.append(bytes, &mut batch.sink());
        if self.skip_missing {
            batch.mark_missing(first);
        }
        let new = &batch.values[start..];
        // Without an early exit this loop is vectorised.
        if new.iter().fold(true, |finite, value| finite & value.is_finite()) {
            return Ok(());
        }
        let at = new.iter().take_while(|value| value.is_finite()).count();
        let (row, column) = (first_row + at / self.shape.dimensions, at % self.shape.dimensions);
        Err(self.source.origin.not_finite(row, column, self.element.get(bytes, at)))
    }

    fn append_framed(&self, block: &[u8], stride: usize, batch: &mut Batch) -> Result<()> {
        let dimensions = self.shape.dimensions;
        for (row, bytes) in (self.next_row..).zip(block.chunks(stride)) {
            if let Some(length) = word(bytes, 0).filter(|&length| length as usize != dimensions) {
                let cause = format!("row {row} has {length} values, but row 0 has {dimensions}");
                return Err(self.source.origin.error(cause));
            }
            if bytes.len() < stride {
                let cause = format!("is truncated: it ends inside row {row}");
                return Err(self.source.origin.error(cause));
            }
            self.append(&bytes[4..], row, batch)?;
        }
        Ok(())
    }
}

impl RowReader for Dense {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn read(&mut self, max_rows: usize, batch: &mut Batch, _: &mut Vec<String>) -> Result<()> {
        let max_rows = max_rows - batch.rows();
        let row_bytes = self.columns * self.element.size();
        let (stride, mut wanted) = match self.framing {
            Framing::Counted(rows) => (row_bytes, max_rows.min(rows - self.next_row)),
            Framing::LengthFirst => (4 + row_bytes, max_rows),
        };
        if let Some(rows) = self.shape.rows {
            batch.reserve(wanted.min(rows.saturating_sub(self.next_row)))?;
        }
        while wanted > 0 {
            let rows = wanted.min(BLOCK_BYTES.div_ceil(stride));
            self.block.resize(rows * stride, 0);
            let filled = self.source.fill(&mut self.block)?;
            let (block, found) = (&self.block[..filled], filled / stride);
            batch.reserve(found)?;
            match self.framing {
                Framing::LengthFirst => self.append_framed(block, stride, batch)?,
                Framing::Counted(claimed) if found < rows => {
                    return Err(self.source.origin.error(format!(
                        "is truncated or damaged: the header claims {claimed} rows, but {} follow",
                        self.next_row + found
                    )));
                }
                Framing::Counted(_) => self.append(block, self.next_row, batch)?,
            }
            self.next_row += found;
            wanted = if found < rows { 0 } else { wanted - rows };
        }
        // Reading on to the end is also what makes gzip compare its checksum.
        if let Framing::Counted(rows) = self.framing
            && self.next_row == rows
            && !self.source.peek(1)?.is_empty()
        {
            let cause = format!("holds more than its header says: data follows the {rows} rows");
            return Err(self.source.origin.error(cause));
        }
        Ok(())
    }
}
