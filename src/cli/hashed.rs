//! Building or opening the index of a hashing method.

use std::path::Path;

use crate::hashing::{CodeIndex, HashBuilder, HashIndex, Hasher};
use crate::{Error, Fault};

use crate::cli::console::Progress;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::input::Numbered;
use crate::cli::method::{Choice, MethodOptions};
use crate::cli::options::IndexOptions;

/// An index of a hashing method.
pub enum Hashed {
    Rows(HashIndex),
    Codes(CodeIndex),
}

macro_rules! either {
    ($hashed:expr, $index:ident => $body:expr) => {
        match $hashed {
            Hashed::Rows($index) => $body,
            Hashed::Codes($index) => $body,
        }
    };
}

impl Hashed {
    /// The index at `path`, or nothing if that is an exact one.
    pub fn load(path: &Path) -> Outcome<Option<Self>> {
        fn known<T>(loaded: crate::Result<T>) -> Outcome<Option<T>> {
            match loaded {
                Err(Error::IndexFile { fault: Fault::OtherMethod, .. }) => Ok(None),
                loaded => Ok(Some(loaded?)),
            }
        }
        match known(HashIndex::load(path))? {
            Some(index) => Ok(Some(Self::Rows(index))),
            None => Ok(known(CodeIndex::load(path))?.map(Self::Codes)),
        }
    }

    pub fn build(data: &Numbered, builder: HashBuilder, options: &MethodOptions) -> Outcome<Self> {
        let progress = Progress::new("hashing");
        let builder = builder.monitor(&progress.monitor());
        match options.method {
            Some(Choice::Codes) => builder.build_codes(data.items()).map(Self::Codes),
            _ => builder.build(data.items()).map(Self::Rows),
        }
        .map_err(|error| data.blame(error))
    }

    /// As [`load`](Self::load), for a search with these options.
    pub fn load_for(
        path: &Path,
        recall: Option<f64>,
        method: &MethodOptions,
        options: &IndexOptions,
    ) -> Outcome<Option<Self>> {
        let mut index = Self::load(path)?;
        let built = index.as_ref().map_or(Choice::Exact, Self::method);
        let tuned = method.has_settings() || index.is_some() && recall.is_some();
        if tuned || method.method.is_some_and(|wanted| wanted != built) {
            return Err(Failure::new(format_args!(
                "{} was built with the method {built} and its settings; build it again to change them",
                path.display()
            )));
        }
        if let Some(index) = &mut index {
            options.refuse_storage()?;
            options.agree(path, index.hasher().metric())?;
            either!(index, index => index.set_device(options.device.engine()));
        }
        Ok(index)
    }

    pub fn method(&self) -> Choice {
        match self {
            Self::Rows(index) => Choice::Hashed(index.hasher().method()),
            Self::Codes(_) => Choice::Codes,
        }
    }

    pub fn hasher(&self) -> &Hasher {
        either!(self, index => index.hasher())
    }

    pub fn len(&self) -> usize {
        either!(self, index => index.len())
    }

    pub fn name(&self, id: u64) -> Option<&str> {
        either!(self, index => index.name(id))
    }

    pub fn size_in_bytes(&self) -> usize {
        either!(self, index => index.size_in_bytes())
    }

    pub fn check(&self) -> crate::Result<()> {
        either!(self, index => index.check())
    }

    pub fn verify(&self) -> crate::Result<()> {
        either!(self, index => index.verify())
    }

    pub fn save(&self, path: &Path) -> crate::Result<()> {
        either!(self, index => index.save(path))
    }
}
