//! Reads Parquet a page at a time.

mod categories;
mod chat;
mod chunk;
mod claims;
mod copy;
mod encode;
mod key;
mod layout;
mod leaf;
mod lists;
mod model;
mod pages;
mod runs;
mod schema;
mod thrift;
pub(crate) mod writer;

pub(super) use copy::copy;

use super::columnar::key::Key;
use super::columnar::{Cells, Table};
use super::source::Source;
use crate::Result;
use crate::columns::{Column, Kind};
use leaf::Leaf;
use lists::Lists;
use pages::ParquetFile;

enum Decoder {
    Lists(Box<Lists>),
    General(Box<Leaf>),
    /// One of the table's chats, and its leaves.
    Chat(usize, Vec<Leaf>),
}

pub(super) struct ParquetTable {
    file: ParquetFile,
    /// The lists that are read as chats, each with the position of its column.
    chats: Vec<(usize, chat::Node)>,
    keyed: Vec<usize>,
    wanted: Vec<usize>,
    /// Those columns of the current row group.
    leaves: Vec<Decoder>,
    next_group: usize,
    left_in_group: usize,
    next_row: usize,
}

impl ParquetTable {
    pub fn open(source: Source) -> Result<Self> {
        let (wanted, leaves, next_group, left_in_group, next_row) = Default::default();
        Ok(Self {
            file: ParquetFile::open(source)?,
            chats: Vec::new(),
            keyed: Vec::new(),
            wanted,
            leaves,
            next_group,
            left_in_group,
            next_row,
        })
    }

    /// Takes each list that may hold texts or messages as a column of chats. A plain list is a
    /// column already. The others come after the leaves, which so keep their positions.
    pub fn with_chats(mut self) -> Self {
        let (schema, mut next) = (self.file.schema(), self.file.schema().num_columns());
        for list in chat::lists(schema) {
            let first = list.leaves.start;
            let is_plain =
                list.leaves.len() == 1 && schema::name(&schema.column(first)) == list.name();
            self.chats.push((if is_plain { first } else { next }, list));
            next += usize::from(!is_plain);
        }
        self
    }

    fn decoder(&self, group: usize, column: usize) -> Result<Decoder> {
        if let Some(at) = self.chats.iter().position(|chat| chat.0 == column) {
            let leaves =
                self.chats[at].1.leaves.clone().map(|at| Leaf::open(&self.file, group, at));
            return Ok(Decoder::Chat(at, leaves.collect::<Result<_>>()?));
        }
        let is_keyed = self.keyed.contains(&column);
        Ok(match Lists::open(&self.file, group, column)? {
            Some(lists) => Decoder::Lists(lists.into()),
            None => {
                Decoder::General(Leaf { is_keyed, ..Leaf::open(&self.file, group, column)? }.into())
            }
        })
    }
}

impl Table for ParquetTable {
    fn columns(&self) -> Vec<Column> {
        let mut columns = schema::columns(self.file.schema());
        for (position, list) in &self.chats {
            let chat = Column::new(*position, Some(list.name().into()), Kind::Chat);
            match columns.get_mut(*position) {
                Some(plain) => *plain = chat,
                None => columns.push(chat),
            }
        }
        columns
    }

    fn rows(&self) -> Option<usize> {
        Some(self.file.group_rows.iter().sum())
    }

    fn pandas(&self) -> Option<&str> {
        self.file.entry(super::columnar::pandas::KEY)
    }

    fn has_lists_of_lists(&self, column: usize) -> bool {
        schema::is_list_of_lists(&self.file.schema().column(column))
    }

    fn key(&mut self, column: usize) -> Result<Key> {
        self.keyed.push(column);
        key::of(&self.file, column)
    }

    fn start(&mut self, columns: &[usize]) -> Result<()> {
        (self.wanted, self.next_group, self.left_in_group, self.next_row) =
            (columns.into(), 0, 0, 0);
        Ok(())
    }

    fn next(&mut self, most: usize) -> Result<Option<(usize, Vec<Cells>)>> {
        while self.left_in_group == 0 {
            let group = self.next_group;
            let Some(&rows) = self.file.group_rows.get(group) else { return Ok(None) };
            self.leaves.clear();
            for &column in self.wanted.iter().filter(|_| rows > 0) {
                self.leaves.push(self.decoder(group, column)?);
            }
            (self.next_group, self.left_in_group) = (group + 1, rows);
        }
        let (first, rows) = (self.next_row, most.min(self.left_in_group));
        (self.next_row, self.left_in_group) = (first + rows, self.left_in_group - rows);
        let read = |decoder: &mut Decoder| {
            let (cells, column) = match decoder {
                Decoder::Lists(lists) => (lists.read(rows), &lists.descriptor),
                Decoder::General(leaf) => (leaf.read(rows), &leaf.descriptor),
                Decoder::Chat(at, leaves) => {
                    (self.chats[*at].1.read_rows(leaves, rows), &leaves[0].descriptor)
                }
            };
            cells.map_err(|cause| self.file.damaged_at(column, first, cause))
        };
        Ok(Some((rows, self.leaves.iter_mut().map(read).collect::<Result<_>>()?)))
    }
}
