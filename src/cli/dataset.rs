//! `separate` on a benchmark's tree: each sequence is a run of its own, and the outputs mirror the tree.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use media::interrupt;
use media::recording::sequences::{input_of, sequences_under};
use media::staging::is_pipe_or_device;
use model::subtractor::Usage;

use super::{FAILED, tell};

pub struct Member {
    pub folder: PathBuf,
    /// Its path within the tree.
    pub place: PathBuf,
}

/// The sequences that the `inputs` hold. There are none if they are ordinary footage, or one sequence's own folder.
pub fn members(inputs: &[OsString]) -> Result<Vec<Member>> {
    let tops: Vec<&Path> = inputs.iter().map(Path::new).filter(|path| path.is_dir()).collect();
    if inputs.len() == 1 && tops.iter().any(|top| input_of(top).is_some()) {
        return Ok(Vec::new());
    }
    let mut members: Vec<Member> = Vec::new();
    for top in tops {
        let name = if inputs.len() > 1 { std::path::absolute(top)?.file_name().map(PathBuf::from) } else { None };
        for folder in sequences_under(top, |folder| input_of(folder).is_some()) {
            let place: PathBuf = name.iter().flatten().chain(folder.strip_prefix(top)?).collect();
            if let Some(twin) = members.iter().find(|member| member.place == place) {
                let (one, other) = (twin.folder.display(), folder.display());
                bail!(Usage(format!("{one} and {other} would share their outputs: name the folder above them")));
            }
            members.push(Member { folder, place });
        }
    }
    let is_used = |input: &&OsString| members.iter().any(|member| member.folder.starts_with(input));
    for input in inputs.iter().filter(|input| !members.is_empty() && !is_used(input)) {
        tell(&format!("reprocs: warning: {} holds no sequence, and is left out", input.display()));
    }
    Ok(members)
}

/// Separates each, even if another has failed. `separate` returns an exit status, and so does this.
pub fn run(members: &[Member], quiet: bool, separate: impl Fn(&Member) -> Result<u8>) -> Result<u8> {
    let (mut failures, mut status) = (0, 0);
    if !quiet {
        tell("reprocs: notice: each sequence is separated on its own, and files outside them are left out");
    }
    for (member, number) in members.iter().zip(1..).take_while(|_| !interrupt::requested()) {
        if !quiet {
            tell(&format!("reprocs: sequence {number} of {}: {}", members.len(), member.place.display()));
        }
        match separate(member) {
            Ok(own) => status = status.max(own),
            // Wrong flags show at once, and would fail every sequence.
            Err(error) if error.is::<Usage>() && number == 1 => return Err(error),
            Err(_) if interrupt::requested() => {}
            Err(error) => {
                failures += 1;
                tell(&format!("reprocs: error: {}: {error:#}", member.place.display()));
            }
        }
    }
    if failures > 0 {
        tell(&format!("reprocs: {failures} of {} sequences failed", members.len()));
    }
    Ok(match failures {
        _ if interrupt::requested() => interrupt::STATUS,
        0 => status,
        _ => FAILED,
    })
}

impl Member {
    /// Where an `output` goes: under a folder, or into a folder between a file and its parent. That folder is made.
    pub fn output(&self, output: &Path, is_folder: bool) -> Result<PathBuf> {
        if output.as_os_str() == "-" || is_pipe_or_device(output) {
            bail!(Usage(format!("each sequence has outputs of its own, which {} cannot take", output.display())));
        }
        if is_folder {
            // The empty name leaves a final slash, so a dot in the sequence's name is no extension.
            return Ok(output.join(&self.place).join(""));
        }
        let folder = output.with_file_name("").join(&self.place);
        std::fs::create_dir_all(&folder).with_context(|| format!("cannot make the folder {}", folder.display()))?;
        Ok(folder.join(output.file_name().unwrap_or_default()))
    }
}
