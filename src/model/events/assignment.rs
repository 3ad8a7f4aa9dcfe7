//! The best way to pair tracks with detections, by the Hungarian method.

use std::collections::BTreeMap;

use pathfinding::kuhn_munkres::kuhn_munkres_min;
use pathfinding::matrix::Matrix;

/// What it costs to leave a track without a detection. No pair may cost more.
const UNPAIRED: f32 = 50.0;

/// From the possible pairs of a row and a column, each with its cost.
pub fn best_pairs(possible: Vec<(usize, usize, f32)>) -> Vec<(usize, usize)> {
    groups(possible).flat_map(solve).collect()
}

/// The work grows with the cube of the size, and objects that are far apart do not compete.
fn groups(possible: Vec<(usize, usize, f32)>) -> impl Iterator<Item = Vec<(usize, usize, f32)>> {
    let mut leaders: Vec<usize> = (0..=possible.iter().map(|pair| pair.0).max().unwrap_or(0)).collect();
    let leader = |leaders: &[usize], row| {
        std::iter::successors(Some(row), |&row| Some(leaders[row]).filter(|&next| next != row)).last().unwrap_or(row)
    };
    let mut first_rows = BTreeMap::new();
    for &(row, column, _) in &possible {
        let [a, b] = [row, *first_rows.entry(column).or_insert(row)].map(|row| leader(&leaders, row));
        leaders[a.max(b)] = a.min(b);
    }
    let mut groups: BTreeMap<usize, Vec<_>> = BTreeMap::new();
    possible.into_iter().for_each(|pair| groups.entry(leader(&leaders, pair.0)).or_default().push(pair));
    groups.into_values()
}

fn solve(possible: Vec<(usize, usize, f32)>) -> Vec<(usize, usize)> {
    let [rows, columns] = [0, 1].map(|side| {
        let mut all: Vec<usize> = possible.iter().map(|pair| [pair.0, pair.1][side]).collect();
        all.sort_unstable();
        all.dedup();
        all
    });
    let unpaired = (1e3 * UNPAIRED) as i64;
    let mut costs = Matrix::new(rows.len(), rows.len().max(columns.len()), unpaired);
    for (row, column, cost) in possible {
        let place = (rows.partition_point(|&own| own < row), columns.partition_point(|&own| own < column));
        costs[place] = ((1e3 * cost) as i64).min(unpaired - 1);
    }
    let chosen = kuhn_munkres_min(&costs).1.into_iter().enumerate();
    chosen.filter(|&place| costs[place] < unpaired).map(|(row, column)| (rows[row], columns[column])).collect()
}
