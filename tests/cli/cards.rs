//! Trees of files, as cards and recorders have them: cameras, segments and gaps.

use serde_json::{Value, json};

use crate::footage::{Colour, Object, bumps, lit, scenery};
use crate::harness::Scratch;

impl Scratch {
    /// Films `paint` for 60 frames to each of the `files`, which are pairs of a name and the time that it states.
    pub fn card(&self, files: &[(&str, &str)], paint: impl Fn(usize, f32, f32) -> Colour) {
        self.film(60 * files.len(), 1.5, paint);
        for (index, (name, time)) in files.iter().enumerate() {
            let stated = if time.is_empty() { String::new() } else { format!("-metadata creation_time={time}Z") };
            let part =
                format!("-ss {} -i in.y4m -frames:v 60 -pix_fmt yuv420p -preset veryfast -crf 16", 2.4 * index as f64);
            self.sh(&format!("mkdir -p \"$(dirname '{name}')\"; ff {part} {stated} '{name}'")).ok();
        }
    }
}

fn spans(report: &Value) -> Vec<[u64; 2]> {
    report["events"]
        .as_array()
        .unwrap()
        .iter()
        .map(|event| ["start_frame", "end_frame"].map(|end| event[end].as_u64().unwrap()))
        .collect()
}

const HOURS_APART: [(&str, &str); 5] = [
    ("card/DCIM/100MEDIA/IMG_0998.MP4", "2024-03-01T08:00:00"),
    ("card/DCIM/100MEDIA/IMG_0999.MP4", "2024-03-01T12:00:00"),
    ("card/DCIM/101MEDIA/IMG_0001.MP4", "2024-03-01T23:59:59"),
    ("card/DCIM/101MEDIA/IMG_0002.MP4", "2024-03-02T06:00:00"),
    ("card/DCIM/101MEDIA/IMG_0003.MP4", "2024-03-02T09:00:00"),
];

/// Shade moves in each gap, a branch falls in the third, and the camera is knocked in the last. One visitor is there as
/// the second file ends, and another as the third begins.
fn with_trail_card() -> Scratch {
    let scratch = Scratch::new();
    scratch.card(&HOURS_APART, |t, x, y| {
        let segment = (t - 1) / 60;
        let (x, y) = if segment == 4 { (x + 4.0, y - 2.0) } else { (x, y) };
        let background = lit(scenery(x, y, 1), if bumps(x, y, 50.0, 20 + segment as i64) > 0.2 { 0.6 } else { 1.0 });
        let background = if segment >= 3 {
            Object { left: 20.0, top: 95.0, width: 40.0, height: 12.0 }.over(background, x, y)
        } else {
            background
        };
        match t {
            101..=120 => Object::walker(t, 100).over(background, x, y),
            121..=150 => Object::walker(t, 62).over(background, x, y),
            _ => background,
        }
    });
    scratch
}

#[test]
fn a_gap_ends_events_and_margins_and_what_changed_in_it_is_no_event() {
    let scratch = with_trail_card();
    scratch.write("card/DCIM/100MEDIA/IMG_1000.MP4", "junk");
    let ran = scratch.separate("card --clips clips --files files.json --tracks tracks.txt --report -");
    let report = ran.ends(3, "found 1 camera, 5 segments and 6 videos").json();
    assert!(matches!(spans(&report)[..], [[100..=103, 120], [121, 148..=150]]), "{:?}", spans(&report));
    assert_eq!(report["events"][1]["time_of_day"], "2024-03-01T23:59:59.000Z");
    assert_eq!(scratch.probe("clips/event000002.mp4", "stream=nb_read_frames"), "60");
    assert!(scratch.text("tracks.txt").contains("\n120,1,") && scratch.text("tracks.txt").contains("\n121,2,"));

    let files = scratch.json("files.json");
    let column = |name: &str| files.as_array().unwrap().iter().map(|row| row[name].clone()).collect::<Value>();
    assert_eq!(column("events"), json!([0, 1, null, 1, 0, 0]));
    // Nothing tells the fallen branch from an animal that keeps still.
    assert_eq!(column("empty"), json!([true, false, null, false, null, null]));
    assert_eq!((&files[2]["unreadable"], &files[4]["length"]), (&json!(true), &json!(2.4)));
    scratch.separate("card --end 50 --files files.csv").ok();
    assert!(!scratch.text("files.csv").contains("true,false"), "a file that was not scanned whole is not empty");
}

#[test]
fn cameras_are_read_one_after_another_each_with_its_own_model() {
    let scratch = Scratch::new();
    let names = [
        "car/2024-05-31_23-59-58-back.mp4",
        "car/2024-06-01_00-00-00-back.mp4",
        "car/2024-05-31_23-59-58-front.mp4",
        "car/2024-06-01_00-00-00-front.mp4",
    ];
    scratch.card(&names.map(|name| (name, "")), |t, x, y| {
        Object::walker(t, 145).over(scenery(x, y, if t > 120 { 1 } else { 40 }), x, y)
    });
    for flags in ["", "--offline", "--quick"] {
        let ran = scratch.separate(&format!("car {flags} --events e.csv --clips clips --overwrite --report -"));
        let report = ran.ends(0, "found 2 cameras (back, front), 2 segments and 4 videos").json();
        assert!(matches!(spans(&report)[..], [[145..=148, 231..=234]]), "{:?}", spans(&report));
        assert_eq!((&report["events"][0]["camera"], &report["changes"]), (&json!("front"), &json!([])));
        assert!(scratch.text("e.csv").contains(",2024-05-31T23:59:59.0"), "{}", scratch.text("e.csv"));
        assert_eq!(scratch.probe("clips/event000001.mp4", "stream=nb_read_frames"), "120");
    }
}

#[test]
fn a_tree_is_read_once_without_its_links_snapshots_and_our_own_outputs() {
    let scratch = Scratch::new();
    scratch.card(&[("top/09/59.58.mp4", ""), ("top/10/00.00.mp4", "")], |t, x, y| {
        Object::walker(t, 20).over(scenery(x, y, 1), x, y)
    });
    scratch.sh("ln -s .. top/09/up; ln -s 09 top/again; ff -i in.y4m -frames:v 1 top/10/00.00.jpg").ok();
    for _ in 0..2 {
        let ran =
            scratch.separate("top --out top/10/bg.mp4 --clips top/clips --masks top/masks --overwrite --report -");
        let report = ran.ends(0, "1 picture (00.00.jpg)").json();
        assert_eq!((&report["frames"], spans(&report).len()), (&json!(120), 1));
    }
    scratch.sh("mkdir -p top/$(seq -s / 20)").ok();
    scratch.separate("top --report -").ends(1, "more than 16 folders deep");
}

#[test]
fn bursts_of_photos_are_short_segments() {
    let scratch = Scratch::new();
    for (burst, shot) in (0..12).flat_map(|burst| (0..3).map(move |shot| (burst, shot))) {
        let photo = image::GrayImage::from_fn(160, 120, |x, y| {
            let (x, y) = (x as f32, y as f32);
            let visitor = Object::person(if [4, 5, 9].contains(&burst) {
                10.0 * burst as f32 + 14.0 * shot as f32
            } else {
                -99.0
            });
            [(visitor.over(scenery(x, y, 1), x, y)[0] * (0.8 + 0.1 * (burst % 3) as f32)) as u8].into()
        });
        let mut jpeg = Vec::new();
        image::codecs::jpeg::JpegEncoder::new_with_quality(&mut jpeg, 92).encode_image(&photo).unwrap();
        // An Exif segment with one tag, the date.
        let head = b"\xff\xe1\0\x36Exif\0\0II*\0\x08\0\0\0\x01\0\x32\x01\x02\0\x14\0\0\0\x1a\0\0\0\0\0\0\0";
        let date = format!("2024:03:01 {burst:02}:00:0{shot}\0");
        scratch.write(
            &format!("card/IMG_{:04}.JPG", 3 * burst + shot + 1),
            [&jpeg[..2], head, date.as_bytes(), &jpeg[2..]].concat(),
        );
    }
    let report = scratch.separate("card --clips clips --report -").ends(0, "12 segments and 36 photos").json();
    assert_eq!(spans(&report), [[13, 15], [16, 18], [28, 30]]);
    assert_eq!(report["events"][2]["time_of_day"], "2024-03-01T09:00:00.000");
    assert_eq!(scratch.probe("clips/event000003.mp4", "stream=nb_read_frames"), "3");
}

#[test]
fn the_review_page_is_laid_out_by_date_shows_gaps_and_sorts_and_filters() {
    let scratch = with_trail_card();
    scratch.separate("card --review review.html").ok();
    let script = "const all = selector => [...document.querySelectorAll(selector)];
        const choose = (name, value) => { const field = document.querySelector(`[name=${name}]`); field.value = value; field.dispatchEvent(new Event('input', {bubbles: true})); };
        const visible = () => all('.event').filter(card => card.offsetParent).map(card => card.id).join('');
        const found = [all('h2').map(heading => heading.textContent).join('; '), all('nav i').length, visible()];
        choose('order', 'length'); found.push(visible());
        choose('length', 1); found.push(visible());
        choose('order', ''); choose('length', ''); found.push(visible());
        console.log(`seen ${found.join(' | ')}`);";
    let log = scratch.browse("review.html", script);
    assert!(
        log.contains(
            "seen Fri 2024-03-01 2 events, 2 gaps; Sat 2024-03-02 0 events, 2 gaps | 6 | e1e2 | e2e1 | e2 | e1e2"
        ),
        "{log}"
    );
}
