//! What Arrow's columns hold, and their rows as [`Cells`].

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, OffsetSizeTrait, RecordBatch};
use arrow_schema::{ArrowError, DataType, Field, FieldRef, Schema};
use half::f16;
use half::slice::HalfFloatSliceExt;

use crate::columns::{Code, Column};
use crate::io::columnar::{self, Cells, Meaning, Values};

/// A column that is no struct. Those inside one are named as in `result.embedding`.
pub(super) struct Leaf {
    pub column: Column,
    pub field: Field,
    /// Its position in the batch, and then in each struct.
    path: Vec<usize>,
    meaning: Meaning,
}

pub(super) fn leaves(schema: &Schema) -> Vec<Leaf> {
    let mut leaves = Vec::new();
    for (at, field) in schema.fields().iter().enumerate() {
        flatten(field, field.name().clone(), vec![at], &mut leaves);
    }
    leaves
}

fn flatten(field: &Field, name: String, path: Vec<usize>, leaves: &mut Vec<Leaf>) {
    if let DataType::Struct(fields) = field.data_type() {
        for (at, inner) in fields.iter().enumerate() {
            flatten(inner, format!("{name}.{}", inner.name()), [&path[..], &[at]].concat(), leaves);
        }
        return;
    }
    let (mut meaning, depth) = meaning(field.data_type());
    if field.extension_type_name() == Some("arrow.uuid") {
        meaning = Meaning::Uuid;
    }
    let column =
        columnar::column((leaves.len(), name), meaning, depth, declared(field.data_type()));
    leaves.push(Leaf { column, field: field.clone(), path, meaning });
}

/// The items of any kind of list.
pub(super) fn item(data_type: &DataType) -> Option<&FieldRef> {
    use DataType as T;
    match data_type {
        T::List(item) | T::LargeList(item) | T::FixedSizeList(item, _) => Some(item),
        T::ListView(item) | T::LargeListView(item) => Some(item),
        _ => None,
    }
}

/// Whether lists hold further lists, and the innermost of them plain values.
pub(super) fn is_list_of_lists(data_type: &DataType) -> bool {
    let inner = std::iter::successors(item(data_type), |field| item(field.data_type()));
    inner
        .enumerate()
        .last()
        .is_some_and(|(depth, field)| depth > 0 && meaning(field.data_type()).1 == 0)
}

/// What a type's values are as codes, if it says.
fn declared(data_type: &DataType) -> Option<Code> {
    use DataType as T;
    if let Some(item) = item(data_type) {
        return declared(item.data_type());
    }
    match data_type {
        T::Int8 => Some(Code::Signed),
        T::UInt8 => Some(Code::Bytes),
        T::UInt64 => Some(Code::Words),
        T::Boolean => Some(Code::Flags),
        _ => None,
    }
}

/// The meaning of a type's values, and the depth of the lists around them. What cannot be read
/// counts as deeply nested.
pub(super) fn meaning(data_type: &DataType) -> (Meaning, usize) {
    use DataType as T;
    const UNREADABLE: usize = 2;
    if let Some(item) = item(data_type) {
        let (inner, depth) = meaning(item.data_type());
        return (inner, depth + 1);
    }
    let plain = match data_type {
        T::Map(item, _) => {
            return (meaning(item.data_type()).0, UNREADABLE);
        }
        T::Struct(fields) => {
            let has_floats = fields.iter().any(|at| meaning(at.data_type()).0 == Meaning::Float);
            return (if has_floats { Meaning::Float } else { Meaning::Other }, UNREADABLE);
        }
        T::Dictionary(_, values) => return meaning(values),
        T::Float16 | T::Float32 | T::Float64 => Meaning::Float,
        T::Decimal32(_, scale) | T::Decimal64(_, scale) | T::Decimal128(_, scale) => {
            Meaning::Decimal { scale: (*scale).into() }
        }
        T::Utf8 | T::LargeUtf8 | T::Utf8View => Meaning::Text,
        T::Binary | T::LargeBinary | T::BinaryView | T::FixedSizeBinary(_) => Meaning::Bytes,
        T::Null => Meaning::Null,
        T::Interval(_) => return (Meaning::Other, UNREADABLE),
        _ if data_type.is_signed_integer() => Meaning::Signed,
        _ if data_type.is_unsigned_integer() => Meaning::Unsigned,
        _ if data_type.is_temporal() || *data_type == T::Boolean => Meaning::Other,
        _ => return (Meaning::Other, UNREADABLE),
    };
    (plain, 0)
}

/// An array with its dictionary looked up.
pub(super) fn plain(array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    match array.as_any_dictionary_opt() {
        Some(coded) => arrow_select::take::take(coded.values(), coded.keys(), None),
        None => Ok(array.clone()),
    }
}

impl Leaf {
    /// The entries of its dictionary in a `batch`, if it has any.
    pub fn dictionary(&self, batch: &RecordBatch) -> Option<ArrayRef> {
        let outer = batch.column(self.path[0]);
        let array = self.path[1..].iter().fold(outer, |array, &at| array.as_struct().column(at));
        Some(array.as_any_dictionary_opt()?.values().clone()).filter(|values| !values.is_empty())
    }

    /// The entries of a `dictionary` as text, unless one is null or no text.
    pub fn categories(&self, dictionary: &ArrayRef) -> Option<Vec<String>> {
        let rows = Vec::from_iter((0..dictionary.len()).map(|row| row..row + 1));
        let cells = Cells::plain(values(dictionary, &rows), self.meaning, rows.len());
        let mut texts = Vec::new();
        (dictionary.null_count() == 0 && cells.append_texts(&mut texts).is_ok()).then_some(texts)
    }

    /// Its array in a `batch`, and whether a row is null in a struct around it.
    pub fn array<'a>(&self, batch: &'a RecordBatch) -> (&'a ArrayRef, impl Fn(usize) -> bool) {
        let (mut array, mut nulls) = (batch.column(self.path[0]), Vec::new());
        for &at in &self.path[1..] {
            nulls.extend(array.logical_nulls());
            array = array.as_struct().column(at);
        }
        (array, move |row| nulls.iter().any(|nulls| nulls.is_null(row)))
    }

    pub fn cells(&self, batch: &RecordBatch) -> Result<Cells, ArrowError> {
        let (array, is_null) = self.array(batch);
        let own = |row| if is_null(row) { 0..0 } else { row..row + 1 };
        // Each row's stretch of the items, as the lists are opened from the outermost on.
        let mut rows = Vec::from_iter((0..array.len()).map(own));
        let (mut items, mut is_list, mut several) = (array.clone(), false, None);
        // Nulls of their own type take no bytes, so a list may claim any number of them.
        if self.meaning == Meaning::Null {
            let cells = Cells::plain(Values::Integers(Vec::new()), self.meaning, 0);
            let is_list = item(array.data_type()).is_some();
            return Ok(Cells { is_list, lengths: vec![0; rows.len()], ..cells });
        }
        loop {
            let filled = || rows.iter().filter(|row| !row.is_empty());
            let first = filled().map(|row| row.start).min().unwrap_or(0);
            let end = filled().map(|row| row.end).max().unwrap_or(0);
            items = plain(&items.slice(first, end - first))?;
            for row in &mut rows {
                *row = if Range::is_empty(row) { 0..0 } else { row.start - first..row.end - first };
            }
            let Some((inner, stretch)) = open_lists(&items) else { break };
            several = several.into_iter().chain(rows.iter().position(|row| row.len() > 1)).min();
            for row in rows.iter_mut().filter(|row| !Range::is_empty(row)) {
                *row = if items.is_null(row.start) { 0..0 } else { stretch(row.start) };
            }
            (items, is_list) = (inner, true);
        }
        let mut hole = None;
        if let Some(nulls) = items.logical_nulls() {
            for (row, own) in rows.iter_mut().enumerate() {
                if own.clone().all(|at| nulls.is_null(at)) {
                    *own = 0..0;
                }
                hole = hole.or_else(|| Some((row, own.clone().position(|at| nulls.is_null(at))?)));
            }
        }
        let (values, lengths) = (values(&items, &rows), rows.iter().map(Range::len).collect());
        Ok(Cells {
            values,
            meaning: self.meaning,
            is_list,
            lengths,
            hole,
            several,
            chats: Vec::new(),
        })
    }
}

/// Where the items of each list are.
pub(super) type Stretches = Box<dyn Fn(usize) -> Range<usize>>;

/// The items of an `array` of any kind of lists.
pub(super) fn open_lists(array: &ArrayRef) -> Option<(ArrayRef, Stretches)> {
    fn lists<O: OffsetSizeTrait>(array: &ArrayRef) -> (ArrayRef, Stretches) {
        let (_, offsets, items, _) = array.as_list::<O>().clone().into_parts();
        (items, Box::new(move |row| offsets[row].as_usize()..offsets[row + 1].as_usize()))
    }
    fn views<O: OffsetSizeTrait>(array: &ArrayRef) -> (ArrayRef, Stretches) {
        let (_, starts, sizes, items, _) = array.as_list_view::<O>().clone().into_parts();
        let stretch = move |row: usize| {
            starts[row].as_usize()..starts[row].as_usize() + sizes[row].as_usize()
        };
        (items, Box::new(stretch))
    }
    Some(match *array.data_type() {
        DataType::List(_) => lists::<i32>(array),
        DataType::LargeList(_) => lists::<i64>(array),
        DataType::ListView(_) => views::<i32>(array),
        DataType::LargeListView(_) => views::<i64>(array),
        DataType::FixedSizeList(_, length) => {
            let stretch = move |row: usize| row * length as usize..(row + 1) * length as usize;
            (array.as_fixed_size_list().values().clone(), Box::new(stretch))
        }
        _ => return None,
    })
}

fn gather<T: Copy, U: From<T>>(all: &[T], rows: &[Range<usize>]) -> Vec<U> {
    let mut values = Vec::with_capacity(rows.iter().map(Range::len).sum());
    rows.iter().for_each(|row| values.extend(all[row.clone()].iter().map(|&value| U::from(value))));
    values
}

/// The `items` of some `rows`, which have a type that [`meaning`] knows.
pub(super) fn values(items: &ArrayRef, rows: &[Range<usize>]) -> Values {
    use DataType as T;
    let data = items.to_data();
    macro_rules! numbers {
        ($type:ty) => {
            gather(data.buffer::<$type>(0), rows)
        };
    }
    let places = || rows.iter().flat_map(Range::clone);
    macro_rules! bytes {
        ($array:expr) => {
            Values::Bytes(
                places().map(|at| AsRef::<[u8]>::as_ref($array.value(at)).into()).collect(),
            )
        };
    }
    match (items.data_type(), items.data_type().primitive_width()) {
        (T::Float16, _) => {
            let halves: Vec<f16> = numbers!(f16);
            let mut values = vec![0.0; halves.len()];
            halves.convert_to_f32_slice(&mut values);
            Values::F32(values)
        }
        (T::Float32, _) => Values::F32(numbers!(f32)),
        (T::Float64, _) => Values::F64(numbers!(f64)),
        (T::Utf8, _) => bytes!(items.as_string::<i32>()),
        (T::LargeUtf8, _) => bytes!(items.as_string::<i64>()),
        (T::Utf8View, _) => bytes!(items.as_string_view()),
        (T::Binary, _) => bytes!(items.as_binary::<i32>()),
        (T::LargeBinary, _) => bytes!(items.as_binary::<i64>()),
        (T::BinaryView, _) => bytes!(items.as_binary_view()),
        (T::FixedSizeBinary(_), _) => bytes!(items.as_fixed_size_binary()),
        (other, width) => Values::Integers(match (other, width) {
            (T::Boolean, _) => places().map(|at| items.as_boolean().value(at).into()).collect(),
            (T::UInt8, _) => numbers!(u8),
            (T::UInt16, _) => numbers!(u16),
            (T::UInt32, _) => numbers!(u32),
            (T::UInt64, _) => numbers!(u64),
            (_, Some(1)) => numbers!(i8),
            (_, Some(2)) => numbers!(i16),
            (_, Some(4)) => numbers!(i32),
            (_, Some(8)) => numbers!(i64),
            (_, Some(16)) => numbers!(i128),
            _ => Vec::new(),
        }),
    }
}
