//! Where a store gains nothing, or loses: one sync at a time, and opening.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use keylane::atomically;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::Sheet;
use keylane_benchmarks::turns::take_turns;
use keylane_store::Store;
use serde_json::json;

use crate::transfers::Bank;
use crate::{ACCOUNTS, OPENING_BALANCE, Transfer, databases, new_folder, random_transfers};

const SYNCS_PER_TURN: usize = 200;
const OPENED: u64 = 10_000_000;

fn seconds<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let began = Instant::now();
    let made = work();
    (began.elapsed().as_secs_f64(), made)
}

pub(crate) fn lone_sync(options: &Options) -> Sheet {
    let folders = [(); 5].map(|()| new_folder());
    let bank = Bank::create(folders[3].path(), ACCOUNTS);
    let file = File::create(folders[4].path().join("plain")).expect("the disk works");
    type Commit<'a> = Box<dyn Fn(&Transfer) + 'a>;
    let ours: Commit<'_> = Box::new(|transfer| {
        atomically(|tx| bank.pay(transfer, tx)).expect("it commits");
        bank.store.sync().expect("the disk works");
    });
    let plain: Commit<'_> = Box::new(|_| {
        ((&file).write_all(&[1; 64]).and_then(|()| file.sync_data())).expect("the disk works");
    });
    let mut contenders = vec![
        ("keylane-store", ours),
        ("Appending 64 bytes to a file", plain),
    ];
    for ((name, open), folder) in databases::ALL.iter().zip(&folders) {
        let database = open(folder.path());
        databases::load(&*database, ACCOUNTS);
        contenders.push((
            name,
            Box::new(move |transfer| database.commit(&[*transfer])),
        ));
    }
    let transfers = random_transfers(SYNCS_PER_TURN);
    let micros = take_turns(contenders.len(), options, |index| {
        Vec::from_iter(
            transfers
                .iter()
                .map(|it| 1e6 * seconds(|| contenders[index].1(it)).0),
        )
    });
    let mut sheet = Sheet::new(
        "One thread commits one transfer among 1,000,000 accounts, and waits until it is on disk.",
        &["Store", "Median, µs", "p99, µs"],
    );
    for ((name, _), micros) in contenders.iter().zip(micros) {
        let micros = micros.concat();
        sheet.row(json!([
            name,
            quantile(&micros, 0.5),
            quantile(&micros, 0.99)
        ]));
    }
    sheet
}

fn megabytes(folder: &Path) -> f64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(about) if about.is_dir() => megabytes(&entry.path()),
        about => about.map_or(0.0, |about| about.len() as f64 / 1e6),
    };
    fs::read_dir(folder)
        .expect("it is there")
        .flatten()
        .map(size)
        .sum()
}

/// Writes each entry again, as often as fits in the log before a checkpoint is due.
fn fill_log(folder: &Path) {
    let store = Store::builder().open(folder).expect("it opens");
    let balances = store.hash_map::<u64, i64>("balances").expect("it opens");
    for start in (0..OPENED * 39 / 10).step_by(1_000) {
        let entries = || (start..start + 1_000).map(|it| (it % OPENED, OPENING_BALANCE));
        atomically(|tx| balances.extend(tx, entries())).expect("it commits");
    }
}

pub(crate) fn opening(options: &Options) -> Sheet {
    let folders = [(); 5].map(|()| new_folder());
    for ((_, open), folder) in databases::ALL.iter().zip(&folders) {
        databases::load(&*open(folder.path()), OPENED);
    }
    folders[3..]
        .iter()
        .for_each(|folder| drop(Bank::create(folder.path(), OPENED)));
    fill_log(folders[4].path());
    let times = take_turns(folders.len(), options, |index| {
        let folder = folders[index].path();
        match databases::ALL.get(index) {
            Some((_, open)) => {
                seconds(|| {
                    Some(open(folder))
                        .filter(|it| it.balance(7) == OPENING_BALANCE)
                        .expect("it is whole")
                })
                .0
            }
            None => {
                let (time, bank) = seconds(|| Bank::open(folder));
                assert_eq!(
                    atomically(|tx| bank.balances.len(tx)).ok(),
                    Some(OPENED as usize)
                );
                time
            }
        }
    });
    let mut sheet = Sheet::new(
        "Opening 10,000,000 entries of two 64-bit numbers after a clean close, until one can be \
         read. The files are in the system's cache. redb and fjall read entries only when asked.",
        &["Store", "Seconds", "Files, MB"],
    );
    let ours = [
        "keylane-store, after a checkpoint",
        "keylane-store, just before the next",
    ];
    let names = databases::ALL.iter().map(|database| database.0).chain(ours);
    for ((name, times), folder) in names.zip(times).zip(&folders) {
        sheet.row(json!([
            name,
            quantile(&times, 0.5),
            megabytes(folder.path())
        ]));
    }
    sheet
}
