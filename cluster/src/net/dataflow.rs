//! The thread that runs this process's timely worker.
//!
//! The dataflow is one exchange, and its timestamp is the number of the round. A round is over when
//! timely's progress tracking says that no parcel with that timestamp can still arrive.
//!
//! The worker has a thread to itself because it cannot move between threads, and because timely
//! aborts the process if it is dropped during a panic, which users' code may start.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use timely::WorkerConfig;
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::{Allocator, ProcessBuilder};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::generic::OutputBuilderSession;
use timely::dataflow::operators::{Input, Operator, Probe};
use timely::worker::Worker;

use super::link::{Departure, Link, LinkStream};
use super::{Membership, Purpose};
use crate::Error;

const HEARTBEAT_PERIOD: Duration = Duration::from_millis(200);

/// What one process sends another in one round.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Parcel {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) purpose: Purpose,
    #[serde(with = "serde_bytes")]
    pub(super) bytes: Vec<u8>,
}

pub(super) enum Request {
    Round(Vec<Parcel>),
    Leave(String),
}

pub(super) type Reply = Result<Vec<Parcel>, Error>;

/// Answers each round with the parcels that arrived in it, until asked to leave.
pub(super) fn serve(
    us: &Membership,
    links: &[Arc<Link>],
    requests: &Receiver<Request>,
    replies: &Sender<Reply>,
) -> io::Result<()> {
    thread::scope(|scope| {
        // A thread a link, so that a write blocked on one peer does not silence us to the others.
        let mut heartbeat_stops = Vec::new();
        for link in links {
            let (stop, stopped) = mpsc::channel::<()>();
            heartbeat_stops.push(stop);
            thread::Builder::new().spawn_scoped(scope, move || {
                while stopped.recv_timeout(HEARTBEAT_PERIOD) == Err(RecvTimeoutError::Timeout) {
                    link.send_heartbeat();
                }
            })?;
        }

        let streams = links.iter().map(|link| Some(LinkStream::new(link)));
        let mut streams: Vec<_> = streams.collect();
        streams.insert(us.process, None);
        let hooks = Hooks::default();
        let local = ProcessBuilder::new_typed_vector(1, hooks.refill.clone(), None);
        let (mut builders, network_threads) =
            initialize_networking_from_sockets(local, streams, us.process, 1, hooks)?;
        let allocator = Allocator::Tcp(builders.remove(0).build());
        let config = WorkerConfig::default().idle_spin(Duration::ZERO);
        // Without a clock the worker never parks, and burns a core while it waits.
        let mut worker = Worker::new(config, allocator, Some(Instant::now()));

        let (rounds, reason) = run_rounds(&mut worker, us, links, requests, replies);

        for link in links {
            link.prepare_farewell(rounds, &reason);
        }
        // In this order: the network threads end only once the worker is gone.
        drop(worker);
        drop(network_threads);
        Ok(())
    })
}

/// Returns the number of rounds completed and the reason for leaving.
fn run_rounds(
    worker: &mut Worker,
    us: &Membership,
    links: &[Arc<Link>],
    requests: &Receiver<Request>,
    replies: &Sender<Reply>,
) -> (u64, String) {
    // A peer that sees a round end first may send its next parcel before we see that end.
    let arrived = Rc::new(RefCell::new(Vec::<(u64, Parcel)>::new()));
    let (mut input, probe) = worker.dataflow::<u64, _, _>(|scope| {
        let (input, parcels) = scope.new_input::<Vec<Parcel>>();
        let arrived = Rc::clone(&arrived);
        let by_addressee = Exchange::new(|parcel: &Parcel| parcel.to as u64);
        let delivered: Stream<_, Vec<()>> = parcels.unary(by_addressee, "Deliver", |_, _| {
            move |input, _: &mut OutputBuilderSession<_, CapacityContainerBuilder<_>>| {
                input.for_each(|capability, parcels| {
                    let round = *capability.stamp().expect_singleton();
                    arrived
                        .borrow_mut()
                        .extend(parcels.drain(..).map(|parcel| (round, parcel)));
                });
            }
        });
        (input, delivered.probe().0)
    });

    let mut round = 0;
    loop {
        match requests.recv() {
            Ok(Request::Round(mut parcels)) => input.send_batch(&mut parcels),
            Ok(Request::Leave(reason)) => return (round, reason),
            Err(_) => return (round, String::new()),
        }
        input.advance_to(round + 1);
        while probe.less_equal(&round) {
            if let Some(error) = missing_peer(us, links, round) {
                let reason = error.to_string();
                let _ = replies.send(Err(error));
                return (round, reason);
            }
            // A link that ends wakes the worker, as a parcel does.
            worker.step_or_park(None);
        }
        let mut arrived = arrived.borrow_mut();
        let due = arrived.extract_if(.., |(stamp, _)| *stamp == round);
        let _ = replies.send(Ok(due.map(|(_, parcel)| parcel).collect()));
        round += 1;
    }
}

/// Names a peer without which `round` cannot end. A lost one comes first: others leave because of
/// it.
fn missing_peer(us: &Membership, links: &[Arc<Link>], round: u64) -> Option<Error> {
    let errors = links.iter().filter_map(|link| {
        let (process, address) = (link.peer, &us.addresses[link.peer]);
        match link.departure.get()? {
            Departure::Lost(cause) => Some(Error::PeerLost {
                process,
                address: address.clone(),
                cause: cause.clone(),
            }),
            Departure::Left(farewell) => (farewell.rounds <= round).then(|| Error::PeerStopped {
                process,
                address: address.clone(),
                reason: farewell.reason.clone(),
            }),
        }
    });
    errors.min_by_key(|error| !matches!(error, Error::PeerLost { .. }))
}
