//! The packets of a container's main video stream, and of the files that continue it.

mod sound;

use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use ffmpeg_next::codec::packet::{Flags, Mut};
use ffmpeg_next::format::stream::Stream;
use ffmpeg_next::{Error, Packet, ffi};

use super::container::{InputContainer, Manner, explain, is_bare, is_moving, video_streams};
use super::location::Location;
use crate::ffmpeg::glue::{AGAIN, check};
use crate::ffmpeg::stream::StreamInfo;
use crate::ffmpeg::symptoms::{Symptom, Symptoms};
use crate::interrupt;
use crate::recording::clock::Clock;

pub const CUT_SHORT: &str = "it is cut short";

/// Whether a stream is known to have an end.
#[derive(Clone, Copy, PartialEq)]
pub enum Nature {
    Recording,
    Live,
    /// A pipe, or a download that states no length.
    Unknown,
}

pub struct Demuxer {
    container: InputContainer,
    pub nature: Nature,
    pub info: Arc<StreamInfo>,
    /// The sound stream's index, if it is read, and its packets that have not been taken yet.
    sound_stream: Option<(usize, Arc<StreamInfo>)>,
    wants_sound: bool,
    pub sound: Vec<(Arc<StreamInfo>, Packet)>,
    pub symptoms: Symptoms,
    /// The byte after the latest packet.
    end_of_packet: i64,
    /// The video stream's packets so far.
    pub packets_read: u64,
    /// For each later file that has been reached, the packets before it.
    file_starts: Vec<u64>,
    rest: Rest,
}

/// The files after the first.
enum Rest {
    /// Their bytes follow on, from these places.
    Bytes(Vec<i64>),
    /// Each is a container of its own.
    Containers {
        paths: std::vec::IntoIter<PathBuf>,
        /// In the first file's ticks: when the next packet is due, and what is added to the current file's stamps.
        due: i64,
        shift: Option<i64>,
    },
}

impl Demuxer {
    pub fn open(location: &Location, manner: &Manner) -> Result<Self> {
        let (first, later) = match location {
            Location::Files(paths) => (&Location::file(&paths[0]), &paths[1..]),
            _ => (location, &[][..]),
        };
        let rest = Rest::Containers { paths: Vec::from(later).into_iter(), due: 0, shift: Some(0) };
        let demuxer = Self::of(InputContainer::open(first, manner)?, rest, location);
        let (Location::Files(paths), true) = (location, !later.is_empty() && demuxer.is_byte_stream()) else {
            return Ok(demuxer);
        };
        let lengths = paths[..later.len()].iter().map(|path| path.metadata().map_or(0, |found| found.len() as i64));
        let places = lengths.scan(0, |end, length| Some(std::mem::replace(end, *end + length) + length)).collect();
        Ok(Self::of(InputContainer::open(location, manner)?, Rest::Bytes(places), location))
    }

    pub fn of_file(path: &Path) -> Result<Self> {
        Self::open(&Location::file(path), &Manner::default())
    }

    /// Quicker, but its packets may not be fit to decode.
    pub fn glance(path: &Path) -> Result<Self> {
        Self::open(&Location::file(path), &Manner { is_glance: true, ..Manner::default() })
    }

    fn of(mut container: InputContainer, rest: Rest, location: &Location) -> Self {
        // SAFETY: the stream belongs to the context, and the function accepts a null frame.
        let aspect = unsafe {
            let context = container.context.as_mut_ptr();
            ffi::av_guess_sample_aspect_ratio(context, *(*context).streams.add(container.stream), null_mut())
        };
        let stream = container.context.stream(container.stream).expect("streams are never removed");
        let mut demuxer = Self {
            info: StreamInfo::of(&stream, (aspect.num, aspect.den)).into(),
            nature: Nature::Recording,
            symptoms: container.symptoms.only(Symptom::LostSegment),
            container,
            sound_stream: None,
            wants_sound: false,
            sound: Vec::new(),
            end_of_packet: 0,
            packets_read: 0,
            file_starts: Vec::new(),
            rest,
        };
        demuxer.read_sound(false);
        demuxer.nature = demuxer.nature_at(location);
        demuxer
    }

    fn nature_at(&self, location: &Location) -> Nature {
        let (head, container) = (self.container.connection.as_ref().and_then(|own| own.head()), self.container());
        // A fragmented MP4 states only the length of its first fragments.
        let has_length = self.duration().is_some() && !(container.starts_with("mov") && self.stream().frames() == 0);
        match (location, head) {
            (Location::Files(_), _) => Nature::Recording,
            _ if has_length => Nature::Recording,
            (Location::Url(_), _) if head.is_none() || self.is_playlist() => Nature::Live,
            (_, Some(head)) if head.mime_type.starts_with("multipart/x-mixed-replace") => Nature::Live,
            (_, Some(head)) if head.is_file => Nature::Recording,
            (Location::Url(_), _) if container == "mpjpeg" => Nature::Live,
            _ => Nature::Unknown,
        }
    }

    pub fn is_playlist(&self) -> bool {
        ["hls", "dash"].contains(&self.container.context.format().name())
    }

    /// When it was opened, in seconds since 1970.
    pub fn opened(&self) -> f64 {
        self.container.opened
    }

    /// Whether it has footage besides the stream that is read. A playlist's streams are one footage in several sizes.
    pub fn has_other_footage(&self) -> bool {
        !self.is_playlist() && video_streams(&self.container.context).filter(is_moving).count() > 1
    }

    /// Whether it is a download of a stated size, and no connection has failed.
    pub fn has_all_its_bytes(&self) -> bool {
        let InputContainer { connection, link, .. } = &self.container;
        let size = connection.as_ref().and_then(|own| own.head()?.size);
        size.is_some() && link.failure().is_none() && !link.has_timed_out()
    }

    /// Whether a playlist's segment has been lost, wholly or in part, since this was last asked.
    pub fn take_lost_segment(&mut self) -> bool {
        self.symptoms.take(Symptom::LostSegment)
            | self.container.connection.as_ref().is_some_and(|own| own.take_broken_entry())
    }

    /// At the end: the cause, if its bytes have ended too soon.
    pub fn why_cut_short(&self) -> Option<String> {
        let lacks_bytes = self.container() == "yuv4mpegpipe" && self.has_bytes_left_over();
        (self.symptoms.has(Symptom::CutShort) || lacks_bytes).then(|| CUT_SHORT.to_owned())
    }

    /// Whether it is pictures alone, with no times.
    pub fn is_bare(&self) -> bool {
        is_bare(&self.container.context)
    }

    /// Whether it has no header or index, so that it may be cut at any byte.
    pub fn is_byte_stream(&self) -> bool {
        ["mpegts", "mpeg", "mpegvideo", "h264", "hevc", "m4v", "mjpeg", "jpeg_pipe"]
            .contains(&self.container.context.format().name())
    }

    /// Whether its frames are not known to be interlaced.
    pub fn is_progressive(&self) -> bool {
        // SAFETY: every stream has codec parameters. The field is read as the plain number that it is.
        let order = unsafe { (&raw const (*(*self.stream().as_ptr()).codecpar).field_order).cast::<u32>().read() };
        order <= ffi::AVFieldOrder::AV_FIELD_PROGRESSIVE as u32
    }

    /// At the end: whether more was read than the packets hold.
    fn has_bytes_left_over(&self) -> bool {
        // SAFETY: the context is open; `pb` is null for formats that do their own input.
        unsafe { (*self.container.context.as_ptr()).pb.as_ref() }
            .is_some_and(|input| self.end_of_packet > 0 && input.pos > self.end_of_packet)
    }

    pub fn stream(&self) -> Stream<'_> {
        self.container.context.stream(self.container.stream).expect("streams are never removed")
    }

    /// Which of the files holds the packet at this place.
    pub fn file_of(&self, packet: u64) -> usize {
        self.file_starts.partition_point(|&start| start <= packet)
    }

    pub fn tag(&self, name: &str) -> Option<String> {
        let stream = self.stream();
        [self.container.context.metadata(), stream.metadata()].iter().find_map(|tags| Some(tags.get(name)?.to_owned()))
    }

    /// When it says that it began.
    pub fn clock(&self) -> Option<Clock> {
        // Apple's programs put the time of the export in `creation_time`.
        let names = ["com.apple.quicktime.creationdate", "creation_time", "date", "date_recorded"];
        names.into_iter().find_map(|name| Clock::parse(&self.tag(name)?))
    }

    /// That of its first frame. It may have a stream of its own.
    pub fn timecode(&self) -> Option<String> {
        let mut streams = self.container.context.streams();
        self.tag("timecode").or_else(|| streams.find_map(|stream| Some(stream.metadata().get("timecode")?.to_owned())))
    }

    /// In seconds. The sound may be longer.
    pub fn video_duration(&self) -> Option<f64> {
        let stream = self.stream();
        let own = (stream.duration() > 0).then(|| self.info.seconds(stream.duration()));
        // Matroska states when it ends.
        let start =
            if self.container() == "matroska,webm" { self.info.seconds(stream.start_time().max(0)) } else { 0.0 };
        own.or(self.duration().map(|end| if start < end { end - start } else { end })).filter(|_| !self.is_bare())
    }

    pub fn container(&self) -> String {
        self.container.context.format().name().to_owned()
    }

    /// In seconds, if the container says.
    pub fn duration(&self) -> Option<f64> {
        (self.container.context.duration() > 0)
            .then(|| self.container.context.duration() as f64 / f64::from(ffi::AV_TIME_BASE))
    }

    /// Whether the container's clock may jump, as in broadcast streams.
    pub fn has_clock_breaks(&self) -> bool {
        // SAFETY: an open input has a format, which is static data.
        unsafe { (*self.container.context.format().as_ptr()).flags & ffi::AVFMT_TS_DISCONT != 0 }
    }

    /// The frame rate, as FFmpeg's own tools would judge it.
    pub fn guessed_rate(&mut self) -> ffi::AVRational {
        // SAFETY: the stream belongs to the context, and the function accepts a null frame.
        unsafe {
            let stream = self.stream().as_ptr().cast_mut();
            ffi::av_guess_frame_rate(self.container.context.as_mut_ptr(), stream, null_mut())
        }
    }

    /// The video stream's next packet, or `None` at its proper end.
    pub fn next_packet(&mut self) -> Result<Option<Packet>> {
        loop {
            if let Some(mut packet) = self.next_in_container()? {
                self.carry_on(&mut packet);
                self.packets_read += 1;
                return Ok(Some(packet));
            }
            let Rest::Containers { paths, shift, .. } = &mut self.rest else { return Ok(None) };
            let Some(path) = paths.next().filter(|_| !interrupt::requested()) else { return Ok(None) };
            *shift = None;
            self.container = InputContainer::open(&Location::file(path), &Manner::default())?;
            self.file_starts.push(self.packets_read);
            self.read_sound(self.wants_sound);
        }
    }

    /// Makes a packet of a later file one of the first file's stream.
    fn carry_on(&mut self, packet: &mut Packet) {
        let own_base = self.stream().time_base();
        match &mut self.rest {
            Rest::Bytes(places) => {
                let file_at = |place: i64| places.partition_point(|&start| start <= place);
                let file = file_at(packet.position() as i64).max(self.file_starts.len());
                self.file_starts.resize(file, self.packets_read);
                // SAFETY: the context is open, and has our own input.
                let read = unsafe { (*(*self.container.context.as_ptr()).pb).pos };
                // A recorder may count its packets anew in each file, which looks like a loss.
                if file_at(read) > file {
                    packet.set_flags(packet.flags() - Flags::CORRUPT);
                }
            }
            Rest::Containers { due, shift, .. } => {
                if !self.file_starts.is_empty() {
                    packet.rescale_ts(own_base, self.info.time_base);
                    let shift = *shift.get_or_insert(due.saturating_sub(packet.dts().or(packet.pts()).unwrap_or(0)));
                    shift_stamps(packet, shift);
                    // SAFETY: the packet is valid. What an edit list hides here are frames that the file before needs.
                    unsafe { (*packet.as_mut_ptr()).flags &= !ffi::AV_PKT_FLAG_DISCARD };
                }
                *due = packet.dts().or(packet.pts()).unwrap_or(*due).saturating_add(packet.duration().max(1));
            }
        }
    }

    fn next_in_container(&mut self) -> Result<Option<Packet>> {
        // Some demuxers step over bad data one error at a time; others repeat the error for ever.
        const MAX_RETRIES: usize = 1000;
        let (mut errors, link) = (0, self.container.link.clone());
        let remote = self.container.connection.is_some().then_some(&*link);
        link.renew_deadline();
        loop {
            let mut packet = Packet::empty();
            let read = self.symptoms.during(|| packet.read(&mut self.container.context));
            // What was fetched before a refusal is still good.
            read.or_else(|_| link.check_refusal())?;
            match read {
                Ok(()) if packet.stream() == self.container.stream && packet.size() > 0 => {
                    if self.symptoms.take(Symptom::Damage) || errors > 0 {
                        packet.set_flags(packet.flags() | Flags::CORRUPT);
                    }
                    self.end_of_packet = packet.position() as i64 + packet.size() as i64;
                    return Ok(Some(packet));
                }
                Ok(()) => self.keep_sound(packet),
                Err(_) if interrupt::requested() => return Ok(None),
                Err(AGAIN) if !link.has_timed_out() => std::thread::sleep(Duration::from_millis(5)),
                Err(Error::InvalidData) if errors < MAX_RETRIES => errors += 1,
                Err(Error::Eof) if errors > 0 => bail!(Error::InvalidData),
                Err(error) => {
                    // FFmpeg calls it an error when an RTMP server ends a stream in the only way it can.
                    let has_failed = link.failure().is_some();
                    let is_end = |error: &Error| {
                        *error == Error::Other { errno: libc::EIO } && self.nature != Nature::Recording && !has_failed
                    };
                    let cause = if error == Error::Eof { self.transport_error() } else { Some(error) };
                    let cause = cause.filter(|cause| !is_end(cause));
                    return cause.map_or(Ok(None), |cause| Err(explain(cause.into(), self.symptoms, remote)));
                }
            }
        }
    }

    /// Many demuxers report a failed read as the end of the file, and leave the cause here.
    fn transport_error(&self) -> Option<Error> {
        // SAFETY: the context is open; `pb` is null for formats that do their own input.
        let status = unsafe { (*self.container.context.as_ptr()).pb.as_ref() }?.error;
        check(status).err().filter(|error| *error != Error::Eof)
    }
}

fn shift_stamps(packet: &mut Packet, by: i64) {
    packet.set_pts(packet.pts().map(|stamp| stamp.saturating_add(by)));
    packet.set_dts(packet.dts().map(|stamp| stamp.saturating_add(by)));
}
