//! The names and texts that the front ends show beside verdicts.

use super::loaded::Loaded;
use super::records::Records;
use super::seen::Volume;
use super::set::Set;
use super::verdicts::Verdicts;
use crate::{Error, Result};

impl Loaded<'_> {
    /// Whether the rows that others give way to have names.
    pub fn rivals_have_names(&self) -> bool {
        let mut volumes = self.request.open_seen.iter().flat_map(|seen| &seen.volumes);
        self.searched().has_names() || volumes.any(Volume::has_names)
    }

    /// The names of the rivals with these `ids` in any `verdicts`. Those without one have an empty one.
    pub fn names_of_rivals(&self, ids: &[u64], verdicts: Option<&Verdicts>) -> Result<Vec<String>> {
        let added = verdicts.and_then(|verdicts| verdicts.added.as_ref());
        let Some((seen, added)) = self.request.open_seen.as_ref().zip(added) else {
            return self.searched().names(ids);
        };
        let own = ids.iter().filter_map(|&id| added.position(id).map(u64::from));
        let mut own = self.data.names(&Vec::from_iter(own))?.into_iter();
        let name = |&id: &u64| match added.position(id) {
            Some(_) => Ok(own.next().unwrap_or_default()),
            None => seen.row_name(id),
        };
        ids.iter().map(name).collect()
    }

    /// Columns for the dropped rows, with their headings: of the rows themselves, of their rivals, or both.
    pub fn shown(
        &self,
        verdicts: &Verdicts,
        [own, rivals]: [bool; 2],
    ) -> Result<Vec<(&'static str, Vec<String>)>> {
        if verdicts.len() != self.data.len {
            return Err(Error::invalid(
                "these verdicts are not those of this job; its rows must not change",
            ));
        }
        let mut shards = verdicts.origin.iter().flat_map(|origin| &origin.shards);
        shards.try_for_each(crate::io::Shard::check_unchanged)?;
        let dropped = verdicts.iter().filter_map(|at| Some((at.id, at.rival?.id)));
        let (ids, theirs): (Vec<_>, Vec<_>) = dropped.unzip();
        let is_named = |set: &Set<'_>| set.names.is_some() || set.own_texts().is_none();
        let texts = |all: &Records, ids: &[u64]| {
            all.texts(&Vec::from_iter(ids.iter().map(|&id| id as u32)))
        };
        let (data, searched, mut columns) = (&self.data, self.searched(), Vec::new());
        if own && is_named(data) && data.has_names() {
            columns.push(("name", data.names(&ids)?));
        }
        if let Some(all) = data.own_texts().filter(|_| own) {
            columns.push(("text", texts(all, &ids)?));
        }
        if rivals && self.rivals_have_names() {
            let heading = if is_named(searched) { "match_name" } else { "match_text" };
            columns.push((heading, self.names_of_rivals(&theirs, Some(verdicts))?));
        }
        // A seen index has only the names.
        let has_both = rivals && is_named(searched) && verdicts.added.is_none();
        if let Some(all) = searched.own_texts().filter(|_| has_both) {
            columns.push(("match_text", texts(all, &theirs)?));
        }
        Ok(columns)
    }
}
