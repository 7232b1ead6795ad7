//! Makes one checked connection to every peer, or says within the timeout why it could not.
//!
//! A process calls the peers with lower numbers and is called by those with higher ones. A
//! mismatch ends the caller at once, since it chose the address. The listener cannot tell a
//! misconfigured peer from a stray, so it keeps waiting and reports the mismatch if time runs out.

use std::collections::VecDeque;
use std::io;
use std::net::{Shutdown, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use super::greeting::{self, Refusal};
use super::{Membership, descriptors};
use crate::Error;

const ACCEPT_PAUSE: Duration = Duration::from_millis(2);
const RETRY_PAUSE: Duration = Duration::from_millis(20);
/// Handshakes kept open beyond one a peer. Past this the oldest is cut, so silent strays cannot
/// use up threads or keep a peer out.
const STRAYS_MAX: usize = 64;

/// Returns a socket for each process, and `None` in this process's own place.
pub(super) fn connect_all(us: &Membership) -> Result<Vec<Option<TcpStream>>, Error> {
    let address = &us.addresses[us.process];
    let listener = TcpListener::bind(address)
        .and_then(|listener| listener.set_nonblocking(true).map(|()| listener))
        .map_err(|cause| {
            if descriptors::ran_out(&cause) {
                return descriptors::explain(cause, us);
            }
            let address = address.clone();
            Error::Listen { address, cause }
        })?;
    descriptors::check_available(&listener, us)?;
    let deadline = Instant::now() + us.join_timeout;
    let given_up = AtomicBool::new(false);

    thread::scope(|scope| {
        let callers = thread::Builder::new()
            .spawn_scoped(scope, || accept_all(&listener, us, deadline, &given_up))
            .map_err(Error::System)?;
        let called: Result<Vec<_>, _> = (0..us.process)
            .map(|peer| call_until(us, peer, deadline).map(Some))
            .collect();
        // Relaxed: the flag publishes nothing else.
        given_up.store(called.is_err(), Ordering::Relaxed);
        let callers = callers.join().expect("accepting does not panic");
        let mut sockets = called?;
        sockets.push(None);
        sockets.extend(callers?.into_iter().map(Some));
        Ok(sockets)
    })
}

fn call_until(us: &Membership, peer: usize, deadline: Instant) -> Result<TcpStream, Error> {
    loop {
        let cause = match call(us, peer, deadline) {
            Ok(socket) => return Ok(socket),
            Err(Refusal::Differs(difference)) => return Err(us.differs(peer, difference)),
            Err(Refusal::Stranger) => return Err(us.differs(peer, "is not a keylane process")),
            Err(Refusal::Broken(cause)) => cause,
        };
        if Instant::now() + RETRY_PAUSE >= deadline {
            if descriptors::ran_out(&cause) {
                return Err(descriptors::explain(cause, us));
            }
            let cause = match cause.kind() {
                io::ErrorKind::WouldBlock => "it does not answer".into(),
                io::ErrorKind::UnexpectedEof => "it hung up".into(),
                _ => cause.to_string(),
            };
            return Err(absent(us, peer, cause));
        }
        thread::sleep(RETRY_PAUSE);
    }
}

fn call(us: &Membership, peer: usize, deadline: Instant) -> Result<TcpStream, Refusal> {
    let time_left = || {
        deadline
            .saturating_duration_since(Instant::now())
            .max(RETRY_PAUSE)
    };
    let candidates: Vec<_> = us.addresses[peer].to_socket_addrs()?.collect();
    let mut cause = io::Error::other("the name has no address");
    for candidate in &candidates {
        // An address that swallows packets must leave time for the name's other addresses.
        match TcpStream::connect_timeout(candidate, time_left() / candidates.len() as u32) {
            // Calling a free local port can, rarely, connect a socket to itself.
            Ok(socket) if socket.local_addr()? == *candidate => {}
            Ok(mut socket) => {
                socket.set_read_timeout(Some(time_left()))?;
                greeting::call(&mut socket, us, peer)?;
                return Ok(socket);
            }
            Err(refused) => cause = refused,
        }
    }
    Err(cause.into())
}

/// A handshake in progress, with a second handle on its socket by which to cut it.
type Handshake<'scope> = (
    Arc<TcpStream>,
    ScopedJoinHandle<'scope, Result<usize, Refusal>>,
);

/// Returns the sockets of the processes after this one, in order.
fn accept_all(
    listener: &TcpListener,
    us: &Membership,
    deadline: Instant,
    given_up: &AtomicBool,
) -> Result<Vec<TcpStream>, Error> {
    let first = us.process + 1;
    let mut sockets: Vec<Option<TcpStream>> = (first..us.addresses.len()).map(|_| None).collect();
    let reserved: Vec<_> = sockets.iter().map(|_| AtomicBool::new(false)).collect();
    // Relaxed: the swap alone decides who gets a place, and publishes nothing else.
    let reserve = |process: usize| {
        let place = process
            .checked_sub(first)
            .and_then(|index| reserved.get(index));
        place.is_some_and(|place| !place.swap(true, Ordering::Relaxed))
    };
    let mut cause = "it never called".to_owned();
    // What this process lacked to take a call, unless it has taken one since.
    let mut shortage = None;

    thread::scope(|scope| {
        let mut open = VecDeque::<Handshake>::new();
        while sockets.iter().any(Option::is_none)
            && Instant::now() < deadline
            && !given_up.load(Ordering::Relaxed)
        {
            match listener.accept() {
                Ok((socket, _)) if socket.set_nonblocking(false).is_ok() => {
                    let socket = Arc::new(socket);
                    let handle = Arc::clone(&socket);
                    let greet = move || greeting::answer(&mut &*socket, us, reserve);
                    let spawned = thread::Builder::new().spawn_scoped(scope, greet);
                    shortage = spawned.map(|thread| open.push_back((handle, thread))).err();
                }
                Err(refused) if descriptors::ran_out(&refused) => {
                    shortage = Some(refused);
                    thread::sleep(ACCEPT_PAUSE);
                }
                _ => thread::sleep(ACCEPT_PAUSE),
            }
            while let Some(index) = open.iter().position(|(_, thread)| thread.is_finished()) {
                let (socket, thread) = open.remove(index).expect("the index was just found");
                match thread.join().expect("a handshake does not panic") {
                    // The thread has ended, so this is the last handle.
                    Ok(process) => sockets[process - first] = Arc::into_inner(socket),
                    Err(Refusal::Differs(difference)) => {
                        cause = format!("a process that called {difference}");
                    }
                    Err(Refusal::Broken(_) | Refusal::Stranger) => {}
                }
            }
            let awaited = sockets.iter().filter(|socket| socket.is_none()).count();
            let open_max = match shortage {
                Some(_) => awaited,
                None => STRAYS_MAX + sockets.len(),
            };
            if open.len() > open_max {
                open.pop_front().into_iter().for_each(cut);
            }
        }
        open.into_iter().for_each(cut);
    });

    if let Some(refused) = shortage.filter(|_| sockets.iter().any(Option::is_none)) {
        return Err(descriptors::explain(refused, us));
    }
    let all = (first..).zip(sockets);
    all.map(|(process, socket)| socket.ok_or_else(|| absent(us, process, cause.clone())))
        .collect()
}

fn cut((socket, _): Handshake) {
    // It fails only if the connection is already gone.
    let _ = socket.shutdown(Shutdown::Both);
}

fn absent(us: &Membership, process: usize, cause: String) -> Error {
    Error::PeerAbsent {
        process,
        address: us.addresses[process].clone(),
        timeout: us.join_timeout,
        cause,
    }
}
