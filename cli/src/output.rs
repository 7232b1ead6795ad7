//! Standard output, standard error and the exit status.

use std::fmt::{self, Display};
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use keylane::Partition;
use serde::Serialize;

/// The `--json` flag.
#[derive(Debug, clap::Args)]
pub(crate) struct Output {
    /// Print one JSON object instead of a table
    #[arg(long)]
    pub(crate) json: bool,
}

impl Output {
    /// Prints a result in the form that was asked for.
    pub(crate) fn print(&self, result: &impl Serialize, text: impl Display) -> Result<()> {
        let text = match self.json {
            true => serde_json::to_string(result)?,
            false => text.to_string(),
        };
        let mut stdout = io::stdout().lock();
        writeln!(stdout, "{}", text.trim_end())
            .and_then(|()| stdout.flush())
            .map_err(of_standard_output)
            .context("cannot write to standard output")
    }
}

/// The reader of standard output has gone, as `head` does. No other broken pipe is a success.
#[derive(Debug)]
struct OutputClosed;

impl Display for OutputClosed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("standard output is closed")
    }
}

impl std::error::Error for OutputClosed {}

/// The error of a write to standard output. If that is closed, the command ends quietly.
pub(crate) fn of_standard_output(error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::BrokenPipe => OutputClosed.into(),
        _ => error.into(),
    }
}

/// One write, so that the lines of processes which share a terminal do not mix.
fn complain(line: fmt::Arguments<'_>) {
    // There is nowhere left to report a closed standard error.
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub(crate) fn warn(message: impl Display) {
    complain(format_args!("warning: {message}"));
}

/// Flags that are wrong in a way that the parser cannot see. Exits with status 2.
#[derive(Debug)]
pub(crate) struct Usage(pub(crate) String);

impl Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

pub(crate) fn exit_code(outcome: Result<()>) -> ExitCode {
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    if error.is::<OutputClosed>() {
        return ExitCode::SUCCESS;
    }
    complain(format_args!("error: {error:#}"));
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}

/// A bar on standard error if that is a terminal, or a spinner if the length is
/// unknown. It clears itself when dropped.
pub(crate) fn progress(length: Option<u64>) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), "{bar:32} {percent:>3}%  {msg}"),
        None => (ProgressBar::no_length(), "{spinner} {msg}"),
    };
    let style = ProgressStyle::with_template(template).expect("the templates are valid");
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Turns a spinner until it is dropped. If no thread can be started for that, it stands still,
/// where indicatif's own ticker would panic.
pub(crate) fn keep_turning(spinner: &ProgressBar) {
    let spinner = spinner.downgrade();
    let _ = thread::Builder::new().spawn(move || {
        while let Some(()) = spinner.upgrade().map(|spinner| spinner.tick()) {
            thread::sleep(Duration::from_millis(200));
        }
    });
}

/// `1,234,567`
pub(crate) fn count(number: impl Display) -> String {
    let digits = number.to_string();
    let mut grouped = String::new();
    for (place, digit) in digits.char_indices() {
        if place > 0 && (digits.len() - place).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// Three significant digits and a suffix: `12.3M`.
pub(crate) fn rate(value: f64) -> String {
    let (scaled, suffix) = match value {
        999_500.0.. => (value / 1e6, "M"),
        999.5.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    let decimals = match scaled {
        0.0 | 99.95.. => 0,
        9.995.. => 1,
        _ => 2,
    };
    format!("{scaled:.decimals$}{suffix}")
}

/// `0.520 s (1.20M rows a second, reading included)`
pub(crate) fn elapsed(seconds: f64, rows: u64) -> String {
    let speed = rate(rows as f64 / seconds.max(1e-9));
    format!("{seconds:.3} s ({speed} rows a second, reading included)")
}

/// Each worker's part of the total: `52% 48%`, or the extremes if there are many.
pub(crate) fn shares(loads: &[u64]) -> String {
    let total = loads.iter().sum::<u64>().max(1) as f64;
    let percent = |load: &u64| 100.0 * *load as f64 / total;
    match (loads.iter().min(), loads.iter().max()) {
        (Some(least), Some(most)) if loads.len() > 8 => {
            format!("{:.1}% to {:.1}%", percent(least), percent(most))
        }
        _ => {
            let each = loads.iter().map(|load| format!("{:.0}%", percent(load)));
            each.collect::<Vec<_>>().join(" ")
        }
    }
}

/// A partition in words. Boundaries are keys, or else places on the line that keys map to.
pub(crate) fn partition(partition: &Partition, zero: Option<u64>) -> String {
    const BOUNDARIES_LISTED: usize = 7;
    let boundary = |&point: &u64| match zero {
        Some(zero) => (i128::from(point) - i128::from(zero)).to_string(),
        None if point < 1 << 32 => point.to_string(),
        None => format!("{:.1}%", 100.0 * point as f64 / u64::MAX as f64),
    };
    match partition {
        Partition::Ranges(ranges) if ranges.starts().len() == 1 => "one range".to_owned(),
        Partition::Ranges(ranges) => {
            let mut cuts: Vec<_> = ranges.starts()[1..].iter().map(boundary).collect();
            if cuts.len() > BOUNDARIES_LISTED {
                cuts.splice(BOUNDARIES_LISTED - 3..cuts.len() - 2, ["...".to_owned()]);
            }
            format!(
                "{} ranges, cut at {}",
                ranges.starts().len(),
                cuts.join(" ")
            )
        }
        Partition::Stripes {
            width, isolated, ..
        } => match (count(width), isolated.len()) {
            (width, 0) => format!("hashed stripes of width {width}"),
            (width, hot) => format!("hashed stripes of width {width}; hot keys set apart: {hot}"),
        },
        _ => "keys are ignored".to_owned(),
    }
}

/// A user's text, short and with no control codes for the terminal to obey.
pub(crate) fn printable(text: &str) -> String {
    const CHARACTERS_MAX: usize = 70;
    let mut shown = String::new();
    for (place, character) in text.chars().enumerate() {
        match character {
            _ if place == CHARACTERS_MAX => return shown + "...",
            _ if character.is_control() => shown.extend(character.escape_default()),
            _ => shown.push(character),
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_rounded_for_reading() {
        assert_eq!(
            [999, 1_000, 1_234_567].map(count),
            ["999", "1,000", "1,234,567"]
        );
        let rates = [0.0, 12.34, 999.7, 123_400.0, 9_996_000.0].map(rate);
        assert_eq!(rates, ["0", "12.3", "1.00k", "123k", "10.0M"]);
        assert_eq!(shares(&[3, 1]), "75% 25%");
        assert_eq!(shares(&[2, 1, 1, 1, 1, 1, 1, 1, 1]), "10.0% to 20.0%");
        assert_eq!(printable("a\x1b[2J\n"), "a\\u{1b}[2J\\n");
    }
}
