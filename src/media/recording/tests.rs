use std::path::Path;

use super::cameras::arrange;
use super::clock::Clock;
use super::dates::of_names;
use super::files::{File, Recording, Survey};
use crate::Journal;
use crate::names::sort_naturally;

/// Each file has a name, the time that it states, if any, and lasts ten minutes.
fn arranged(files: &[(&str, &str)], journal: &Journal) -> Recording {
    let mut paths: Vec<_> = files.iter().map(|file| Path::new("/").join(file.0)).collect();
    sort_naturally(&mut paths);
    let survey = |path: std::path::PathBuf| {
        let clock = files.iter().find(|file| path.ends_with(file.0)).and_then(|file| Clock::parse(file.1));
        Survey { file: File { path, clock, seconds: Some(600.0), ..File::default() }, ..Survey::default() }
    };
    arrange(String::new(), paths.into_iter().map(survey).collect(), false, |_| None, journal)
}

/// `files` are in their true order, and `segments` has the segment of each.
#[track_caller]
fn assert_order(files: &[(&str, &str)], segments: &[u32]) -> Recording {
    let recording = arranged(files, &Journal::default());
    let found: Vec<(&str, u32)> =
        recording.files.iter().map(|file| (&file.path.to_str().unwrap()[1..], file.segment)).collect();
    assert_eq!(found, files.iter().map(|file| file.0).zip(segments.iter().copied()).collect::<Vec<_>>());
    recording
}

#[test]
fn dates_are_found_in_names_and_folders() {
    for name in [
        "gate_20240301221504.mp4",
        "cam2/2024-03-01_22-15-04.mp4",
        "2024-03-01/22/yard/15.04.mp4",
        "2024/03/01/ch01_221504.mp4",
        "2024_0301_221504_017F.MP4",
        "Clip 2024-03-01 at 10.15.04 PM.mov",
        "2024Y03M01D22H/15M04S.mp4",
        "1709331304.mp4",
        "2024030122/15M04S_1709331304.mp4",
        "2024-03-01/001/dav/22/22.15.04-22.20.00[M][0@0][0].dav",
        "2024-03-01/7/22.15.04.mp4",
        "2024-03-01_22-15-04/000123.mp4",
        "240301_221504_001_FH.MP4",
        "PXL_20240301_221504123.mp4",
    ] {
        let named = of_names(&[&Path::new("/").join(name)], &Journal::default())[0];
        assert_eq!(named.map(|named| named.clock.time.to_string()).as_deref(), Some("2024-03-01T22:15:04"), "{name}");
    }
    assert_eq!(of_names(&[Path::new("/DCIM/100MEDIA/IMG_0412.MP4")], &Journal::default()), [None]);
    for counted in ["/2024-03-01/IMG_123456.mp4", "/20240301_0012.mp4", "/2024-03-01 1920x1080.mp4"] {
        assert!(!of_names(&[Path::new(counted)], &Journal::default())[0].unwrap().has_time, "{counted}");
    }
}

#[test]
fn an_ambiguous_date_gets_a_notice() {
    for (name, is_ambiguous) in [("01-03-2024_10-00-00.mp4", true), ("31-03-2024_10-00-00.mp4", false)] {
        let journal = Journal::default();
        arranged(&[(name, "")], &journal);
        assert_eq!(journal.entries().notices.iter().any(|notice| notice.contains("ambiguous")), is_ambiguous, "{name}");
    }
}

#[test]
fn files_are_put_in_the_order_of_their_times() {
    assert_order(
        &[("31-01-2024_23-50-00.mp4", ""), ("01-02-2024_00-00-00.mp4", ""), ("01-02-2024_03-00-00.mp4", "")],
        &[0, 0, 1],
    );
    assert_order(&[("IMG_9999.MP4", "2024-03-01T10:00:00Z"), ("IMG_0001.MP4", "2024-03-01T11:00:00Z")], &[0, 1]);
    assert_order(&[("a9.mp4", ""), ("a10.mp4", ""), ("b.mp4", "")], &[0, 0, 0]);
}

#[test]
fn chapters_that_state_one_time_follow_on() {
    let (first, second) = ("2024-03-01T10:00:00Z", "2024-03-01T12:00:00Z");
    let recording = assert_order(
        &[("GH010007.MP4", first), ("GH020007.MP4", first), ("GH030007.MP4", first), ("GH010008.MP4", second)],
        &[0, 0, 0, 1],
    );
    assert_eq!(recording.files[2].clock.unwrap().plain(), "2024-03-01 10:20:00 UTC");
}

#[test]
fn a_change_of_summer_time_is_no_gap_and_mixes_nothing_up() {
    let times = ["02:40", "02:50", "02:00", "02:10"].map(|time| format!("2024-10-27T{time}:00"));
    assert_order(&[("1.mp4", &times[0]), ("2.mp4", &times[1]), ("3.mp4", &times[2]), ("4.mp4", &times[3])], &[0; 4]);
    assert_order(&[("20240331_014000.mp4", ""), ("20240331_015000.mp4", ""), ("20240331_030000.mp4", "")], &[0; 3]);
}

#[test]
fn cameras_are_told_apart_by_their_names() {
    let files =
        ["ch1_20240301_100000.mp4", "ch1_20240301_101000.mp4", "ch2_20240301_100000.mp4", "ch2_20240301_101000.mp4"];
    assert_eq!(assert_order(&files.map(|name| (name, "")), &[0, 0, 1, 1]).cameras, ["ch1", "ch2"]);
}

#[test]
fn an_exif_offset_that_is_blank_or_odd_leaves_the_time_as_it_is() {
    for (offset, zone) in [("   :  ", ""), ("", ""), ("UTC+2", ""), ("+02:00", "+02:00"), ("-04:30 ", "-04:30")] {
        let clock = Clock::of_exif("2024:05:06 21:00:04", "25 ", offset);
        assert_eq!(clock.map(Clock::exact), Some(format!("2024-05-06T21:00:04.250{zone}")));
    }
}
