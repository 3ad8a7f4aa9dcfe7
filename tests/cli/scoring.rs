//! `reprocs evaluate`.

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
