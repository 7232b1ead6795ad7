//! What one more transaction body adds to a user's release build, through each way in.
//!
//! `cargo bench -p keylane-benchmarks --bench build_time -- [--runs N] [--save]`

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::Command;

use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::{Sheet, verdict};
use keylane_benchmarks::turns::medians;
use serde_json::json;

const BODIES: [usize; 2] = [2, 42];
const SECONDS_MAX: f64 = 0.15;

/// Each way's name, and a call of it with `BODY` for the statements.
const WAYS: [(&str, &str); 9] = [
    ("atomically", "atomically(|tx| { BODY })"),
    ("run", "executor.run(at, move |tx| { BODY }).wait()"),
    ("submit", "executor.submit(at, move |tx| { BODY }).wait()"),
    ("execute", "executor.execute(at, move |tx| { BODY })"),
    (
        "try_execute",
        "executor.try_execute(at, move |tx| { BODY })",
    ),
    (
        "scope",
        "executor.scope(|scope| scope.execute(at, move |tx| { BODY }))",
    ),
    (
        "for_each",
        "executor.for_each(&[key], |key| map.key_of(key), |&key, tx| { BODY })",
    ),
    (
        "map",
        "executor.map(&[key], |key| map.key_of(key), |&key, tx| { BODY })",
    ),
    (
        "map_stream",
        "executor.map_stream([key], |key| map.key_of(key), |&key, tx| { BODY }, |_, _| ())",
    ),
];

fn program(call: &str, bodies: usize) -> String {
    let function = |number: usize| {
        let body = format!(
            "let old = map.get(tx, &key)?.unwrap_or(0); map.put(tx, key, old * {number} + 1)"
        );
        format!(
            "#[inline(never)]
             fn call_{number}(executor: &Executor, map: &'static TxHashMap<u64, u64>, key: u64) {{
                 let at = map.key_of(&key);
                 let _ = {};
             }}\n",
            call.replace("BODY", &body)
        )
    };
    let call = |number: usize| format!("call_{number}(&executor, map, key);\n");
    format!(
        "use keylane::*;
         {}
         fn main() {{
             let (executor, key) = (Executor::new().unwrap(), std::process::id().into());
             let map = &*Box::leak(Box::default());
             {}
         }}",
        String::from_iter((2..bodies + 2).map(function)),
        String::from_iter((2..bodies + 2).map(call)),
    )
}

/// The CPU seconds that `command` and its children take, as the shell's `times` reports them.
fn cpu_seconds(command: &str, folder: &Path) -> Result<f64, Box<dyn Error>> {
    let mut shell = Command::new("sh");
    let output = (shell
        .args(["-c", &format!("{command} && times")])
        .current_dir(folder))
    .output()?;
    let text = String::from_utf8(output.stdout)?;
    let children = text.lines().last().filter(|_| output.status.success());
    let children = children.ok_or_else(|| String::from_utf8_lossy(&output.stderr).into_owned())?;
    let seconds = |time: &str| -> Result<f64, Box<dyn Error>> {
        let (minutes, seconds) = time
            .trim_end_matches('s')
            .split_once('m')
            .ok_or("no time")?;
        Ok(60.0 * minutes.parse::<f64>()? + seconds.parse::<f64>()?)
    };
    children.split_whitespace().map(seconds).sum()
}

fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::read(env!("CARGO_CRATE_NAME"));
    if !options.select("build-time") {
        return Ok(());
    }
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("build-time");
    fs::create_dir_all(&folder)?;
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--release", "--package=keylane"]);
    if !cargo.arg("--target-dir").arg(&folder).status()?.success() {
        return Err("cannot build the library".into());
    }
    let rustc = "rustc -Copt-level=3 --edition=2024 -Awarnings -Lrelease/deps \
                 --extern=keylane=release/libkeylane.rlib program.rs";
    let mut sheet = Sheet::new(
        "CPU seconds to compile a program for release, with 2 bodies and with 42. Each body reads a \
         key of a hash map and writes it. The library itself is built beforehand.",
        &[
            "through",
            "2 bodies",
            "42 bodies",
            "each further body",
            "target",
        ],
    );
    for (name, call) in WAYS {
        let [few, many] = medians(BODIES, &options, |&bodies| {
            fs::write(folder.join("program.rs"), program(call, bodies)).expect("it is writable");
            cpu_seconds(rustc, &folder).expect("it compiles")
        });
        let each = (many - few) / (BODIES[1] - BODIES[0]) as f64;
        let target = verdict(each <= SECONDS_MAX, &format!("{SECONDS_MAX} s"));
        sheet.row(json!([format!("`{name}`"), few, many, each, target]));
    }
    Ok(sheet.publish("build-time", &options)?)
}
