//! Opening a container, finding its main video stream, and reading that stream's packets.

use std::ffi::{CString, c_int, c_void};
use std::io::{self, Read};
use std::ptr::{null, null_mut};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use ffmpeg_next::format::context::{self, StreamIo};
use ffmpeg_next::format::stream::{Disposition, Stream};
use ffmpeg_next::{Dictionary, Error, Packet, codec::Id, ffi, media};

use super::symptoms::{self, Symptom};
use super::{AGAIN, Tape, check, file_url};
use crate::media::parts::Clock;
use crate::media::{Input, interrupt};
use crate::system::limits::{MAX_PIXELS, check_frame_size, check_memory};

/// What a stream's URL may lead to. It has no `file`, so that a server cannot name local files.
const NETWORK_PROTOCOLS: &str = "http,https,httpproxy,tls,tcp,udp,rtp,srtp,rtmp,rtmps,srt,crypto";

const PLAYLIST_FILES: &str =
    "3gp,aac,ac3,avi,bin,cmfa,cmfv,eac3,fmp4,key,m3u8,m4a,m4s,m4v,mkv,mov,mp2,mp3,mp4,mpeg,mpegts,mpg,ts,vtt";

/// When FFmpeg must give up waiting for the network.
struct Deadline {
    timeout: Duration,
    at: Mutex<Instant>,
}

impl Deadline {
    fn renew(&self) {
        *self.at.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now() + self.timeout;
    }

    fn has_passed(&self) -> bool {
        Instant::now() > *self.at.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

unsafe extern "C" fn should_give_up(deadline: *mut c_void) -> c_int {
    // SAFETY: the pointer is to the demuxer's deadline, which is dropped after the context that calls this.
    c_int::from(interrupt::requested() || unsafe { &*deadline.cast::<Deadline>() }.has_passed())
}

pub struct Demuxer {
    // Declared before the deadline, so that it is dropped first.
    pub(super) context: context::Input,
    deadline: Arc<Deadline>,
    stream: usize,
    tape: Option<Tape>,
    /// The byte after the latest packet.
    end_of_packet: i64,
    /// The video stream's packets so far.
    pub packets_read: u64,
}

impl Demuxer {
    pub fn open(input: &Input, timeout: Duration, checks_certificate: bool) -> Result<Self> {
        symptoms::install();
        let deadline = Arc::new(Deadline { timeout, at: Mutex::new(Instant::now() + timeout) });
        let mut context =
            open_container(input, &deadline, checks_certificate).map_err(|error| explain(error, &deadline))?;
        ensure!(!matches!(context.format().name(), "tty" | "bin"), "it is text, not video");
        if let Some((width, height)) =
            main_stream(&context).map(|stream| size_of_stream(&stream)).filter(|size| size.0 > 0)
        {
            check_frame_size(width, height)?;
            check_memory(width * height * 8, "use a smaller input")?;
        }
        if input.is_live() && is_bare(&context) {
            stamp_on_arrival(&mut context);
        }
        deadline.renew();
        let probed = probe_streams(&mut context);
        let stream = main_stream(&context).map(|stream| (stream.index(), size_of_stream(&stream)));
        if stream.is_none_or(|(_, size)| size.0 == 0) {
            probed.map_err(|error| explain(error.into(), &deadline))?;
            if let Some(known) = known_cause() {
                return Err(known);
            }
        }
        let (stream, (width, height)) = stream.context("it has no video stream")?;
        if width > 0 {
            check_frame_size(width, height)?;
        }
        // Probing decodes a little, and may start in the middle of a picture.
        symptoms::take(Symptom::Damage);
        let mut demuxer = Self { context, deadline, stream, tape: None, end_of_packet: 0, packets_read: 0 };
        demuxer.read_sound(false);
        Ok(demuxer)
    }

    /// Says whether the sound is wanted besides the main stream. No other stream is read, or downloaded.
    pub(super) fn read_sound(&mut self, is_wanted: bool) {
        let sound = self.context.streams().best(media::Type::Audio).filter(|_| is_wanted).map(|stream| stream.index());
        for mut stream in self.context.streams_mut() {
            let is_read = stream.index() == self.stream || Some(stream.index()) == sound;
            // SAFETY: the stream belongs to the open context, and this field may be set at any time.
            unsafe {
                (*stream.as_mut_ptr()).discard =
                    if is_read { ffi::AVDiscard::AVDISCARD_DEFAULT } else { ffi::AVDiscard::AVDISCARD_ALL }
            };
        }
    }

    /// Whether it is pictures alone, with no times.
    pub fn is_bare(&self) -> bool {
        is_bare(&self.context)
    }

    /// Whether its frames are not known to be interlaced.
    pub fn is_progressive(&self) -> bool {
        // SAFETY: every stream has codec parameters. The field is read as the plain number that it is.
        let order = unsafe { (&raw const (*(*self.stream().as_ptr()).codecpar).field_order).cast::<u32>().read() };
        order <= ffi::AVFieldOrder::AV_FIELD_PROGRESSIVE as u32
    }

    /// At the end: whether more was read than the packets hold.
    pub fn has_bytes_left_over(&self) -> bool {
        // SAFETY: the context is open; `pb` is null for formats that do their own input.
        unsafe { (*self.context.as_ptr()).pb.as_ref() }
            .is_some_and(|input| self.end_of_packet > 0 && input.pos > self.end_of_packet)
    }

    pub fn stream(&self) -> Stream<'_> {
        self.context.stream(self.stream).expect("streams are never removed")
    }

    /// From now on, the packets that are read go to `tape` too, as a new connection's.
    pub fn record_to(&mut self, tape: Option<Tape>) {
        tape.iter().for_each(Tape::splice);
        self.read_sound(tape.is_some());
        self.tape = tape;
    }

    pub fn clock(&self) -> Option<Clock> {
        let stream = self.stream();
        [self.context.metadata(), stream.metadata()].iter().find_map(|tags| Clock::parse(tags.get("creation_time")?))
    }

    pub fn container(&self) -> String {
        self.context.format().name().to_owned()
    }

    /// In seconds, if the container says.
    pub fn duration(&self) -> Option<f64> {
        (self.context.duration() > 0).then(|| self.context.duration() as f64 / f64::from(ffi::AV_TIME_BASE))
    }

    /// Whether the whole length is known: a recording, not a camera.
    pub fn is_finite(&self) -> bool {
        self.duration().is_some() || self.context.io_size().is_some_and(|size| size > 0)
    }

    /// Whether the container's clock may jump, as in broadcast streams.
    pub fn has_clock_breaks(&self) -> bool {
        // SAFETY: an open input has a format, which is static data.
        unsafe { (*self.context.format().as_ptr()).flags & ffi::AVFMT_TS_DISCONT != 0 }
    }

    /// The frame rate and the shape of a pixel, as FFmpeg's own tools would judge them.
    pub fn rate_and_pixel_aspect(&mut self) -> (ffi::AVRational, ffi::AVRational) {
        // SAFETY: the stream belongs to the context, and both functions accept a null frame.
        unsafe {
            let stream = self.stream().as_ptr().cast_mut();
            let context = self.context.as_mut_ptr();
            (
                ffi::av_guess_frame_rate(context, stream, null_mut()),
                ffi::av_guess_sample_aspect_ratio(context, stream, null_mut()),
            )
        }
    }

    /// The video stream's next packet, or `None` at its proper end.
    pub fn next_packet(&mut self) -> Result<Option<Packet>> {
        // Some demuxers step over bad data one error at a time; others repeat the error for ever.
        const MOST_RETRIES: usize = 1000;
        let mut errors = 0;
        self.deadline.renew();
        loop {
            let mut packet = Packet::empty();
            let status = packet.read(&mut self.context);
            if let Some(tape) = self.tape.as_ref().filter(|_| status.is_ok()) {
                tape.record(&self.context, self.stream, &packet);
            }
            match status {
                Ok(()) if packet.stream() == self.stream && packet.size() > 0 => {
                    if errors > 0 {
                        packet.set_flags(packet.flags() | ffmpeg_next::packet::Flags::CORRUPT);
                    }
                    self.end_of_packet = packet.position() as i64 + packet.size() as i64;
                    self.packets_read += 1;
                    return Ok(Some(packet));
                }
                Ok(()) => {}
                Err(_) if interrupt::requested() => return Ok(None),
                Err(AGAIN) if !self.deadline.has_passed() => std::thread::sleep(Duration::from_millis(5)),
                Err(Error::InvalidData) if errors < MOST_RETRIES => errors += 1,
                Err(Error::Eof) if errors > 0 => bail!(Error::InvalidData),
                Err(error) => {
                    // FFmpeg calls it an error when a server ends a stream of no stated length in the only way it can.
                    let is_end = |error: &Error| *error == Error::Other { errno: libc::EIO } && !self.is_finite();
                    let cause = if error == Error::Eof { self.transport_error() } else { Some(error) };
                    return cause
                        .filter(|cause| !is_end(cause))
                        .map_or(Ok(None), |cause| Err(explain(cause.into(), &self.deadline)));
                }
            }
        }
    }

    /// Many demuxers report a failed read as the end of the file, and leave the cause here.
    fn transport_error(&self) -> Option<Error> {
        // SAFETY: the context is open; `pb` is null for formats that do their own input.
        let status = unsafe { (*self.context.as_ptr()).pb.as_ref() }?.error;
        check(status).err().filter(|error| *error != Error::Eof)
    }
}

fn is_bare(context: &context::Input) -> bool {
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

fn known_cause() -> Option<anyhow::Error> {
    if symptoms::take(Symptom::NotLocal) {
        return Some(anyhow!("it refers to a network address or a file elsewhere, which an input may not open"));
    }
    if symptoms::take(Symptom::TooLarge) {
        return Some(anyhow!(
            "its frames are empty or too large: the limit is {MAX_PIXELS} pixels, so shrink the input first"
        ));
    }
    symptoms::take(Symptom::NoIndex)
        .then(|| anyhow!("the recording is unfinished: it has no index (moov atom), as when a camera loses power"))
}

fn explain(error: anyhow::Error, deadline: &Deadline) -> anyhow::Error {
    known_cause().unwrap_or_else(|| match error.downcast_ref::<Error>() {
        Some(Error::Exit) if !interrupt::requested() => {
            anyhow!("timed out: nothing came for {} seconds", deadline.timeout.as_secs_f64())
        }
        Some(Error::InvalidData | Error::Eof) => anyhow!("it is not a video that FFmpeg knows, or it is damaged"),
        _ => error,
    })
}

fn open_container(input: &Input, deadline: &Arc<Deadline>, checks_certificate: bool) -> Result<context::Input> {
    let mut options = Dictionary::new();
    options
        .set("protocol_whitelist", if matches!(input, Input::Url(_)) { NETWORK_PROTOCOLS } else { "file,crypto,data" });
    // A playlist may name media and the keys to them, but no other kind of file.
    options.set("allowed_extensions", PLAYLIST_FILES);
    if checks_certificate {
        super::tls::ask_for_check(&mut options);
    }
    options.set("pattern_type", "none");
    options.set("rtsp_flags", "prefer_tcp");
    let (url, mut pipe) = match input {
        Input::Url(url) => (CString::new(url.as_str())?, None),
        Input::Video(path) => (file_url(path)?, None),
        Input::Pipe(path) => {
            let path = path.clone();
            (CString::default(), Some(StreamIo::from_read(PipeReader::new(move || std::fs::File::open(path)))?))
        }
        _ => (CString::default(), Some(StreamIo::from_read(PipeReader::new(|| Ok(io::stdin())))?)),
    };
    // SAFETY: the context is checked for null, and avformat_open_input frees it on failure. On success the wrapper
    // owns it, and keeps `pipe` alive as long. The options are handed over, and what is left of them is freed.
    unsafe {
        let mut context = ffi::avformat_alloc_context();
        ensure!(!context.is_null(), "out of memory");
        if matches!(input, Input::Url(_)) {
            (*context).interrupt_callback = ffi::AVIOInterruptCB {
                callback: Some(should_give_up),
                opaque: Arc::as_ptr(deadline).cast_mut().cast(),
            };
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

/// Moving pictures come before stills, then the largest, then the one marked as default, then the first.
fn main_stream(context: &context::Input) -> Option<Stream<'_>> {
    let is_video = |stream: &Stream| {
        stream.parameters().medium() == media::Type::Video && !stream.disposition().contains(Disposition::ATTACHED_PIC)
    };
    context.streams().filter(is_video).max_by_key(|stream| {
        let still_codec = matches!(stream.parameters().id(), Id::PNG | Id::MJPEG | Id::BMP);
        let moving = stream.frames() > 1 || (stream.frames() == 0 && !still_codec);
        let (width, height) = size_of_stream(stream);
        (moving, width * height, stream.disposition().contains(Disposition::DEFAULT), std::cmp::Reverse(stream.index()))
    })
}

/// Reads a pipe on a thread of its own, so that Ctrl-C ends a wait for it.
struct PipeReader {
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: io::Cursor<Vec<u8>>,
}

impl PipeReader {
    fn new<R: Read>(open: impl FnOnce() -> io::Result<R> + Send + 'static) -> Self {
        let (sender, chunks) = sync_channel(8);
        std::thread::spawn(move || {
            let forward = || {
                let mut pipe = open()?;
                let mut buffer = vec![0; 1 << 16];
                loop {
                    let length = pipe.read(&mut buffer)?;
                    if length == 0 || sender.send(Ok(buffer[..length].to_vec())).is_err() {
                        return Ok(());
                    }
                }
            };
            forward().map_err(|error| sender.send(Err(error))).ok();
        });
        Self { chunks, current: io::Cursor::default() }
    }
}

impl Read for PipeReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            match self.chunks.recv_timeout(Duration::from_millis(50)) {
                Ok(chunk) => self.current = io::Cursor::new(chunk?),
                Err(RecvTimeoutError::Timeout) if !interrupt::requested() => {}
                Err(_) => return Ok(0),
            }
        }
        self.current.read(out)
    }
}
