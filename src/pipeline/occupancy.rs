//! Which frames show an object, and which may. Users delete the files in which none does.

use model::scene::background::audit::SPECK;
use picture::Blobs;

use super::separated::Separated;

/// Frame numbers, as inclusive ranges in order.
#[derive(Default)]
pub struct FrameSet(Vec<[u64; 2]>);

impl FrameSet {
    /// `last` must not lie before any frame in the set.
    pub fn add(&mut self, mut first: u64, last: u64) {
        while let Some(range) = self.0.pop_if(|range| range[1].saturating_add(1) >= first) {
            first = first.min(range[0]);
        }
        self.0.push([first, last]);
    }

    pub fn has_any_of(&self, first: u64, last: u64) -> bool {
        self.0.get(self.0.partition_point(|range| range[1] < first)).is_some_and(|range| range[0] <= last)
    }
}

#[derive(Default)]
pub struct Occupancy {
    /// The frames with more than specks in their whole mask, or with an object in their background.
    pub doubtful: FrameSet,
    first_of_camera: Option<u64>,
}

impl Occupancy {
    pub fn begin_camera(&mut self) {
        self.first_of_camera = None;
    }

    pub fn add(&mut self, separated: &Separated) {
        let (number, mask) = (separated.frame.number, separated.whole_mask.as_ref().unwrap_or(&separated.mask));
        let (first, speck) =
            (*self.first_of_camera.get_or_insert(number), SPECK * (mask.size().0 * mask.size().1) as f64);
        if separated.finding.is_some_and(|finding| finding.held_object_all_along) && number > first {
            self.doubtful.add(first, number - 1);
        }
        let is_in_background = separated.finding.is_none_or(|finding| finding.holds_object);
        if is_in_background || Blobs::of(mask).iter().any(|blob| blob.area() as f64 >= speck) {
            self.doubtful.add(number, number);
        }
    }
}
