//! A wallet on tokio, which answers a request only once its effect is on disk.
//!
//! `cargo run -p keylane-store --example wallet -- FOLDER` reads one request from each line:
//!
//! ```text
//! open ada 100
//! open bob 0
//! pay order-17 ada bob 30
//! balance bob
//! ```
//!
//! `order-17` is an idempotency key: sending that line again, also after a crash, repeats the answer
//! and pays nothing. Payments run at once, so each answer begins with its request. Any other
//! request waits for those before it.

#[cfg(test)]
mod tests;
mod wallet;

use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::task::JoinSet;
use wallet::{Answer, Failure, Payment, Wallet};

const PAYMENTS_AT_ONCE: usize = 1_000;
const REQUESTS: &str =
    "the requests are `open NAME BALANCE`, `pay KEY FROM TO AMOUNT` and `balance NAME`";

fn now() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |age| age.as_secs())
}

async fn answer(wallet: &Wallet, request: &str) -> Result<Answer, Failure> {
    let number = |text: &str| {
        text.parse()
            .map_err(|_| format!("`{text}` is not an amount"))
    };
    match Vec::from_iter(request.split_whitespace())[..] {
        ["open", name, balance] => wallet.open_account(name.into(), number(balance)?).await,
        ["balance", name] => wallet.balance(name.into()).await,
        ["pay", key, from, to, amount] => {
            let payment = Payment {
                from: from.into(),
                to: to.into(),
                amount: number(amount)?,
            };
            wallet.pay(key.into(), payment, now()).await
        }
        _ => Err(REQUESTS.into()),
    }
}

async fn respond(wallet: Arc<Wallet>, request: String) {
    match answer(&wallet, &request).await {
        Ok(Ok(balance)) => println!("{request}: ok {balance}"),
        Ok(Err(refusal)) => println!("{request}: refused {refusal:?}"),
        Err(failure) => println!("{request}: error: {failure}"),
    }
}

async fn expire_keys(wallet: Arc<Wallet>) {
    while wallet.expire(now()).await.is_ok() {
        tokio::time::sleep(Duration::from_secs(60)).await;
    }
}

fn serve(folder: &Path) -> Result<(), Failure> {
    let wallet = Arc::new(Wallet::open(folder)?);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_time()
        .build()?;
    runtime.spawn(expire_keys(wallet.clone()));
    let mut running: JoinSet<()> = JoinSet::new();
    let wait_until = |running: &mut JoinSet<()>, left: usize| {
        while running.len() > left {
            runtime.block_on(running.join_next());
        }
    };
    for request in io::stdin().lines() {
        let request = request?;
        if request.starts_with("pay") {
            wait_until(&mut running, PAYMENTS_AT_ONCE);
            running.spawn_on(respond(wallet.clone(), request), runtime.handle());
        } else if !request.trim().is_empty() {
            wait_until(&mut running, 0);
            runtime.block_on(respond(wallet.clone(), request));
        }
    }
    wait_until(&mut running, 0);
    Ok(())
}

fn main() -> ExitCode {
    let folder = std::env::args_os()
        .nth(1)
        .ok_or("name a folder for the wallet's data");
    let served = folder
        .map_err(Failure::from)
        .and_then(|folder| serve(folder.as_ref()));
    served
        .inspect_err(|why| eprintln!("error: {why}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
