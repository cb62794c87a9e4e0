//! A new segment from the rows that its build has left on the device, so that none goes up twice.

use super::portion::Portions;
use super::store::Content;
use super::submission::{Read, Submission};
use super::table::Kept;
use super::{Gpu, gather, points};
use crate::model::Model;
use crate::model::resident::Resident;
use crate::model::segment::Segment;
use crate::model::sketch::{BLOCK, Slab};
use crate::{Monitor, Result, Storage};

pub(super) fn rearrange(
    gpu: &Gpu,
    model: &Model,
    (resident, order): (&Resident, &[u32]),
    segment: &Segment,
) -> Result<()> {
    // Narrow rows stay in their own type. And a segment that found no room now would never try again.
    let kept = Kept::of(gpu, resident)
        .filter(|_| model.storage == Storage::F32 && gpu.has_room_for(model, segment));
    let Some((sketches, rows)) = kept.and_then(|kept| kept.sketches().zip(kept.points())) else {
        return Ok(());
    };
    let monitor = Monitor::new();
    let portions = Portions::of(gpu, model, segment, &monitor)?;
    let (store, levels) = (portions.store(), model.levels());
    for slots in portions.ranges().filter(|_| portions.has_points()) {
        let (mut submission, mut numbers) =
            (Submission::new(gpu, false), order[slots.clone()].to_vec());
        numbers.resize(slots.len().next_multiple_of(BLOCK), 0);
        let slabs = store.allocate(levels * numbers.len() / BLOCK * size_of::<Slab>())?;
        let points = store.allocate(slots.len() * points::bytes(model))?;
        let (count, numbers) = (numbers.len(), submission.upload(&numbers)?);
        sketches.slabs(&mut submission, (&numbers, count), &slabs);
        for from in &rows {
            let (from, wanted) = ((&from.points, &from.rows), (&numbers, slots.len()));
            gather::record(&mut submission, model, from, wanted, &points)?;
        }
        submission.submit(Read::Nothing)?.wait::<u32>(|_| 0)?;
        store.put((Content::Slabs, slots.clone()), slabs);
        store.put((Content::Points, slots), points);
    }
    Ok(())
}
