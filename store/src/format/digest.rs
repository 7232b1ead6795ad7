//! Two hashes of a value, as serde presents it.
//!
//! - Its *shape* covers the kind of each part, the names of structs, fields and variants, and the
//!   numbers of variants. It is stored with the value. The encoding itself has no types, so this is what tells that bytes
//!   have been read as something else than they were written from.
//! - Its *contents* cover the numbers and texts. They are only compared with those of a copy that
//!   has just been read back.
//!
//! The items of a sequence or a map count in any order, since a hash table's order changes.

use std::fmt;

use serde::ser::{self, Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_64;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Digest {
    shape: u64,
    contents: u64,
}

/// It fails only if the value's own `Serialize` does, and the encoder then reports the cause.
type Hashed<T = ()> = Result<T, fmt::Error>;

/// The numbers are a part of the format.
#[derive(Clone, Copy)]
enum Kind {
    Bool = 1,
    U8,
    U16,
    U32,
    U64,
    U128,
    I8,
    I16,
    I32,
    I64,
    I128,
    F32,
    F64,
    Char,
    Text,
    Bytes,
    None,
    Some,
    Unit,
    Sequence,
    Map,
    Tuple,
    Struct,
    Variant,
    End,
}

#[inline]
fn mix(hash: u64, word: u64) -> u64 {
    (hash ^ word)
        .wrapping_mul(0x9E37_79B9_7F4A_7C15)
        .rotate_left(29)
}

impl Digest {
    #[inline]
    pub(super) fn of<T: Serialize + ?Sized>(value: &T) -> Hashed<Self> {
        let mut digest = Self::default();
        value.serialize(&mut digest).map(|()| digest)
    }

    #[inline]
    pub(super) fn add(&mut self, next: Self) {
        self.shape = mix(self.shape, next.shape.rotate_left(1));
        self.contents = mix(self.contents, next.contents.rotate_left(1));
    }

    #[inline]
    pub(super) fn shape_bytes(self) -> [u8; 4] {
        ((self.shape ^ self.shape >> 32) as u32).to_le_bytes()
    }

    #[inline]
    fn begin(&mut self, kind: Kind, names: &[&str]) -> &mut Self {
        self.shape = mix(self.shape, kind as u64);
        names.iter().for_each(|name| self.name(name));
        self
    }

    /// Without the index, two variants that changed places would cancel out in a sequence.
    #[inline]
    fn variant(&mut self, name: &str, index: u32, variant: &str) -> &mut Self {
        self.shape = mix(self.shape, u64::from(index) << 8);
        self.begin(Kind::Variant, &[name, variant])
    }

    #[inline]
    fn name(&mut self, name: &str) {
        self.shape = mix(self.shape, xxh3_64(name.as_bytes()));
    }

    #[inline]
    fn scalar(&mut self, kind: Kind, bits: u128) -> Hashed {
        self.begin(kind, &[]);
        self.contents = mix(mix(self.contents, bits as u64), (bits >> 64) as u64);
        Ok(())
    }

    #[inline]
    fn unordered(&mut self, kind: Kind) -> Unordered<'_> {
        Unordered {
            whole: self.begin(kind, &[]),
            sum: Self::default(),
            item: Self::default(),
        }
    }
}

macro_rules! scalars {
    ($($method:ident($value:ident: $type:ty) = $kind:ident $bits:expr;)+) => {$(
        #[inline]
        fn $method(self, $value: $type) -> Hashed {
            self.scalar(Kind::$kind, $bits as u128)
        }
    )+};
}

impl<'a> Serializer for &'a mut Digest {
    type Ok = ();
    type Error = fmt::Error;
    type SerializeSeq = Unordered<'a>;
    type SerializeMap = Unordered<'a>;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    scalars! {
        serialize_bool(value: bool) = Bool value;
        serialize_u8(value: u8) = U8 value;
        serialize_u16(value: u16) = U16 value;
        serialize_u32(value: u32) = U32 value;
        serialize_u64(value: u64) = U64 value;
        serialize_u128(value: u128) = U128 value;
        serialize_i8(value: i8) = I8 value;
        serialize_i16(value: i16) = I16 value;
        serialize_i32(value: i32) = I32 value;
        serialize_i64(value: i64) = I64 value;
        serialize_i128(value: i128) = I128 value;
        serialize_f32(value: f32) = F32 value.to_bits();
        serialize_f64(value: f64) = F64 value.to_bits();
        serialize_char(value: char) = Char value;
        serialize_str(value: &str) = Text xxh3_64(value.as_bytes());
        serialize_bytes(value: &[u8]) = Bytes xxh3_64(value);
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    #[inline]
    fn serialize_none(self) -> Hashed {
        self.scalar(Kind::None, 0)
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Hashed {
        value.serialize(self.begin(Kind::Some, &[]))
    }

    #[inline]
    fn serialize_unit(self) -> Hashed {
        self.scalar(Kind::Unit, 0)
    }

    #[inline]
    fn serialize_unit_struct(self, name: &str) -> Hashed {
        self.begin(Kind::Struct, &[name]).serialize_unit()
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &str, value: &T) -> Hashed {
        value.serialize(self.begin(Kind::Struct, &[name]))
    }

    #[inline]
    fn serialize_unit_variant(self, name: &str, index: u32, variant: &str) -> Hashed {
        self.variant(name, index, variant).serialize_unit()
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &str,
        index: u32,
        variant: &str,
        value: &T,
    ) -> Hashed {
        value.serialize(self.variant(name, index, variant))
    }

    #[inline]
    fn serialize_seq(self, _: Option<usize>) -> Hashed<Unordered<'a>> {
        Ok(self.unordered(Kind::Sequence))
    }

    #[inline]
    fn serialize_map(self, _: Option<usize>) -> Hashed<Unordered<'a>> {
        Ok(self.unordered(Kind::Map))
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Hashed<Self> {
        Ok(self.begin(Kind::Tuple, &[]))
    }

    #[inline]
    fn serialize_tuple_struct(self, name: &str, _: usize) -> Hashed<Self> {
        Ok(self.begin(Kind::Struct, &[name]))
    }

    #[inline]
    fn serialize_struct(self, name: &str, _: usize) -> Hashed<Self> {
        Ok(self.begin(Kind::Struct, &[name]))
    }

    #[inline]
    fn serialize_tuple_variant(
        self,
        name: &str,
        index: u32,
        variant: &str,
        _: usize,
    ) -> Hashed<Self> {
        Ok(self.variant(name, index, variant))
    }

    #[inline]
    fn serialize_struct_variant(
        self,
        name: &str,
        index: u32,
        variant: &str,
        _: usize,
    ) -> Hashed<Self> {
        Ok(self.variant(name, index, variant))
    }
}

macro_rules! in_order {
    ($($trait:ident::$method:ident($($field:ident)?);)+) => {$(
        impl ser::$trait for &mut Digest {
            type Ok = ();
            type Error = fmt::Error;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($field: &'static str,)? part: &T) -> Hashed {
                $(self.name($field);)?
                part.serialize(&mut **self)
            }

            #[inline]
            fn end(self) -> Hashed {
                self.scalar(Kind::End, 0)
            }
        }
    )+};
}

in_order! {
    SerializeTuple::serialize_element();
    SerializeTupleStruct::serialize_field();
    SerializeTupleVariant::serialize_field();
    SerializeStruct::serialize_field(field);
    SerializeStructVariant::serialize_field(field);
}

/// Sums the digests of a sequence's elements, or of a map's entries.
pub(super) struct Unordered<'a> {
    whole: &'a mut Digest,
    sum: Digest,
    item: Digest,
}

impl ser::SerializeSeq for Unordered<'_> {
    type Ok = ();
    type Error = fmt::Error;

    #[inline]
    fn serialize_element<T: Serialize + ?Sized>(&mut self, element: &T) -> Hashed {
        let mut item = std::mem::take(&mut self.item);
        element.serialize(&mut item)?;
        self.sum.shape = self.sum.shape.wrapping_add(item.shape);
        self.sum.contents = self.sum.contents.wrapping_add(item.contents);
        Ok(())
    }

    #[inline]
    fn end(self) -> Hashed {
        self.whole.add(self.sum);
        Ok(())
    }
}

impl ser::SerializeMap for Unordered<'_> {
    type Ok = ();
    type Error = fmt::Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Hashed {
        key.serialize(&mut self.item)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Hashed {
        ser::SerializeSeq::serialize_element(self, value)
    }

    fn end(self) -> Hashed {
        ser::SerializeSeq::end(self)
    }
}
