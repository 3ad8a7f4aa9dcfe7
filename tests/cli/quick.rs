//! `--quick`, the recipe for nearly still videos, and masks from the first frame.

use serde_json::Value;

use crate::footage::{Object, scenery};
use crate::harness::Scratch;

const H264: &str = "-pix_fmt yuv420p -preset veryfast -crf 18";

/// 48 seconds, in which someone crosses from frame 301 and again from frame 901.
fn with_two_visits() -> Scratch {
    let scratch = Scratch::new();
    scratch.film(1200, 1.5, |t, x, y| {
        // The visit ends with a clear frame: whether a last sliver shows depends on the noise that has been learned.
        let walker = Object::walker(t, if t < 600 { 300 } else { 900 });
        if walker.left < 150.0 { walker.over(scenery(x, y, 1), x, y) } else { scenery(x, y, 1) }
    });
    scratch
}

fn spans(report: &Value) -> Vec<[Value; 4]> {
    let fields = |event: &Value| ["start_frame", "end_frame", "start_time", "end_time"].map(|key| event[key].clone());
    report["events"].as_array().unwrap().iter().map(fields).collect()
}

#[test]
fn a_quick_scan_finds_the_events_of_a_full_one() {
    let scratch = with_two_visits();
    let script = format!(
        "ff -i in.y4m {H264} -g 50 closed.mp4; ff -i closed.mp4 -c copy closed.ts
        mkdir parts; ff -i closed.mp4 -c copy -f segment -segment_time 14 -reset_timestamps 1 parts/%d.mp4
        ff -i in.y4m {H264} -g 40 -x264-params open-gop=1:b-adapt=0:scenecut=0 open.mkv
        ff -i in.y4m -pix_fmt yuv420p -c:v libx265 -preset ultrafast -crf 18 -x265-params keyint=48:log-level=0 open.mp4
        ff -i in.y4m -c:v mjpeg -q:v 3 intra.avi; ff -i in.y4m -c:v mpeg2video -q:v 2 -g 30 -bf 2 program.mpg"
    );
    scratch.sh(&script).ok();
    for input in [
        "closed.mp4",
        "closed.ts",
        "parts",
        "open.mkv",
        "open.mp4",
        "intra.avi",
        "program.mpg",
        "closed.mp4 --start 4s",
    ] {
        let [full, quick] = ["", "--quick"].map(|flag| scratch.report(&format!("{input} --train-frames 40 {flag}")));
        assert_eq!(spans(&full).len(), 2, "{input}");
        assert_eq!(spans(&quick), spans(&full), "{input}");
        assert!(quick["frames"].as_u64().unwrap() < 1000, "{input}: {}", quick["frames"]);
        assert_eq!((&quick["time_range"], &quick["notices"]), (&full["time_range"], &full["notices"]), "{input}");
    }
    // The walker is in the doorway only between two key frames.
    let [full, quick] = ["", "--quick"]
        .map(|flag| spans(&scratch.report(&format!("closed.mp4 --train-frames 40 --watch 20,0,8,120 {flag}"))));
    assert!(full.len() == 2 && quick == full, "{quick:?}");
    scratch.separate("intra.avi --quick --clips clips --review review.html").ok();
    assert!(scratch.probe("clips/event000002.mp4", "stream=nb_read_frames").parse::<u32>().unwrap() > 180);
}

#[test]
fn what_cannot_be_scanned_quickly_is_scanned_in_full() {
    let scratch = Scratch::new();
    scratch.film(400, 1.5, |_, x, y| scenery(x, y, 1));
    let script = format!(
        "ff -i in.y4m {H264} -g 250 sparse.mp4; ff -i in.y4m {H264} -g 25 bare.h264
        ff -i in.y4m {H264} -g 25 -x264-params intra-refresh=1 refresh.mp4"
    );
    scratch.sh(&script).ok();
    for (input, cause) in [
        ("sparse.mp4", "few key frames"),
        ("bare.h264", "no times"),
        ("refresh.mp4", "cannot be decoded alone"),
        ("- < in.y4m", "for video files"),
    ] {
        let ran = scratch.separate(&format!("--quick --train-frames 20 --report - {input}")).ends(0, cause);
        assert_eq!(ran.json()["frames"], 400, "{input}");
    }
    scratch.separate("sparse.mp4 --quick --out bg.mp4").ends(2, "cannot be used with");
}

#[test]
fn nearly_still_videos_are_close_to_lossless_unless_a_quality_is_given() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.mp4 --out bg.mp4 --fg fg.mp4").ok();
    scratch.separate("in.mp4 --out bg.mkv --fg fg.mkv").ok();
    for name in ["bg", "fg"] {
        let [coded, exact] = ["mp4", "mkv"].map(|kind| scratch.decode(&format!("{name}.{kind}"), "yuv420p"));
        let squares = coded.iter().zip(&exact).map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2)).sum::<f64>();
        let psnr = 10.0 * (255.0f64.powi(2) * exact.len() as f64 / squares).log10();
        assert!(psnr > 47.0, "{name}: {psnr}");
    }
    // x264 writes its options into the stream.
    for (flags, options) in
        [("--crf 30", ["subme=2", "crf=30.0"]), ("--set output.encoder_preset=fast", ["subme=6", "crf=18.0"])]
    {
        scratch.separate(&format!("in.mp4 --out given.mp4 --overwrite {flags}")).ok();
        let written = String::from_utf8_lossy(&scratch.read("given.mp4")).into_owned();
        assert!(options.iter().all(|option| written.contains(option)), "{flags}");
    }
}

#[test]
fn at_once_a_pipes_first_frames_have_masks_before_more_come() {
    use std::io::Write;

    let scratch = Scratch::with_walker();
    let film = scratch.read("in.y4m");
    let (early, rest) = film.split_at(film.len() / 4);
    let mut child = scratch.spawn("- --set input.at_once=true --masks masks");
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(early).unwrap();
    crate::harness::eventually(|| scratch.path("masks/bin000020.png").exists());
    pipe.write_all(rest).unwrap();
    drop(pipe);
    crate::harness::Ran::from(child.wait_with_output().unwrap()).ok();
    assert!(scratch.score("masks", 1..=100, |t| Object::walker(t, 10)) > 0.9);
}
