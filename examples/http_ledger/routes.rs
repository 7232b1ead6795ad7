//! From requests to the ledger, and from its errors to status codes.

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use keylane::Error;
use serde_json::{Value, json};

use crate::ledger::{Ledger, Refusal, Transfer};

type Reply = (StatusCode, Json<Value>);

pub(crate) fn router(ledger: Ledger) -> Router {
    Router::new()
        .route("/transfers", post(transfer))
        .route("/accounts/{account}", get(balance))
        .route("/total", get(total))
        .route("/stats", get(stats))
        .with_state(ledger)
}

async fn transfer(State(ledger): State<Ledger>, Json(transfer): Json<Transfer>) -> Reply {
    reply("balance", ledger.transfer(transfer).await)
}

async fn balance(State(ledger): State<Ledger>, Path(account): Path<u64>) -> Reply {
    reply("balance", ledger.balance(account).await)
}

async fn total(State(ledger): State<Ledger>) -> Reply {
    reply("total", ledger.total().await)
}

/// `Json(stats)` would give all the statistics.
async fn stats(State(ledger): State<Ledger>) -> Json<Value> {
    let stats = ledger.executor().stats();
    let queue_depths: Vec<u64> = stats.workers.iter().map(|it| it.queue_depth).collect();
    Json(json!({
        "committed": stats.committed,
        "aborted": stats.aborted,
        "conflicts": stats.conflicts,
        "queue_depths": queue_depths,
    }))
}

fn reply(field: &str, result: Result<u64, Error>) -> Reply {
    let (status, error) = match result {
        Ok(value) => return (StatusCode::OK, Json(json!({ field: value }))),
        Err(Error::Aborted(reason)) => match reason.downcast_ref() {
            Some(Refusal::NoSuchAccount(_)) => (StatusCode::NOT_FOUND, reason),
            _ => (StatusCode::CONFLICT, reason),
        },
        Err(error @ (Error::ShutDown | Error::Overloaded)) => {
            (StatusCode::SERVICE_UNAVAILABLE, error.into())
        }
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.into()),
    };
    (status, Json(json!({ "error": error.to_string() })))
}
