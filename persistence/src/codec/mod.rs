//! The encoding of users' types: version 1 of postcard's format.

mod encoder;

use std::any::type_name;
use std::fmt::Display;

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::encoder::{Encoder, Mode};

/// Why a value could not be written or read. It names the type.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct CodecError(Box<str>);

#[cold]
fn cannot<T: ?Sized>(verb: &str, cause: impl Display) -> CodecError {
    CodecError(format!("cannot {verb} {}: {cause}", type_name::<T>()).into())
}

/// Why the format cannot hold a type that asks what comes next.
pub const NOT_SELF_DESCRIBING: &str = "it needs a self-describing encoding, as serde's `tag` and \
    `untagged` and `serde_json::Value` do. Use a plain enum, or hold the value as text";

/// Adds `value` to the end of `bytes`.
#[inline]
pub fn append<T: Serialize + ?Sized>(bytes: &mut Vec<u8>, value: &T) -> Result<(), CodecError> {
    append_as(Mode::Readable, bytes, value).map(drop)
}

/// Adds bytes that do not depend on the order of any hash map or hash set, and returns whether
/// there was one to sort. If not, they are postcard's own.
#[inline]
pub fn append_canonical<T: Serialize + ?Sized>(
    bytes: &mut Vec<u8>,
    value: &T,
) -> Result<bool, CodecError> {
    append_as(Mode::Canonical, bytes, value)
}

#[inline]
fn append_as<T: Serialize + ?Sized>(
    mode: Mode,
    bytes: &mut Vec<u8>,
    value: &T,
) -> Result<bool, CodecError> {
    let mut encoder = Encoder {
        bytes,
        mode,
        sorted: false,
    };
    match value.serialize(&mut encoder) {
        Ok(()) => Ok(encoder.sorted),
        Err(cause) => Err(cannot::<T>("serialize", cause)),
    }
}

/// Like [`append`], for bytes that are not read until a restart. It reads them back now as a
/// `Read`, and returns that copy.
#[inline]
pub fn append_checked<Read: DeserializeOwned>(
    bytes: &mut Vec<u8>,
    value: &(impl Serialize + ?Sized),
) -> Result<Read, CodecError> {
    let start = bytes.len();
    append(bytes, value)?;
    let mut written = &bytes[start..];
    let copy = take(&mut written)?;
    if !written.is_empty() {
        return Err(cannot::<Read>(
            "deserialize",
            "it reads fewer fields than it writes",
        ));
    }
    Ok(copy)
}

/// The bytes of `value`.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>, CodecError> {
    let mut bytes = Vec::new();
    append(&mut bytes, value)?;
    Ok(bytes)
}

/// Takes one value from the front of `bytes`.
#[inline]
pub fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, CodecError> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(|cause| match cause {
        postcard::Error::WontImplement => cannot::<T>("deserialize", NOT_SELF_DESCRIBING),
        other => cannot::<T>("deserialize", other),
    })?;
    *bytes = rest;
    Ok(value)
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, HashMap, HashSet};
    use std::net::Ipv4Addr;
    use std::time::Duration;

    use super::*;

    fn canonical(value: &impl Serialize) -> Vec<u8> {
        let mut bytes = Vec::new();
        append_canonical(&mut bytes, value).unwrap();
        bytes
    }

    #[test]
    fn every_shape_is_written_as_postcard_writes_it() {
        #[derive(Serialize)]
        struct Unit;
        #[derive(Serialize)]
        struct Wrapper(u16);
        #[derive(Serialize)]
        struct Pair(i8, char);
        #[derive(Serialize)]
        enum Shape {
            Unit,
            Newtype(Wrapper),
            Tuple(Unit, Pair),
            Struct { some: Option<f32>, none: Option<()> },
        }
        let shapes = vec![
            Shape::Unit,
            Shape::Newtype(Wrapper(300)),
            Shape::Tuple(Unit, Pair(-3, 'é')),
            Shape::Struct {
                some: Some(1.5),
                none: None,
            },
        ];
        let value = (
            shapes,
            (
                200_u8,
                u32::MAX,
                u64::MAX,
                u128::MAX,
                -300_i16,
                i32::MIN,
                i64::MIN,
                i128::MIN,
            ),
            (
                true,
                -0.1_f64,
                "text",
                serde_bytes::Bytes::new(&[7; 200]),
                (),
            ),
            BTreeMap::from([(300, "b"), (129, "a"), (256, "c")]),
            (
                Ipv4Addr::LOCALHOST,
                Duration::from_millis(1_500),
                format_args!("{:5}", 1),
            ),
            serde_json::json!({"list": [2, 1]}),
        );
        let expected = postcard::to_stdvec(&value).unwrap();
        assert_eq!(encode(&value).unwrap(), expected);
        assert_eq!(canonical(&value), expected);
    }

    #[test]
    fn only_the_order_of_hash_maps_and_hash_sets_is_ignored() {
        let nested = |last| -> HashMap<u8, HashSet<u8>> {
            (0..30)
                .map(|key| (key, (0..30).chain([last]).collect()))
                .collect()
        };
        assert_eq!(canonical(&nested(40)), canonical(&nested(40)));
        assert_ne!(canonical(&nested(40)), canonical(&nested(41)));
        let sets = |items: [u8; 2]| items.map(|item| HashSet::from([item])).to_vec();
        assert_ne!(canonical(&sets([1, 2])), canonical(&sets([2, 1])));
    }
}
