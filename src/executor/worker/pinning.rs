//! Which core each worker runs on.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::Error;

/// Whether and where to pin workers. They never leave the cores that the building thread may
/// use, and that thread itself is never pinned.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pinning {
    /// To the allowed cores in turn. Each executor starts where the last one stopped.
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

impl Pinning {
    pub(crate) fn assign(&self, workers: usize) -> Result<Vec<Option<usize>>, Error> {
        static NEXT_CORE: AtomicUsize = AtomicUsize::new(0);
        let allowed = allowed_cores();
        let (cores, first) = match self {
            Self::Off => (&[][..], 0),
            // Relaxed: it only spreads executors out.
            Self::On => (&allowed[..], NEXT_CORE.fetch_add(workers, Relaxed)),
            Self::Cores(cores) if cores.is_empty() => {
                return Err(Error::Invalid(
                    "Pinning::Cores needs at least one core".into(),
                ));
            }
            Self::Cores(_) if allowed.is_empty() => (&[][..], 0),
            Self::Cores(cores) => match cores.iter().find(|core| !allowed.contains(core)) {
                None => (&cores[..], 0),
                Some(core) => {
                    let why = format!("core {core} is not among the allowed cores {allowed:?}");
                    return Err(Error::Invalid(why));
                }
            },
        };
        let core_of =
            |worker: usize| Some(cores[first.wrapping_add(worker).checked_rem(cores.len())?]);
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
