//! Objects that have got into the first picture of the empty scene, by standing still through much of the training.
//!
//! Any other picture of the view is a *witness* that may show what is behind them: what the training frames show most,
//! a moment of the training or from later in the file, or the user's own plate. Where the two differ, the one that has
//! an outline there has the object.

mod inquiry;
mod moments;
mod vote;

use picture::{Bitmap, Blob, Blobs, Buffer, Picture, Warp};
use subspace::{Error, Result};

use self::inquiry::{Inquiry, is_bold};
use self::moments::Moments;
use self::vote::Voters;
use super::training_set::{Still, TrainingSet};
use crate::scene::background::ghosts::{FRINGE, Outline, see_through};
use crate::scene::foreground::noise::differing;
use crate::scene::light::is_shadow;
use crate::scene::{Comparison, Cover, Light, Noise, SceneSettings, contrast};

/// What this share of the samples show is taken before any single moment is heard. With a plainer outline, less will do.
const CLEAR_WIN: f32 = 0.25;
/// However many they are, the votes count for no more than these log odds, so that a plain outline outweighs them.
const MAX_VOTE: f32 = 1.2;
/// A picture with a contrast scale below this is blank, and tells nothing about the view.
const BLANK: f32 = 0.02;

/// Takes them out of `empty` and its `noise`, which have been made from the samples of `set`, with these `gains`.
pub fn remove(
    set: &mut TrainingSet,
    gains: &[f32],
    (empty, noise): (&mut [f32], &mut Noise),
    settings: &SceneSettings,
) -> Result<()> {
    let mut inquiry = Inquiry::new(set, gains, empty, noise);
    let glimpses = set.glimpses.iter().filter_map(|picture| Some((picture, inquiry.aligned(picture, settings.shake)?)));
    let (mut pictures, mut vectors): (Vec<_>, Vec<_>) =
        glimpses.map(|(picture, (vector, warp))| ((picture, warp), vector)).unzip();
    // Cleaning copies the empty scene into every sample, so it must not be left with an object in it.
    if settings.clean_training {
        hear_samples(&mut inquiry, &vectors);
    }
    if let Some((picture, is_required)) = &set.plate {
        match inquiry.aligned(picture, true) {
            Some((vector, warp)) => {
                hear_plate(&mut inquiry, &vector);
                pictures.push((picture, warp));
                vectors.push(vector);
            }
            None if *is_required && contrast::scale(&set.grid, |cell| inquiry.empty[cell]) > BLANK => {
                return Err(Error::Input("the plate shows another view than the frames do".to_owned()));
            }
            None => {}
        }
    }
    // The samples do not show what was behind the objects, so the plate at full size needs these pictures there.
    let (cleared, all) = (inquiry.cleared.dilated(2 * FRINGE), Bitmap::new(set.grid.width, set.grid.height).inverted());
    let still = |((picture, warp), vector): ((&Picture, Warp), Buffer)| {
        let hidden =
            differing(&all, &inquiry.against(&vector), inquiry.noise, 3.0, inquiry.scale).median().dilated(FRINGE);
        let helps = !cleared.clone().without(&hidden).is_empty();
        helps.then(|| Still { picture: picture.clone(), warp, hidden, is_spare: false })
    };
    set.witnesses = pictures.into_iter().zip(vectors).filter_map(still).collect();
    set.glimpses.clear();
    Ok(())
}

/// The surest evidence is taken first.
fn hear_samples(inquiry: &mut Inquiry, glimpses: &[Buffer]) {
    let (voters, usual, scale) = (Voters::of(inquiry), inquiry.noise.luma.clone(), inquiry.scale);
    let [commonest, unshaded] = voters.commonest(inquiry.empty);
    let wins = |blob: Blob, pair: &Comparison, lead: f32, share: f32| {
        let tally = voters.tally(blob, pair);
        tally.share >= share && lead + tally.lead.min(MAX_VOTE) > 0.0
    };
    inquiry.take_where(&commonest, &usual, |blob, pair, lead| wins(blob, pair, lead, CLEAR_WIN / lead.max(0.5) / 2.0));
    // In spray or on water no two samples agree, and whoever stands still there has the most votes.
    let taken = inquiry.take_where(&inquiry.median(), &voters.variances, |blob, pair, lead| {
        lead > MAX_VOTE && is_bold(blob, pair, scale)
    });
    inquiry.quieten(&taken);
    Moments::new(glimpses).hear(inquiry);
    inquiry.take_where(&commonest, &usual, |blob, pair, lead| wins(blob, pair, lead, 0.0) && blob.overlap(&taken) == 0);
    inquiry.take_where(&unshaded, &usual, |blob, pair, lead| lead > -0.5 && is_shadow(blob, pair));
}

/// The user's plate needs no proof, unless it has an object of its own.
fn hear_plate(inquiry: &mut Inquiry, plate: &[f32]) {
    let (grid, scale) = (inquiry.set.grid, inquiry.scale);
    // Its colours may be a little off, too.
    let unlike = inquiry.unlike(&inquiry.against(plate), &inquiry.noise.luma);
    let cover = Cover::of(&unlike.eroded(FRINGE), &Bitmap::new(grid.width, grid.height), 2 * FRINGE);
    let plate = Light::between(&inquiry.against(plate), &inquiry.noise.luma, &cover, scale).on(plate);
    let (pair, unlike) = (inquiry.against(&plate), inquiry.unlike(&inquiry.against(&plate), &inquiry.calm));
    let objects = Blobs::of(&unlike).select(|blob| Outline::of(blob, &unlike, &pair, scale).lead() > 0.0);
    inquiry.replace(&objects.clone().without(&see_through(&objects, &pair, scale)), &plate, &unlike);
}
