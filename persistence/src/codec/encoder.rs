//! A serializer that writes postcard's format, and sees two things that postcard's own does not.
//!
//! - A field left out by `skip_serializing_if`. The format has no field names, so a reader would
//!   take the next field's bytes for it, and might not notice.
//! - A `HashMap` or `HashSet`, whose order differs from run to run.

use std::any::type_name;
use std::fmt::Display;

use serde::ser::{self, Serialize, Serializer};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    /// The bytes will be decoded, so a skipped field is an error.
    Readable,
    /// The bytes will be hashed, so the items of hash maps and hash sets are sorted.
    Canonical,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct EncodeError(String);

impl ser::Error for EncodeError {
    fn custom<T: Display>(message: T) -> Self {
        Self(message.to_string())
    }
}

type Encoded<T = ()> = Result<T, EncodeError>;

pub(super) struct Encoder<'a> {
    pub(super) bytes: &'a mut Vec<u8>,
    pub(super) mode: Mode,
    /// Whether any collection with several items has been sorted.
    pub(super) sorted: bool,
}

impl Encoder<'_> {
    /// Writes a value that has no parts.
    #[inline]
    fn scalar(&mut self, value: impl Serialize) -> Encoded {
        let written = postcard::to_io(&value, &mut *self.bytes);
        written.map(drop).map_err(ser::Error::custom)
    }

    /// Writes the most common numbers byte by byte. postcard's own way costs a call of `memcpy`.
    #[inline]
    fn varint(&mut self, mut number: u64) -> Encoded {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
        Ok(())
    }

    #[inline]
    fn length(&mut self, length: Option<usize>) -> Encoded {
        let unknown = "a map or sequence has no known length, as with serde's `flatten`";
        self.varint(length.ok_or_else(|| EncodeError(unknown.into()))? as u64)
    }

    fn collection<I: IntoIterator<Item: Serialize>>(&mut self, collection: I) -> Encoded {
        let mut items = collection.into_iter();
        let (least, most) = items.size_hint();
        self.length(most.filter(|&most| most == least))?;
        if self.mode == Mode::Readable || least < 2 || !is_hash_table::<I>() {
            return items.try_for_each(|item| item.serialize(&mut *self));
        }
        let (start, mut encodings) = (self.bytes.len(), Vec::with_capacity(least));
        for item in items {
            item.serialize(&mut *self)?;
            encodings.push(self.bytes.split_off(start));
        }
        encodings.sort_unstable();
        self.bytes.extend(encodings.into_iter().flatten());
        self.sorted = true;
        Ok(())
    }
}

/// serde presents a set as a sequence, so only the type's name says that its order means nothing.
/// A table that this misses makes equal input look different, which is refused and loses nothing.
fn is_hash_table<T>() -> bool {
    let path = type_name::<T>().split('<').next().unwrap_or_default();
    path.ends_with("::HashMap") || path.ends_with("::HashSet")
}

macro_rules! scalars {
    ($($method:ident($kind:ty))*) => {$(
        #[inline]
        fn $method(self, value: $kind) -> Encoded {
            self.scalar(value)
        }
    )*};
}

impl Serializer for &mut Encoder<'_> {
    type Ok = ();
    type Error = EncodeError;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    scalars! {
        serialize_u8(u8) serialize_u16(u16)
        serialize_i8(i8) serialize_i16(i16)
        serialize_u128(u128) serialize_i128(i128) serialize_f32(f32) serialize_f64(f64)
        serialize_bool(bool) serialize_char(char) serialize_str(&str)
    }

    #[inline]
    fn serialize_u32(self, number: u32) -> Encoded {
        self.varint(number.into())
    }

    #[inline]
    fn serialize_u64(self, number: u64) -> Encoded {
        self.varint(number)
    }

    #[inline]
    fn serialize_i32(self, number: i32) -> Encoded {
        self.serialize_i64(number.into())
    }

    #[inline]
    fn serialize_i64(self, number: i64) -> Encoded {
        self.varint((number << 1 ^ number >> 63).cast_unsigned())
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Encoded {
        self.scalar(serde_bytes::Bytes::new(bytes))
    }

    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Encoded {
        self.scalar(format_args!("{value}"))
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Encoded {
        self.collection(items)
    }

    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        pairs: I,
    ) -> Encoded {
        self.collection(pairs)
    }

    fn serialize_none(self) -> Encoded {
        self.scalar(false)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Encoded {
        (true, value).serialize(self)
    }

    fn serialize_unit(self) -> Encoded {
        Ok(())
    }

    fn serialize_unit_struct(self, _: &str) -> Encoded {
        Ok(())
    }

    fn serialize_unit_variant(self, _: &str, index: u32, _: &str) -> Encoded {
        self.scalar(index)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Encoded {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        index: u32,
        _: &str,
        value: &T,
    ) -> Encoded {
        (index, value).serialize(self)
    }

    fn serialize_seq(self, length: Option<usize>) -> Encoded<Self> {
        self.length(length).map(|()| self)
    }

    fn serialize_map(self, length: Option<usize>) -> Encoded<Self> {
        self.serialize_seq(length)
    }

    fn serialize_tuple(self, _: usize) -> Encoded<Self> {
        Ok(self)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Encoded<Self> {
        Ok(self)
    }

    fn serialize_struct(self, _: &str, _: usize) -> Encoded<Self> {
        Ok(self)
    }

    fn serialize_tuple_variant(self, _: &str, index: u32, _: &str, _: usize) -> Encoded<Self> {
        self.scalar(index).map(|()| self)
    }

    fn serialize_struct_variant(self, _: &str, index: u32, _: &str, _: usize) -> Encoded<Self> {
        self.scalar(index).map(|()| self)
    }
}

/// The parts of any compound value simply follow each other.
macro_rules! compound {
    ($name:ident: $($method:ident($($label:ty)?)),+ $(; $skip:ident)?) => {
        impl ser::$name for &mut Encoder<'_> {
            type Ok = ();
            type Error = EncodeError;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $label,)? part: &T) -> Encoded {
                part.serialize(&mut **self)
            })+

            $(fn $skip(&mut self, field: &'static str) -> Encoded {
                match self.mode {
                    Mode::Canonical => Ok(()),
                    Mode::Readable => Err(EncodeError(format!(
                        "`skip_serializing_if` left out the field `{field}`, \
                         and this encoding needs every field"
                    ))),
                }
            })?

            fn end(self) -> Encoded {
                Ok(())
            }
        }
    };
}

compound!(SerializeSeq: serialize_element());
compound!(SerializeTuple: serialize_element());
compound!(SerializeTupleStruct: serialize_field());
compound!(SerializeTupleVariant: serialize_field());
compound!(SerializeMap: serialize_key(), serialize_value());
compound!(SerializeStruct: serialize_field(&'static str); skip_field);
compound!(SerializeStructVariant: serialize_field(&'static str); skip_field);
