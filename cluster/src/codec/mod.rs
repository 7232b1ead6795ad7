//! The encoding of users' types, on the wire and in checkpoints: version 1 of postcard's format.

mod encoder;

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use self::encoder::{Encoder, Mode};
use crate::Error;

/// Adds `value` to the end of `bytes`.
pub(crate) fn append<T: Serialize + ?Sized>(bytes: &mut Vec<u8>, value: &T) -> Result<(), Error> {
    append_as(Mode::Readable, bytes, value).map(drop)
}

/// Adds bytes that do not depend on the order of any hash map or hash set, and returns whether
/// there was one to sort. If not, they are postcard's own.
pub(crate) fn append_canonical<T: Serialize + ?Sized>(
    bytes: &mut Vec<u8>,
    value: &T,
) -> Result<bool, Error> {
    append_as(Mode::Canonical, bytes, value)
}

fn append_as<T: Serialize + ?Sized>(
    mode: Mode,
    bytes: &mut Vec<u8>,
    value: &T,
) -> Result<bool, Error> {
    let mut encoder = Encoder {
        bytes,
        mode,
        sorted: false,
    };
    match value.serialize(&mut encoder) {
        Ok(()) => Ok(encoder.sorted),
        Err(cause) => Err(Error::Encoding(format!(
            "cannot serialize {}: {cause}",
            type_name::<T>()
        ))),
    }
}

/// Like [`append`], for bytes that are not read until a restart: it reads them back now.
pub(crate) fn append_checked<T: Serialize + DeserializeOwned>(
    bytes: &mut Vec<u8>,
    value: &T,
) -> Result<T, Error> {
    let start = bytes.len();
    append(bytes, value)?;
    let mut written = &bytes[start..];
    let copy = take(&mut written)?;
    if !written.is_empty() {
        return Err(Error::Encoding(format!(
            "cannot deserialize {}: it reads fewer fields than it writes",
            type_name::<T>()
        )));
    }
    Ok(copy)
}

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    append(&mut bytes, value)?;
    Ok(bytes)
}

/// Takes one value from the front of `bytes`.
pub(crate) fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, Error> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(|cause| {
        let cause = match cause {
            postcard::Error::WontImplement => "it needs a self-describing encoding, as serde's \
                `tag` and `untagged` and `serde_json::Value` do. Use a plain enum, or hold the value as text"
                .into(),
            other => other.to_string(),
        };
        Error::Encoding(format!("cannot deserialize {}: {cause}", type_name::<T>()))
    })?;
    *bytes = rest;
    Ok(value)
}

/// XXH3-64 of the encoding. Both are specified, so it is the same on every machine and in every
/// release.
pub(crate) fn stable_hash<T: Serialize + ?Sized>(value: &T) -> u64 {
    match postcard::to_slice(value, &mut [0; 64]) {
        Ok(short) => xxh3_64(short),
        // A key that cannot be serialized is reported when it is first sent or saved.
        Err(_) => xxh3_64(&postcard::to_stdvec(value).unwrap_or_default()),
    }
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

    /// The input and the answers are those of xxHash's `cli/xsum_sanity_check.c`.
    #[test]
    fn the_hash_gives_the_published_xxh3_answers() {
        let mut generator = 2_654_435_761_u64;
        let input: [u8; 512] = std::array::from_fn(|_| {
            let byte = generator.to_be_bytes()[0];
            generator = generator.wrapping_mul(11_400_714_785_074_694_797);
            byte
        });
        for (length, expected) in [
            (0, 0x2D06_8005_38D3_94C2),
            (1, 0xC44B_DFF4_074E_ECDB),
            (6, 0x27B5_6A84_CD2D_7325),
            (12, 0xA713_DAF0_DFBB_77E7),
            (24, 0xA3FE_70BF_9D35_10EB),
            (48, 0x397D_A259_ECBA_1F11),
            (80, 0xBCDE_FBBB_2C47_C90A),
            (195, 0xCD94_217E_E362_EC3A),
            (403, 0xCDEB_804D_65C6_DEA4),
            (512, 0x617E_4959_9013_CB6B),
        ] {
            assert_eq!(xxh3_64(&input[..length]), expected, "{length} bytes");
        }
        // An array is encoded as its bare items.
        assert_eq!(
            stable_hash(input.first_chunk::<24>().unwrap()),
            0xA3FE_70BF_9D35_10EB
        );
    }
}
