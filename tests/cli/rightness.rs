//! Frames, times, colours and settings that could come out wrong without a word.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::footage::random;
use crate::harness::{AS_IT_IS, Scratch, mean_difference};

#[test]
fn a_late_start_gives_the_frames_of_a_whole_run() {
    let scratch = Scratch::with_walker();
    let script = "ff -i in.mp4 -intra-refresh 1 -g 12 refresh.mp4; ff -i in.mp4 -c:v mpeg2video -bf 2 whole.mkv; ff -ss 0.6 -i whole.mkv -c copy cut.mkv
        ff -i in.mp4 -c:v libvpx -auto-alt-ref 1 -g 20 hidden.webm; ff -i in.mp4 -c:v libx265 -x265-params keyint=12:log-level=none open.mp4";
    scratch.sh(script).ok();
    for input in ["refresh.mp4", "cut.mkv", "hidden.webm", "open.mp4"] {
        let frames = |flags: &str| {
            scratch.separate(&format!("{input} {flags} --out f {AS_IT_IS} --overwrite"));
            (scratch.names("f").pop(), image::open(scratch.path("f/bg000076.png")).unwrap().into_rgb8())
        };
        assert!(frames("--start 75") == frames(""), "{input}");
    }
}

#[test]
fn a_rate_is_given_or_said_to_be_a_guess_and_gaps_are_kept() {
    let scratch = Scratch::with_walker();
    scratch
        .sh("ff -i in.mp4 -q:v 3 in.mjpeg; ff -i in.mp4 -vf 'setpts=PTS+gte(N\\,5)*120/TB' -vsync passthrough gap.ts")
        .ok();
    scratch.separate("in.mjpeg --report -").ends(0, "25 a second is a guess");
    assert_eq!(scratch.report("in.mjpeg --set input.fps=9")["time_range"], json!([0.0, 11.0]));
    assert_eq!(
        scratch.separate("gap.ts --report -").ends(0, "a gap of 120 s").json()["time_range"],
        json!([0.0, 123.96])
    );
    assert_eq!(scratch.report("in.mjpeg --set input.fps=7000 --out fast.mkv")["fps"], 7000.0);
    assert!(scratch.probe("fast.mkv", "format=duration").parse::<f64>().unwrap() < 0.02);
}

#[test]
fn a_cameras_bare_frames_are_timed_as_they_arrive() {
    let scratch = Scratch::with_walker();
    let jpeg = scratch.sh("ff -i in.mp4 -frames:v 1 -f mjpeg -").ok().stdout;
    let address = crate::servers::serve(1, move |_, mut stream| {
        crate::servers::respond(&stream, "Content-Type: multipart/x-mixed-replace; boundary=frame\r\n", b"");
        for _ in 0..15 {
            let head = format!("--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {}\r\n\r\n", jpeg.len());
            stream.write_all(&[head.as_bytes(), &jpeg, b"\r\n"].concat()).unwrap();
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
    });
    let report = scratch
        .separate(&format!("http://{address}/ --set input.reconnects=0 --report -"))
        .ends(0, "as they arrive")
        .json();
    // At the guessed rate they would take half a second.
    assert!(report["time_range"][1].as_f64().unwrap() > 1.0, "{}", report["time_range"]);
}

#[test]
fn a_fine_time_base_is_no_damage_and_half_a_frame_is() {
    let scratch = Scratch::with_walker();
    scratch.sh("ff -i in.mp4 -c:v mjpeg -enc_time_base 1:600 -vsync vfr fine.avi; head -c -9000 in.y4m > cut.y4m").ok();
    let report = scratch.report("fine.avi");
    assert_eq!((&report["frames"], &report["fps"]), (&json!(100), &json!(25.0)));
    assert_eq!(scratch.separate("cut.y4m --report -").ends(3, "cut short").json()["frames"], 99);
}

#[test]
fn colour_tags_are_true() {
    let scratch = Scratch::with_walker();
    let script = "ff -i in.mp4 -frames:v 12 -c:v png rgb.mov; ff -i in.mp4 -frames:v 12 -c:v mpeg2video -bsf:v mpeg2_metadata=matrix_coefficients=64:colour_primaries=64 odd.m2v
        ff -i in.mp4 -frames:v 12 -vf extractplanes=y,setrange=tv -c:v ffv1 grey.mkv";
    scratch.sh(script).ok();
    for (input, matrix) in [("rgb.mov", "smpte170m"), ("odd.m2v", "unknown")] {
        scratch.separate(&format!("{input} --out bg.mp4 --overwrite")).ok();
        assert_eq!(scratch.probe("bg.mp4", "stream=color_space"), matrix);
    }
    scratch.separate("grey.mkv --out grey --background filled").ok();
    assert!(
        mean_difference(&scratch.decode("grey/bg000001.png", "gray"), &scratch.decode("in.mp4 -frames:v 1", "gray"))
            < 1.0
    );
}

#[test]
fn an_array_needs_no_flags() {
    let scratch = Scratch::new();
    let (frames, n) = (400, 200);
    for (rank, scale) in [(2, 1.0), (10, 1e-3), (30, 1e3)] {
        let entry = |t: i64, i: i64| {
            (0..rank).map(|k| f64::from(random(t, k, 1) * random(i, k, 2))).sum::<f64>() * 3.0 / (rank as f64).sqrt()
        };
        let clean: Vec<f64> = (0..frames * n).map(|at| scale * entry(at / n, at % n)).collect();
        let extra = |at: i64| {
            0.017 * random(at, 0, 3)
                + if random(at, 0, 4) > 0.9 { 6.0 * random(at, 0, 5).signum() + random(at, 0, 6) } else { 0.0 }
        };
        let observed: Vec<f64> = (0..).zip(&clean).map(|(at, clean)| clean + scale * f64::from(extra(at))).collect();
        scratch.write(
            "y.npy",
            crate::arrays::npy("<f8", false, &[frames as usize, n as usize], bytemuck::cast_slice(&observed)),
        );
        let report = scratch.report("y.npy --out l.npy --overwrite");
        assert!(report["estimated"]["rank"] == rank && report["settings"]["rank"] == rank, "{}", report["estimated"]);
        let found: Vec<f64> = bytemuck::pod_collect_to_vec(&scratch.read("l.npy")[128..]);
        let error = found.iter().zip(&clean).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
            / clean.iter().map(|b| b * b).sum::<f64>();
        assert!(error.sqrt() < 0.02, "rank {rank}: {}", error.sqrt());
    }
    scratch.separate("y.npy --preset synthetic --report -").ends(0, "were taken for outliers");
    scratch.separate("y.npy --set x_min=1e6 --report -").ends(0, "lower x_min");
    scratch.sh("reprocs synth data --n 500 --frames 1200").ok();
    scratch.separate("data/y.npy --preset synthetic --set init=pcp --report -").ends(0, "set init=altproj");
}

#[test]
fn scores_are_cdnets() {
    let scratch = Scratch::new();
    let save = |name: String, is_white: &dyn Fn(u32) -> bool| {
        scratch.write(&name, "");
        image::GrayImage::from_fn(8, 1, |x, _| [255 * u8::from(is_white(x))].into()).save(scratch.path(name)).unwrap();
    };
    for (sequence, found) in [("a/one", 2), ("a/two", 2), ("b/three", 8)] {
        save(format!("truth/{sequence}/groundtruth/gt000001.png"), &|x| x < 2);
        save(format!("truth/{sequence}/ROI.bmp"), &|x| x < 6);
        save(format!("masks/{sequence}/bin000001.png"), &|x| x < found);
    }
    let scores = scratch.sh("reprocs evaluate masks truth --format json").ok().json();
    assert_eq!(
        (&scores["sequences"][2]["false_positives"], &scores["mean_of_categories"]["f_measure"]),
        (&json!(4), &json!(0.75))
    );
    scratch.write("masks/a/one/INCOMPLETE.txt", "");
    scratch.sh("reprocs evaluate masks truth").ends(1, "may mix the masks of two runs");
}

#[test]
fn boxes_count_frames_from_one() {
    let scratch = Scratch::with_walker();
    scratch.sh("mkdir in; ff -i in.mp4 -start_number 0 in/%d.png; reprocs separate in --boxes a.txt; reprocs separate in.mp4 --boxes b.txt").ok();
    assert_eq!(scratch.text("a.txt")[..3], scratch.text("b.txt")[..3]);
}

#[test]
fn overwriting_keeps_permissions_and_logs() {
    let scratch = Scratch::with_walker();
    scratch.sh("umask 022; touch bg.mp4; chmod 664 bg.mp4; echo earlier > log; reprocs separate in.mp4 --out bg.mp4 --events /dev/stdout --overwrite >> log").ok();
    assert_eq!(scratch.path("bg.mp4").metadata().unwrap().permissions().mode() & 0o777, 0o664);
    assert!(scratch.text("log").starts_with("earlier\n[\n{"));
}

#[test]
fn a_local_encrypted_playlist_is_read() {
    let scratch = Scratch::with_walker();
    scratch.sh("ff -i in.mp4 -c copy -hls_enc 1 -hls_enc_key 0123456789abcdef -hls_list_size 0 list.m3u8").ok();
    scratch.assert_finds_walker("list.m3u8");
}

#[test]
fn under_a_tight_ulimit_it_runs_with_fewer_threads_or_names_the_remedy() {
    let scratch = Scratch::with_walker();
    assert_eq!(scratch.sh("ulimit -v 850000; reprocs separate in.mp4 --report -").ok().json()["threads"], 1);
    scratch
        .sh("ulimit -v 1300000; reprocs separate in.mp4 --threads 8 --report -")
        .ends(1, "raise ulimit -v and -d, or lower --threads");
}
