//! Damage, signals, full disks and limits: a cause is named, and nothing is lost.

use std::io::Read;

use crate::footage::random;
use crate::harness::{Scratch, eventually};

#[test]
fn damage_is_skipped_and_reported() {
    let scratch = Scratch::with_walker();
    scratch.sh("for kind in mkv ts; do ff -i in.mp4 -c copy in.$kind; done; ff -i in.mp4 -q:v 2 in.avi").ok();
    for kind in ["mp4", "mkv", "ts", "avi"] {
        let mut bytes = scratch.read(&format!("in.{kind}"));
        let length = bytes.len();
        scratch.write("short", &bytes[..length * 2 / 3]);
        bytes[length * 4 / 10..][..length / 15].fill(0);
        scratch.write("holed", bytes);
        for (input, least) in [("short", 40), ("holed", 70)] {
            let ran = scratch.separate(&format!("{input} --masks m --overwrite --report -"));
            assert!(ran.status == 3 && ran.stderr.contains("frame"), "{input}.{kind}: {} {}", ran.status, ran.stderr);
            assert!(scratch.names("m").len() >= least && ran.json()["damage"][0].is_string(), "{input}.{kind}");
        }
    }
}

#[test]
fn an_unreadable_picture_is_damage_not_the_end() {
    let scratch = Scratch::with_walker();
    scratch.sh("mkdir in; ff -i in.mp4 -q:v 2 in/%03d.jpg; echo junk > in/001.jpg; : > in/040.jpg; truncate -s 1500 in/070.jpg").ok();
    scratch
        .separate("in --masks m")
        .ends(3, "frame 1 is skipped: in/001.jpg")
        .ends(3, "in/040.jpg")
        .ends(3, "in/070.jpg");
    assert_eq!(
        scratch.masks("m").into_keys().collect::<Vec<_>>(),
        (2..=100).filter(|t| ![40, 70].contains(t)).collect::<Vec<_>>()
    );
}

#[test]
fn corrupted_copies_never_panic_or_hang() {
    let scratch = Scratch::with_walker();
    let script = "for kind in mp4 mkv avi ts y4m gif; do ff -i in.mp4 -frames:v 14 -s 48x32 small.$kind; done
        ff -i in.mp4 -frames:v 1 -s 48x32 small.png; reprocs separate small.mp4 --out small.npy --save-model small.model";
    scratch.sh(script).ok();
    for (seed, kind) in (0..).zip(["mp4", "mkv", "avi", "ts", "y4m", "gif", "png", "npy", "model"]) {
        let whole = scratch.read(&format!("small.{kind}"));
        for case in 0..12 {
            let mut bytes = whole.clone();
            // Cubing favours the headers.
            let place = |k: i64| (random(seed, case, k).abs().powi(3) * (whole.len() - 1) as f32) as usize;
            (0..case).for_each(|k| bytes[place(k)] = (128.0 + 127.0 * random(seed, case, k + 50)) as u8);
            bytes.truncate(if case % 3 == 0 { place(99) } else { whole.len() });
            scratch.write(&format!("bad.{kind}"), bytes);
            let input =
                if kind == "model" { "small.mp4 --load-model bad.model".to_owned() } else { format!("bad.{kind}") };
            let ran = scratch.separate(&format!("{input} --masks m.mkv --overwrite"));
            assert!([0, 1, 3].contains(&ran.status), "{kind} {case}: {} {}", ran.status, ran.stderr);
        }
    }
}

#[test]
fn overwriting_a_folder_replaces_only_our_own_files() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.mp4 --masks m").ok();
    scratch.sh("touch m/notes.txt m/bin1.png m/bg000050.png").ok();
    scratch.separate("in.mp4 --masks m --end 2 --overwrite").ok();
    assert_eq!(scratch.names("m"), ["bg000050.png", "bin000001.png", "bin000002.png", "bin1.png", "notes.txt"]);
    assert_eq!(scratch.names(""), ["in.mp4", "in.y4m", "m"]);
}

#[test]
fn a_second_signal_quits_at_once() {
    let scratch = Scratch::with_walker();
    // Nobody reads its output, so it cannot finish.
    let mut child = scratch.spawn("in.mp4 --out -");
    child.stdout.as_mut().unwrap().read_exact(&mut [0; 100]).unwrap();
    eventually(|| scratch.sh(&format!("kill -INT {}", child.id())).status != 0 || child.try_wait().unwrap().is_some());
    assert_eq!(child.wait().unwrap().code(), Some(130));
}

#[test]
fn a_full_disk_ends_the_run_with_its_cause() {
    let scratch = Scratch::with_walker();
    scratch.write("bg.mkv", "earlier");
    let before = scratch.snapshot();
    for output in
        ["--out bg.mkv", "--out bg.mp4 --crf 1", "--out bg", "--out bg.npy", "--save-model model", "--plate plate.bmp"]
    {
        scratch
            .sh(&format!("ulimit -f 8; reprocs separate in.mp4 --masks m --overwrite {output}"))
            .ends(1, "File too large");
        assert_eq!(scratch.snapshot(), before);
    }
    scratch.separate("in.mp4 --out - > /dev/full").ends(1, "No space left");
}

#[test]
fn a_closed_pipe_is_a_quiet_exit() {
    let scratch = Scratch::with_walker();
    assert_eq!(scratch.sh("reprocs separate in.mp4 --out - | head -c 10").ok().stderr, "");
    assert_eq!(scratch.sh("reprocs completions zsh | true").ok().stderr, "");
}

#[test]
fn huge_claims_are_refused_before_any_allocation() {
    let scratch = Scratch::with_walker();
    scratch.write("claim.y4m", "YUV4MPEG2 W16000 H16000 F25:1 C420jpeg\nFRAME\nabc");
    scratch.write("pictures/1.pgm", "P5 60000 60000 255 abc");
    scratch.write("claim.npy", crate::arrays::npy("<f8", false, &[100_000, 100_000], b"abc"));
    for (arguments, message) in [
        ("claim.y4m", "past the limit"),
        ("pictures", "past the limit"),
        ("claim.npy", "cut short"),
        ("in.mp4 --preset paper --scale 7680x4320", "MiB are available: lower "),
        ("in.mp4 --set alpha=10000 --set window_stride=1", "MiB are available: lower alpha"),
    ] {
        scratch.sh(&format!("ulimit -v 2000000; reprocs separate {arguments} --threads 2 --masks m")).ends(1, message);
    }
    scratch.sh("ulimit -v 2000000; reprocs separate in.mp4 --threads 2 --out bg.mp4").ok();
}

#[test]
fn eight_k_passes() {
    let scratch = Scratch::with_walker();
    assert_eq!(scratch.report("in.mp4 --end 3 --scale 7680x4320")["frames"], 3);
}

#[test]
fn damaged_video_gives_the_same_masks_on_every_run() {
    let scratch = Scratch::with_walker();
    scratch.ff("-i in.y4m -vf scale=480:360 -pix_fmt yuv420p -preset veryfast -g 20 -bf 0 -sc_threshold 0 whole.ts");
    let (places, mut bytes) = (scratch.probe("whole.ts", "packet=pos"), scratch.read("whole.ts"));
    let places: Vec<usize> = places.split(' ').map(|place| place.parse().unwrap()).collect();
    for key in [60, 40] {
        bytes.drain(places[key] + (places[key + 1] - places[key]) / 376 * 188..places[key + 1]);
    }
    scratch.write("lossy.ts", bytes);
    let masks = |threads: &usize| {
        scratch
            .separate(&format!("lossy.ts --threads {threads} --train-frames 20 --masks m.npy --overwrite"))
            .ends(3, "is damaged near");
        crc32fast::hash(&scratch.read("m.npy"))
    };
    let sums: Vec<u32> = [1, 2, 2, 2, 4, 4].iter().map(masks).collect();
    assert!(sums.iter().all(|&sum| sum == sums[0]), "{sums:?}");
}

#[test]
fn outputs_are_kept_where_the_file_system_cannot_sync() {
    let scratch = Scratch::with_walker();
    scratch.write("refuse.c", "#include <errno.h>\nint fsync(int file) { errno = ENOTSUP; return -1; }\nint syncfs(int file) { return fsync(file); }");
    scratch.sh("cc -shared -fPIC refuse.c -o refuse.so; LD_PRELOAD=$PWD/refuse.so reprocs separate in.mp4 --out bg.mp4 --masks m").ok();
    assert_eq!((scratch.probe("bg.mp4", "stream=nb_read_frames").as_str(), scratch.names("m").len()), ("100", 100));
}
