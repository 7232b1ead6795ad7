//! The search of a finished flow for signatures.

use super::{Fragments, Stream};

/// What attacks contain, in any letter case.
pub(super) const SIGNATURES: [&str; 24] = [
    "../../",
    "/bin/sh",
    "/etc/passwd",
    "/etc/shadow",
    "/proc/self",
    "<iframe",
    "<script",
    "' or 1=1",
    "${jndi:",
    "%00.php",
    "%n%n%n",
    ".htaccess",
    "base64_decode",
    "chmod 777",
    "cmd.exe",
    "document.cookie",
    "drop table",
    "eval(",
    "javascript:",
    "onerror=",
    "powershell",
    "sleep(",
    "union select",
    "xp_cmdshell",
];

/// A flow that has been put together and searched.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flow {
    /// Its number, from 0.
    pub id: u32,
    /// What its packets carried, in order.
    pub text: String,
    /// Whether the text contains a signature.
    pub is_attack: bool,
}

/// Joins the fragments of a flow of `stream`, and searches the text.
///
/// # Panics
/// It may, if the fragments are from another stream.
pub fn detect(stream: &Stream, fragments: &Fragments) -> Flow {
    let length = fragments.spans().map(|span| span.len()).sum();
    let mut text = String::with_capacity(length);
    text.extend(fragments.spans().map(|span| &stream.text[span]));
    let lower_case = text.to_ascii_lowercase();
    Flow {
        id: fragments.flow,
        is_attack: SIGNATURES.iter().any(|&it| lower_case.contains(it)),
        text,
    }
}
