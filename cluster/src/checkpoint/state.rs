//! The caller's own state in a checkpoint.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, codec};

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct State {
    #[serde(with = "serde_bytes")]
    postcard: Vec<u8>,
    /// A second copy, or nothing if the first is known to read back. Format 1 lacks the field.
    #[serde(with = "serde_bytes")]
    cbor: Vec<u8>,
}

impl State {
    pub(crate) fn checked<S: Serialize + DeserializeOwned>(state: &S) -> Result<Self, Error> {
        let mut checked = Self::default();
        codec::append_checked(&mut checked.postcard, state)?;
        Ok(checked)
    }

    /// For a type that cannot be read back here, because it is only known to be `Serialize`. CBOR
    /// describes itself, so it restores what postcard cannot, such as an internally tagged enum.
    pub(crate) fn unchecked<S: Serialize>(state: &S) -> Result<Self, Error> {
        // What postcard cannot even write is left to the second copy.
        let (postcard, mut cbor) = (codec::encode(state).unwrap_or_default(), Vec::new());
        ciborium::into_writer(state, &mut cbor)
            .map_err(|cause| Error::Encoding(format!("cannot serialize the state: {cause}")))?;
        Ok(Self { postcard, cbor })
    }

    pub(super) fn take_format_1(bytes: &mut &[u8]) -> Result<Self, Error> {
        let postcard = codec::take::<serde_bytes::ByteBuf>(bytes)?.into_vec();
        Ok(Self {
            postcard,
            cbor: Vec::new(),
        })
    }

    pub(crate) fn decode<S: DeserializeOwned>(&self) -> Result<S, Error> {
        codec::take(&mut &self.postcard[..])
            .or_else(|cause| ciborium::from_reader(&self.cbor[..]).map_err(|_| cause))
    }
}
