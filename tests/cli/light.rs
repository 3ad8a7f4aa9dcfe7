//! Lamps, infrared, focus and shadows, and large objects that must not be taken for them.

use crate::footage::{Colour, Object, bumps, lit, scenery};
use crate::scenes::{FLAGS, assert_empty, assert_found, assert_walker_found, kinds, run};

/// A yard under a lamp that casts a hard shadow, or in the dark.
fn yard(colour: Colour, is_on: bool, x: f32, y: f32) -> Colour {
    let is_shaded = (x - 60.0 - y / 3.0).abs() < 12.0 && y < 35.0;
    lit(colour, if is_on && !is_shaded { 1.3 - (x - 80.0).hypot(y - 60.0) / 130.0 } else { 0.2 })
}

#[test]
fn a_lamp_that_has_been_seen_before_costs_no_frame_thanks_to_the_subspace() {
    let object = |t: usize| if t < 200 { Object::person(-50.0) } else { Object::walker(t, 180) };
    let is_on = |t: usize| (70..130).contains(&t) || t >= 200;
    let (scratch, report) = run(240, 1.0, |t, x, y| yard(object(t).over(scenery(x, y, 1), x, y), is_on(t), x, y));
    assert_empty(&report, 95..=199);
    assert_found(&scratch, 200..=200, object, 0.85);
    assert!(kinds(&report, "light").ends_with(&[130, 200]), "{}", report["changes"]);
    let without = scratch.report(&format!("{FLAGS} --rank 0"));
    assert!(!kinds(&without, "light").contains(&200));
}

#[test]
fn whoever_is_in_view_as_a_lamp_comes_on_stays_foreground() {
    let object = |t: usize| Object::walker(t.min(120), 70);
    let (scratch, report) = run(260, 1.0, |t, x, y| yard(object(t).over(scenery(x, y, 1), x, y), t >= 130, x, y));
    assert_eq!(kinds(&report, "light").len(), 1);
    assert_found(&scratch, 140..=260, object, 0.85);
}

#[test]
fn a_lamp_that_comes_on_in_the_last_frame_of_a_window_is_a_new_mode() {
    let object = |t: usize| Object::person(if t < 90 { -50.0 } else { 110.0 + 3.0 * (t as f32 / 9.0).sin() });
    let (scratch, report) = run(170, 0.7, |t, x, y| yard(object(t).over(scenery(x, y, 1), x, y), t >= 90, x, y));
    assert_eq!(report["settings"]["alpha"], 30, "the first window must end at frame 90");
    assert_eq!(kinds(&report, "light").len(), 1, "{}", report["changes"]);
    assert_found(&scratch, 115..=170, object, 0.85);
}

#[test]
fn a_switch_to_infrared() {
    let (scratch, report) = run(220, 1.5, |t, x, y| {
        let [luma, u, v] = Object::walker(t, 130).over(scenery(x, y, 1), x, y);
        if t < 80 { [luma, 2.0 * u, 2.0 * v] } else { [(luma + 2.0 * u) * (1.3 - y / 200.0), 0.0, 0.0] }
    });
    assert_empty(&report, 90..=130);
    assert_found(&scratch, 131..=220, |t| Object::walker(t, 130), 0.9);
}

#[test]
fn a_lens_that_hunts_for_its_focus() {
    assert_walker_found(1.5, 0.93, |t, x, y| {
        let radius = (3.0 - (t as f32 - 80.0).abs() / 3.0).max(0.0);
        let sharp = |x: f32, y: f32| if bumps(x, y, 7.0, 5) > 0.0 { 190.0 } else { 90.0 };
        let sum: f32 = (0..25)
            .map(|k| sharp(x + radius * ((k % 5) as f32 / 2.0 - 1.0), y + radius * ((k / 5) as f32 / 2.0 - 1.0)))
            .sum();
        [sum / 25.0, 0.0, 0.0]
    });
}

#[test]
fn a_plain_dark_coat_before_a_plain_wall_is_not_light() {
    let coat = |t: usize| Object { left: (12.0 * (t as f32 - 78.0)).min(35.0), top: 0.0, width: 90.0, height: 120.0 };
    let (scratch, report) = run(140, 1.5, |t, x, y| {
        let wall = if y < 80.0 { 190.0 } else { scenery(x, y, 1)[0] };
        [if coat(t).covers(x, y) { 40.0 + 4.0 * bumps(x - coat(t).left, y, 9.0, 3) } else { wall }, 0.0, 0.0]
    });
    assert_found(&scratch, 75..=140, coat, 0.97);
    assert!(kinds(&report, "light").is_empty() && kinds(&report, "relearn").is_empty());
}

#[test]
fn hard_shadows_are_learned_and_a_dark_object_keeps_whole() {
    let object = |t: usize| Object::walker(t % 100, 0);
    let (scratch, _) = run(300, 1.5, |t, x, y| {
        let shadow = Object { left: object(t).left - 30.0, top: 62.0, width: 32.0, height: 22.0 };
        let background = lit(scenery(x, y, 1), if shadow.covers(x, y) { 0.5 } else { 1.0 });
        if object(t).covers(x, y) { [62.0 + 6.0 * bumps(x - object(t).left, y, 5.0, 9), 0.0, 0.0] } else { background }
    });
    assert_found(&scratch, 200..=300, object, 0.88);
    scratch.report(&format!("{FLAGS} --set scene.shadows=false"));
    assert!(scratch.score("m", 200..=300, object) < 0.75);
}

#[test]
fn an_object_at_rest_is_absorbed_after_the_same_seconds_at_any_rate() {
    let object = |t: usize| Object::walker(t.min(100), 70);
    let (scratch, _) = run(260, 1.5, |t, x, y| object(t).over(scenery(x, y, 1), x, y));
    scratch.sh("mkdir in; ff -i in.y4m in/%d.png").ok();
    for (fps, empty_from) in [(2, 125), (25, 220), (240, 261)] {
        let report = scratch.report(&format!(
            "in --train-frames 60 --masks m --overwrite --set input.fps={fps} --set scene.absorb_seconds=4"
        ));
        assert_found(&scratch, 80..=(90 + 4 * fps).min(260), object, 0.93);
        assert_empty(&report, empty_from..=260);
    }
}

#[test]
fn whoever_comes_with_a_tinted_lamp_and_sways_stays_foreground() {
    let object = |t: usize| Object::person(if t < 100 { -50.0 } else { 110.0 + 3.0 * (t as f32 / 9.0).sin() });
    let (scratch, _) = run(240, 0.7, |t, x, y| {
        let [luma, u, v] = yard(object(t).over(scenery(x, y, 1), x, y), t >= 100, x, y);
        if t < 100 { [luma, u - 2.0, v - 2.0] } else { [luma, u, v] }
    });
    assert_found(&scratch, 125..=240, object, 0.85);
}

#[test]
fn a_close_coat_that_dims_the_wall_around_it_is_not_light() {
    let coat = |t: usize| Object { left: (12.0 * (t as f32 - 78.0)).min(35.0), top: 0.0, width: 80.0, height: 120.0 };
    let (scratch, report) = run(140, 1.5, |t, x, y| {
        let wall = if x < 128.0 { 190.0 } else { scenery(x, y, 1)[0] };
        let dimming = 1.0 - 0.12 * ((t as f32 - 72.0) / 8.0).clamp(0.0, 1.0) * (1.0 - x / 240.0);
        [if coat(t).covers(x, y) { 50.0 } else { dimming * wall }, 0.0, 0.0]
    });
    assert_found(&scratch, 82..=140, coat, 0.95);
    assert!(kinds(&report, "relearn").is_empty());
}

#[test]
fn a_small_lamp_with_a_hard_edge_is_not_foreground() {
    let pool = Object { left: 90.0, top: 20.0, width: 36.0, height: 30.0 };
    let (_, report) =
        run(160, 1.0, |t, x, y| lit(scenery(x, y, 1), if t >= 90 && pool.covers(x, y) { 1.4 } else { 1.0 }));
    assert_empty(&report, 1..=160);
}
