//! The tables of the programs that store rows of speeds.

use keylane_benchmarks::row::{Role, Row, quantile};
use keylane_benchmarks::runs::{PLAIN_THREAD, Runs};
use keylane_benchmarks::sheet::{Sheet, figure};
use serde_json::json;

pub(crate) fn ratios(rows: &[Runs<'_>]) -> Sheet {
    let mut sheet = Sheet::new(
        "Each ratio's median and range over the runs. Above 1, keylane is the faster.",
        &["row", "keylane", "against", "ratio", "range"],
    );
    for row in rows {
        for ratio in row.reported() {
            let runs = ratio.ratios.len();
            let [low, high] = [0.0, 1.0].map(|share| figure(quantile(&ratio.ratios, share)));
            sheet.row(json!([
                row.latest().name,
                ratio.of,
                ratio.over.join(" or "),
                ratio.median(),
                (runs > 1).then(|| format!("{low} to {high}")),
            ]));
        }
    }
    sheet
}

fn fastest_peer(run: &Row) -> Option<&str> {
    Some(&run.fastest_peer(|_| true)?.name)
}

/// With `compares`, also keylane's ratios to the fastest peer.
pub(crate) fn speeds(rows: &[Runs<'_>], method: &str, compares: bool) -> Sheet {
    let mut columns = vec!["row", "work", "`for_each`", PLAIN_THREAD];
    columns.extend(["keylane in other ways", "the others, fastest first"]);
    if compares {
        columns.push("`for_each` and `execute` over the fastest peer");
    }
    let mut sheet = Sheet::new(method, &columns);
    for row in rows {
        let (latest, own) = (row.latest(), ["for_each", PLAIN_THREAD]);
        let millions = |name: &str| row.speed(name).map(|speed| speed / 1e6);
        let list = |is_ours: bool| {
            let listed = latest.speeds.iter().filter(|it| !own.contains(&&*it.name));
            let listed = listed.filter(|it| (it.role == Role::Ours) == is_ours);
            let listed = listed.filter_map(|it| Some((&it.name, millions(&it.name)?)));
            let mut listed = Vec::from_iter(listed);
            listed.sort_by(|a, b| b.1.total_cmp(&a.1));
            let listed = listed
                .iter()
                .map(|(name, speed)| format!("{name}: {}", figure(*speed)));
            json!(Vec::from_iter(listed).join("; "))
        };
        let mut cells = vec![json!(latest.name), json!(latest.work)];
        cells.extend(own.map(|name| json!(millions(name))));
        cells.extend([list(true), list(false)]);
        if compares {
            let ratios = ["for_each", "execute"].map(|of| row.ratio(of, fastest_peer));
            let ratios = ratios
                .iter()
                .flatten()
                .map(|ratio| format!("{:.2}×", ratio.median()));
            cells.push(Vec::from_iter(ratios).join(", ").into());
        }
        sheet.row(cells.into());
    }
    sheet
}
