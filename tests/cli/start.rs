//! The first background, from training frames that make it hard to find.

use crate::footage::{Colour, Object, bumps, lit, random, scenery};
use crate::harness::{Scratch, mean_difference};
use crate::scenes::{assert_empty, assert_found, kinds, run};

/// How far the first frame of the background is from the empty scene.
fn first_background_error(frames: usize, paint: impl Fn(usize, f32, f32) -> Colour) -> f64 {
    let scratch = Scratch::new();
    scratch.film(frames, 2.0, paint);
    scratch.separate("in.y4m --out bg.y4m").ok();
    scratch.film(1, 0.0, |_, x, y| scenery(x, y, 1));
    mean_difference(&scratch.decode("bg.y4m -frames:v 1", "gray"), &scratch.decode("in.y4m", "gray"))
}

#[test]
fn a_background_that_shows_in_a_tenth_of_the_frames() {
    let error = first_background_error(200, |t, x, y| {
        let leaves = [70.0 + 50.0 * bumps(x + 30.0 * (t as f32 / 3.0).sin(), y + t as f32, 14.0, 7), -20.0, -15.0];
        if (x / 8.0 + t as f32 + 100.0) % 100.0 < 11.0 { scenery(x, y, 1) } else { leaves }
    });
    assert!(error < 4.0, "{error}");
}

#[test]
fn a_background_that_shows_in_a_few_still_frames_between_sweeping_leaves() {
    let scratch = Scratch::new();
    scratch.film(200, 2.0, |t, x, y| {
        let leaves = [80.0 + 70.0 * bumps(x + 9.0 * t as f32, y + 4.0 * t as f32, 18.0, 7), -20.0, -15.0];
        if (90..100).contains(&t) && x < 100.0 || (150..160).contains(&t) && x >= 60.0 {
            scenery(x, y, 1)
        } else {
            leaves
        }
    });
    scratch.separate("in.y4m --out bg.y4m").ok();
    scratch.film(1, 0.0, |_, x, y| scenery(x, y, 1));
    let background = scratch.decode("bg.y4m -vf trim=start_frame=94:end_frame=95 -vsync 0", "gray");
    let error = mean_difference(&background, &scratch.decode("in.y4m", "gray"));
    assert!(error < 2.0, "{error}");
}

#[test]
fn someone_close_in_the_first_frames_while_the_exposure_is_raised() {
    let close = |_| Object { left: 35.0, top: 0.0, width: 90.0, height: 120.0 };
    let (scratch, report) = run(70, 1.0, |t, x, y| match t {
        ..=5 if close(t).covers(x, y) => [15.0, 0.0, 0.0],
        ..=5 => lit(scenery(x, y, 1), 1.2),
        _ => scenery(x, y, 1),
    });
    assert_found(&scratch, 1..=5, close, 0.95);
    assert_empty(&report, 8..=70);
}

#[test]
fn a_clip_of_thirty_frames() {
    let error =
        first_background_error(30, |t, x, y| Object::person(40.0 + 2.0 * t as f32).over(scenery(x, y, 1), x, y));
    assert!(error < 1.0, "{error}");
}

#[test]
fn a_start_from_black() {
    let exposure = |t: usize| ((t as f32 - 10.0) / 20.0).clamp(0.0, 1.0);
    let (scratch, report) =
        run(190, 1.0, |t, x, y| lit(Object::walker(t, 100).over(scenery(x, y, 1), x, y), exposure(t)));
    assert_empty(&report, 1..=100);
    assert_found(&scratch, 101..=190, |t| Object::walker(t, 100), 0.93);
}

#[test]
fn repeated_frames_do_not_hide_the_noise() {
    let (scratch, report) = run(190, 0.0, |t, x, y| {
        let [luma, u, v] = Object::walker(t, 100).over(scenery(x, y, 1), x, y);
        [luma + 22.0 * random(x as i64, y as i64, (t - usize::from(t % 3 == 0)) as i64), u, v]
    });
    assert_empty(&report, 1..=100);
    assert_found(&scratch, 101..=190, |t| Object::walker(t, 100), 0.85);
}

#[test]
fn a_faint_object_in_fog() {
    let (scratch, report) = run(190, 0.5, |t, x, y| {
        let [luma, u, v] = lit(Object::walker(t, 100).over(scenery(x, y, 1), x, y), 0.1);
        [170.0 + luma, u, v]
    });
    assert_empty(&report, 1..=100);
    assert_found(&scratch, 101..=190, |t| Object::walker(t, 100), 0.78);
}

#[test]
fn a_slow_faint_object_is_not_learned_as_a_direction() {
    let object = |t: usize| Object { left: 30.0 + 0.5 * t as f32, top: 50.0, width: 10.0, height: 8.0 };
    let (scratch, _) = run(60, 3.0, |t, x, y| {
        let [luma, u, v] = scenery(x, y, 1);
        [if object(t).covers(x, y) { luma - 32.0 } else { luma }, u, v]
    });
    assert_found(&scratch, 1..=60, object, 0.8);
}

#[test]
fn a_blurred_first_picture_is_no_new_mode() {
    let (_, report) = run(100, 1.0, |t, x, y| {
        let side = if t < 8 { 16.0 } else { 1.0 };
        scenery((x / side).floor() * side, (y / side).floor() * side, 1)
    });
    assert!(kinds(&report, "light").is_empty(), "{}", report["changes"]);
    assert_empty(&report, 8..=100);
}

#[test]
fn a_small_object_that_comes_to_rest_on_a_plain_background() {
    let fly = |t: usize| Object { left: 30.0 + t.min(40) as f32, top: 50.0, width: 7.0, height: 4.0 };
    let scratch = Scratch::new();
    scratch.film(220, 2.5, |t, x, y| [if fly(t).covers(x, y) { 60.0 } else { 170.0 + 0.1 * x }, 0.0, 0.0]);
    scratch.ff("-i in.y4m -pix_fmt yuv420p -preset veryfast -threads 1 in.mp4");
    scratch.separate("in.mp4 --masks m --set scene.absorb_seconds=0").ok();
    assert_found(&scratch, 60..=220, fly, 0.8);
}
