//! Which core each worker runs on.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::Error;

/// Whether and where to pin workers. They never leave the cores that the building thread may
/// use, and that thread itself is never pinned.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pinning {
    /// To the allowed cores in turn. An executor with fewer workers than cores avoids those that
    /// other such executors use, and on Linux those of other processes in the same container too.
    ///
    /// Nothing is pinned under a CPU quota of fewer cores than are allowed, as with
    /// `docker run --cpus`, since other programs then share those cores. [`Cores`](Self::Cores)
    /// pins all the same.
    ///
    /// A thread that a worker starts inherits its pin. So start other pools, such as rayon's global
    /// one, before a transaction first uses them.
    #[default]
    On,
    /// Not at all.
    Off,
    /// To these cores in turn.
    Cores(Vec<usize>),
}

/// Empty where the platform cannot tell, and then nothing is pinned.
fn allowed_cores() -> Vec<usize> {
    let known = (!cfg!(keylane_portable))
        .then(core_affinity::get_core_ids)
        .flatten();
    known
        .unwrap_or_default()
        .into_iter()
        .map(|core| core.id)
        .collect()
}

/// Whether a quota gives this process less than the whole of its `allowed` cores. The standard
/// library's count is the lesser of the two.
fn has_quota_below(allowed: usize) -> bool {
    std::thread::available_parallelism().is_ok_and(|usable| usable.get() < allowed)
}

/// Where to start among the cores, for `workers` more. This spreads executors over the cores where
/// a `CoreClaim` cannot be had.
fn next_core(workers: usize) -> usize {
    // The start is random. A process id is no good, since it is 1 in every container.
    static NEXT: LazyLock<AtomicUsize> =
        LazyLock::new(|| AtomicUsize::new(RandomState::new().hash_one(()) as usize));
    // Relaxed: any value will do.
    NEXT.fetch_add(workers, Relaxed)
}

/// Tells other executors, in any process, that a core is in use. It is an advisory lock on the
/// core's folder in sysfs, so nothing is written, and it ends with the process.
pub(crate) struct CoreClaim(#[expect(dead_code, reason = "closing it ends the claim")] File);

impl CoreClaim {
    fn try_new(core: usize) -> Option<Self> {
        let folder = File::open(format!("/sys/devices/system/cpu/cpu{core}")).ok()?;
        folder.try_lock().ok().map(|()| Self(folder))
    }
}

/// Claims up to `workers` of `cores`, and moves those to the front.
fn claim(cores: &mut [usize], workers: usize, claims: &mut Vec<CoreClaim>) {
    for index in 0..cores.len() {
        if claims.len() < workers
            && let Some(claim) = CoreClaim::try_new(cores[index])
        {
            cores[claims.len()..=index].rotate_right(1);
            claims.push(claim);
        }
    }
}

impl Pinning {
    /// Each worker's core. `claims` must be kept while the workers run.
    pub(crate) fn assign(
        &self,
        workers: usize,
        claims: &mut Vec<CoreClaim>,
    ) -> Result<Vec<Option<usize>>, Error> {
        let mut allowed = allowed_cores();
        let cores: &[usize] = match self {
            Self::Off => &[],
            Self::On if has_quota_below(allowed.len()) => &[],
            Self::On => {
                let first = next_core(workers).checked_rem(allowed.len());
                allowed.rotate_left(first.unwrap_or(0));
                if workers < allowed.len() {
                    claim(&mut allowed, workers, claims);
                }
                &allowed
            }
            Self::Cores(cores) if cores.is_empty() => {
                return Err(Error::Invalid(
                    "Pinning::Cores needs at least one core".into(),
                ));
            }
            Self::Cores(_) if allowed.is_empty() => &[],
            Self::Cores(cores) => match cores.iter().find(|core| !allowed.contains(core)) {
                None => cores,
                Some(core) => {
                    let why = format!("core {core} is not among the allowed cores {allowed:?}");
                    return Err(Error::Invalid(why));
                }
            },
        };
        let core_of = |worker: usize| Some(cores[worker.checked_rem(cores.len())?]);
        Ok((0..workers).map(core_of).collect())
    }
}

/// Pins the calling thread, and says whether that worked.
pub(crate) fn pin(core: usize) -> bool {
    let pinned = core_affinity::set_for_current(core_affinity::CoreId { id: core });
    #[cfg(feature = "tracing")]
    if !pinned {
        tracing::warn!(core, "could not pin a worker");
    }
    pinned
}
