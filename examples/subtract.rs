//! Finds a square that crosses a noisy background: `cargo run --example subtract --no-default-features`.

use ndarray::{Array3, s};
use reprocs::{Config, Error, Subtractor};

/// Frame `t`, as height x width x RGB. The square comes in at frame 20.
fn frame(t: usize) -> Array3<u8> {
    let mut frame = Array3::from_shape_fn((120, 160, 3), |(y, x, channel)| {
        (90 + (7 * x + 13 * y) % 60 + 10 * channel + (x * y + 31 * t) % 5) as u8
    });
    if let Some(left) = t.checked_sub(20) {
        frame.slice_mut(s![50..70, left..left + 20, ..]).fill(20);
    }
    frame
}

fn main() -> Result<(), Error> {
    let mut config = Config::default();
    config.set("fps", "30")?;
    let mut subtractor = Subtractor::new(&config)?;
    for t in 0..120 {
        let mask = subtractor.apply(frame(t).view())?;
        if t % 15 == 0 {
            println!("frame {t}: {} pixels are foreground", mask.iter().filter(|&&pixel| pixel > 0).count());
        }
    }
    println!("behind the square, the background is {}", subtractor.background::<u8>()?.slice(s![60, 110, ..]));

    let path = std::env::temp_dir().join("subtract-example.model");
    subtractor.save(&path)?;
    let mask = Subtractor::load(&path)?.apply(frame(120).view())?;
    println!("the saved model finds {} pixels", mask.iter().filter(|&&pixel| pixel > 0).count());
    Ok(())
}
