//! `--sound`.

use crate::harness::Scratch;

/// Makes `name` from the walker's four seconds, with a beep on the left from 2.4 s for half a second.
fn with_beep(scratch: &Scratch, options: &str, name: &str) {
    let beep = "aevalsrc='0.6*sin(2*PI*700*t)*between(t,2.4,2.9)|0':s=44100:d=4";
    scratch.ff(&format!("-i in.mp4 -f lavfi -i \"{beep}\" -c:v copy {options} {name}"));
}

/// The seconds after its first frame at which a channel is first and last loud, and at which the sound ends.
fn heard(scratch: &Scratch, name: &str, channel: usize) -> Option<[f64; 3]> {
    let filter = format!("aresample=8000:async=1:min_hard_comp=0.01:first_pts=0,pan=mono|c0=c{channel}");
    let bytes = scratch.sh(&format!("ff -copyts -i {name} -af '{filter}' -f f32le -")).ok().stdout;
    let is_loud: Vec<bool> = bytes.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes).abs() > 0.15).collect();
    let start: f64 = scratch.probe(name, "stream=start_time").split(' ').next().unwrap().parse().unwrap();
    let found = [is_loud.iter().position(|&loud| loud)?, is_loud.iter().rposition(|&loud| loud)?, is_loud.len()];
    Some(found.map(|index| index as f64 / 8000.0 - start))
}

#[track_caller]
fn assert_heard(scratch: &Scratch, name: &str, wanted: [f64; 3], case: &str) {
    let found = heard(scratch, name, 0).unwrap_or_default();
    let is_near =
        found.iter().zip(wanted).zip([0.02, 0.05, 0.05]).all(|((found, wanted), slack)| (found - wanted).abs() < slack);
    assert!(is_near, "{case} as {name}: {found:?}, not {wanted:?}");
}

fn codec_of(scratch: &Scratch, name: &str) -> String {
    scratch
        .sh(&format!("ffprobe -v error -select_streams a -show_entries stream=codec_name -of csv=p=0 {name}"))
        .text()
        .trim()
        .to_owned()
}

#[test]
fn every_kind_of_sound_is_in_step_in_every_kind_of_video() {
    let scratch = Scratch::with_walker();
    for (options, input) in [
        ("-c:a aac", "a.mp4"),
        ("-c:a pcm_s24le", "a.mov"),
        ("-c:a libopus", "a.mkv"),
        ("-c:a mp2", "a.ts"),
        ("-c:a pcm_alaw -ar 8000", "a.nut"),
    ] {
        with_beep(&scratch, options, input);
        // The picture may begin later than the sound.
        let [from, to, _] = heard(&scratch, input, 0).unwrap();
        scratch.separate(&format!("{input} --sound --start 2s --out bg.mp4 --fg fg.webm --foreground alpha --preview p.mkv --masks m.mp4 --overwrite")).ok();
        for name in ["bg.mp4", "fg.webm", "p.mkv"] {
            assert_heard(&scratch, name, [from - 2.0, to - 2.0, 2.0], input);
            assert!(heard(&scratch, name, 1).is_none(), "{input} as {name} is no longer stereo");
        }
        assert_eq!(codec_of(&scratch, "m.mp4"), "");
    }
    scratch.separate("a.mov --sound --out bg.mov").ok();
    assert_eq!(codec_of(&scratch, "bg.mov"), "pcm_s24le");
}

#[test]
fn sound_that_is_stored_far_from_its_picture_is_whole_at_both_ends() {
    let scratch = Scratch::with_walker();
    for options in ["-audio_preload 900000", "-frag_duration 1000000"] {
        with_beep(&scratch, &format!("-c:a pcm_s16le {options}"), "a.mov");
        scratch.separate("a.mov --sound --start 2.4s --end 2.76s --out bg.mov --overwrite").ok();
        assert_heard(&scratch, "bg.mov", [0.0, 0.4, 0.4], options);
    }
}

#[test]
fn every_way_of_running_has_the_same_sound() {
    let scratch = Scratch::with_walker();
    with_beep(&scratch, "-c:a pcm_s16le", "a.mkv");
    for run in ["a.mkv --offline", "a.mkv --clips clips", "a.mkv --set input.at_once=true", "- < a.mkv"] {
        scratch.separate(&format!("{run} --sound --train-frames 30 --out bg.mp4 --overwrite")).ok();
        assert_heard(&scratch, "bg.mp4", [2.4, 2.9, 4.0], run);
    }
}

#[test]
fn a_recording_keeps_step_over_files_that_have_no_sound() {
    let scratch = Scratch::with_walker();
    scratch.sh("mkdir in; cp in.mp4 in/1.mp4; cp in.mp4 in/2.mp4; cp in.mp4 in/4.mp4").ok();
    with_beep(&scratch, "-c:a aac", "in/3.mp4");
    scratch.separate("in --sound --out bg.mp4 --fg fg.mkv").ok();
    ["bg.mp4", "fg.mkv"].iter().for_each(|name| assert_heard(&scratch, name, [10.4, 10.9, 16.0], "a recording"));
}

#[test]
fn videos_are_silent_unless_sound_is_asked_for_and_can_be_held() {
    let scratch = Scratch::with_walker();
    with_beep(&scratch, "-c:a aac", "a.mp4");
    scratch.separate("a.mp4 --out bg.mp4 --clips clips").ok();
    assert_eq!(codec_of(&scratch, "bg.mp4"), "");
    scratch.separate("a.mp4 --sound --out bg.y4m --masks m.mkv").ends(2, "--sound needs");
    scratch.separate("in.mp4 --sound --fg fg.mp4").ends(0, "in.mp4 has no sound");
    assert!(scratch.separate("--help").text().contains("silent"));
}
