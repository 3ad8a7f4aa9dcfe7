//! An output has its input's colours, depth and shape.

use image::{ImageDecoder, ImageEncoder};

use crate::harness::{AS_IT_IS, Scratch};

const PQ: &str = "-color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc";
const GREEN: [u8; 3] = [40, 180, 60];

/// Twelve frames of one colour.
fn flat(scratch: &Scratch, colour: &str, size: &str, options: &str) {
    scratch.ff(&format!("-f lavfi -i color={colour}:s={size}:d=1.2:r=10,format=rgb24 {options}"));
}

#[track_caller]
fn assert_near(found: &[u8], wanted: [u8; 3], slack: u8) {
    assert!(found.iter().zip(wanted).all(|(found, wanted)| found.abs_diff(wanted) <= slack), "{:?}", &found[..3]);
}

fn first_pixel(scratch: &Scratch, name: &str) -> [u8; 3] {
    image::open(scratch.path(name)).unwrap().into_rgb8()[(0, 0)].0
}

fn profile_of(scratch: &Scratch, name: &str) -> Option<Vec<u8>> {
    image::ImageReader::open(scratch.path(name)).unwrap().into_decoder().unwrap().icc_profile().unwrap()
}

#[test]
fn ten_bits_stay_ten_with_their_light_levels() {
    let scratch = Scratch::with_walker();
    let levels = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=900,300";
    scratch.ff(&format!(
        "-i in.mp4 -frames:v 12 -pix_fmt yuv420p10le {PQ} -c:v libx265 -preset ultrafast -x265-params 'log-level=none:pools=1:{levels}' hdr.mov"
    ));
    scratch.separate(&format!("hdr.mov {AS_IT_IS} --out bg.mp4 --fg fg.mov --foreground alpha --preview p.mp4")).ok();
    scratch.sh(&format!("for to in bg.mkv bg.y4m; do reprocs separate hdr.mov {AS_IT_IS} --out $to; done")).ok();
    let fields = "stream=pix_fmt,color_transfer";
    for (name, wanted) in [
        ("bg.mp4", "yuv420p10le smpte2084"),
        ("bg.mkv", "yuv420p10le smpte2084"),
        ("fg.mov", "yuva444p12le smpte2084"),
        ("p.mp4", "yuv420p bt709"),
    ] {
        assert!(scratch.probe(name, fields).starts_with(wanted), "{name}: {}", scratch.probe(name, fields));
    }
    for name in ["bg.mkv", "bg.y4m"] {
        assert!(scratch.decode(name, "yuv420p10le") == scratch.decode("hdr.mov", "yuv420p10le"), "{name}");
    }
    // The bare stream has only what the codec itself states.
    scratch.ff("-i bg.mp4 -c copy bg.h264");
    for name in ["bg.mp4", "bg.mkv", "fg.mov"] {
        let shown = scratch.sh(&format!("ffprobe -v error -show_streams {name}")).text();
        assert!(shown.contains("max_content=900") && shown.contains("Mastering display"), "{name}: {shown}");
    }
    let units = scratch.sh("ffmpeg -i bg.h264 -c copy -bsf:v trace_headers -f null -").stderr;
    assert!(units.contains("max_display_mastering_luminance"));
}

#[test]
fn a_still_of_hdr_is_tone_mapped_or_tagged_and_can_be_started_from() {
    let scratch = Scratch::new();
    flat(&scratch, "0x949494", "64x48", &format!("-pix_fmt yuv420p10le -c:v ffv1 {PQ} wall.mkv"));
    scratch.sh("for kind in jpg bmp webp png tif; do reprocs separate wall.mkv --plate wall.$kind; done").ok();
    ["wall.jpg", "wall.bmp", "wall.webp"]
        .iter()
        .for_each(|name| assert_near(&first_pixel(&scratch, name), [225; 3], 3));
    ["wall.png", "wall.tif"].iter().for_each(|name| assert_near(&first_pixel(&scratch, name), [148; 3], 1));
    // Read again, these two are still known to be HDR.
    scratch
        .sh("mkdir a; cp wall.png a/1.png; reprocs separate a --plate a.jpg; reprocs separate wall.tif --plate b.jpg")
        .ok();
    ["a.jpg", "b.jpg"].iter().for_each(|name| assert_near(&first_pixel(&scratch, name), [225; 3], 3));

    let scratch = Scratch::with_walker();
    scratch.ff(&format!("-i in.mp4 -vf lutyuv=y=val*0.6 -pix_fmt yuv420p10le -c:v ffv1 {PQ} hdr.mkv"));
    for plate in ["plate.png", "plate.jpg"] {
        scratch.separate(&format!("hdr.mkv --plate {plate}")).ok();
        scratch.assert_finds_walker(&format!("hdr.mkv --from-plate {plate}"));
    }
}

#[test]
fn photos_keep_their_profile_or_are_shown_by_it() {
    let scratch = Scratch::new();
    let profile = moxcms::ColorProfile::new_adobe_rgb().encode().unwrap();
    // Adobe RGB's green is far purer than that of sRGB.
    let (stored, shown) = ([120, 180, 80], [82, 181, 70]);
    std::fs::create_dir(scratch.path("in")).unwrap();
    for number in 1..=12 {
        let mut encoder = image::codecs::png::PngEncoder::new(
            std::fs::File::create(scratch.path(format!("in/{number}.png"))).unwrap(),
        );
        let is_tagged = number != 7;
        is_tagged.then(|| encoder.set_icc_profile(profile.clone()).unwrap());
        let pixels = if is_tagged { stored } else { shown }.repeat(64 * 48);
        encoder.write_image(&pixels, 64, 48, image::ExtendedColorType::Rgb8).unwrap();
    }
    scratch.sh("for kind in jpg bmp webp png tif; do reprocs separate in --plate plate.$kind; done").ok();
    scratch.sh(&format!("for to in bg bg.mp4; do reprocs separate in {AS_IT_IS} --out $to; done")).ok();
    for name in ["plate.jpg", "plate.webp", "plate.png", "plate.tif", "bg/bg000007.png"] {
        assert_near(&first_pixel(&scratch, name), stored, 2);
        let is_embedded = || scratch.read(name).windows(profile.len()).any(|bytes| bytes == profile);
        assert!(profile_of(&scratch, name) == Some(profile.clone()) || is_embedded(), "{name}");
    }
    assert_near(&first_pixel(&scratch, "plate.bmp"), shown, 2);
    assert_near(&scratch.decode("bg.mp4", "rgb24"), shown, 3);
    scratch.separate("in --out bg.mkv").ends(0, "no place for their colour profile");
}

#[test]
fn untagged_video_has_the_matrix_that_players_assume() {
    let scratch = Scratch::new();
    flat(&scratch, "0x28b43c", "1280x720", "-vf scale=out_color_matrix=bt709 -pix_fmt yuv420p hd.y4m");
    flat(&scratch, "0x28b43c", "720x576", "-pix_fmt yuv420p sd.y4m");
    for name in ["hd", "sd"] {
        scratch
            .separate(&format!("{name}.y4m {AS_IT_IS} --out {name}.mp4 --plate {name}.png --preview {name}-p.mp4"))
            .ok();
        assert_near(&first_pixel(&scratch, &format!("{name}.png")), GREEN, 2);
        assert_eq!(scratch.probe(&format!("{name}.mp4"), "stream=color_space"), "unknown");
    }
    // At another size, players would assume the other one.
    scratch.separate("hd.y4m --scale 320x180 --out small.mp4").ok();
    assert_eq!(["small.mp4", "sd-p.mp4"].map(|name| scratch.probe(name, "stream=color_space")), ["bt709", "smpte170m"]);
}

#[test]
fn each_file_of_a_recording_is_read_by_its_own_tags() {
    let scratch = Scratch::new();
    scratch.sh("mkdir in").ok();
    for (number, matrix, tag, range) in
        [(1, "bt709", "bt709", "tv"), (2, "bt601", "smpte170m", "tv"), (3, "bt601", "bt470bg", "pc")]
    {
        let tags =
            format!("-vf scale=out_color_matrix={matrix}:out_range={range} -colorspace {tag} -color_range {range}");
        flat(&scratch, "0x28b43c", "64x48", &format!("{tags} -pix_fmt yuv420p -c:v ffv1 in/{number}.mkv"));
    }
    flat(&scratch, "0x949494", "64x48", &format!("-pix_fmt yuv420p10le -c:v ffv1 {PQ} in/4.mkv"));
    scratch.separate(&format!("in {AS_IT_IS} --out bg")).ok();
    for (number, wanted) in [(1, GREEN), (13, GREEN), (25, GREEN), (37, [225; 3])] {
        assert_near(&first_pixel(&scratch, &format!("bg/bg{number:06}.png")), wanted, 4);
    }
}

#[test]
fn chroma_stays_where_it_was() {
    let scratch = Scratch::new();
    flat(&scratch, "red", "64x48", "-c:v mjpeg -pix_fmt yuvj420p center.avi");
    flat(&scratch, "red", "64x48", "-pix_fmt yuv420p -chroma_sample_location topleft topleft.mp4");
    for (input, siting) in [("center.avi", "center"), ("topleft.mp4", "topleft")] {
        scratch.separate(&format!("{input} --out bg.mp4 --fg fg.mkv --preview p.y4m --overwrite")).ok();
        assert_eq!(
            ["bg.mp4", "fg.mkv", "p.y4m"].map(|name| scratch.probe(name, "stream=chroma_location")),
            [siting; 3]
        );
    }
}

#[test]
fn scaling_keeps_the_shape_that_a_player_shows() {
    let scratch = Scratch::new();
    flat(&scratch, "red", "72x48", "-vf setdar=16/9 wide.mp4 -vf null %d.png");
    for (input, shape) in [("wide.mp4", "16:9"), ("%d.png", "3:2")] {
        scratch.separate(&format!("{input} --scale 40x40 --out bg.mp4 --masks m.mkv --fg fg.y4m --overwrite")).ok();
        let shown = ["bg.mp4", "m.mkv", "fg.y4m"].map(|name| scratch.probe(name, "stream=display_aspect_ratio"));
        assert_eq!(shown, [shape; 3]);
    }
}
