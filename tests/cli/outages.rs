//! Live streams that end, break and come back.

use std::io::{BufRead, BufReader, Write};
use std::time::{Duration, Instant, SystemTime};

use serde_json::{Value, json};

use crate::harness::{Ran, Scratch};
use crate::servers::{respond, respond_with_jpegs, serve};

fn jpegs(scratch: &Scratch) -> Vec<Vec<u8>> {
    scratch.sh("mkdir in; ff -i in.mp4 -q:v 2 in/%03d.jpg").ok();
    scratch.names("in").iter().map(|name| scratch.read(&format!("in/{name}"))).collect()
}

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

fn time_of_day(event: &Value) -> f64 {
    event["time_of_day"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_millisecond() as f64 / 1e3
}

#[test]
fn a_camera_that_reboots_is_waited_for_and_the_times_count_its_outage() {
    let scratch = Scratch::with_walker();
    let (jpegs, began) = (jpegs(&scratch), now());
    // Five attempts fail, so the sixth comes after more than twelve seconds.
    let address = serve(7, move |index, stream| match index {
        0 => respond_with_jpegs(&stream, &jpegs[..50]),
        6 => respond_with_jpegs(&stream, &jpegs[50..]),
        _ => {}
    });
    let flags = "--end 100 --train-frames 30 --set input.fps=25 --files files.json --report -";
    let ran = scratch.sh(&format!("TZ=IST-5:30 reprocs separate http://{address}/ {flags}"));
    let report = ran.ends(0, "has ended; trying again for 10 minutes").json();
    let events = report["events"].as_array().unwrap();
    assert_eq!(
        (&report["frames"], &events[0]["end_frame"], &events[1]["start_frame"]),
        (&json!(100), &json!(50), &json!(51))
    );
    assert!(events[1]["start_time"].as_f64().unwrap() - events[0]["end_time"].as_f64().unwrap() > 12.0);
    assert!(events[0]["time_of_day"].as_str().unwrap().ends_with("+05:30"));
    let [first, second] = [0, 1].map(|index| time_of_day(&events[index]));
    assert!(began < first && first + 12.0 < second && second < now() + 1.0, "{began} {first} {second}");
}

#[test]
fn the_wait_is_told_at_once_and_a_signal_ends_it_with_the_files_whole() {
    let scratch = Scratch::with_walker();
    let jpegs = jpegs(&scratch);
    let address = serve(1, move |_, stream| respond_with_jpegs(&stream, &jpegs));
    let mut child = scratch.spawn(&format!("http://{address}/ --quiet --masks m"));
    let mut messages = BufReader::new(child.stderr.take().unwrap());
    assert!((&mut messages).lines().next().unwrap().unwrap().contains("trying again"));
    scratch.sh(&format!("kill {}", child.id())).ok();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert!(scratch.names("m").len() >= 95);
}

#[test]
fn no_stored_file_brings_back_the_old_four_attempts() {
    let scratch = Scratch::with_walker();
    let attempts = |flags: &str| {
        scratch.report(&format!("in.y4m --scale 48x36 --end 3 {flags}"))["settings"]["input"]["reconnects"].clone()
    };
    for fixture in ["v1-default", "v2-default", "v3-default"] {
        assert_eq!(attempts(&format!("--load-model $ROOT/tests/fixtures/{fixture}.model")), 125);
    }
    for (text, wanted) in [("4\nrequire_certificate = false", 125), ("9\nrequire_certificate = true", 9), ("4", 4)] {
        scratch.write("own.toml", format!("[input]\nreconnects = {text}"));
        assert_eq!(attempts("--config own.toml --save-model own.model --overwrite"), wanted);
        assert_eq!(attempts("--load-model own.model"), wanted);
    }
}

#[test]
fn live_frames_are_never_taken_for_seen() {
    let scratch = Scratch::with_walker();
    let still = vec![jpegs(&scratch).swap_remove(0); 20];
    let address = serve(2, move |_, stream| respond_with_jpegs(&stream, &still));
    assert_eq!(scratch.report(&format!("http://{address}/ --set input.reconnects=2"))["frames"], 40);

    // A relay opens each connection with the same second of video.
    let parts = ["", ",drawbox=enable='gt(n,24)'"].map(|filter| {
        let encode = format!("ff -i in.mp4 -vf \"null{filter}\" -frames:v 50 -g 1 -qp 20 -f mpegts -");
        scratch.sh(&encode).ok().stdout
    });
    let address = serve(2, move |index, stream| respond(&stream, "", &parts[index]));
    assert_eq!(scratch.report(&format!("http://{address}/ --set input.reconnects=2"))["frames"], 100);
}

#[test]
fn a_relay_that_only_repeats_its_stored_picture_is_given_up() {
    let scratch = Scratch::with_walker();
    let jpegs = jpegs(&scratch);
    let address =
        serve(99, move |index, stream| respond_with_jpegs(&stream, &jpegs[..if index == 0 { 30 } else { 1 }]));
    assert_eq!(scratch.report(&format!("http://{address}/ --set input.reconnects=2"))["frames"], 32);
}

#[test]
fn a_live_playlist_is_taken_up_again_without_doubling_frames() {
    let scratch = Scratch::with_walker();
    scratch.ff("-i in.mp4 -c copy -hls_time 0.8 -hls_list_size 0 all.m3u8");
    let server = scratch.serve_files();
    let all = scratch.text("all.m3u8");
    // It is joined at its second segment of five, stalls, and is then closed.
    scratch.write("live.m3u8", &all[..all.find("all3.ts").unwrap() + 8]);
    let mut child = scratch.spawn(&format!("http://{}/live.m3u8 --set input.timeout=2 --report -", server.address));
    let mut messages = BufReader::new(child.stderr.take().unwrap());
    assert!((&mut messages).lines().next().unwrap().unwrap().contains("trying again for 10 minutes"));
    scratch.write("live.m3u8", all);
    assert_eq!(Ran::from(child.wait_with_output().unwrap()).ok().json()["frames"], 80);
}

#[test]
fn a_pipe_has_a_time_of_day_only_if_it_keeps_pace_with_the_clock() {
    let scratch = Scratch::with_walker();
    let (film, began) = (scratch.read("in.y4m"), now());
    let (header, frames) = film.split_at(film.iter().position(|&byte| byte == b'\n').unwrap() + 1);
    let mut child = scratch.spawn("- --report -");
    let (mut input, start) = (child.stdin.take().unwrap(), Instant::now());
    input.write_all(header).unwrap();
    for (index, frame) in (0..200).zip(frames.chunks(frames.len() / 100).cycle()) {
        std::thread::sleep((Duration::from_millis(40) * index).saturating_sub(start.elapsed()));
        input.write_all(frame).unwrap();
    }
    drop(input);
    let report = Ran::from(child.wait_with_output().unwrap()).ok().json();
    assert!((began..now()).contains(&time_of_day(&report["events"][0])));
    assert!(scratch.report("- < in.y4m")["events"][0]["time_of_day"].is_null());
}
