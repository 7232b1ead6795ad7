//! The command line of every benchmark program.

use clap::Parser;

#[derive(Parser)]
pub(crate) struct Options {
    /// Run only the rows whose name contains one of these.
    pub(crate) filters: Vec<String>,
    /// How many timed runs each median is of.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    pub(crate) runs: u16,
    /// Run only keylane and the peers that are usually fastest.
    #[arg(long, conflicts_with = "save")]
    pub(crate) ours: bool,
    /// Store the rows in bench-results/.
    #[arg(long)]
    pub(crate) save: bool,
    /// Print the names of the rows, and run nothing.
    #[arg(long)]
    list: bool,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

impl Options {
    pub(crate) fn read() -> Self {
        let options = Self::parse();
        if cfg!(debug_assertions) {
            // `cargo test --all-targets` comes here.
            eprintln!("a debug build measures nothing: use `cargo bench`");
            std::process::exit(0);
        }
        options
    }

    /// Whether the row `name` is to be run.
    pub(crate) fn select(&self, name: &str) -> bool {
        let matches = |filter: &String| name.contains(filter.as_str());
        let selected = self.filters.is_empty() || self.filters.iter().any(matches);
        if selected && self.list {
            println!("{name}");
        }
        selected && !self.list
    }
}
