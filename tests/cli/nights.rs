//! A night's recordings: many files, regions, tracks, clips and the review page.

use serde_json::{Value, json};

use crate::footage::{Object, lit, scenery};
use crate::harness::Scratch;

/// Twelve seconds with sound, in which someone crosses from frame 121 to 208. `night/` has them in three files.
fn with_night() -> Scratch {
    let scratch = Scratch::new();
    scratch.film(300, 1.5, |t, x, y| Object::walker(t, 120).over(scenery(x, y, 1), x, y));
    let script = "mkdir night; for part in 0 1 2; do
        ff -ss $((4 * part)) -t 4 -i in.y4m -f lavfi -t 4 -i sine -vf scale=out_range=limited -pix_fmt yuv420p -g 25 -crf 16 \
            -metadata creation_time=2024-03-01T22:00:0$((4 * part))Z night/cam$((part + 9)).mp4; done";
    scratch.sh(script).ok();
    scratch
}

fn only_event(report: &Value) -> &Value {
    assert_eq!(report["events"].as_array().unwrap().len(), 1, "{}", report["events"]);
    &report["events"][0]
}

fn span(report: &Value) -> Value {
    json!([only_event(report)["start_frame"], only_event(report)["end_frame"]])
}

#[test]
fn many_files_are_one_recording() {
    let scratch = with_night();
    for input in ["night", "night/*.mp4"] {
        let report = scratch.report(&format!("{input} --events e.csv --overwrite"));
        assert_eq!((&report["frames"], span(&report)), (&json!(300), json!([121, 208])));
        assert!(
            scratch.text("e.csv").contains(",night/cam10.mp4,0.8,2024-03-01T22:00:04.800Z,,,0."),
            "{}",
            scratch.text("e.csv")
        );
    }
    assert_eq!(scratch.report("night --start 150 --end 9s")["frame_ranges"], json!([[150, 226]]));

    scratch.write("night/cam9b.mp4", "junk");
    assert_eq!(scratch.separate("night --report -").ends(3, "night/cam9b.mp4 is skipped").json()["frames"], 300);
    scratch.ff("-i in.y4m -frames:v 1 night/still.png");
    assert_eq!(scratch.separate("night --report -").ends(3, "1 picture (still.png)").json()["frames"], 300);
    scratch.sh("mkdir frames; cp night/cam9.mp4 frames; ff -i in.y4m -frames:v 12 frames/%d.png").ok();
    assert_eq!(scratch.separate("frames --report -").ends(0, "name them: frames/*.mp4").json()["frames"], 12);
}

#[test]
fn a_clip_is_copied_across_files_with_its_sound() {
    let scratch = with_night();
    scratch.separate("night --clips clips --set output.clip_margin=1.2").ok();
    let source: Vec<u8> =
        [9, 10, 11].iter().flat_map(|part| scratch.decode(&format!("night/cam{part}.mp4"), "yuv420p")).collect();
    let (clip, frame) = (scratch.decode("clips/event000001.mp4", "yuv420p"), 160 * 180);
    assert!(clip.len() >= 148 * frame && clip.len() < 155 * frame, "{} frames", clip.len() / frame);
    assert!(clip[..148 * frame] == source[90 * frame..238 * frame]);
    let sound = scratch.sh("ff -i clips/event000001.mp4 -f s16le -ar 8000 -").ok().stdout;
    assert!((5.7..6.2).contains(&(sound.len() as f64 / 16_000.0)), "{}", sound.len());
}

#[test]
fn any_input_gives_a_playable_clip() {
    let scratch = with_night();
    let script = "ff -i in.y4m -f lavfi -i sine=r=8000 -shortest -c:v mjpeg -q:v 3 -c:a pcm_alaw cam.avi; mkdir in; ff -i in.y4m in/%d.png
        ff -i in.y4m -f lavfi -i sine -shortest -pix_fmt yuv420p -c:v libx264 -g 40 -c:a aac cam.ts; ff -i cam.ts -c copy cam.mkv; ff -i cam.ts -c copy cam.h264";
    scratch.sh(script).ok();
    for (input, has_sound) in [
        ("cam.avi", true),
        ("cam.ts", true),
        ("cam.mkv", true),
        ("- < cam.ts", true),
        ("cam.h264", false),
        ("in", false),
    ] {
        scratch.separate(&format!("{input} --clips clips --overwrite")).ok();
        assert_eq!(scratch.probe("clips/event000001.mp4", "stream=codec_name"), "h264", "{input}");
        let found = span(&scratch.report("clips/event000001.mp4"));
        assert!(
            (48..54).contains(&found[0].as_u64().unwrap()) && (135..141).contains(&found[1].as_u64().unwrap()),
            "{input}: {found}"
        );
        let sound = scratch.sh("ff -i clips/event000001.mp4 -f s16le -ar 8000 -").stdout;
        assert_eq!((7.2..7.8).contains(&(sound.len() as f64 / 16_000.0)), has_sound, "{input}: {}", sound.len());
    }
}

#[test]
fn rectangles_and_transparency_say_what_is_watched() {
    let scratch = with_night();
    image::GrayAlphaImage::from_fn(160, 120, |x, _| [255, if x < 80 { 255 } else { 0 }].into())
        .save(scratch.path("roi.png"))
        .unwrap();
    scratch.write("left.toml", "[input]\nwatch = [[0, 0, 80, 60], [0, 60, 80, 600]]");
    for flags in ["--watch 0,0,80,120", "--ignore 80,0,80,120 --scale 80x60", "--roi roi.png", "--config left.toml"] {
        assert_eq!(span(&scratch.report(&format!("in.y4m {flags}"))), json!([121, 168]), "{flags}");
    }
    scratch.separate("in.y4m --watch 160,0,9,9 --report -").ends(2, "outside the picture, which is 160x120");
    scratch.separate("in.y4m --watch 1,2,3 --report -").ends(2, "left, top, width and height");
}

#[test]
fn what_is_not_watched_is_no_change_of_light_and_no_cut() {
    let scratch = Scratch::new();
    scratch.film(200, 1.5, |t, x, y| match (x < 40.0, t / 70) {
        (true, _) | (_, 0) => scenery(x, y, 1),
        (false, 1) => lit(scenery(x, y, 1), 0.3 + x / 300.0),
        _ => scenery(x, y, 30),
    });
    let new_modes = |flags: &str| {
        let report = scratch.report(&format!("in.y4m --train-frames 60 {flags}"));
        crate::scenes::kinds(&report, "light").len() + crate::scenes::kinds(&report, "relearn").len()
    };
    assert!(new_modes("") > 0 && new_modes("--watch 0,0,32,120") == 0);
}

#[test]
fn tracks_keep_their_identities_and_small_objects_have_boxes() {
    let scratch = Scratch::new();
    let spider = |t: usize| Object { left: 170.0 - t as f32, top: 100.0, width: 3.0, height: 3.0 };
    scratch.film(120, 1.5, |t, x, y| spider(t).over(Object::walker(t, 20).over(scenery(x, y, 1), x, y), x, y));
    scratch.separate("in.y4m --tracks tracks.txt --boxes boxes.txt").ok();
    let rows = |name: &str| -> Vec<Vec<f64>> {
        scratch.text(name).lines().map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect()).collect()
    };
    let identities = |is_spider: bool| {
        let mut found: Vec<f64> =
            rows("tracks.txt").iter().filter(|row| (row[3] > 90.0) == is_spider).map(|row| row[1]).collect();
        assert!(found.len() > 85);
        found.dedup();
        found
    };
    assert!(identities(true).len() == 1 && identities(false).len() == 1 && identities(true) != identities(false));
    assert_eq!(rows("boxes.txt").iter().filter(|row| row[0] == 60.0).count(), 2);
    scratch.separate("in.y4m --boxes boxes.txt --overwrite --set events.max_area=0.01").ok();
    assert_eq!(rows("boxes.txt").iter().filter(|row| row[0] == 60.0).count(), 1);
}

#[test]
fn a_click_on_the_review_page_plays_the_clip_and_names_stay_text() {
    let scratch = with_night();
    let name = "=1+<img src=x onerror=document.title=1>&#.mp4";
    std::fs::rename(scratch.path("night/cam10.mp4"), scratch.path(name)).unwrap();
    scratch.separate("./=* --events e.csv --clips 'my #clips' --review review.html").ok();
    scratch.separate("=* --events bare.csv").ok();
    assert!(scratch.text("bare.csv").contains(",./=1+<img"));
    let clicking = "document.querySelector('.event').click(); const picture = document.querySelector('img');
        picture.loading = 'eager'; const [film] = document.getElementsByTagName('video');
        film.onloadedmetadata = () => console.log(`seen ${document.images.length} ${film.videoWidth} ${picture.naturalWidth}`);";
    let log = scratch.browse("review.html", clicking);
    assert!(log.contains("seen 1 160 160"), "{log}");
}

#[test]
fn the_plot_of_a_day_shows_every_event() {
    let scratch = Scratch::with_walker();
    let mut report = scratch.report("in.mp4");
    let event = |hour: u64| {
        let (frame, time) = (3600 * hour + 1, 3600.0 * hour as f64);
        json!({"start_frame": frame, "end_frame": frame + 1, "start_time": time, "end_time": time + 1.0, "peak_area": 0.01, "peak_frame": frame})
    };
    (report["events"], report["time_range"]) = ((1..=20).map(event).collect(), json!([0.0, 86_399.0]));
    (report["frame_ranges"], report["foreground_fraction"]) = (json!([[1, 86_400]]), json!(vec![0.0; 86_400]));
    scratch.write("run.json", report.to_string());
    scratch.sh("reprocs plot run.json; reprocs plot run.json --out run.svg").ok();
    let plot = image::open(scratch.path("run.png")).unwrap().into_rgb8();
    let is_shaded: Vec<bool> = (0..1200).map(|x| plot[(x, 250)][2] > plot[(x, 250)][0].saturating_add(30)).collect();
    assert_eq!(is_shaded.windows(2).filter(|pair| pair == &[false, true]).count(), 20);
    assert!(scratch.text("run.svg").contains("12:00:00"));
}
