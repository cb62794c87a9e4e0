//! A table of sketches on the device, from which it picks any rows by their numbers.
//!
//! A table that the device has made stays there, with its points if they have room too. Any other goes
//! up when it is first needed. Where it has no room, the host picks the rows and uploads those.

use std::ops::Range;
use std::sync::Arc;

use super::buffers::Buffer;
use super::commands::Groups;
use super::shaders::{Shader, shifts};
use super::store::{Content, Source, Store};
use super::submission::{Submission, float};
use super::thresholds::Limit;
use super::{Gpu, points};
use crate::Result;
use crate::array::stretches;
use crate::model::Model;
use crate::model::cells::AXIS_LEVELS;
use crate::model::queries::Check;
use crate::model::resident::Resident;
use crate::model::sketch::Sketch;
use crate::model::table::Table;

/// A multiple of this many rows starts at a multiple of 256 bytes in every buffer of a portion.
pub(super) const ALIGNMENT: usize = 32;

/// What a table holds of one device.
pub(super) struct Kept {
    /// It is whole, or else stays empty.
    pub store: Store,
    len: usize,
    levels: usize,
    rows_each: usize,
    /// Those of a point, if the points stay too; and whether their limits do.
    pub quads: Option<usize>,
    has_limits: bool,
}

/// The points of some rows, and how far each looks as a query.
pub(super) struct Points {
    pub rows: Range<usize>,
    pub points: Buffer,
    pub limits: Option<Buffer>,
}

impl Kept {
    /// For `len` sketches of this number of `levels`, and for points of this number of `quads` if any.
    fn new(gpu: &Gpu, (len, levels): (usize, usize), quads: Option<usize>, limits: bool) -> Self {
        let limit = if limits { size_of::<Limit>() } else { 0 };
        let (sketch, point) = (levels * size_of::<Sketch>(), 16 * quads.unwrap_or(0));
        let rows_each = gpu.resident_limit() as usize / sketch.max(point) / ALIGNMENT * ALIGNMENT;
        // Each portion takes a dispatch whenever rows are picked.
        let most = rows_each * (Submission::most_dispatches(gpu).unwrap_or(0) / 8);
        let store = Store::new(gpu, (len <= most).then_some(len * (sketch + point + limit)));
        Self { store, len, levels, rows_each, quads, has_limits: limits }
    }

    /// Room for a table that the device is about to make: with its points, or else without.
    pub fn reserve(
        gpu: &Gpu,
        model: &Model,
        shape: (usize, usize),
        has_limits: bool,
    ) -> Option<Self> {
        [(Some(points::quads(model)), has_limits), (None, false)]
            .into_iter()
            .map(|(quads, limits)| Self::new(gpu, shape, quads, limits))
            .find(|kept| kept.store.is_whole())
    }

    /// What is still there of a table that the device has made.
    pub fn of(gpu: &Gpu, resident: &Resident) -> Option<Arc<Self>> {
        resident.get::<Self>().filter(|known| known.store.is_on(gpu))
    }

    /// The rows of each portion, if there is room for them.
    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        stretches(0..if self.store.is_whole() { self.len } else { 0 }, self.rows_each.max(1))
    }

    /// What each portion has, with the bytes of that for one row.
    pub fn contents(&self) -> [(Content, Option<usize>); 3] {
        [
            (Content::Sketches, Some(self.levels * size_of::<Sketch>())),
            (Content::Points, self.quads.map(|quads| 16 * quads)),
            (Content::Limits, self.has_limits.then_some(size_of::<Limit>())),
        ]
    }

    /// The points of all portions, if they are there.
    pub fn points(&self) -> Option<Vec<Points>> {
        let portion = |rows: Range<usize>| {
            let [points, limits] =
                [Content::Points, Content::Limits].map(|at| self.store.get(&(at, rows.clone())));
            Some(Points { rows, points: points?, limits })
        };
        self.quads.and_then(|_| self.ranges().map(portion).collect())
    }

    /// The sketches of all portions, if they are there.
    pub fn sketches(&self) -> Option<Sketches> {
        let portion =
            |rows: Range<usize>| Some((rows.clone(), self.store.get(&(Content::Sketches, rows))?));
        let portions = self.ranges().map(portion).collect::<Option<_>>()?;
        self.store.is_whole().then_some(Sketches { levels: self.levels, portions })
    }
}

/// Sketches on the device, row after row.
#[derive(Clone)]
pub(super) struct Sketches {
    pub levels: usize,
    pub portions: Vec<(Range<usize>, Buffer)>,
}

impl Sketches {
    /// Records laying out `count` rows, whose `places` are on the device, as slabs. They are whole blocks.
    pub fn slabs(
        &self,
        submission: &mut Submission<'_>,
        (places, count): (&Buffer, usize),
        into: &Buffer,
    ) {
        self.pick(submission, (Shader::PickSlabs, &[]), (places, count), self.levels, into);
    }

    /// The same for any number as queries, with a level for each of up to eight `weights`. Their reaches
    /// are narrowed as the `checks` say.
    pub fn queries(
        &self,
        submission: &mut Submission<'_>,
        rows: (&Buffer, usize),
        (weights, checks): (&[i32], &[Check]),
        into: &Buffer,
    ) {
        let mut shares = [float(1.0); AXIS_LEVELS];
        checks.iter().for_each(|check| shares[check.depth - 1] = float(check.share));
        // The shares start at a multiple of four words.
        let more = [&[shifts(weights), 0, 0], &shares[..]].concat();
        self.pick(submission, (Shader::PickQueries, &more), rows, weights.len(), into);
    }

    /// Picks the first `depth` levels. `more` are the parameters that only some shaders read.
    fn pick(
        &self,
        submission: &mut Submission<'_>,
        (shader, more): (Shader, &[usize]),
        (places, count): (&Buffer, usize),
        depth: usize,
        into: &Buffer,
    ) {
        for (rows, portion) in &self.portions {
            let params = [&[count, depth, rows.start, rows.len(), self.levels], more].concat();
            let groups = Groups::in_rows((count * depth).div_ceil(64));
            submission.dispatch(shader, &params, &[portion, places, into], groups);
        }
    }
}

/// One table on one device.
pub(super) struct Picker<'a> {
    gpu: &'a Gpu,
    table: &'a Table,
    pub kept: Arc<Kept>,
    pub resident: Option<Sketches>,
}

/// Some rows of a table, ready to be picked.
pub(super) struct Listed {
    /// Their numbers in the table.
    pub numbers: Buffer,
    /// Sketches that include theirs, and their places among those if those are not their numbers.
    pub sketches: Sketches,
    pub places: Option<Buffer>,
}

impl<'a> Picker<'a> {
    /// Uploads `table` if it has room and is not there yet.
    pub fn new(gpu: &'a Gpu, table: &'a Table) -> Result<Self> {
        let make = || Kept::new(gpu, (table.len(), table.levels), None, false);
        let kept = table.resident.get_or(|known: &Kept| known.store.is_on(gpu), make);
        for rows in kept.ranges() {
            let fill = |some: Range<usize>| {
                let first = (rows.start + some.start) * table.levels;
                Ok(table.sketches.unchecked()[first..][..some.len() * table.levels].to_vec())
            };
            let (key, item_bytes) =
                ((Content::Sketches, rows.clone()), table.levels * size_of::<Sketch>());
            kept.store.keep(gpu, &Source { key, items: rows.len(), item_bytes, fill: &fill })?;
        }
        Ok(Self { gpu, table, resident: kept.sketches(), kept })
    }

    /// Uploads the numbers of `rows`, and where the table has no room their first `depth` levels too.
    pub fn list(
        &self,
        submission: &mut Submission<'_>,
        rows: &[u32],
        depth: usize,
    ) -> Result<Listed> {
        let numbers = submission.upload(rows)?;
        if let Some(sketches) = self.resident.clone() {
            return Ok(Listed { numbers, sketches, places: None });
        }
        let each = self.gpu.fit("one sketch", depth * size_of::<Sketch>())?;
        let portion = |some: Range<usize>| {
            let levels = rows[some.clone()].iter().map(|&row| &self.table.row(row)[..depth]);
            Ok((some, submission.upload(&Vec::from_iter(levels).concat())?))
        };
        let portions = stretches(0..rows.len(), each).map(portion).collect::<Result<_>>()?;
        let places = Some(submission.upload(&Vec::from_iter(0..rows.len() as u32))?);
        Ok(Listed { numbers, sketches: Sketches { levels: depth, portions }, places })
    }
}
