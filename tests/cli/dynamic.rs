//! Places that never keep still, and busy ones that must not be taken for them.

use crate::footage::{Colour, Object, bumps, random, scenery};
use crate::harness::Scratch;
use crate::scenes::{assert_empty, assert_found, assert_seldom, kinds, run};

/// Someone crosses `background` from frame 100 on. Before that, under 0.2% of the picture is foreground.
#[track_caller]
fn assert_nearly_quiet(least: f64, background: impl Fn(usize, f32, f32) -> Colour) {
    let (scratch, report) = run(190, 1.5, |t, x, y| Object::walker(t, 100).over(background(t, x, y), x, y));
    let foreground = crate::harness::numbers(&report["foreground_fraction"])[..100].iter().sum::<f64>() / 100.0;
    assert!(foreground < 0.002, "{foreground}");
    assert_found(&scratch, 101..=190, |t| Object::walker(t, 100), least);
}

#[test]
fn a_tree_in_gusts() {
    let (scratch, report) = run(290, 1.5, |t, x, y| {
        let sway = (3.0 + 2.0 * (t as f32 / 20.0).sin()) * (t as f32 / 2.0 + y / 9.0).sin();
        let crown = if bumps(x + sway, y, 4.0, 8) > 0.0 { [70.0, -15.0, -15.0] } else { [200.0, 10.0, -5.0] };
        Object::walker(t, 200).over(if y < 55.0 && x > 50.0 { crown } else { scenery(x, y, 1) }, x, y)
    });
    assert_empty(&report, 70..=200);
    assert_found(&scratch, 201..=290, |t| Object::walker(t, 200), 0.8);
}

#[test]
fn a_crown_that_a_rising_wind_bends_as_a_whole() {
    let (scratch, report) = run(490, 1.5, |t, x, y| {
        let bend = ((t as f32 - 60.0) / 4.0).clamp(0.0, 8.0) * (t as f32 / 45.0).sin();
        let sway = bend + 0.6 * (t as f32 / 6.0 + y / 9.0).sin();
        let crown = if bumps(x + sway, y, 6.0, 8) > 0.0 { [70.0, -15.0, -15.0] } else { [200.0, 10.0, -5.0] };
        Object::walker(t, 400).over(if y < 36.0 && x > 40.0 { crown } else { scenery(x, y, 1) }, x, y)
    });
    let foreground = crate::harness::numbers(&report["foreground_fraction"])[200..400].iter().sum::<f64>() / 200.0;
    assert!(foreground < 0.002, "{foreground}");
    assert_found(&scratch, 401..=490, |t| Object::walker(t, 400), 0.8);
}

#[test]
fn sparkle() {
    assert_nearly_quiet(0.88, |t, x, y| {
        let glints = y > 60.0 && random(x as i64 / 3, y as i64 / 2, t as i64) > 0.97;
        if glints { [250.0, 0.0, 0.0] } else { scenery(x, y, 1) }
    });
}

#[test]
fn an_escalator() {
    assert_nearly_quiet(0.93, |t, x, y| {
        let step = if (y as usize + 2 * t) % 24 > 18 { 140.0 } else { 30.0 };
        if (50.0..120.0).contains(&x) && y > 86.0 { [step, 0.0, 0.0] } else { scenery(x, y, 1) }
    });
}

#[test]
fn a_burnt_in_clock() {
    let (_, report) = run(400, 1.5, |t, x, y| {
        let is_inked = random(x as i64 / 2, y as i64 / 2, t as i64 / 25 % 10) > 0.0;
        let digit = Object { left: 130.0, top: 6.0, width: 8.0, height: 10.0 };
        if digit.covers(x, y) { [if is_inked { 250.0 } else { 10.0 }, 0.0, 0.0] } else { scenery(x, y, 1) }
    });
    assert_seldom(&report, 200..=400, 3);
}

#[test]
fn a_busy_road_does_not_go_blind() {
    let car =
        |t: usize, x: f32| Object { left: x - (x + 1e4 - 3.0 * t as f32) % 45.0, top: 50.0, width: 12.0, height: 7.0 };
    let (scratch, _) = run(500, 1.5, |t, x, y| car(t, x).over(scenery(x, y, 1), x, y));
    let last = &scratch.masks("m")[&500];
    let missed = (0..160).filter(|&x| car(500, x as f32).covers(x as f32, 53.0) && last[(x, 53)][0] == 0).count();
    assert!(missed <= 2, "{missed}");
}

#[test]
fn fish_on_a_plain_background_are_neither_a_cut_nor_shake() {
    let fish = |t: usize, x: f32, y: f32| {
        (x + 1e3 - 1.5 * t as f32 + 17.0 * (y / 20.0).floor()) % 40.0 < 12.0 && y % 20.0 < 4.0
    };
    let (scratch, report) = run(150, 1.5, |t, x, y| [if fish(t, x, y) { 70.0 } else { 190.0 }, 0.0, 0.0]);
    let masks = scratch.masks("m");
    let score = crate::harness::f_measure((20..=150).flat_map(|t| {
        masks[&t].enumerate_pixels().map(move |(x, y, found)| (found[0] > 0, fish(t, x as f32, y as f32)))
    }));
    assert!(score > 0.85 && kinds(&report, "relearn").is_empty(), "F = {score}");
}

#[test]
fn a_smear_that_an_object_leaves_behind_is_absorbed() {
    let smear = Object { left: 60.0, top: 50.0, width: 14.0, height: 12.0 };
    let (_, report) = run(260, 1.5, |t, x, y| {
        let [luma, u, v] = scenery(x, y, 1);
        let is_smeared = t > 140 && smear.covers(x, y);
        Object::walker(t, 100).over([luma, u, if is_smeared { v + 20.0 } else { v }], x, y)
    });
    assert_empty(&report, 200..=260);
}

fn ripples(t: usize, x: f32, y: f32) -> Colour {
    let [luma, u, v] = scenery(x, y, 1);
    [luma + 14.0 * bumps(x / 3.0 + t as f32, y, 2.0, t as i64 / 2), u, v]
}

/// Until all tiles are judged again, those of the water keep their answers.
#[test]
fn what_is_on_water_for_one_frame_is_found_whichever_frame_that_is() {
    let visits = || (0..8).map(|phase| 81 + 17 * phase);
    for side in [5.0, 24.0] {
        let object = |t: usize| Object { left: 0.6 * t as f32, top: 43.0, width: side, height: side };
        let (scratch, _) = run(205, 1.5, |t, x, y| {
            if visits().any(|visit| visit == t) { object(t).over(ripples(t, x, y), x, y) } else { ripples(t, x, y) }
        });
        visits().for_each(|t| assert_found(&scratch, t..=t, object, 0.8));
    }
}

#[test]
fn a_model_that_is_saved_while_tiles_rest_resumes_with_the_same_masks() {
    let scratch = Scratch::new();
    scratch.film(90, 1.5, |t, x, y| Object::walker(t, 30).over(ripples(t, x, y), x, y));
    scratch.separate("in.y4m --train-frames 25 --masks whole --out whole.y4m").ok();
    scratch.separate("in.y4m --train-frames 25 --end 51 --save-model model").ok();
    scratch.separate("in.y4m --start 52 --load-model model --masks rest --out rest.y4m").ok();
    assert!(scratch.masks("rest") == scratch.masks("whole").split_off(&52));
    assert!(scratch.read("whole.y4m").ends_with(&scratch.read("rest.y4m")[200..]));
}
