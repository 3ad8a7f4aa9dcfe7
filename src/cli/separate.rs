use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::{ArgGroup, ValueHint, value_parser};
use media::{Container, Input, Journal, Position, Span, identify, interrupt};
use model::subtractor::layers::Layers;
use model::subtractor::{RunSettings, SavedModel, Usage};
use picture::limits;
use subspace::Method;

use super::dataset::{self, Member};
use super::progress::Bar;
use super::setup::{SettingsArguments, with_threads};
use super::{DAMAGED_INPUT, secrets, tell};
use crate::pipeline::report::Report;
use crate::pipeline::{self, Destinations, Job};

const AFTER_HELP: &str = "\
An output's extension picks its format: .mp4 or .mov (H.264), .mkv (FFV1, lossless), .y4m, .tif, .npy, .mat, none for a
folder of PNGs, or - for Y4M on standard output.

Examples:
  reprocs separate input.mp4 --out bg.mp4 --fg fg.mp4 --masks masks/
  reprocs separate recordings/ --events events.csv --clips clips/ --review review.html
  reprocs separate night.mp4 --events events.csv --watch 100,50,320,240 --start 01:30
  reprocs separate 'frames/in%06d.jpg' --preset paper --report run.json
  reprocs separate y.npy --preset synthetic --offline --out l.npy --fg x.npy
  reprocs separate data.mat --frame-size 80x64 --method pcp --out L.mat --preview pcp.mp4
  reprocs separate dataset/ --masks results/";

/// Split a video, an image folder or an array into background and foreground
#[derive(Clone, clap::Args)]
#[command(after_help = AFTER_HELP, group = ArgGroup::new("output").required(true).multiple(true))]
pub struct SeparateArguments {
    /// A video, several videos or a tree of folders of them, pictures or TIFF stacks, a pattern such as in%06d.jpg, a
    /// .npy or .mat array, a benchmark's sequence or its whole tree, a stream's URL, or - for standard input
    #[arg(value_name = "INPUT", required_unless_present = "url_file", value_hint = ValueHint::AnyPath)]
    inputs: Vec<OsString>,

    /// The background
    #[arg(long, value_name = "BG", group = "output", help_heading = "Outputs")]
    out: Option<PathBuf>,
    /// The foreground
    #[arg(long, value_name = "FG", group = "output", help_heading = "Outputs")]
    fg: Option<PathBuf>,
    /// A mask for each frame, 0 or 255: bin000001.png and so on in a folder, or a lossless video
    #[arg(long, value_name = "DEST", group = "output", help_heading = "Outputs")]
    masks: Option<PathBuf>,
    /// Input, background, foreground and mask side by side
    #[arg(long, value_name = "VIDEO", group = "output", help_heading = "Outputs")]
    preview: Option<PathBuf>,
    /// One picture of the scene with nobody in it
    #[arg(long, value_name = "IMAGE", group = "output", help_heading = "Outputs")]
    plate: Option<PathBuf>,
    /// The spans in which something happens, as .csv, .json or .jsonl
    #[arg(long, value_name = "FILE", group = "output", help_heading = "Outputs")]
    events: Option<PathBuf>,
    /// Each frame's bounding boxes, as MOTChallenge detections
    #[arg(long, value_name = "FILE", group = "output", help_heading = "Outputs")]
    boxes: Option<PathBuf>,
    /// Each object under an identity of its own: a .csv table of its times, centroids, areas, angles and boxes, or
    /// with any other extension, MOTChallenge tracks
    #[arg(long, value_name = "FILE", group = "output", help_heading = "Outputs")]
    tracks: Option<PathBuf>,
    /// A folder with a clip of each event, with its sound
    #[arg(long, value_name = "DIR", group = "output", help_heading = "Outputs")]
    clips: Option<PathBuf>,
    /// All the events as one video, with boxes, the date and the file's name drawn on it
    #[arg(long, value_name = "VIDEO", group = "output", help_heading = "Outputs")]
    reel: Option<PathBuf>,
    /// A row for each file of the input, with its events and whether it is empty, as .csv or .json
    #[arg(long, value_name = "FILE", group = "output", help_heading = "Outputs")]
    files: Option<PathBuf>,
    /// A page with a timeline and a thumbnail of each event; a click plays its clip
    #[arg(long, value_name = "PAGE.html", group = "output", help_heading = "Outputs")]
    review: Option<PathBuf>,
    /// Settings, timings, changes, events and each frame's foreground fraction
    #[arg(long, value_name = "RUN.json", group = "output", help_heading = "Outputs")]
    report: Option<PathBuf>,
    /// The model as it stands after the last frame
    #[arg(long, value_name = "FILE", group = "output", help_heading = "Outputs")]
    save_model: Option<PathBuf>,
    /// The learned basis as it stands after the last frame, n x r
    #[arg(long, value_name = "FILE.npy", group = "output", help_heading = "Outputs")]
    save_basis: Option<PathBuf>,
    /// Put the input's sound in --out, --fg and --preview. Without it they are silent, so that the voices of those who
    /// were removed do not come along unasked
    #[arg(long, help_heading = "Outputs")]
    sound: bool,
    /// Replace outputs that exist
    #[arg(long, help_heading = "Outputs")]
    overwrite: bool,

    /// Read the stream whose URL is in this file, which keeps its password off the command line
    #[arg(long, value_name = "FILE", conflicts_with = "inputs", help_heading = "Input")]
    url_file: Option<PathBuf>,
    /// The first frame: a number (470) or a time (12.5s, 01:30)
    #[arg(long, value_name = "T", help_heading = "Input")]
    start: Option<Position>,
    /// The last frame, likewise
    #[arg(long, value_name = "T", help_heading = "Input")]
    end: Option<Position>,
    /// Resize the frames first
    #[arg(long, value_name = "WxH", value_parser = parse_size, help_heading = "Input")]
    scale: Option<(usize, usize)>,
    /// Which channel of a TIFF stack, or of pictures that are named by channel, counted from 1 [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..), help_heading = "Input")]
    channel: Option<u16>,
    /// Which array of a .mat file [default: the largest]
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    variable: Option<String>,
    /// The rows of a .npy matrix, or the columns of a .mat one, are pictures of this size
    #[arg(long, value_name = "WxH", value_parser = parse_size, help_heading = "Input")]
    frame_size: Option<(usize, usize)>,
    /// A picture whose white is watched; nothing outside it is foreground
    #[arg(long, value_name = "IMAGE", help_heading = "Input")]
    roi: Option<PathBuf>,
    /// Watch only this rectangle, in the input's pixels from the top left; repeatable
    #[arg(long, value_name = "X,Y,W,H", value_parser = parse_rectangle, help_heading = "Input")]
    watch: Vec<[u32; 4]>,
    /// Do not watch this rectangle; repeatable
    #[arg(long, value_name = "X,Y,W,H", value_parser = parse_rectangle, help_heading = "Input")]
    ignore: Vec<[u32; 4]>,
    /// Look at key frames, and decode in full only around those that show something. It misses a visit that falls
    /// wholly between two key frames
    #[arg(long, conflicts_with_all = ["out", "fg", "masks", "preview", "offline"], help_heading = "Input")]
    quick: bool,

    /// Threads for the model and for each encoder; with more than one, the decoder gets three times as many [default: one a core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(0..=1024))]
    threads: Option<u16>,
    /// Print only errors and damage
    #[arg(short, long)]
    quiet: bool,

    #[command(flatten)]
    settings: SettingsArguments,
    /// s-ReProCS, or a method that the paper compares it with [default: reprocs]
    #[arg(long, value_name = "NAME", value_parser = ["reprocs", "altproj", "pcp", "rpca-gd", "grasta", "orpca"])]
    method: Option<String>,
    /// More finds fainter objects, less gives fewer false alarms; try 0.5 to 2 [default: 1]
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    sensitivity: Option<f64>,
    /// Learn the first subspace from this many frames (t_train)
    #[arg(long, value_name = "N")]
    train_frames: Option<u32>,
    /// The dimension of the subspace (r)
    #[arg(long, value_name = "R")]
    rank: Option<u32>,
    /// Read the input again, and use later frames to repair earlier ones
    #[arg(long)]
    offline: bool,
    /// Start from this n x r basis instead of learning one
    #[arg(long, value_name = "FILE.npy")]
    basis: Option<PathBuf>,
    /// Start from a saved model and its settings, with no training
    #[arg(long, value_name = "FILE")]
    load_model: Option<PathBuf>,
    /// Start from this picture of the empty scene, so that someone who never leaves is foreground too
    #[arg(long, value_name = "IMAGE", conflicts_with = "load_model")]
    from_plate: Option<PathBuf>,
    /// Stop the model from adapting
    #[arg(long)]
    freeze: bool,
    #[command(flatten)]
    dump: super::dump::DumpArguments,
    /// What --out shows: the model of the background, or the frame with its objects and their shadows filled in
    /// [default: model; for an array's own values, filled]
    #[arg(long, value_name = "KIND", value_parser = ["model", "filled"])]
    background: Option<String>,
    /// What --fg shows: the objects on black, the objects with alpha (.mov, .webm, .mkv or a folder), or frame less model,
    /// which is mid-grey at zero in a format with no negative numbers
    #[arg(long, value_name = "KIND", value_parser = ["black", "alpha", "residual"])]
    foreground: Option<String>,
    /// H.264 or VP9 quality, from 1 (best) to 51 [default: as good as 18, and faster for nearly still videos]
    #[arg(long, value_name = "Q")]
    crf: Option<f64>,
}

fn parse_size(text: &str) -> Result<(usize, usize), String> {
    let sides = text.split_once(['x', 'X']).and_then(|(width, height)| width.parse().ok().zip(height.parse().ok()));
    let (width, height) = sides.ok_or("expected a width and a height, such as 640x360")?;
    let limit = format!(
        "each side must be from 1 to {}, and the whole at most {} pixels",
        limits::MAX_SIDE,
        limits::MAX_PIXELS
    );
    limits::check_frame_size(width, height).map(|()| (width, height)).map_err(|_| limit)
}

fn parse_rectangle(text: &str) -> Result<[u32; 4], &'static str> {
    let numbers: Option<Vec<u32>> = text.split(',').map(|number| number.trim().parse().ok()).collect();
    numbers
        .and_then(|numbers| numbers.try_into().ok())
        .ok_or("expected left, top, width and height in pixels, such as 100,50,320,240")
}

impl SeparateArguments {
    fn settings(&self, model: Option<&SavedModel>, journal: &Journal) -> Result<RunSettings> {
        let mut layers = self.settings.layers(model.map_or_else(|| Ok(Layers::defaults()), SavedModel::layers)?)?;
        let rectangles = |given: &[[u32; 4]]| {
            (!given.is_empty()).then(|| given.iter().map(|sides| sides.to_vec()).collect::<Vec<_>>().into())
        };
        let flags: [(&str, Option<toml::Value>); 10] = [
            ("method", self.method.clone().map(Into::into)),
            ("input.watch", rectangles(&self.watch)),
            ("input.ignore", rectangles(&self.ignore)),
            ("t_train", self.train_frames.map(Into::into)),
            ("rank", self.rank.map(Into::into)),
            ("offline", self.offline.then_some(true.into())),
            ("scene.sensitivity", self.sensitivity.map(Into::into)),
            ("output.background", self.background.clone().map(Into::into)),
            ("output.foreground", self.foreground.clone().map(Into::into)),
            ("output.crf", self.crf.map(Into::into)),
        ];
        flags.into_iter().try_for_each(|(key, value)| value.map_or(Ok(()), |value| layers.set(key, value)))?;
        if let Some(path) = &self.basis {
            layers.set_basis(path);
        }
        layers.notices().iter().for_each(|notice| journal.notice(notice));
        let mut settings = layers.settings()?;
        settings.read_weights()?;
        self.dump.attach_to(&mut settings.scene)?;
        Ok(settings)
    }

    /// The same for one sequence of a benchmark.
    fn of_member(&self, member: &Member) -> Result<Self> {
        let mut own = Self { inputs: vec![member.folder.clone().into()], ..self.clone() };
        for path in [&mut own.out, &mut own.fg, &mut own.masks, &mut own.preview].into_iter().flatten() {
            *path = member.output(path, matches!(Container::of(path), Ok(Container::Folder)))?;
        }
        own.clips = own.clips.map(|path| member.output(&path, true)).transpose()?;
        let Self { plate, events, boxes, tracks, reel, files, review, report, save_model, save_basis, .. } = &mut own;
        for path in
            [plate, events, boxes, tracks, reel, files, review, report, save_model, save_basis].into_iter().flatten()
        {
            *path = member.output(path, false)?;
        }
        Ok(own)
    }

    fn into_job(self, journal: Journal) -> Result<Job> {
        match (self.start, self.end) {
            (Some(Position::Frame(start)), Some(Position::Frame(end))) if start > end => {
                bail!(Usage(format!("--start {start} is after --end {end}")))
            }
            (Some(Position::Seconds(start)), Some(Position::Seconds(end))) if start > end => {
                bail!(Usage(format!("--start {start}s is after --end {end}s")))
            }
            _ => {}
        }
        let is_live =
            |name: &&OsString| *name == "-" || (name.to_string_lossy().contains("://") && !Path::new(name).exists());
        if let Some(name) = self.inputs.iter().find(is_live).filter(|_| self.inputs.len() > 1) {
            bail!(Usage(format!("unexpected input {}: only files can be read one after another", name.display())));
        }
        let model = self.load_model.as_deref().map(SavedModel::read).transpose()?;
        let settings = self.settings(model.as_ref(), &journal)?;
        if self.quick && (settings.tracker.offline || settings.input.at_once) {
            bail!(Usage("--quick cannot be used with offline or input.at_once".to_owned()));
        }
        let for_tracker = [
            ("--load-model", model.is_some()),
            ("--save-model", self.save_model.is_some()),
            ("--basis", settings.basis_file.is_some()),
            ("--from-plate", self.from_plate.is_some()),
            ("--freeze", self.freeze),
            ("--quick", self.quick),
        ];
        let method = settings.tracker.method;
        if let Some((flag, _)) = for_tracker.iter().find(|(_, is_given)| *is_given && method != Method::ReProCs) {
            bail!(Usage(format!("{flag} is for s-ReProCS, and the method is {method}")));
        }
        if settings.input.at_once && settings.basis_file.is_some() {
            bail!(Usage("input.at_once learns its own basis, so none can be given".to_owned()));
        }
        let input = match &self.url_file {
            Some(path) => Input::of_url(secrets::read_url(path)?),
            None => identify(&self.inputs, self.channel.map(usize::from), &journal)?,
        };
        Ok(Job {
            input,
            settings,
            span: Span { start: self.start, end: self.end },
            scale: self.scale,
            channel: self.channel.map(usize::from),
            variable: self.variable,
            frame_size: self.frame_size,
            roi: self.roi,
            plate: self.from_plate,
            model,
            freeze: self.freeze,
            quick: self.quick,
            destinations: Destinations {
                background: self.out,
                foreground: self.fg,
                masks: self.masks,
                preview: self.preview,
                plate: self.plate,
                events: self.events,
                boxes: self.boxes,
                tracks: self.tracks,
                clips: self.clips,
                reel: self.reel,
                files: self.files,
                review: self.review,
                report: self.report,
                model: self.save_model,
                basis: self.save_basis,
            },
            sound: self.sound,
            overwrite: self.overwrite,
            config_file: self.settings.config,
            model_file: self.load_model,
            url_file: self.url_file,
            journal,
        })
    }
}

pub fn run(arguments: SeparateArguments) -> Result<u8> {
    interrupt::install()?;
    let members = dataset::members(&arguments.inputs)?;
    if members.is_empty() {
        return run_one(arguments);
    }
    dataset::run(&members, arguments.quiet, |member| run_one(arguments.of_member(member)?))
}

/// Returns the exit status.
fn run_one(arguments: SeparateArguments) -> Result<u8> {
    let quiet = arguments.quiet;
    let bar = Bar::new(quiet);
    let journal = bar.journal();
    let report = with_threads(arguments.threads, || pipeline::run(arguments.into_job(journal.clone())?, &bar))?;
    drop(bar);
    let warnings = journal.entries().warnings;
    report.damage.iter().for_each(|damage| tell(&format!("reprocs: warning: {damage}")));
    let reader_left = report.interrupted && !interrupt::requested();
    if !quiet && !reader_left {
        report
            .notices
            .iter()
            .filter(|notice| !warnings.contains(notice))
            .for_each(|notice| tell(&format!("reprocs: notice: {notice}")));
        tell(&summary(&report));
    }
    Ok(match (interrupt::requested(), report.damage.is_empty()) {
        (true, _) => interrupt::STATUS,
        (false, true) => 0,
        (false, false) => DAMAGED_INPUT,
    })
}

fn summary(report: &Report) -> String {
    let Report { frames, width, height, .. } = *report;
    if frames == 0 {
        return "reprocs: interrupted; nothing was written".to_owned();
    }
    let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let seconds = report.timings.total_seconds;
    let foreground =
        100.0 * report.foreground_fraction.iter().map(|&share| f64::from(share)).sum::<f64>() / frames as f64;
    format!(
        "{}{} of {width}x{height} in {seconds:.1} s ({:.0} a second): {foreground:.1}% foreground, {}, {}",
        if report.interrupted { "interrupted after " } else { "" },
        counted(frames as usize, "frame"),
        frames as f64 / seconds,
        counted(report.events.len(), "event"),
        counted(report.changes.len(), "background change"),
    )
}
