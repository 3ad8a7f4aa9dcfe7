//! Each key of `[scene]` that steers the network does what its comment promises, and so do other weights.

use crate::footage::{Colour, Object, bumps, lit, random, scenery};
use crate::harness::{Scratch, numbers};
use crate::scenes::{FLAGS, assert_empty, assert_found, run};

/// The mean share of foreground from frame `first` on, with `setting`.
fn foreground(scratch: &Scratch, setting: &str, first: usize) -> f64 {
    let fractions = numbers(&scratch.report(&format!("{FLAGS} --set scene.{setting}"))["foreground_fraction"]);
    fractions[first - 1..].iter().sum::<f64>() / (fractions.len() + 1 - first) as f64
}

fn walker(t: usize) -> Object {
    Object::walker(t, 60)
}

/// The F-measure on a walker that differs from the background only as `paint` says.
fn score(paint: impl Fn(bool, f32, f32) -> Colour) -> f64 {
    let (scratch, _) = run(130, 1.5, |t, x, y| {
        let is_covered = walker(t).covers(x, y);
        paint(is_covered, if is_covered { x - walker(t).left } else { x }, y)
    });
    scratch.score("m", 61..=130, walker)
}

#[test]
fn colour_alone_or_texture_alone_shows_an_object_and_thin_holes_are_closed() {
    let by_colour = score(|is_covered, _, _| [120.0, 0.0, if is_covered { 40.0 } else { 0.0 }]);
    let by_texture =
        score(|is_covered, x, y| [120.0 + if is_covered { 9.0 * bumps(x, y, 2.0, 3) } else { 0.0 }, 0.0, 0.0]);
    let with_holes = score(|is_covered, x, y| {
        let is_hole = (5.0..13.0).contains(&x) && y % 10.0 < 1.0;
        [if is_covered && !is_hole { 40.0 } else { 150.0 }, 0.0, 0.0]
    });
    assert!(by_colour > 0.9 && by_texture > 0.55 && with_holes > 0.93, "{by_colour} {by_texture} {with_holes}");
}

#[test]
fn without_lights_a_lamps_light_is_foreground() {
    let pool = Object { left: 70.0, top: 20.0, width: 60.0, height: 50.0 };
    let (scratch, report) =
        run(110, 1.0, |t, x, y| lit(scenery(x, y, 1), if t >= 80 && pool.covers(x, y) { 1.4 } else { 1.0 }));
    assert_empty(&report, 100..=110);
    assert!(foreground(&scratch, "lights=false", 100) > 0.1);
}

#[test]
fn without_ghosts_the_place_that_an_object_has_left_stays_foreground() {
    let object = |t: usize| Object::person(40.0 + 8.0 * t.saturating_sub(80) as f32);
    let (scratch, report) = run(130, 1.5, |t, x, y| object(t).over(scenery(x, y, 1), x, y));
    assert_empty(&report, 118..=130);
    let kept = foreground(&scratch, "ghosts=false", 118);
    assert!(kept > 0.03, "{kept}");
}

#[test]
fn without_flicker_dynamic_background_is_foreground() {
    let (scratch, _) = run(130, 1.5, |t, x, y| {
        let glints = y > 60.0 && random(x as i64 / 3, y as i64 / 2, t as i64) > 0.9;
        if glints { [250.0, 0.0, 0.0] } else { scenery(x, y, 1) }
    });
    let [left_out, kept] = ["flicker=true", "flicker=false"].map(|key| foreground(&scratch, key, 100));
    assert!(kept > 0.02 && left_out < 0.2 * kept, "{left_out} {kept}");
}

#[test]
fn without_shake_the_background_does_not_follow_the_camera() {
    let scratch = Scratch::new();
    scratch.film(80, 1.0, |t, x, y| scenery(x + 3.0 * random(t as i64, 0, 5), y + 3.0 * random(t as i64, 1, 5), 1));
    let error = |setting: &str| {
        scratch.separate(&format!("{FLAGS} --rank 0 --out bg.y4m --set scene.shake={setting}")).ok();
        crate::harness::mean_difference(&scratch.decode("bg.y4m", "gray"), &scratch.decode("in.y4m", "gray"))
    };
    assert!(2.0 * error("true") < error("false"));
}

#[test]
fn the_guard_is_a_margin_that_the_model_does_not_learn_from() {
    let object = |t: usize| Object::walker(t.min(100), 60);
    let margin = Object { left: 54.0, top: 32.0, width: 34.0, height: 56.0 };
    let scratch = Scratch::new();
    scratch.film(260, 0.5, |t, x, y| {
        let glow = if t > 100 && margin.covers(x, y) { 4.0 } else { 0.0 };
        let [luma, u, v] = scenery(x, y, 1);
        object(t).over([luma + glow, u, v], x, y)
    });
    let [narrow, wide] = [0, 12].map(|guard| {
        scratch.separate(&format!("{FLAGS} --save-model model --set scene.guard={guard}")).ok();
        // The plate learns little near any object, so it is the scene's mean that tells.
        let model = rmpv::decode::read_value(&mut &scratch.read("model")[24..]).unwrap();
        let mean = &model["model"]["pictures"]["scene"]["tracker"]["model"]["mean"];
        (44..74).flat_map(|y| [56, 57].map(|x| mean[y * 160 + x].as_f64().unwrap())).sum::<f64>() / 60.0
    });
    assert!(narrow > wide + 1.5, "{narrow} {wide}");
}

/// A network of one layer with no weights, whose every output is `output`.
fn constant_network(output: i32) -> Vec<u8> {
    let body =
        [&[1, 1, 1, 0, 2][..], &output.to_le_bytes().repeat(8), &1f32.to_le_bytes().repeat(8), &[0; 512]].concat();
    [&b"REPROCSW"[..], &1u32.to_le_bytes(), &crc32fast::hash(&body).to_le_bytes(), &body].concat()
}

#[test]
fn other_weights_are_used_and_are_found_beside_their_config_and_from_a_model() {
    let scratch = Scratch::with_walker();
    scratch.write("site/blind.weights", constant_network(0));
    scratch.write("site/camera.toml", "[scene]\nweights = 'blind.weights'");
    assert_empty(&scratch.report("in.y4m --config site/camera.toml --end 20 --save-model model"), 1..=20);
    let elsewhere = scratch.sh("cd site; reprocs separate ../in.y4m --load-model ../model --report -").ok().json();
    assert_empty(&elsewhere, 1..=100);

    scratch.sh("rm site/blind.weights").ok();
    scratch.separate("in.y4m --load-model model --masks m").ends(1, "site/blind.weights");
    scratch.separate("in.y4m --load-model model --start 21 --masks m --set scene.weights=").ok();
    assert_found(&scratch, 30..=100, |t| Object::walker(t, 10), 0.85);
}

#[test]
fn the_weights_of_the_first_format_still_load() {
    let scratch = Scratch::with_walker();
    scratch.write("old.weights", include_bytes!("../fixtures/v1.weights"));
    scratch.assert_finds_walker("in.mp4 --set scene.weights=old.weights");
}

#[test]
fn wrong_or_damaged_weights_are_refused() {
    let scratch = Scratch::with_walker();
    let whole = constant_network(0);
    let altered = |at: usize| [&whole[..at], &[whole[at] ^ 2], &whole[at + 1..]].concat();
    for (bytes, message) in [
        (altered(100), "it is damaged or cut short"),
        (whole[..300].to_vec(), "it is damaged or cut short"),
        (whole[..10].to_vec(), "it is damaged"),
        (altered(8), "its format version is 3"),
        (Vec::new(), "it is not a weights file"),
        (scratch.read("in.mp4"), "it is not a weights file"),
    ] {
        scratch.write("own", bytes);
        scratch
            .separate("in.y4m --masks m --set scene.weights=own")
            .ends(1, &format!("cannot load the weights own: {message}"));
    }
    scratch.separate("in.y4m --masks m --set scene.weights=.").ends(1, "cannot load the weights .");
    scratch.write("own", &whole);
    assert_ne!(scratch.separate("in.y4m --save-model own --overwrite --set scene.weights=own").status, 0);
    assert_eq!(scratch.read("own"), whole);
}
