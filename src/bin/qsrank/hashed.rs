//! Reading the input of a hashing method, and building or opening its index.

use std::path::Path;

use qsrank::hashing::{CodeIndex, HashBuilder, HashIndex, Hasher, Items, Method};
use qsrank::io::Lines;
use qsrank::{Error, Fault, Index, Vectors};

use crate::console::{self, Progress};
use crate::failure::{Failure, Outcome};
use crate::input::{Batch, InputOptions, name_of};
use crate::method::{Choice, MethodOptions};
use crate::options::IndexOptions;

/// All rows of a file.
pub struct Data {
    file: String,
    content: Content,
}

enum Content {
    Vectors(Batch),
    /// Each is its own name. Blank lines count, so that an id is a line's number from 0.
    Lines(Vec<String>),
}

impl Data {
    /// Lines of `text`, or else vectors.
    pub fn read(path: &Path, text: bool, input: &InputOptions) -> Outcome<Self> {
        let file = name_of(path);
        if !text {
            return Ok(Self { file, content: Content::Vectors(input.open(path)?.rest()?) });
        }
        let mut lines = Lines::open(path, &input.read_options())?;
        let content = Content::Lines(lines.by_ref().collect::<Result<_, _>>()?);
        lines.notes().iter().for_each(|note| console::say(format_args!("note: {file}: {note}")));
        Ok(Self { file, content })
    }

    pub fn items(&self) -> Items<'_> {
        match &self.content {
            Content::Vectors(batch) => (&batch.vectors).into(),
            Content::Lines(lines) => Items::texts(lines),
        }
    }

    pub fn vectors(&self) -> Option<&Vectors<'static>> {
        match &self.content {
            Content::Vectors(batch) => Some(&batch.vectors),
            Content::Lines(_) => None,
        }
    }

    /// The rows at the `chosen` positions, without names of their own.
    pub fn only(&self, chosen: impl Fn(usize) -> bool) -> Outcome<Self> {
        let positions = (0..self.items().len()).filter(|&at| chosen(at));
        let content = match &self.content {
            Content::Lines(lines) => {
                Content::Lines(positions.map(|at| lines[at].clone()).collect())
            }
            Content::Vectors(Batch { vectors, .. }) => {
                let values: Vec<f32> = positions.flat_map(|at| vectors.row(at)).copied().collect();
                let vectors = Vectors::new(values, vectors.dimensions())?;
                Content::Vectors(Batch { vectors, names: None })
            }
        };
        Ok(Self { file: self.file.clone(), content })
    }

    pub fn names(&self) -> Option<&[String]> {
        match &self.content {
            Content::Vectors(batch) => batch.names.as_deref(),
            Content::Lines(lines) => Some(lines),
        }
    }

    pub fn blame(&self, error: Error) -> Failure {
        Failure::in_file(error, &self.file, 0)
    }
}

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
        fn known<T>(loaded: qsrank::Result<T>) -> Outcome<Option<T>> {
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

    pub fn build(
        path: &Path,
        builder: HashBuilder,
        options: &MethodOptions,
        input: &InputOptions,
    ) -> Outcome<Self> {
        let text = options.method == Some(Choice::Hashed(Method::MinHash));
        let (data, progress) = (Data::read(path, text, input)?, Progress::new("hashing"));
        let builder = data.names().into_iter().fold(builder, HashBuilder::names);
        let builder = builder.monitor(&progress.monitor());
        match options.method {
            Some(Choice::Codes) => builder.build_codes(data.items()).map(Self::Codes),
            _ => builder.build(data.items()).map(Self::Rows),
        }
        .map_err(|error| data.blame(error))
    }

    /// The hashing index at `path`, or one from the rows there if there is a `builder`. Nothing
    /// means exact search.
    pub fn open(
        path: &Path,
        builder: Option<HashBuilder>,
        recall: Option<f64>,
        method: &MethodOptions,
        options: &IndexOptions,
        input: &InputOptions,
    ) -> Outcome<Option<Self>> {
        if !Index::is_index_file(path) {
            return builder.map(|builder| Self::build(path, builder, method, input)).transpose();
        }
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

    pub fn verify(&self) -> qsrank::Result<()> {
        either!(self, index => index.verify())
    }

    pub fn save(&self, path: &Path) -> qsrank::Result<()> {
        either!(self, index => index.save(path))
    }
}
