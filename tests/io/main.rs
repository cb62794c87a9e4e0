//! Reading every input format, and the command line's table writer.

#[cfg(feature = "arrow")]
mod arrow_input;
mod binary;
mod chats;
mod codes;
mod columns;
mod compressed;
mod files;
mod json_and_words;
mod lines;
mod mutations;
#[path = "../../src/cli/output/mod.rs"]
mod output;
#[allow(dead_code)]
#[path = "../../src/io"]
mod io {
    pub mod compression;
    pub mod parquet {
        mod thrift;
        pub mod writer;
    }
    pub mod target;
    pub mod unfinished;
}
mod parquet_input;
mod rounding;
mod rows;
mod seeds;
mod shards;
mod tables;
mod target;
mod texts;
mod writing;

use std::io::Cursor;

use qsrank::io::{Batch, ReadOptions, Reader};

/// Everything that reading a file gives.
#[derive(Debug, PartialEq)]
struct Outcome {
    batch: Batch,
    notes: String,
}

impl Outcome {
    #[track_caller]
    fn assert(&self, dimensions: usize, values: &[f32], names: &[&str]) -> &Self {
        let found: Vec<&str> = self.batch.names.iter().flatten().map(String::as_str).collect();
        let found = (self.batch.dimensions, &self.batch.values[..], &found[..]);
        assert_eq!(found, (dimensions, values, names), "notes: {}", self.notes);
        self
    }

    #[track_caller]
    fn assert_note(&self, part: &str) {
        assert!(self.notes.contains(part), "{part:?} is not in {:?}", self.notes);
    }
}

fn options() -> ReadOptions {
    ReadOptions::new()
}

fn open(name: &str, bytes: impl AsRef<[u8]>, options: &ReadOptions) -> qsrank::Result<Reader> {
    Reader::from_reader(Cursor::new(bytes.as_ref().to_vec()), name, options)
}

fn try_read(name: &str, bytes: impl AsRef<[u8]>, options: &ReadOptions) -> qsrank::Result<Outcome> {
    let mut reader = open(name, bytes, options)?;
    Ok(Outcome { batch: reader.read_all()?, notes: reader.notes().join("\n") })
}

#[track_caller]
fn read_with(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Outcome {
    try_read("data", bytes, options).unwrap()
}

#[track_caller]
fn read(bytes: impl AsRef<[u8]>) -> Outcome {
    read_with(bytes, &options())
}

#[track_caller]
fn assert_refused_with(bytes: impl AsRef<[u8]>, options: &ReadOptions, part: &str) {
    let message = try_read("data", bytes, options).expect_err(part).to_string();
    assert!(message.contains(part), "{part:?} is not in {message:?}");
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, part: &str) {
    assert_refused_with(bytes, &options(), part);
}
