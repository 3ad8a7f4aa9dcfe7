//! What each output holds, as FFmpeg decodes it.

use crate::footage::{HEIGHT, Object, WIDTH, scenery};
use crate::harness::{Scratch, mean_difference, numbers};

#[test]
fn the_main_job_removes_the_walker_from_one_video_and_keeps_only_them_in_the_other() {
    for preset in ["default", "paper --rank 2 --train-frames 9"] {
        let scratch = Scratch::with_walker();
        let ran = scratch
            .separate(&format!("in.mp4 --preset {preset} --out bg.mp4 --fg fg.mp4 --masks m/ --report run.json"))
            .ends(0, "100 frames of 160x120");
        assert!(!ran.stderr.contains('\r') && ran.stdout.is_empty());
        for video in ["bg.mp4", "fg.mp4"] {
            assert_eq!(
                scratch.probe(video, "stream=codec_name,width,height,pix_fmt,nb_read_frames"),
                "h264 160 120 yuv420p 100"
            );
            assert_eq!(scratch.probe(video, "frame=pts_time"), scratch.probe("in.mp4", "frame=pts_time"));
        }
        assert!(scratch.score("m", 1..=100, |t| Object::walker(t, 10)) > 0.9, "{preset}");
        assert!(scratch.masks("m").values().all(|mask| mask.iter().all(|value| [0, 255].contains(value))));

        let frame = |video| scratch.decode(video, "gray")[49 * WIDTH * HEIGHT..][..WIDTH * HEIGHT].to_vec();
        let (input, background, foreground) = (frame("in.mp4"), frame("bg.mp4"), frame("fg.mp4"));
        let (walker, clear) = (60 * WIDTH + 70, 20 * WIDTH + 20);
        assert!((f32::from(background[walker]) - scenery(70.0, 60.0, 1)[0]).abs() < 8.0);
        assert!(foreground[walker].abs_diff(input[walker]) < 8 && foreground[clear] < 3);

        let report = scratch.json("run.json");
        assert_eq!(numbers(&report["foreground_fraction"]).len(), 100);
        assert!(
            report["settings"]["alpha"].is_u64()
                && report["changes"].is_array()
                && report["timings"]["total_seconds"].is_f64()
        );
    }
}

#[test]
fn lossless_outputs_agree_with_each_other() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.mp4 --out bg.mkv --fg fg.y4m --masks m.mkv").ok();
    scratch.separate("in.mp4 --out bg --fg fg.npy --masks m").ok();
    scratch.separate("in.mp4 --masks m.mp4").ok();
    assert_eq!(scratch.probe("bg.mkv", "stream=codec_name"), "ffv1");
    let masks = scratch.decode("m/bin%06d.png", "gray");
    assert!(masks == scratch.decode("m.mkv", "gray") && masks == scratch.decode("m.mp4", "gray"));
    assert!(mean_difference(&scratch.decode("bg/bg%06d.png", "rgb24"), &scratch.decode("bg.mkv", "rgb24")) < 0.1);
    assert!(mean_difference(&scratch.read("fg.npy")[128..], &scratch.decode("fg.y4m", "rgb24")) < 0.1);
}

#[test]
fn each_kind_of_background_and_foreground_is_exact_on_pictures() {
    let scratch = Scratch::with_walker();
    scratch.sh("mkdir in; ff -i in.mp4 in/%03d.png").ok();
    scratch.separate("in --masks m --out filled.mkv --background filled --fg black").ok();
    scratch.separate("in --out model --fg residual --foreground residual").ok();
    scratch.sh("for to in alpha alpha.mkv; do reprocs separate in --fg $to --foreground alpha; done").ok();
    let [input, filled, black, model, residual] =
        ["in/%03d.png", "filled.mkv", "black/fg%06d.png", "model/bg%06d.png", "residual/fg%06d.png"]
            .map(|name| scratch.decode(name, "rgb24"));
    let (masks, alpha) = (scratch.decode("m/bin%06d.png", "gray"), scratch.decode("alpha/fg%06d.png", "rgba"));
    assert!(alpha == scratch.decode("alpha.mkv", "rgba"));
    for (i, &value) in input.iter().enumerate() {
        let covered = masks[i / 3] == 255;
        let (colour, opacity) = (alpha[i / 3 * 4 + i % 3], alpha[i / 3 * 4 + 3]);
        assert_eq!(covered, opacity >= 128);
        let share = f32::from(opacity) / 255.0;
        let own = (f32::from(value) - (1.0 - share) * f32::from(model[i])).clamp(0.0, opacity.into());
        assert!((f32::from(black[i]) - own).abs() < 0.51 && (share * f32::from(colour) - own).abs() < 0.51);
        assert_eq!(i32::from(residual[i]), (128 + i32::from(value) - i32::from(model[i])).clamp(0, 255));
        assert!(!covered || filled[i].abs_diff(model[i]) <= 12, "it differs from the model by more than grain");
        assert!((WIDTH * 3 * 20..WIDTH * 3 * 100).contains(&(i % (WIDTH * 3 * 120))) || filled[i] == value);
    }
}

#[test]
fn a_coarse_model_gives_a_sharp_background() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.y4m --out bg.y4m --masks m --set scene.model_pixels=2500").ok();
    assert!(scratch.score("m", 1..=100, |t| Object::walker(t, 10)) > 0.95);
    scratch.film(100, 0.0, |_, x, y| scenery(x, y, 1));
    assert!(mean_difference(&scratch.decode("bg.y4m", "gray"), &scratch.decode("in.y4m", "gray")) < 1.0);
}

#[test]
fn quality_can_be_set() {
    let scratch = Scratch::with_walker();
    scratch
        .sh("reprocs separate in.mp4 --out fine.mp4 --crf 10; reprocs separate in.mp4 --out coarse.mp4 --crf 40")
        .ok();
    assert!(scratch.read("fine.mp4").len() > 2 * scratch.read("coarse.mp4").len());
}

#[test]
fn results_do_not_depend_on_threads_or_vector_instructions() {
    let scratch = Scratch::with_walker();
    scratch.ff("-i in.mp4 -vf scale=534:402 -preset ultrafast large.mp4");
    for (input, preset) in [("large.mp4", "default"), ("in.mp4", "paper --rank 5 --set alpha=20")] {
        let run = |before: &str, threads: u32| {
            let flags = format!(
                "--preset {preset} --train-frames 30 --threads {threads} --masks m.y4m --out bg.y4m --fg fg.y4m --overwrite"
            );
            scratch.sh(&format!("{before} reprocs separate {input} {flags}; cksum m.y4m bg.y4m fg.y4m")).ok().text()
        };
        let reference = run("", 1);
        assert_eq!([run("", 2), run("", 5), run("REPROCS_SIMD=off", 2)], [(); 3].map(|()| reference.clone()));
    }
}

#[test]
fn openblas_is_linked_statically() {
    assert!(!Scratch::new().sh("ldd $REPROCS").ok().text().contains("blas"));
}
