//! Pipes, and streams from servers on loopback.

use std::net::TcpListener;

use crate::footage::Object;
use crate::harness::Scratch;
use crate::servers::{play_rtsp, respond, serve};

/// The walker's clip as two transport streams of 50 frames.
fn halves(scratch: &Scratch) -> [Vec<u8>; 2] {
    ["-i in.mp4", "-ss 2 -i in.mp4"]
        .map(|input| scratch.sh(&format!("ff {input} -frames:v 50 -crf 14 -bf 0 -f mpegts -")).ok().stdout)
}

#[test]
fn it_sits_between_two_ffmpeg_commands() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.y4m --train-frames 30 --out direct.y4m").ok();
    scratch.sh("ff -i in.y4m -f yuv4mpegpipe - | reprocs separate - --train-frames 30 --out - | ff -i - -c:v ffv1 piped.mkv").ok();
    assert!(scratch.decode("piped.mkv", "gray") == scratch.decode("direct.y4m", "gray"));
    scratch.assert_finds_walker("<(ff -i in.mp4 -c copy -f matroska -) --offline");
}

#[test]
fn a_lost_stream_is_reconnected_with_its_model_and_without_its_password() {
    let scratch = Scratch::with_walker();
    let parts = halves(&scratch);
    let address = serve(2, move |index, stream| respond(&stream, "", &parts[index]));
    let ran = scratch.separate(&format!("'http://user:hunter2@{address}/cam?key=hunter2' --train-frames 30 --set input.reconnects=2 --masks m --report -"));
    let ran = ran.ends(0, "lost after frame 50, and reconnected");
    assert!(!ran.stderr.contains("hunter2") && !ran.text().contains("hunter2") && ran.json()["training_frames"] == 30);
    assert!(scratch.score("m", 1..=100, |t| Object::walker(t, 10)) > 0.9);
}

#[test]
fn a_recording_that_breaks_off_is_resumed_without_doubling_frames() {
    let scratch = Scratch::with_walker();
    let whole = scratch.sh("ff -i in.mp4 -c copy -f matroska -").ok().stdout;
    let address = serve(9, move |index, stream| {
        respond(
            &stream,
            &format!("Content-Length: {}\r\n", whole.len()),
            &whole[..whole.len() / if index == 0 { 2 } else { 1 }],
        )
    });
    scratch.assert_finds_walker(&format!("http://{address}/clip.mkv"));
}

#[test]
fn silence_times_out() {
    let scratch = Scratch::with_walker();
    let ([first, _], mut held) = (halves(&scratch), Vec::new());
    let address = serve(9, move |index, stream| {
        if index == 1 {
            respond(&stream, "", &first);
        }
        held.push(stream);
    });
    let run = || {
        scratch.separate(&format!(
            "http://user:hunter2@{address}/ --set input.timeout=1 --set input.reconnects=1 --masks m"
        ))
    };
    assert!(!run().ends(1, "timed out").stderr.contains("hunter2"));
    run().ends(3, "timed out");
    assert!(scratch.names("m").len() >= 45);
    assert!(
        !scratch
            .separate(&format!("in.mp4 rtsp://user:hunter2@{address}/ --masks m"))
            .ends(2, "unexpected")
            .stderr
            .contains("hunter2")
    );
}

#[test]
fn rtsp_is_read() {
    let scratch = Scratch::with_walker();
    let transport = scratch.sh("ff -i in.mp4 -crf 14 -bf 0 -f mpegts -").ok().stdout;
    let address = serve(1, move |_, stream| play_rtsp(&stream, &transport));
    scratch.separate(&format!("rtsp://{address}/cam --end 90 --masks m")).ok();
    assert!(scratch.score("m", 1..=90, |t| Object::walker(t, 10)) > 0.9);
}

#[test]
fn a_local_file_never_opens_a_network_address() {
    let scratch = Scratch::new();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    scratch.write(
        "list.m3u8",
        format!("#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nhttp://{address}/a.ts\n#EXT-X-ENDLIST\n"),
    );
    scratch.write("list.ffconcat", format!("ffconcat version 1.0\nfile http://{address}/a.ts\n"));
    for input in ["list.m3u8", "list.ffconcat", "- < list.m3u8", "- < list.ffconcat"] {
        scratch.separate(&format!("{input} --masks m")).ends(1, "cannot read");
    }
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}
