//! The list of addresses that defines a cluster.

use std::str::FromStr;

use crate::Error;

const PROCESSES_MAX: usize = 1_024;

/// One `host:port` for each process, in the order of their numbers.
///
/// Each process needs a file descriptor and three threads for every other, so a long list may need
/// higher limits than the system's defaults.
///
/// As text it has one address a line. Blank lines and `#` comments are skipped.
///
/// ```
/// let hosts: keylane_cluster::Hosts = "alpha:7000\nbeta:7000 # the spare".parse()?;
/// assert_eq!(hosts.addresses(), ["alpha:7000", "beta:7000"]);
/// # Ok::<(), keylane_cluster::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hosts(Vec<String>);

impl Hosts {
    /// Checks a list of 1 to 1,024 different addresses.
    pub fn new(addresses: impl IntoIterator<Item = impl ToString>) -> Result<Self, Error> {
        Self::from_lines((1..).zip(addresses.into_iter().map(|address| address.to_string())))
    }

    /// The addresses, in lower case.
    pub fn addresses(&self) -> &[String] {
        &self.0
    }

    fn from_lines(lines: impl Iterator<Item = (usize, String)>) -> Result<Self, Error> {
        let mut addresses = Vec::new();
        for (line, text) in lines {
            let refuse = |cause: &str| {
                let shown: String = text.chars().take(80).collect();
                Error::Usage(format!("line {line} of the host list: {shown:?} {cause}"))
            };
            let address = normalize(&text)
                .ok_or_else(|| refuse("is not host:port with a port from 1 to 65535"))?;
            if addresses.contains(&address) {
                return Err(refuse("is listed twice"));
            }
            if addresses.len() == PROCESSES_MAX {
                return Err(refuse("is past the limit of 1,024 processes"));
            }
            addresses.push(address);
        }
        if addresses.is_empty() {
            return Err(Error::Usage("the host list is empty".into()));
        }
        Ok(Self(addresses))
    }
}

fn normalize(text: &str) -> Option<String> {
    let (host, port) = text.trim().rsplit_once(':')?;
    let port = port.parse::<u16>().ok().filter(|&port| port != 0)?;
    let bracketed = host.starts_with('[') && host.ends_with(']');
    let allowed = |c: char| {
        c.is_ascii_alphanumeric() || "-._".contains(c) || (bracketed && "[]:%".contains(c))
    };
    (!host.is_empty() && host.chars().all(allowed))
        .then(|| format!("{}:{port}", host.to_ascii_lowercase()))
}

impl FromStr for Hosts {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let lines = text.split(['\n', '\r']).map(|line| {
            let uncommented = line.split_once('#').map_or(line, |(before, _)| before);
            uncommented.trim().to_owned()
        });
        Self::from_lines((1..).zip(lines).filter(|(_, line)| !line.is_empty()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_as_people_save_it_equals_the_clean_one() {
        let saved = "\u{feff}# rack 4\r\n Alpha:7000 \r\n\r\n[::1]:07001 # spare\rc:1";
        let hosts: Hosts = saved.parse().unwrap();
        assert_eq!(hosts.addresses(), ["alpha:7000", "[::1]:7001", "c:1"]);
    }

    #[test]
    fn a_bad_list_is_refused_with_its_line() {
        let long: String = (1..2_000).map(|port| format!("a:{port}\n")).collect();
        for (text, expected) in [
            (
                "a:1\n\nb",
                "line 3 of the host list: \"b\" is not host:port",
            ),
            ("a:0", "line 1"),
            ("a:65536", "line 1"),
            (":80", "line 1"),
            ("a:1 b:2", "line 1"),
            (
                "a:1\r\nA:1",
                "line 2 of the host list: \"A:1\" is listed twice",
            ),
            ("# nothing", "empty"),
            (&long, "line 1025"),
        ] {
            let message = text.parse::<Hosts>().unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
