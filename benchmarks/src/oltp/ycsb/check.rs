//! Whether a table holds what the requests must have left in it.

use std::collections::HashMap;

use keylane::RandomState;

use super::{FIELD_COUNT, Operation, Record, Ycsb};
use crate::threads::{THREADS, shares};

/// Takes each key and record of a table.
pub(super) type Visitor<'a> = &'a mut dyn FnMut(u64, &Record);

#[derive(Default)]
struct Expected {
    revision: u32,
    /// For each field, the last text that each thread's share writes. One of them must remain.
    last_texts: [[Option<u16>; THREADS]; FIELD_COUNT],
}

impl Ycsb {
    /// Panics unless the records that `list` visits are right after runs of these sizes.
    pub(super) fn check(&self, counts: &[usize], list: impl FnOnce(Visitor<'_>)) {
        let mut unseen = self.expected(counts);
        list(&mut |key, record| {
            let expected = unseen.remove(&key).expect("a key that was never inserted");
            assert_eq!(record.revision, expected.revision, "read-modify-writes");
            for (field, (text, last)) in record.fields.iter().zip(expected.last_texts).enumerate() {
                let right = match last == [None; THREADS] {
                    true => text == self.initial_text(key, field),
                    false => last.iter().flatten().any(|&last| text == self.text(last)),
                };
                assert!(right, "field {field} of {key} is not the last one written");
            }
        });
        assert_eq!(unseen.len(), 0, "missing records");
    }

    fn expected(&self, counts: &[usize]) -> HashMap<u64, Expected, RandomState> {
        let initial = self.initial_keys().map(|key| (key, Expected::default()));
        let mut expected: HashMap<_, _, RandomState> = initial.collect();
        for (run, &count) in (0..).zip(counts) {
            // Runs never get shorter, so the last overwrites all that the others wrote.
            let is_last = run + 1 == counts.len() as u64;
            for (thread, share) in shares(&self.requests[..count], 1).enumerate() {
                for request in share {
                    let key = self.key(request, run);
                    match request.operation {
                        Operation::Insert => _ = expected.insert(key, Expected::default()),
                        Operation::Update(update) => {
                            let record = expected.entry(key).or_default();
                            record.revision += u32::from(update.reads_first);
                            if is_last {
                                let field = usize::from(update.field);
                                record.last_texts[field][thread] = Some(update.text);
                            }
                        }
                        Operation::Read | Operation::Scan { .. } => {}
                    }
                }
            }
        }
        expected
    }
}
