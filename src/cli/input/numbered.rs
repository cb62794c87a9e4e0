//! Rows in memory, without those that have no vector.

use crate::hashing::Items;
use crate::{Error, Vectors};

use super::Values;
use crate::cli::failure::{Failure, Outcome};

pub struct Numbered {
    pub file: String,
    /// No rows, where there are texts.
    pub values: Values,
    pub texts: Option<Vec<String>>,
    pub names: Option<Vec<String>>,
    /// Each row's number in its data set.
    pub numbers: Vec<u64>,
}

impl Numbered {
    pub fn items(&self) -> Items<'_> {
        self.texts.as_deref().map_or_else(|| self.vectors().into(), Items::texts)
    }

    pub fn vectors(&self) -> Vectors<'_> {
        self.values.vectors()
    }

    /// A text without a name is its own.
    pub fn names(&self) -> Option<&[String]> {
        self.names.as_deref().or(self.texts.as_deref())
    }

    /// The rows at these positions, without names of their own.
    pub fn only(&self, positions: impl IntoIterator<Item = usize>) -> Outcome<Self> {
        let positions = Vec::from_iter(positions);
        let rows = positions.iter().copied().filter(|_| self.texts.is_none());
        Ok(Self {
            file: self.file.clone(),
            values: self.values.only(rows, self.values.storage())?,
            texts: (self.texts.as_ref())
                .map(|all| positions.iter().map(|&at| all[at].clone()).collect()),
            names: None,
            numbers: positions.iter().map(|&at| self.numbers[at]).collect(),
        })
    }

    /// `error` with the file's name, and with the number of any row that it is about.
    pub fn blame(&self, error: Error) -> Failure {
        Failure::in_file(error, &self.file, |at| {
            self.numbers.get(at).map_or(at, |&row| row as usize)
        })
    }
}
