//! Rows of text, for a terminal or a spreadsheet.

use anyhow::Result;

/// Columns lined up: the first to the left, the others to the right.
pub fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        let cells = row.iter().enumerate().map(|(column, cell)| match (column, width(column)) {
            (0, width) => format!("{cell:<width$}"),
            (_, width) => format!("  {cell:>width$}"),
        });
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// A cell that a spreadsheet would run as a formula gets an apostrophe, which keeps it text.
pub fn csv(rows: &[Vec<String>]) -> Result<String> {
    let mut table = csv::Writer::from_writer(Vec::new());
    for row in rows {
        let is_formula =
            |cell: &str| cell.starts_with(['\t', '\r']) || cell.trim_start().starts_with(['=', '+', '-', '@']);
        table.write_record(row.iter().map(|cell| if is_formula(cell) { format!("'{cell}") } else { cell.clone() }))?;
    }
    Ok(String::from_utf8(table.into_inner()?)?)
}
