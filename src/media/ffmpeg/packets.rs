//! The packets of an input from `--start` to its end, across a stream's lost connections.

use std::time::{Duration, Instant};

use anyhow::Result;
use ffmpeg_next::Packet;

use super::demux::Demuxer;
use super::skip::{Landing, skip_to};
use super::symptoms::{self, Symptom};
use crate::media::{Input, InputOptions, interrupt};

pub enum Next {
    Packet(Packet),
    /// The connection was lost and made again: what follows is a new stream.
    Reconnected(Packet),
    /// With the cause, if the end is not the proper one.
    End(Option<String>),
}

pub struct Packets {
    pub demuxer: Demuxer,
    pub landing: Landing,
    input: Input,
    options: InputOptions,
    /// This connection's first packet, which tells a recording that starts again from a camera that goes on.
    first_checksum: Option<u32>,
    count: u64,
    last_stamp: i64,
}

impl Packets {
    pub fn open(input: &Input, options: &InputOptions) -> Result<Self> {
        let mut demuxer = Demuxer::open(input, options.timeout)?;
        demuxer.record_to(options.tape.clone());
        let landing = match (input, options.span.start) {
            (Input::Video(_), Some(start)) => skip_to(&mut demuxer, start),
            _ => Landing::default(),
        };
        Ok(Self {
            demuxer,
            landing,
            input: input.clone(),
            options: options.clone(),
            first_checksum: None,
            count: 0,
            last_stamp: 0,
        })
    }

    pub fn next(&mut self) -> Next {
        let read = match self.landing.packets.pop_front() {
            Some(packet) => Ok(Some(packet)),
            None => self.landing.failure.take().map_or_else(|| self.demuxer.next_packet(), Err),
        };
        let failure = match read {
            Ok(Some(packet)) => {
                self.first_checksum.get_or_insert_with(|| checksum(&packet));
                (self.count, self.last_stamp) = (self.count + 1, packet.dts().unwrap_or(self.last_stamp));
                return Next::Packet(packet);
            }
            _ if interrupt::requested() => return Next::End(None),
            Ok(None) => self.is_cut_short().then(|| "it is cut short".to_owned()),
            Err(error) => Some(format!("{error:#}")),
        };
        match self.input {
            Input::Url(_) if failure.is_some() || !self.demuxer.is_finite() => self.reconnect(failure),
            _ => Next::End(failure),
        }
    }

    fn is_cut_short(&self) -> bool {
        // An AVI file counts time in frames, and its header says how many there are, unless it came through a pipe.
        let stated = self.demuxer.stream().frames();
        let short_avi = self.demuxer.container() == "avi"
            && !self.input.is_live()
            && stated < 1 << 30
            && self.last_stamp.saturating_add(5) < stated;
        symptoms::take(Symptom::CutShort) || short_avi
    }

    fn reconnect(&mut self, mut failure: Option<String>) -> Next {
        for attempt in 0..self.options.reconnects {
            let resume = Instant::now() + Duration::from_millis(250 << attempt.min(6));
            while Instant::now() < resume {
                if interrupt::requested() {
                    return Next::End(failure);
                }
                std::thread::sleep(Duration::from_millis(25));
            }
            let Ok(mut demuxer) = Demuxer::open(&self.input, self.options.timeout) else { continue };
            let Ok(Some(first)) = demuxer.next_packet() else { continue };
            if self.first_checksum != Some(checksum(&first)) {
                demuxer.record_to(self.options.tape.clone());
                self.options.tape.iter().for_each(|tape| tape.record(&demuxer.context, first.stream(), &first));
                (self.demuxer, self.first_checksum, self.count) = (demuxer, Some(checksum(&first)), 1);
                return Next::Reconnected(first);
            }
            // The same recording from its start: go on from where it broke off.
            let mut rest = std::iter::from_fn(|| demuxer.next_packet().transpose());
            match rest.by_ref().enumerate().find(|(index, read)| read.is_err() || *index as u64 + 1 >= self.count) {
                Some((_, Ok(packet))) => {
                    demuxer.record_to(self.options.tape.clone());
                    (self.demuxer, self.count) = (demuxer, self.count + 1);
                    return Next::Packet(packet);
                }
                Some((_, Err(error))) => failure = Some(format!("{error:#}")),
                None => break,
            }
        }
        Next::End(failure)
    }
}

fn checksum(packet: &Packet) -> u32 {
    crc32fast::hash(packet.data().unwrap_or_default())
}
