//! The generated files, and what both programs are asked to do with each.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub(crate) const ROWS: u64 = 10_000_000;
pub(crate) const TRIAL_ROWS: u64 = 300_000;

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    /// One whole number a line, uniform below this.
    Numbers(u64),
    /// Payments of up to 999.99 between this many named accounts.
    Ledger(u64),
    /// A different key of 16 characters on each line, in no order.
    DistinctText,
}

impl Kind {
    /// The subcommand and its flags.
    pub(crate) fn arguments(self) -> &'static [&'static str] {
        match self {
            Self::Ledger(_) => &["transfer", "--from=1", "--to=2", "--amount=3"],
            _ => &["replay"],
        }
    }

    /// The awk that leaves the same result in the array `a`.
    pub(crate) fn awk_rules(self) -> &'static str {
        match self {
            Self::Ledger(_) => r#"BEGIN { FS = "," } { a[$1] -= $3; a[$2] += $3 }"#,
            _ => "{ a[$0]++ }",
        }
    }

    fn write_row(
        self,
        row: u64,
        random: &mut impl RngExt,
        file: &mut impl Write,
    ) -> io::Result<()> {
        match self {
            Self::Numbers(keys) => writeln!(file, "{}", random.random_range(0..keys)),
            Self::Ledger(accounts) => {
                let [from, to, whole, cents] =
                    [accounts, accounts, 1_000, 100].map(|end| random.random_range(0..end));
                writeln!(file, "acct{from},acct{to},{whole}.{cents:02}")
            }
            // An odd factor maps numbers of 48 bits one to one.
            Self::DistinctText => {
                writeln!(
                    file,
                    "user{:012x}",
                    row.wrapping_mul(0x9e37_79b9_7f4b) % (1 << 48)
                )
            }
        }
    }
}

/// A file in cargo's scratch folder, which is removed when this is dropped.
pub(crate) struct Input {
    pub(crate) kind: Kind,
    pub(crate) path: PathBuf,
}

impl Input {
    pub(crate) fn generate(kind: Kind, rows: u64) -> io::Result<Self> {
        let name = format!("command-{}-{rows}.txt", std::process::id());
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        let input = Self { kind, path };
        let mut file = BufWriter::new(File::create(&input.path)?);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        (0..rows).try_for_each(|row| kind.write_row(row, &mut random, &mut file))?;
        // Otherwise the kernel would write it out during the first timed runs.
        file.into_inner()?.sync_all()?;
        Ok(input)
    }
}

impl Drop for Input {
    fn drop(&mut self) {
        // A file that cannot be removed goes with the rest of `target`.
        let _ = fs::remove_file(&self.path);
    }
}
