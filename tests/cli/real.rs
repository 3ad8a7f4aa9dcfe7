//! Real footage, from the folder that `REPROCS_DATA` names. `scripts/test` includes these tests when it is set.

use crate::footage::Object;
use crate::harness::{Scratch, numbers};

fn with_data(test: impl FnOnce(&Scratch)) {
    with_footage("REPROCS_DATA", test);
}

pub fn with_footage(variable: &str, test: impl FnOnce(&Scratch)) {
    let data = std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} must name the folder of footage"));
    let scratch = Scratch::new();
    std::os::unix::fs::symlink(std::fs::canonicalize(data).unwrap(), scratch.path("data")).unwrap();
    test(&scratch);
}

pub fn f_measure(scratch: &Scratch, sequence: &str, flags: &str) -> f64 {
    scratch.separate(&format!("data/{sequence}/input* --masks {sequence} --overwrite {flags}")).ok();
    scratch.sh(&format!("reprocs evaluate {sequence} data/{sequence} --format json")).ok().json()["mean"]["f_measure"]
        .as_f64()
        .unwrap()
}

#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn the_default_beats_mog2_everywhere_and_subsense_on_the_mean() {
    with_data(|scratch| {
        let mog2 = [
            ("highway", 0.78),
            ("office", 0.35),
            ("canoe", 0.87),
            ("traffic", 0.62),
            ("hall", 0.45),
            ("cavignal", 0.46),
            ("highway2", 0.89),
            ("curtain", 0.82),
            ("lobby", 0.79),
        ];
        let scores = mog2.map(|(sequence, _)| f_measure(scratch, sequence, ""));
        assert!(
            scores.iter().zip(mog2).all(|(ours, (_, theirs))| *ours >= theirs)
                && scores.iter().sum::<f64>() / 9.0 >= 0.88,
            "{scores:?}"
        );
        let counts = &scratch.sh("reprocs evaluate highway data/highway --format json").ok().json()["mean"];
        assert_eq!([&counts["foreground_pixels"], &counts["scored_pixels"]], [5_457_989, 92_112_458]);
    });
}

#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn a_background_that_is_hidden_for_most_of_the_start_is_found() {
    with_data(|scratch| {
        ["foliage", "board"]
            .into_iter()
            .for_each(|sequence| assert!(f_measure(scratch, sequence, "") >= 0.9, "{sequence}"))
    });
}

#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn the_yards_event_ends_with_its_deer_and_not_with_its_floodlight() {
    with_data(|scratch| {
        let report = scratch.report("data/unlabelled/yard.mp4");
        let [event] = &report["events"].as_array().unwrap()[..] else { panic!("{}", report["events"]) };
        assert!((700..=780).contains(&event["end_frame"].as_u64().unwrap()), "{event}");
        assert!(numbers(&report["foreground_fraction"])[780..].iter().all(|&share| share < 0.006));
    });
}

#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn rain_makes_no_event() {
    with_data(|scratch| assert_eq!(scratch.report("data/empty/rain_yard.mp4")["events"], serde_json::json!([])));
}

#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn the_papers_recipe_works() {
    with_data(|scratch| {
        ["highway", "office"]
            .into_iter()
            .for_each(|sequence| assert!(f_measure(scratch, sequence, "--preset paper") >= 0.70))
    });
}

#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn the_man_is_gone_from_the_meeting_room() {
    with_data(|scratch| {
        const PIXELS: usize = 80 * 64;
        scratch.ff("-i data/curtain/input.mp4 -vf trim=start_frame=1755,setpts=N/25/TB,scale=80:64:flags=area -c:v ffv1 mr.mkv");
        let frames = scratch.decode("mr.mkv", "gray");
        scratch.write("y.npy", crate::arrays::npy("|u1", false, &[frames.len() / PIXELS, PIXELS], &frames));
        let median = |pixel: usize| {
            let mut levels: Vec<u8> = (600..1000).map(|frame| frames[frame * PIXELS + pixel]).collect();
            *levels.select_nth_unstable(200).1
        };
        let empty: Vec<u8> = (0..PIXELS).map(median).collect();
        let network = "--set scene.noise_support=true --set scene.clean_training=true";
        for input in ["mr.mkv", "y.npy --frame-size 80x64 --background filled", &format!("mr.mkv {network}")] {
            scratch.separate(&format!("{input} --preset mr --out bg.mkv --overwrite")).ok();
            let found = scratch.decode("bg.mkv", "gray");
            // A training frame, and the two of the paper's figure.
            for frame in [100, 539, 1029] {
                let is_covered = |&pixel: &usize| frames[frame * PIXELS + pixel].abs_diff(empty[pixel]) > 25;
                let misses =
                    (0..PIXELS).filter(is_covered).map(|pixel| found[frame * PIXELS + pixel].abs_diff(empty[pixel]));
                let miss = misses.clone().map(f64::from).sum::<f64>() / misses.count() as f64;
                assert!(miss < 10.0, "{input}, frame {frame}: {miss}");
            }
        }
    });
}

#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn a_model_carries_over_a_gap() {
    with_data(|scratch| {
        scratch.separate("data/highway/input --end 400 --save-model model").ok();
        assert!(f_measure(scratch, "highway", "--start 470 --load-model model") >= 0.90);
    });
}

/// The empty stretches are model-labelled.
#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn lobbys_lights_are_neither_foreground_nor_events() {
    with_data(|scratch| {
        let report = scratch.report("data/lobby/input.mp4");
        let (fractions, empty) = (numbers(&report["foreground_fraction"]), || (430..=600).chain(1060..=1220));
        assert!(empty().filter(|frame| fractions[frame - 1] > 0.005).count() <= 20);
        let events = report["events"].as_array().unwrap();
        let in_event = |frame: &usize| {
            events.iter().any(|event| {
                (event["start_frame"].as_u64()..=event["end_frame"].as_u64()).contains(&Some(*frame as u64))
            })
        };
        assert!(
            in_event(&1389)
                && !empty().any(|frame| in_event(&frame))
                && (1..=1546).filter(in_event).count() * 10 < 1546 * 6,
            "{events:?}"
        );
    });
}

#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn pasted_objects_leave_no_trace_in_the_background() {
    with_data(|scratch| {
        for (input, (width, height)) in
            [("data/office/input/in%06d.jpg", (360, 240)), ("data/lobby/input.mp4", (160, 128))]
        {
            let clean = scratch.decode(&format!("{input} -frames:v 140"), "rgb24");
            let covered = |i: usize| {
                Object::walker(i / 3 / (width * height), 5)
                    .covers((i / 3 % width) as f32, (i / 3 / width % height) as f32)
            };
            scratch.write(
                "pasted",
                clean
                    .iter()
                    .enumerate()
                    .map(|(i, &value)| if covered(i) { [40, 70, 190][i % 3] } else { value })
                    .collect::<Vec<u8>>(),
            );
            scratch.ff(&format!("-f rawvideo -pix_fmt rgb24 -s {width}x{height} -i pasted -c:v ffv1 pasted.mkv"));
            scratch.separate("pasted.mkv --out bg.mkv --overwrite").ok();
            let background = scratch.decode("bg.mkv", "rgb24");
            let errors: Vec<f64> = (0..clean.len())
                .filter(|&i| covered(i))
                .map(|i| f64::from(clean[i].abs_diff(background[i])).powi(2))
                .collect();
            let psnr = 10.0 * (255.0 * 255.0 * errors.len() as f64 / errors.iter().sum::<f64>()).log10();
            println!("{input}: {psnr:.1} dB");
            assert!(psnr >= 35.0, "{input}: {psnr} dB");
        }
    });
}

#[test]
#[ignore = "needs the footage that REPROCS_DATA names"]
fn the_plazas_masks_have_next_to_no_specks() {
    with_data(|scratch| {
        scratch.separate("data/plaza.avi --end 200 --masks m").ok();
        let specks = |mask: image::GrayImage| {
            let (width, height) = (mask.width() as usize, mask.height() as usize);
            let mask = picture::Bitmap::from_fn(width, height, |x, y| mask[(x as u32, y as u32)][0] > 0);
            picture::Blobs::of(&mask).iter().filter(|blob| blob.area() <= 4).count()
        };
        let count: usize = scratch.masks("m").into_values().map(specks).sum();
        assert!(count < 100, "{count}");
    });
}
