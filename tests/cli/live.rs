//! Runs on a pipe, which cannot be repeated: signals, kills and full disks lose nothing.

use std::io::{Read, Write};
use std::process::Child;

use crate::footage::{Object, scenery};
use crate::harness::{Ran, Scratch, eventually};

const FRAME_BYTES: usize = 6 + 160 * 180;

/// A run that has taken all of `in.y4m` but its `last` frames from a pipe, has passed on `count`, and now waits.
fn waiting_run(scratch: &Scratch, flags: &str, count: usize, last: usize) -> Child {
    let mut child = scratch.spawn(&format!("- --train-frames 20 --fg - --overwrite {flags}"));
    let bytes = scratch.read("in.y4m");
    let (mut input, mut output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    std::thread::scope(|scope| {
        scope.spawn(|| input.write_all(&bytes[..bytes.len() - last * FRAME_BYTES]).unwrap());
        output.read_exact(&mut vec![0; count * FRAME_BYTES]).unwrap();
    });
    (child.stdin, child.stdout) = (Some(input), Some(output));
    child
}

/// Someone crosses in frames 31 to 118, and then nothing happens until frame 250.
fn with_one_visit() -> Scratch {
    let scratch = Scratch::new();
    scratch.film(250, 1.5, |t, x, y| Object::walker(t, 30).over(scenery(x, y, 1), x, y));
    scratch
}

#[test]
fn a_signal_finishes_the_files() {
    let scratch = Scratch::with_walker();
    for signal in ["INT", "TERM", "HUP"] {
        let mut child = waiting_run(&scratch, "--out bg.mp4 --masks m --report run.json --clips clips", 60, 40);
        scratch.sh(&format!("kill -{signal} {}", child.id())).ok();
        eventually(|| child.try_wait().unwrap().is_some());
        Ran::from(child.wait_with_output().unwrap()).ends(130, "interrupted after 60 frames");
        assert_eq!((scratch.probe("bg.mp4", "stream=nb_read_frames").as_str(), scratch.names("m").len()), ("60", 60));
        assert_eq!(scratch.probe("clips/event000001.mp4", "stream=nb_read_frames"), "60");
        assert_eq!(scratch.json("run.json")["interrupted"], true);
        assert_eq!(scratch.names(""), ["bg.mp4", "clips", "in.mp4", "in.y4m", "m", "run.json"]);
        scratch.sh("rm -r bg.mp4 clips m run.json").ok();
    }
}

#[test]
fn a_signal_keeps_the_earlier_results() {
    let scratch = Scratch::with_walker();
    scratch.write("bg.mp4", "earlier");
    let mut child = waiting_run(&scratch, "--out bg.mp4", 60, 40);
    scratch.sh(&format!("kill {}", child.id())).ok();
    // Its input stays open, or the end of that could come before the signal does.
    eventually(|| child.try_wait().unwrap().is_some());
    Ran::from(child.wait_with_output().unwrap()).ends(130, "is kept as");
    assert_eq!(scratch.text("bg.previous.mp4"), "earlier");
}

#[test]
fn a_killed_run_keeps_its_events_video_and_model_and_the_earlier_results() {
    let scratch = with_one_visit();
    for (video, events) in [("bg.mp4", "e.csv"), ("bg.mkv", "e.jsonl"), ("bg.y4m", "e.json")] {
        scratch.write(video, "earlier");
        let flags =
            format!("--out {video} --events {events} --save-model model --set output.model_interval=4 --clips clips");
        let mut child = waiting_run(&scratch, &flags, 250, 0);
        child.kill().and_then(|()| child.wait()).unwrap();
        assert!(scratch.probe(video, "stream=nb_read_frames").parse::<usize>().unwrap() >= 200, "{video}");
        assert!(scratch.text(events).contains("118"), "{}", scratch.text(events));
        assert_eq!(scratch.text(&video.replace('.', ".previous.")), "earlier");
        assert!(scratch.probe("clips/event000001.mp4", "stream=nb_read_frames").parse::<usize>().unwrap() > 150);
        scratch.separate("in.y4m --end 5 --load-model model --report -").ok();
    }
}

#[test]
fn an_event_reaches_a_pipe_before_the_run_ends() {
    let scratch = with_one_visit();
    let mut child = scratch.spawn("- --train-frames 20 --events -");
    child.stdin.as_mut().unwrap().write_all(&scratch.read("in.y4m")).unwrap();
    let mut opening = [0; 18];
    child.stdout.as_mut().unwrap().read_exact(&mut opening).unwrap();
    let whole = [&opening[..], &child.wait_with_output().unwrap().stdout].concat();
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&whole).unwrap()[0]["end_frame"], 118);
}

#[test]
fn a_full_disk_under_one_output_spares_the_others() {
    let scratch = with_one_visit();
    scratch.write("bg.y4m", "earlier");
    let script = "cat in.y4m | (ulimit -f 500; reprocs separate - --train-frames 20 --out bg.y4m --events e.csv --report run.json --overwrite)";
    scratch.sh(script).ends(1, "cannot write bg.y4m: File too large").ends(1, "the other outputs go on");
    assert!(scratch.json("run.json")["frames"] == 250 && scratch.text("e.csv").lines().count() == 2);
    assert_eq!(scratch.text("bg.previous.y4m"), "earlier");
}

#[test]
fn a_run_that_gives_nothing_puts_the_earlier_results_back() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.mp4 --out bg.mp4 --masks m").ok();
    let before = scratch.snapshot();
    scratch
        .sh("reprocs separate - --start 500 --out bg.mp4 --masks m --events e.csv --overwrite < in.y4m")
        .ends(1, "no frame");
    assert_eq!(scratch.snapshot(), before);
}

#[test]
fn a_second_run_cannot_take_the_same_output() {
    let scratch = Scratch::with_walker();
    let mut child = waiting_run(&scratch, "--report run.json", 60, 40);
    scratch.separate("in.mp4 --report run.json").ends(1, "another run is writing it");
    child.kill().and_then(|()| child.wait()).unwrap();
    scratch.separate("in.mp4 --report run.json").ok();
    assert_eq!(scratch.names(""), ["in.mp4", "in.y4m", "run.json"]);
}
