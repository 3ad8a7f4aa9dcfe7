//! Running the program and FFmpeg, and reading what they wrote.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use image::GrayImage;
use serde_json::Value;

/// With these flags nothing is foreground, so `--out` has the input's own pictures.
pub const AS_IT_IS: &str = "--preset paper --rank 1 --set omega_supp=1e9 --background filled";

/// `REPROCS_UNDER_TEST` names another build, such as one for another processor or FFmpeg.
pub fn program() -> String {
    std::env::var("REPROCS_UNDER_TEST").unwrap_or_else(|_| env!("CARGO_BIN_EXE_reprocs").to_owned())
}

pub struct Scratch(tempfile::TempDir);

pub struct Ran {
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code().unwrap_or(-1),
            stdout: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        self.ends(0, "")
    }

    #[track_caller]
    pub fn ends(self, status: i32, message: &str) -> Self {
        assert!(
            self.status == status && self.stderr.contains(message),
            "wanted {status} and {message:?}, got {}: {}",
            self.status,
            self.stderr
        );
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    /// A bash script in which `reprocs` is the program, `ff` a quiet FFmpeg and `$ROOT` the project.
    fn command(&self, script: &str) -> Command {
        let mut command = Command::new("bash");
        let prelude = r#"set -eo pipefail; reprocs() { timeout -s KILL 200 "$REPROCS" "$@"; }; ff() { ffmpeg -nostdin -v error -y "$@"; }"#;
        command.args(["-c", &format!("{prelude}\n{script}")]).current_dir(self.0.path()).stdin(Stdio::null());
        command.env("REPROCS", program()).env("ROOT", env!("CARGO_MANIFEST_DIR"));
        command.env("no_proxy", "127.0.0.1,localhost");
        command
    }

    pub fn sh(&self, script: &str) -> Ran {
        self.command(script).output().unwrap().into()
    }

    #[track_caller]
    pub fn ff(&self, arguments: &str) {
        self.sh(&format!("ff {arguments}")).ok();
    }

    pub fn separate(&self, arguments: &str) -> Ran {
        self.sh(&format!("reprocs separate {arguments}"))
    }

    #[track_caller]
    pub fn report(&self, arguments: &str) -> Value {
        self.separate(&format!("{arguments} --report -")).ok().json()
    }

    /// Starts `separate` with pipes for all three streams.
    pub fn spawn(&self, arguments: &str) -> Child {
        // Under nohup, it would inherit an ignored SIGHUP.
        let mut command = self.command(&format!("exec env --default-signal=HUP \"$REPROCS\" separate {arguments}"));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    pub fn names(&self, folder: &str) -> Vec<String> {
        let mut names: Vec<String> = self
            .path(folder)
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name().to_string_lossy().into())
            .collect();
        names.sort();
        names
    }

    /// Opens a page in Chromium with a `script` at its end, and returns the log once that has the word "seen".
    pub fn browse(&self, page: &str, script: &str) -> String {
        self.write("scripted.html", format!("{}<script>{{{script}}}</script>", self.text(page)));
        let browse = "HOME=$PWD timeout 100 chromium --headless --no-sandbox --disable-background-networking --host-resolver-rules='MAP * ~NOTFOUND' \
            --enable-logging=stderr --remote-debugging-pipe file://$PWD/scripted.html 3< <(sleep 100 2>/dev/null) 4>/dev/null >log 2>&1 &
            for wait in $(seq 600); do grep -qs 'seen ' log && break; sleep 0.1; done; kill $!; pkill -P $$ || true; cat log";
        self.sh(browse).text()
    }

    /// Every name and checksum in the folder.
    pub fn snapshot(&self) -> String {
        self.sh("find . | sort; find . -type f -exec cksum {} + | sort").ok().text()
    }

    pub fn masks(&self, folder: &str) -> BTreeMap<usize, GrayImage> {
        let load = |name: String| {
            (name[3..9].parse().unwrap(), image::open(self.path(folder).join(name)).unwrap().into_luma8())
        };
        self.names(folder).into_iter().map(load).collect()
    }

    /// Every frame as a player shows it, in `pixels`, end to end.
    pub fn decode(&self, name: &str, pixels: &str) -> Vec<u8> {
        self.sh(&format!("ff -i {name} -vsync passthrough -sws_flags bicubic+accurate_rnd+full_chroma_int -f rawvideo -pix_fmt {pixels} -")).ok().stdout
    }

    /// The values of a video stream's fields, as ffprobe orders them.
    pub fn probe(&self, name: &str, fields: &str) -> String {
        let found = self
            .sh(&format!(
                "ffprobe -v error -select_streams v:0 -count_frames -show_entries {fields} -of default=nw=1:nk=1 {name}"
            ))
            .ok();
        found.text().split_whitespace().collect::<Vec<_>>().join(" ")
    }
}

pub fn numbers(values: &Value) -> Vec<f64> {
    values.as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

pub fn mean_difference(a: &[u8], b: &[u8]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| f64::from(a.abs_diff(*b))).sum::<f64>() / a.len() as f64
}

/// The F-measure of pairs of (found, wanted).
pub fn f_measure(pixels: impl Iterator<Item = (bool, bool)>) -> f64 {
    let (hits, errors) = pixels.fold((0, 0), |(hits, errors), (found, wanted)| {
        (hits + u64::from(found && wanted), errors + u64::from(found != wanted))
    });
    2.0 * hits as f64 / (2 * hits + errors) as f64
}

/// Waits for something that must happen; the limit only turns a hang into a failure.
#[track_caller]
pub fn eventually(mut happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !happened() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}
