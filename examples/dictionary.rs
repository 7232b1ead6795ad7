//! Wraps a dictionary, so that its callers never see a transaction.
//!
//! `cargo run --example dictionary`

use std::thread;

use keylane::{Error, Executor, Handle, TxHashMap, atomically};

struct Dictionary {
    executor: Executor,
    entries: TxHashMap<u64, String>,
}

impl Dictionary {
    fn new() -> Result<Self, Error> {
        Ok(Self {
            executor: Executor::new()?,
            entries: TxHashMap::new(),
        })
    }

    /// Returns at once. One thread's calls on a key take effect in order, so it reads its writes.
    fn put(&self, key: u64, value: String) {
        let entries = self.entries.clone();
        // A body may be attempted again, so it stores a copy.
        self.executor.execute(entries.key_of(&key), move |tx| {
            entries.put(tx, key, value.clone())
        });
    }

    fn delete(&self, key: u64) {
        let entries = self.entries.clone();
        self.executor
            .execute(entries.key_of(&key), move |tx| entries.delete(tx, &key));
    }

    fn get(&self, key: u64) -> Handle<Option<String>> {
        let entries = self.entries.clone();
        self.executor
            .submit(entries.key_of(&key), move |tx| entries.get(tx, &key))
    }

    fn len(&self) -> Result<usize, Error> {
        self.executor.wait_idle();
        atomically(|tx| self.entries.len(tx))
    }
}

fn main() -> Result<(), Error> {
    let dictionary = &Dictionary::new()?;
    thread::scope(|threads| {
        for keys in [0..10_000, 10_000..20_000] {
            threads.spawn(move || {
                keys.clone()
                    .for_each(|key| dictionary.put(key, format!("{key:x}")));
                keys.step_by(2).for_each(|key| dictionary.delete(key));
            });
        }
    });
    assert_eq!(dictionary.len()?, 10_000);

    dictionary.put(42, "the answer".into());
    for key in [42, 254, 255] {
        println!("{key}: {:?}", dictionary.get(key).wait()?);
    }
    Ok(())
}

#[test]
fn runs() -> Result<(), Error> {
    main()
}
