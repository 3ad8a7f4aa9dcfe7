//! The packets that a decoder has been given, so that each frame can be traced to its own, and decoded again.

use std::collections::VecDeque;

use ffmpeg_next::Packet;

/// The most that is kept to be decoded again.
const MAX_BYTES: usize = 64 << 20;
/// No decoder holds a packet's frame back for this many packets.
const LONGEST_DELAY: usize = 256;

/// Where a packet came from.
#[derive(Clone, Copy, Default)]
pub struct Provenance {
    pub stamp: Option<i64>,
    pub file: usize,
    pub buffered: Option<u64>,
    /// Whether its frame has been given out.
    pub is_done: bool,
}

/// A decoder copies a packet's time stamp to its frame. So each packet is stamped with its serial number instead.
#[derive(Default)]
pub struct PacketHistory {
    next_serial: i64,
    known: VecDeque<Provenance>,
    /// From the second key frame before the latest frame that was given out.
    kept: VecDeque<Packet>,
    keys: VecDeque<i64>,
    bytes: usize,
    /// The latest stamps of showing and of decoding, and how often each kind has failed to rise.
    clocks: [(Option<i64>, u32); 2],
}

impl PacketHistory {
    pub fn stamp(&mut self, packet: &mut Packet, file: usize, buffered: Option<u64>) {
        self.known.push_back(Provenance { stamp: packet.pts(), file, buffered, is_done: false });
        self.known.drain(..self.known.len().saturating_sub(self.kept.len() + LONGEST_DELAY));
        packet.set_pts(Some(self.next_serial));
        self.next_serial += 1;
    }

    pub fn of(&mut self, serial: Option<i64>) -> Option<&mut Provenance> {
        let back = usize::try_from(self.next_serial.checked_sub(serial?)?).ok()?;
        let index = self.known.len().checked_sub(back)?;
        self.known.get_mut(index)
    }

    pub fn keep(&mut self, packet: Packet) {
        self.keys.extend(packet.pts().filter(|_| packet.is_key()));
        self.bytes += packet.size();
        self.kept.push_back(packet);
        while self.bytes > MAX_BYTES {
            self.keys.pop_front();
            self.forget_before(self.keys.front().copied().unwrap_or(i64::MAX));
        }
    }

    /// Notes that a packet's frame has been given out.
    pub fn finish(&mut self, serial: i64) {
        self.of(Some(serial)).into_iter().for_each(|known| known.is_done = true);
        while self.keys.get(2).is_some_and(|&key| key <= serial) {
            self.keys.pop_front();
            self.forget_before(self.keys[0]);
        }
    }

    fn forget_before(&mut self, serial: i64) {
        while self.kept.front().is_some_and(|packet| packet.pts() < Some(serial)) {
            self.bytes -= self.kept.pop_front().map_or(0, |packet| packet.size());
        }
    }

    /// Takes the packets that were kept, unless they are too few to decode the next frame from.
    pub fn take_kept(&mut self) -> Option<VecDeque<Packet>> {
        let (kept, is_whole) = (std::mem::take(&mut self.kept), !self.keys.is_empty());
        (self.keys, self.bytes) = (VecDeque::new(), 0);
        (is_whole || kept.len() as i64 == self.next_serial).then_some(kept)
    }

    /// A frame's stamp: that of showing, unless it is missing or has proved less steady than that of decoding.
    pub fn best_stamp(&mut self, shown: Option<i64>, decoded: Option<i64>) -> Option<i64> {
        for ((last, faults), stamp) in self.clocks.iter_mut().zip([shown, decoded]) {
            *faults += u32::from(stamp.is_some() && stamp <= *last);
            *last = stamp.or(shown).or(decoded).or(*last);
        }
        if self.clocks[0].1 <= self.clocks[1].1 { shown.or(decoded) } else { decoded.or(shown) }
    }
}
