//! Servers on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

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

/// Sends pictures as an MJPEG camera does.
pub fn respond_with_jpegs<'a>(stream: &TcpStream, jpegs: impl IntoIterator<Item = &'a Vec<u8>>) {
    let part = |jpeg: &Vec<u8>| {
        let head = format!("--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {}\r\n\r\n", jpeg.len());
        [head.as_bytes(), jpeg, b"\r\n"].concat()
    };
    let body: Vec<u8> = jpegs.into_iter().flat_map(part).collect();
    respond(stream, "Content-Type: multipart/x-mixed-replace; boundary=frame\r\n", &body);
}

/// Answers one RTSP request with the status and the headers that `answer` gives for its method, which it returns.
pub fn answer_rtsp(mut stream: &TcpStream, answer: impl Fn(&str) -> (u32, String)) -> String {
    let lines = request(stream);
    let (method, sequence) =
        (lines[0].split(' ').next().unwrap(), lines.iter().find(|line| line.starts_with("CSeq")).unwrap());
    let (status, rest) = answer(method);
    stream.write_all(format!("RTSP/1.0 {status} X\r\n{sequence}\r\n{rest}").as_bytes()).unwrap();
    method.to_owned()
}

/// Plays a transport stream as an RTSP camera does.
pub fn play_rtsp(mut stream: &TcpStream, transport: &[u8]) {
    let description = "v=0\r\ns=test\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=video 0 RTP/AVP 33\r\na=control:video\r\n";
    let rest = |method: &str| match method {
        "DESCRIBE" => {
            format!("Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{description}", description.len())
        }
        "SETUP" => "Session: 1\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n\r\n".to_owned(),
        _ => "\r\n".to_owned(),
    };
    while answer_rtsp(stream, |method| (200, rest(method))) != "PLAY" {}
    for (number, payload) in (1u16..).zip(transport.chunks(7 * 188)) {
        let length = (12 + payload.len() as u16).to_be_bytes();
        let header = [&[b'$', 0][..], &length, &[0x80, 33], &number.to_be_bytes(), &[0, 0, 0, 0, 0, 0, 0, 1]].concat();
        stream.write_all(&[&header, payload].concat()).ok();
    }
}

/// One of those in `servers.py`.
pub struct Server {
    pub address: String,
    child: Child,
}

impl Scratch {
    fn server(&self, arguments: &[&str]) -> Server {
        let mut command = Command::new("python3");
        command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/servers.py")).args(arguments);
        let mut child =
            command.current_dir(self.path("")).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let port = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Server { address: format!("127.0.0.1:{port}"), child }
    }

    pub fn serve_files(&self) -> Server {
        self.server(&["files"])
    }

    /// Puts TLS in front of the server at `address`.
    pub fn serve_tls(&self, address: &str, certificates: &[&str]) -> Server {
        self.server(&[&["tls", address], certificates].concat())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}
