//! The command line of every benchmark program.

use clap::{Args, Parser};

use crate::huge_pages;

/// The options that every program takes.
#[derive(Debug, Args)]
pub struct Options {
    /// The name of the bench target.
    #[arg(skip)]
    pub(crate) program: &'static str,
    /// The name of the file of results, which starts as the program's.
    #[arg(skip)]
    pub file: &'static str,
    /// Run only the rows whose name contains one of these.
    pub filters: Vec<String>,
    /// How many timed runs each median is of.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    pub runs: u16,
    /// Run only keylane and the peers that are usually fastest.
    #[arg(long, conflicts_with = "save")]
    pub ours: bool,
    /// Store the rows in bench-results/.
    #[arg(long)]
    pub save: bool,
    /// Print the names of the rows, and run nothing.
    #[arg(long)]
    list: bool,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Parser)]
#[command(about = None, long_about = None)]
struct CommandLine<Extra: Args> {
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    extra: Extra,
}

#[derive(Args)]
struct NoExtra {}

impl Options {
    /// Parses the command line of the bench target `program`. Exits in a debug build.
    ///
    /// Call it first: it may start the program anew, to give `malloc` huge pages.
    pub fn read(program: &'static str) -> Self {
        Self::read_with::<NoExtra>(program).0
    }

    /// Like [`read`](Self::read), for a program that has options of its own.
    pub fn read_with<Extra: Args>(program: &'static str) -> (Self, Extra) {
        if cfg!(debug_assertions) {
            // `cargo test --all-targets` comes here, perhaps with flags meant for libtest.
            eprintln!("a debug build measures nothing: use `cargo bench`");
            std::process::exit(0);
        }
        huge_pages::enable_for_malloc();
        let CommandLine { options, extra } = CommandLine::parse();
        (
            Self {
                program,
                file: program,
                ..options
            },
            extra,
        )
    }

    /// Whether the row `name` is to be run.
    pub fn select(&self, name: &str) -> bool {
        let matches = |filter: &String| name.contains(filter.as_str());
        let selected = self.filters.is_empty() || self.filters.iter().any(matches);
        if selected && self.list {
            println!("{name}");
        }
        selected && !self.list
    }
}
