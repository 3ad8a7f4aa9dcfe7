//! The table of tracks.

use crate::footage::scenery;
use crate::harness::Scratch;

#[test]
fn the_table_has_each_objects_time_centroid_area_angle_and_box() {
    let scratch = Scratch::new();
    // An ellipse of 36 by 12 pixels, whose right end is 30 degrees up.
    let centre = |t: usize| (2.0 * t as f32 - 50.0, 60.0);
    scratch.film(100, 1.5, |t, x, y| {
        let ((sine, cosine), (across, up)) = (30_f32.to_radians().sin_cos(), (x - centre(t).0, centre(t).1 - y));
        let is_inside = ((cosine * across + sine * up) / 18.0).hypot((cosine * up - sine * across) / 6.0) < 1.0;
        if is_inside { [30.0, -12.0, 25.0] } else { scenery(x, y, 1) }
    });
    scratch.separate("in.y4m --tracks tracks.CSV").ok();
    let table = scratch.text("tracks.CSV");
    assert!(table.starts_with("frame,time,id,x,y,area,angle,left,top,width,height\n"));
    let row =
        table.lines().find(|line| line.starts_with("60,")).unwrap().split(',').map(|cell| cell.parse::<f32>().unwrap());
    let wanted = [60.0, 2.36, 1.0, 70.0, 60.0, 339.0, 30.0, 55.0, 50.0, 31.0, 21.0];
    let slack = [0.0, 1e-4, 0.0, 0.5, 0.5, 25.0, 2.0, 1.0, 1.0, 2.0, 2.0];
    assert!(row.zip(wanted).zip(slack).all(|((found, wanted), slack)| (found - wanted).abs() <= slack), "{table}");

    scratch.separate("in.y4m --end 12 --tracks none.csv").ok();
    assert_eq!(scratch.text("none.csv").lines().count(), 1);
}
