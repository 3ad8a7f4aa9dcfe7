//! Reaching a server again after its stream has ended or broken.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::Result;
use ffmpeg_next::Packet;

use super::container::Manner;
use super::demux::{Demuxer, Nature};
use super::location::Location;
use crate::read::remote::Refusal;
use crate::{InputOptions, interrupt};

const FIRST_WAIT: Duration = Duration::from_millis(250);
const MAX_WAIT: Duration = Duration::from_secs(5);
/// A recording can be read again later, so it is given up sooner than a camera.
const MAX_ATTEMPTS_FOR_RECORDING: u32 = 6;
/// How much of a replay is held until it is known to be one.
const MAX_HELD_BYTES: usize = 64 << 20;
/// How many packets of an endless stream are remembered.
const MAX_FINGERPRINTS: usize = 1 << 21;

pub enum Resumed {
    /// The server has sent what was seen already, and this packet follows it.
    SameStream(Demuxer, Packet),
    /// With the packets that have been read from it.
    NewStream(Demuxer, VecDeque<Packet>),
    /// With the cause, if the end is not the proper one.
    Ended(Option<String>),
}

pub struct Reconnector {
    /// The fingerprints of this stream's packets, and of those of the stream before.
    seen: Vec<u64>,
    seen_before: Vec<u64>,
    first_stamp: Option<i64>,
    began: Instant,
    /// Attempts since a connection last brought anything new.
    attempts: u32,
}

impl Reconnector {
    pub fn new() -> Self {
        Self { seen: Vec::new(), seen_before: Vec::new(), first_stamp: None, began: Instant::now(), attempts: 0 }
    }

    /// Notes a packet that is passed on.
    pub fn note(&mut self, packet: &Packet, demuxer: &Demuxer, options: &InputOptions) {
        let fingerprint = fingerprint(packet, demuxer);
        // A relay whose camera is away may answer each time with one stored picture.
        if self.seen_before.get(self.seen.len()) != Some(&fingerprint) || self.began.elapsed() > options.timeout {
            self.attempts = 0;
        }
        if self.seen.len() == MAX_FINGERPRINTS && demuxer.nature != Nature::Recording {
            self.seen.drain(..MAX_FINGERPRINTS / 2);
        }
        self.seen.push(fingerprint);
        self.first_stamp = self.first_stamp.or(packet.dts());
    }

    /// `failure` says why the `lost` connection has ended, unless it was closed in good order.
    pub fn resume(
        &mut self,
        location: &Location,
        lost: Nature,
        mut failure: Option<String>,
        options: &InputOptions,
    ) -> Resumed {
        let max_attempts = match lost {
            _ if self.seen.is_empty() => 0,
            Nature::Recording => options.reconnects.min(MAX_ATTEMPTS_FOR_RECORDING),
            _ => options.reconnects,
        };
        if self.attempts == 0 && max_attempts > 0 {
            let what = failure.as_ref().map_or("has ended".to_owned(), |cause| format!("has broken off ({cause})"));
            options.journal.warning(format!("{location} {what}; trying again for {}", patience(max_attempts)));
        }
        while self.attempts < max_attempts && pause(wait_before(self.attempts)) {
            self.attempts += 1;
            match self.attempt(location, lost, options) {
                Ok(Some(resumed)) => return resumed,
                Err(error) if error.is::<Refusal>() => return Resumed::Ended(Some(format!("{error:#}"))),
                Err(error) if lost == Nature::Recording => failure = Some(format!("{error:#}")),
                _ => {}
            }
        }
        Resumed::Ended(failure)
    }

    /// A packet is left out only as part of a replay: a run of the very packets that came before, up to the last.
    fn attempt(&mut self, location: &Location, lost: Nature, options: &InputOptions) -> Result<Option<Resumed>> {
        let mut demuxer = Demuxer::open(location, &Manner::of(options))?;
        demuxer.read_sound(options.packet_buffer.is_some());
        let mut next = demuxer.next_packet()?;
        // A live playlist that has been closed is read from its top, which may lie before the place where we joined it.
        let is_closed = lost == Nature::Live && demuxer.nature == Nature::Recording && demuxer.is_playlist();
        while is_closed && next.as_ref().and_then(Packet::dts).is_some_and(|stamp| Some(stamp) < self.first_stamp) {
            next = demuxer.next_packet()?;
        }
        let Some(first) = next.as_ref().map(|packet| fingerprint(packet, &demuxer)) else { return Ok(None) };
        // A camera may well send the same picture twice.
        let may_replay = demuxer.nature != Nature::Live || demuxer.is_playlist();
        let start = if may_replay { self.seen.iter().position(|&seen| seen == first) } else { None };
        let mut replay = start.map_or(&[][..], |start| &self.seen[start..]).iter();
        let (mut held, mut held_bytes) = (VecDeque::new(), 0);
        while let Some(packet) = next {
            match replay.next() {
                Some(&seen) if seen == fingerprint(&packet, &demuxer) => {
                    held_bytes += packet.size();
                    held.push_back(packet);
                    while held_bytes > MAX_HELD_BYTES {
                        held_bytes -= held.pop_front().map_or(0, |packet: Packet| packet.size());
                    }
                }
                None if start.is_some() => {
                    demuxer.sound.clear();
                    self.attempts = 0;
                    return Ok(Some(Resumed::SameStream(demuxer, packet)));
                }
                _ => {
                    held.push_back(packet);
                    *self =
                        Self { seen_before: std::mem::take(&mut self.seen), attempts: self.attempts, ..Self::new() };
                    return Ok(Some(Resumed::NewStream(demuxer, held)));
                }
            }
            next = demuxer.next_packet()?;
        }
        let is_recording = match demuxer.nature {
            Nature::Recording => true,
            // All of it has come twice, and ended at the same place.
            Nature::Unknown => start == Some(0),
            Nature::Live => false,
        };
        Ok((is_recording && replay.len() == 0).then(|| Resumed::Ended(demuxer.why_cut_short())))
    }
}

fn fingerprint(packet: &Packet, demuxer: &Demuxer) -> u64 {
    // A bare stream's stamps are only the times of arrival.
    let stamp = packet.pts().filter(|_| !demuxer.is_bare()).unwrap_or(0);
    (stamp as u64) << 32 | u64::from(crc32fast::hash(packet.data().unwrap_or_default()))
}

fn wait_before(attempt: u32) -> Duration {
    MAX_WAIT.min(FIRST_WAIT * (1 << attempt.min(8)))
}

/// The waits before so many attempts, in all.
fn total_wait(attempts: u32) -> Duration {
    (0..attempts.min(8)).map(wait_before).sum::<Duration>() + MAX_WAIT * attempts.saturating_sub(8)
}

fn patience(attempts: u32) -> String {
    match total_wait(attempts).as_secs_f64() {
        seconds @ ..120.0 => format!("{} s", seconds.ceil()),
        seconds => format!("{} minutes", (seconds / 60.0).floor()),
    }
}

/// Returns false if the run is interrupted meanwhile.
fn pause(length: Duration) -> bool {
    let end = Instant::now() + length;
    while Instant::now() < end && !interrupt::requested() {
        std::thread::sleep(Duration::from_millis(25));
    }
    !interrupt::requested()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_waits_for_ten_minutes_in_short_steps() {
        // The tests of the command line check that this is the default.
        let attempts = 125;
        assert!((0..attempts).map(wait_before).all(|wait| wait <= Duration::from_secs(5)));
        assert_eq!(total_wait(attempts), (0..attempts).map(wait_before).sum());
        assert!(total_wait(attempts) >= Duration::from_secs(600));
    }
}
