//! Finding a key's place among the sorted keys of one page.

use std::borrow::Borrow;

use super::page::FANOUT;

/// The keys that the last two steps of a search choose among.
const WINDOW: usize = 8;
const _: () = assert!(FANOUT.div_ceil(4) <= WINDOW);

/// How many of a page's sorted `keys` satisfy `is_before`.
///
/// Each step of a binary search waits for the one before. Keys that fit in a register are quick to
/// compare, so for such keys this takes three steps of several comparisons, in place of six steps.
#[inline(always)]
pub(super) fn partition_point<K>(keys: &[K], is_before: impl Fn(&K) -> bool) -> usize {
    if size_of::<K>() > size_of::<u64>() || keys.len() <= WINDOW {
        return keys.partition_point(is_before);
    }
    // SAFETY: with more than `WINDOW` keys, the first three quarters are in bounds. Later indices
    // are in a window that ends at the last key or before, whatever `is_before` returns.
    let before = |index: usize| usize::from(is_before(unsafe { keys.get_unchecked(index) }));
    let quarter = keys.len().div_ceil(4);
    let quarters = before(quarter - 1) + before(2 * quarter - 1) + before(3 * quarter - 1);
    let window = (quarters * quarter).min(keys.len() - WINDOW);
    let pair = window + 3 * (before(window + 2) + before(window + 5));
    pair + before(pair) + before(pair + 1)
}

/// The child of a branch that `key` belongs under.
#[inline(always)]
pub(super) fn child_index<K: Borrow<Q>, Q: Ord + ?Sized>(keys: &[K], key: &Q) -> usize {
    let bounds = keys.get(1..).unwrap_or_default();
    partition_point(bounds, |bound| bound.borrow() <= key)
}

/// Where `key` is in a leaf, or else where it would go.
#[inline(always)]
pub(super) fn search<K: Borrow<Q>, Q: Ord + ?Sized>(keys: &[K], key: &Q) -> Result<usize, usize> {
    let index = partition_point(keys, |other| other.borrow() < key);
    match keys.get(index) {
        Some(other) if other.borrow().cmp(key).is_eq() => Ok(index),
        _ => Err(index),
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn it_finds_every_place_in_every_page() {
        for length in 0..=FANOUT {
            let keys = Vec::from_iter(0..length);
            for place in 0..=length {
                assert_eq!(partition_point(&keys, |&key| key < place), place);
            }
        }
    }

    #[test]
    fn no_answers_lead_it_out_of_the_page() {
        let keys = Vec::from_iter(0..2 * FANOUT);
        for length in 0..=FANOUT {
            for answers in (0..1_u32 << 7).map(Cell::new) {
                let lie = |&key: &usize| {
                    assert!(key < length);
                    answers.replace(answers.get() / 2) % 2 == 1
                };
                assert!(partition_point(&keys[..length], lie) <= length);
            }
        }
    }
}
