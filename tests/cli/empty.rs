//! Which files `--files` calls empty. Users delete those.

use serde_json::{Value, json};

use crate::footage::{Colour, Object, bumps, lit, scenery};
use crate::harness::Scratch;

/// Files of 60 frames: one after another, or each an hour after the last.
fn with_files(count: usize, has_gaps: bool, paint: impl Fn(usize, f32, f32) -> Colour) -> Scratch {
    let time = |index: usize| if has_gaps { format!("2024-03-01T1{index}:00:00") } else { String::new() };
    let files: Vec<_> = (0..count).map(|index| (format!("card/{index}.mp4"), time(index))).collect();
    let scratch = Scratch::new();
    scratch.card(&files.iter().map(|(name, time)| (name.as_str(), time.as_str())).collect::<Vec<_>>(), paint);
    scratch
}

fn empty(scratch: &Scratch, arguments: &str) -> Value {
    scratch.separate(&format!("{arguments} --files files.json --overwrite")).ok();
    scratch.json("files.json").as_array().unwrap().iter().map(|row| row["empty"].clone()).collect()
}

#[test]
fn a_file_with_an_object_at_rest_is_not_empty() {
    // Someone comes in the second file, rests through three, and leaves in the sixth.
    let scratch = with_files(8, false, |t, x, y| {
        let left = (2.0 * (t as f32 - 80.0)).min(60.0) + 3.0 * (t as f32 - 305.0).max(0.0);
        Object::person(left).over(scenery(x, y, 1), x, y)
    });
    let flags = "card --train-frames 50 --set events.max_rest=1";
    assert_eq!(empty(&scratch, flags), json!([true, false, false, false, false, false, true, true]));
    let absorbed = empty(&scratch, &format!("{flags} --set scene.absorb_seconds=2"));
    assert_eq!(absorbed, json!([true, false, false, null, null, false, true, true]));
}

#[test]
fn an_object_that_was_there_from_the_start_is_known_once_it_leaves() {
    let scratch = with_files(5, false, |t, x, y| {
        Object::person(60.0 + 3.0 * (t as f32 - 125.0).max(0.0)).over(scenery(x, y, 1), x, y)
    });
    assert_eq!(empty(&scratch, "card --train-frames 50"), json!([null, null, false, true, true]));
}

#[test]
fn an_object_that_comes_and_goes_in_gaps_counts_and_shade_does_not() {
    for (segments, wanted) in [(2..3, json!([true, true, null, true])), (0..2, json!([null, null, true, true]))] {
        let scratch = with_files(4, true, |t, x, y| {
            let segment = (t - 1) / 60;
            let background =
                lit(scenery(x, y, 1), if bumps(x, y, 50.0, 20 + segment as i64) > 0.2 { 0.6 } else { 1.0 });
            if segments.contains(&segment) { Object::person(70.0).over(background, x, y) } else { background }
        });
        assert_eq!(empty(&scratch, "card"), wanted);
    }
}

#[test]
fn a_covered_lens_is_not_an_empty_scene() {
    let scratch = with_files(6, false, |t, x, y| scenery(x, y, if (100..220).contains(&t) { 40 } else { 1 }));
    let found = empty(&scratch, "card --train-frames 50");
    assert_eq!([0, 2, 5].map(|file| &found[file]), [&json!(true), &Value::Null, &json!(true)]);
}

#[test]
fn an_object_that_makes_no_event_still_counts() {
    let scratch = with_files(4, false, |t, x, y| {
        let object = Object::person(if (90..92).contains(&t) { 70.0 } else { 4.0 * (t as f32 - 130.0) });
        object.over(scenery(x, y, 1), x, y)
    });
    for flags in ["--set events.min_duration=5", "--ignore 0,30,160,60", "--set events.min_area=0.2"] {
        let found = empty(&scratch, &format!("card --train-frames 50 {flags}"));
        let are_empty: Vec<bool> = found.as_array().unwrap().iter().map(|empty| empty == true).collect();
        assert_eq!(are_empty, [true, false, false, true], "{flags}");
    }
}

#[test]
fn a_file_with_frames_that_were_not_looked_at_is_blank() {
    let scratch = Scratch::new();
    scratch.film(400, 1.5, |_, x, y| scenery(x, y, 1));
    let script = "ff -i in.y4m -pix_fmt yuv420p -preset veryfast -crf 16 -g 40 in.mp4; ff -i in.mp4 -map 0 -map 0 -c copy two.mp4
        mkdir in; ff -i in.y4m -frames:v 12 in/%02d.png; ff -i in.y4m -frames:v 3 -f apng in/13.png";
    scratch.sh(script).ok();
    assert_eq!(empty(&scratch, "in.mp4"), json!([true]));
    for arguments in ["in.mp4 --quick --train-frames 30", "in.mp4 --start 2", "in.mp4 --end 399", "two.mp4"] {
        assert_eq!(empty(&scratch, arguments), json!([null]), "{arguments}");
    }
    assert_eq!(empty(&scratch, "in")[12], Value::Null);
    scratch.separate("two.mp4 --files files.csv").ok();
    assert!(scratch.text("files.csv").ends_with(",0,,false\n"));
}
