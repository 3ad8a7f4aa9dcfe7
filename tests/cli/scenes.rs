//! Each kind of scene that the default preset has to handle.

use std::ops::RangeInclusive;

use serde_json::Value;

use crate::footage::{Colour, Object, bumps, lit, random, scenery, write_film};
use crate::harness::{Scratch, mean_difference, numbers};

/// Training ends before anything of interest happens, so that the clips can be short.
pub const FLAGS: &str = "in.y4m --train-frames 60 --masks m --overwrite";

pub fn run(frames: usize, noise: f32, paint: impl Fn(usize, f32, f32) -> Colour) -> (Scratch, Value) {
    let scratch = Scratch::new();
    scratch.film(frames, noise, paint);
    let report = scratch.report(FLAGS);
    (scratch, report)
}

#[track_caller]
pub fn assert_found(scratch: &Scratch, frames: RangeInclusive<usize>, object: impl Fn(usize) -> Object, least: f64) {
    let score = scratch.score("m", frames, object);
    assert!(score >= least, "F = {score}");
}

#[track_caller]
pub fn assert_empty(report: &Value, frames: RangeInclusive<usize>) {
    assert_seldom(report, frames, 0);
}

/// At `most` so many of the frames have any foreground.
#[track_caller]
pub fn assert_seldom(report: &Value, frames: RangeInclusive<usize>, most: usize) {
    let fractions = numbers(&report["foreground_fraction"]);
    let busy: Vec<usize> = frames.filter(|t| fractions[t - 1] > 0.002).collect();
    assert!(busy.len() <= most, "foreground in frames {busy:?}");
}

/// Someone crosses `background` from frame 100 on; before that, nothing may be found.
#[track_caller]
pub fn assert_walker_found(noise: f32, least: f64, background: impl Fn(usize, f32, f32) -> Colour) {
    let (scratch, report) = run(190, noise, |t, x, y| Object::walker(t, 100).over(background(t, x, y), x, y));
    assert_empty(&report, 1..=100);
    assert_found(&scratch, 101..=190, |t| Object::walker(t, 100), least);
}

pub fn kinds(report: &Value, kind: &str) -> Vec<u64> {
    report["changes"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|change| change["kind"] == kind)
        .map(|change| change["frame"].as_u64().unwrap())
        .collect()
}

#[test]
fn sensor_noise() {
    assert_walker_found(10.0, 0.9, |_, x, y| scenery(x, y, 1));
}

#[test]
fn compression_artefacts() {
    let scratch = Scratch::with_walker();
    scratch.ff("-i in.mp4 -c:v mpeg4 -q:v 8 -g 12 blocky.avi");
    scratch.separate("blocky.avi --masks m").ok();
    assert_found(&scratch, 1..=100, |t| Object::walker(t, 10), 0.88);
}

#[test]
fn a_dark_scene() {
    let (scratch, _) = run(150, 1.0, |t, x, y| lit(Object::walker(t, 60).over(scenery(x, y, 1), x, y), 0.15));
    assert_found(&scratch, 1..=150, |t| Object::walker(t, 60), 0.9);
}

#[test]
fn a_small_distant_object() {
    let object = |t: usize| Object { left: t as f32 - 64.0, top: 30.0, width: 4.0, height: 6.0 };
    assert_found(&run(150, 2.0, |t, x, y| object(t).over(scenery(x, y, 1), x, y)).0, 1..=150, object, 0.75);
}

#[test]
fn twelve_pixels_tall_in_1080p_keeps_its_outline() {
    let scratch = Scratch::new();
    let object = |t: usize| Object { left: 901.0 + 7.0 * t as f32, top: 501.0, width: 6.0, height: 12.0 };
    let scene: Vec<Colour> =
        (0..1920 * 1080).map(|i| scenery((i % 1920) as f32 / 2.0, (i / 1920) as f32 / 2.0, 1)).collect();
    let paint = |t, x: f32, y: f32| object(t).over(scene[y as usize * 1920 + x as usize], x, y);
    write_film(std::fs::File::create(scratch.path("in.y4m")).unwrap(), (1920, 1080), 24, 2.0, paint);
    scratch.separate("in.y4m --masks m").ok();
    assert_found(&scratch, 1..=24, object, 0.85);
}

#[test]
fn an_object_that_fills_half_the_frame() {
    for speed in [4.0, 200.0] {
        let object = |t: usize| Object {
            left: (speed * (t as f32 - 70.0) - 96.0).min(30.0),
            top: 6.0,
            width: 96.0,
            height: 108.0,
        };
        let (scratch, report) = run(160, 2.0, |t, x, y| object(t).over(scenery(x, y, 1), x, y));
        assert_found(&scratch, 1..=160, object, 0.97);
        assert_eq!(kinds(&report, "relearn"), [0; 0]);
    }
}

#[test]
fn water() {
    assert_walker_found(2.0, 0.85, |t, x, y| {
        let [luma, u, v] = scenery(x, y, 1);
        [luma + if y > 55.0 { 30.0 * bumps(x / 3.0 + t as f32, y, 2.0, t as i64 / 2) } else { 0.0 }, u, v]
    });
}

#[test]
fn leaves_and_curtains() {
    assert_walker_found(2.0, 0.9, |t, x, y| {
        scenery(x + if x > 80.0 { 2.5 * (t as f32 / 4.0 + y / 25.0).sin() } else { 0.0 }, y, 1)
    });
}

#[test]
fn a_flag_that_starts_to_flutter_is_learned() {
    let (scratch, report) = run(300, 2.0, |t, x, y| {
        let flag = Object { left: 100.0 + 5.0 * (t as f32).sin(), top: 10.0, width: 5.0, height: 10.0 };
        if t > 70 { flag.over(scenery(x, y, 1), x, y) } else { scenery(x, y, 1) }
    });
    assert_empty(&report, 250..=300);
    let unlearned = scratch.report(&format!("{FLAGS} --set scene.flicker=false"));
    assert!(numbers(&unlearned["foreground_fraction"])[250..].iter().sum::<f64>() > 0.1);
}

#[test]
fn a_shaking_camera() {
    assert_walker_found(2.0, 0.9, |t, x, y| {
        scenery(x + 2.0 * random(t as i64, 0, 5), y + 2.0 * random(t as i64, 1, 5), 1)
    });
}

#[test]
fn shadows() {
    assert_walker_found(2.0, 0.88, |t, x, y| {
        let distance = ((x - Object::walker(t, 100).left + 10.0) / 26.0).hypot((y - 86.0) / 12.0);
        lit(scenery(x, y, 1), 1.0 - 0.25 * (3.0 - 3.0 * distance).clamp(0.0, 1.0))
    });
}

#[test]
fn clouds() {
    assert_walker_found(2.0, 0.9, |t, x, y| {
        lit(scenery(x, y, 1), 1.0 - 0.35 * ((t as f32 - 65.0) / 30.0 - x / 120.0).clamp(0.0, 1.0))
    });
}

#[test]
fn auto_exposure() {
    assert_walker_found(2.0, 0.95, |t, x, y| {
        lit(scenery(x, y, 1), if t > 70 { 1.0 + 0.3 * (t as f32 / 5.0).sin() } else { 1.0 })
    });
}

#[test]
fn lights_switched_off_and_on() {
    let (scratch, report) = run(230, 2.0, |t, x, y| {
        let (on, lamp) = (!(80..170).contains(&t), (60.0..84.0).contains(&x) && (6.0..12.0).contains(&y));
        let room = if lamp && on { [250.0, 0.0, 0.0] } else { scenery(x, y, 1) };
        lit(Object::walker(t, 130).over(room, x, y), if on { 1.0 } else { 0.3 + x / 400.0 })
    });
    assert_empty(&report, 1..=130);
    assert_found(&scratch, 131..=230, |t| Object::walker(t, 130), 0.9);
    assert_eq!(kinds(&report, "light").len(), 2);
}

#[test]
fn someone_who_stays_is_foreground_until_the_set_time() {
    let object = |t: usize| Object::walker(t.min(110), 70);
    let (scratch, _) = run(400, 2.0, |t, x, y| object(t).over(scenery(x, y, 1), x, y));
    assert_found(&scratch, 390..=400, object, 0.95);
    scratch.report(&format!("{FLAGS} --set scene.absorb_seconds=0"));
    assert_found(&scratch, 390..=400, object, 0.95);
    let report = scratch.report(&format!("{FLAGS} --set scene.absorb_seconds=4"));
    assert_found(&scratch, 110..=195, object, 0.95);
    assert_empty(&report, 230..=400);
}

#[test]
fn someone_who_stands_through_most_of_the_training() {
    let object = |t: usize| Object::person(40.0 + 4.0 * t.saturating_sub(40) as f32);
    assert_found(&run(80, 2.0, |t, x, y| object(t).over(scenery(x, y, 1), x, y)).0, 1..=80, object, 0.93);
}

#[test]
fn a_crowd_that_hides_most_places_for_most_of_the_time() {
    let scratch = Scratch::new();
    let object =
        |t: usize, x: f32| Object { left: x - (x + 3.0 * t as f32) % 50.0, top: 20.0, width: 32.0, height: 80.0 };
    scratch.film(100, 2.0, |t, x, y| {
        let crowd = [128.0 + 110.0 * bumps(x + 3.0 * t as f32, y, 9.0, 7), 25.0, -25.0];
        if object(t, x).covers(x, y) { crowd } else { scenery(x, y, 1) }
    });
    scratch.separate("in.y4m --plate plate.png").ok();
    scratch.film(1, 0.0, |_, x, y| scenery(x, y, 1));
    let difference = mean_difference(&scratch.decode("plate.png", "rgb24"), &scratch.decode("in.y4m", "rgb24"));
    assert!(difference < 3.0, "{difference}");
}

#[test]
fn a_ghost_is_absorbed_and_offline_mode_repairs_what_came_before() {
    let object = |t: usize| Object::person(40.0 + 4.0 * t.saturating_sub(100) as f32);
    let scratch = Scratch::new();
    scratch.film(180, 2.0, |t, x, y| object(t).over(scenery(x, y, 1), x, y));
    // A file would be looked into, and have no ghost.
    let piped = format!("cat in.y4m | reprocs separate {}", FLAGS.replace("in.y4m", "-"));
    scratch.sh(&format!("{piped} --report run.json")).ok();
    let report = scratch.json("run.json");
    assert_empty(&report, 1..=100);
    assert_empty(&report, 135..=180);
    scratch.sh(&format!("{piped} --offline")).ok();
    assert_found(&scratch, 1..=180, object, 0.93);
}

#[test]
fn a_cut_or_a_moved_camera_is_learned_again_and_reported() {
    for (at, seed, shift) in [(80, 20, 0.0), (80, 1, 14.0), (30, 20, 0.0)] {
        let view = |t: usize, x: f32, y: f32| {
            if t < at { scenery(x, y, 1) } else { scenery(x + shift, y + shift / 2.0, seed) }
        };
        let (scratch, report) = run(210, 2.0, |t, x, y| Object::walker(t, 120).over(view(t, x, y), x, y));
        assert!(
            matches!(kinds(&report, "relearn")[..], [frame] if (at..at + 12).contains(&(frame as usize))),
            "{}",
            report["changes"]
        );
        assert_empty(&report, 1..=at - 1);
        assert_empty(&report, at + 12..=120);
        assert_found(&scratch, 121..=210, |t| Object::walker(t, 120), 0.93);
    }
}

#[test]
fn sensitivity_decides_about_a_faint_object() {
    let scratch = Scratch::new();
    scratch.film(150, 2.0, |t, x, y| {
        let [luma, u, v] = scenery(x, y, 1);
        [luma + if Object::walker(t, 60).covers(x, y) { 13.0 } else { 0.0 }, u, v]
    });
    let [low, high] = [0.5, 2.0].map(|sensitivity| {
        scratch.report(&format!("{FLAGS} --sensitivity {sensitivity}"));
        scratch.score("m", 1..=150, |t| Object::walker(t, 60))
    });
    assert!(low < 0.1 && high > 0.8, "{low} {high}");
}

#[test]
fn degenerate_scenes_are_empty_and_are_recovered_from() {
    let black = |_: usize, _: f32, _: f32| [0.0f32; 3];
    let frozen = |_: usize, x: f32, y: f32| scenery(x, y, 1);
    let snow = |t: usize, x: f32, y: f32| [128.0 + 100.0 * random(x as i64, y as i64, t as i64), 0.0, 0.0];
    for (kind, opening) in [&black as &dyn Fn(usize, f32, f32) -> Colour, &frozen, &snow].into_iter().enumerate() {
        let (scratch, report) =
            run(
                330,
                0.0,
                |t, x, y| if t <= 80 { opening(t, x, y) } else { Object::walker(t, 240).over(scenery(x, y, 1), x, y) },
            );
        assert_empty(&report, 1..=80);
        assert_empty(&report, 140..=240);
        let score = scratch.score("m", 241..=330, |t| Object::walker(t, 240));
        assert!(score > 0.9, "opening {kind}: F = {score}");
        assert_eq!(numbers(&scratch.report(&format!("{FLAGS} --preset paper"))["foreground_fraction"]).len(), 330);
    }
}

#[test]
fn a_flash_leaves_nothing_behind() {
    let (scratch, report) =
        run(
            190,
            2.0,
            |t, x, y| if t == 80 { [255.0, 0.0, 0.0] } else { Object::walker(t, 100).over(scenery(x, y, 1), x, y) },
        );
    assert_empty(&report, 82..=100);
    assert_found(&scratch, 101..=190, |t| Object::walker(t, 100), 0.95);
}

#[test]
fn a_hundred_thousand_frames_keep_memory_flat_and_accuracy_steady() {
    let scratch = Scratch::new();
    let mut child = scratch.spawn("- --threads 1 --report run.json");
    let (status, mut input) = (format!("/proc/{}/status", child.id()), child.stdin.take().unwrap());
    let object = |t: usize| Object { left: (t % 50) as f32 - 10.0, top: 6.0, width: 8.0, height: 10.0 };
    let scene: Vec<Colour> = (0..32 * 24).map(|i| scenery((i % 32) as f32, (i / 32) as f32, 1)).collect();
    let peaks = std::cell::RefCell::new(Vec::new());
    write_film(&mut input, (32, 24), 100_000, 1.5, |t, x, y| {
        if t % 20_000 == 0 && x + y == 0.0 {
            let status = std::fs::read_to_string(&status).unwrap();
            peaks.borrow_mut().push(
                status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<f64>().unwrap(),
            );
        }
        lit(object(t).over(scene[y as usize * 32 + x as usize], x, y), 1.0 + 0.3 * (t as f32 / 3000.0 + x / 60.0).sin())
    });
    drop(input);
    assert!(child.wait().unwrap().success());
    assert!(peaks.borrow()[4] < 1.05 * peaks.borrow()[0], "{peaks:?}");
    let fractions = numbers(&scratch.json("run.json")["foreground_fraction"]);
    let covered = |t: usize| (0..32).filter(|&x| object(t).covers(x as f32, 8.0)).count() as f64 * 10.0 / (32.0 * 24.0);
    for start in (0..100_000).step_by(10_000) {
        let error =
            (start..start + 10_000).map(|index| (fractions[index] - covered(index + 1)).abs()).sum::<f64>() / 10_000.0;
        assert!(error < 0.02, "from frame {start}: {error}");
    }
}
