//! Tells a shortage of file descriptors here from a fault of a peer.

use std::io;
use std::net::TcpListener;

use super::Membership;
use crate::Error;

/// For a checkpoint and for the caller's own output. The listener's descriptor is free by then too.
const SPARE: usize = 2;

/// Fails unless there is a descriptor for every peer, before any of them counts on this process.
pub(super) fn check_available(listener: &TcpListener, us: &Membership) -> Result<(), Error> {
    // Opening them is the one portable way to learn how many the program has left.
    let copies = (0..us.addresses.len() - 1 + SPARE).map(|_| listener.try_clone());
    match copies.collect::<io::Result<Vec<_>>>() {
        Ok(_) => Ok(()),
        Err(cause) => Err(explain(cause, us)),
    }
}

/// Whether the process, or the whole system, has no descriptor left.
pub(super) fn ran_out(cause: &io::Error) -> bool {
    // `ErrorKind` has no name for these. They are ENFILE and EMFILE, and WSAEMFILE.
    let codes: &[i32] = if cfg!(windows) { &[10_024] } else { &[23, 24] };
    cause
        .raw_os_error()
        .is_some_and(|code| codes.contains(&code))
}

/// The error for a resource that the system refused, with the remedy if that is a descriptor.
pub(super) fn explain(cause: io::Error, us: &Membership) -> Error {
    if !ran_out(&cause) {
        return Error::System(cause);
    }
    let (process, processes) = (us.process, us.addresses.len());
    let message = format!(
        "process {process} ran out of file descriptors: {cause}. With {processes} hosts it needs \
         {} beyond the program's own. Raise the limit (ulimit -n)",
        processes + SPARE
    );
    Error::System(io::Error::new(cause.kind(), message))
}
