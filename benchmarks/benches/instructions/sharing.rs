//! Builds and runs `sharing.c`, the valgrind tool that counts shared cache lines.

use std::error::Error;
use std::fs;
use std::process::Command;

use serde::Deserialize;

use crate::valgrind;
use crate::work::Case;

const SOURCE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/benches/instructions/sharing.c"
);
const FOLDER: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/valgrind");

/// Totals over the passes after the warm-up.
#[derive(Deserialize)]
pub(crate) struct Sharing {
    /// Lines that a transaction wrote, and that another thread touched at any time.
    pub(crate) written: u64,
    /// Lines that a transaction only read, and that another thread wrote at any time.
    pub(crate) read: u64,
    /// Accesses to a line that another thread had written since this one last touched it.
    pub(crate) misses: u64,
    /// The threads that ran a body.
    pub(crate) threads: u64,
}

/// The tool, once it is built.
pub(crate) struct Tool(());

impl Tool {
    /// A tool is a static program with valgrind's core in it, and no C library.
    pub(crate) fn build() -> Result<Self, Box<dyn Error>> {
        let ask = |question| output_of(Command::new("pkg-config").args([question, "valgrind"]));
        let (arch, address) = (
            ask("--variable=arch")?,
            ask("--variable=valt_load_address")?,
        );
        fs::create_dir_all(FOLDER)?;
        output_of(
            Command::new("cc")
                .args(["-O2", "-fno-builtin", "-fno-stack-protector", "-fno-pie"])
                .args(["-fno-strict-aliasing", "-DVGO_linux"])
                .args([format!("-DVGA_{arch}"), format!("-DVGP_{arch}_linux")])
                .args(ask("--cflags")?.split_whitespace())
                .args([SOURCE, "-o", &format!("{FOLDER}/sharing-{arch}-linux")])
                .args(["-static", "-nodefaultlibs", "-nostartfiles", "-u", "_start"])
                .arg(format!("-Wl,--build-id=none,-Ttext-segment={address}"))
                .args(ask("--libs")?.split_whitespace()),
        )?;
        Ok(Self(()))
    }

    pub(crate) fn count(&self, case: &Case) -> Result<Sharing, Box<dyn Error>> {
        let mut valgrind = Command::new("valgrind");
        valgrind.env("VALGRIND_LIB", FOLDER).arg("--tool=sharing");
        let totals = valgrind::run(&mut valgrind, case, "Sharing:")?;
        let sharing: Sharing = serde_json::from_str(&totals)?;
        if sharing.threads == 0 {
            return Err("the tool saw no transaction: is the program stripped?".into());
        }
        Ok(sharing)
    }
}

fn output_of(command: &mut Command) -> Result<String, Box<dyn Error>> {
    let failure = match command.output() {
        Ok(done) if done.status.success() => {
            return Ok(String::from_utf8(done.stdout)?.trim().into());
        }
        Ok(done) => String::from_utf8_lossy(&done.stderr).into_owned(),
        Err(why) => why.to_string(),
    };
    let needs = "counting shared lines needs cc, pkg-config and valgrind's headers";
    Err(format!("{needs}: {command:?} failed: {failure}").into())
}
