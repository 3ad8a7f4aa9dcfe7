//! Pipes, and streams from servers on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};

use crate::footage::Thing;
use crate::harness::Scratch;

/// Serves `connections` one after another, then stops listening. Returns the address.
pub fn serve(connections: usize, mut answer: impl FnMut(usize, TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        listener.incoming().take(connections).enumerate().for_each(|(index, stream)| answer(index, stream.unwrap()))
    });
    address
}

fn request(stream: &TcpStream) -> Vec<String> {
    BufReader::new(stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect()
}

pub fn respond(mut stream: &TcpStream, headers: &str, body: &[u8]) {
    request(stream);
    stream.write_all(&[format!("HTTP/1.0 200 OK\r\n{headers}\r\n").as_bytes(), body].concat()).ok();
}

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
    assert!(scratch.score("m", 1..=100, |t| Thing::walker(t, 10)) > 0.9);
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
    let address = serve(1, move |_, mut stream| {
        loop {
            let lines = request(&stream);
            let sequence = lines.iter().find(|line| line.starts_with("CSeq")).unwrap();
            let description =
                "v=0\r\ns=test\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=video 0 RTP/AVP 33\r\na=control:video\r\n";
            let rest = match lines[0].split(' ').next().unwrap() {
                "DESCRIBE" => format!(
                    "Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{description}",
                    description.len()
                ),
                "SETUP" => "Session: 1\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n\r\n".to_owned(),
                _ => "\r\n".to_owned(),
            };
            stream.write_all(format!("RTSP/1.0 200 OK\r\n{sequence}\r\n{rest}").as_bytes()).unwrap();
            if lines[0].starts_with("PLAY") {
                break;
            }
        }
        for (number, payload) in (1u16..).zip(transport.chunks(7 * 188)) {
            let length = (12 + payload.len() as u16).to_be_bytes();
            stream
                .write_all(
                    &[&[b'$', 0][..], &length, &[0x80, 33], &number.to_be_bytes(), &[0, 0, 0, 0, 0, 0, 0, 1], payload]
                        .concat(),
                )
                .unwrap();
        }
    });
    scratch.separate(&format!("rtsp://{address}/cam --end 90 --masks m")).ok();
    assert!(scratch.score("m", 1..=90, |t| Thing::walker(t, 10)) > 0.9);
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
