//! Loopback addresses for one cluster.

use std::io;
use std::net::{Ipv4Addr, TcpListener};

/// Addresses that are free now. Linux answers on all of 127/8, so there this program uses an
/// address of its own, where no outgoing connection or other program can take a port in the
/// meantime.
pub(crate) fn free_addresses(count: usize) -> io::Result<Vec<String>> {
    let [_, a, b, c] = std::process::id().to_be_bytes();
    let address = if cfg!(target_os = "linux") {
        Ipv4Addr::new(127, 128 | a, b, c)
    } else {
        Ipv4Addr::LOCALHOST
    };
    // All are bound before any is closed, so that the ports differ.
    let listeners = (0..count).map(|_| TcpListener::bind((address, 0)));
    let listeners = listeners.collect::<io::Result<Vec<_>>>()?;
    listeners
        .iter()
        .map(|listener| Ok(listener.local_addr()?.to_string()))
        .collect()
}
