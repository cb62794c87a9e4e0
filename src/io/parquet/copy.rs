//! Writes some rows of Parquet files, a column of a row group at a time.
//!
//! Values and levels pass as they are stored, so every type survives, whatever it means.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;

use parquet::basic::Compression;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::column::writer::ColumnWriterImpl;
use parquet::data_type::{DataType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::writer::SerializedColumnWriter;

use super::categories::Used;
use super::encode::{Part, failed};
use super::key;
use super::layout::{self, Aids};
use super::leaf::{Leaf, Levels};
use super::model::Model;
use super::pages::ParquetFile;
use super::writer::FileWriter;
use crate::Result;
use crate::io::Format;
use crate::io::columnar::guarded;
use crate::io::columnar::key::Categories;
use crate::io::columnar::pandas::{Labels, ShardLabels};
use crate::io::selection::Selection;

/// About this number of bytes of a column is decoded at a time. Reasoned.
const STEP_BYTES: usize = 1 << 20;

/// Opens a shard for a `task` that may meet damage.
fn with_file<T>(at: &Selection<'_>, task: impl FnOnce(ParquetFile) -> Result<T>) -> Result<T> {
    guarded(&at.shard.origin(), Format::Parquet, || {
        let file = ParquetFile::open(at.source()?.decompressed()?)?;
        if file.group_rows.iter().sum::<usize>() != at.keep.len() {
            return Err(at.changed());
        }
        task(file)
    })
}

/// The first column of each row group of a `file` that has rows to `keep`.
fn groups<'a>(file: &'a ParquetFile, keep: &'a [bool]) -> impl Iterator<Item = Part<'a>> {
    let parts = file.group_rows.iter().enumerate().scan(0, move |end, (group, &rows)| {
        let first_row = *end;
        *end += rows;
        let (keep, compression) = (&keep[first_row..*end], Compression::UNCOMPRESSED);
        Some(Part { file, group, column: 0, first_row, keep, compression })
    });
    parts.filter(|part| part.keep.contains(&true))
}

pub(in crate::io) fn copy(
    all: &[Selection<'_>],
    labels: &ShardLabels,
    out: &mut (dyn Write + Send),
) -> Result<()> {
    let labels = |at: &Selection<'_>| labels.of(at.shard.path());
    let first = with_file(&all[0], Ok)?;
    let fields = layout::fields(&first, labels(&all[0])).map_err(failed)?;
    let added = all.iter().map(|at| labels(at).len()).max().unwrap_or(0);
    let mut model = Model::new(all[0], &first, fields.len().saturating_sub(added));
    let mut aids = Aids::default();
    for selection in all {
        with_file(selection, |file| {
            if layout::fields(&file, labels(selection)).map_err(failed)? != fields {
                return Err(selection.unlike(&all[0], "columns' order or types"));
            }
            aids.add(&file);
            model.add(*selection, &file)
        })?;
    }
    model.note();
    let first = with_file(&model.shard, Ok)?;
    let categories = categories(&first, all)?;
    let properties = layout::properties(&first, labels(&model.shard), &aids)?;
    let schema = layout::schema(&first, &fields).map_err(failed)?;
    let writer = FileWriter::new(out, schema, properties).map_err(failed)?;
    let mut copy = Copying { writer, categories, temporary: None };
    for selection in all {
        with_file(selection, |file| copy.file(&file, selection.keep, labels(selection)))?;
    }
    let original =
        if fields.iter().any(layout::has_unknown_types) { first.footer()? } else { None };
    copy.writer.finish(original.as_deref()).map(drop).map_err(failed)
}

/// The columns of categories in the `model`, each with the unordered ones that `all` shards keep.
fn categories(
    model: &ParquetFile,
    all: &[Selection<'_>],
) -> Result<HashMap<usize, (Categories, Used)>> {
    let kinds = key::categories_of(model).into_iter().enumerate();
    let mut categories: HashMap<_, _> =
        HashMap::from_iter(kinds.filter_map(|(at, kind)| Some((at, (kind?, Used::default())))));
    let mut unordered =
        Vec::from_iter(categories.iter_mut().filter(|(_, at)| at.0 == Categories::Unordered));
    let surveyed = if unordered.is_empty() { &[] } else { all };
    for selection in surveyed {
        with_file(selection, |file| {
            unordered.iter_mut().try_for_each(|(column, (_, used))| {
                groups(&file, selection.keep)
                    .try_for_each(|part| Part { column: **column, ..part }.add_used(used))
            })
        })?;
    }
    Ok(categories)
}

struct Copying<'a> {
    writer: FileWriter<&'a mut (dyn Write + Send)>,
    /// The columns of categories. Ordered ones are a scale, and stay whole. Of others, only the
    /// used ones stay, as the rest may be the texts of dropped rows.
    categories: HashMap<usize, (Categories, Used)>,
    temporary: Option<File>,
}

impl Copying<'_> {
    fn file(&mut self, file: &ParquetFile, keep: &[bool], labels: &[Labels]) -> Result<()> {
        for rows in groups(file, keep) {
            let mut group = self.writer.next_group().map_err(failed)?;
            for (column, leaf) in file.schema().columns().iter().enumerate() {
                let compression = group.properties().compression(leaf.path());
                let bloom = group.properties().bloom_filter_properties(leaf.path());
                let part = Part { column, compression, ..rows };
                let encoded = match self.categories.get(&column) {
                    Some(categories) => part.categories(categories, bloom)?,
                    None => part.lists(&mut self.temporary)?,
                };
                match encoded {
                    Some(chunk) => chunk.append(&mut group).map_err(failed)?,
                    None => group.column(|to| copy_part(&part, to)).map_err(failed)??,
                }
            }
            for labels in labels {
                let values = labels.kept(rows.first_row, rows.keep);
                let present = vec![1; values.len()];
                let written = group.column(|to| {
                    to.typed::<Int64Type>().write_batch(&values, Some(&present), None).map(drop)
                });
                written.flatten().map_err(failed)?;
            }
            group.close().map_err(failed)?;
        }
        Ok(())
    }
}

/// Copies a column of any type, through the crate's reader and writer.
fn copy_part(part: &Part<'_>, to: &mut SerializedColumnWriter<'_>) -> Result<()> {
    let Part { file, group, column, first_row, keep, .. } = *part;
    let chunk = file.metadata.row_group(group).column(column);
    let bytes = chunk.uncompressed_size().max(chunk.num_values().saturating_mul(4));
    let step = STEP_BYTES.div_ceil((bytes.max(1) as usize).div_ceil(keep.len())).min(1 << 14);
    let mut leaf = Leaf::open(file, group, column)?;
    for (first, keep) in (first_row..).step_by(step).zip(keep.chunks(step)) {
        copy_cells(&mut leaf, keep, to)
            .map_err(|cause| file.damaged_at(&leaf.descriptor, first, cause))?
            .map_err(failed)?;
    }
    Ok(())
}

/// The outcome of reading, and within it that of writing.
type Outcomes = Result<Result<usize, ParquetError>, ParquetError>;

fn copy_cells(leaf: &mut Leaf, keep: &[bool], to: &mut SerializedColumnWriter<'_>) -> Outcomes {
    let from = (&mut leaf.levels, leaf.descriptor.max_def_level());
    match &mut leaf.reader {
        ColumnReader::BoolColumnReader(reader) => copy_typed(reader, from, keep, to.typed()),
        ColumnReader::Int32ColumnReader(reader) => copy_typed(reader, from, keep, to.typed()),
        ColumnReader::Int64ColumnReader(reader) => copy_typed(reader, from, keep, to.typed()),
        ColumnReader::Int96ColumnReader(reader) => copy_typed(reader, from, keep, to.typed()),
        ColumnReader::FloatColumnReader(reader) => copy_typed(reader, from, keep, to.typed()),
        ColumnReader::DoubleColumnReader(reader) => copy_typed(reader, from, keep, to.typed()),
        ColumnReader::ByteArrayColumnReader(reader) => copy_typed(reader, from, keep, to.typed()),
        ColumnReader::FixedLenByteArrayColumnReader(r) => copy_typed(r, from, keep, to.typed()),
    }
}

fn copy_typed<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    (levels, full): (&mut Levels, i16),
    keep: &[bool],
    writer: &mut ColumnWriterImpl<'_, T>,
) -> Outcomes {
    let (Levels { definition, repetition }, kept) = levels.read_kept(reader, full, keep)?;
    let present = |levels: &&[i16]| !levels.is_empty();
    match keep.contains(&true) {
        true => Ok(writer.write_batch(
            &kept,
            Some(&definition[..]).filter(present),
            Some(&repetition[..]).filter(present),
        )),
        false => Ok(Ok(0)),
    }
}
