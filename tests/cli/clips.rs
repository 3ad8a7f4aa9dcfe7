//! Clips and the reel, on footage whose frames show their own numbers.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::footage::{HEIGHT, Object, WIDTH, scenery};
use crate::harness::Scratch;
use crate::servers::{respond, serve};

const FRAMES: u64 = 240;
const FLAGS: &str =
    "--train-frames 30 --ignore 0,0,160,24 --set output.clip_margin=1 --set input.reconnects=0 --overwrite";

/// Someone crosses in about frames 131 to 174.
fn with_numbers() -> Scratch {
    let scratch = Scratch::new();
    scratch.film(FRAMES as usize, 1.5, |t, x, y| match (y < 16.0, t >> (x as usize / 16) & 1) {
        (true, bit) => [30.0 + 190.0 * bit as f32, 0.0, 0.0],
        _ => Object::walker(2 * t, 260).over(scenery(x, y, 1), x, y),
    });
    scratch
}

/// The numbers that a player shows.
fn shown(scratch: &Scratch, name: &str) -> Vec<u64> {
    let number = |frame: &[u8]| (0..10).map(|bit| u64::from(frame[8 * WIDTH + 16 * bit + 8] > 128) << bit).sum();
    scratch.decode(name, "gray").chunks(WIDTH * HEIGHT).map(number).collect()
}

/// The first and the last number of the only event. Frames may be missing from the input's start.
fn event_of(report: &Value) -> [u64; 2] {
    assert_eq!(report["events"].as_array().unwrap().len(), 1, "{}", report["events"]);
    let lost = FRAMES - report["frames"].as_u64().unwrap();
    ["start_frame", "end_frame"].map(|end| report["events"][0][end].as_u64().unwrap() + lost)
}

/// `CLIP_CASES` makes it longer.
#[test]
fn each_clip_holds_its_event_and_its_margins() {
    let scratch = with_numbers();
    for seed in 0..std::env::var("CLIP_CASES").map_or(18, |count| count.parse().unwrap()) {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let (keys, b_frames) = ([10, 37, 70].choose(&mut rng).unwrap(), rng.random_range(0..4));
        let open = if rng.random() { "-x264-params open-gop=1" } else { "" };
        let code = format!(
            "-pix_fmt yuv420p -c:v libx264 -preset veryfast -crf 16 -threads 1 -g {keys} -sc_threshold 0 -bf {b_frames} {open}"
        );
        let (kind, at) = (["mp4", "mkv", "ts", "mov", "flv"].choose(&mut rng).unwrap(), rng.random_range(110..190));
        let whole = format!("rm -rf parts; mkdir parts; ff -i in.y4m {code} whole.mp4; front='-movflags +faststart'");
        let (make, input) = match seed % 6 {
            0 => (format!("ff -i whole.mp4 -c copy $front x.{kind}"), format!("x.{kind}")),
            // An edit list, and a late first key frame.
            1 => ("ff -ss 0.3 -i whole.mp4 -c copy $front x.mp4".to_owned(), "x.mp4".to_owned()),
            2 => (format!("ff -i whole.mp4 -ss 0.2 -c copy -copyinkf $front x.{kind}"), format!("x.{kind}")),
            // The clock starts again.
            3 => (
                format!(
                    "for part in end_frame start_frame; do ff -i in.y4m -vf trim=$part={at},setpts=PTS-STARTPTS {code} -f mpegts -; done > x.ts"
                ),
                "x.ts".to_owned(),
            ),
            // Files that each begin with a key frame, and files that do not.
            4 => (
                format!(
                    "ff -i in.y4m {code} -x264-params open-gop=0 -f segment -segment_time 2 -reset_timestamps 1 parts/%d.{kind}"
                ),
                "parts".to_owned(),
            ),
            _ => (
                format!("ff -i whole.mp4 -c copy x.ts; split -n {} -d --additional-suffix .ts x.ts parts/", at / 40),
                "parts".to_owned(),
            ),
        };
        let script = format!(
            "{whole}; {}",
            if ["mp4", "mov"].iter().any(|own| input.ends_with(own)) {
                make.clone()
            } else {
                make.replace("$front", "")
            }
        );
        scratch.sh(&script).ok();
        let input = match rng.random_range(0..3) {
            _ if input == "parts" => input,
            0 => input,
            1 => format!("- < <(cat {input})"),
            _ => {
                let bytes = scratch.read(&input);
                format!(
                    "http://{}/{input}",
                    serve(4, move |_, stream| respond(
                        &stream,
                        &format!("Content-Length: {}\r\n", bytes.len()),
                        &bytes
                    ))
                )
            }
        };
        let ran = scratch.separate(&format!("{input} {FLAGS} --clips clips --report -"));
        let context = format!("seed {seed}: {script}; {input}: {}", ran.stderr);
        assert!(
            ran.status == 0 || ([2, 3].contains(&(seed % 6)) && ran.status == 3 && !ran.stderr.contains("left out")),
            "{context}"
        );
        let ([start, end], shown) = (event_of(&ran.json()), shown(&scratch, "clips/event000001.mp4"));
        assert!((128..134).contains(&start) && (172..178).contains(&end), "{start} to {end}; {context}");
        // A copy cannot end between a B-frame and the later frame that it needs.
        let is_right = (end + 25..=end + 25 + b_frames).any(|last| shown.iter().copied().eq(start - 25..=last));
        assert!(is_right, "{start} to {end}: {shown:?}; {context}");
    }
}

#[test]
fn a_clip_keeps_the_pixel_shape_and_the_rotation_and_states_its_date() {
    let scratch = with_numbers();
    let script = "ff -i in.y4m -pix_fmt yuv420p -vf setsar=2 -metadata creation_time=2024-03-01T22:00:00Z wide.mp4
        ff -i in.y4m -pix_fmt yuv420p -c:v libx265 -preset ultrafast -x265-params log-level=none:pools=1 -crf 16 hevc.mkv
        ff -i in.y4m -vf transpose=1 -pix_fmt yuv420p side.mp4
        ff -display_rotation 90 -i side.mp4 -c copy turned.mp4 2>/dev/null || ff -i side.mp4 -c copy -metadata:s:v rotate=90 turned.mp4";
    scratch.sh(script).ok();
    scratch.separate(&format!("wide.mp4 {FLAGS} --clips clips")).ok();
    let stated = scratch.probe("clips/event000001.mp4", "stream=sample_aspect_ratio:format_tags=creation_time");
    assert!(stated.contains("2:1") && stated.contains("2024-03-01T22:00:04"), "{stated}");
    scratch.separate(&format!("hevc.mkv {FLAGS} --clips clips")).ok();
    assert_eq!(scratch.probe("clips/event000001.mp4", "stream=codec_tag_string"), "hvc1");
    let [start, _] = event_of(&scratch.report(&format!("turned.mp4 {FLAGS} --clips clips")));
    assert_eq!(shown(&scratch, "clips/event000001.mp4")[0], start - 25);
}

#[test]
fn sound_keeps_its_place_across_a_gap_and_all_its_channels_are_heard() {
    let scratch = with_numbers();
    scratch.ff("-i in.y4m -f lavfi -i \"aevalsrc='0|0.6*sin(4400*t)*between(t,6,6.5)':s=8000:d=9.6:n=320\" -af \"aselect='not(between(t,4.6,5.5))'\" -pix_fmt yuv420p -c:a pcm_alaw in.mkv");
    let [start, _] = event_of(&scratch.report(&format!("in.mkv {FLAGS} --clips clips")));
    let sound =
        scratch.sh("ff -i clips/event000001.mp4 -af aresample=8000:async=1:first_pts=0 -ac 1 -f s8 -").ok().stdout;
    let loud = sound.iter().position(|&sample| (sample as i8).unsigned_abs() > 12).unwrap() as f64 / 8000.0;
    assert!((loud + (start - 26) as f64 / 25.0 - 6.0).abs() < 0.1, "{loud}");
}

#[test]
fn the_reel_shows_each_event_with_its_box_and_caption() {
    let scratch = with_numbers();
    scratch.sh("ff -stream_loop 1 -i in.y4m -pix_fmt yuv420p -crf 16 \"%{pts}'a:.mp4\"").ok();
    let report = scratch.report(&format!("%*.mp4 {FLAGS} --reel reel.mp4"));
    let span = |k: usize| {
        report["events"][k]["start_frame"].as_u64().unwrap() - 25
            ..=report["events"][k]["end_frame"].as_u64().unwrap() + 25
    };
    assert_eq!(shown(&scratch, "reel.mp4"), span(0).chain(span(1)).map(|number| number % FRAMES).collect::<Vec<_>>());
    let pixels = scratch.decode("reel.mp4", "rgb24");
    let count = |frame: usize, is_wanted: fn(&[u8]) -> bool| {
        pixels[3 * WIDTH * HEIGHT * frame..][3 * WIDTH * 24..3 * WIDTH * HEIGHT]
            .chunks(3)
            .filter(|pixel| is_wanted(pixel))
            .count()
    };
    let is_yellow = |pixel: &[u8]| pixel[0] > 190 && pixel[2] < 90;
    assert!(
        count(5, is_yellow) == 0
            && count(45, is_yellow) > 100
            && count(5, |pixel| pixel.iter().all(|&level| level > 220)) > 50
    );
    scratch.separate("in.y4m --end 60 --ignore 0,0,160,24 --reel none.mp4").ok();
    assert_eq!(scratch.probe("none.mp4", "stream=nb_read_frames"), "1");
}
