//! Recordings and playlists on an HTTP server, and the secrets in their URLs.

use crate::harness::Scratch;
use crate::servers::{respond, serve};

const HLS: &str = "-i in.mp4 -c copy -hls_time 0.8 -hls_list_size 0";

#[test]
fn a_download_gives_the_masks_of_its_file_however_it_is_served() {
    let scratch = Scratch::with_walker();
    let server = scratch.serve_files();
    let script = format!(
        "ff -i in.mp4 -c copy index_last.mp4; ff -i in.mp4 -c copy in.ts; ff -i in.mp4 -c copy in.mkv; cp in.mp4 a%20b.mp4
        ff {HLS} plain.m3u8; ff {HLS} -hls_segment_type fmp4 fragments.m3u8; ff {HLS} -hls_flags single_file ranges.m3u8
        ff {HLS} -hls_enc 1 -hls_enc_key 0123456789abcdef encrypted.m3u8; ff -i in.mp4 -c copy dash.mpd
        printf 'ffconcat version 1.0\\nfile in.mp4\\n' > list.ffconcat; echo /cookie/plain.m3u8 > moved.m3u8.to
        printf '#EXTM3U\\n#EXT-X-STREAM-INF:BANDWIDTH=1\\nmoved.m3u8\\n' > master.m3u8"
    );
    scratch.sh(&script).ok();
    let masks = |input: &str| {
        scratch.separate(&format!("'{input}' --masks m.npy --overwrite")).ok();
        scratch.read("m.npy")
    };
    let wanted = masks("in.mp4");
    for path in [
        "index_last.mp4",
        "whole/index_last.mp4",
        "a b.mp4",
        "chunked/in.mkv",
        "chunked/in.ts",
        "digest/in.ts",
        "digest/plain.m3u8",
        "fragments.m3u8",
        "ranges.m3u8",
        "whole/ranges.m3u8",
        "encrypted.m3u8",
        "master.m3u8",
        "dash.mpd",
        "list.ffconcat",
    ] {
        assert!(masks(&format!("http://admin:p@ss%20word@{}/{path}", server.address)) == wanted, "{path}");
    }
    scratch.separate(&format!("http://admin:wrong@{}/digest/in.ts --report -", server.address)).ends(1, "401");
    scratch.separate(&format!("http://{}/none.ts --report -", server.address)).ends(1, "404");
}

#[test]
fn a_complete_download_is_not_tried_again_and_has_no_time_of_day() {
    let scratch = Scratch::with_walker();
    let server = scratch.serve_files();
    scratch.sh("ff -i in.mp4 -c copy in.ts; ff -i in.mp4 -c copy in.mkv; head -c -3000 in.mkv > short.mkv").ok();
    for (path, status) in [("whole/in.ts", 0), ("chunked/in.mkv", 0), ("whole/short.mkv", 3)] {
        scratch.write("requests", "");
        let ran = scratch.separate(&format!("http://{}/{path} --report -", server.address)).ends(status, "");
        assert!(!ran.stderr.contains("trying again") && scratch.text("requests").lines().count() == 1, "{path}");
        assert!(ran.json()["events"][0]["score"].is_f64() && ran.json()["events"][0]["time_of_day"].is_null());
    }
}

#[test]
fn a_lost_segment_is_damage() {
    let scratch = Scratch::with_walker();
    let server = scratch.serve_files();
    for (kind, extension) in [("mpegts", "ts"), ("fmp4", "m4s")] {
        for (index, loss) in [(0, "rm $f"), (2, "rm $f"), (4, "rm $f"), (4, "touch $f.cut")] {
            let script = format!("ff {HLS} -hls_segment_type {kind} list.m3u8; f=list{index}.{extension}; {loss}");
            scratch.sh(&script).ok();
            let remote = format!("http://{}/list.m3u8", server.address);
            for input in [&remote, "list.m3u8"].into_iter().take(if loss == "rm $f" { 2 } else { 1 }) {
                scratch.separate(&format!("{input} --set input.reconnects=1 --report -")).ends(3, "lacks a segment");
            }
        }
    }
}

#[test]
fn a_password_is_not_sent_to_another_server() {
    let (scratch, other) = (Scratch::with_walker(), Scratch::new());
    let (server, stranger) = (scratch.serve_files(), other.serve_files());
    scratch.write("away.to", format!("http://{}/digest/in.mp4", stranger.address));
    scratch.separate(&format!("http://admin:secret@{}/away --report -", server.address)).ends(1, "401");
    assert_eq!(other.text("requests"), "/digest/in.mp4 bytes=0- None\n");
}

#[test]
fn no_message_and_no_output_holds_a_urls_secrets() {
    let scratch = Scratch::with_walker();
    let server = scratch.serve_files();
    scratch.sh("cp in.mp4 hunter2.mp4").ok();
    let url = format!("http://hunter2:hunter2@{}/hunter2/hunter2.mp4?hunter2", server.address);
    scratch.write("camera.url", format!("\u{feff}# The yard\r\n{url} \r\n"));
    scratch.write("bare.url", "hunter2");
    let outputs =
        "--report o/r.json --events o/e.csv --files o/f.csv --review o/p.html --clips o --save-model o/m --overwrite";
    for (arguments, status) in [
        (url.clone(), 0),
        ("--url-file camera.url".to_owned(), 0),
        ("--url-file bare.url".to_owned(), 1),
        (url.replace(".mp4", ".ts"), 1),
        (url.replace("http", "htp"), 1),
        (format!("in.mp4 --start={url}"), 2),
        (format!("in.mp4 --set rank={url}"), 2),
    ] {
        let ran = scratch.separate(&format!("{arguments} {outputs}")).ends(status, "");
        assert!(!ran.stderr.contains("hunter2"), "{}", ran.stderr);
        assert_eq!(scratch.sh("grep -r hunter2 o").status, 1);
    }
    assert_eq!(scratch.json("o/r.json")["input"], format!("http://{}", server.address));
    scratch.separate("--url-file camera.url --report camera.url --overwrite").ends(1, "same as an input");
}

#[test]
fn the_process_list_shows_no_secret_by_the_time_of_the_first_request() {
    let scratch = Scratch::with_walker();
    let (video, (sender, connections)) = (scratch.read("in.mp4"), std::sync::mpsc::channel());
    let address = serve(1, move |_, stream| sender.send(stream).unwrap());
    let child = scratch.spawn(&format!("http://admin:hunter2@{address}/hunter2 --report run.json"));
    let stream = connections.recv().unwrap();
    let listed = scratch.sh(&format!("ps -ww -o args= -p {}", child.id())).ok().text();
    assert!(
        listed.contains(&format!("http://{address} ")) && listed.contains("run.json") && !listed.contains("hunter2")
    );
    respond(&stream, &format!("Content-Length: {}\r\n", video.len()), &video);
    assert!(child.wait_with_output().unwrap().status.success());
}
