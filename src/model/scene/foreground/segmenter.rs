//! The default support rule: the network says what each cell shows, and the settings say which of that is foreground.

use picture::{Bitmap, Blobs, Grid};

use super::activity::{Activity, BUSY};
use super::features::{FeatureHistory, Features, store};
use super::flutter::flutters;
use super::noise::differing;
use super::probe::Snapshot;
use crate::network::{LOGIT, MAX_VALUE, TILE, Workspace, ZERO};
use crate::scene::blocks::quantile;
use crate::scene::{Comparison, FrameContext, Noise, Region, SceneSettings, State};

/// Seconds that the trend of the residual averages over.
const TREND: f64 = 0.25;

#[derive(Clone, Debug)]
pub struct Segmenter {
    pub grid: Grid,
    pub settings: SceneSettings,
    pub region: Region,
    pub noise: Noise,
    pub history: FeatureHistory,
    /// The latest frame's foreground and its shadows, with a margin: the support, which the tracker does not learn
    /// from.
    pub guarded: Bitmap,
    pub shadows: Bitmap,
    /// The part of that foreground which the network takes for something else, but the settings do not leave out.
    pub included: Bitmap,
    pub workspace: Workspace,
}

/// What was found in one frame.
pub struct Segmentation {
    pub mask: Bitmap,
    /// Where the model is wrong, with nothing in front of it: under another light, or because an object has left.
    pub light: Bitmap,
    pub ghosts: Bitmap,
    pub shadows: Bitmap,
}

impl Segmentation {
    /// All that differs from the model, except dynamic background.
    pub fn changed(&self) -> Bitmap {
        self.mask.clone().or(&self.light).or(&self.ghosts).or(&self.shadows)
    }
}

impl Segmenter {
    pub fn new(grid: Grid, settings: SceneSettings, noise: Noise, region: Region) -> Self {
        let workspace = Workspace::new(settings.networks().support.clone(), (grid.width, grid.height));
        let (history, guarded) = (FeatureHistory::new(&grid), Bitmap::new(grid.width, grid.height));
        Self {
            grid,
            settings,
            region,
            noise,
            history,
            shadows: guarded.clone(),
            included: guarded.clone(),
            guarded,
            workspace,
        }
    }

    /// Clears the history, for a frame that does not follow the last.
    pub fn forget(&mut self) {
        (self.history, self.guarded) =
            (FeatureHistory::new(&self.grid), Bitmap::new(self.grid.width, self.grid.height));
    }

    /// The log odds from which a cell is an object.
    pub fn threshold(&self) -> f32 {
        // The network is sure of most cells, so it takes a long step to overrule it, and a longer one would lose bold
        // objects too.
        let step = (self.settings.sensitivity as f32).ln();
        (-2.0 * step - 6.0 * step.powi(3)).clamp(-2.0, 3.5)
    }

    /// Whether the network's layers are still those of the latest frame.
    pub fn has_layers(&self) -> bool {
        *self.workspace.tiles() == self.history.tiles
    }

    pub fn activity(&self, pair: &Comparison, scale: f32, may_rest: bool) -> Activity {
        let has_answers = !self.history.tiles.is_empty() && self.has_layers();
        // The trainer needs each output to follow from one frame's features.
        let may_rest = may_rest && has_answers && self.settings.probe.is_none();
        let latest = (&self.guarded, may_rest.then_some(&self.history));
        Activity::of(pair, &self.noise, latest, scale, self.settings.sensitivity as f32)
    }

    /// If the frame is calm, what differs from the last fit, which is `pair.model`.
    pub fn calm(&self, pair: &Comparison, now: FrameContext) -> Option<Activity> {
        let stays_busy = self.history.tiles.fraction() > BUSY && !now.tiles_may_rest();
        if stays_busy || now.is_due_for_refit() {
            return None;
        }
        Some(self.activity(pair, now.scale, now.tiles_may_rest())).filter(|activity| activity.is_calm)
    }

    /// The objects in a frame that is judged by itself, and leaves no history.
    pub fn glance(&mut self, pair: &Comparison, now: FrameContext) -> Bitmap {
        let mut mask = Bitmap::default();
        self.forget();
        // The second time, the network has a history.
        for _ in 0..2 {
            mask = self
                .segment(pair, &self.activity(pair, now.scale, false), FrameContext { state: State::Frozen, ..now })
                .mask;
        }
        self.forget();
        mask
    }

    /// Runs the network on the active tiles, and turns its classes into masks.
    pub fn segment(&mut self, pair: &Comparison, activity: &Activity, now: FrameContext) -> Segmentation {
        let (tiles, fresh) = (&activity.tiles, activity.tiles.clone().without(&activity.resting));
        self.history.move_to(tiles, &fresh, &activity.excesses, &self.grid);
        let scale = now.scale * self.roughness(pair, tiles, now.scale) / self.settings.sensitivity as f32;
        let trend_rate = 1.0 / now.rate.frames(TREND, 2) as f32;
        let features = Features { pair: *pair, noise: &self.noise, scale, trend_rate };
        features.write(&fresh, &mut self.history, self.workspace.input_mut());
        self.workspace.run(tiles, &fresh);
        if let Some(probe) = self.settings.probe.as_ref().filter(|_| now.state != State::Frozen) {
            probe.0(&Snapshot { origin: now.origin, pair: *pair, scale, tiles, workspace: &self.workspace });
        }

        let [objects, shadows, light, ghosts, dynamic] = self.read_classes(tiles);
        let flags = Blobs::of(&objects).select(|blob| flutters(blob, pair, &self.noise, self.region.view));
        // The network sees its last answer, and would otherwise hold on to them.
        for (y, run) in flags.all_runs() {
            self.history.belief[y * self.grid.width..][run].fill(ZERO - 2 * LOGIT as u8);
        }
        let (objects, dynamic) = (objects.without(&flags), dynamic.or(&flags));
        let settings = &self.settings;
        let left_out = [
            (settings.shadows, &shadows),
            (settings.lights, &light),
            (settings.ghosts, &ghosts),
            (settings.flicker, &dynamic),
        ];
        let kept = left_out.into_iter().filter(|(is_left_out, _)| !is_left_out);
        let mut mask = kept.fold(objects.clone(), |mask, (_, class)| mask.or(class));
        if !settings.ghosts {
            // The network seldom marks all of a ghost, so what was covered stays foreground for as long as it differs.
            let was_covered = self.guarded.clone().or(&ghosts).without(&shadows).without(&light);
            mask = mask.or(&differing(&was_covered, pair, &self.noise, 2.0, scale));
        }
        self.included = mask.clone().without(&objects);
        self.guarded = mask.clone().or(&shadows).dilated(settings.guard);
        let [light, ghosts, shadows] = [light, ghosts, shadows].map(|class| class.without(&mask));
        self.shadows.clone_from(&shadows);
        Segmentation { mask, light, ghosts, shadows }
    }

    /// By how much the `scale` of faint footage grows, in a frame that is off all over by more than its noise explains.
    /// A starved codec makes such frames.
    fn roughness(&self, pair: &Comparison, tiles: &Bitmap, scale: f32) -> f32 {
        if scale >= 1.0 || tiles.fraction() <= 0.1 {
            return 1.0;
        }
        let miss =
            |cell| pair.distance_at(cell % self.grid.width, cell / self.grid.width) / self.noise.tolerance(cell, scale);
        quantile(self.region.sample(400).map(miss), 0.4)
            .map_or(1.0, |usual| (4.0 * usual).clamp(1.0, scale.recip().min(2.0)))
    }

    /// Objects, shadows, light, ghosts and dynamic background. For each square of four cells, the network has an output
    /// for an object in each cell, and one for each of the other classes.
    fn read_classes(&mut self, tiles: &Bitmap) -> [Bitmap; 5] {
        let (grid, output) = (self.grid, self.workspace.output());
        // A ghost counts from lower odds, since nothing is done about one until several frames agree.
        let (object, ghost) = (self.threshold(), -1.0);
        // Added to the outputs, this sets the top bit of those that are above their log odds.
        let lift = |logit: f32| MAX_VALUE - (f32::from(ZERO) + LOGIT * logit).clamp(1.0, MAX_VALUE.into()) as u8;
        let lift = u64::from_le_bytes([object, object, object, object, 0.0, 0.0, ghost, 0.0].map(lift));
        let mut classes = [(); 5].map(|()| Bitmap::new(grid.width, grid.height));
        let stride = classes[0].stride();
        for (band, run) in tiles.all_runs() {
            for top in (band * TILE..grid.height).step_by(2).take(TILE / 2) {
                let (row, lines) = (output.row(top / 2).as_chunks::<{ TILE / 2 }>().0, (grid.height - top).min(2));
                for (x, squares) in (run.start * TILE..).step_by(TILE).zip(&row[run.clone()]) {
                    // For each output, a bit at the first cell of each square in which it is above its threshold.
                    let (width, mut bits, mut beliefs) = (TILE.min(grid.width - x), 0, [0; 2]);
                    for (k, square) in squares.iter().enumerate() {
                        let outputs = u64::from_le_bytes(*square);
                        bits |= ((outputs + lift) >> 7 & 0x0101_0101_0101_0101) << (2 * k);
                        beliefs[0] |= (outputs & 0xffff) << (16 * k);
                        beliefs[1] |= (outputs >> 16 & 0xffff) << (16 * k);
                    }
                    for (y, beliefs) in (top..).zip(beliefs).take(lines) {
                        store(&mut self.history.belief[y * grid.width + x..][..width], &beliefs.to_le_bytes());
                    }
                    for y in (top..top + lines).filter(|_| bits != 0) {
                        let (bits, first) = (bits.to_le_bytes(), y % 2 * 2);
                        let objects = bits[first] | bits[first + 1] << 1;
                        for (class, cells) in
                            classes.iter_mut().zip([objects, bits[4] * 3, bits[5] * 3, bits[6] * 3, bits[7] * 3])
                        {
                            class.words_mut()[y * stride + x / 64] |=
                                u64::from(cells & u8::MAX >> (TILE - width)) << (x % 64);
                        }
                    }
                }
            }
        }
        classes
    }
}
