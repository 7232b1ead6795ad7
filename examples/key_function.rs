//! A key function of your own. It should give equal keys to transactions that touch the same data.
//!
//! Every operation on a stack starts at its top, whatever the value, so the right key is a
//! constant. A poor key costs conflicts, and never changes the result.
//!
//! `cargo run --release --example key_function`

use keylane::{Error, Executor, Key, Tx, TxCell, TxHashMap, TxResult, atomically};

#[derive(Default)]
struct Stack {
    height: TxCell<usize>,
    items: TxHashMap<usize, u64>,
}

impl Stack {
    fn push(&self, tx: &mut Tx, value: u64) -> TxResult<()> {
        let height = self.height.get(tx)?;
        self.height.set(tx, height + 1)?;
        self.items.put(tx, height, value)
    }

    fn pop(&self, tx: &mut Tx) -> TxResult<Option<u64>> {
        let top = self.height.get(tx)?.saturating_sub(1);
        self.height.set(tx, top)?;
        self.items.remove(tx, &top)
    }
}

/// Pushes many values, and returns how many conflicts that caused.
fn conflicts_with(key: fn(&u64) -> Key) -> Result<u64, Error> {
    let (executor, stack) = (Executor::builder().workers(4).build()?, Stack::default());
    let values: Vec<u64> = (0..50_000).collect();
    executor.for_each(&values, key, |&value, tx| stack.push(tx, value))?;

    let mut sum = 0;
    while let Some(value) = atomically(|tx| stack.pop(tx))? {
        sum += value;
    }
    assert_eq!(sum, values.iter().sum());
    Ok(executor.stats().conflicts)
}

fn main() -> Result<(), Error> {
    let by_value = conflicts_with(|value| Key::hashed(value))?;
    let constant = conflicts_with(|_| Key::CONSTANT)?;
    println!("keyed by value: {by_value} conflicts");
    println!("constant key:   {constant} conflicts");
    assert_eq!(constant, 0);
    Ok(())
}

#[test]
fn runs() -> Result<(), Error> {
    main()
}
