//! What kind of input some names stand for.

use std::ffi::{OsStr, OsString};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use super::array_file::ArrayFile;
use super::input::Input;
use super::remote::{Url, without_secrets};
use super::video::location::Location;
use super::{survey, tiff};
use crate::Journal;
use crate::names::{PICTURE_EXTENSIONS, entries, has_extension, is_picture, is_video, some_of, sort_naturally};
use crate::recording::files::Recording;
use crate::recording::listing::Listing;
use crate::recording::sequences::input_of;
use crate::recording::tree::{Found, are_frames};

/// The snapshots that a video may have: beside it, and anywhere in a tree.
const SNAPSHOTS_BESIDE: usize = 3;
const SNAPSHOTS_IN_TREE: usize = 50;

/// Several names are one recording. `channel` picks among pictures that are named by channel.
pub fn identify(names: &[OsString], channel: Option<usize>, journal: &Journal) -> Result<Input> {
    let pictures = |listing: Listing| of_pictures(listing, channel, journal);
    let mut paths: Vec<PathBuf> = names.iter().map(PathBuf::from).collect();
    if let [path] = &paths[..] {
        if let Some(input) = input_of(path) {
            return identify(&[input.into()], channel, journal);
        }
        return if path.is_dir() { of_folder(path, channel, journal) } else { of_name(&names[0], pictures) };
    }
    sort_naturally(&mut paths);
    paths.dedup();
    let name = format!("{} and {} more", paths[0].display(), paths.len() - 1);
    let is_still = |path: &PathBuf| (is_picture(path) && !has_extension(path, &["gif"])) || tiff::is_tiff(path);
    let input = if paths.iter().all(is_still) {
        pictures(Listing::of_files(name.into(), paths))?
    } else {
        let mut found = Found::default();
        for path in paths {
            if path.is_dir() { found.walk(&path, journal)? } else { found.named.push(path) }
        }
        ensure!(found.videos.len() + found.named.len() > 0, "{name} hold no videos");
        of_videos(name, found, journal)
    };
    if names.iter().all(|name| !Path::new(name).is_dir()) && !input.files().iter().eq(names) {
        let is_dated =
            input.recording().is_some_and(|recording| recording.files.iter().any(|file| file.clock.is_some()));
        let order = if is_dated { "order of their times" } else { "natural order of their names" };
        journal.notice(format!("the inputs are read once each, in the {order}"));
    }
    Ok(input)
}

/// A file that exists is that file, whatever its name looks like.
fn of_name(name: &OsStr, pictures: impl Fn(Listing) -> Result<Input>) -> Result<Input> {
    let path = Path::new(name);
    let error = match path.metadata() {
        _ if name == "-" => return Ok(Input::Video(Location::Stdin)),
        Ok(found) if !found.is_file() => return Ok(Input::Video(Location::Pipe(path.to_owned()))),
        Ok(found) => {
            ensure!(found.len() > 0, "{} is empty", path.display());
            return Ok(if tiff::is_tiff(path) {
                Input::Stacks(
                    Listing {
                        files: vec![(1, path.to_owned())],
                        ..Listing::of_files(path.to_owned(), vec![path.to_owned()])
                    }
                    .into(),
                )
            } else if has_extension(path, &["ome"]) {
                let paths =
                    tiff::files_of_companion(path).with_context(|| format!("cannot read {}", path.display()))?;
                Input::Stacks(Listing::of_files(path.to_owned(), paths).into())
            } else if let Some(file) = ArrayFile::of(path) {
                Input::Array(file)
            } else {
                Input::Video(Location::file(path))
            });
        }
        Err(error) => error,
    };
    if let Some(url) = name.to_str().filter(|name| name.contains("://")) {
        return Url::parse(url).map(Input::of_url).with_context(|| format!("{} is no file", without_secrets(url)));
    }
    match Listing::of_pattern(path)? {
        Some(listing) if error.kind() == ErrorKind::NotFound => pictures(listing),
        _ => bail!("cannot read {}: {error}", path.display()),
    }
}

fn of_folder(folder: &Path, channel: Option<usize>, journal: &Journal) -> Result<Input> {
    let (name, all) = (folder.display().to_string(), entries(folder)?);
    let [pictures, videos] =
        [is_picture, is_video].map(|is| all.iter().filter(|path| is(path)).cloned().collect::<Vec<_>>());
    let mut found = Found::default();
    // A few pictures at the top of a tree are no reason to stay out of it.
    if pictures.len() < 10 || !are_frames(&pictures, &videos, SNAPSHOTS_BESIDE) {
        found.walk(folder, journal)?;
    }
    if are_frames(&pictures, if found.videos.is_empty() { &videos } else { &found.videos }, SNAPSHOTS_BESIDE) {
        if let Some(video) = videos.first() {
            let videos = folder.join("*").with_extension(video.extension().unwrap_or_default());
            journal.notice(format!(
                "{name} holds pictures and videos, and the pictures are read; to read the videos, name them: {}",
                videos.display()
            ));
        }
        return of_pictures(Listing::of_folder(folder, journal)?, channel, journal);
    }
    if !are_frames(&found.pictures, &found.videos, SNAPSHOTS_IN_TREE) {
        let kinds = PICTURE_EXTENSIONS.join(", ");
        ensure!(!found.videos.is_empty(), "{name} holds no pictures ({kinds}) and no videos");
        return Ok(of_videos(name, found, journal));
    }
    let mut paths = std::mem::take(&mut found.pictures);
    sort_naturally(&mut paths);
    let listing = Listing { folder: folder.to_owned(), ..Listing::of_files(folder.to_owned(), paths) }
        .of_channel(channel, journal)?;
    if tiff::are_stacks(&listing) {
        return Ok(Input::Stacks(listing.into()));
    }
    let recording = survey::photos(&listing, journal);
    summarise(&recording, "picture", &found, journal);
    Ok(Input::Images(listing.arranged(recording).into()))
}

fn of_pictures(listing: Listing, channel: Option<usize>, journal: &Journal) -> Result<Input> {
    let listing = listing.of_channel(channel, journal)?;
    if tiff::are_stacks(&listing) {
        return Ok(Input::Stacks(listing.into()));
    }
    if !survey::are_dated(&listing) {
        return Ok(Input::Images(listing.into()));
    }
    let recording = survey::photos(&listing, journal);
    summarise(&recording, "photo", &Found::default(), journal);
    Ok(Input::Images(listing.arranged(recording).into()))
}

fn of_videos(name: String, mut found: Found, journal: &Journal) -> Input {
    let recording = survey::videos(name, &mut found, journal);
    summarise(&recording, "video", &found, journal);
    Input::Recording(Arc::new(recording))
}

/// `rest` is what was left out.
fn summarise(recording: &Recording, noun: &str, rest: &Found, journal: &Journal) {
    let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let kinds = [
        (&rest.videos, "video"),
        (&rest.pictures, "picture"),
        (&rest.ours, "earlier output"),
        (&rest.others, "other file"),
    ];
    let left_out = kinds.iter().filter(|kind| !kind.0.is_empty());
    let left_out: Vec<String> =
        left_out.map(|(paths, noun)| format!("{} ({})", counted(paths.len(), noun), some_of(paths.iter()))).collect();
    let names =
        if recording.cameras.len() > 1 { format!(" ({})", recording.cameras.join(", ")) } else { String::new() };
    journal.notice(format!(
        "found {}{names}, {} and {} in {}; left out: {}",
        counted(recording.cameras.len(), "camera"),
        counted(recording.segments(), "segment"),
        counted(recording.files.len(), noun),
        recording.name,
        if left_out.is_empty() { "nothing".to_owned() } else { left_out.join(", ") }
    ));
}
