//! The wallet's rules, and a wallet that is killed again and again.

#[path = "../../tests/store/watchdog.rs"]
mod watchdog;

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, thread};

use watchdog::watchdog;

use crate::wallet::{KEY_LIFE, Payment, Refusal, Wallet};

#[tokio::test]
async fn a_key_repeats_its_answer_until_it_expires() {
    let (_watchdog, folder) = (watchdog(), tempfile::tempdir().unwrap());
    let wallet = Wallet::open(folder.path()).unwrap();
    let pay = async |key: &str, to: &str, amount| {
        let (from, to) = ("ada".into(), to.into());
        wallet
            .pay(key.into(), Payment { from, to, amount }, 0)
            .await
            .unwrap()
    };
    let open = async |name: &str, balance| wallet.open_account(name.into(), balance).await.unwrap();
    assert_eq!(
        [open("ada", 100).await, open("bob", 0).await],
        [Ok(100), Ok(0)]
    );
    assert_eq!(open("ada", 5).await, Err(Refusal::AccountExists));

    assert_eq!(
        [pay("a", "bob", 30).await, pay("a", "bob", 30).await],
        [Ok(70), Ok(70)]
    );
    assert_eq!(pay("a", "bob", 31).await, Err(Refusal::KeyReused));
    assert_eq!(
        pay("b", "bob", 71).await,
        Err(Refusal::Overdrawn { balance: 70 })
    );
    assert_eq!(
        pay("c", "cy", 1).await,
        Err(Refusal::NoSuchAccount("cy".into()))
    );

    wallet.expire(KEY_LIFE - 1).await.unwrap();
    assert_eq!(pay("a", "bob", 30).await, Ok(70));
    wallet.expire(KEY_LIFE).await.unwrap();
    assert_eq!(pay("a", "bob", 30).await, Ok(40));
}

const FOLDER: &str = "KEYLANE_WALLET_FOLDER";

/// Sends `requests` to a new wallet process, and kills that after `answers_max` answers. Returns all
/// that it has answered.
fn run(folder: &Path, requests: &[String], answers_max: usize) -> BTreeMap<String, String> {
    let mut child = Command::new(env::current_exe().unwrap())
        .args(["a_killed_wallet", "--nocapture", "--quiet"])
        .env(FOLDER, folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut input, output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let mut answers = BTreeMap::new();
    thread::scope(|threads| {
        threads.spawn(move || input.write_all((requests.join("\n") + "\n").as_bytes()));
        for line in BufReader::new(output).lines().map(Result::unwrap) {
            if let Some((request, answer)) =
                line.split_once(": ").filter(|it| it.0 != "test result")
            {
                answers.insert(request.to_owned(), answer.to_owned());
            }
            if answers.len() == answers_max {
                child.kill().unwrap();
            }
        }
    });
    child.wait().unwrap();
    answers
}

#[test]
fn a_killed_wallet_keeps_every_payment_that_it_has_answered() {
    if let Some(folder) = env::var_os(FOLDER) {
        return crate::serve(folder.as_ref()).unwrap();
    }
    let (_watchdog, folder) = (watchdog(), tempfile::tempdir().unwrap());
    let run = |requests: &[String], answers_max| run(folder.path(), requests, answers_max);
    let accounts = || 0..10;
    run(
        &Vec::from_iter(accounts().map(|it| format!("open {it} 1000000"))),
        usize::MAX,
    );

    let parts = |number: usize| (number % 10, number * 7 / 3 % 10, number % 50 + 1);
    let pay = |number: usize, extra: usize| {
        let (from, to, amount) = parts(number);
        format!("pay {number} {from} {to} {}", amount + extra)
    };
    let payments = Vec::from_iter((0..12_000).map(|number| pay(number, 0)));
    let mut answered: BTreeMap<String, String> = BTreeMap::new();
    for round in 0..12 {
        let unanswered = Vec::from_iter(
            payments
                .iter()
                .filter(|it| !answered.contains_key(*it))
                .cloned(),
        );
        let answers = run(&unanswered, 1 + round * 61);
        assert!(answers.len() > round * 61 && answers.values().all(|it| it.starts_with("ok")));
        answered.extend(answers);
    }
    // Had one been lost, its key would now be free for another amount.
    let numbers = (0..payments.len()).filter(|&number| answered.contains_key(&payments[number]));
    let answers = run(
        &Vec::from_iter(numbers.map(|number| pay(number, 1))),
        usize::MAX,
    );
    assert!(
        answers.len() == answered.len() && answers.values().all(|it| it == "refused KeyReused")
    );

    // Sending all of them again makes those that were cut short, and none twice.
    let balances = accounts().map(|it| format!("balance {it}"));
    let answers = run(
        &Vec::from_iter(payments.iter().cloned().chain(balances)),
        usize::MAX,
    );
    assert!(
        answered
            .iter()
            .all(|(request, answer)| answers[request] == *answer)
    );
    let mut expected = [1_000_000; 10];
    for (from, to, amount) in (0..payments.len()).map(parts) {
        expected[from] -= amount;
        expected[to] += amount;
    }
    for account in accounts() {
        assert_eq!(
            answers[&format!("balance {account}")],
            format!("ok {}", expected[account])
        );
    }
    assert!(
        !folder.path().join("00000001.log").exists(),
        "no checkpoint ran"
    );
}
