//! The encoding of users' types, on the wire and in checkpoints, with this crate's errors.

use keylane_persistence::codec::{self, CodecError};
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use crate::Error;

fn own(error: CodecError) -> Error {
    Error::Encoding(error.to_string())
}

pub(crate) fn append<T: Serialize + ?Sized>(bytes: &mut Vec<u8>, value: &T) -> Result<(), Error> {
    codec::append(bytes, value).map_err(own)
}

pub(crate) fn append_canonical<T: Serialize + ?Sized>(
    bytes: &mut Vec<u8>,
    value: &T,
) -> Result<bool, Error> {
    codec::append_canonical(bytes, value).map_err(own)
}

pub(crate) fn append_checked<T: Serialize + DeserializeOwned>(
    bytes: &mut Vec<u8>,
    value: &T,
) -> Result<T, Error> {
    codec::append_checked(bytes, value).map_err(own)
}

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>, Error> {
    codec::encode(value).map_err(own)
}

pub(crate) fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, Error> {
    codec::take(bytes).map_err(own)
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
    use super::*;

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
