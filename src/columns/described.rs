//! The same rules for a table in memory, which its owner describes.

use super::column::{Column, Kind, labels, those};
use super::form::{Code, Form};
use super::looks::Looks;
use super::select::select;
use super::wishes::Wishes;
use super::{codes, printed, roles, values, words};
use crate::monitor::NOTE;
use crate::{Error, Metric, Result};

/// One column of a table in memory.
#[derive(Debug)]
pub struct Described {
    /// Its name.
    pub name: String,
    /// "floats", "integers", "vectors", "flags" for lists of booleans, "texts", "lists of texts",
    /// "chats" for lists of messages, "bytes", "nothing", "nested" for what may have numbers inside, or "other".
    pub holds: String,
    /// Some cells that are not null: bytes as they are, and all else as printed. Those of single
    /// numbers count only under the Hamming metric.
    pub cells: Vec<Vec<u8>>,
}

/// What is to be found in a table.
#[derive(Debug)]
pub struct Wanted {
    /// The metric of the vectors, or `None` for texts.
    pub metric: Option<Metric>,
    /// The position of a column that serves another purpose.
    pub spare: Option<usize>,
    /// A pattern of names, such as `emb_*`, in place of a guess.
    pub pattern: Option<String>,
}

impl Described {
    fn column(&self, position: usize, wishes: &Wishes) -> Column {
        let texts = Vec::from_iter(self.cells.iter().map(|cell| String::from_utf8_lossy(cell)));
        let hidden = Looks { hides_vectors: true, ..Looks::default() };
        let (kind, looks) = match &*self.holds {
            "floats" => (Kind::Number, Looks::default()),
            // As in Parquet, the type alone says that these may be ids.
            "integers" => (Kind::Integer { distinct: true, counting: false }, Looks::default()),
            "vectors" => (Kind::Vector, Looks::of_lists(&texts)),
            "texts"
                if texts.first().is_some_and(|at| at.contains('[') && printed::is_vector(at)) =>
            {
                (Kind::Text, hidden)
            }
            "texts" => (Kind::Text, Looks::of_texts(&texts)),
            "chats" if wishes.texts => (Kind::Chat, Looks { prose: true, ..Looks::default() }),
            "lists of texts" if wishes.texts => (Kind::Chat, Looks::of_texts(&texts)),
            "bytes" => (Kind::Bytes, Looks::of_bytes(&self.cells)),
            "nothing" => (Kind::Empty, Looks::default()),
            "nested" | "chats" => (Kind::Ordered, hidden),
            _ => (Kind::Ordered, Looks::default()),
        };
        let mut column = Column { position, name: Some(self.name.clone()), kind, looks };
        column.set_code(match kind {
            _ if !wishes.bits => None,
            Kind::Bytes => self.cells.first().map(|first| {
                let alike = self.cells.iter().filter(|cell| cell.len() == first.len()).count();
                Form {
                    unlikely: 2 * alike < self.cells.len(),
                    ..Form::new(Code::Binary, first.len())
                }
            }),
            // In memory, numbers have types of their own, and only hexadecimal comes as text.
            Kind::Text => Form::of_texts(&texts, false, None).filter(|form| form.code == Code::Hex),
            _ => Form::of_texts(&texts, true, None),
        });
        column
    }
}

/// The positions of the columns that hold what is `wanted`, and whether a row has it in one cell.
///
/// # Errors
///
/// When there are none, or the choice could be wrong.
pub fn find_columns(table: &[Described], wanted: &Wanted) -> Result<(Vec<usize>, bool)> {
    let wishes = Wishes {
        columns: Vec::from_iter(wanted.pattern.clone()),
        texts: wanted.metric.is_none(),
        bits: wanted.metric == Some(Metric::Hamming),
        directions: wanted.metric == Some(Metric::Cosine),
        ..Wishes::default()
    };
    let columns = Vec::from_iter(table.iter().zip(0..).map(|(own, at)| own.column(at, &wishes)));
    let found = find(&columns, wanted.spare, &wishes).map_err(Error::invalid)?;
    let is_one_cell =
        found.len() == 1 && (wishes.bits || wishes.texts || !found[0].kind.is_scalar());
    Ok((found.iter().map(|column| column.position).collect(), is_one_cell))
}

fn find<'a>(
    all: &'a [Column],
    spare: Option<usize>,
    wishes: &Wishes,
) -> Result<Vec<&'a Column>, String> {
    let is_free = |column: &Column| Some(column.position) != spare;
    let named = select(all, &wishes.columns, is_free)?;
    let free = Vec::from_iter(all.iter().filter(|column| is_free(column)));
    let found = match named[..] {
        [] if wishes.texts => return texts(&free),
        _ if wishes.texts => {
            let positions = roles::texts(all, &wishes.columns)?;
            return Ok(named.into_iter().filter(|at| positions.contains(&at.position)).collect());
        }
        [] => values::find(&free, all, wishes)?,
        _ => values::checked(named, wishes)?,
    };
    let mut doubts = Vec::new();
    if wishes.bits {
        codes::settle(&found, &mut Vec::new())?;
    } else if found[0].looks.floats.is_some() {
        return Err(format!(
            "column {} may hold the vectors, as the bytes of f32 values; convert it to lists",
            found[0].label()
        ));
    } else if wishes.columns.is_empty() {
        values::check_for_hidden_ids(&found, true, &mut doubts)?;
    }
    for doubt in doubts {
        let (fact, _remedy) = doubt.rsplit_once(';').unwrap_or((&doubt, ""));
        log::warn!(target: NOTE, "{fact}; drop them from the table if they are ids or labels");
    }
    Ok(found)
}

/// The only column of texts or chats, or the only one that is not named like an id.
fn texts<'a>(free: &[&'a Column]) -> Result<Vec<&'a Column>, String> {
    let mut found = those(free, |column| column.kind == Kind::Text);
    let chats = those(free, |column| column.kind == Kind::Chat);
    // Beside texts, a list is more likely their tags or their source than what is meant.
    let is_body = |column: &&Column| {
        column.looks.prose || column.name.as_deref().is_some_and(words::is_text_name)
    };
    if found.is_empty() {
        found = chats;
    } else if let Some(chat) =
        chats.into_iter().find(is_body).filter(|_| !found.iter().any(is_body))
    {
        let (taken, chat) = (labels(found.iter().copied()), chat.label());
        log::warn!(target: crate::rounding::ANSWER, "the texts are taken from {taken}; for the lists in {chat}, name that as the `column`");
    }
    if found.iter().any(|column| !column.is_named_like_ids()) {
        found.retain(|column| !column.is_named_like_ids());
    }
    match found.len() {
        0 => Err(format!("no columns hold texts among {}", labels(free.iter().copied()))),
        1 => Ok(found),
        _ => Err(format!("several columns hold texts: {}; pick one with `column`", labels(found))),
    }
}
