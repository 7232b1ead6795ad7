//! The payers and payees of some public token transfers.

use std::collections::HashMap;
use std::path::Path;
use std::{env, fs};

/// What the results call them.
pub const DESCRIPTION: &str = "8,817 ERC-20 transfers of Ethereum's blocks 12600000 to 12600050";

/// Each transfer's two accounts, numbered from 0 as they first appear. `None` unless `KEYLANE_DATA`
/// is set.
pub fn read() -> Option<Vec<(usize, usize)>> {
    let path = Path::new(&env::var_os("KEYLANE_DATA")?).join("transfers/erc20.csv");
    let text = fs::read_to_string(&path).unwrap_or_else(|why| panic!("{}: {why}", path.display()));
    let mut numbers: HashMap<&str, usize> = HashMap::new();
    let accounts = text.lines().skip(1).map(|line| {
        let mut addresses = line.split(',').skip(1).map(|address| {
            let next = numbers.len();
            *numbers.entry(address).or_insert(next)
        });
        addresses.next().zip(addresses.next())
    });
    accounts.collect()
}
