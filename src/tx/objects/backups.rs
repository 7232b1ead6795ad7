//! The places whose old values the undo log has copied since the last savepoint.
//!
//! A rollback to that savepoint needs only the first copy. Without this set, a transaction that
//! pushes to one `Vec` many times would copy it each time. A place is known by its address, so a
//! collection that moves values has to `forget` where they were and are.

use std::any::TypeId;
use std::collections::BTreeSet;
use std::ops::Range;

use arrayvec::ArrayVec;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::tx) struct Copied {
    pub(in crate::tx) start: usize,
    pub(in crate::tx) end: usize,
    /// The type of a field, or `None` for a whole value. An `Option` and its content can have the
    /// same bytes, and a copy of one does not stand for the other.
    field: Option<TypeId>,
}

impl Copied {
    #[inline]
    pub(in crate::tx) fn whole<T>(value: *const T) -> Self {
        Self {
            start: value.addr(),
            end: value.addr() + size_of::<T>(),
            field: None,
        }
    }

    #[inline]
    pub(in crate::tx) fn field<F: 'static>(field: *const F) -> Self {
        Self {
            field: Some(TypeId::of::<F>()),
            ..Self::whole(field)
        }
    }
}

/// Whether copies of a `T` are worth noting. A small plain value is quicker to copy again.
#[inline]
pub(in crate::tx) fn is_costly<T>() -> bool {
    std::mem::needs_drop::<T>() || size_of::<T>() > size_of::<crate::lock::closure_list::Payload>()
}

#[derive(Default)]
pub(in crate::tx) struct Backups {
    few: ArrayVec<Copied, 8>,
    many: BTreeSet<Copied>,
}

impl Backups {
    #[inline]
    pub(in crate::tx) fn is_empty(&self) -> bool {
        self.few.is_empty() && self.many.is_empty()
    }

    #[inline]
    pub(in crate::tx) fn contains(&self, place: Copied) -> bool {
        self.few.contains(&place) || !self.many.is_empty() && self.many.contains(&place)
    }

    #[inline]
    pub(in crate::tx) fn add(&mut self, place: Copied) {
        if self.few.try_push(place).is_err() {
            self.many.insert(place);
        }
    }

    /// Forgets the places that start at one of `starts`, and end after `ends_after`.
    #[inline(never)]
    pub(in crate::tx) fn forget(&mut self, starts: Range<usize>, ends_after: usize) {
        let is_meant = |place: &Copied| starts.contains(&place.start) && place.end > ends_after;
        self.few.retain(|place| !is_meant(place));
        if !self.many.is_empty() {
            let least = |start: usize| Copied {
                start,
                end: 0,
                field: None,
            };
            self.many
                .extract_if(least(starts.start)..least(starts.end), is_meant)
                .for_each(drop);
        }
    }

    #[inline]
    pub(in crate::tx) fn clear(&mut self) {
        self.few.clear();
        if !self.many.is_empty() {
            self.many.clear();
        }
    }
}
