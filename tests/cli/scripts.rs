//! The scripts that users run.

use std::net::{TcpListener, TcpStream};
use std::process::Command;

use crate::harness::{Scratch, eventually};

/// Makes `data/walk`, a sequence whose ground truth is our own masks.
const SEQUENCE: &str =
    "mkdir -p data/walk/groundtruth; cp in.mp4 data/walk/input.mp4; reprocs separate in.mp4 --masks own -q
    for frame in 000040 000050; do cp own/bin$frame.png data/walk/groundtruth/gt$frame.png; done";

#[test]
fn a_batch_survives_bad_files_and_hostile_names_and_resumes() {
    let scratch = Scratch::with_walker();
    scratch.sh(SEQUENCE).ok();
    scratch.sh(r#"for name in '=1+1' '$(touch ran) `touch ran`; {} {=1=}' $'two\nlines' "it's" '-x'; do cp in.mp4 "data/$name.mp4"; done; echo junk > data/bad.avi"#).ok();
    let table = scratch.sh("$ROOT/scripts/batch data results").ends(1, "7 of 7 inputs to do").text();
    assert_eq!((table.matches("| done").count(), table.matches("| failed").count()), (6, 1), "{table}");
    assert!(table.contains("1.0000") && !scratch.path("ran").exists());
    let summary = scratch.text("results/summary.csv");
    assert!(summary.contains("\n'=1+1.mp4,done,100,") && summary.contains("\n'-x.mp4,"));
    scratch.sh("cp in.mp4 data/bad.avi; $ROOT/scripts/batch data results").ends(0, "1 of 7 inputs to do");
}

#[test]
fn a_batch_runs_from_tcsh_takes_gifs_and_folders_and_notices_new_flags() {
    let scratch = Scratch::with_walker();
    scratch.sh("mkdir -p data/stills; ff -i in.mp4 -frames:v 12 data/stills/%d.png; ff -i in.mp4 -frames:v 12 data/a.gif; touch data/notes.txt").ok();
    let ran = scratch
        .sh("SHELL=/usr/bin/tcsh tcsh -c '$ROOT/scripts/batch data results && true'")
        .ends(0, "left out: notes.txt");
    assert_eq!(ran.text().matches("| done").count(), 2);
    scratch.sh("$ROOT/scripts/batch data results -- --rank 2").ends(0, "2 of 2 inputs to do");
    scratch.sh("$ROOT/scripts/batch data results -- --rank 2").ends(0, "0 of 2 inputs to do");
}

#[test]
fn a_batch_installs_nothing() {
    let scratch = Scratch::with_walker();
    let bare = "mkdir data bin; cp in.mp4 data; touch hosts
        for tool in bash sh dirname python3; do ln -s $(PATH=/usr/bin:/bin command -v $tool) bin; done
        for tool in dpkg-query apt-get sudo; do echo \"echo > $PWD/asked\" > bin/$tool; chmod +x bin/$tool; done";
    scratch.sh(bare).ok();
    scratch.sh("PATH=$PWD/bin $ROOT/scripts/batch data results").ok();
    scratch.sh("PATH=$PWD/bin $ROOT/scripts/batch --hosts hosts data results").ends(2, "needs GNU parallel");
    scratch.sh("REPROCS= PATH=$PWD/bin $ROOT/scripts/batch data results").ends(1, "run scripts/setup first");
    assert!(!scratch.path("asked").exists());
}

#[test]
fn a_batch_spreads_over_ssh() {
    let scratch = Scratch::with_walker();
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let here = scratch.path("").display().to_string();
    scratch.write("sshd_config", format!("ListenAddress 127.0.0.1:{port}\nHostKey {here}host\nAuthorizedKeysFile {here}user.pub\nStrictModes no\nPidFile none\nPasswordAuthentication no\n"));
    scratch.write("ssh_config", format!("Port {port}\nIdentityFile {here}user\nStrictHostKeyChecking no\nUserKnownHostsFile {here}known\nBatchMode yes\n"));
    scratch.write("hosts", format!("2/ssh -F {here}ssh_config 127.0.0.1\n"));
    let script =
        "for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done; mkdir -p /run/sshd 2>/dev/null || true
        mkdir data; cp in.mp4 'data/a $b.mp4'; cp in.mp4 data/c.mp4";
    scratch.sh(script).ok();
    let mut server = Command::new("/usr/sbin/sshd")
        .args(["-D", "-f", &format!("{here}sshd_config"), "-E", &format!("{here}log")])
        .spawn()
        .unwrap();
    eventually(|| TcpStream::connect(("127.0.0.1", port)).is_ok());
    let ran = scratch.sh("PARALLEL_HOME=$PWD $ROOT/scripts/batch --hosts hosts data results");
    server.kill().and_then(|()| server.wait()).unwrap();
    assert_eq!(ran.ok().text().matches("| done").count(), 2);
    assert!(scratch.text("log").contains("Accepted publickey"));
}

#[test]
fn accuracy_and_paper_videos_print_their_tables() {
    let scratch = Scratch::with_walker();
    scratch.sh(SEQUENCE).ok();
    assert!(scratch.sh("$ROOT/scripts/accuracy data").ok().text().contains("| 1.000 | 1.000 |"));
    scratch.sh("mkdir data/lobby; ff -i in.mp4 -s 32x24 data/lobby/input.mp4").ok();
    let table = scratch.sh("$ROOT/scripts/paper-videos data figures").ok().text();
    assert!(table.matches("missing").count() == 2 && table.contains("72.5") && table.contains("100 frames"), "{table}");
    assert_eq!(image::open(scratch.path("figures/lb.png")).unwrap().width(), 7 * 244);
}
