//! The constants of every heuristic that depends on time, each with its reason.
//!
//! None of them can change a result. They were fitted on a machine with two cores.

use std::ops::RangeInclusive;

use crate::sync::unless_modelled;

/// Under a sanitizer even an empty body takes tens of microseconds. The limits on what counts as
/// quick are raised there, or the paths for quick bodies would go unchecked.
const SLOWDOWN: u64 = if cfg!(keylane_sanitized) { 8 } else { 1 };

// Spans of time, shortest first.

/// Beside a body that is quicker than this, ending the region after each one costs too much.
pub(crate) const SHORT_REGION_BODY_NANOS_MIN: f64 = 150.0;
/// Running a task ahead and replaying it costs about this much, so a quicker task cannot gain.
pub(crate) const SPECULATED_NANOS_MIN: f64 = 1_000.0;
/// Beside a body that takes this long, routing and locking are cheap, and more threads always pay.
pub(crate) const HEAVY_NANOS: f64 = 20_000.0 * SLOWDOWN as f64;
/// What a region is sized to last, so that whoever wants its objects or its answers waits little.
/// Conflicts that come closer together than this cost more than running in parallel gains.
pub(crate) const REGION_NANOS: u64 = 30_000;
/// How long a thread polls before it sleeps: about what a sleep and a wake-up cost.
pub(crate) const POLLING_NANOS: u64 = 40_000;
/// Items that take no longer than this in all run on the caller of their loop. Waking workers and
/// being woken by them takes about `POLLING_NANOS`, and two of them would save only half the time.
pub(crate) const CALLER_NANOS: u64 = 100_000 * SLOWDOWN;
/// A helper that conflicts sooner than this after its start has cost more than it gained.
pub(crate) const HELPER_LIFE_NANOS_MIN: u64 = 100_000;
/// How long a worker stays with one lane, so that its others do not wait long. A lone worker's
/// region lasts as long. It is also the shortest time in which a speed is measured.
pub(crate) const LEASE_NANOS: u64 = 250_000;
/// How long a mode is timed at a stretch. It has to take in several leases of each worker.
pub(crate) const MODE_WINDOW_NANOS: u64 = 1_000_000;
/// A worker that has been in one lease for this long is stuck, and others serve its lanes. A sleeper
/// looks for such workers this often.
pub(crate) const STUCK_NANOS: u64 = 2_000_000;
/// What a stream's group is sized to last. Waking the workers for it is then a few percent.
pub(crate) const GROUP_NANOS: u64 = 2_000_000;
/// How long other work may be held up by a round of speculation, by a change of mode that waits for
/// earlier items, or by a stream's item that is parked.
pub(crate) const HOLD_UP_NANOS: u64 = 10_000_000;
/// A stream's group or a round of speculation is cut short after this long. Only one that was sized
/// for quicker items gets that far.
pub(crate) const OVERRUN_NANOS: u64 = 30_000_000;
/// Traffic is quiet if it has not reached a count in this long. Its keys are then sampled all the
/// same, and a producer that has made no call gives its rings up.
pub(crate) const QUIET_NANOS: u64 = 100_000_000;

// Trials.

/// The chosen way is judged by the median of this many windows, so that one in which a thread lost
/// its core decides nothing.
pub(crate) const WINDOWS: usize = 5;
/// Fewer items than this, for each thread, say too little about a way.
pub(crate) const TRIAL_ITEMS_MIN: u64 = 64;
/// A rest is this many times what the last round lost, so that trials cost 6% at first and then
/// ever less. No rest is longer than the upper end's number of windows.
pub(crate) const REST_FACTORS: RangeInclusive<u64> = 16..=256;
/// A trial wins if it costs at most this share of the chosen way. A smaller gain may be noise.
pub(crate) const WINNING_SHARE: f64 = 0.93;
/// If an item's cost changes by this factor, the work is no longer what was tried.
pub(crate) const COST_SHIFT: f64 = 2.0;

// Regions.

/// How many transactions a region gets before any has been timed. They may be slow.
pub(crate) const REGION_FIRST: usize = 2;
/// A longer region locks fewer objects anew, but meets more conflicts by chance. So a lane's limit
/// halves at each conflict and grows by one with each region, within these bounds.
pub(crate) const REGION_LIMITS: RangeInclusive<usize> = 64..=1024;
/// A region of this many transactions is a *long run*. Only then do coarse locks, and answers that
/// wait for one release, win back what they cost others.
pub(crate) const LONG_RUN: usize = unless_modelled(16, 1);
/// A worker stops asking for coarse locks after this many refusals in one region. It allows for a
/// segment at each border with another worker's keys.
pub(crate) const REFUSALS_MAX: u32 = 3;
/// What grows with each failure stops at 2 to this power: the regions that go without coarse locks,
/// and the share of a lane that is delegated.
pub(crate) const DOUBLINGS_MAX: u32 = 10;
/// How often to look at a held object again before sleeping, delegating or giving up. That takes a
/// few microseconds, which is less than a sleep costs if the holder turns out not to be running.
pub(crate) const LOOKS: usize = unless_modelled(200, 1);
/// The workers are throttled only if one transaction in this many conflicts, or one in a region.
pub(crate) const TRANSACTIONS_PER_CONFLICT: u64 = 50;
/// A loop reads the coarse clock after this many steps. Reading it after each would slow the
/// quickest bodies by a twentieth.
pub(crate) const STEPS_PER_LOOK: usize = 4;

// Fetching ahead.

/// How many transactions ahead to fetch: enough to cover a miss to memory. Half as many are fetched
/// at once. Fewer would cost more steps, and more would queue for the processor's fill buffers.
pub(crate) const FETCH_AHEAD: usize = 16;
/// Transactions with many places are fetched less far ahead, so that about this many are under way.
pub(crate) const PLACES_AHEAD: usize = 48;

// Calls through rings.

/// Calls are dealt to at least this many workers, whose lanes leave others enough to take over.
pub(crate) const ENGAGED_MIN: usize = 2;
/// The workers' load is judged after this many calls, which makes adding it up count for little.
pub(crate) const JUDGED_CALLS: usize = 2_048;

// Logs.

/// A reader that has got this many events at once sleeps for a lease before it asks to be woken.
/// Waking it after each region would take the core from a worker every few microseconds.
pub(crate) const STREAMED_EVENTS_MIN: usize = 128;

// Slices.

/// A lane's share of one chunk. The upper end makes the cache misses of handing it over count for
/// little, and the lower end keeps slow items from holding up a change of mode.
pub(crate) const BATCH_ITEMS: RangeInclusive<usize> = 32..=2_048;
/// A shorter slice is over too soon to measure, and has all the workers unless its caller runs it.
/// Until a longer one has been measured, no batch is larger than this.
pub(crate) const MEASURED_ITEMS_MIN: usize = 256;
/// Routing by pairs is done this many items at a time, which takes less than a region.
pub(crate) const PAIRS_AT_ONCE: usize = unless_modelled(1_024, 1);
/// A trial is cut into this many chunks, so that its routing and its running overlap.
pub(crate) const CHUNKS_PER_TRIAL: usize = 6;
/// A group of slow items, or a round of speculation, is cut into this many parts for each worker,
/// so that the workers finish at about the same time.
pub(crate) const PARTS_PER_WORKER: usize = 16;

// Nested children, and speculation.

/// The most children that a thread runs between two visits to the shared queue or to the clock.
pub(crate) const CHILDREN_AT_ONCE: usize = 32;
/// After this many helpers in a row have conflicted too soon, one thread fewer helps for a while.
pub(crate) const SHORT_LIVES_MAX: usize = 8;
/// How many of its parent's objects a helper reads by marks, with no write between them, before it
/// becomes a whole reader. A mark takes as long as ten reads.
pub(crate) const MARKS_FIRST: usize = 256;
/// The tasks in a round of speculation. More spread its fixed cost, but run further ahead of their
/// turn, and so conflict more.
pub(crate) const ROUND_TASKS: RangeInclusive<usize> = 32..=2_048;
