//! The matte: a second network decides, pixel by pixel, how much of an object there is along the grid's outlines.
//!
//! In: a frame and its background at full size, and the [`Guide`] that the grid gives. Out: a [`Matte`].

mod features;
mod guide;
mod lattice;
mod sources;
pub mod steadying;

use std::sync::{Arc, LazyLock};

use picture::{Format, Matte, Opacities, Warp};

use self::features::Features;
pub use self::guide::{Guide, Notes};
use self::lattice::Lattice;
pub use self::sources::Source;
use self::steadying::{Judgement, Latest};
use crate::network::{LOGIT, MAX_VALUE, Network, TILE, Workspace, ZERO};
use crate::scene::foreground::probe::{Probe, Snapshot};
use crate::scene::{FrameOrigin, Light, SceneSettings};

/// An opacity this near to 0 or to 1 is doubt, and would show as a haze.
const HAZE: f32 = 0.05;

/// For each output of the network.
static OPACITIES: LazyLock<[u8; MAX_VALUE as usize + 1]> = LazyLock::new(|| {
    std::array::from_fn(|output| {
        // Half a step down, so that even odds are just outside the mask, as they are on the grid.
        let share = 1.0 / (1.0 + ((f32::from(ZERO) + 0.5 - output as f32) / LOGIT).exp());
        (255.0 * (share - HAZE) / (1.0 - 2.0 * HAZE)).round() as u8
    })
});

pub struct Matting {
    network: Arc<Network>,
    probe: Option<Probe>,
    /// It is large, so it is made when the first object comes.
    workspace: Option<(Workspace, Lattice)>,
    pub latest: Latest,
    /// The light of the latest frame's background, if the camera was still. It serves for as long as frames are calm.
    pub light: Option<Light>,
}

impl Clone for Matting {
    fn clone(&self) -> Self {
        let Self { network, probe, latest, light, .. } = self;
        Self {
            network: network.clone(),
            probe: probe.clone(),
            workspace: None,
            latest: latest.clone(),
            light: light.clone(),
        }
    }
}

impl Matting {
    pub fn new(settings: &SceneSettings) -> Self {
        let (network, probe) = (settings.networks().matte.clone(), settings.matte_probe.clone());
        Self { network, probe, workspace: None, latest: Latest::default(), light: None }
    }

    /// Frames must come in order. The `sources` are a frame of this `format` and its background.
    pub fn matte(&mut self, format: &Format, sources: [Source; 2], guide: Guide, number: u64) -> Matte {
        let (size, tiles) = ((format.width, format.height), &guide.tiles);
        let new = || (Workspace::new(self.network.clone(), size), Lattice::new(format, &guide.pair.grid));
        let (workspace, lattice) = self.workspace.get_or_insert_with(new);
        let looks = Features::new(sources, &guide, lattice).write(workspace.input_mut());
        workspace.run(tiles, tiles);
        if let Some(Probe(probe)) = &self.probe {
            let origin = FrameOrigin { frame: number, warp: Warp::NONE, is_sample: false };
            probe(&Snapshot { origin, pair: guide.pair, scale: guide.scale, tiles, workspace });
        }

        let output = workspace.output();
        let judge = |((x, y), look)| {
            let squares: [_; TILE / 2] =
                std::array::from_fn(|k| &output.row(y * TILE / 2 + k)[x * TILE / 2..][..TILE / 2]);
            let odds = std::array::from_fn(|y| std::array::from_fn(|x| squares[y / 2][x / 2][y % 2 * 2 + x % 2]));
            Judgement { odds, look }
        };
        let mut judgements = Vec::with_capacity(looks.len());
        judgements.extend(tiles.positions().zip(looks).map(judge));
        self.latest.follow(tiles, judgements);
        let table = &*OPACITIES;
        let opacities = |judgement: &Judgement| -> Opacities {
            judgement.odds.map(|row| row.map(|odds| table[usize::from(odds & MAX_VALUE)]))
        };
        let matte = Matte::new(guide.solid, guide.tiles, self.latest.judgements.iter().map(opacities).collect());
        guide.allowed.iter().fold(matte, Matte::and)
    }
}
