//! Versions of numbered parts, such as elements or buckets. Neighbours are kept together, so that a
//! view's iterator reads them in order through memory.

use std::collections::VecDeque;
use std::mem;

use foldhash::HashMap;

use super::Validity;

/// Parts on one page. An offset fits in a byte.
pub(in crate::snapshot) const PAGE: u64 = 256;

type Version<T> = (Validity, T);

/// One part's versions, oldest first. Most parts have one.
struct Chain<T> {
    offset: u8,
    oldest: Version<T>,
    #[expect(
        clippy::box_collection,
        reason = "it is seldom there, and so should take one word"
    )]
    later: Option<Box<VecDeque<Version<T>>>>,
}

pub(in crate::snapshot) struct Page<T> {
    /// For each offset that has a chain, that chain's index. The others are arbitrary.
    places: [u8; PAGE as usize],
    chains: Vec<Chain<T>>,
}

impl<T> Page<T> {
    #[inline]
    fn place_of(&self, part: u64) -> Option<usize> {
        let place = usize::from(self.places[usize::from(part as u8)]);
        (self.chains.get(place)?.offset == part as u8).then_some(place)
    }

    /// What `part`, which is on this page, was for `view`.
    #[inline]
    pub(in crate::snapshot) fn get(&self, part: u64, view: u64) -> Option<&T> {
        let Chain { oldest, later, .. } = &self.chains[self.place_of(part)?];
        let (validity, value) = match later {
            Some(later) if oldest.0.last < view => {
                later.get(later.partition_point(|it| it.0.last < view))?
            }
            _ => oldest,
        };
        validity.includes(view).then_some(value)
    }
}

pub(in crate::snapshot) struct Pages<T>(HashMap<u64, Box<Page<T>>>);

impl<T> Default for Pages<T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<T> Pages<T> {
    pub(in crate::snapshot) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(in crate::snapshot) fn page_of(&self, part: u64) -> Option<&Page<T>> {
        self.0.get(&(part / PAGE)).map(|page| &**page)
    }

    /// The last view that any version of `part` is for, or 0.
    pub(in crate::snapshot) fn last_view(&self, part: u64) -> u64 {
        let chain = self
            .page_of(part)
            .and_then(|page| Some(&page.chains[page.place_of(part)?]));
        chain.map_or(0, |chain| chain.newest().last)
    }

    /// Hands `value` back unless it is for a later view than the part's other versions.
    pub(in crate::snapshot) fn add(
        &mut self,
        part: u64,
        validity: Validity,
        value: T,
    ) -> Result<(), T> {
        let page = self.0.entry(part / PAGE).or_insert_with(|| {
            let (places, chains) = ([0; _], Vec::new());
            Box::new(Page { places, chains })
        });
        let Some(place) = page.place_of(part) else {
            page.places[usize::from(part as u8)] = page.chains.len() as u8;
            let (offset, oldest) = (part as u8, (validity, value));
            page.chains.push(Chain {
                offset,
                oldest,
                later: None,
            });
            return Ok(());
        };
        let chain = &mut page.chains[place];
        if chain.newest().last >= validity.last {
            return Err(value);
        }
        chain
            .later
            .get_or_insert_default()
            .push_back((validity, value));
        Ok(())
    }

    pub(in crate::snapshot) fn remove(&mut self, part: u64, validity: Validity) -> Option<T> {
        let page = self.0.get_mut(&(part / PAGE))?;
        let place = page.place_of(part)?;
        let Chain { oldest, later, .. } = &mut page.chains[place];
        if let Some(versions) = later {
            let removed = match oldest.0 == validity {
                true => mem::replace(oldest, versions.pop_front()?),
                false => {
                    versions.remove(versions.partition_point(|it| it.0.last < validity.last))?
                }
            };
            later.take_if(|versions| versions.is_empty());
            return Some(removed.1);
        }
        let removed = page.chains.swap_remove(place);
        if let Some(moved) = page.chains.get(place) {
            page.places[usize::from(moved.offset)] = place as u8;
        } else if page.chains.is_empty() {
            self.0.remove(&(part / PAGE));
        }
        Some(removed.oldest.1)
    }
}

impl<T> Chain<T> {
    fn newest(&self) -> Validity {
        self.later
            .as_ref()
            .and_then(|later| later.back())
            .unwrap_or(&self.oldest)
            .0
    }
}
