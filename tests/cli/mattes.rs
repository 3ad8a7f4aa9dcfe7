//! Cut-outs: their soft edges, and the files that hold them.

use crate::footage::{Colour, HEIGHT, WIDTH, bumps, scenery};
use crate::harness::{Scratch, mean_difference};

const PIXELS: usize = WIDTH * HEIGHT;
/// A cell is three pixels wide.
const COARSE: &str = "in.y4m --train-frames 30 --set scene.model_pixels=2500";

/// How much a disc with a soft edge covers. It comes in at frame 30, and rests from frame 60.
fn opacity(t: usize, x: f32, y: f32) -> f32 {
    let middle = 3.3 * (t.min(60) as f32 - 30.0) - 30.0;
    (0.5 + (26.0 - (x - middle).hypot(y - 60.0)) / 2.0).clamp(0.0, 1.0)
}

fn dark(x: f32, y: f32) -> Colour {
    [40.0 + 8.0 * bumps(x, y, 20.0, 4), -10.0, 20.0]
}

fn with_disc(noise: f32) -> Scratch {
    let scratch = Scratch::new();
    scratch.film(90, noise, |t, x, y| {
        let (behind, own, share) = (scenery(x, y, 1), dark(x, y), opacity(t, x, y));
        [0, 1, 2].map(|k| behind[k] + share * (own[k] - behind[k]))
    });
    scratch
}

/// The frame, the column and the row of each pixel of a film.
fn places() -> impl Iterator<Item = (usize, f32, f32)> {
    (0..90 * PIXELS).map(|k| (k / PIXELS + 1, (k % WIDTH) as f32, (k % PIXELS / WIDTH) as f32))
}

/// The mean of `errors` where the disc's edge is.
fn along_the_edge(errors: impl Iterator<Item = f32>) -> f32 {
    let is_edge = |&(_, (t, x, y)): &(f32, _)| t >= 40 && (0.01..0.99).contains(&opacity(t, x, y));
    let all: Vec<f32> = errors.zip(places()).filter(is_edge).map(|(error, _)| error).collect();
    all.iter().sum::<f32>() / all.len() as f32
}

fn alphas(rgba: &[u8]) -> Vec<u8> {
    rgba.iter().skip(3).step_by(4).copied().collect()
}

#[test]
fn the_matte_is_soft_and_true_and_the_mask_follows_it() {
    let scratch = with_disc(1.5);
    for flags in [COARSE, "in.y4m --train-frames 30"] {
        scratch.separate(&format!("{flags} --fg fg.mkv --foreground alpha --overwrite")).ok();
        scratch.separate(&format!("{flags} --masks m.mkv --overwrite")).ok();
        let alphas = alphas(&scratch.decode("fg.mkv", "rgba"));
        let errors = alphas.iter().zip(places()).map(|(&alpha, (t, x, y))| f32::from(alpha) / 255.0 - opacity(t, x, y));
        let error = along_the_edge(errors.map(f32::abs));
        assert!(error < 0.13, "{flags}: {error}");
        assert!(scratch.decode("m.mkv", "gray").into_iter().eq(alphas.iter().map(|alpha| alpha / 128 * 255)));
    }
}

#[test]
fn a_dark_object_takes_no_pale_fringe_from_its_background() {
    let scratch = with_disc(1.5);
    scratch.separate(&format!("{COARSE} --fg fg.y4m")).ok();
    let lumas = scratch.decode("fg.y4m", "gray");
    let errors =
        lumas.iter().zip(places()).map(|(&luma, (t, x, y))| f32::from(luma) - opacity(t, x, y) * dark(x, y)[0]);
    // Whole pixels, or soft ones with their background left in, would be off by about 30.
    let error = along_the_edge(errors.map(f32::abs));
    assert!(error < 12.0, "{error}");
}

#[test]
fn the_matte_of_an_object_at_rest_does_not_flicker() {
    let scratch = with_disc(4.0);
    scratch.separate(&format!("{COARSE} --fg fg.mkv --foreground alpha")).ok();
    let alphas = alphas(&scratch.decode("fg.mkv", "rgba"));
    let changes = alphas[70 * PIXELS..].iter().zip(&alphas[69 * PIXELS..]).map(|(now, then)| now.abs_diff(*then));
    let (most, total) = changes.fold((0, 0), |(most, total), change| (change.max(most), total + u32::from(change)));
    // The edge has about 330 pixels.
    assert!(most < 40 && total < 20 * 330 * 4, "{most} {total}");
}

#[test]
fn a_saved_model_goes_on_with_the_same_matte() {
    let scratch = with_disc(4.0);
    scratch.separate(&format!("{COARSE} --fg whole --foreground alpha")).ok();
    scratch.separate(&format!("{COARSE} --end 70 --save-model model")).ok();
    scratch.separate("in.y4m --start 71 --load-model model --fg rest --foreground alpha").ok();
    assert!(scratch.read("whole/fg000071.png") == scratch.read("rest/fg000071.png"));
}

#[test]
fn editors_and_browsers_get_the_matte_and_nothing_of_the_scene() {
    let scratch = with_disc(1.5);
    // An odd size needs no padding here.
    scratch.ff("-i in.y4m -vf format=yuv444p,crop=159:119 -c:v ffv1 odd.mkv");
    scratch.sh("for to in mkv mov webm; do reprocs separate odd.mkv --fg fg.$to --foreground alpha; done").ok();
    assert_eq!(scratch.probe("fg.mov", "stream=codec_name,profile,nb_read_frames"), "prores 4444 90");
    assert_eq!(scratch.probe("fg.webm", "stream=codec_name,width,height"), "vp9 159 119");
    let exact = scratch.decode("fg.mkv", "rgba");
    assert!(exact.chunks(4).all(|pixel| pixel[3] > 0 || pixel == [0; 4]));
    for (name, decoder) in [("fg.mov", "prores"), ("fg.webm", "libvpx-vp9")] {
        let own = scratch.sh(&format!("ff -c:v {decoder} -i {name} -f rawvideo -pix_fmt rgba -")).ok().stdout;
        let part = |rgba: &[u8], alpha: u8| -> Vec<u8> {
            rgba.chunks(4)
                .zip(exact.chunks(4))
                .filter(|(_, exact)| exact[3] == alpha)
                .flat_map(|own| own.0.to_vec())
                .collect()
        };
        let [clear, solid] = [0, 255].map(|alpha| mean_difference(&part(&own, alpha), &part(&exact, alpha)));
        let matte = mean_difference(&alphas(&own), &alphas(&exact));
        assert!(clear < 0.3 && solid < 3.0 && matte < 0.3, "{name}: {clear} {solid} {matte}");
    }
}

#[test]
fn a_page_shows_through_the_webm_in_chromium() {
    let scratch = with_disc(1.5);
    scratch.separate("in.y4m --fg fg.webm --foreground alpha").ok();
    // A canvas may not read a video that comes from another file.
    let data = scratch.sh("base64 -w 0 fg.webm").ok().text();
    scratch.write("page.html", format!("<video id=film muted autoplay src='data:video/webm;base64,{data}'></video>"));
    let script = "film.onended = () => { const page = new OffscreenCanvas(160, 120).getContext('2d');
        page.fillStyle = 'rgb(0, 200, 0)'; page.fillRect(0, 0, 160, 120); page.drawImage(film, 0, 0);
        const isGreen = x => page.getImageData(x, 60, 1, 1).data[1] > 195; console.log(`seen ${isGreen(10)} ${isGreen(70)}`); };";
    let log = scratch.browse("page.html", script);
    assert!(log.contains("seen true false"), "{log}");
}

#[test]
fn what_is_ignored_is_not_cut_out() {
    let scratch = with_disc(1.5);
    scratch.separate(&format!("{COARSE} --fg fg.mkv --foreground alpha --ignore 0,0,160,61")).ok();
    let alphas = alphas(&scratch.decode("fg.mkv", "rgba"));
    let (above, below) = alphas[89 * PIXELS..].split_at(61 * WIDTH);
    assert!(above.iter().all(|&alpha| alpha == 0) && below[70] == 255);
}
