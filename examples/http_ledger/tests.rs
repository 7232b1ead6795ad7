//! Starts the server on a free loopback port, and drives it over HTTP.

use std::io::{BufRead, BufReader, Read};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use ureq::Agent;
use ureq::http::Request;

use crate::{open, serve, storage};

const ACCOUNTS: u64 = 10;

struct Client(Agent, SocketAddr);

impl Client {
    fn new(server: SocketAddr) -> Self {
        let config = Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false);
        let config = config.timeout_global(Some(Duration::from_secs(120)));
        Self(config.build().into(), server)
    }

    fn call(&self, method: &str, path: &str, body: String) -> (u16, Value) {
        let request = Request::builder()
            .method(method)
            .uri(format!("http://{}{path}", self.1));
        let request = request
            .header("content-type", "application/json")
            .body(body);
        let mut response = self.0.run(request.unwrap()).unwrap();
        let text = response.body_mut().read_to_string().unwrap();
        (
            response.status().as_u16(),
            serde_json::from_str(&text).unwrap_or(text.into()),
        )
    }

    fn get(&self, path: &str) -> (u16, Value) {
        self.call("GET", path, String::new())
    }

    fn pay(&self, from: u64, to: u64, amount: impl Into<Value>) -> u16 {
        let transfer = json!({ "from": from, "to": to, "amount": amount.into() });
        self.call("POST", "/transfers", transfer.to_string()).0
    }

    /// Makes transfers, and returns what those that were paid added to each account.
    fn trade(&self, seed: u64) -> [i64; ACCOUNTS as usize] {
        let mut changes = [0; ACCOUNTS as usize];
        for n in 50 * seed..50 * (seed + 1) {
            let (from, to, amount) = (n * 7 % ACCOUNTS, n / 3 % ACCOUNTS, n as i64 % 90);
            match self.pay(from, to, amount) {
                200 => {
                    changes[from as usize] -= amount;
                    changes[to as usize] += amount;
                }
                status => assert_eq!(status, 409),
            }
            assert_eq!(
                self.get("/total"),
                (200, json!({ "total": 100 * ACCOUNTS }))
            );
        }
        changes
    }
}

#[test]
fn concurrent_requests_keep_the_total_and_the_server_stops_cleanly() {
    let (runtime, folder) = (Runtime::new().unwrap(), tempfile::tempdir().unwrap());
    let file = folder.path().join("ledger.json");
    let ledger = open(&file, ACCOUNTS).unwrap();
    let listener = runtime
        .block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))
        .unwrap();
    let address = listener.local_addr().unwrap();
    let (stop, stopped) = oneshot::channel::<()>();
    let server = runtime.spawn(serve(
        listener,
        ledger.clone(),
        (file.clone(), Duration::from_secs(3_600)),
        async { drop(stopped.await) },
    ));

    let changes = thread::scope(|threads| {
        let trade = |seed| threads.spawn(move || Client::new(address).trade(seed));
        [0, 1, 2, 3, 4, 5, 6, 7]
            .map(trade)
            .map(|trader| trader.join().unwrap())
    });
    let client = Client::new(address);
    let stats = client.get("/stats").1;
    let count = |name: &str| stats[name].as_u64().unwrap();
    assert_eq!(count("committed") + count("aborted"), 8 * 50);

    assert_eq!(client.pay(0, ACCOUNTS, 0), 404);
    assert_eq!(client.pay(0, 1, u64::MAX), 409);
    assert_eq!(client.pay(0, 1, -5), 422);
    assert_eq!(client.call("POST", "/transfers", "{".into()).0, 400);
    assert_eq!(
        client.get("/accounts/77"),
        (404, json!({ "error": "there is no account 77" }))
    );
    for account in 0..ACCOUNTS as usize {
        let balance = 100 + changes.iter().map(|it| it[account]).sum::<i64>();
        assert_eq!(
            client.get(&format!("/accounts/{account}")),
            (200, json!({ "balance": balance }))
        );
    }

    drop((client, stop));
    runtime.block_on(server).unwrap().unwrap();
    assert!(matches!(
        runtime.block_on(ledger.balance(0)),
        Err(keylane::Error::ShutDown)
    ));
    let [last, saved] = [ledger, open(&file, 0).unwrap()].map(|it| it.snapshot().unwrap());
    assert!((0..ACCOUNTS).all(|account| saved.get(&account) == last.get(&account)));
}

/// Set in a copy of this program that is to be a server, to its file.
const SERVER_FILE: &str = "HTTP_LEDGER_TEST_FILE";

/// Saves without a pause, until it is killed or its input ends.
fn be_a_server(file: &Path) {
    let (ledger, runtime) = (open(file, ACCOUNTS).unwrap(), Runtime::new().unwrap());
    let listener = runtime
        .block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))
        .unwrap();
    println!("\nlistening on {}", listener.local_addr().unwrap());
    let orphaned = runtime.spawn_blocking(|| std::io::stdin().read(&mut [0]));
    let saving = (file.to_owned(), Duration::ZERO);
    runtime
        .block_on(serve(listener, ledger, saving, async {
            drop(orphaned.await)
        }))
        .unwrap();
}

fn start_a_server(file: &Path) -> (Child, Client) {
    let mut server = Command::new(env::current_exe().unwrap())
        .args(["a_server_that_is_killed", "--nocapture"])
        .env(SERVER_FILE, file)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(server.stdout.as_mut().unwrap()).lines();
    let address = lines.find_map(|line| line.unwrap().strip_prefix("listening on ")?.parse().ok());
    (server, Client::new(address.expect("the server starts")))
}

#[test]
fn a_server_that_is_killed_starts_again_with_the_same_total() {
    if let Some(file) = env::var_os(SERVER_FILE) {
        return be_a_server(file.as_ref());
    }
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("ledger.json");
    let deadline = Instant::now() + Duration::from_secs(180);
    let saved_balance = || {
        let saved = storage::load(&file).unwrap().unwrap();
        keylane::snapshot(&saved).unwrap().get(&0).unwrap()
    };
    for round in 0..5 {
        let (mut server, client) = start_a_server(&file);
        assert_eq!(client.get("/total").1["total"], 100 * ACCOUNTS);
        assert_eq!(client.get("/accounts/0").1["balance"], 100 - round);
        assert_eq!(client.pay(0, 1, 1), 200);
        // Each read also shows that the file is whole while saves go on.
        while saved_balance() != 99 - round {
            assert!(Instant::now() < deadline, "the transfer was never saved");
        }
        (1..ACCOUNTS - 1).for_each(|from| assert_eq!(client.pay(from, from + 1, 7), 200));
        server.kill().unwrap();
        server.wait().unwrap();
    }
}

#[test]
fn the_first_format_opens_and_a_damaged_file_is_refused_by_name_and_kept() {
    let (folder, sample) = (tempfile::tempdir().unwrap(), include_str!("sample-v1.json"));
    let file = folder.path().join("ledger.json");
    for text in [sample.to_owned(), format!("\u{feff}{sample}\r\n")] {
        fs::write(&file, text).unwrap();
        assert_eq!(
            open(&file, 0).unwrap().snapshot().unwrap().get(&2),
            Some(130)
        );
    }
    for (text, cause) in [
        (String::new(), "EOF"),
        (sample[..sample.len() - 9].to_owned(), "EOF"),
        (sample.replace("130", "139"), "do not agree"),
        (sample.replace("\"2\"", "\"22\""), "do not agree"),
        (
            sample.replace(":100", ":70").replace(":70}", ":100}"),
            "do not agree",
        ),
        (sample.replace(":1,", ":2,"), "version 2"),
    ] {
        fs::write(&file, &text).unwrap();
        let said = open(&file, ACCOUNTS).err().unwrap().to_string();
        assert!(
            said.contains("ledger.json") && said.contains(cause),
            "{said}"
        );
        assert_eq!(fs::read_to_string(&file).unwrap(), text);
    }
}

#[test]
fn a_second_server_cannot_use_the_same_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("ledger.json");
    let _first = storage::lock(&file).unwrap();
    let said = storage::lock(&file).unwrap_err().to_string();
    assert!(said.contains("ledger.json: another server"), "{said}");
}
