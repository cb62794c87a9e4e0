//! The sections of an index file, as `docs/format.md` lists them.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::History;
use crate::metric::Space;
use crate::model::cells::{AXIS_LEVELS, CELL_GROUP, Cells, Centres, MAX_CELLS, box_count};
use crate::model::frame::Frame;
use crate::model::rows::Rows;
use crate::model::second::SecondCopy;
use crate::model::segment::{Part, Segment};
use crate::model::sketch::{BLOCK, LEVEL, MAX_WEIGHT, Sketcher, Slab};
use crate::model::weights::MAX_BITS;
use crate::model::{MAX_AXES, MIN_AXES, Model};
use crate::store::{Contents, Features, Kind, Sections};
use crate::{MAX_DIMENSIONS, MAX_ROWS, Metric, Result, Storage};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Summary {
    seed: u64,
    has_held_rows: u64,
    highest_id: u64,
    fitted: u64,
    added: u64,
    strays: u64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Scales {
    metric: u64,
    scale: f64,
    unit: f64,
}

/// The section of `Features::ROWS`.
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
struct RowKind {
    storage: u64,
    bound: f64,
}

/// What holds without that feature, which knows the metrics up to this number.
const PLAIN_ROWS: (RowKind, u64) = (RowKind { storage: 0, bound: 1.0 }, 1);

/// The sections of a segment, in order.
#[derive(Clone, Copy)]
pub(super) enum Section {
    Starts,
    Live,
    Ids,
    ById,
    Rows,
    Factors,
    Slabs,
    Spans,
    Text,
    /// This and the next two are there if any segment has cells, and empty in one that has none.
    CellDepth,
    Centres,
    Boxes,
    /// The same goes for these four and a second copy.
    SecondStarts,
    SecondSlabs,
    Homes,
    SecondCells,
}

/// The sections before the first segment, in a file that has `cells` or none, and a `second_copy`
/// or none.
pub(super) fn preamble<'a>(
    model: &'a Model,
    seed: u64,
    history: &History,
    columns: &[String],
    (cells, second_copy): (bool, bool),
) -> Contents<'a> {
    let mut contents = Contents::new(Kind::Exact);
    contents.features.set(Features::CELLS, cells);
    contents.features.set(Features::SECOND_COPY, second_copy);
    contents.features.set(Features::COLUMNS, !columns.is_empty());
    contents.push_copy(&[Summary {
        seed,
        has_held_rows: history.highest_id.is_some().into(),
        highest_id: history.highest_id.unwrap_or(0),
        fitted: history.fitted as u64,
        added: history.added as u64,
        strays: history.strays as u64,
    }]);
    write_model(&mut contents, model);
    if !columns.is_empty() {
        contents
            .push_copy(&Vec::from_iter(columns.iter().map(String::as_bytes)).join(&BETWEEN_NAMES));
    }
    contents
}

/// No UTF-8 has this byte.
const BETWEEN_NAMES: u8 = 0xff;

pub(super) fn read_columns(sections: &mut Sections<'_>, dim: usize) -> Result<Vec<String>> {
    if !sections.has(Features::COLUMNS) {
        return Ok(Vec::new());
    }
    let parts = |&byte: &u8| byte == BETWEEN_NAMES;
    let text = sections.checked("columns", |text: &[u8]| text.split(parts).count() == dim)?;
    Ok(text.split(parts).map(|name| String::from_utf8_lossy(name).into()).collect())
}

/// The seed and the history.
pub(super) fn read_summary(sections: &mut Sections<'_>) -> Result<(u64, History)> {
    let summary: Summary = sections.one("counters", |_| true)?;
    let history = History {
        highest_id: (summary.has_held_rows != 0).then_some(summary.highest_id),
        fitted: summary.fitted as usize,
        added: summary.added as usize,
        strays: summary.strays as usize,
    };
    Ok((summary.seed, history))
}

pub(super) fn write_model<'a>(contents: &mut Contents<'a>, model: &'a Model) {
    let (metric, rows) = (
        model.frame.metric.number(),
        RowKind { storage: model.storage as u64, bound: model.frame.bound },
    );
    if rows != PLAIN_ROWS.0 || metric > PLAIN_ROWS.1 {
        contents.features.set(Features::ROWS, true);
        contents.push_copy(&[rows]);
    }
    contents.push_copy(&[Scales { metric, scale: model.frame.scale, unit: model.sketcher.unit }]);
    contents.push(&model.frame.centre);
    contents.push(&model.axes);
    contents.push(&model.sketcher.weights);
}

pub(super) fn read_model(sections: &mut Sections<'_>) -> Result<Model> {
    let sane = |value: f64| (1e-40..1e40).contains(&value);
    let (rows, last_metric) = if sections.has(Features::ROWS) {
        let is_known = |at: &RowKind| {
            at.storage < Storage::ALL.len() as u64 && (1e-50..1e50).contains(&at.bound)
        };
        (sections.one("type of rows", is_known)?, u64::MAX)
    } else {
        PLAIN_ROWS
    };
    let storage = Storage::ALL[rows.storage as usize];
    let metric_of = |at: &Scales| {
        Metric::numbered(at.metric)
            .filter(|metric| at.metric <= last_metric && metric.storage(Some(storage)).is_ok())
    };
    let scales @ Scales { scale, unit, .. } = sections
        .one("scales", |at: &Scales| metric_of(at).is_some() && sane(at.scale) && sane(at.unit))?;
    let metric = metric_of(&scales).unwrap_or_default();
    let centre = sections.checked("dimensions", |centre: &[f64]| {
        (1..=MAX_DIMENSIONS).contains(&centre.len().saturating_sub(metric.space().extra_axes()))
            && centre.iter().all(|x| x.is_finite())
    })?;
    let dim = centre.len();
    let axes = sections.checked("axes", |axes: &[f32]| {
        let counts = if metric.space() == Space::Bits {
            0..=0
        } else {
            MIN_AXES.min(dim)..=MAX_AXES.min(dim)
        };
        axes.len().is_multiple_of(dim)
            && counts.contains(&(axes.len() / dim))
            && axes.iter().all(|x| x.abs() < 2.0)
    })?;
    let weights = sections.checked("sketch weights", |weights: &[i32]| {
        weights.len() == (axes.len() / dim).div_ceil(LEVEL)
            && weights.iter().all(|at| (1..=MAX_WEIGHT).contains(at) && at.count_ones() == 1)
            && weights.is_sorted_by(|a, b| a >= b)
    })?;
    Ok(Model {
        resident: Default::default(),
        refitted: None,
        frame: Frame { metric, centre: centre.to_vec(), scale, bound: rows.bound },
        storage,
        axes: axes.to_vec(),
        sketcher: Sketcher { dim, unit, weights: weights.to_vec() },
    })
}

pub(super) fn write_part<'a>(contents: &mut Contents<'a>, part: &'a Part) {
    let segment = &*part.segment;
    contents.push(&segment.starts);
    contents.push(part.live());
    contents.push(&segment.ids);
    contents.push(&segment.by_id);
    contents.push(&segment.rows.words);
    contents.push(&segment.factors);
    contents.push(&segment.slabs);
    contents.push(&segment.spans);
    contents.push(&segment.text);
    if contents.features.has(Features::CELLS) {
        let cells = segment.cells.as_ref();
        contents.push_copy(cells.map(|cells| cells.centres.depth as u64).as_slice());
        contents.push(cells.map_or(&[][..], |cells| &cells.centres.slabs));
        contents.push(cells.map_or(&[][..], |cells| &cells.boxes));
    }
    if contents.features.has(Features::SECOND_COPY) {
        let second = segment.second();
        contents.push(second.map_or(&[][..], |second| &second.part.segment.starts));
        contents.push(second.map_or(&[][..], |second| &second.part.segment.slabs));
        contents.push(second.map_or(&[][..], |second| &second.homes));
        contents.push(second.map_or(&[][..], |second| &second.cells));
    }
}

pub(super) fn read_part(sections: &mut Sections<'_>, model: &Model) -> Result<Part> {
    let (dim, storage) = (model.frame.vector_dim(), model.storage);
    let starts = sections.checked("buckets", |starts: &[u32]| {
        starts.len() > 1
            && starts[0] == 0
            && starts.is_sorted()
            && (1..=MAX_ROWS).contains(&(starts[starts.len() - 1] as usize))
    })?;
    let len = starts[starts.len() - 1] as usize;
    let blocks = len.div_ceil(BLOCK);
    let live = sections.checked("live rows", |live: &[u16]| live.len() == blocks)?;
    let factors = if model.frame.space().is_normalised() { len } else { 0 };
    let mut segment = Segment {
        starts,
        cells: None,
        ids: sections.lazy("ids", |found| found == len)?,
        by_id: sections.lazy("sorted ids", |found| found == len)?,
        rows: Rows::new(
            sections.lazy("rows", |found| Some(found) == Rows::words_for(storage, len, dim))?,
            storage,
            len,
            dim,
        ),
        factors: sections.lazy("row lengths", |found| found == factors)?,
        slabs: sections.lazy("sketches", |found| found == blocks * model.levels())?,
        spans: sections.lazy("name spans", |found| found == 0 || found == len)?,
        text: sections.lazy("names", |_| true)?,
        resident: Default::default(),
        derived: Default::default(),
    };
    if sections.has(Features::CELLS) {
        segment.cells = read_cells(sections, model, &segment)?;
    }
    if sections.has(Features::SECOND_COPY) {
        let second = read_second_copy(sections, &segment)?;
        segment.cells = segment.cells.map(|cells| Cells { second, ..cells });
    }
    let is_code = (1..=MAX_BITS.min(model.dim())).any(|bits| segment.buckets() == 1 << bits);
    sections.ensure(is_code || segment.cells.is_some(), "buckets")?;
    Ok(Part::new(Arc::new(segment), |block| live[block]))
}

fn read_cells(
    sections: &mut Sections<'_>,
    model: &Model,
    segment: &Segment,
) -> Result<Option<Cells>> {
    let (count, levels) = (segment.buckets(), model.levels().min(AXIS_LEVELS));
    let depth = sections.checked("levels of cells", |depth: &[u64]| match *depth {
        [] => true,
        [depth] => {
            (1..=levels as u64).contains(&depth)
                && count <= MAX_CELLS
                && count.is_multiple_of(CELL_GROUP)
        }
        _ => false,
    })?;
    let slabs = sections
        .checked("centres", |slabs: &[Slab]| slabs.len() == depth.len() * levels * count / BLOCK)?;
    let boxes =
        sections.lazy("boxes", |found| found == depth.len() * box_count(count, segment.len()))?;
    let centres = |&depth| Centres::new(count, depth as usize, slabs, &model.sketcher.weights);
    Ok(depth.first().map(centres).map(|centres| Cells::new(centres, boxes, None)))
}

fn read_second_copy(sections: &mut Sections<'_>, segment: &Segment) -> Result<Option<SecondCopy>> {
    let starts = sections.checked("cells of the second copy", |starts: &[u32]| {
        starts.is_empty()
            || (segment.cells.is_some()
                && starts.len() == segment.starts.len()
                && starts[0] == 0
                && starts.is_sorted()
                && starts[starts.len() - 1] as usize == segment.len())
    })?;
    let copies = usize::from(!starts.is_empty());
    let slabs = sections.lazy("second copy", |found| found == copies * segment.slabs.len())?;
    let homes = sections.lazy("homes", |found| found == copies * segment.len())?;
    let cells = sections.lazy("second cells", |found| found == copies * segment.len())?;
    Ok((copies > 0).then(|| SecondCopy::new(starts, slabs, homes, cells)))
}
