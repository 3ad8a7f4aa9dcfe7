//! The background video and the plate, against the true empty scene.

use crate::footage::{Colour, HEIGHT, Object, WIDTH, bumps, lit, random, scenery, write_film};
use crate::harness::{Scratch, mean_difference};

/// The cells have sides of two pixels.
const FLAGS: &str = "in.y4m --train-frames 60 --set scene.model_pixels=5000 --out bg.y4m --overwrite";

/// For each frame of `name`, each pixel's luma less that of `truth`.
pub fn errors(scratch: &Scratch, name: &str, truth: impl Fn(usize, f32, f32) -> Colour) -> Vec<Vec<f32>> {
    let error = |(frame, t): (&[u8], usize)| {
        frame
            .iter()
            .zip(0..)
            .map(|(&level, i)| f32::from(level) - truth(t, (i % WIDTH) as f32, (i / WIDTH) as f32)[0])
            .collect()
    };
    scratch.decode(name, "gray").chunks(WIDTH * HEIGHT).zip(1..).map(error).collect()
}

pub fn rms<'a>(errors: impl IntoIterator<Item = &'a f32>) -> f32 {
    let squares: Vec<f32> = errors.into_iter().map(|error| error * error).collect();
    (squares.iter().sum::<f32>() / squares.len() as f32).sqrt()
}

/// No frame is further off than `most`, and none has more than a few pixels that an eye would notice.
#[track_caller]
pub fn assert_clean(errors: &[Vec<f32>], most: f32) {
    for (errors, t) in errors.iter().zip(1..) {
        let blemishes = errors.iter().filter(|error| error.abs() > 10.0).count();
        assert!(rms(errors) < most && blemishes < 20, "frame {t}: {} off, with {blemishes} blemishes", rms(errors));
    }
}

/// Someone who stands still from frame 25 to frame 47, with a soft shadow at their feet.
fn with_passer_by(t: usize, behind: Colour, x: f32, y: f32) -> Colour {
    let object = Object::person(2.0 * (t - t.saturating_sub(25).min(22)) as f32);
    let pool = ((x - object.left - 14.0) / 16.0).powi(2) + ((y - 80.0) / 5.0).powi(2);
    object.over(lit(behind, 1.0 - 0.3 * (-pool).exp()), x, y)
}

fn filmed(frames: usize, flags: &str, empty: impl Fn(usize, f32, f32) -> Colour) -> (Scratch, Vec<Vec<f32>>) {
    let scratch = Scratch::new();
    scratch.film(frames, 2.0, |t, x, y| with_passer_by(t, empty(t, x, y), x, y));
    scratch.separate(&format!("{FLAGS} {flags}")).ok();
    let errors = errors(&scratch, "bg.y4m", empty);
    (scratch, errors)
}

#[test]
fn neither_someone_at_rest_nor_their_shadow_is_in_the_background() {
    assert_clean(&filmed(100, "", |_, x, y| scenery(x, y, 1)).1, 1.0);
}

#[test]
fn light_that_differs_across_the_view_is_followed_even_if_training_never_showed_it() {
    let sun = |t: usize, x: f32, y: f32| {
        1.0 + 0.2 * (t.saturating_sub(60) as f32 / 9.0).sin() * (x / 70.0).sin() * (y / 90.0).cos()
    };
    assert_clean(&filmed(110, "", |t, x, y| lit(scenery(x, y, 1), sun(t, x, y))).1, 2.0);
}

#[test]
fn a_creeping_shadow_is_followed_away_from_its_edge() {
    let ahead = |t: usize, x: f32| x - 1.2 * t as f32;
    let empty = |t: usize, x: f32, y: f32| lit(scenery(x, y, 1), 0.55 + 0.45 * (ahead(t, x) / 4.0).clamp(0.0, 1.0));
    let scratch = Scratch::new();
    scratch.film(110, 2.0, |t, x, y| Object::person(160.0 - 3.0 * (t % 60) as f32).over(empty(t, x, y), x, y));
    scratch.separate(FLAGS).ok();
    let errors = errors(&scratch, "bg.y4m", empty);
    let off = errors.iter().zip(1..).flat_map(|(errors, t)| {
        errors
            .iter()
            .zip(0..)
            .filter(move |&(error, i)| ahead(t, (i % WIDTH) as f32).abs() > 30.0 && error.abs() > 20.0)
    });
    let share = off.count() as f32 / (110 * WIDTH * HEIGHT) as f32;
    assert!(share < 0.01, "{share}");
}

#[test]
fn the_background_shakes_and_breathes_with_the_camera() {
    for (shake, zoom) in [(2.0, 0.0), (0.0, 0.03)] {
        let view = |t: usize, x: f32, y: f32| {
            let (size, jolt) = (1.0 + zoom * (t as f32 / 7.0).sin(), |axis| shake * random(t as i64, axis, 5));
            let [luma, u, v] = scenery((x - 80.0) / size + jolt(0), (y - 60.0) / size + jolt(1), 1);
            [1.6 * luma - 75.0, u, v]
        };
        let (_, errors) = filmed(90, "", view);
        assert!(rms(errors.iter().flatten()) < 2.5, "{shake}, {zoom}: {}", rms(errors.iter().flatten()));
    }
}

#[test]
fn the_subspace_follows_a_curtain_and_fills_in_behind_objects() {
    let curtain = |t: usize, x: f32, y: f32| {
        let sway = 1.5 * (t as f32 / 3.0).sin() * (y / 120.0 + 0.5) + (t as f32 / 4.7 + x / 40.0).sin();
        [120.0 + 40.0 * ((x + if x < 110.0 { sway } else { 0.0 }) / 3.0).sin(), 5.0, -5.0]
    };
    let [with, without] =
        ["", "--rank 0"].map(|rank| filmed(110, &format!("--set scene.model_pixels=0 {rank}"), curtain).1);
    assert!(rms(with.iter().flatten()) < 0.4 * rms(without.iter().flatten()), "{}", rms(with.iter().flatten()));
    let behind = |errors: &[Vec<f32>]| rms(errors[75..85].iter().flat_map(|frame| &frame[60 * WIDTH + 100..][..10]));
    assert!(behind(&with) < 0.6 * behind(&without), "{} {}", behind(&with), behind(&without));
}

#[test]
fn a_filled_background_has_no_shadow_and_the_frames_own_grain() {
    let (_, errors) = filmed(100, "--background filled", |_, x, y| scenery(x, y, 1));
    let patch = |left: usize, top: usize, rows: usize| -> Vec<f32> {
        errors[28..45]
            .iter()
            .flat_map(|frame| (top..top + rows).flat_map(move |y| &frame[y * WIDTH + left..][..14]))
            .copied()
            .collect()
    };
    let (hidden, shaded, clear) = (patch(52, 45, 30), patch(70, 78, 5), patch(120, 45, 30));
    assert!((0.8..1.25).contains(&(rms(&hidden) / rms(&clear))), "{} {}", rms(&hidden), rms(&clear));
    for patch in [hidden, shaded] {
        let mean = patch.iter().sum::<f32>() / patch.len() as f32;
        assert!(mean.abs() < 1.0, "{mean}");
    }
}

#[test]
fn dense_particles_stay_out_of_the_background_and_the_plate() {
    let scratch = Scratch::new();
    let glass = |x: f32, y: f32| [45.0 + 15.0 * bumps(x, y, 25.0, 3), 0.0, 0.0];
    scratch.film(150, 1.5, |t, x, y| {
        let particle = (bumps(x - 3.0 * t as f32, y, 2.0, 8 + t as i64 / 4) - 0.35).max(0.0);
        [glass(x, y)[0] + 300.0 * particle, 0.0, 0.0]
    });
    scratch.separate("in.y4m --train-frames 60 --out bg.y4m --plate plate.png").ok();
    for name in ["bg.y4m", "plate.png"] {
        let errors = errors(&scratch, name, |_, x, y| glass(x, y)).concat();
        let mean = errors.iter().sum::<f32>() / errors.len() as f32;
        assert!(mean.abs() < 1.5 && rms(&errors) < 3.0, "{name}: {mean} {}", rms(&errors));
    }
}

#[test]
fn soft_spots_that_the_mask_may_miss_stay_out_of_a_glow_that_fades() {
    let glow = |t: usize, x: f32, y: f32| {
        [10.0 + 150.0 * (-(x - 80.0).hypot(y - 60.0).powi(2) / 12e3 - t as f32 / 150.0).exp(), 0.0, 0.0]
    };
    let spots = |t: usize, x: f32, y: f32| -> f32 {
        let spot = |k: i64| (x - 20.0 - 0.8 * t as f32 - 15.0 * random(k, 1, 1)).hypot(y - 20.0 * k as f32) / 5.0;
        (1..6).map(|k| 45.0 * (-spot(k).powi(2)).exp()).sum()
    };
    let scratch = Scratch::new();
    scratch.film(120, 2.0, |t, x, y| [glow(t, x, y)[0] + spots(t, x, y), 0.0, 0.0]);
    scratch.separate("in.y4m --train-frames 80 --out bg.y4m").ok();
    let errors = errors(&scratch, "bg.y4m", glow).concat();
    let at = |i: usize| spots(i / (WIDTH * HEIGHT) + 1, (i % WIDTH) as f32, (i / WIDTH % HEIGHT) as f32);
    let (lost, all) =
        (0..errors.len()).filter(|&i| at(i) > 15.0).fold((0.0, 0.0), |sums, i| (sums.0 + errors[i], sums.1 + at(i)));
    assert!((lost / all).abs() < 0.1, "{}", lost / all);
}

#[test]
fn the_plate_is_neither_the_end_of_a_fade_nor_a_blend() {
    let scratch = Scratch::new();
    let parked = |t: usize| Object::person(60.0 + 5.0 * t.saturating_sub(90) as f32);
    scratch.film(260, 2.0, |t, x, y| {
        lit(parked(t).over(scenery(x, y, 1), x, y), ((220.0 - t as f32) / 30.0).clamp(0.0, 1.0))
    });
    // Through a pipe, the object is background until it leaves.
    scratch.sh("cat in.y4m | reprocs separate - --train-frames 60 --plate plate.png").ok();
    assert_clean(&errors(&scratch, "plate.png", |_, x, y| scenery(x, y, 1)), 4.0);
}

#[test]
fn an_object_that_is_absorbed_comes_into_the_background_whole() {
    let (scratch, object) = (Scratch::new(), |t: usize| Object::walker(t.min(100), 60));
    scratch.film(220, 2.0, |t, x, y| object(t).over(scenery(x, y, 1), x, y));
    scratch.separate(&format!("{FLAGS} --set scene.absorb_seconds=2")).ok();
    let shown = |errors: &Vec<f32>| errors.iter().filter(|error| error.abs() > 25.0).count() as f32 / (18.0 * 40.0);
    let shares: Vec<f32> = errors(&scratch, "bg.y4m", |_, x, y| scenery(x, y, 1)).iter().map(shown).collect();
    assert!(shares[..140].iter().all(|&share| share == 0.0) && shares[219] > 0.95, "{shares:?}");
    assert!(shares.iter().all(|share| !(0.1..0.9).contains(share)), "{shares:?}");
}

#[test]
fn masks_do_not_depend_on_which_pictures_are_asked_for() {
    let (scratch, _) = filmed(100, "--masks both --background filled", |_, x, y| scenery(x, y, 1));
    scratch.separate("in.y4m --train-frames 60 --set scene.model_pixels=5000 --masks alone").ok();
    assert!(scratch.masks("both") == scratch.masks("alone"));
}

#[test]
fn a_model_of_the_last_format_gives_its_background_at_once() {
    let scratch = Scratch::with_walker();
    scratch
        .separate(
            "in.y4m --scale 48x36 --start 48 --end 48 --load-model $ROOT/tests/fixtures/v3-default.model --out bg.y4m",
        )
        .ok();
    write_film(std::fs::File::create(scratch.path("empty.y4m")).unwrap(), (WIDTH, HEIGHT), 1, 0.0, |_, x, y| {
        scenery(x, y, 1)
    });
    let difference = mean_difference(&scratch.decode("bg.y4m", "gray"), &scratch.decode("empty.y4m -s 48x36", "gray"));
    assert!(difference < 2.0, "{difference}");
}
