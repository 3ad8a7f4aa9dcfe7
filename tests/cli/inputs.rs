//! An ordinary file gives the same result as a clean one.

use crate::footage::Object;
use crate::harness::{Scratch, mean_difference};

/// The input and its filled background must look alike in a player, on frames with nobody in them.
#[track_caller]
fn assert_looks_the_same(scratch: &Scratch, input: &str) {
    scratch.sh(&format!("for out in bg.mp4 bg.mkv bg; do reprocs separate {input} --end 8 --background filled --out $out --overwrite; done")).ok();
    let original = scratch.decode(&format!("{input} -frames:v 8"), "rgb24");
    for output in ["bg.mp4", "bg.mkv", "bg/bg%06d.png"] {
        let difference = mean_difference(&original, &scratch.decode(output, "rgb24"));
        assert!(difference < 2.5, "{input} as {output}: {difference}");
    }
}

#[test]
fn every_kind_of_colour() {
    let scratch = Scratch::with_walker();
    for (name, options) in [
        ("full.mp4", "-vf scale=out_color_matrix=bt709:out_range=full -pix_fmt yuvj420p -colorspace bt709 -crf 12"),
        ("ten.mp4", "-pix_fmt yuv420p10le -crf 12"),
        ("wide.mkv", "-vf scale=out_color_matrix=bt2020 -colorspace bt2020nc -pix_fmt yuv422p10le -c:v ffv1"),
        ("jpeg.avi", "-c:v mjpeg -q:v 2 -pix_fmt yuvj422p"),
        ("grey.mkv", "-c:v ffv1 -pix_fmt gray"),
        ("alpha.mov", "-c:v png -pix_fmt rgba"),
        ("packed.nut", "-c:v rawvideo -pix_fmt uyvy422"),
        ("upward.avi", "-c:v rawvideo -pix_fmt bgr24 -flipped_raw_rgb 1"),
        ("palette.gif", "-vf 'split[a][b];[a]palettegen[p];[b][p]paletteuse=dither=none'"),
    ] {
        scratch.ff(&format!("-i in.mp4 {options} {name}"));
        scratch.assert_finds_walker(name);
        assert_looks_the_same(&scratch, name);
    }
}

#[test]
fn levels_beyond_black_and_white_are_not_foreground() {
    let scratch = Scratch::new();
    scratch
        .ff("-f lavfi -i 'color=gray:160x120:d=2,geq=if(lt(X\\,40)\\,0\\,if(gt(X\\,120)\\,255\\,128)):128:128' in.y4m");
    assert!(
        crate::harness::numbers(&scratch.report("in.y4m")["foreground_fraction"]).iter().all(|&share| share == 0.0)
    );
}

#[test]
fn hdr_keeps_its_tags() {
    let scratch = Scratch::with_walker();
    scratch.ff("-i in.mp4 -frames:v 12 -pix_fmt yuv420p10le -colorspace bt2020nc -color_primaries bt2020 -color_trc smpte2084 hdr.mp4");
    scratch.separate("hdr.mp4 --out bg.mp4 --fg fg.mkv --plate plate.png").ok();
    for output in ["bg.mp4", "fg.mkv"] {
        assert_eq!(
            scratch.probe(output, "stream=color_space,color_transfer,color_primaries"),
            "bt2020nc smpte2084 bt2020"
        );
    }
    assert!(scratch.read("plate.png").windows(8).any(|bytes| bytes == b"cICP\x09\x10\x00\x01"));
}

#[test]
fn deep_footage_in_a_narrow_range_keeps_its_precision() {
    let scratch = Scratch::with_walker();
    let samples: Vec<u8> = scratch
        .decode("in.y4m", "gray")
        .into_iter()
        .flat_map(|level| (30_000 + u16::from(level)).to_le_bytes())
        .collect();
    scratch.write("raw", samples);
    scratch
        .sh("mkdir thermal; ff -f rawvideo -pix_fmt gray16le -s 160x120 -i raw -c:v ffv1 thermal.mkv thermal/%d.png")
        .ok();
    for input in ["thermal", "thermal.mkv"] {
        scratch.assert_finds_walker(input);
        scratch.separate(&format!("{input} --out bg.mkv --overwrite")).ok();
        let levels = |name| {
            scratch.decode(name, "gray16le")[..38_400]
                .chunks(2)
                .map(|b| (u16::from_le_bytes([b[0], b[1]]) - 30_000) as u8)
                .collect::<Vec<_>>()
        };
        assert!(mean_difference(&levels("bg.mkv"), &levels("thermal.mkv")) < 2.0);
    }
}

#[test]
fn every_turn_and_mirror_stands_as_a_player_shows_it() {
    let scratch = Scratch::with_walker();
    let (plain, one) = (scratch.read("in.mp4"), 1i32 << 16);
    let matrix = plain.windows(4).position(|bytes| bytes == b"tkhd").unwrap() + 44;
    for [a, b, c, d] in
        [[0, 1, -1, 0], [-1, 0, 0, -1], [0, -1, 1, 0], [-1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, -1, -1, 0]]
    {
        let mut bytes = plain.clone();
        bytes.splice(matrix..matrix + 20, [a, b, 0, c, d].into_iter().flat_map(|entry| (entry * one).to_be_bytes()));
        scratch.write("turned.mp4", bytes);
        assert_looks_the_same(&scratch, "turned.mp4");
    }
}

#[test]
fn odd_tiny_and_non_square_sizes() {
    let scratch = Scratch::with_walker();
    for (width, height, aspect) in [(159usize, 119usize, "4:3"), (1, 1, "1:1"), (3, 50, "1:1"), (50, 2, "1:1")] {
        scratch
            .ff(&format!("-i in.mp4 -vf scale={width}:{height},setsar={} -c:v ffv1 odd.mkv", aspect.replace(':', "/")));
        scratch
            .separate("odd.mkv --out bg.mp4 --fg fg.mkv --masks m --preview p.mp4 --train-frames 20 --overwrite")
            .ok();
        assert_eq!(scratch.masks("m")[&100].dimensions(), (width as u32, height as u32));
        let fields = "stream=width,height,sample_aspect_ratio,nb_read_frames";
        assert_eq!(scratch.probe("fg.mkv", fields), scratch.probe("odd.mkv", fields));
        assert_eq!(
            scratch.probe("bg.mp4", fields),
            format!("{} {} {aspect} 100", width.next_multiple_of(2), height.next_multiple_of(2))
        );
    }
}

#[test]
fn interlaced_frames_lose_their_combs() {
    let scratch = Scratch::new();
    scratch.film(200, 1.5, |field, x, y| {
        Object::person(4.0 * (field as f32 - 60.0)).over(crate::footage::scenery(x, y, 1), x, y)
    });
    scratch.ff("-i in.y4m -vf interlace=lowpass=0 -flags +ildct+ilme -crf 10 woven.mp4");
    scratch.separate("woven.mp4 --masks m").ends(0, "deinterlaced");
    assert_eq!(scratch.names("m").len(), 100);
    assert!(scratch.score("m", 1..=100, |t| Object::person(4.0 * (2.0 * t as f32 - 61.0))) > 0.93);
}

#[test]
fn a_size_and_format_that_change_midway() {
    let scratch = Scratch::with_walker();
    scratch.sh("{ ff -i in.mp4 -frames:v 50 -crf 12 -f h264 -; ff -ss 2 -i in.mp4 -s 320x240 -pix_fmt yuv444p -crf 12 -f h264 -; } > both.h264").ok();
    scratch.assert_finds_walker("both.h264");
    scratch.separate("both.h264 --out bg.mp4").ends(0, "320x240 are scaled");
}

#[test]
fn no_frame_is_dropped_or_doubled_whatever_the_clock_does() {
    let scratch = Scratch::with_walker();
    scratch.ff("-i in.mp4 -vf \"setpts='if(lt(N,40),N,3*N-80)/25/TB'\" -vsync passthrough uneven.mp4");
    scratch.separate("uneven.mp4 --out bg.mp4 --fg fg.mkv").ok();
    for output in ["bg.mp4", "fg.mkv"] {
        assert_eq!(scratch.probe(output, "frame=pts_time"), scratch.probe("uneven.mp4", "frame=pts_time"));
    }
    scratch.sh("ff -i in.mp4 -c copy raw.h264; ff -i in.mp4 -c copy -output_ts_offset 500 late.mkv; ff -i in.mp4 -c copy -output_ts_offset 95440 wraps.ts").ok();
    scratch.sh("ff -i in.mp4 -c:v ffv1 -f nut - | ff -i - -c copy -bsf:v 'setts=ts=PTS-mod(N\\,2)*(PTS-PREV_INPTS)' repeats.mkv").ok();
    scratch.sh("{ ff -i in.mp4 -frames:v 50 -crf 12 -f mpegts -; ff -ss 2 -i in.mp4 -crf 12 -mpegts_flags initial_discontinuity -f mpegts -; } > restarts.ts").ok();
    for input in ["raw.h264", "late.mkv", "wraps.ts", "repeats.mkv", "restarts.ts"] {
        scratch.assert_finds_walker(input);
        scratch.separate(&format!("{input} --out bg.mp4 --overwrite")).ok();
        assert_eq!(scratch.probe("bg.mp4", "frame=pts_time"), scratch.probe("in.mp4", "frame=pts_time"), "{input}");
    }
}

#[test]
fn the_main_stream_is_found_among_others() {
    let scratch = Scratch::with_walker();
    scratch.ff("-f lavfi -i testsrc=s=640x480 -frames:v 1 cover.png");
    scratch.ff("-f lavfi -i sine=d=4 -i cover.png -i in.mp4 -map 0 -map 1 -map 2 -c:v copy -disposition:v:0 attached_pic covered.mp4");
    scratch.ff("-f lavfi -i testsrc=s=64x48:d=4 -i in.mp4 -map 0 -map 1 -c:v:1 copy -timecode 01:00:00:00 proxy.mov");
    scratch.ff("-i cover.png -i in.mp4 -map 0 -map 1 -c copy still.mkv");
    ["covered.mp4", "proxy.mov", "still.mkv"].into_iter().for_each(|input| scratch.assert_finds_walker(input));
}

#[test]
fn folders_are_read_in_natural_order_and_keep_their_numbers() {
    let scratch = Scratch::with_walker();
    scratch.sh("mkdir a; ff -i in.mp4 -q:v 2 a/cam2_%d.JPG; cd a; mv cam2_7.JPG CAM2_007.jpeg; cp cam2_9.JPG gt_cam2_9.JPG; touch Thumbs.db ._cam2_1.JPG").ok();
    scratch.assert_finds_walker("a");
    scratch.separate("a --report -").ends(0, "left out of a: ._cam2_1.JPG, Thumbs.db, gt_cam2_9.JPG");

    scratch.sh("mkdir b; ff -i in.mp4 -start_number 1000 b/in%06d.bmp; rm b/in00101[0-4].bmp").ok();
    assert_eq!(
        scratch.report("b/in%06d.bmp --masks m")["frame_ranges"],
        serde_json::json!([[1000, 1009], [1015, 1099]])
    );
    assert_eq!(scratch.names("m")[10], "bin001015.png");
}

#[test]
fn any_name_is_just_a_name() {
    let scratch = Scratch::with_walker();
    let script = r#"for name in 'a b' 'http:x' 'concat:a|b' '100%d' 'café' $'\xff\xfe'; do
        cp in.mp4 "$name.mp4"
        reprocs separate "$name.mp4" --end 12 --out "$name bg.mp4" --masks "$name masks" --report "$name.json"
        test -s "$name bg.mp4" -a -s "$name masks/bin000012.png" -a -s "$name.json"
    done
    ff -i in.mp4 -frames:v 1 one.png; mv one.png 'x%d.png'; reprocs separate 'x%d.png' --masks single"#;
    scratch.sh(script).ends(0, "too short to learn from");
    assert!(scratch.masks("single")[&1].iter().all(|&value| value == 0));
}
