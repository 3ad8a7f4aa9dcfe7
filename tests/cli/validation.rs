//! Footage that the network was not trained on, from the folder that `REPROCS_VALIDATION` names.

use crate::real::{f_measure, with_footage};

#[test]
#[ignore = "needs the footage that REPROCS_VALIDATION names"]
fn unseen_footage_keeps_its_mean_score() {
    with_footage("REPROCS_VALIDATION", |scratch| {
        let sequences =
            ["bottle", "campus", "candela", "ocean", "pedestrians", "remote2", "snellen", "station", "turbulence"];
        let scores = sequences.map(|sequence| f_measure(scratch, sequence, ""));
        assert!(scores.iter().sum::<f64>() / 9.0 >= 0.855, "{scores:?}");
    });
}
