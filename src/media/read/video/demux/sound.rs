//! The packets of sound that a demuxer meets among those of its pictures.

use ffmpeg_next::{Packet, Rescale, ffi, media};

use super::{Demuxer, InputContainer, Location, Nature, Rest, shift_stamps};
use crate::ffmpeg::stream::StreamInfo;
use crate::metadata::SoundInfo;
use crate::recording::packet_buffer::SOUND_LEAD;

/// Sound must not pile up while a camera's picture has stalled.
const MAX_SOUND_PACKETS: usize = 10_000;

impl Demuxer {
    /// Says whether the sound is wanted besides the main stream. No other stream is read, or downloaded.
    pub fn read_sound(&mut self, is_wanted: bool) {
        let InputContainer { context, stream: main, .. } = &mut self.container;
        let sound = context.streams().best(media::Type::Audio).filter(|_| is_wanted);
        self.sound_stream = sound.map(|stream| (stream.index(), StreamInfo::of(&stream, (0, 0)).into()));
        self.wants_sound = is_wanted;
        for mut stream in context.streams_mut() {
            let is_read =
                stream.index() == *main || self.sound_stream.as_ref().is_some_and(|own| own.0 == stream.index());
            let discard = if is_read { ffi::AVDiscard::AVDISCARD_DEFAULT } else { ffi::AVDiscard::AVDISCARD_ALL };
            // SAFETY: the stream belongs to the open context, and this field may be set at any time.
            unsafe { (*stream.as_mut_ptr()).discard = discard };
        }
    }

    /// What its sound is like, if that is read.
    pub fn sound_info(&self, location: &Location) -> Option<SoundInfo> {
        let (_, stream) = self.sound_stream.as_ref()?;
        let is_unbroken =
            matches!(location, Location::Files(paths) if paths.len() == 1) && self.container().starts_with("mov");
        Some(SoundInfo { channels: stream.channels(), unbroken: is_unbroken.then(|| stream.clone()) })
    }

    /// Lets go of the sound that has not been taken, and is too early for a picture with this `stamp`.
    pub fn drop_sound_before(&mut self, stamp: i64) {
        let earliest = self.info.seconds(stamp) - SOUND_LEAD;
        self.sound.retain(|(stream, packet)| packet.pts().is_some_and(|own| stream.seconds(own) >= earliest));
    }

    /// Reads past the pictures of the next moments, for the sound among them. A live stream is not waited for.
    pub fn read_on_for_sound(&mut self) {
        let (mut first, mut left) = (None, MAX_SOUND_PACKETS);
        while self.sound_stream.is_some() && self.nature == Nature::Recording && left > 0 {
            let Some(stamp) = self.next_packet().ok().flatten().and_then(|packet| packet.dts().or(packet.pts())) else {
                break;
            };
            let is_far = self.info.seconds(stamp.saturating_sub(*first.get_or_insert(stamp))).abs() > SOUND_LEAD;
            left = if is_far { 0 } else { left - 1 };
        }
    }

    pub(super) fn keep_sound(&mut self, mut packet: Packet) {
        let Some((_, info)) = self.sound_stream.as_ref().filter(|own| own.0 == packet.stream()) else { return };
        let shift = if let Rest::Containers { shift, .. } = self.rest { shift } else { Some(0) };
        if let Some(shift) = shift.filter(|_| self.sound.len() < MAX_SOUND_PACKETS) {
            shift_stamps(&mut packet, shift.rescale(self.info.time_base, info.time_base));
            self.sound.push((info.clone(), packet));
        }
    }
}
