//! A ledger served over HTTP on loopback, with axum and tokio. Ctrl-C stops it cleanly.
//!
//! ```text
//! cargo run --example http_ledger -- 8080
//! curl localhost:8080/transfers --json '{"from": 1, "to": 2, "amount": 30}'
//! curl localhost:8080/accounts/2
//! curl localhost:8080/total
//! curl localhost:8080/stats
//! ```

mod ledger;
mod routes;
#[cfg(test)]
mod tests;

use std::error::Error;
use std::net::Ipv4Addr;
use std::time::Duration;

use keylane::Shutdown;
use tokio::net::TcpListener;

use ledger::Ledger;

type Failure = Box<dyn Error + Send + Sync>;

/// Serves until `stop`, answers the requests under way, and then stops the workers.
async fn serve(
    listener: TcpListener,
    ledger: Ledger,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<(), Failure> {
    let executor = ledger.executor().clone();
    let server = axum::serve(listener, routes::router(ledger));
    server.with_graceful_shutdown(stop).await?;
    let drain = move || executor.shutdown(Shutdown::Drain, Duration::from_secs(30));
    Ok(tokio::task::spawn_blocking(drain).await??)
}

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let port = std::env::args().nth(1).unwrap_or("8080".into());
    let port = port
        .parse()
        .map_err(|_| format!("`{port}` is not a port number"))?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    println!("listening on http://{}", listener.local_addr()?);
    let interrupted = async { drop(tokio::signal::ctrl_c().await) };
    serve(listener, Ledger::new(1_000, 100)?, interrupted).await
}
