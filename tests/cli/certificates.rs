//! Servers whose certificates are trusted, untrusted, or for another host.

use std::net::TcpListener;

use crate::harness::{Ran, Scratch, eventually};
use crate::servers::{answer_rtsp, play_rtsp, respond, serve};

const INSECURE: &str = "--set input.insecure=true";

/// The certificates `own`, `issued` and `elsewhere` are trusted, and `unknown` is not.
fn with_certificates() -> Scratch {
    let scratch = Scratch::with_walker();
    let script = "openssl ecparam -genkey -name prime256v1 -out key
        sign() { openssl req -x509 -key key -out $1 -subj /CN=$1 -addext subjectAltName=$2 ${3:-}; }
        sign own IP:127.0.0.1; sign unknown IP:127.0.0.1; sign elsewhere DNS:camera.invalid
        sign issued IP:127.0.0.1 '-CA unknown -CAkey key'; cat own issued elsewhere > trusted";
    scratch.sh(script).ok();
    scratch
}

impl Scratch {
    fn read_trusting(&self, arguments: &str) -> Ran {
        self.sh(&format!("export SSL_CERT_FILE=trusted; reprocs separate -q --report - {arguments}"))
    }

    #[track_caller]
    fn assert_nothing_went_to_a_stranger(&self) {
        assert!(!self.path("unknown.heard").exists() && !self.path("elsewhere.heard").exists());
    }
}

#[test]
fn a_trusted_certificate_passes_in_silence() {
    let scratch = with_certificates();
    let files = scratch.serve_files();
    for certificate in ["own", "issued"] {
        let server = scratch.serve_tls(&files.address, &[certificate]);
        let ran = scratch.read_trusting(&format!("https://{}/in.mp4", server.address)).ok();
        assert_eq!((ran.stderr.as_str(), &ran.json()["frames"]), ("", &100.into()));
    }
}

#[test]
fn an_untrusted_certificate_or_another_hosts_is_refused_with_the_ways_on() {
    let scratch = with_certificates();
    let files = scratch.serve_files();
    for certificate in ["unknown", "elsewhere"] {
        let server = scratch.serve_tls(&files.address, &[certificate]);
        for scheme in ["https", "rtsps", "rtmps"] {
            let ran = scratch.read_trusting(&format!("{scheme}://admin:secret@{}/live/in.mp4", server.address));
            ran.ends(1, "certificate is not trusted").ends(1, "SSL_CERT_FILE").ends(1, "input.insecure=true");
        }
    }
    scratch.assert_nothing_went_to_a_stranger();
    let server = scratch.serve_tls(&files.address, &["unknown"]);
    let url = format!("https://{}/in.mp4", server.address);
    assert_eq!(scratch.read_trusting(&format!("{url} {INSECURE}")).ok().json()["frames"], 100);
    scratch.sh(&format!("SSL_CERT_FILE=lost.pem reprocs separate {url} --report -")).ends(1, "lost.pem");
}

#[test]
fn no_old_config_file_and_no_model_turns_the_check_off() {
    let scratch = with_certificates();
    let files = scratch.serve_files();
    let server = scratch.serve_tls(&files.address, &["unknown"]);
    scratch.write("old.toml", "[input]\nreconnects = 4\nrequire_certificate = false\n");
    scratch.separate(&format!("in.mp4 {INSECURE} --save-model made.model")).ok();
    let mut model = scratch.read("made.model");
    let at = model.windows(16).position(|text| text == b"insecure = false").unwrap();
    model[at..at + 16].copy_from_slice(b"insecure =  true");
    let checksum = crc32fast::hash(&model[24..]);
    model[12..16].copy_from_slice(&checksum.to_le_bytes());
    scratch.write("forged.model", model);
    for flags in ["--config old.toml", "--load-model made.model", "--load-model forged.model"] {
        scratch.read_trusting(&format!("https://{}/in.mp4 {flags}", server.address)).ends(1, "not trusted");
    }
    scratch.assert_nothing_went_to_a_stranger();
}

#[test]
fn nothing_leads_from_https_to_http_or_to_a_stranger() {
    let scratch = with_certificates();
    let (files, plain) = (scratch.serve_files(), TcpListener::bind("127.0.0.1:0").unwrap());
    let [own, stranger] = ["own", "unknown"].map(|certificate| scratch.serve_tls(&files.address, &[certificate]));
    scratch.sh("ff -i in.mp4 -c copy in.ts; head -c 16 key > aes.key; ff -i in.mp4 -c copy dash.mpd").ok();
    let (secure, plain_address) = (format!("https://{}", own.address), plain.local_addr().unwrap());
    for (other, cause) in [
        (format!("http://{plain_address}"), "from https to http"),
        (format!("https://{}", stranger.address), "not trusted"),
    ] {
        let list = |tag: &str, entry: &str| {
            format!("#EXTM3U\n#EXT-X-TARGETDURATION:4\n{tag}#EXTINF:4,\n{entry}\n#EXT-X-ENDLIST\n")
        };
        let key = |server: &str| format!("#EXT-X-KEY:METHOD=AES-128,URI=\"{server}/aes.key\"\n");
        scratch.write("hop.ts.to", format!("{other}/in.ts?token=secret"));
        scratch.write("twice.to", "/hop.ts");
        scratch.write("entry.m3u8", list("", &format!("{other}/in.ts")));
        scratch.write("hop.m3u8", list("", "hop.ts"));
        scratch.write("key.m3u8", list(&key(&other), "in.ts"));
        scratch.write("encrypted.m3u8", list(&key(&secure), &format!("{other}/in.ts")));
        scratch.write("variant.m3u8", format!("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{other}/entry.m3u8\n"));
        for path in ["hop.ts", "twice", "entry.m3u8", "hop.m3u8", "key.m3u8", "encrypted.m3u8", "variant.m3u8"] {
            scratch.read_trusting(&format!("{secure}/{path}")).ends(1, cause);
        }
        scratch.write("list.ffconcat", "ffconcat version 1.0\nfile hop.ts\n");
        scratch.write("list.mpd", scratch.text("dash.mpd").replace("\"init-", &format!("\"{other}/init-")));
        for path in ["list.ffconcat", "list.mpd"] {
            scratch.read_trusting(&format!("{secure}/{path}")).ends(1, "cannot read");
        }
    }
    scratch.write("down.to", format!("http://{plain_address}/in.ts"));
    scratch.read_trusting(&format!("{secure}/down {INSECURE}")).ends(1, "from https to http");
    scratch.read_trusting(&format!("http://{}/hop.ts", files.address)).ends(1, "not trusted");
    scratch.assert_nothing_went_to_a_stranger();
    plain.set_nonblocking(true).unwrap();
    assert!(plain.accept().is_err());
}

#[test]
fn a_seek_and_a_reconnection_are_checked_too() {
    let scratch = with_certificates();
    scratch.sh("ff -i in.y4m -vf scale=640:480 -c:v mjpeg -q:v 1 -pix_fmt yuvj444p index_last.mov; ff -i in.mp4 -c copy in.ts").ok();
    let files = scratch.serve_files();
    let server = scratch.serve_tls(&files.address, &["own", "unknown"]);
    scratch.read_trusting(&format!("https://{}/index_last.mov", server.address)).ends(1, "not trusted");

    let transport = scratch.read("in.ts");
    let camera = serve(1, move |_, stream| respond(&stream, "", &transport));
    let server = scratch.serve_tls(&camera, &["own", "unknown"]);
    let ran = scratch.read_trusting(&format!("https://{}/camera", server.address)).ends(3, "not trusted");
    assert!(ran.json()["frames"].as_u64() >= Some(99));
    scratch.assert_nothing_went_to_a_stranger();
}

#[test]
fn rtsps_is_read_over_checked_connections_only() {
    let scratch = with_certificates();
    let transport = scratch.sh("ff -i in.mp4 -crf 14 -bf 0 -f mpegts -").ok().stdout;
    let camera = serve(9, move |_, stream| play_rtsp(&stream, &transport));
    let server = scratch.serve_tls(&camera, &["own", "own", "unknown"]);
    let ran = scratch.read_trusting(&format!("rtsps://{}/camera", server.address)).ends(3, "not trusted");
    assert!(ran.json()["frames"].as_u64() > Some(180), "{}", ran.stderr);

    let plain = TcpListener::bind("127.0.0.1:0").unwrap();
    let [own, stranger] = ["own", "unknown"].map(|certificate| scratch.serve_tls(&camera, &[certificate]));
    for (target, status, cause) in [
        (format!("rtsps://{}", own.address), 0, ""),
        (format!("rtsps://{}", stranger.address), 1, "not trusted"),
        (format!("rtsp://{}", plain.local_addr().unwrap()), 1, "from rtsps to rtsp"),
    ] {
        let redirect = move |_: &str| (302, format!("Location: {target}/camera\r\n\r\n"));
        let server = scratch.serve_tls(&serve(1, move |_, stream| drop(answer_rtsp(&stream, &redirect))), &["own"]);
        scratch.read_trusting(&format!("rtsps://admin:secret@{}/camera --end 20", server.address)).ends(status, cause);
    }
    scratch.assert_nothing_went_to_a_stranger();
    plain.set_nonblocking(true).unwrap();
    assert!(plain.accept().is_err());
}

#[test]
fn rtmps_is_read() {
    let scratch = with_certificates();
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let server = scratch.serve_tls(&address, &["own"]);
    std::thread::scope(|scope| {
        let send = format!("-re -stream_loop -1 -i in.mp4 -c copy -f flv -listen 1 rtmp://{address}/live/key");
        let scratch = &scratch;
        scope.spawn(move || scratch.sh(&format!("timeout 100 ffmpeg -nostdin {send}")));
        // Until FFmpeg listens, the connection is closed at once.
        let arguments = format!("rtmps://{}/live/key --end 30", server.address);
        eventually(|| scratch.read_trusting(&arguments).text().contains("\"frames\": 30"));
    });
    let heard = String::from_utf8_lossy(&scratch.read("own.heard")).into_owned();
    assert!(heard.contains(&format!("rtmps://{}/live", server.address)));
}
