//! A researcher's own matrix: settings from all of it, its parts and basis, its pictures, and the rival methods.

use ndarray::{Array2, Array3, s};
use ndarray_npy::{read_npy, write_npy};
// It links the BLAS that matrix products need.
use reprocs as _;
use testing::{distance, gaussian, outliers};

use crate::footage::{Object, random};
use crate::harness::{Scratch, mean_difference};

/// A table of rank 3, and the same with outliers.
fn table(frames: usize, entries: usize, seed: u64) -> (Array2<f64>, Array2<f64>) {
    let truth = gaussian(frames, 3, seed).dot(&gaussian(3, entries, seed + 1));
    let given = &truth + &outliers(frames, entries, 0.05, seed + 2);
    (truth, given)
}

impl Scratch {
    fn matrix(&self, name: &str) -> Array2<f64> {
        read_npy(self.path(name)).unwrap()
    }

    fn low_rank(&self, given: &Array2<f64>, flags: &str) -> Array2<f64> {
        write_npy(self.path("y.npy"), given).unwrap();
        self.separate(&format!("y.npy --out l.npy --overwrite {flags}")).ok();
        self.matrix("l.npy")
    }
}

#[test]
fn later_rows_supply_what_the_first_lack() {
    let scratch = Scratch::new();
    for seed in [10, 20] {
        let (truth, given) = table(800, 90, seed);
        let (mut late, mut replaced) = (given.clone(), given.clone());
        late.slice_mut(s![..600, ..20]).fill(f64::NAN);
        replaced.slice_mut(s![..300, ..30]).fill(f64::NAN);
        replaced.slice_mut(s![500.., 30..60]).fill(f64::NAN);
        let mut smaller = &given - &truth;
        smaller.slice_mut(s![..400, ..]).mapv_inplace(|outlier| 4.0 * outlier);
        for (name, given) in [("late", late), ("replaced", replaced), ("smaller", smaller + &truth)] {
            let error = distance(&scratch.low_rank(&given, ""), &truth);
            assert!(error < 0.01, "{name}, seed {seed}: {error}");
        }
        let mut switched = truth.clone();
        switched.slice_mut(s![400.., ..]).assign(&table(400, 90, seed + 5).0);
        assert!(distance(&scratch.low_rank(&(given - truth + &switched), ""), &switched) < 0.01);
    }
}

#[test]
fn zeroed_entries_are_restored_at_every_level() {
    let scratch = Scratch::new();
    for levels in [[8.0, 14.0, 34.0], [36.0, 17.0, 5.0], [6.0; 3]] {
        let truth = Array2::from_shape_fn((300, 40), |(t, _)| levels[t / 100]);
        let given =
            Array2::from_shape_fn(
                truth.dim(),
                |(t, i)| {
                    if random(t as i64, i as i64, 1) < -0.6 { 0.0 } else { truth[[t, i]] }
                },
            );
        assert!(distance(&scratch.low_rank(&given, ""), &truth) < 0.01, "{levels:?}");
    }
}

#[test]
fn slow_changes_are_still_found_with_no_preset() {
    let scratch = Scratch::new();
    scratch.sh("reprocs synth data --frames 2000").ok();
    let report = scratch.report("data/y.npy --out l.npy");
    assert_eq!((report["changes"].as_array().unwrap().len(), &report["estimated"]["rank"]), (1, &5.into()));
    assert!(distance(&scratch.matrix("l.npy"), &scratch.matrix("data/l.npy")) < 1e-4);
}

#[test]
fn the_model_has_low_rank_and_the_default_keeps_the_noise() {
    let (scratch, (truth, given)) = (Scratch::new(), table(300, 200, 1));
    let given = given + gaussian(300, 200, 9) * 0.1;
    let default = scratch.low_rank(&given, "--fg x.npy");
    assert!(distance(&(&default + &scratch.matrix("x.npy")), &given) < 1e-12 && distance(&default, &truth) > 0.04);
    for preset in ["", "--preset synthetic --rank 3 --set xi=1.5"] {
        let flags = format!("{preset} --background model --foreground residual --fg x.npy --save-basis p.npy");
        let (model, basis) = (scratch.low_rank(&given, &flags), scratch.matrix("p.npy"));
        assert!(distance(&model.dot(&basis).dot(&basis.t()), &model) < 1e-9 && distance(&model, &truth) < 0.02);
        assert!(basis.dim() == (200, 3) && distance(&(model + scratch.matrix("x.npy")), &given) < 1e-12);
    }
    // Earlier releases printed "model" for everyone, and gave y - x.
    scratch.write("old.toml", "[scene]\ncolour = true\n[output]\nbackground = \"model\"");
    assert_eq!(scratch.low_rank(&given, "--config old.toml"), default);
    assert!(distance(&scratch.low_rank(&given, "--basis p.npy"), &default) < 0.01);
}

#[test]
fn a_basis_that_is_saved_during_an_update_has_r_columns() {
    let scratch = Scratch::new();
    scratch
        .sh("reprocs synth data --frames 2600; reprocs separate data/y.npy --preset synthetic --save-basis p.npy")
        .ok();
    let (basis, truth) = (scratch.matrix("p.npy"), scratch.matrix("data/p1.npy"));
    assert!(basis.dim() == (500, 5) && distance(&basis.dot(&basis.t().dot(&truth)), &truth) < 0.01);
}

#[test]
fn every_rival_runs_on_a_matrix_and_on_a_video() {
    let (scratch, (truth, given)) = (Scratch::with_walker(), table(400, 100, 3));
    for method in ["altproj", "pcp", "rpca-gd", "grasta", "orpca"] {
        let flags = format!("--method {method} --background model --report run.json");
        let error = distance(&scratch.low_rank(&given, &flags), &truth) / distance(&given, &truth);
        assert!(error < 0.2 && scratch.json("run.json")["settings"]["method"] == method, "{method}: {error}");

        let flags = "--rank 1 --set scene.model_pixels=5000 --masks found --out bg.mkv --plate plate.png --overwrite";
        scratch.separate(&format!("in.y4m --method {method} {flags}")).ok();
        let score = scratch.score("found", 1..=100, |t| Object::walker(t, 10));
        assert!(score > 0.6, "{method}: {score}");
    }
    scratch.separate("in.y4m --method pcp --save-model m").ends(2, "--save-model is for s-ReProCS");
    scratch.separate("in.y4m --method grasta --offline --masks m").ends(2, "offline is a mode of s-ReProCS");
}

#[test]
fn a_batch_method_that_will_not_fit_is_refused_and_a_smaller_run_is_not() {
    let scratch = Scratch::new();
    scratch.ff("-f lavfi -i color=s=320x240:d=400 -preset ultrafast long.mp4");
    let run = |flags: &str| scratch.sh(&format!("ulimit -v 4000000; reprocs separate long.mp4 --report - {flags}"));
    run("--method pcp").ends(1, "holds all frames at once").ends(1, "long.mp4");
    run("--method grasta --end 20 --scale 32x24").ok();
    run("--method pcp --end 10").ok();
}

#[test]
fn rows_are_pictures_with_a_frame_size_whichever_way_the_matrix_lies() {
    let scratch = Scratch::with_walker();
    let frames = Array2::from_shape_vec((100, 160 * 120), scratch.decode("in.y4m", "gray")).unwrap();
    write_npy(scratch.path("y.npy"), &frames).unwrap();
    write_npy(scratch.path("turned.npy"), &frames.t().as_standard_layout()).unwrap();
    scratch.assert_finds_walker("y.npy --frame-size 160x120 --out l.npy --plate plate.png");
    assert!(mean_difference(&scratch.decode("plate.png", "gray"), frames.row(0).as_slice().unwrap()) < 2.5);
    scratch.separate("turned.npy --frame-size 160x120 --out t.npy").ends(0, "fits its columns");
    let [own, turned] = ["l.npy", "t.npy"].map(|name| read_npy::<_, Array2<f32>>(scratch.path(name)).unwrap());
    assert_eq!(own, turned.t());

    scratch.separate("turned.npy --end 300 --report - -q").ends(0, "turned.npy looks turned");
    assert_eq!(scratch.separate("y.npy --preset mr --end 20 --report - -q").ok().stderr, "");
    scratch.separate("y.npy --frame-size 16x12 --report -").ends(1, "neither side fits --frame-size 16x12");
    scratch.separate("in.y4m --frame-size 160x120 --report -").ends(1, "--frame-size is for matrices");
}

#[test]
fn a_stack_is_told_its_method_and_a_nan_that_changes_it_is_a_warning() {
    let scratch = Scratch::new();
    let mut stack =
        Array3::from_shape_fn((30, 16, 16), |(t, y, x)| f64::from(random(0, y as i64, x as i64)) + t as f64);
    write_npy(scratch.path("y.npy"), &stack).unwrap();
    assert_eq!(scratch.separate("y.npy --report -").ends(0, "treated as video").json()["networks"], true);
    stack[[6, 2, 2]] = f64::NAN;
    write_npy(scratch.path("y.npy"), &stack).unwrap();
    assert_eq!(scratch.separate("y.npy --report - -q").ends(0, "frame 7 of y.npy has a NaN").json()["networks"], false);
}

#[test]
fn plot_draws_a_model_and_counts_frames_that_have_no_time() {
    let scratch = Scratch::with_walker();
    scratch.low_rank(&table(300, 50, 1).1, "--report run.json --save-model table.model");
    scratch.separate("in.y4m --rank 1 --report film.json --save-model film.model").ok();
    scratch.sh("for run in run film; do reprocs plot $run.json -o $run.svg; done").ok();
    let [run, film] = ["run.svg", "film.svg"].map(|name| scratch.text(name));
    assert!(
        run.contains("\nframe\n") && run.contains("\n250\n") && !run.contains("minutes") && film.contains("minutes")
    );

    scratch.sh("reprocs plot table.model; reprocs plot film.model; reprocs plot film.model -o model.svg").ok();
    assert!(scratch.text("model.svg").contains("<image") && scratch.path("table.png").exists());
    scratch.ff("-i film.png -vf crop=320:240:8:26,scale=160:120 mean.png");
    let [mean, scene] = ["mean.png", "in.y4m"].map(|name| scratch.decode(name, "gray"));
    let is_bright = |levels: &[u8]| levels[..160 * 120].iter().map(|&level| level > 125).collect::<Vec<_>>();
    assert!(crate::harness::f_measure(is_bright(&mean).into_iter().zip(is_bright(&scene))) > 0.85);
    scratch.sh("for model in $ROOT/tests/fixtures/*.model; do reprocs plot $model -o old.png --overwrite; done").ok();
}
