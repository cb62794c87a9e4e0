//! Arrow's lists of texts or of messages, as cells.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{ArrowError, DataType};

use super::cells::{item, meaning, open_lists, plain, values};
use crate::columns::Cell;
use crate::io::columnar::{Cells, Meaning};

/// Nulls of their own type take no bytes, so a list may claim any number of them. No chat is so long.
const LONGEST_LIST: usize = 1 << 20;

/// Whether a type is one of lists that may hold texts or messages.
pub(super) fn is_chat(data_type: &DataType) -> bool {
    item(data_type).is_some_and(|item| match item.data_type() {
        DataType::Struct(_) | DataType::Map(..) => true,
        inner => is_chat(inner) || matches!(meaning(inner), (Meaning::Text | Meaning::Bytes, 0)),
    })
}

/// A cell for each row of an `array` that lies at this `depth` in its column.
pub(super) fn cells(array: &ArrayRef, depth: usize) -> Result<Vec<Cell>, ArrowError> {
    let unfit = |cause: &str| Err(ArrowError::InvalidArgumentError(format!("a chat {cause}")));
    if depth > Cell::MAX_DEPTH || depth > 0 && array.len() > LONGEST_LIST {
        return unfit("is too long, or nested too deeply");
    }
    let array = plain(array)?;
    let nulls = array.logical_nulls();
    let is_valid = |row: &usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row));
    let rows = (0..array.len()).map(|row| Some(row).filter(is_valid));
    if let Some((items, stretch)) = open_lists(&array) {
        let list = |row| cells(&items.slice(stretch(row).start, stretch(row).len()), depth + 1);
        return rows.map(|row| row.map_or(Ok(Cell::Null), |at| list(at).map(Cell::List))).collect();
    }
    if let Some(maps) = array.as_map_opt() {
        let entries = |row| cells(&(std::sync::Arc::new(maps.value(row)) as _), depth + 1);
        let map = |row| entries(row).map(Cell::of_entries);
        return rows.map(|row| row.map_or(Ok(Cell::Null), map)).collect();
    }
    if let Some(structs) = array.as_struct_opt() {
        let mut objects = vec![Vec::new(); array.len()];
        for (field, column) in structs.fields().iter().zip(structs.columns()) {
            for (object, cell) in objects.iter_mut().zip(cells(column, depth + 1)?) {
                object.push((field.name().clone(), cell));
            }
        }
        let object =
            |(row, fields): (Option<_>, _)| row.map_or(Cell::Null, |_| Cell::Fields(fields));
        return Ok(rows.zip(objects).map(object).collect());
    }
    let (meaning, 0) = meaning(array.data_type()) else {
        return unfit(&format!("holds the type {}", array.data_type()));
    };
    let all = Cells::plain(values(&array, std::slice::from_ref(&(0..array.len()))), meaning, 0);
    Ok(rows.map(|row| row.and_then(|at| all.value(at)).unwrap_or_default()).collect())
}
