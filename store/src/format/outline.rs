//! What a type is on its outside, such as `u64` or `struct Account`, known without a value.
//!
//! It lets even an empty collection refuse other types, and gives the words for that refusal. What
//! is inside a type is checked for each stored value, by its shape.

use std::any::type_name;

use keylane_persistence::codec::NOT_SELF_DESCRIBING;
use serde::de::value::Error as Stop;
use serde::de::{DeserializeOwned, Deserializer, Error as _, Visitor};

use crate::Error;

const ANY: &str = "any";

pub(crate) fn outline<T: DeserializeOwned>() -> Result<String, Error> {
    let mut outline = String::from("nothing");
    let _ = T::deserialize(FirstRequest(&mut outline));
    if outline == ANY {
        let message = format!("cannot store {}: {NOT_SELF_DESCRIBING}", type_name::<T>());
        return Err(Error::Encoding(message));
    }
    Ok(outline)
}

/// Notes what a type asks for, and gives it nothing.
struct FirstRequest<'a>(&'a mut String);

macro_rules! requests {
    ($($($method:ident($($argument:tt: $type:ty),*))|+ => $outline:expr;)+) => {$($(
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* _: V) -> Result<V::Value, Stop> {
            *self.0 = $outline.into();
            Err(Stop::custom(""))
        }
    )+)+};
}

impl<'de> Deserializer<'de> for FirstRequest<'_> {
    type Error = Stop;

    fn is_human_readable(&self) -> bool {
        false
    }

    requests! {
        deserialize_any() | deserialize_ignored_any() | deserialize_identifier() => ANY;
        deserialize_bool() => "bool";
        deserialize_u8() => "u8";
        deserialize_u16() => "u16";
        deserialize_u32() => "u32";
        deserialize_u64() => "u64";
        deserialize_u128() => "u128";
        deserialize_i8() => "i8";
        deserialize_i16() => "i16";
        deserialize_i32() => "i32";
        deserialize_i64() => "i64";
        deserialize_i128() => "i128";
        deserialize_f32() => "f32";
        deserialize_f64() => "f64";
        deserialize_char() => "char";
        deserialize_str() | deserialize_string() => "text";
        deserialize_bytes() | deserialize_byte_buf() => "bytes";
        deserialize_option() => "option";
        deserialize_unit() => "unit";
        deserialize_seq() => "sequence";
        deserialize_map() => "map";
        deserialize_tuple(length: usize) => format!("{length}-tuple");
        deserialize_unit_struct(name: &str)
            | deserialize_newtype_struct(name: &str)
            | deserialize_tuple_struct(name: &str, _: usize)
            | deserialize_struct(name: &str, _: &[&str]) => format!("struct {name}");
        deserialize_enum(name: &str, _: &[&str]) => format!("enum {name}");
    }
}
