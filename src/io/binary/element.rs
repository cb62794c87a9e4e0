//! The types of stored numbers, and their conversion to f32.

use half::f16;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::io) struct Element {
    scalar: Scalar,
    big_endian: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Scalar {
    F16,
    F32,
    F64,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
}

/// Calls `$each::<N>(bytes, decode, $argument)` with the decoder of an element's type.
macro_rules! with_decoder {
    ($element:expr, $each:ident($bytes:expr, $argument:expr) as $float:ty) => {
        with_decoder!(@ $element, $each, $bytes, $argument, $float,
            F32 f32, F64 f64, I8 i8, I16 i16, I32 i32, I64 i64, U8 u8, U16 u16, U32 u32, U64 u64)
    };
    (@ $element:expr, $each:ident, $bytes:expr, $argument:expr, $float:ty,
        $($name:ident $type:ty),*) => {
        match ($element.scalar, $element.big_endian) {
            (Scalar::F16, false) => $each($bytes, |b| f16::from_le_bytes(b).into(), $argument),
            (Scalar::F16, true) => $each($bytes, |b| f16::from_be_bytes(b).into(), $argument),
            $(
                (Scalar::$name, false) => {
                    $each($bytes, |b| <$type>::from_le_bytes(b) as $float, $argument)
                }
                (Scalar::$name, true) => {
                    $each($bytes, |b| <$type>::from_be_bytes(b) as $float, $argument)
                }
            )*
        }
    };
}

impl Element {
    pub const F32: Self = Self { scalar: Scalar::F32, big_endian: false };
    pub const U8: Self = Self { scalar: Scalar::U8, big_endian: false };
    pub const I8: Self = Self { scalar: Scalar::I8, big_endian: false };

    /// Parses a NumPy type string such as `<f4`.
    pub fn from_numpy(descr: &str) -> Option<Self> {
        let big_endian = match descr.as_bytes().first()? {
            b'<' | b'|' => false,
            b'>' => true,
            b'=' => cfg!(target_endian = "big"),
            _ => return None,
        };
        let scalar = match &descr[1..] {
            "f2" => Scalar::F16,
            "f4" => Scalar::F32,
            "f8" => Scalar::F64,
            "i1" => Scalar::I8,
            "i2" => Scalar::I16,
            "i4" => Scalar::I32,
            "i8" => Scalar::I64,
            "u1" | "b1" => Scalar::U8,
            "u2" => Scalar::U16,
            "u4" => Scalar::U32,
            "u8" => Scalar::U64,
            _ => return None,
        };
        Some(Self { scalar, big_endian })
    }

    pub fn size(self) -> usize {
        match self.scalar {
            Scalar::I8 | Scalar::U8 => 1,
            Scalar::F16 | Scalar::I16 | Scalar::U16 => 2,
            Scalar::F32 | Scalar::I32 | Scalar::U32 => 4,
            Scalar::F64 | Scalar::I64 | Scalar::U64 => 8,
        }
    }

    /// Appends the values in `bytes`. An f64 that is too large becomes an infinity.
    pub fn append(self, bytes: &[u8], values: &mut Vec<f32>) {
        fn each<const N: usize>(bytes: &[u8], decode: impl Fn([u8; N]) -> f32, to: &mut Vec<f32>) {
            to.extend(bytes.as_chunks().0.iter().map(|&value| decode(value)));
        }
        with_decoder!(self, each(bytes, values) as f32)
    }

    /// One of the values in `bytes`, before it is narrowed to f32.
    pub fn get(self, bytes: &[u8], index: usize) -> f64 {
        fn one<const N: usize>(bytes: &[u8], decode: impl Fn([u8; N]) -> f64, at: usize) -> f64 {
            decode(bytes.as_chunks().0[at])
        }
        with_decoder!(self, one(bytes, index) as f64)
    }
}
