//! Opening a container, and finding its main video stream.

use std::ffi::CString;
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ffmpeg_next::codec::Id;
use ffmpeg_next::format::context::{self, StreamIo};
use ffmpeg_next::format::stream::{Disposition, Stream};
use ffmpeg_next::{Dictionary, Error, ffi, media};
use picture::limits::{MAX_PIXELS, check_frame_size};
use system::memory::check_memory;

use super::bytes::{Joined, PipeReader};
use super::location::Location;
use crate::ffmpeg::glue::{check, file_url};
use crate::ffmpeg::symptoms::{self, Symptom, Symptoms};
use crate::read::remote::{Connection, Link, MAX_REDIRECTS, Refusal};
use crate::recording::wall_clock;
use crate::{InputOptions, interrupt};

const PLAYLIST_FILES: &str =
    "3gp,aac,ac3,avi,bin,cmfa,cmfv,eac3,fmp4,key,m3u8,m4a,m4s,m4v,mkv,mov,mp2,mp3,mp4,mpeg,mpegts,mpg,ts,vtt";

/// How a container is to be opened.
#[derive(Clone, Default)]
pub struct Manner {
    pub timeout: Duration,
    pub is_insecure: bool,
    /// Whether its header is enough, where it has one. Finding out more means decoding.
    pub is_glance: bool,
}

impl Manner {
    pub fn of(options: &InputOptions) -> Self {
        Self { timeout: options.timeout, is_insecure: options.is_insecure, is_glance: false }
    }
}

pub struct InputContainer {
    // Declared first, so that it is dropped before what its callbacks use.
    pub context: context::Input,
    /// Present for a URL.
    pub connection: Option<Connection>,
    pub link: Arc<Link>,
    /// The index of the main video stream.
    pub stream: usize,
    /// When its header had come, in seconds since 1970.
    pub opened: f64,
    /// What showed while it was opened.
    pub symptoms: Symptoms,
}

impl InputContainer {
    /// The bytes of several files are read as one.
    pub fn open(location: &Location, manner: &Manner) -> Result<Self> {
        symptoms::install();
        let mut location = location.clone();
        for _ in 0..=MAX_REDIRECTS {
            let link = Arc::new(Link::new(manner.timeout, manner.is_insecure));
            let connection = match &location {
                Location::Url(url) => Some(Connection::open(url, &link)?),
                _ => None,
            };
            let mut symptoms = Symptoms::default();
            match symptoms.during(|| open_context(&location, connection.as_ref())) {
                Ok(context) => {
                    let mut container =
                        Self { context, connection, link, stream: 0, opened: wall_clock::now(), symptoms };
                    return container.find_stream(&location, manner).map(|stream| Self { stream, ..container });
                }
                Err(error) => match connection.as_ref().and_then(Connection::redirect) {
                    Some(target) => location = Location::Url(target?),
                    None => return Err(explain(error, symptoms, connection.map(|_| &*link))),
                },
            }
        }
        bail!("it redirects more than {MAX_REDIRECTS} times")
    }

    fn find_stream(&mut self, location: &Location, manner: &Manner) -> Result<usize> {
        let Self { context, connection, link, symptoms: seen, .. } = self;
        let remote = connection.as_ref().map(|_| &**link);
        ensure!(!matches!(context.format().name(), "tty" | "bin"), "it is text, not video");
        let size = main_stream(context).map(|stream| size_of_stream(&stream)).filter(|size| size.0 > 0);
        if let Some((width, height)) = size {
            check_frame_size(width, height)?;
            manner
                .is_glance
                .then_some(())
                .map_or_else(|| check_memory(width * height * 8, "use a smaller input"), Ok)?;
        }
        if location.is_live() && is_bare(context) {
            stamp_on_arrival(context);
        }
        link.renew_deadline();
        let is_known =
            manner.is_glance && size.is_some() && main_stream(context).is_some_and(|stream| stream.duration() > 0);
        let probed = if is_known { Ok(()) } else { seen.during(|| probe_streams(context)) };
        link.check_refusal()?;
        let stream = main_stream(context).map(|stream| (stream.index(), size_of_stream(&stream)));
        if stream.is_none_or(|(_, size)| size.0 == 0) {
            probed.map_err(|error| explain(error.into(), *seen, remote))?;
            known_cause(*seen, remote).map_or(Ok(()), Err)?;
        }
        let (stream, (width, height)) = stream.context("it has no video stream")?;
        if width > 0 {
            check_frame_size(width, height)?;
        }
        Ok(stream)
    }
}

/// Whether it is pictures alone, with no times.
pub fn is_bare(context: &context::Input) -> bool {
    let name = context.format().name().to_owned();
    name.ends_with("_pipe")
        || ["mjpeg", "mpjpeg", "mjpeg_2000", "h264", "hevc", "m4v", "h263", "av1", "obu"].contains(&name.as_str())
}

/// Stamps each packet with the time at which it is read, in case nothing better turns up.
fn stamp_on_arrival(context: &mut context::Input) {
    context.streams_mut().for_each(|mut stream| stream.set_time_base((1, 90_000)));
    // SAFETY: the context is open, and these options are read only by later calls.
    unsafe {
        let context = context.as_mut_ptr();
        ((*context).use_wallclock_as_timestamps, (*context).fps_probe_size) = (1, 0);
    }
}

/// `remote` is present for a URL.
fn known_cause(seen: Symptoms, remote: Option<&Link>) -> Option<anyhow::Error> {
    if seen.has(Symptom::NotLocal) {
        return Some(match remote {
            Some(_) => Refusal::of_unchecked().into(),
            None => anyhow!("it refers to a network address or a file elsewhere, which an input may not open"),
        });
    }
    if let Some(failure) = remote.and_then(Link::failure) {
        return Some(failure);
    }
    if seen.has(Symptom::TooLarge) {
        return Some(anyhow!(
            "its frames are empty or too large: the limit is {MAX_PIXELS} pixels, so shrink the input first"
        ));
    }
    seen.has(Symptom::NoIndex)
        .then(|| anyhow!("the recording is unfinished: it has no index (moov atom), as when a camera loses power"))
}

pub fn explain(error: anyhow::Error, seen: Symptoms, remote: Option<&Link>) -> anyhow::Error {
    known_cause(seen, remote).unwrap_or_else(|| match (error.downcast_ref::<Error>(), remote) {
        (Some(Error::Exit), Some(link)) if !interrupt::requested() => link.time_out(),
        (Some(Error::InvalidData | Error::Eof), _) => anyhow!("it is not a video that FFmpeg knows, or it is damaged"),
        _ => error,
    })
}

fn open_context(location: &Location, connection: Option<&Connection>) -> Result<context::Input> {
    let mut options = Dictionary::new();
    // What a playlist in a pipe plays cannot be known in time to keep an output from replacing it.
    options.set("protocol_whitelist", if location.is_live() { "none" } else { "file,crypto,data" });
    // A playlist may name media and the keys to them, but no other kind of file.
    options.set("allowed_extensions", PLAYLIST_FILES);
    options.set("pattern_type", "none");
    let (mut url, mut pipe) = match location {
        Location::Url(_) => (CString::default(), None),
        Location::Files(paths) if paths.len() == 1 => (file_url(&paths[0])?, None),
        Location::Files(paths) => (file_url(&paths[0])?, Some(StreamIo::from_read(Joined::new(paths.clone()))?)),
        Location::Pipe(path) => {
            let path = path.clone();
            (CString::default(), Some(StreamIo::from_read(PipeReader::new(move || std::fs::File::open(path)))?))
        }
        Location::Stdin => (CString::default(), Some(StreamIo::from_read(PipeReader::new(|| Ok(std::io::stdin())))?)),
    };
    // SAFETY: the context is checked for null, and avformat_open_input frees it on failure. On success the wrapper
    // owns it, and keeps `pipe` alive as long; the container keeps `connection`. The options are handed over, and
    // what is left of them is freed.
    unsafe {
        let mut context = ffi::avformat_alloc_context();
        ensure!(!context.is_null(), "out of memory");
        if let Some(connection) = connection {
            url = connection.attach(context, &mut options);
        }
        if let Some(pipe) = &mut pipe {
            (*context).pb = pipe.as_mut_ptr();
            (*context).flags |= ffi::AVFMT_FLAG_CUSTOM_IO;
        }
        let mut options = options.disown();
        let status =
            ffi::avformat_open_input(&mut context, url.as_ptr(), null::<ffi::AVInputFormat>() as _, &mut options);
        drop(Dictionary::own(options));
        check(status)?;
        // A program stream states the times of only some of its frames.
        if std::ffi::CStr::from_ptr((*(*context).iformat).name) == c"mpeg" {
            (*context).flags |= ffi::AVFMT_FLAG_GENPTS;
        }
        Ok(match pipe {
            Some(pipe) => context::Input::wrap_with_custom_io(context, pipe),
            None => context::Input::wrap(context),
        })
    }
}

/// Probing decodes frames, so the size limit must hold for it too.
fn probe_streams(context: &mut context::Input) -> Result<(), Error> {
    let limit = MAX_PIXELS.to_string();
    // SAFETY: FFmpeg wants one dictionary for each stream that the context has now, and leaves us to free them.
    unsafe {
        let limited = |_| Dictionary::from_iter([("max_pixels", limit.as_str())]).disown();
        let mut options: Vec<_> = (0..context.nb_streams()).map(limited).collect();
        let status = ffi::avformat_find_stream_info(
            context.as_mut_ptr(),
            if options.is_empty() { null_mut() } else { options.as_mut_ptr() },
        );
        options.into_iter().for_each(|options| drop(Dictionary::own(options)));
        check(status)
    }
}

fn size_of_stream(stream: &Stream) -> (usize, usize) {
    // SAFETY: every stream has codec parameters, which live as long as it does.
    let parameters = unsafe { &*(*stream.as_ptr()).codecpar };
    (parameters.width.max(0) as usize, parameters.height.max(0) as usize)
}

pub fn video_streams(context: &context::Input) -> impl Iterator<Item = Stream<'_>> {
    context.streams().filter(|stream| {
        stream.parameters().medium() == media::Type::Video && !stream.disposition().contains(Disposition::ATTACHED_PIC)
    })
}

pub fn is_moving(stream: &Stream) -> bool {
    let still_codec = matches!(stream.parameters().id(), Id::PNG | Id::MJPEG | Id::BMP);
    stream.frames() > 1 || (stream.frames() == 0 && !still_codec)
}

/// Moving pictures come before stills, then the largest, then the one marked as default, then the first.
fn main_stream(context: &context::Input) -> Option<Stream<'_>> {
    video_streams(context).max_by_key(|stream| {
        let moving = is_moving(stream);
        let (width, height) = size_of_stream(stream);
        (moving, width * height, stream.disposition().contains(Disposition::DEFAULT), std::cmp::Reverse(stream.index()))
    })
}
