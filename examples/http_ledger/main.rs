//! A ledger served over HTTP on loopback, with axum and tokio. Ctrl-C stops it cleanly.
//!
//! It starts from its file if that exists, and saves it every five seconds and when it stops. A
//! crash loses the transfers since the last save.
//!
//! ```text
//! cargo run --features serde --example http_ledger -- 8080 ledger.json
//! curl localhost:8080/transfers --json '{"from": 1, "to": 2, "amount": 30}'
//! curl localhost:8080/accounts/2
//! curl localhost:8080/total
//! curl localhost:8080/stats
//! ```

mod ledger;
mod routes;
mod storage;
#[cfg(test)]
mod tests;

use std::error::Error;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use keylane::Shutdown;
use tokio::net::TcpListener;
use tokio::task::spawn_blocking;

use ledger::Ledger;

type Failure = Box<dyn Error + Send + Sync>;

/// Starts from `file`, or if there is none with `accounts` that hold 100 each.
fn open(file: &Path, accounts: u64) -> Result<Ledger, Failure> {
    let new = || (0..accounts).map(|account| (account, 100)).collect();
    let ledger = Ledger::new(storage::load(file)?.unwrap_or_else(new))?;
    // It is better to learn now that the file cannot be written.
    storage::save(file, ledger.snapshot()?)?;
    Ok(ledger)
}

/// Serves until `stop`, answers the requests under way, stops the workers, and saves once more.
async fn serve(
    listener: TcpListener,
    ledger: Ledger,
    (file, period): (PathBuf, Duration),
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<(), Failure> {
    let server = axum::serve(listener, routes::router(ledger.clone()));
    let (serving, ended) = mpsc::channel::<()>();
    // One thread makes all saves, so an older one cannot replace a newer.
    let saver = spawn_blocking(move || {
        let save = || storage::save(&file, ledger.snapshot()?);
        while ended.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
            save().unwrap_or_else(|why| eprintln!("{why}"));
        }
        let drained = ledger
            .executor()
            .shutdown(Shutdown::Drain, Duration::from_secs(30));
        save().and(drained.map_err(Failure::from))
    });
    let served = server.with_graceful_shutdown(stop).await;
    drop(serving);
    saver.await??;
    Ok(served?)
}

async fn run() -> Result<(), Failure> {
    let mut arguments = std::env::args().skip(1);
    let port = arguments.next().unwrap_or("8080".into());
    let port = port
        .parse()
        .map_err(|_| format!("`{port}` is not a port number"))?;
    let file = PathBuf::from(arguments.next().unwrap_or("ledger.json".into()));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    let _lock = storage::lock(&file)?;
    let ledger = open(&file, 1_000)?;
    println!("listening on http://{}", listener.local_addr()?);
    let interrupted = async { drop(tokio::signal::ctrl_c().await) };
    serve(
        listener,
        ledger,
        (file, Duration::from_secs(5)),
        interrupted,
    )
    .await
}

#[tokio::main]
async fn main() -> ExitCode {
    let ended = run().await.inspect_err(|why| eprintln!("error: {why}"));
    ended.map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
