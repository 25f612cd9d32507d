//! `diskwatt manual`, with which a package is built: man pages and shell completions.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::Cli;

const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "bash-completion/completions", "diskwatt"),
    (Shell::Fish, "fish/vendor_completions.d", "diskwatt.fish"),
    (Shell::Zsh, "zsh/vendor-completions", "_diskwatt"),
];

pub fn execute(share: &Path) -> Result<()> {
    let write = || {
        let folder = |name: &str| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
        for (shell, place, name) in COMPLETIONS {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "diskwatt", &mut script);
            fs::write(folder(place)?.join(name), script)?;
        }
        clap_mangen::generate_to(Cli::command(), folder("man/man1")?)
    };
    write().with_context(|| format!("cannot write under {}", share.display()))
}
