//! What `auto` is told of a batch.

use super::Backend;
use crate::Result;
use crate::model::Model;
use crate::model::segment::Part;

pub(crate) type Planned<'a> = &'a (dyn Fn(Backend<'_>) -> Result<f64> + Sync);

/// Batches of one kind tell how long the next will take.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Project,
    Radius,
    Nearest,
}

/// What one vector takes.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub(crate) struct Work {
    /// Multiply-adds of the scan, with all else that a search does counted as such.
    pub scan: f64,
    /// Multiply-adds in f32.
    pub floats: f64,
    /// Bytes to a device and back.
    pub bytes: f64,
}

impl Work {
    /// Projecting a vector of `dim` values in this many multiply-adds.
    pub fn projecting(dim: usize, floats: usize) -> Self {
        Self { scan: 0.0, floats: floats as f64, bytes: (4 * (dim + floats / dim.max(1))) as f64 }
    }
}

#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub(crate) struct Load<'a> {
    pub kind: Kind,
    /// Its vectors, and those that are known to follow in later batches.
    pub vectors: usize,
    pub to_come: usize,
    /// What each takes, as far as that is known without planning.
    pub rough: Work,
    /// A closer estimate of its `scan`.
    pub planned: Option<Planned<'a>>,
    /// The rows that a device would need.
    pub rows: Option<(&'a Model, &'a [Part])>,
}

impl Load<'_> {
    /// Projecting a number of `vectors` of `dim` values, in this many multiply-adds each.
    pub fn projecting(vectors: usize, dim: usize, floats: usize) -> Self {
        let rough = Work::projecting(dim, floats);
        Self { kind: Kind::Project, vectors, to_come: 0, rough, planned: None, rows: None }
    }

    pub fn before(self, to_come: usize) -> Self {
        Self { to_come, ..self }
    }
}
