//! Starts the server on a free loopback port, and drives it over HTTP.

use std::net::{Ipv4Addr, SocketAddr};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use ureq::Agent;
use ureq::http::Request;

use crate::{Ledger, serve};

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
    let (runtime, ledger) = (Runtime::new().unwrap(), Ledger::new(ACCOUNTS, 100).unwrap());
    let listener = runtime
        .block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))
        .unwrap();
    let address = listener.local_addr().unwrap();
    let (stop, stopped) = oneshot::channel::<()>();
    let server = runtime.spawn(serve(listener, ledger.clone(), async {
        drop(stopped.await)
    }));

    let changes = thread::scope(|threads| {
        let trade = |seed| threads.spawn(move || Client::new(address).trade(seed));
        [0, 1, 2, 3, 4, 5, 6, 7]
            .map(trade)
            .map(|trader| trader.join().unwrap())
    });
    let client = Client::new(address);
    let stats = client.get("/stats").1;
    let count = |name: &str| stats[name].as_u64().unwrap();
    assert_eq!(count("committed") + count("aborted"), 8 * 50 * 2);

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
        runtime.block_on(ledger.total()),
        Err(keylane::Error::ShutDown)
    ));
}
