//! Servers on loopback whose certificates are trusted, untrusted, or for another host.

use std::process::{Child, Command, Stdio};

use crate::harness::{Ran, Scratch, eventually};

const STRICT: &str = "--set input.require_certificate=true";
/// It serves the folder, and sends `/plain` on to a server without TLS. Each connection takes the next certificate, or
/// else the last. Whatever is sent to it goes to `heard`, with that certificate's name.
const SERVER: &str = "import http.server as h, ssl, sys, threading
names = sys.argv[1:]
class Handler(h.SimpleHTTPRequestHandler):
    def handle(self):
        if self.rfile.peek(1):
            print(self.server.latest, file=open('heard', 'a'), flush=True)
        super().handle()
    def do_GET(self):
        if self.path != '/plain':
            return super().do_GET()
        self.send_response(302)
        self.send_header('Location', f'http://127.0.0.1:{plain.server_port}/in.mp4')
        self.end_headers()
class Secure(h.ThreadingHTTPServer):
    def get_request(self):
        link, address = super().get_request()
        self.latest, tls = names.pop(0) if names[1:] else names[0], ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.latest, 'key')
        return tls.wrap_socket(link, server_side=True), address
plain, secure = h.ThreadingHTTPServer(('127.0.0.1', 0), h.SimpleHTTPRequestHandler), Secure(('127.0.0.1', 0), Handler)
threading.Thread(target=plain.serve_forever).start()
print(secure.server_port, file=open('port', 'w'), flush=True)
secure.serve_forever()";

struct Server(Scratch, Child);

impl Server {
    /// The certificates `own` and `elsewhere` are trusted, and `unknown` is not.
    fn with(certificates: &[&str]) -> Self {
        let scratch = Scratch::with_walker();
        let script = "openssl genrsa -out key 2048
            sign() { openssl req -x509 -key key -out $1 -subj /CN=$1 -addext subjectAltName=$2; }
            sign own IP:127.0.0.1,DNS:localhost; sign unknown IP:127.0.0.1,DNS:localhost; sign elsewhere DNS:camera.invalid
            cat own elsewhere > trusted; touch heard";
        scratch.sh(script).ok();
        let child = Command::new("python3")
            .args(["-c", SERVER])
            .args(certificates)
            .current_dir(scratch.path(""))
            .stderr(Stdio::null())
            .spawn();
        let server = Self(scratch, child.unwrap());
        eventually(|| server.0.path("port").exists() && server.0.text("port").ends_with('\n'));
        server
    }

    fn read(&self, scheme: &str, path: &str, flags: &str) -> Ran {
        let url = format!("{scheme}://localhost:{}/{path}", self.0.text("port").trim());
        self.0.sh(&format!(
            "export SSL_CERT_FILE=trusted; reprocs separate {url} -q --set input.timeout=3 --report - {flags}"
        ))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.1.kill().and_then(|()| self.1.wait()).unwrap();
    }
}

/// Some builds of FFmpeg cannot check a host's name, and must say so.
fn cannot_check(ran: &Ran) -> bool {
    ran.stderr.contains("built on OpenSSL") && ran.status == 1
}

#[test]
fn a_trusted_certificate_passes_in_silence() {
    let ran = Server::with(&["own"]).read("https", "in.mp4", STRICT);
    assert!(cannot_check(&ran) || (ran.status == 0 && ran.stderr.is_empty()), "{}", ran.stderr);
}

#[test]
fn an_untrusted_certificate_or_another_hosts_is_a_refusal_or_a_warning() {
    for certificate in ["unknown", "elsewhere"] {
        let server = Server::with(&[certificate]);
        server.read("https", "in.mp4", STRICT).ends(1, "input.require_certificate refuses");
        assert_eq!(server.0.text("heard"), "");
        server.read("https", "in.mp4", "").ends(0, "warning: the certificate of https://localhost");
    }
}

#[test]
fn a_redirect_to_http_is_a_refusal_or_a_warning() {
    let server = Server::with(&["own"]);
    let refused = server.read("https", "plain", STRICT);
    assert!(
        cannot_check(&refused) || (refused.status == 1 && refused.stderr.contains("from https to http")),
        "{}",
        refused.stderr
    );
    server.read("https", "plain", "").ends(0, "from https to http");
}

#[test]
fn nothing_is_sent_over_a_connection_that_was_not_checked() {
    for scheme in ["rtsps", "rtmps", "https"] {
        let server = Server::with(&["own", "unknown"]);
        assert_eq!(server.read(scheme, "none", STRICT).status, 1);
        assert!(!server.0.text("heard").contains("unknown"), "{scheme}");
    }
}
