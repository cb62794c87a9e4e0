//! From a request to its rows: the seen index, the files, the budget, and the reading.

use std::sync::Arc;

use super::Dedup;
use super::budget::Budget;
use super::built::Comparison;
use super::keep::Keep;
use super::loaded::Loaded;
use super::read::{Opened, Reading};
use super::seen::{Seen, Volume};
use super::set::{Set, blamed};
use super::source::{Given, Source};
use super::store::Shape;
use crate::hashing::{Distance, Form, Items, Method};
use crate::rounding::Rounding;
use crate::search::params::Settings;
use crate::{Engine, Error, Index, Result, Storage};

/// Up to this many values in memory, a job takes less time than asking the system for its limits.
/// The source is not on record.
const FEW_VALUES: usize = 1 << 16;

impl Dedup<'_> {
    /// The same with its seen index open and locked, whose metric and method stand for any that are not set.
    pub(crate) fn opened(&self) -> Result<std::borrow::Cow<'_, Self>> {
        let Some(path) = &self.seen else { return Ok(std::borrow::Cow::Borrowed(self)) };
        self.check_seen()?;
        let (seen, mut job) = (Seen::open(path)?, self.clone());
        // A similarity says cosine, unless it is Jaccard's.
        let is_open = job.method.is_none() && job.metric.is_none();
        match seen.volumes.first() {
            Some(Volume::Exact(index)) if is_open && job.similarity.is_none() => {
                job.metric = Some(index.metric())
            }
            Some(Volume::Hashed(index, _)) if index.hasher().method() != Method::MinHash => {
                let (name, method) = (seen.name(), index.hasher().method());
                let cause = format!(
                    "{name} is an index of {method}, but `seen` takes an exact one or minhash"
                );
                return Err(Error::invalid(cause));
            }
            Some(Volume::Hashed(index, _)) if is_open => {
                job.method = Some(index.hasher().builder())
            }
            _ => {}
        }
        if let Some(built) =
            seen.volumes.first().map(Volume::distance).filter(|&at| at != job.distance())
        {
            let (name, wanted) = (seen.name(), job.distance());
            return Err(Error::invalid(format!(
                "{name} was built for the {built} metric, not for {wanted}"
            )));
        }
        Ok(std::borrow::Cow::Owned(Self { open_seen: Some(Arc::new(seen)), ..job }))
    }

    /// The first volume of an exact seen index, and the name of that.
    fn seen_vectors(&self) -> Option<(String, &Index)> {
        let seen = self.open_seen.as_ref()?;
        if let Volume::Exact(index) = seen.volumes.first()? {
            Some((seen.name(), index))
        } else {
            None
        }
    }

    fn budget(&self) -> (Budget, Engine) {
        let engine =
            self.engine.as_ref().or(self.index().map(Index::engine)).cloned().unwrap_or_default();
        let is_few = |source: &Source<'_>| match &source.given {
            _ if source.stand_in.is_some() => false,
            Given::Items(Items(Form::Vectors(rows))) => rows.stored().len() <= FEW_VALUES,
            Given::Items(Items(Form::Texts(texts))) => {
                texts.iter().map(|text| text.len() + 1).sum::<usize>() <= FEW_VALUES
            }
            _ => false,
        };
        let (budget, engine) = match self.memory {
            None if self.sources().all(is_few) => (Budget::ample(), engine),
            named => Budget::new(named, engine),
        };
        let has_scopes = self.seen.is_some() || !self.within.is_empty();
        (if has_scopes { budget.in_scopes() } else { budget }, engine)
    }

    pub(crate) fn read(&self) -> Result<Loaded<'_>> {
        self.check()?;
        let (distance, (budget, engine)) = (self.distance(), self.budget());
        let (radius, recall) = (self.radius.unwrap_or(f32::INFINITY), self.recall.unwrap_or(1.0));
        let settings = Settings { engine, radius, recall, monitor: self.monitor.clone() };
        let (rounding, metric) = (Rounding::default(), distance.metric().unwrap_or_default());
        rounding.expect(Some(distance));
        rounding.expect_radius(self.radius);
        self.sources().for_each(|source| rounding.absorb(&source.compared().rounding));
        if distance == Distance::Jaccard && self.sources().any(|source| source.stand_in.is_some()) {
            return Err(Error::invalid(
                "minhash compares the texts themselves, and takes no `encoder` or `vectors`",
            ));
        }

        #[cfg(feature = "io")]
        let [own_files, other_files] = self.open(&rounding)?;
        #[cfg(not(feature = "io"))]
        let [own_files, other_files]: [[Opened; 2]; 2] = Default::default();
        let (keep, within) = (&Keep::First, &self.within[..]);
        let first = Reading {
            settings: &settings,
            budget,
            metric,
            role: "row",
            keep,
            within,
            before: 0,
            dimensions: None,
        };
        let shape = if distance == Distance::Jaccard {
            Shape::Texts
        } else {
            Shape::Vectors(Storage::U8, 1)
        };
        let other = self
            .against
            .as_ref()
            .map(|source| first.source(source, other_files, shape))
            .transpose()?;
        let role = if other.is_some() { "query" } else { "row" };
        let before =
            other.as_ref().filter(|other| other.index.is_none()).map_or(0, |other| other.len);
        let index = self.seen_vectors().map(|(_, index)| index).or(self.index());
        let dimensions = index.map(Index::dimensions);
        let second = Reading { role, keep: &self.keep, before, dimensions, ..first };
        let data = second.source(&self.rows, own_files, shape)?;
        self.check_shapes(&data, other.as_ref())?;
        rounding.warn(self.radius);
        let comparison = Comparison::Exact { metric, seed: self.seed };
        Loaded::new(self, (data, other), (comparison, settings), budget, rounding)
    }

    fn check_shapes(&self, data: &Set<'_>, other: Option<&Set<'_>>) -> Result<()> {
        let is_jaccard = self.distance() == Distance::Jaccard;
        // Rows that are all passed over show neither their kind nor their dimensions.
        let has_rows = |set: &&Set<'_>| !set.order.is_empty();
        let mut sets = [data].into_iter().chain(other).filter(has_rows);
        if sets.any(|set| set.store.is_some() && (set.shape().dim() == 0) != is_jaccard) {
            return Err(Error::invalid(
                "texts and sets are compared by `method` minhash, and vectors by any other",
            ));
        }
        let other = other.filter(has_rows);
        let expected = match (self.seen_vectors(), self.hashed(), other) {
            _ if !has_rows(&data) => return Ok(()),
            (Some((_, index)), ..) => index.dimensions(),
            (_, _, None) => return Ok(()),
            (_, Some(index), _) => index.hasher().dimensions(),
            (_, _, Some(other)) => other.shape().dim(),
        };
        match data.store()?.shape {
            own if own.dim() != expected => {
                let role = if other.is_some() { "query" } else { "row" };
                Err(blamed(
                    data.name.as_deref(),
                    Error::Dimensions { role, expected, found: own.dim() },
                ))
            }
            own if is_jaccard
                && other.is_some_and(|at| at.store.is_some() && own != at.shape()) =>
            {
                Err(Error::invalid("texts cannot be compared with sets"))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(feature = "io")]
impl Dedup<'_> {
    /// What opens files so that they agree with the indexes and tables of the job, and with each other.
    fn opener(&self, rounding: &Rounding) -> Result<crate::io::opener::Opener> {
        let opener = crate::io::opener::Opener::new(rounding.clone());
        opener.expect(Some(self.distance()), self.storage)?;
        let mut indexes = Vec::from_iter(self.seen_vectors());
        for source in [&self.rows].into_iter().chain(&self.against) {
            let name = source.name.as_deref().unwrap_or("the index");
            match source.compared().given {
                Given::Index(index) => indexes.push((name.into(), index)),
                Given::Hashed(index) => opener.expect_hashed(name, index.hasher())?,
                Given::Items(ref items) => opener.expect_width(items.width()),
                _ => {}
            }
        }
        indexes.iter().try_for_each(|(name, index)| opener.expect_index(name, index))?;
        let named = indexes.iter().map(|(name, index)| (name, index.columns()));
        let named = Vec::from_iter(named.filter(|at| !at.1.is_empty()));
        if let [(own, columns), (other, theirs)] = named[..]
            && columns != theirs
        {
            return Err(Error::invalid(format!(
                "{own} and {other} have different columns; give the data of one"
            )));
        }
        for source in self.sources().map(Source::compared).filter(|at| !at.coordinates.is_empty()) {
            let own = &source.coordinates;
            if let [(index, columns)] = named[..]
                && columns != own
                && own.iter().all(|name| columns.contains(name))
            {
                return Err(Error::invalid(format!(
                    "{index} has its coordinates in the order {columns:?}; name them so with `column`"
                )));
            }
            opener.expect_table(source.name.as_deref().unwrap_or("the table"), own);
        }
        if let Some(Source { given: Given::Files(paths, options), stand_in: None, .. }) =
            self.against.as_ref().map(Source::compared)
        {
            opener.expect_codes(paths, (**options).clone());
        }
        Ok(opener)
    }

    /// Opens the own files and the other set's, and those of their vectors. All are opened before any is
    /// read, so that a mistake shows at once.
    fn open(&self, rounding: &Rounding) -> Result<[[Opened; 2]; 2]> {
        use super::files::OpenFiles;
        use super::source::StandIn;
        let opener = self.opener(rounding)?;
        let open = |source: &Source<'_>,
                    (keep, within): (&Keep, &[String]),
                    storage: Option<Storage>| {
            let Given::Files(paths, options) = &source.given else { return Ok(None) };
            let has_texts = self.distance() == Distance::Jaccard || source.stand_in.is_some();
            let mut options = opener.options((**options).clone(), has_texts);
            if let Some(StandIn::Vectors(_)) = source.stand_in {
                options = options.bare();
            }
            let mut files = OpenFiles::new(&opener, paths, options, keep, within)?;
            files.input = files.input.stored_as(storage.filter(|_| !has_texts).unwrap_or_default());
            Ok::<_, Error>(Some(files))
        };
        let both = |source: &Source<'_>, keep: &Keep, storage| {
            let vectors = match &source.stand_in {
                Some(StandIn::Vectors(vectors)) => open(vectors, (&Keep::First, &[]), storage)?,
                _ => None,
            };
            Ok::<_, Error>([open(source, (keep, &self.within), storage)?, vectors])
        };
        // Against another set the own rows are queries, which need not fit.
        let own = both(&self.rows, &self.keep, self.storage.filter(|_| self.against.is_none()))?;
        if !self.copies.is_empty() {
            let absent =
                || Error::invalid("an index has no other columns, so the kept rows need the data");
            let mut origin = own[0].as_ref().ok_or_else(absent)?.origin();
            for source in self.against.iter().chain(self.sources().map(Source::compared)) {
                if let Given::Files(paths, _) = &source.given {
                    origin.paths.extend_from_slice(paths);
                }
            }
            origin.may_repeat = self.seen.is_some();
            for (which, path) in &self.copies {
                crate::io::kept::Kept::plan(*which, path, &origin)?;
            }
        }
        let other = self.against.as_ref().map(|other| both(other, &Keep::First, self.storage));
        let later =
            |files: OpenFiles| Box::new(move |reading: Reading<'_>| files.read(reading)) as _;
        Ok([own, other.transpose()?.unwrap_or_default()].map(|both| both.map(|at| at.map(later))))
    }
}
