//! Parts of a video, events, plates, saved models and pictures.

use crate::footage::{Object, lit, scenery};
use crate::harness::{AS_IT_IS, Scratch, mean_difference, numbers};

#[test]
fn a_part_keeps_its_frames_and_their_numbers() {
    let scratch = Scratch::with_walker();
    let script = "ff -i in.mp4 -x264-params open-gop=1:keyint=12:bframes=3:b-adapt=0:scenecut=0 open.mkv; ff -i in.mp4 -g 10 in.avi
        ff -ss 0.2 -i in.mp4 -c copy edited.mp4; ff -i in.mp4 -c copy in.ts; mkdir in; ff -i in.mp4 in/%d.png";
    scratch.sh(script).ok();
    for input in ["in.mp4", "open.mkv", "in.avi", "edited.mp4", "in.ts", "in"] {
        scratch.separate(&format!("{input} --out all {AS_IT_IS} --overwrite")).ok();
        for span in ["--start 76 --end 88", "--start 3s --end 00:03.48"] {
            scratch.separate(&format!("{input} {span} --out part {AS_IT_IS} --overwrite")).ok();
            assert_eq!(scratch.names("part"), scratch.names("all")[75..88], "{input} {span}");
            let frame = |folder: &str| image::open(scratch.path(folder).join("bg000076.png")).unwrap().into_rgb8();
            assert!(frame("part") == frame("all"), "{input} {span}");
        }
    }
}

#[test]
fn nothing_outside_the_region_is_foreground_at_any_scale() {
    let scratch = Scratch::with_walker();
    image::GrayImage::from_fn(160, 120, |x, _| [if x < 80 { 255 } else { 0 }].into())
        .save(scratch.path("roi.png"))
        .unwrap();
    scratch.separate("in.mp4 --roi roi.png --scale 80x60 --masks m").ok();
    let masks = scratch.masks("m");
    assert_eq!((masks[&40].dimensions(), masks[&40][(25, 30)][0]), ((80, 60), 255));
    assert!(masks.values().all(|mask| mask.enumerate_pixels().all(|(x, _, value)| x < 40 || value[0] == 0)));
}

#[test]
fn events_boxes_and_the_plot_show_two_passers_by() {
    let scratch = Scratch::new();
    let light = |t: usize| if (130..170).contains(&t) { 0.6 } else { 1.0 };
    scratch.film(300, 1.5, |t, x, y| {
        lit(Object::walker(t, if t < 150 { 20 } else { 200 }).over(scenery(x, y, 1), x, y), light(t))
    });
    scratch.separate("in.y4m --events events.json --boxes boxes.txt --report run.json").ok();
    let events = scratch.json("events.json");
    assert_eq!(events.as_array().unwrap().len(), 2);
    for (event, start) in events.as_array().unwrap().iter().zip([21.0, 201.0]) {
        let field = |name: &str| event[name].as_f64().unwrap();
        assert!((field("start_frame") - start).abs() < 3.0 && (field("end_frame") - start - 87.0).abs() < 3.0);
        assert!(
            (field("start_time") - (field("start_frame") - 1.0) / 25.0).abs() < 1e-9
                && (field("peak_area") - 0.0375).abs() < 0.01
        );
    }
    let boxes = scratch.text("boxes.txt");
    let found = boxes.lines().find_map(|line| line.strip_prefix("60,-1,")).unwrap();
    assert!(
        found.split(',').zip([63_u32, 41, 18, 40]).all(|(own, wanted)| wanted.abs_diff(own.parse().unwrap()) <= 2),
        "{found}"
    );

    for (setting, rows) in [("max_gap=1", 2), ("max_gap=5", 1), ("min_duration=4", 0), ("min_area=0.1", 0)] {
        scratch.separate(&format!("in.y4m --events events.csv --overwrite --set events.{setting}")).ok();
        let table = scratch.text("events.csv");
        assert!(
            table.starts_with("start_frame,end_frame,start_time,end_time,peak_area")
                && table.lines().count() == 1 + rows,
            "{setting}"
        );
    }
    scratch.sh("reprocs plot run.json; reprocs plot run.json --out run.svg").ok();
    assert_eq!(image::open(scratch.path("run.png")).unwrap().width(), 1200);
    assert!(scratch.text("run.svg").contains("event"));
    scratch.sh("reprocs plot events.json").ends(1, "is not a report");
}

#[test]
fn the_plate_is_empty_and_the_preview_has_four_panels() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.y4m --end 60 --plate plate.png --preview preview.mkv --masks m").ok();
    let input = scratch.decode("in.y4m -frames:v 60", "gray");
    assert!(scratch.decode("preview.mkv -vf crop=160:120:0:0", "gray") == input);
    assert!(scratch.decode("preview.mkv -vf crop=160:120:480:0", "gray") == scratch.decode("m/bin%06d.png", "gray"));
    scratch.film(1, 0.0, |_, x, y| scenery(x, y, 1));
    assert!(mean_difference(&scratch.decode("plate.png", "rgb24"), &scratch.decode("in.y4m", "rgb24")) < 1.0);
}

#[test]
fn resuming_from_a_model_gives_the_masks_of_an_unbroken_run() {
    let scratch = Scratch::with_walker();
    for flags in ["", "--set scene.model_pixels=5000", "--preset paper --rank 4 --set alpha=10"] {
        scratch.separate(&format!("in.mp4 --train-frames 20 {flags} --masks whole --out whole.y4m --overwrite")).ok();
        scratch.separate(&format!("in.mp4 --train-frames 20 {flags} --end 47 --save-model model --overwrite")).ok();
        scratch
            .separate("in.mp4 --start 48 --load-model model --save-model model --masks rest --out rest.y4m --overwrite")
            .ok();
        assert!(scratch.masks("rest") == scratch.masks("whole").split_off(&48), "{flags}");
        assert!(scratch.read("whole.y4m").ends_with(&scratch.read("rest.y4m")[200..]), "{flags}");
    }
}

#[test]
fn an_earlier_releases_config_keeps_its_times_at_any_frame_rate() {
    let scratch = Scratch::with_walker();
    scratch
        .write("old.toml", "[scene]\ntexture = false\nrelearn_after = 8\nabsorb_after = 30\nabsorb_seconds = 120.0\n");
    scratch.ff("-r 10 -i in.y4m -frames:v 5 slow.y4m");
    let ran = scratch.separate("slow.y4m --config old.toml --save-model model --report -");
    for report in [ran.ends(0, "`scene.texture` is gone").json(), scratch.report("slow.y4m --load-model model")] {
        let scene = &report["settings"]["scene"];
        assert_eq!([&scene["relearn_seconds"], &scene["absorb_seconds"]], [0.8, 3.0]);
    }
    scratch.separate("slow.y4m --report - --set scene.absorb_after=30").ends(2, "`scene.absorb_seconds`");
}

#[test]
fn a_frozen_model_does_not_adapt() {
    let scratch = Scratch::new();
    scratch.film(150, 1.5, |t, x, y| Object::walker(t.min(60), 30).over(scenery(x, y, 1), x, y));
    scratch.separate("in.y4m --end 25 --set scene.absorb_seconds=1.2 --save-model model").ok();
    let at_end = |flags: &str| {
        numbers(&scratch.report(&format!("in.y4m --load-model model {flags}"))["foreground_fraction"])[149]
    };
    assert!(at_end("") == 0.0 && at_end("--freeze") > 0.03);
}

#[test]
fn unfit_models_are_refused() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.mp4 --end 20 --save-model model").ok();
    let model = scratch.read("model");
    let altered = |at: usize| [&model[..at], &[model[at] ^ 2], &model[at + 1..]].concat();
    for (bytes, flags, status, message) in [
        (altered(5000), "", 1, "checksum does not match"),
        (altered(9), "", 1, "version is 516, newer"),
        (altered(0), "", 1, "not a reprocs model"),
        (model[..999].to_vec(), "", 1, "cut short"),
        (model.clone(), "--scale 80x60", 1, "160x120 colour, and the input's are 80x60"),
        (model.clone(), "--rank 2", 2, "it was made with rank"),
    ] {
        scratch.write("other", bytes);
        scratch
            .separate(&format!("in.mp4 --load-model other --masks m {flags}"))
            .ends(status, "the model other")
            .ends(status, message);
    }
}

/// The fixtures were saved at frame 47 of this clip, and must open in every later release.
#[test]
fn models_of_every_version_still_open() {
    let scratch = Scratch::with_walker();
    for fixture in ["v1-default", "v1-paper", "v2-default", "v3-default"] {
        scratch.separate(&format!("in.y4m --scale 48x36 --start 48 --load-model $ROOT/tests/fixtures/{fixture}.model --masks m --overwrite")).ok();
        let shrunk = |Object { left, top, width, height }| Object {
            left: 0.3 * left - 0.5,
            top: 0.3 * top,
            width: 0.3 * width,
            height: 0.3 * height,
        };
        let score = scratch.score("m", 48..=100, |t| shrunk(Object::walker(t, 10)));
        assert!(score > 0.8, "{fixture}: F = {score}");
    }
}
