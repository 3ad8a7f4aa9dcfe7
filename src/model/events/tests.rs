use picture::{Bitmap, Bounds};

use super::*;

const SIZE: (usize, usize) = (640, 360);
const SETTINGS: EventSettings =
    EventSettings { min_area: 0.0, max_area: 1.0, min_duration: 0.3, max_gap: 1.0, max_rest: 20.0, min_score: 0.25 };

fn shape(left: usize, top: usize, width: usize, height: usize) -> Detection {
    Detection::plain(Shape::even(Bounds { left, top, right: left + width, bottom: top + height }, width * height))
}

fn chance(a: usize, b: usize, below: usize) -> usize {
    ((a * 7919 + b * 104_729 + 1) as u64)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(31)
        .wrapping_mul(0xbf58_476d_1ce4_e5b9) as usize
        / 1024
        % below
}

/// The first and last frames of the events.
fn events(
    settings: &EventSettings,
    fps: f64,
    frames: usize,
    shapes: impl Fn(usize) -> Vec<Detection>,
) -> Vec<(u64, u64)> {
    events_with_lamp(settings, fps, frames, 0, shapes)
}

/// The light changes at frame `lamp`.
fn events_with_lamp(
    settings: &EventSettings,
    fps: f64,
    frames: usize,
    lamp: usize,
    shapes: impl Fn(usize) -> Vec<Detection>,
) -> Vec<(u64, u64)> {
    let followed = follow(settings, fps, frames, lamp, shapes);
    let mut finder = EventFinder::new(settings.clone(), SIZE.0 * SIZE.1, fps.recip());
    let mut found: Vec<Event> = followed.iter().filter_map(|frame| finder.observe(frame)).collect();
    found.extend(finder.finish());
    found.iter().map(|event| (event.start_frame, event.end_frame)).collect()
}

/// Every frame, once its tracks are decided.
fn follow(
    settings: &EventSettings,
    fps: f64,
    frames: usize,
    lamp: usize,
    shapes: impl Fn(usize) -> Vec<Detection>,
) -> Vec<Followed> {
    let mut follower = Follower::new(settings, SIZE, fps.recip());
    let mut followed: Vec<_> = (1..=frames)
        .flat_map(|t| follower.observe(Moment { frame: t as u64, time: t as f64 / fps }, shapes(t), t == lamp))
        .collect();
    followed.extend(follower.finish());
    assert!(followed.iter().map(|frame| frame.at.frame).eq(1..=frames as u64));
    followed
}

fn far_walker(t: usize) -> Option<Detection> {
    (200..280).contains(&t).then(|| shape(t - 100, 180, 6, 16))
}

#[test]
fn a_far_walker_counts_from_the_first_step_and_a_speck_that_stays_does_not() {
    assert_eq!(
        events(&SETTINGS, 15.0, 400, |t| far_walker(t).into_iter().chain([shape(600, 10, 14, 16)]).collect()),
        [(200, 279)]
    );
}

#[test]
fn a_far_car_that_crosses_in_little_over_half_a_second_is_an_event() {
    for (fps, frames, step) in [(25.0, 15, 12), (25.0, 15, 33), (15.0, 9, 54)] {
        let car = |t: usize| (50..50 + frames).contains(&t).then(|| shape(20 + step * (t - 50), 200, 24, 10));
        assert_eq!(events(&SETTINGS, fps, 120, |t| car(t).into_iter().collect()), [(50, 49 + frames as u64)], "{step}");
    }
}

#[test]
fn a_speck_that_is_missed_in_every_third_frame_is_followed_to_its_end() {
    let speck =
        |t: usize| ((50..=110).contains(&t) && (t < 75 || !t.is_multiple_of(3))).then(|| shape(4 * t, 100 + t, 3, 3));
    assert_eq!(events(&SETTINGS, 25.0, 200, |t| speck(t).into_iter().collect()), [(50, 110)]);
}

#[test]
fn what_comes_with_a_lamp_counts_if_it_travels_or_stays() {
    let found = |min_score: f64, frames: usize, last: usize, speed: usize| {
        let patch = |t: usize| (98..=last).contains(&t).then(|| shape(100 + speed * (t - 98), 120, 30, 80));
        events_with_lamp(&EventSettings { min_score, ..SETTINGS }, 15.0, frames, 100, |t| {
            patch(t).into_iter().collect()
        })
    };
    assert_eq!(found(0.25, 400, 150, 0), []);
    assert_eq!(found(0.1, 400, 150, 0), [(98, 150)]);
    assert_eq!(found(0.25, 400, 150, 4), [(98, 150)]);
    assert_eq!(found(0.25, 400, 250, 0), [(98, 250)]);
    // The input ends before it can be told from the lamp's light.
    assert_eq!(found(0.25, 120, 120, 0), [(98, 120)]);
}

#[test]
fn a_speck_whose_outline_trembles_comes_to_rest() {
    let speck = |t: usize| shape(100 + t.min(60), 100, 8 + chance(t, 1, 5), 8 + chance(t, 2, 5));
    let [(1, last)] = events(&SETTINGS, 15.0, 900, |t| vec![speck(t)])[..] else { panic!() };
    assert!((340..400).contains(&last), "{last}");
}

#[test]
fn a_speck_on_a_walkers_way_is_not_the_walker_before_or_after() {
    let shapes = |t: usize| match t {
        100..130 => vec![shape(110, 150, 4, 5)],
        130..190 => vec![shape(100 + 4 * (t - 130), 120, 30, 80)],
        190..220 => vec![shape(345, 150, 4, 5)],
        _ => Vec::new(),
    };
    assert_eq!(events(&SETTINGS, 15.0, 300, shapes), [(130, 189)]);
}

#[test]
fn rain_snow_and_moths_make_no_event_and_hide_none() {
    let rain = |t: usize| {
        (0..12).map(|k| shape(chance(t, k, 630), chance(k, t, 300), 4, 15 + chance(t + k, k, 45))).collect::<Vec<_>>()
    };
    let snow = |t: usize| {
        let flake = |k: usize| {
            let fallen = chance(k, 1, 350) + t * (2 + k % 3);
            shape(
                5 + chance(k, fallen / 350, 620) + (2.0 + 2.0 * ((t + k) as f32 / 4.0).sin()) as usize,
                fallen % 350,
                4,
                4,
            )
        };
        (0..30).map(flake).collect::<Vec<_>>()
    };
    let moths = |t: usize| {
        let (flight, beat) = (t / 11, t % 11);
        vec![shape(
            chance(flight, 1, 400) + 14 * beat + chance(t, 2, 12),
            chance(flight, 3, 300) + chance(t, 4, 25),
            10,
            10,
        )]
    };
    for weather in [&rain as &dyn Fn(usize) -> Vec<Detection>, &snow, &moths] {
        let found = events(&SETTINGS, 15.0, 400, |t| weather(t).into_iter().chain(far_walker(t)).collect());
        assert!(matches!(found[..], [(190..=210, 270..=290)]), "{found:?}");
    }
}

#[test]
fn a_parked_car_ends_its_event_and_is_not_woken_by_a_passer_by() {
    let scene = |t: usize| match t {
        400..420 => vec![shape(200, 100, 90, 60)],
        _ => vec![shape(10 * t.min(20), 100, 90, 45)],
    };
    assert_eq!(events(&SETTINGS, 5.0, 700, scene), [(1, 120), (400, 419)]);
    assert_eq!(events(&EventSettings { max_rest: 0.0, ..SETTINGS }, 5.0, 700, scene), [(1, 700)]);
}

#[test]
fn someone_who_pauses_is_one_event() {
    assert_eq!(
        events(&SETTINGS, 10.0, 250, |t| vec![shape(t.min(50) + t.saturating_sub(200), 100, 12, 30)]),
        [(1, 250)]
    );
}

#[test]
fn one_picture_counts_in_a_time_lapse_only() {
    let visitor = |t: usize| if t == 5 { vec![shape(50, 50, 14, 40)] } else { Vec::new() };
    assert_eq!(events(&SETTINGS, 1.0 / 60.0, 9, visitor), [(5, 5)]);
    assert_eq!(events(&SETTINGS, 25.0, 9, visitor), []);
}

#[test]
fn short_gaps_are_bridged_and_brief_events_dropped() {
    let pattern =
        |t: usize| if b"0111001110000110001111"[t - 1] == b'1' { vec![shape(50, 50, 60, 60)] } else { Vec::new() };
    assert_eq!(events(&EventSettings { max_gap: 0.2, ..SETTINGS }, 10.0, 22, pattern), [(2, 9), (19, 22)]);
}

/// Each frame's identities, from left to right.
fn identities(frames: usize, shapes: impl Fn(usize) -> Vec<Detection>) -> Vec<Vec<u64>> {
    let mut follower = Follower::new(&SETTINGS, SIZE, 1.0 / 15.0);
    let moment = |t: usize| Moment { frame: t as u64, time: t as f64 / 15.0 };
    let mut followed: Vec<_> = (0..frames).flat_map(|t| follower.observe(moment(t), shapes(t), false)).collect();
    followed.extend(follower.finish());
    followed.iter_mut().for_each(|frame| frame.objects.sort_by_key(|object| object.shape.bounds.left));
    followed.iter().map(|frame| frame.objects.iter().map(|object| object.identity).collect()).collect()
}

#[test]
fn two_who_meet_keep_their_numbers_whether_they_pass_or_turn_back() {
    for turns_back in [false, true] {
        let found = identities(80, |t| {
            let way = 3 * if turns_back { t.min(80 - t) } else { t };
            let [dark, light] = [(100 + way, 40.0), (340 - way, 200.0)]
                .map(|(left, level)| Detection { colours: [level; 6], ..shape(left, 100, 24, 70) });
            if dark.shape.bounds.shared_area(&light.shape.bounds) > 0 {
                vec![dark.joined(light)]
            } else {
                vec![dark, light]
            }
        });
        assert_eq!([&found[10], &found[70]], [&[1, 2], if turns_back { &[1, 2] } else { &[2, 1] }]);
    }
}

#[test]
fn a_walker_keeps_one_number_behind_a_post_of_any_width() {
    for width in [4, 30, 80] {
        let sides =
            [0..300, 300 + width..640].map(|side| Bounds { left: side.start, top: 0, right: side.end, bottom: 360 });
        let found = identities(120, |t| {
            sides
                .iter()
                .filter_map(|side| shape(150 + 3 * t, 100, 24, 70).shape.within(side))
                .map(Detection::plain)
                .collect()
        });
        assert!(found.iter().flatten().all(|&identity| identity == 1) && found[119] == [1], "{width}: {found:?}");
    }
}

#[test]
fn a_car_that_clips_a_corner_of_the_region_is_an_event_while_it_is_in_it() {
    let region = Bounds { left: 300, top: 138, right: 320, bottom: 200 };
    let car = |t: usize| shape(25 * t, 100, 90, 45);
    assert_eq!(
        events(&SETTINGS, 25.0, 20, |t| vec![Detection { watched: car(t).shape.within(&region), ..car(t) }]),
        [(9, 12)]
    );
}

#[test]
fn a_tiny_car_on_a_steady_course_needs_less_than_a_second() {
    assert_eq!(
        events(&SETTINGS, 25.0, 60, |t| Vec::from_iter((20..35).contains(&t).then(|| shape(4 * t, 100, 14, 6)))),
        [(20, 34)]
    );
}

#[test]
fn the_cut_decides_about_what_the_network_doubts() {
    let doubtful = |t: usize| {
        Vec::from_iter((20..40).contains(&t).then(|| Detection { log_odds: 0.1, ..shape(100, 100, 36, 40) }))
    };
    assert_eq!(events(&SETTINGS, 25.0, 60, doubtful), []);
    assert_eq!(events(&EventSettings { min_score: 0.1, ..SETTINGS }, 25.0, 60, doubtful), [(20, 39)]);
}

#[test]
fn a_dot_counts_though_its_outline_reaches_into_cells_of_background() {
    let dot = |t: usize| {
        let is_dot = |x: usize, y: usize| (4 * t + 2..4 * t + 5).contains(&x) && (102..105).contains(&y);
        let mask = Bitmap::from_fn(SIZE.0, SIZE.1, |x, y| (20..70).contains(&t) && is_dot(x, y));
        detections(&mask, None, &SETTINGS, |x, y| Some(([0.0; 3], if (x / 4, y / 4) == (t, 25) { 2.0 } else { -5.0 })))
    };
    assert_eq!(events(&SETTINGS, 25.0, 90, dot), [(20, 69)]);
}

/// For each identity in the tracks, at 20 frames a second: its first and last frame, and its number of rows.
fn tracks(frames: usize, shapes: impl Fn(usize) -> Vec<Detection>) -> Vec<(u64, u64, usize)> {
    let mut found = std::collections::BTreeMap::new();
    for frame in follow(&SETTINGS, 20.0, frames, 0, shapes) {
        for (identity, _) in frame.tracks() {
            let own = found.entry(identity).or_insert((frame.at.frame, 0, 0));
            (own.1, own.2) = (frame.at.frame, own.2 + 1);
        }
    }
    found.into_values().collect()
}

#[test]
fn an_animal_at_rest_is_in_the_tracks_but_makes_no_event_until_it_walks() {
    let fly = |t: usize| (t >= 100).then(|| shape(200 + t.saturating_sub(900), 100, 14, 6));
    let shapes = |t: usize| fly(t).into_iter().chain((50..60).contains(&t).then(|| shape(400, 50, 5, 5))).collect();
    assert_eq!(tracks(1000, shapes), [(100, 1000, 901)]);
    assert_eq!(tracks(800, shapes), [(100, 800, 701)]);
    assert!(matches!(events(&SETTINGS, 20.0, 1000, shapes)[..], [(870.., 1000)]));
}

#[test]
fn an_animal_that_fades_at_rest_keeps_its_identity_unless_another_has_passed() {
    let fly =
        |t: usize| (!(140..600).contains(&t)).then(|| shape(100 + t.min(100) - t.saturating_sub(620), 100, 14, 6));
    assert_eq!(tracks(700, |t| fly(t).into_iter().collect()), [(1, 700, 240)]);
    let other = |t: usize| (250..350).contains(&t).then(|| shape(203, 2 * (t - 250), 6, 14));
    assert_eq!(tracks(700, |t| fly(t).into_iter().chain(other(t)).collect()).len(), 3);
}

#[test]
fn an_animal_at_rest_keeps_its_identity_while_another_walks_over_it() {
    let shapes = |t: usize| {
        let (sleeper, walker) = (shape(200, 100, 14, 6), shape(50 + t, 98, 14, 8));
        if walker.shape.bounds.shared_area(&sleeper.shape.bounds) > 0 {
            vec![walker.joined(sleeper)]
        } else {
            vec![sleeper, walker]
        }
    };
    let found = tracks(300, shapes);
    assert!(matches!(found[..], [(1, 300, _), (1, 300, _)]), "{found:?}");
}

#[test]
fn someone_who_goes_through_a_door_is_not_the_next_who_comes_out() {
    let walker = |t: usize| match t {
        ..100 => Some(shape(100 + 3 * t, 100, 20, 50)),
        300..400 => Some(shape(397 - 3 * (t - 300), 100, 20, 50)),
        _ => None,
    };
    assert_eq!(tracks(420, |t| walker(t).into_iter().collect()).len(), 2);
}
