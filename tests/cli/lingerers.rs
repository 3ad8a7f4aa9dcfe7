//! Someone who is there from the start or stays for long, the user's own plate, and cuts in a file.

use crate::backgrounds::{assert_clean, errors};
use crate::footage::{Colour, Object, lit, scenery};
use crate::harness::Scratch;
use crate::scenes::{FLAGS, assert_empty, assert_found, kinds, run};

/// They sway, and walk off after frame `leaves`.
fn presenter(t: usize, leaves: usize) -> Object {
    let left = 55.0 + (3.0 * (t as f32 / 6.0).sin()).round() + 9.0 * t.saturating_sub(leaves) as f32;
    Object { left, top: 30.0, width: 45.0, height: 90.0 }
}

fn talk(frames: usize, leaves: usize) -> Scratch {
    let scratch = Scratch::new();
    scratch.film(frames, 2.0, |t, x, y| presenter(t, leaves).over(scenery(x, y, 1), x, y));
    scratch
}

#[test]
fn someone_who_leaves_late_is_foreground_from_the_first_frame_in_every_kind_of_file() {
    let scratch = talk(170, 135);
    scratch
        .sh("mkdir in; ff -i in.y4m in/%03d.png; ff -i in.y4m -pix_fmt yuv420p -preset veryfast -crf 16 -g 100 in.mp4")
        .ok();
    for input in ["in.y4m", "in.mp4", "in"] {
        scratch.separate(&format!("{input} --train-frames 60 --masks m --overwrite")).ok();
        assert_found(&scratch, 1..=135, |t| presenter(t, 135), 0.95);
    }
    scratch.separate(&format!("{FLAGS} --out bg.y4m")).ok();
    assert_clean(&errors(&scratch, "bg.y4m", |_, x, y| scenery(x, y, 1)), 1.5);
}

#[test]
fn the_look_ahead_ends_at_absorb_seconds() {
    let (scratch, parked) = (Scratch::new(), |t: usize| Object::person(60.0 + 9.0 * t.saturating_sub(130) as f32));
    scratch.film(170, 2.0, |t, x, y| parked(t).over(scenery(x, y, 1), x, y));
    assert_empty(&scratch.report(&format!("{FLAGS} --set scene.absorb_seconds=4")), 1..=130);
    scratch.separate(&format!("{FLAGS} --set scene.absorb_seconds=7")).ok();
    assert_found(&scratch, 1..=130, parked, 0.95);
}

#[test]
fn a_model_that_is_saved_before_they_leave_resumes_as_an_unbroken_run() {
    let scratch = talk(170, 135);
    scratch.separate(FLAGS).ok();
    for end in [60, 66, 100] {
        scratch.separate(&format!("in.y4m --train-frames 60 --end {end} --save-model model --overwrite")).ok();
        scratch.separate(&format!("in.y4m --start {} --load-model model --masks rest{end}", end + 1)).ok();
        assert!(scratch.masks(&format!("rest{end}")) == scratch.masks("m").split_off(&(end + 1)), "{end}");
    }
}

#[test]
fn someone_who_sways_is_never_absorbed() {
    let scratch = Scratch::new();
    let speaker = |t: usize| Object {
        left: presenter(t, usize::MAX).left - 9.0 * 75usize.saturating_sub(t) as f32,
        ..presenter(0, 0)
    };
    scratch.film(260, 2.0, |t, x, y| speaker(t).over(scenery(x, y, 1), x, y));
    scratch.separate(&format!("{FLAGS} --set scene.absorb_seconds=2")).ok();
    assert_found(&scratch, 200..=260, speaker, 0.95);
}

/// Writes `plate.png`.
fn photograph(scratch: &Scratch, filter: &str, paint: impl Fn(f32, f32) -> Colour) {
    let other = Scratch::new();
    other.film(1, 1.0, |_, x, y| paint(x, y));
    other.ff(&format!("-i in.y4m -vf {filter} plate.png"));
    scratch.write("plate.png", other.read("plate.png"));
}

#[test]
fn with_a_plate_someone_who_never_leaves_is_foreground() {
    let scratch = talk(80, usize::MAX);
    // It is larger, darker and warmer than the frames, and the camera has been nudged.
    photograph(&scratch, "scale=320:240", |x, y| {
        let [luma, u, v] = lit(scenery(x + 2.0, y - 1.0, 1), 0.85);
        [luma, u - 4.0, v + 4.0]
    });
    for start in ["", "--set input.at_once=true"] {
        scratch.separate(&format!("{FLAGS} --from-plate plate.png --out bg.y4m {start}")).ok();
        assert_found(&scratch, 1..=80, |t| presenter(t, usize::MAX), 0.95);
        assert_clean(&errors(&scratch, "bg.y4m", |_, x, y| scenery(x, y, 1))[79..], 2.5);
    }
}

#[test]
fn a_plate_that_does_not_fit_is_refused() {
    let scratch = talk(30, usize::MAX);
    let refuses = |flags: &str, status, cause| {
        drop(scratch.separate(&format!("in.y4m --masks m --from-plate plate.png {flags}")).ends(status, cause))
    };
    refuses("", 1, "cannot start from the plate plate.png");
    photograph(&scratch, "scale=160:90", |x, y| scenery(x, y, 1));
    refuses("", 1, "plate.png: it is 160x90, which is not the shape of the frames, 160x120");
    photograph(&scratch, "null", |x, y| scenery(x, y, 20));
    refuses("", 1, "plate.png: the plate shows another view");
    refuses("--preset paper", 2, "--from-plate needs");
    refuses("--plate plate.png --overwrite", 1, "plate.png is the same as an input");
    assert!(!scratch.path("m").exists());
}

#[test]
fn in_a_file_the_background_cuts_in_the_frame_in_which_the_picture_does() {
    let view = |t: usize, x: f32, y: f32| scenery(x, y, if (83..140).contains(&t) { 20 } else { 1 });
    let scratch = Scratch::new();
    scratch.film(170, 2.0, |t, x, y| Object::walker(t, 70).over(view(t, x, y), x, y));
    let report = scratch.report(&format!("{FLAGS} --out bg.y4m"));
    assert_eq!(kinds(&report, "relearn"), [83, 140]);
    assert_clean(&errors(&scratch, "bg.y4m", view), 1.5);
    assert_found(&scratch, 83..=150, |t| Object::walker(t, 70), 0.9);
}

#[test]
fn a_cut_is_learned_under_a_strip_of_text_and_between_bars() {
    let strip =
        |x: f32, y: f32| (y < 16.0).then_some(if (5.0..11.0).contains(&y) && x % 6.0 < 2.0 { 255.0_f32 } else { 0.0 });
    let bars = |x: f32, _: f32| (!(32.0..128.0).contains(&x)).then_some(0.0_f32);
    for dress in [&strip as &dyn Fn(f32, f32) -> Option<f32>, &bars] {
        let (_, report) = run(130, 1.0, |t, x, y| {
            dress(x, y).map_or(scenery(x, y, if t < 80 { 1 } else { 20 }), |level| [level, 0.0, 0.0])
        });
        assert_eq!(kinds(&report, "relearn"), [80]);
        assert_empty(&report, 1..=130);
    }
}

#[test]
fn the_start_of_mr_keeps_out_someone_whom_the_papers_text_learns() {
    let scratch = Scratch::new();
    let person = Object::person(70.0);
    scratch.film(140, 1.5, |t, x, y| {
        let scene = crate::footage::lit(scenery(x, y, 1), 1.0 + 0.02 * (0.3 * t as f32).sin());
        if (30..65).contains(&t) || t > 120 { person.over(scene, x, y) } else { scene }
    });
    let score = |flags: &str| {
        scratch.separate(&format!("in.y4m --train-frames 100 {flags} --masks found --save-model m --overwrite")).ok();
        scratch.score("found", 121..=140, |_| person)
    };
    assert!(
        score("--preset paper") < 0.5 && score("--preset paper --set init_rank=1") > 0.9 && score("--preset mr") > 0.9
    );
    scratch.separate("in.y4m --load-model m --masks found --overwrite").ok();
    assert!(scratch.score("found", 121..=140, |_| person) > 0.9);
}
