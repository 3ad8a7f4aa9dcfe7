use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use super::{Command, print};

/// Print shell completions, or the man page
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  source <(reprocs completions bash)\n  reprocs completions man | man -l -")]
pub struct CompletionsArguments {
    /// A shell, or man
    #[arg(value_parser = ["bash", "zsh", "fish", "elvish", "powershell", "man"])]
    target: String,
}

pub fn run(arguments: &CompletionsArguments) -> Result<()> {
    let mut text = Vec::new();
    match arguments.target.parse::<Shell>() {
        Ok(shell) => clap_complete::generate(shell, &mut Command::command(), "reprocs", &mut text),
        Err(_) => write_man_page(&mut text)?,
    }
    print(&String::from_utf8(text)?)
}

/// One page, with a section for each subcommand.
fn write_man_page(out: &mut Vec<u8>) -> Result<()> {
    let mut command = Command::command().disable_help_subcommand(true);
    command.build();
    let page = Man::new(command.clone());
    for render in [Man::render_title, Man::render_name_section, Man::render_synopsis_section, Man::render_extra_section]
    {
        render(&page, out)?;
    }
    for subcommand in command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()) {
        let (page, mut section) = (Man::new(subcommand.clone()), Vec::new());
        for render in [
            Man::render_synopsis_section,
            Man::render_description_section,
            Man::render_options_section,
            Man::render_extra_section,
        ] {
            render(&page, &mut section)?;
        }
        let name = subcommand.get_name().to_uppercase();
        out.extend(format!(".SH REPROCS {name}\n{}", String::from_utf8(section)?.replace(".SH ", ".SS ")).into_bytes());
    }
    *out = String::from_utf8_lossy(out).replace(" EXTRA\n", " NOTES\n").into_bytes();
    Ok(())
}
