//! Reads a file or a stream, a record batch at a time.

use std::fs::File;
use std::io::{BufReader, Seek, SeekFrom};
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, SchemaRef};

use super::{cells, chat, key};
use crate::columns::{Cell, Column, Kind};
use crate::io::columnar::key::{Key, unknown_order};
use crate::io::columnar::{Cells, Table, pandas};
use crate::io::detect::ARROW_MAGIC;
use crate::io::origin::Origin;
use crate::io::source::{Source, footer};
use crate::{Error, Result};

pub(in crate::io) struct ArrowTable {
    origin: Origin,
    file: File,
    /// Whether this is the format with a footer, and not the stream.
    pub(super) has_footer: bool,
    batches: Box<dyn RecordBatchReader + Send>,
    pub(super) schema: SchemaRef,
    leaves: Vec<cells::Leaf>,
    wanted: Vec<usize>,
    /// The columns whose keys are ranks, each with the dictionary that all batches must have.
    ranked: Vec<(usize, ArrayRef)>,
    /// The latest batch, how many have been read, and the next row of that one.
    batch: Option<RecordBatch>,
    batches_read: usize,
    offset: usize,
}

fn damaged(origin: &Origin, cause: ArrowError) -> Error {
    if matches!(&cause, ArrowError::ParseError(cause) if cause.contains("bit width of 128")) {
        return origin.error(
            "has a column of Polars' Int128 or UInt128, which is no type of Arrow and is not \
             supported; cast it to Decimal or String, or write Parquet, where it is",
        );
    }
    origin.error(format!("is a truncated, damaged or unsupported Arrow file: {cause}"))
}

fn batches(
    mut file: &File,
    has_footer: bool,
) -> Result<Box<dyn RecordBatchReader + Send>, ArrowError> {
    file.seek(SeekFrom::Start(0))?;
    let file = BufReader::new(file.try_clone()?);
    Ok(match has_footer {
        true => Box::new(FileReader::try_new(file, None)?),
        false => Box::new(StreamReader::try_new(file, None)?),
    })
}

/// The decoder fills as much memory as the footer says that a batch takes, before it reads any.
fn check_footer(file: &File, bytes: u64) -> Result<(), ArrowError> {
    let unfit = |what: &str| Err(ArrowError::IpcError(what.into()));
    let Some(footer) = footer(file, bytes, b"ARROW1")? else { return unfit("it has no footer") };
    let Ok(footer) = arrow_ipc::root_as_footer(&footer) else { return Ok(()) };
    for block in footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten() {
        let parts = [block.offset(), block.metaDataLength().into(), block.bodyLength()];
        // A negative part comes out as too large.
        if parts.map(|part| u128::from(part as u64)).iter().sum::<u128>() > bytes.into() {
            return unfit("a batch claims more bytes than the file holds");
        }
    }
    Ok(())
}

fn cells_of(leaf: &cells::Leaf, batch: &RecordBatch) -> Result<Cells, ArrowError> {
    if leaf.column.kind != Kind::Chat {
        return leaf.cells(batch);
    }
    let (array, is_null) = leaf.array(batch);
    let rows = chat::cells(array, 0)?.into_iter().enumerate();
    Ok(Cells::of_chats(
        rows.map(|(row, chat)| if is_null(row) { Cell::Null } else { chat }).collect(),
    ))
}

impl ArrowTable {
    pub fn open(mut source: Source) -> Result<Self> {
        let (origin, has_footer) =
            (source.origin.clone(), source.peek(8)?.starts_with(ARROW_MAGIC));
        let (file, bytes) = source.into_file()?;
        if has_footer {
            check_footer(&file, bytes).map_err(|cause| damaged(&origin, cause))?;
        }
        let batches = batches(&file, has_footer).map_err(|cause| damaged(&origin, cause))?;
        let schema = batches.schema();
        let (leaves, (wanted, batch, batches_read, offset)) =
            (cells::leaves(&schema), Default::default());
        Ok(Self {
            origin,
            file,
            has_footer,
            batches,
            schema,
            leaves,
            wanted,
            ranked: Vec::new(),
            batch,
            batches_read,
            offset,
        })
    }

    /// Takes each list that may hold texts or messages as a column of chats.
    pub fn with_chats(mut self) -> Self {
        let chats = self.leaves.iter_mut().filter(|leaf| chat::is_chat(leaf.field.data_type()));
        chats.for_each(|leaf| leaf.column.kind = Kind::Chat);
        self
    }

    fn unknown_order(&self, column: usize, cause: &str) -> Error {
        self.origin.error(unknown_order(&self.leaves[column].column.label(), cause))
    }

    /// Up to `most` further rows, but at least one, until the file ends.
    pub(super) fn slice(&mut self, most: usize) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.batch.as_ref().filter(|batch| self.offset < batch.num_rows())
            {
                let rows = most.min(batch.num_rows() - self.offset);
                self.offset += rows;
                return Ok(Some(batch.slice(self.offset - rows, rows)));
            }
            (self.batch, self.offset, self.batches_read) = (None, 0, self.batches_read + 1);
            self.batch =
                self.batches.next().transpose().map_err(|why| damaged(&self.origin, why))?;
            let Some(batch) = &self.batch else { return Ok(None) };
            self.origin.rows(batch.num_rows() as u64)?;
        }
    }
}

impl Table for ArrowTable {
    fn columns(&self) -> Vec<Column> {
        self.leaves.iter().map(|leaf| leaf.column.clone()).collect()
    }

    fn rows(&self) -> Option<usize> {
        None
    }

    fn pandas(&self) -> Option<&str> {
        self.schema.metadata.get(pandas::KEY).map(|description| &**description)
    }

    fn has_lists_of_lists(&self, column: usize) -> bool {
        cells::is_list_of_lists(self.leaves[column].field.data_type())
    }

    fn key(&mut self, column: usize) -> Result<Key> {
        if let Some(key) = key::of(&self.leaves[column].field) {
            return Ok(key);
        }
        self.start(&[])?;
        while let Some(batch) = self.slice(usize::MAX)? {
            let leaf = &self.leaves[column];
            if leaf.column.kind != Kind::Empty
                && let Some(dictionary) = leaf.dictionary(&batch)
            {
                let categories = leaf.categories(&dictionary);
                self.ranked.push((column, dictionary));
                let unfit = || self.unknown_order(column, "one of them is null or not UTF-8");
                return categories.map(Key::ranks).ok_or_else(unfit);
            }
        }
        Ok(Key::ranks(Vec::new()))
    }

    fn start(&mut self, columns: &[usize]) -> Result<()> {
        if self.batches_read > usize::from(self.batch.is_some()) {
            let again = batches(&self.file, self.has_footer);
            self.batches = again.map_err(|cause| damaged(&self.origin, cause))?;
            (self.batch, self.batches_read) = (None, 0);
        }
        (self.wanted, self.offset) = (columns.into(), 0);
        Ok(())
    }

    fn next(&mut self, most: usize) -> Result<Option<(usize, Vec<Cells>)>> {
        let Some(batch) = self.slice(most)? else { return Ok(None) };
        for at in 0..self.ranked.len() {
            let (column, known) = &self.ranked[at];
            let Some(own) = self.leaves[*column].dictionary(&batch) else { continue };
            if !Arc::ptr_eq(&own, known) && *own != **known {
                return Err(self.unknown_order(*column, "they differ between batches"));
            }
            // Later slices of this batch then need no comparison.
            self.ranked[at].1 = own;
        }
        let cells = self.wanted.iter().map(|&at| cells_of(&self.leaves[at], &batch));
        let cells =
            cells.collect::<Result<_, _>>().map_err(|cause| damaged(&self.origin, cause))?;
        Ok(Some((batch.num_rows(), cells)))
    }
}
