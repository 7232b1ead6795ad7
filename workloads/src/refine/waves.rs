//! Refinement with a worklist that is gathered by set union, from Aggro's section 5.2.2.
//!
//! Serial and parallel phases alternate. A serial one takes the worklist, and schedules a
//! transaction for each triangle on it. Those add the bad triangles that they make to the next
//! worklist. Additions to a set commute, so in an aggregator they do not conflict.

use keylane::aggregate::SetUnion;
use keylane::{Executor, Key, Tx, TxAggregator, TxResult, Waves};

use super::zones::{BadTriangles, Zone};
use super::{Angle, Refinement, corners};
use crate::mesh::cavity::Cavity;
use crate::{Error, Mesh};

struct InWaves {
    refinement: Refinement,
    /// A new triangle counts to the zone of the one whose mending made it.
    worklist: TxAggregator<SetUnion<(Zone, u32)>>,
}

impl InWaves {
    fn serial_phase<'scope>(&'scope self, tx: &mut Tx<'scope>) -> TxResult<()> {
        let mut bad = Vec::from_iter(self.worklist.take(tx)?);
        if bad.is_empty() {
            return Ok(());
        }
        // The paper shuffles the list to keep threads apart. Here the keys do that, and going
        // zone by zone suits the cache.
        bad.sort_unstable();
        let waves = Waves::new()
            .then_each(
                move |_| Ok(bad.clone()),
                |(zone, _)| zone.key(),
                |&(zone, id), tx| self.mend(tx, zone, id),
            )
            .then(Key::CONSTANT, |tx| self.serial_phase(tx));
        tx.schedule(waves);
        Ok(())
    }

    fn mend(&self, tx: &mut Tx<'_>, zone: Zone, id: u32) -> TxResult<()> {
        let (mut cavity, mut made) = (Cavity::default(), Vec::new());
        self.refinement.mend(tx, zone, id, &mut cavity, &mut made)?;
        made.into_iter()
            .try_for_each(|id| self.worklist.update(tx, (zone, id)))
    }
}

/// Like [`parallel`](super::parallel), in waves with a transaction for each bad triangle. The new
/// bad triangles of one wave are gathered in a set-union aggregator, and make the next.
///
/// # Errors
/// As for [`parallel`](super::parallel).
pub fn in_waves(executor: &Executor, mesh: &Mesh, angle: Angle) -> Result<Mesh, Error> {
    let bad = BadTriangles::of(mesh, angle);
    corners::refuse_sharpest(mesh, &bad, angle)?;
    let shared = InWaves {
        refinement: Refinement::new(mesh, angle, bad.growth),
        worklist: TxAggregator::new(SetUnion::new()),
    };
    executor.scope(|scope| {
        scope.execute(Key::CONSTANT, |tx| {
            shared.worklist.set(tx, bad.iter().collect())?;
            shared.serial_phase(tx)
        });
    })?;
    Ok(shared.refinement.finish()?.into_mesh()?)
}
