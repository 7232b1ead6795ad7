//! Rounds of messages between all processes. Nothing outside this module knows timely.

mod dataflow;
mod descriptors;
mod greeting;
mod join;
mod link;

use std::io;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use self::dataflow::{Parcel, Reply, Request};
use self::link::Link;
use crate::{Error, codec};

/// A stream sends a peer about this much a round, however much has to go.
const STREAM_BYTES_MAX: usize = 1 << 20;

/// Who this process is, and what its peers must agree with.
pub(crate) struct Membership {
    pub(crate) addresses: Vec<String>,
    pub(crate) process: usize,
    /// The user's description of the job, and every setting that all processes must share.
    pub(crate) job: String,
    pub(crate) secret: Vec<u8>,
    pub(crate) join_timeout: Duration,
    pub(crate) silence_timeout: Duration,
    pub(crate) message_bytes_max: usize,
}

impl Membership {
    pub(crate) fn differs(&self, process: usize, difference: impl Into<String>) -> Error {
        Error::PeerDiffers {
            process,
            address: self.addresses[process].clone(),
            difference: difference.into(),
        }
    }
}

/// What a round is for. It travels with each message, to catch processes that make different calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    Join,
    Commands,
    Wave,
    Lend,
    Return,
    Samples,
    Ranges,
    Move,
    Restore,
    Checkpoint,
    Gather,
    Keys,
}

/// This process's connections to all others.
pub(crate) struct Network {
    pub(crate) us: Arc<Membership>,
    pub(crate) rounds: u64,
    links: Vec<Arc<Link>>,
    /// `None` for a process on its own, and after leaving.
    worker: Option<WorkerThread>,
}

struct WorkerThread {
    requests: Sender<Request>,
    replies: Receiver<Reply>,
    thread: JoinHandle<()>,
}

impl Network {
    /// Returns once this process has met every other. After the first round, all have.
    pub(crate) fn join(us: Membership) -> Result<Self, Error> {
        let mut network = Self {
            us: Arc::new(us),
            rounds: 0,
            links: Vec::new(),
            worker: None,
        };
        if network.processes() > 1 {
            let sockets = join::connect_all(&network.us)?;
            network.start(sockets).map_err(Error::System)?;
        }
        Ok(network)
    }

    fn start(&mut self, sockets: Vec<Option<std::net::TcpStream>>) -> io::Result<()> {
        for (peer, socket) in sockets.into_iter().enumerate() {
            if let Some(socket) = socket {
                self.links.push(Link::new(peer, socket, &self.us)?);
            }
        }
        let (requests, incoming) = mpsc::channel();
        let (outgoing, replies) = mpsc::channel();
        let (us, links) = (Arc::clone(&self.us), self.links.clone());
        let thread = thread::Builder::new()
            .name("keylane-cluster".into())
            .spawn(move || {
                if let Err(cause) = dataflow::serve(&us, &links, &incoming, &outgoing) {
                    let _ = outgoing.send(Err(Error::System(cause)));
                }
            })?;
        self.worker = Some(WorkerThread {
            requests,
            replies,
            thread,
        });
        Ok(())
    }

    pub(crate) fn process(&self) -> usize {
        self.us.process
    }

    pub(crate) fn processes(&self) -> usize {
        self.us.addresses.len()
    }

    pub(crate) fn bytes_sent(&self) -> u64 {
        // Relaxed: a statistic.
        let sent = |link: &Arc<Link>| link.bytes_sent.load(Ordering::Relaxed);
        self.links.iter().map(sent).sum()
    }

    /// An empty message for each process.
    pub(crate) fn blank_messages(&self) -> Vec<Vec<u8>> {
        vec![Vec::new(); self.processes()]
    }

    /// One round: sends `messages[p]` to each process `p`, and returns what each sent here.
    pub(crate) fn exchange(
        &mut self,
        purpose: Purpose,
        mut messages: Vec<Vec<u8>>,
    ) -> Result<Vec<Vec<u8>>, Error> {
        if self.links.is_empty() {
            return Ok(messages);
        }
        let worker = self.worker.as_ref().ok_or(Error::Left)?;
        let parcels = self.links.iter().map(|link| {
            let bytes = mem::take(&mut messages[link.peer]);
            if bytes.len() > self.us.message_bytes_max {
                return Err(Error::MessageTooLarge {
                    bytes: bytes.len(),
                    bytes_max: self.us.message_bytes_max,
                });
            }
            Ok(Parcel {
                from: self.us.process,
                to: link.peer,
                purpose,
                bytes,
            })
        });
        // If the thread has ended, its last reply says why.
        let _ = worker
            .requests
            .send(Request::Round(parcels.collect::<Result<_, _>>()?));
        for parcel in worker.replies.recv().map_err(|_| Error::Left)?? {
            if parcel.purpose != purpose {
                let difference = format!(
                    "is out of step ({:?} there, {purpose:?} here): \
                     all processes must make the same calls in the same order",
                    parcel.purpose
                );
                return Err(self.us.differs(parcel.from, difference));
            }
            messages[parcel.from] = parcel.bytes;
        }
        self.rounds += 1;
        Ok(messages)
    }

    /// One round in which every process gets every process's `value`.
    pub(crate) fn gather<T: Serialize + DeserializeOwned>(
        &mut self,
        purpose: Purpose,
        value: &T,
    ) -> Result<Vec<T>, Error> {
        let messages = vec![codec::encode(value)?; self.processes()];
        let received = self.exchange(purpose, messages)?;
        received
            .iter()
            .map(|bytes| codec::take(&mut &bytes[..]))
            .collect()
    }

    /// Sends each item to the process named with it, in as many rounds as that takes. `receive`
    /// gets the encoded items of each message that arrives.
    pub(crate) fn stream<T: Serialize>(
        &mut self,
        purpose: Purpose,
        items: impl Iterator<Item = Result<(usize, T), Error>>,
        mut receive: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let bytes_enough = STREAM_BYTES_MAX.min(self.us.message_bytes_max / 2);
        let mut items = items.fuse();
        loop {
            let (mut messages, mut more) = (self.blank_messages(), false);
            while !more && let Some(item) = items.next() {
                let (process, item) = item?;
                codec::append(&mut messages[process], &item)?;
                more = messages[process].len() >= bytes_enough;
            }
            // The last byte says whether more may come.
            messages
                .iter_mut()
                .for_each(|message| message.push(more.into()));
            let mut finished = true;
            for mut message in self.exchange(purpose, messages)? {
                finished &= message.pop() == Some(0);
                receive(&message)?;
            }
            if finished {
                return Ok(());
            }
        }
    }

    /// Tells the peers `reason`, which they report if they still need this process.
    pub(crate) fn leave(&mut self, reason: String) {
        if let Some(worker) = self.worker.take() {
            let _ = worker.requests.send(Request::Leave(reason));
            // A panic there has been printed, and this may run while another one unwinds.
            let _ = worker.thread.join();
        }
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        let reason = if thread::panicking() {
            "it panicked"
        } else {
            "it left before the others had finished"
        };
        self.leave(reason.into());
    }
}
