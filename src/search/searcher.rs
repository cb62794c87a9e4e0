//! A corpus on a back end: what every kind of search needs to prepare queries and call the stages.

use std::borrow::Cow;

use super::corpus::Corpus;
use super::params::SearchParams;
use crate::Result;
use crate::encode::Encoder;
use crate::engine::Backend;
use crate::model::queries::{Queries, Stored};
use crate::model::segment::Part;
use crate::model::sketch::LEVEL;
use crate::probe::{ProbeInput, partition};
use crate::stages::{Job, Output};
use crate::storage::borrowed;

/// Searches of one corpus on one back end.
#[derive(Clone, Copy)]
pub(crate) struct Searcher<'a> {
    pub corpus: &'a Corpus,
    pub backend: Backend<'a>,
}

impl<'a> Searcher<'a> {
    /// The levels to which queries must be sketched for `params`.
    pub fn depth(self, params: &SearchParams) -> usize {
        if params.checks.is_empty() {
            return 0;
        }
        let needed =
            |(_, part): (usize, &Part)| partition(&part.segment).depth(params.rule.as_ref());
        self.parts().map(needed).fold(params.depth(), usize::max)
    }

    /// Projects and sketches queries to `depth` levels.
    pub fn sketched<'v>(self, vectors: &[&'v [f32]], depth: usize) -> Result<Queries<'v>> {
        let values = self.corpus.model.leading(depth * LEVEL).values.len();
        self.preparing(values, |encoder| encoder.sketched(vectors, depth))
    }

    /// Some `rows`, with these `vectors`, as queries for `params`, which exact selections can take too.
    pub fn stored<'v>(
        self,
        rows: Stored<'v>,
        vectors: &'v [Cow<'_, [f32]>],
        params: &SearchParams,
    ) -> Result<Queries<'v>> {
        let (model, vectors) = (&*self.corpus.model, &borrowed(vectors));
        let depth = self.depth(params).max(partition(rows.segment).depth(None));
        // Otherwise a row's point and sketch as a query are not those that it is stored with.
        let is_alike = model.frame.space().is_symmetric() && model.levels() > 0;
        let needs_coordinates =
            self.parts().any(|(_, part)| !partition(&part.segment).reads_only_sketches());
        if is_alike && self.backend.stages.remote().is_some() {
            // Sign codes take one level at most, which costs the host less than a trip would.
            let (depth, cpu) = (usize::from(needs_coordinates), self.backend.cpu);
            return self.preparing(model.leading(depth * LEVEL).values.len(), |encoder| {
                let host = Encoder { model, backend: Backend { stages: &cpu, ..encoder.backend } };
                let queries = host.sketched(vectors, depth)?;
                Ok(Queries { sketches: Vec::new(), stored: Some(rows), ..queries })
            });
        }
        if is_alike && !needs_coordinates {
            return self.preparing(0, |encoder| {
                encoder.stored(rows.segment, (rows.slots, vectors), depth)
            });
        }
        self.sketched(vectors, depth)
    }

    /// Books `work`, with this number of `operations` a query, as the project stage.
    fn preparing<'v>(
        self,
        operations: usize,
        work: impl FnOnce(Encoder<'_>) -> Result<Queries<'v>>,
    ) -> Result<Queries<'v>> {
        let mut watch = self.backend.monitor.stopwatch();
        let queries = work(self.corpus.encoder(self.backend))?;
        self.backend.monitor.record(|stats| {
            stats.device = self.backend.stages.name();
            stats.project.operations += (queries.len() * operations) as u64;
            stats.project.add(watch.lap(), (queries.len() * self.corpus.len()) as u64);
        });
        Ok(queries)
    }

    /// Books the time of `work` to the score stage.
    pub fn scoring<T>(self, work: impl FnOnce() -> T) -> T {
        let mut watch = self.backend.monitor.stopwatch();
        let outcome = work();
        self.backend.monitor.record(|stats| stats.score.time += watch.lap());
        outcome
    }

    /// The parts that have rows, with their numbers.
    pub fn parts(self) -> impl Iterator<Item = (usize, &'a Part)> {
        self.corpus.parts.iter().enumerate().filter(|(_, part)| part.len() > 0)
    }

    /// A job that drops its pairs.
    pub fn job<'j>(self, part: &'j Part, queries: &'j Queries<'j>) -> Job<'j>
    where
        'a: 'j,
    {
        let (model, monitor) = (&*self.corpus.model, self.backend.monitor);
        Job {
            model,
            part,
            queries,
            isa: self.backend.cpu.isa,
            monitor,
            sink: &|_| Ok(()),
            output: Output::Refined,
        }
    }

    pub fn probe_input<'j>(self, part: &'j Part, queries: &'j Queries<'j>) -> ProbeInput<'j>
    where
        'a: 'j,
    {
        ProbeInput { model: &self.corpus.model, part, queries, backend: self.backend }
    }
}
