//! An output has its input's rate, times, date and timecode.

use crate::harness::{Scratch, numbers};

#[test]
fn a_rate_that_matroska_rounds_stays_steady() {
    let scratch = Scratch::new();
    for (rate, start) in [("24", 1), ("30000/1001", 1), ("60000/1001", 70), ("120", 1)] {
        scratch.ff(&format!("-f lavfi -i testsrc=s=64x48:r={rate} -frames:v 150 -g 10 in.mkv"));
        scratch.separate(&format!("in.mkv --start {start} --out bg.mp4 --overwrite")).ok();
        let stamps: Vec<i64> =
            scratch.probe("bg.mp4", "packet=pts").split(' ').map(|stamp| stamp.parse().unwrap()).collect();
        assert!(stamps.windows(2).all(|pair| pair[1] - pair[0] == stamps[1]), "{rate}: {stamps:?}");
    }
}

#[test]
fn one_repeated_stamp_moves_no_other_frame() {
    let scratch = Scratch::new();
    let stamps = r"if(lt(N\,20)\,N/5\,4+(N-20-eq(N\,40))/25)/TB";
    scratch.ff(&format!("-f lavfi -i testsrc=s=64x48:r=5 -frames:v 100 -c:v mjpeg -enc_time_base 1:1000 -bsf:v 'setts=ts={stamps}' in.mkv"));
    assert!((numbers(&scratch.report("in.mkv")["time_range"])[1] - 7.16).abs() < 1e-3);
}

#[test]
fn the_date_and_the_timecode_are_those_of_the_first_frame() {
    let scratch = Scratch::with_walker();
    let tags = "-metadata creation_time=2024-06-09T08:00:00Z -metadata com.apple.quicktime.creationdate=2024-03-01T22:00:04+0100";
    scratch.ff(&format!("-i in.mp4 -c copy -timecode 10:00:00:20 -movflags use_metadata_tags {tags} in.mov"));
    scratch.separate("in.mov --start 51 --out bg.mp4 --fg fg.mov --foreground alpha --masks m.mkv").ok();
    for name in ["bg.mp4", "fg.mov", "m.mkv"] {
        let shown = scratch.sh(&format!("ffprobe -v error -show_format -show_streams {name}")).text().to_lowercase();
        assert!(
            shown.contains("creation_time=2024-03-01t21:00:06") && shown.contains("timecode=10:00:02:20"),
            "{shown}"
        );
    }
}

#[test]
fn bursts_of_pictures_are_all_frames() {
    let scratch = Scratch::with_walker();
    for letters in ["A B", "_a _b", ".LA .LB", "a b c d"] {
        let script = format!(
            r#"rm -rf in; mkdir in; ff -i in.mp4 %d.bmp; n=0
            for k in $(seq -f %04g 50); do for letter in {letters}; do ((++n > 100)) || mv $n.bmp in/run$k$letter.bmp; done; done"#
        );
        scratch.sh(&script).ok();
        scratch.assert_finds_walker("in");
    }
}
