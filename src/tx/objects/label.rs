//! What a cell or a collection is called in reports: its type, where it was made, and its name.
//!
//! Cells are made by the million, so a label is two words, and allocates only for a name. Its
//! `site` starts as the place in the source. The first name replaces that, once, by a pointer to a
//! `Named` with the low bit set. That Release exchange pairs with the Acquire loads.
#![allow(unsafe_code)]

use std::panic::Location;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::{Arc, Mutex, PoisonError};

use crate::hot::Identity;
use crate::sync::{Acquire, Release};

type Place = &'static Location<'static>;

const IS_NAMED: usize = 1;

/// What all collections of one type share.
pub(super) struct Kind {
    pub(super) type_name: fn() -> &'static str,
    /// See `hazard_arc`. It is here so that a collection needs no word for it.
    pub(super) retire: unsafe fn(NonNull<()>),
}

struct Named {
    made_at: Place,
    name: Mutex<Arc<str>>,
}

pub(crate) struct Label {
    pub(super) kind: &'static Kind,
    site: AtomicPtr<()>,
}

impl Label {
    #[inline]
    pub(super) fn new(kind: &'static Kind, made_at: Place) -> Self {
        const { assert!(align_of::<Location<'_>>() > IS_NAMED) };
        let site = AtomicPtr::new(ptr::from_ref(made_at).cast_mut().cast());
        Self { kind, site }
    }

    fn site(&self) -> (Place, Option<&Named>) {
        let site = self.site.load(Acquire);
        // SAFETY: the bit says which of the two it points to. A `Named` lives as long as `self`.
        unsafe {
            if site.addr() & IS_NAMED == 0 {
                return (&*site.cast(), None);
            }
            let named: &Named = &*site.byte_sub(IS_NAMED).cast();
            (named.made_at, Some(named))
        }
    }

    pub(crate) fn set_name(&self, name: Arc<str>) {
        let (made_at, named) = self.site();
        if let Some(named) = named {
            *named.name.lock().unwrap_or_else(PoisonError::into_inner) = name;
            return;
        }
        let (name, old) = (Mutex::new(name), ptr::from_ref(made_at).cast_mut().cast());
        let named = Box::into_raw(Box::new(Named { made_at, name }));
        let new = named.cast::<()>().wrapping_byte_add(IS_NAMED);
        if (self.site.compare_exchange(old, new, Release, Acquire)).is_err() {
            // SAFETY: another thread's name came at the same time, so ours was never shared.
            drop(unsafe { Box::from_raw(named) });
        }
    }

    pub(crate) fn identity(&self) -> Identity {
        let (made_at, named) = self.site();
        let name = named.map(|named| named.name.lock().unwrap_or_else(PoisonError::into_inner));
        Identity {
            made_at,
            name: name.map(|name| name.clone()),
            type_name: (self.kind.type_name)(),
        }
    }
}

impl Drop for Label {
    #[inline]
    fn drop(&mut self) {
        let site = *self.site.get_mut();
        if site.addr() & IS_NAMED != 0 {
            // SAFETY: `set_name` made this pointer from a box, which only this label owns.
            drop(unsafe { Box::from_raw(site.byte_sub(IS_NAMED).cast::<Named>()) });
        }
    }
}
