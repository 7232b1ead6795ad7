//! Real processes, some of them killed. A test starts its own program again as each member.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{self, Child, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

use keylane::Ranges;
use keylane_cluster::{Builder, Error, Hosts, Outcome};
use serde::{Deserialize, Serialize};
use tempfile::tempdir;

use crate::common::hosts::free_hosts;
use crate::common::ledger::{Order, merge, random_orders, serial};
use crate::common::{run_all, watchdog};

const ROLE_VARIABLE: &str = "KEYLANE_TEST_ROLE";
const BATCH_SIZE: usize = 100;
const EPOCHS: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
struct Role {
    hosts: Vec<String>,
    process: usize,
    folder: std::path::PathBuf,
    /// Forces range moves between parts of the input, in place of taking checkpoints.
    force_moves: bool,
    /// Says when it reaches this epoch, and never finishes, so that it cannot outrun its killer.
    doomed_at: Option<usize>,
    silence_timeout: Duration,
}

#[derive(Serialize, Deserialize)]
struct Finding {
    outcomes: Vec<Outcome<Order>>,
    entries: Vec<(u64, u64)>,
    epochs_restored: u64,
    entries_moved: u64,
}

/// The load shifts halfway, so that the ranges move by themselves too.
fn input(process: usize) -> Vec<Order> {
    let half = |accounts| random_orders(process as u64, EPOCHS * BATCH_SIZE / 2, accounts);
    [half(0..3_000), half(0..300)].concat()
}

/// In a member's process this does the member's work and never returns.
fn act_as_member_if_asked() {
    if let Ok(role) = env::var(ROLE_VARIABLE) {
        let result = act(&serde_json::from_str(&role).unwrap());
        process::exit(
            result
                .map_err(|error| eprintln!("{error}"))
                .map_or(1, |()| 0),
        );
    }
}

fn act(role: &Role) -> Result<(), Error> {
    let builder = Builder::new(&Hosts::new(&role.hosts)?, role.process)
        .workers(2)
        .epoch_commands(BATCH_SIZE)
        .review_period(Some(1))
        .silence_timeout(role.silence_timeout)
        .checkpoint_period(Duration::ZERO);
    let orders = input(role.process);
    let (node, outcomes) = if role.force_moves {
        let (mut node, mut outcomes) = (builder.review_period(None).join()?, Vec::new());
        let cuts = [
            [0, 10, 20],
            [0, 2_900, 2_950],
            [0, 150, 151],
            [0, 7_000, 8_000],
        ];
        for (part, starts) in orders.chunks(orders.len() / 4).zip(cuts) {
            outcomes.extend(run_all(&mut node, part)?);
            node.move_ranges(Ranges::from_starts(starts[..role.hosts.len()].to_vec()).unwrap())?;
        }
        (node, outcomes)
    } else {
        let orders = orders.into_iter().enumerate().map(|(index, order)| {
            if role
                .doomed_at
                .is_some_and(|epoch| index + 1 == (epoch + 1) * BATCH_SIZE)
            {
                eprintln!("doomed");
            }
            if role.doomed_at.is_some() && index + 1 == EPOCHS * BATCH_SIZE {
                std::io::stdin().read_line(&mut String::new()).unwrap();
            }
            order
        });
        let mut node = builder.checkpoints(&role.folder).join()?;
        let outcomes = node.run(orders, Vec::new(), Vec::push)?;
        (node, outcomes)
    };
    let finding = Finding {
        outcomes,
        entries: node.entries()?,
        epochs_restored: node.stats().epochs_restored,
        entries_moved: node.stats().entries_moved,
    };
    let path = role.folder.join(format!("{}.json", role.process));
    fs::write(path, serde_json::to_vec(&finding).unwrap()).unwrap();
    Ok(())
}

struct Member(Child);

impl Member {
    fn await_doom(&mut self) {
        let mut line = String::new();
        BufReader::new(self.0.stderr.as_mut().unwrap())
            .read_line(&mut line)
            .unwrap();
        assert_eq!(line, "doomed\n");
    }

    /// The exit code and all of standard error.
    fn wait(&mut self) -> (Option<i32>, String) {
        let mut errors = String::new();
        self.0
            .stderr
            .take()
            .unwrap()
            .read_to_string(&mut errors)
            .unwrap();
        (self.0.wait().unwrap().code(), errors)
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

fn start(hosts: &Hosts, folder: &Path, adjust: impl Fn(&mut Role)) -> Vec<Member> {
    let member = |process| {
        let mut role = Role {
            hosts: hosts.addresses().to_vec(),
            process,
            folder: folder.into(),
            force_moves: false,
            doomed_at: None,
            // Longer than the watchdog's patience: a killed peer must be noticed without it.
            silence_timeout: Duration::from_secs(3_600),
        };
        adjust(&mut role);
        let child = process::Command::new(env::current_exe().unwrap())
            .args(["--exact", thread::current().name().unwrap(), "--nocapture"])
            .env(ROLE_VARIABLE, serde_json::to_string(&role).unwrap())
            .env("KEYLANE_SECRET", "for tests")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn();
        Member(child.unwrap())
    };
    (0..hosts.addresses().len()).map(member).collect()
}

fn expect_serial_result(mut members: Vec<Member>, folder: &Path) -> Vec<Finding> {
    for member in &mut members {
        assert_eq!(member.wait(), (Some(0), String::new()));
    }
    let read = |process| fs::read(folder.join(format!("{process}.json"))).unwrap();
    let findings: Vec<Finding> = (0..members.len())
        .map(|process| serde_json::from_slice(&read(process)).unwrap())
        .collect();
    let (balances, outcomes) = serial(
        &(0..members.len()).map(input).collect::<Vec<_>>(),
        BATCH_SIZE,
    );
    assert!(merge(findings.iter().map(|finding| finding.entries.clone())) == balances);
    assert!(
        findings
            .iter()
            .map(|finding| &finding.outcomes)
            .eq(&outcomes)
    );
    assert!(
        outcomes[0].iter().any(Result::is_err),
        "some payments must depend on the order"
    );
    findings
}

#[track_caller]
fn expect_loss(survivors: Vec<Member>, victim: usize) -> String {
    let mut all = String::new();
    for mut survivor in survivors {
        let (code, errors) = survivor.wait();
        assert_eq!((code, errors.lines().count()), (Some(1), 1), "{errors}");
        assert!(
            errors.contains(&format!("lost process {victim} at 127.")),
            "{errors}"
        );
        all += &errors;
    }
    all
}

#[test]
fn two_and_three_processes_match_a_serial_run_through_forced_range_moves() {
    act_as_member_if_asked();
    let _watchdog = watchdog();
    for processes in [2, 3] {
        let folder = tempdir().unwrap();
        let members = start(&free_hosts(processes), folder.path(), |role| {
            role.force_moves = true
        });
        let findings = expect_serial_result(members, folder.path());
        assert!(findings.iter().all(|finding| finding.entries_moved > 100));
        assert_eq!(
            findings[1].entries,
            [],
            "the last move gives everything to process 0"
        );
    }
}

#[test]
fn processes_killed_at_several_moments_resume_and_match_a_serial_run() {
    act_as_member_if_asked();
    let _watchdog = watchdog();
    for processes in [2, 3] {
        let (hosts, folder) = (free_hosts(processes), tempdir().unwrap());
        let mut floor = 0;
        for (turn, epoch) in [0, 1, 3, 6, 9, 10, 11, 13].into_iter().enumerate() {
            let victim = turn % processes;
            let mut members = start(&hosts, folder.path(), |role| {
                role.doomed_at = (role.process == victim).then_some(epoch);
            });
            members[victim].await_doom();
            // Only to vary where in the epoch or the checkpoint the kill lands.
            thread::sleep(Duration::from_micros(900 * turn as u64));
            drop(members.remove(victim));
            expect_loss(members, victim);
            floor = epoch as u64;
        }
        let findings = expect_serial_result(start(&hosts, folder.path(), |_| {}), folder.path());
        assert!((floor..EPOCHS as u64).contains(&findings[0].epochs_restored));
    }
}

#[test]
#[cfg(unix)]
fn a_frozen_process_is_lost_after_the_silence_timeout() {
    act_as_member_if_asked();
    let (_watchdog, folder) = (watchdog(), tempdir().unwrap());
    let mut members = start(&free_hosts(3), folder.path(), |role| {
        role.doomed_at = (role.process == 2).then_some(2);
        role.silence_timeout = Duration::from_secs(3);
    });
    let mut frozen = members.pop().unwrap();
    frozen.await_doom();
    let stop = format!("kill -STOP {}", frozen.0.id());
    assert!(
        process::Command::new("sh")
            .args(["-c", &stop])
            .status()
            .unwrap()
            .success()
    );
    assert!(expect_loss(members, 2).contains("it was silent for 3s"));
}
