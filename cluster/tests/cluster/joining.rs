//! Peers that are absent or differ, and connections that are not peers.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use keylane::Scheduler;
use keylane_cluster::{Builder, Error, Hosts, Node};

use crate::common::hosts::free_hosts;
use crate::common::ledger::Order;
use crate::common::{assert_fails, builder, watchdog};

const SHORT: Duration = Duration::from_millis(200);
const LONG: Duration = Duration::from_secs(30);
/// The start of a greeting of protocol 200, with an empty body.
const FUTURE_GREETING: &[u8] = b"keylane\0\xc8\x00";

fn join(builder: Builder) -> Result<Node<Order>, Error> {
    builder.join()
}

fn connect(address: &str) -> TcpStream {
    loop {
        match TcpStream::connect(address) {
            Ok(socket) => return socket,
            Err(_) => thread::sleep(Duration::from_millis(5)),
        }
    }
}

#[test]
fn a_peer_that_never_starts_is_named() {
    let (_watchdog, hosts) = (watchdog(), free_hosts(2));
    for (process, absent) in [(0, 1), (1, 0)] {
        let expected = format!(
            "process {absent} at {} did not join within 200ms",
            hosts.addresses()[absent]
        );
        assert_fails(
            &join(builder(&hosts, process).join_timeout(SHORT)),
            &expected,
        );
    }
}

#[test]
fn a_listener_that_times_out_says_how_its_caller_differed() {
    let (_watchdog, hosts) = (watchdog(), free_hosts(2));
    thread::scope(|scope| {
        let listener =
            scope.spawn(|| join(builder(&hosts, 0).join_timeout(Duration::from_secs(3))));
        connect(&hosts.addresses()[0])
            .write_all(FUTURE_GREETING)
            .unwrap();
        assert_fails(
            &listener.join().unwrap(),
            "a process that called has another version",
        );
    });
}

#[test]
fn strays_and_misconfigured_callers_do_not_take_a_peers_place() {
    let (_watchdog, three) = (watchdog(), free_hosts(3));
    let hosts = Hosts::new(&three.addresses()[..2]).unwrap();
    let address = &hosts.addresses()[0];
    thread::scope(|scope| {
        let listener = scope.spawn(|| join(builder(&hosts, 0))?.gather(&0));

        let silent: Vec<_> = (0..100).map(|_| connect(address)).collect();
        for bytes in [
            &b""[..],
            b"GET / HTTP/1.1\r\n\r\n",
            b"keylane\0\x02\xff",
            b"keylane\0\x02\x01\xff",
        ] {
            connect(address).write_all(bytes).unwrap();
        }
        for (caller, expected) in [
            (builder(&hosts, 1).secret("a guess"), "has another secret"),
            (builder(&three, 1), "has another host list"),
            (builder(&hosts, 1).job("payroll"), "has another job"),
            (builder(&hosts, 1).epoch_commands(7), "other settings"),
        ] {
            assert_fails(&join(caller), expected);
        }

        assert_eq!(
            join(builder(&hosts, 1)).unwrap().gather(&1).unwrap(),
            [0, 1]
        );
        assert_eq!(listener.join().unwrap().unwrap(), [0, 1]);
        drop(silent);
    });
}

#[test]
fn a_caller_says_what_it_found_in_place_of_its_peer() {
    let _watchdog = watchdog();
    for (answer, timeout, expected) in [
        (&b"220 mail ready\r\n"[..], LONG, "is not a keylane process"),
        (
            FUTURE_GREETING,
            LONG,
            "has another version: protocol 200, not 2",
        ),
        (
            b"keylane\0\x01\x00",
            LONG,
            "has another version: protocol 1, not 2",
        ),
        (b"", SHORT, "did not join within 200ms"),
    ] {
        let hosts = free_hosts(2);
        let impostor = TcpListener::bind(&hosts.addresses()[0]).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| {
                let (mut socket, _) = impostor.accept().unwrap();
                socket.write_all(answer).unwrap();
                // Held open until the caller gives up, which may reset it.
                let _ = socket.read_to_end(&mut Vec::new());
            });
            assert_fails(&join(builder(&hosts, 1).join_timeout(timeout)), expected);
        });
    }
}

#[test]
fn a_taken_address_and_bad_settings_are_refused_at_once() {
    let hosts = free_hosts(2);
    let _taken = TcpListener::bind(&hosts.addresses()[0]).unwrap();
    let first = || builder(&hosts, 0);
    for (builder, expected) in [
        (
            first(),
            &*format!("cannot listen on {}", hosts.addresses()[0]),
        ),
        (builder(&hosts, 2), "there is no process 2"),
        (first().scheduler(Scheduler::RoundRobin), "keeps no order"),
        (first().epoch_commands(0), "an epoch takes from 1"),
        (first().message_bytes_max(1), "from 128 KiB"),
        (first().join_timeout(Duration::MAX), "at most a day"),
        (first().silence_timeout(Duration::ZERO), "from a second"),
        (first().secret(""), "set but empty"),
    ] {
        assert_fails(&join(builder), expected);
    }
    assert!(!format!("{:?}", first().secret("hunter2")).contains("secret"));
}
