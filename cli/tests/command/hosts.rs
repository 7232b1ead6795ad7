//! Loopback addresses for one cluster.

use std::net::{Ipv4Addr, TcpListener};

/// Addresses that are free now. Linux answers on all of 127/8, so there each program uses an
/// address of its own, where no outgoing connection or other program can take a port in the
/// meantime.
pub(crate) fn free_addresses(count: usize) -> Vec<String> {
    static USED: std::sync::Mutex<Vec<u16>> = std::sync::Mutex::new(Vec::new());
    let [_, a, b, c] = std::process::id().to_be_bytes();
    let address = if cfg!(target_os = "linux") {
        Ipv4Addr::new(127, 128 | a, b, c)
    } else {
        Ipv4Addr::LOCALHOST
    };
    let mut used = USED.lock().unwrap();
    let mut addresses = Vec::new();
    while addresses.len() < count {
        let free = TcpListener::bind((address, 0))
            .unwrap()
            .local_addr()
            .unwrap();
        if !used.contains(&free.port()) {
            used.push(free.port());
            addresses.push(free.to_string());
        }
    }
    addresses
}
