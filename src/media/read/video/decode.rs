//! From packets to numbered frames, stepping over damage.

use std::collections::VecDeque;

use anyhow::Result;
use ffmpeg_next::frame::Video;
use ffmpeg_next::{Error, Packet, decoder};
use picture::limits::MAX_PIXELS;

use super::damage::Damage;
use super::history::{PacketHistory, Provenance};
use super::packets::{Next, Packets};
use crate::ffmpeg::frames::mend_tags;
use crate::ffmpeg::glue::AGAIN;
use crate::ffmpeg::stream::Purpose;
use crate::ffmpeg::symptoms::{self, Symptom};
use crate::recording::packet_buffer::PacketBuffer;
use crate::{InputOptions, Journal, interrupt};

pub struct Decoded {
    pub frame: Video,
    /// Counted from 1 in this stream.
    pub number: u64,
    pub source: Provenance,
    pub follows: Follows,
}

/// How a frame follows the one before.
#[derive(Clone, Copy, PartialEq)]
pub enum Follows {
    Directly,
    Skip,
    Reconnection,
}

pub struct Decoder {
    pub packets: Packets,
    pub codec: decoder::Video,
    /// On several threads, FFmpeg hides damage differently each time. So at its first sign, one thread takes over, and
    /// goes through the latest packets `again`.
    is_threaded: bool,
    again: VecDeque<Packet>,
    history: PacketHistory,
    pub number: u64,
    /// After a skip, the stamp of the key frame that decoding began at. Earlier frames lack their references.
    first_whole: Option<i64>,
    /// What follows a lost connection or a skip, held while the decoder drains.
    held: Option<Next>,
    follows: Follows,
    draining: bool,
    pub damage: Damage,
    pub failure: Option<String>,
    packet_buffer: Option<PacketBuffer>,
    journal: Journal,
}

impl Decoder {
    pub fn new(packets: Packets, options: &InputOptions) -> Result<Self> {
        let (landing, skipped) = (&packets.landing, packets.landing.skipped > 0);
        // The file before may have left a sign behind.
        symptoms::take(Symptom::Damage);
        options.packet_buffer.iter().for_each(PacketBuffer::splice);
        let purpose = if packets.location.is_live() { Purpose::Live } else { Purpose::File };
        Ok(Self {
            codec: packets.demuxer.info.open_decoder(purpose)?.video()?,
            is_threaded: rayon::current_num_threads() > 1,
            again: VecDeque::new(),
            history: PacketHistory::default(),
            number: landing.skipped,
            first_whole: landing.packets.front().and_then(Packet::pts).filter(|_| skipped),
            held: None,
            follows: Follows::Directly,
            draining: false,
            damage: Damage::new(options),
            failure: None,
            packet_buffer: options.packet_buffer.clone(),
            journal: options.journal.clone(),
            packets,
        })
    }

    pub fn name(&self) -> String {
        self.packets.location.name_of(self.packets.file())
    }

    pub fn next(&mut self) -> Result<Option<Decoded>> {
        // A decoder that fails for ever without asking for data must not hang the run.
        const MAX_FAILURES: usize = 100;
        let mut failures_left = MAX_FAILURES;
        loop {
            let mut frame = Video::empty();
            match self.codec.receive_frame(&mut frame) {
                Ok(()) => match self.accept(frame)? {
                    None => {}
                    decoded => return Ok(decoded),
                },
                Err(AGAIN) if !self.draining => {
                    self.feed()?;
                    failures_left = MAX_FAILURES;
                }
                Err(error) if error != Error::Eof && error != AGAIN && failures_left > 0 => {
                    self.note_failure(error)?;
                    failures_left -= 1;
                }
                Err(_) if symptoms::take(Symptom::Damage) && self.note_damage()? => {}
                Err(_) if self.resume()? => {}
                Err(_) => {
                    self.report_end();
                    return Ok(None);
                }
            }
        }
    }

    fn accept(&mut self, mut frame: Video) -> Result<Option<Decoded>> {
        let mut source = self.history.of(frame.pts()).copied().unwrap_or_default();
        let is_early = source.stamp.zip(self.first_whole).is_some_and(|(stamp, first)| stamp < first);
        let is_damaged = || symptoms::take(Symptom::Damage) | frame.is_corrupt() | frame.has_decode_errors();
        if source.is_done || is_early || (is_damaged() && self.note_damage()?) {
            return Ok(None);
        }
        frame.pts().into_iter().for_each(|serial| self.history.finish(serial));
        // SAFETY: the frame is valid.
        let decoded = Some(unsafe { (*frame.as_ptr()).pkt_dts }).filter(|&stamp| stamp != i64::MIN);
        source.stamp = self.history.best_stamp(source.stamp, decoded);
        (self.first_whole, self.number) = (None, self.number + 1);
        mend_tags(&mut frame);
        let follows = std::mem::replace(&mut self.follows, Follows::Directly);
        Ok(Some(Decoded { frame, number: self.number, source, follows }))
    }

    /// Once the decoder has drained, goes on after a lost connection or a skip. Returns false at the end.
    fn resume(&mut self) -> Result<bool> {
        let packet = match self.held.take() {
            Some(Next::Reconnected(packet)) => {
                self.journal.warning(format!("{} was lost after frame {}, and reconnected", self.name(), self.number));
                self.codec = self.packets.demuxer.info.open_decoder(Purpose::Live)?.video()?;
                (self.follows, self.is_threaded) = (Follows::Reconnection, rayon::current_num_threads() > 1);
                packet
            }
            Some(Next::AfterSkip(packet, skipped)) => {
                self.codec.flush();
                (self.follows, self.number, self.first_whole) = (Follows::Skip, self.number + skipped, packet.pts());
                packet
            }
            _ => return Ok(false),
        };
        (self.draining, self.history) = (false, PacketHistory::default());
        self.packet_buffer.iter().for_each(PacketBuffer::splice);
        self.admit(packet).map(|()| true)
    }

    fn feed(&mut self) -> Result<()> {
        if let Some(packet) = self.again.pop_front() {
            return self.send(packet);
        }
        let next = self.held.take().unwrap_or_else(|| self.packets.next());
        if self.packets.demuxer.take_lost_segment() && !interrupt::requested() {
            self.damage.note_lost_segment(self.name(), self.number);
        }
        match next {
            Next::Packet(packet) => return self.admit(packet),
            Next::End(failure) => {
                self.failure = failure.or(self.failure.take().filter(|_| self.number == 0));
                self.held = Some(Next::End(self.failure.clone()));
            }
            next => self.held = Some(next),
        }
        self.draining = true;
        self.codec.send_eof().or_else(|error| self.note_failure(error))
    }

    fn buffer_sound(&mut self) {
        let Some(packet_buffer) = &self.packet_buffer else { return };
        for (stream, sound) in self.packets.demuxer.sound.drain(..) {
            packet_buffer.add(&stream, &sound, true);
        }
    }

    /// After the last frame that is wanted: buffers the sound that is stored later than its picture.
    pub fn read_rest_of_sound(&mut self) {
        if self.packet_buffer.is_some() && self.held.is_none() {
            self.packets.demuxer.read_on_for_sound();
        }
        self.buffer_sound();
    }

    /// Takes a packet that is new.
    fn admit(&mut self, mut packet: Packet) -> Result<()> {
        self.buffer_sound();
        let buffered = self.packet_buffer.as_ref().and_then(|own| own.add(&self.packets.demuxer.info, &packet, false));
        if packet.pts().zip(self.first_whole).is_some_and(|(stamp, first)| stamp < first) {
            self.number += 1;
        }
        self.history.stamp(&mut packet, self.packets.file(), buffered);
        self.send(packet)
    }

    fn send(&mut self, packet: Packet) -> Result<()> {
        let sent = self.codec.send_packet(&packet);
        let is_damaged = symptoms::take(Symptom::Damage) | packet.is_corrupt();
        // Decoding again may begin among frames that lack their references.
        let is_news = !self.history.of(packet.pts()).is_some_and(|known| known.is_done) || self.is_threaded;
        if self.is_threaded {
            self.history.keep(packet);
        }
        match sent {
            Err(error) if is_news => self.note_failure(error),
            _ if is_damaged && is_news => self.note_damage().map(drop),
            _ => Ok(()),
        }
    }

    fn note_failure(&mut self, error: Error) -> Result<()> {
        if self.number == 0 {
            let too_large = symptoms::take(Symptom::TooLarge)
                .then(|| format!("its frames are past the limit of {MAX_PIXELS} pixels"));
            self.failure.get_or_insert(too_large.unwrap_or_else(|| error.to_string()));
        }
        self.note_damage().map(drop)
    }

    /// Returns whether decoding has gone back, to meet the damage again on one thread.
    fn note_damage(&mut self) -> Result<bool> {
        // Joining a live stream, or landing after a skip, starts among frames that cannot be decoded.
        if self.first_whole.is_some() || (self.packets.location.is_live() && self.number == 0) || interrupt::requested()
        {
            return Ok(false);
        }
        if let Some(kept) = self.is_threaded.then(|| self.history.take_kept()).flatten() {
            self.codec = self.packets.demuxer.info.open_decoder(Purpose::Damaged)?.video()?;
            (self.again, self.is_threaded, self.draining) = (kept, false, false);
            symptoms::take(Symptom::Damage);
            return Ok(true);
        }
        self.damage.note(self.name(), self.number + 1);
        Ok(false)
    }

    fn report_end(&mut self) {
        if self.packets.demuxer.symptoms.take(Symptom::Damage) && !interrupt::requested() {
            self.damage.note(self.name(), self.number + 1);
        }
        if let Some(cause) = self.failure.as_ref().filter(|_| self.number > 0) {
            self.damage.note_early_end(self.name(), self.number, cause);
        }
    }
}
