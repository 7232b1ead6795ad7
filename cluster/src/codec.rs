//! The one encoding of users' types, on the wire and in checkpoints.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;

/// Adds `value` to the end of `bytes`.
pub(crate) fn append<T: Serialize + ?Sized>(bytes: &mut Vec<u8>, value: &T) -> Result<(), Error> {
    match postcard::to_io(value, bytes) {
        Ok(_) => Ok(()),
        Err(cause) => Err(Error::Encoding(format!(
            "cannot serialize {}: {cause}",
            std::any::type_name::<T>()
        ))),
    }
}

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    append(&mut bytes, value)?;
    Ok(bytes)
}

/// Takes one value from the front of `bytes`.
pub(crate) fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, Error> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(|cause| {
        Error::Encoding(format!(
            "cannot deserialize {}: {cause}",
            std::any::type_name::<T>()
        ))
    })?;
    *bytes = rest;
    Ok(value)
}

/// A hash that is the same on every machine and in every release.
pub(crate) fn stable_hash<T: Serialize + ?Sized>(value: &T) -> u64 {
    use xxhash_rust::xxh3::xxh3_64;
    match postcard::to_slice(value, &mut [0; 64]) {
        Ok(short) => xxh3_64(short),
        // A key that cannot be serialized is reported when it is first sent or saved.
        Err(_) => xxh3_64(&encode(value).unwrap_or_default()),
    }
}
