//! What belongs in the foreground, and what does not.

use serde_json::json;

use crate::footage::{Colour, HEIGHT, Object, WIDTH, bumps, lit, random, scenery};
use crate::harness::{Scratch, numbers};
use crate::scenes::{assert_empty, assert_found, run};

const GREY: Colour = [180.0, 0.0, 0.0];

/// The share of the pixels in a `part` of the `frames` that the masks in `m` have.
fn share(scratch: &Scratch, frames: impl Iterator<Item = usize>, part: impl Fn(usize, f32, f32) -> bool) -> f64 {
    let (masks, mut found) = (scratch.masks("m"), Vec::new());
    for t in frames {
        found
            .extend(masks[&t].enumerate_pixels().filter(|(x, y, _)| part(t, *x as f32, *y as f32)).map(|own| own.2[0]));
    }
    found.iter().filter(|&&level| level > 0).count() as f64 / found.len() as f64
}

#[test]
fn the_scene_shows_through_a_ring() {
    let radius = |t: usize, x: f32, y: f32| (x - 3.0 * (t as f32 - 75.0)).hypot(y - 60.0);
    let is_ring = |t, x, y| (18.0..34.0).contains(&radius(t, x, y));
    let (scratch, _) = run(120, 2.0, |t, x, y| if is_ring(t, x, y) { [50.0, 20.0, -15.0] } else { scenery(x, y, 1) });
    let (ring, hole) =
        (share(&scratch, 85..=115, is_ring), share(&scratch, 85..=115, |t, x, y| radius(t, x, y) < 16.0));
    assert!(ring > 0.95 && hole < 0.05, "{ring} {hole}");
}

#[test]
fn the_shade_at_a_walkers_feet_is_left_out() {
    let walker = |t| Object::walker(t, 60);
    let pool = |t, x: f32, y: f32| (-((x - walker(t).left - 9.0) / 16.0).powi(2) - ((y - 80.0) / 6.0).powi(2)).exp();
    let (scratch, _) = run(150, 2.0, |t, x, y| walker(t).over(lit(scenery(x, y, 1), 1.0 - 0.5 * pool(t, x, y)), x, y));
    let shade = share(&scratch, 70..=140, |t, x, y| pool(t, x, y) > 0.3 && !walker(t).covers(x, y));
    assert!(shade < 0.1, "{shade}");
    assert_found(&scratch, 70..=140, walker, 0.95);
}

#[test]
fn a_bold_streak_in_one_frame_is_found() {
    let is_streak = |t: usize, x: f32, y: f32| {
        t.is_multiple_of(25) && (30.0..125.0).contains(&x) && (y - 0.3 * x - 0.6 * t as f32).abs() < 1.2
    };
    let sky = |x: f32, y: f32| if random(x as i64, y as i64, 3) > 0.997 { 150.0 } else { 20.0 };
    let (scratch, _) = run(110, 2.0, |t, x, y| [if is_streak(t, x, y) { 200.0 } else { sky(x, y) }, 0.0, 0.0]);
    let found = share(&scratch, (25..=100).step_by(25), is_streak);
    assert!(found > 0.8, "{found}");
}

#[test]
fn a_multitude_of_tiny_animals_is_no_snow() {
    let places: Vec<Vec<[f32; 2]>> = (0..=120)
        .map(|t| {
            let place = |k: i64, side: i64, length: usize| {
                let way = (3.2 * random(k, 2, 0) + 1.57 * side as f32).sin() * t as f32;
                (200.0 * random(k, side, 1) + way).rem_euclid(length as f32).floor()
            };
            (0..70).map(|k| [place(k, 0, WIDTH), place(k, 1, HEIGHT)]).collect()
        })
        .collect();
    let is_near = |t: usize, x: f32, y: f32, reach: f32| {
        places[t].iter().any(|place| (place[0] - x).abs() + (place[1] - y).abs() <= reach)
    };
    let (scratch, _) = run(120, 2.0, |t, x, y| if is_near(t, x, y, 1.0) { [30.0, 0.0, 0.0] } else { GREY });
    let found = share(&scratch, (10..=120).step_by(10), |t, x, y| is_near(t, x, y, 0.0));
    assert!(found > 0.85, "{found}");
}

#[test]
fn racing_clouds_are_background() {
    let (_, report) = run(150, 2.0, |t, x, y| {
        let haze = |left: f32| bumps(left + x + 2.5 * t as f32, y + left, 30.0, 5);
        let cloud = (0.4 + 0.5 * (haze(0.0) + haze(10.0) + haze(20.0))).clamp(0.0, 1.0);
        if y < 60.0 { [140.0 + 90.0 * cloud, 35.0 * (1.0 - cloud), -30.0 * (1.0 - cloud)] } else { scenery(x, y, 1) }
    });
    let mean = numbers(&report["foreground_fraction"]).iter().sum::<f64>() / 150.0;
    assert!(mean < 0.02, "{mean}");
}

#[test]
fn a_plain_noisy_wall_in_ten_bits_is_empty() {
    let scratch = Scratch::new();
    scratch.film(150, 2.0, |_, _, _| GREY);
    scratch.ff("-i in.y4m -pix_fmt yuv420p10le -preset veryfast -crf 18 -threads 1 ten.mp4");
    let report = scratch.report("ten.mp4");
    assert_empty(&report, 1..=150);
    assert_eq!(report["events"], json!([]));
}

#[test]
fn something_that_hides_most_of_the_view_stays_whole() {
    let cloth = |t: usize| Object { left: 0.0, top: 0.0, width: (20.0 * (t as f32 - 70.0)).min(100.0), height: 120.0 };
    let (scratch, _) = run(220, 2.0, |t, x, y| {
        if cloth(t).covers(x, y) { [200.0 + 15.0 * bumps(x, y, 6.0, 9), -20.0, 15.0] } else { scenery(x, y, 1) }
    });
    (75..=220).step_by(29).for_each(|t| assert_found(&scratch, t..=t, cloth, 0.97));
}
