//! `reprocs evaluate`, and `separate` on a benchmark's folders.

use image::GrayImage;

use crate::harness::Scratch;

fn save(scratch: &Scratch, name: &str, values: &[u8]) {
    scratch.write(name, []);
    GrayImage::from_raw(values.len() as u32, 1, values.to_vec()).unwrap().save(scratch.path(name)).unwrap();
}

/// Frames 2 and 4 are scored. Each has 2 hits, 1 miss, 2 false alarms and 3 correct passes.
fn sequence(scratch: &Scratch, name: &str) {
    for frame in [1, 2, 4] {
        save(
            scratch,
            &format!("truth/{name}/groundtruth/gt{frame:06}.png"),
            &[255, 255, 255, 0, 50, 0, 0, 50, 85, 170],
        );
    }
    for frame in [2, 4] {
        save(scratch, &format!("masks/{name}/bin{frame:06}.png"), &[255, 255, 0, 255, 255, 0, 0, 0, 255, 255]);
    }
    scratch.write(
        &format!("truth/{name}/temporalROI.txt"),
        "\u{feff}2 9\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>(),
    );
}

#[test]
fn scores_follow_cdnets_rules() {
    let scratch = Scratch::new();
    sequence(&scratch, "a");
    let score = &scratch.sh("reprocs evaluate masks/a truth/a --format json").ok().json()["sequences"][0];
    let measures = [
        "recall",
        "precision",
        "f_measure",
        "specificity",
        "false_positive_rate",
        "false_negative_rate",
        "pwc",
        "scored_pixels",
    ];
    assert_eq!(
        measures.map(|name| score[name].as_f64().unwrap()),
        [2.0 / 3.0, 0.5, 4.0 / 7.0, 0.6, 0.4, 1.0 / 3.0, 37.5, 16.0]
    );
    assert!(scratch.sh("reprocs evaluate masks/a truth/a/groundtruth").ok().text().contains("0.5714"));
}

#[test]
fn a_tree_gets_a_row_for_each_sequence_and_names_stay_text() {
    let scratch = Scratch::new();
    ["=sum(1)", "kind/b"].into_iter().for_each(|name| sequence(&scratch, name));
    let table = scratch.sh("reprocs evaluate masks truth --format csv").ok().text();
    assert_eq!(
        table.lines().map(|line| line.split(',').next().unwrap()).collect::<Vec<_>>(),
        ["sequence", "'=sum(1)", "kind/b", "mean"]
    );
}

#[test]
fn a_missing_or_misfit_mask_names_its_frame() {
    let scratch = Scratch::new();
    sequence(&scratch, "a");
    save(&scratch, "masks/a/bin000004.png", &[0; 3]);
    scratch.sh("reprocs evaluate masks/a truth/a").ends(1, "frame 4 is 3x1, but its ground truth is 10x1");
    scratch.sh("rm masks/a/bin000002.png; reprocs evaluate masks/a truth/a").ends(1, "the mask of frame 2 is missing");
}

fn first_column(table: &str) -> Vec<&str> {
    table.lines().skip(1).map(|line| line.split(',').next().unwrap()).collect()
}

#[test]
fn a_missing_sequence_leaves_the_rest_scored_and_no_mean_over_it() {
    let scratch = Scratch::new();
    ["day/a", "day/b", "night/c"].into_iter().for_each(|name| sequence(&scratch, name));
    let table = scratch.sh("reprocs evaluate masks truth --format csv").ok().text();
    assert_eq!(first_column(&table), ["day/a", "day/b", "night/c", "day", "night", "mean", "mean of categories"]);

    let evaluate =
        |flags: &str| scratch.sh(&format!("reprocs evaluate masks truth {flags}")).ends(1, "day/b is not scored");
    scratch.sh("rm -r masks/day/b").ok();
    let table = evaluate("--format csv").text();
    let scored: Vec<bool> = table.lines().skip(1).map(|line| line.contains("0.57")).collect();
    assert_eq!(scored, [true, false, true, false, true, false, false]);
    let all = evaluate("--format json").json();
    assert!(all["mean"].is_null() && all["mean_of_categories"].is_null() && all["missing"][0] == "day/b");
    assert_eq!(evaluate("").text().matches("missing").count(), 4);
}

#[test]
fn ground_truth_of_0_and_1_is_understood() {
    let scratch = Scratch::new();
    save(&scratch, "masks/bin000001.png", &[255, 255, 0, 0]);
    save(&scratch, "truth/groundtruth/gt000001.png", &[1, 0, 1, 0]);
    let score = || scratch.sh("reprocs evaluate masks truth --format json").ok().json()["mean"]["f_measure"].clone();
    assert_eq!(score(), 0.5);
    let deep = image::ImageBuffer::<image::Luma<u16>, _>::from_raw(4, 1, vec![1, 1, 0, 0]).unwrap();
    deep.save(scratch.path("truth/groundtruth/gt000001.png")).unwrap();
    assert_eq!(score(), 1.0);
}

/// `data/day/a.1` has pictures that count from 0, and `data/night/b` a video. Their ground truth is our own masks.
fn benchmark() -> Scratch {
    let scratch = Scratch::with_walker();
    let script = "mkdir -p data/day/a.1/input data/night/b; cp in.mp4 data/night/b/input.mp4
        ff -i in.mp4 -start_number 0 data/day/a.1/input/in%06d.jpg; ff -f lavfi -i color=white:160x120 -frames:v 1 data/day/a.1/ROI.bmp
        for name in day/a.1 night/b; do
            reprocs separate data/$name/input* --masks data/$name/groundtruth -q
            for mask in data/$name/groundtruth/*; do mv $mask ${mask/bin/gt}; done
        done";
    scratch.sh(script).ok();
    scratch
}

#[test]
fn a_sequences_folder_means_its_input_and_every_format_of_masks_is_scored() {
    let scratch = benchmark();
    let outputs = ["m/", "m.mkv", "m.mp4", "m.mov", "m.y4m", "m.npy", "m.mat", "m.tif"];
    for (masks, sequence) in outputs.into_iter().zip(["day/a.1", "night/b"].into_iter().cycle()) {
        assert!(
            scratch.report(&format!("data/{sequence} --masks {masks}"))["input"].as_str().unwrap().contains("input")
        );
        let score = scratch.sh(&format!("reprocs evaluate {masks} data/{sequence} --format json")).ok().json();
        assert!(score["mean"]["f_measure"] == 1.0 && score["mean"]["frames"] == 100, "{masks}: {score}");
    }
    scratch.separate("data/night/b --start 20 --masks part.mkv").ok();
    scratch.sh("reprocs evaluate part.mkv data/night/b").ends(1, "has 81 masks for 100 frames");
    scratch.sh("mv data/night/b/{input,film}.mp4").ok();
    assert_eq!(scratch.report("data/night/b")["frames"], 100);
    scratch.sh("rm data/night/b/film.mp4; reprocs separate data/night/b --report -").ends(1, "holds no pictures");
}

#[test]
fn a_tree_is_separated_into_its_mirror_and_a_bad_sequence_stops_no_other() {
    let scratch = benchmark();
    for masks in ["results", "films/m.mkv"] {
        scratch
            .separate(&format!("data --masks {masks} --report results/run.json --overwrite"))
            .ends(0, "sequence 2 of 2");
        let scores = scratch.sh(&format!("reprocs evaluate {masks} data --format json")).ok().json();
        assert_eq!(scores["mean_of_categories"]["f_measure"], 1.0);
    }
    assert_eq!(scratch.json("results/night/b/run.json")["frames"], 100);
    scratch.separate("data --report -").ends(2, "each sequence has outputs of its own");
    scratch.write("data/day/a.0/input.mp4", "junk");
    scratch.write("data/day/a.0/temporalROI.txt", "1 2");
    scratch
        .separate("data/day data/night in.mp4 --masks again")
        .ends(1, "1 of 3 sequences failed")
        .ends(1, "in.mp4 holds no sequence");
    assert_eq!([scratch.names("again/day/a.1").len(), scratch.names("again/night/b").len()], [100; 2]);
}
