//! Durable transfers among a million accounts.
//!
//! A turn of ours is long enough for checkpoints to come by themselves. It includes closing the
//! store, so that none of its work is left for another's turn.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, iter, thread};

use keylane::{Executor, Key, Tx, TxResult, atomically, snapshot};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::{Role, Row, Speed};
use keylane_benchmarks::threads::{THREADS, builder};
use keylane_benchmarks::turns::take_turns;
use keylane_store::{Store, StoredHashMap};

use crate::{
    ACCOUNTS, OPENING_BALANCE, Transfer, databases, expected_balances, new_folder, random_transfers,
};

const TASKS: usize = 1_000;
/// For a rival's background threads to finish, which is not counted against it.
const PAUSE: Duration = Duration::from_millis(300);

pub(crate) struct Bank {
    pub(crate) store: Store,
    pub(crate) balances: StoredHashMap<u64, i64>,
}

impl Bank {
    pub(crate) fn open(folder: &Path) -> Self {
        let store = Store::open(folder).expect("it opens");
        let balances = store.hash_map("balances").expect("it opens");
        Self { store, balances }
    }

    pub(crate) fn create(folder: &Path, accounts: u64) -> Self {
        let bank = Self::open(folder);
        for start in (0..accounts).step_by(1_000) {
            let entries = || (start..start + 1_000).map(|account| (account, OPENING_BALANCE));
            atomically(|tx| bank.balances.extend(tx, entries())).expect("it commits");
        }
        bank.store.checkpoint().expect("the disk works");
        bank
    }

    #[inline]
    fn key(&self, transfer: &Transfer) -> Key {
        (self.balances.key_of(&transfer.from)).also(self.balances.key_of(&transfer.to))
    }

    #[inline]
    pub(crate) fn pay(&self, transfer: &Transfer, tx: &mut Tx<'_>) -> TxResult<()> {
        (self.balances).modify(tx, &transfer.from, |balance| *balance -= transfer.amount)?;
        (self.balances).modify(tx, &transfer.to, |balance| *balance += transfer.amount)?;
        Ok(())
    }
}

/// Each checkpoint here makes one log and one data file, and files are numbered in order.
fn checkpoints_so_far(folder: &Path) -> u64 {
    let number = |file: fs::DirEntry| file.path().file_stem()?.to_str()?.parse::<u64>().ok();
    let files = fs::read_dir(folder).expect("it is there").flatten();
    files.filter_map(number).max().unwrap_or(0) / 2
}

type Run<'a> = &'a dyn Fn(&Executor, &Arc<Bank>, &'static [Transfer]);

struct Contest<'a> {
    name: &'static str,
    /// How many transfers a turn of ours has, a turn of a rival's, and one of its commits.
    counts: [usize; 3],
    run: Run<'a>,
    target: f64,
}

impl Contest<'_> {
    fn hold(&self, name: &str, work: &str, options: &Options) -> Row {
        let [ours, theirs, per_commit] = self.counts;
        let transfers: &[Transfer] = random_transfers(ours).leak();
        let (executor, folder) = (builder().build().expect("it starts"), new_folder());
        drop(Bank::create(folder.path(), ACCOUNTS));
        let before = checkpoints_so_far(folder.path());
        let rivals = databases::ALL
            .iter()
            .filter(|_| !options.ours)
            .map(|(name, open)| {
                let folder = new_folder();
                let database = open(folder.path());
                databases::load(&*database, ACCOUNTS);
                (*name, database, folder)
            });
        let rivals = Vec::from_iter(rivals);

        let mut rates = take_turns(1 + rivals.len(), options, |index| {
            let bank = (index == 0).then(|| Arc::new(Bank::open(folder.path())));
            thread::sleep(PAUSE);
            let began = Instant::now();
            let Some(bank) = bank else {
                let commits = transfers[..theirs].chunks(per_commit);
                commits.for_each(|commit| rivals[index - 1].1.commit(commit));
                return theirs as f64 / began.elapsed().as_secs_f64();
            };
            (self.run)(&executor, &bank, transfers);
            executor.wait_idle();
            let Bank {
                store,
                balances: _balances,
            } = Arc::into_inner(bank).expect("all calls have ended");
            store.close().expect("the disk works");
            ours as f64 / began.elapsed().as_secs_f64()
        });

        let after =
            |count: usize| expected_balances(transfers, iter::repeat_n(count, options.runs.into()));
        let reopened = Bank::open(folder.path());
        let kept = snapshot(reopened.balances.source()).expect("no transaction runs");
        assert!(
            (0..ACCOUNTS)
                .filter_map(|account| kept.get(&account))
                .eq(after(ours))
        );
        let mut speeds = vec![Speed::new(self.name, Role::Ours, ours, rates.remove(0))];
        for ((name, database, _), rates) in rivals.iter().zip(rates) {
            assert!(
                (0..ACCOUNTS)
                    .map(|account| database.balance(account))
                    .eq(after(theirs))
            );
            speeds.push(Speed::new(name, Role::Peer, theirs, rates));
        }
        let checkpoints = checkpoints_so_far(folder.path()) - before;
        assert!(
            checkpoints >= options.runs.into(),
            "only {checkpoints} checkpoints ran"
        );
        let mut row = Row::new(name, work, speeds);
        row.compare_with_peers(self.name, Some(self.target));
        row
    }
}

pub(crate) fn in_a_loop(name: &str, options: &Options) -> Row {
    let run = |executor: &Executor, bank: &Arc<Bank>, transfers: &[Transfer]| {
        for part in transfers.chunks(100_000) {
            let done = executor.for_each(part, |it| bank.key(it), |it, tx| bank.pay(it, tx));
            done.expect("they commit");
            bank.store.sync().expect("the disk works");
        }
    };
    let contest = Contest {
        name: "for_each",
        counts: [8_000_000, 300_000, 100_000],
        run: &run,
        target: 10.0,
    };
    contest.hold(
        name,
        "Durable transfers, 1,000,000 accounts, synced every 100,000",
        options,
    )
}

pub(crate) fn from_tasks(name: &str, options: &Options) -> Row {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(THREADS)
        .build();
    let runtime = runtime.expect("it starts");
    let run = |executor: &Executor, bank: &Arc<Bank>, transfers: &'static [Transfer]| {
        let task = |own: &'static [Transfer]| {
            let (executor, bank) = (executor.clone(), bank.clone());
            runtime.spawn(async move {
                for transfer in own {
                    let shared = bank.clone();
                    let paid = executor.run(bank.key(transfer), move |tx| shared.pay(transfer, tx));
                    paid.await.expect("it commits");
                    bank.store.sync_async().await.expect("the disk works");
                }
            })
        };
        for task in Vec::from_iter(transfers.chunks(transfers.len() / TASKS).map(task)) {
            runtime.block_on(task).expect("no task panics");
        }
    };
    let contest = Contest {
        name: "run",
        counts: [2_500_000, 60_000, TASKS],
        run: &run,
        target: 3.0,
    };
    contest.hold(
        name,
        "Durable transfers, 1,000,000 accounts, 1,000 tasks that each await a sync",
        options,
    )
}
