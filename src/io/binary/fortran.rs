//! Presents an array stored column by column as a stream of rows.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

/// A block costs one seek a column, so it is large. Reasoned.
const BLOCK_BYTES: usize = 16 << 20;

/// Columns are read this many at a time, so that each row is written a cache line at a time.
const STRIP_COLUMNS: usize = 16;

pub(super) struct Transposed {
    file: File,
    start: u64,
    rows: usize,
    columns: usize,
    value_size: usize,
    next_row: usize,
    block: io::Cursor<Vec<u8>>,
}

impl Transposed {
    /// The array starts at the file's current position.
    pub fn new(mut file: File, rows: usize, columns: usize, value_size: usize) -> io::Result<Self> {
        let start = file.stream_position()?;
        Ok(Self { file, start, rows, columns, value_size, next_row: 0, block: Default::default() })
    }

    fn load_block<const SIZE: usize>(&mut self) -> io::Result<()> {
        let rows = BLOCK_BYTES.div_ceil(self.columns * SIZE).min(self.rows - self.next_row);
        self.block.set_position(0);
        self.block.get_mut().resize(rows * self.columns * SIZE, 0);
        let (block, _) = self.block.get_mut().as_chunks_mut::<SIZE>();
        let mut strip = vec![[0; SIZE]; rows * STRIP_COLUMNS.min(self.columns)];
        for first in (0..self.columns).step_by(STRIP_COLUMNS) {
            let columns = first..self.columns.min(first + STRIP_COLUMNS);
            for (column, values) in columns.clone().zip(strip.chunks_mut(rows)) {
                let index = column as u64 * self.rows as u64 + self.next_row as u64;
                self.file.seek(SeekFrom::Start(self.start + index * SIZE as u64))?;
                self.file.read_exact(values.as_flattened_mut())?;
            }
            for (row, values) in block.chunks_mut(self.columns).enumerate() {
                for (column, value) in values[columns.clone()].iter_mut().enumerate() {
                    *value = strip[column * rows + row];
                }
            }
        }
        self.next_row += rows;
        Ok(())
    }
}

impl Read for Transposed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let drained = self.block.position() == self.block.get_ref().len() as u64;
        if drained && self.next_row < self.rows {
            match self.value_size {
                1 => self.load_block::<1>()?,
                2 => self.load_block::<2>()?,
                4 => self.load_block::<4>()?,
                _ => self.load_block::<8>()?,
            }
        }
        self.block.read(buffer)
    }
}
