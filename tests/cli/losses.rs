//! Ways to lose footage or an earlier result.

use std::io::Read;
use std::process::Child;

use crate::harness::{Ran, Scratch};

/// A run on `in.y4m` that has begun to write, and cannot end until its standard output is read.
fn held_run(scratch: &Scratch, flags: &str) -> Child {
    let mut child = scratch.spawn(&format!("in.y4m --fg - {flags}"));
    child.stdout.as_mut().unwrap().read_exact(&mut [0; 100]).unwrap();
    child
}

fn finished(child: Child) -> Ran {
    child.wait_with_output().unwrap().into()
}

#[test]
fn no_output_replaces_what_a_playlist_plays() {
    let scratch = Scratch::with_walker();
    let script = r#"mkdir -p a/b; cp in.mp4 a/b/part.mp4; ln -s a/b linked; ln a/b/part.mp4 same.mp4
        printf "ffconcat version 1.0\r\nfile in.mp4\r\n  file 'a/inner.ffconcat'\r\n" > outer.ffconcat
        printf 'ffconcat version 1.0\nfile b/part.mp4\n' > a/inner.ffconcat; cp a/inner.ffconcat a/disguised.mp4
        ff -i in.mp4 -c copy -hls_segment_type fmp4 -hls_segment_filename a/hls%d.mp4 -master_pl_name top.m3u8 -b:v 1M a/list.m3u8
        ff -i in.mp4 -c copy -media_seg_name 'dash-$Number$.mp4' -init_seg_name first.mp4 a/list.mpd"#;
    scratch.sh(script).ok();
    let before = scratch.snapshot();
    for (input, output) in [
        ("outer.ffconcat --end 5", "linked/part.mp4"),
        ("in.mp4 a/disguised.mp4", "same.mp4"),
        ("a/top.m3u8", "a/hls0.mp4"),
        ("a/top.m3u8", "a/init.mp4"),
        ("a/list.mpd", "a/dash-1.mp4"),
        ("a/list.mpd", "a/first.mp4"),
        ("in.y4m", "- >> in.y4m"),
    ] {
        scratch.separate(&format!("{input} --overwrite --out {output}")).ends(1, "same as an input");
    }
    scratch.separate("- --overwrite --out in.mp4 < outer.ffconcat").ends(1, "may not open");
    assert_eq!(scratch.snapshot(), before);
    scratch.separate("outer.ffconcat --end 5 --out a/bg.mp4").ok();
}

#[test]
fn only_the_saved_model_may_replace_the_loaded_one_however_it_is_spelt() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.mp4 --save-model camera").ok();
    scratch.separate("in.mp4 --load-model camera --save-model $PWD/./camera --overwrite").ok();
    scratch.separate("in.mp4 --load-model camera --report $PWD/camera --overwrite").ends(1, "same as an input");
}

#[test]
fn two_runs_never_write_one_folder_whatever_exists_of_it() {
    let scratch = Scratch::with_walker();
    let first = held_run(&scratch, "--masks results/new/masks");
    for made in ["results", "results/new", "results/new/masks"] {
        scratch.sh(&format!("mkdir -p {made}; ln -sfn results other")).ok();
        scratch.separate("in.mp4 --masks other/new/masks --overwrite").ends(1, "another run is writing it");
    }
    finished(first).ok();
    assert_eq!((scratch.names("results/new").len(), scratch.names("results/new/masks").len()), (1, 100));
}

#[test]
fn what_a_killed_run_left_is_gone_before_the_next_one_writes() {
    let scratch = Scratch::with_walker();
    let mut killed = held_run(&scratch, "--out bg.y4m --masks m");
    let hidden = || scratch.names("").into_iter().filter(|name| name.ends_with(".partial")).collect::<Vec<_>>();
    let left = hidden();
    let living = held_run(&scratch, "--preview living.y4m");
    assert_eq!((left.len(), hidden().len()), (2, 3));
    killed.kill().and_then(|()| killed.wait()).unwrap();
    let next = held_run(&scratch, "--out bg.y4m");
    assert!(hidden().len() == 2 && hidden().iter().all(|name| !left.contains(name)));
    [living, next].into_iter().for_each(|run| drop(finished(run).ok()));
    assert_eq!(scratch.names(""), ["bg.y4m", "in.mp4", "in.y4m", "living.y4m"]);
}

#[test]
fn a_run_that_fails_at_its_last_output_leaves_all_as_they_were() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.mp4 --end 60 --out bg.mp4 --masks m --sensitivity 2").ok();
    let before = scratch.snapshot();
    let run = held_run(&scratch, "--out bg.mp4 --masks m --preview new/deep/p --report run.json --overwrite");
    scratch.sh("mkdir run.json").ok();
    finished(run).ends(1, "cannot write run.json");
    scratch.sh("rmdir run.json").ok();
    assert_eq!(scratch.snapshot(), before);

    // The disk fails while the masks are being moved.
    let source = r#"#define _GNU_SOURCE
        #include <dlfcn.h>
        #include <errno.h>
        #include <string.h>
        int rename(const char *from, const char *to) {
            if (strstr(from, ".partial/bin000030")) { errno = ENOSPC; return -1; }
            return ((int (*)(const char *, const char *))dlsym(RTLD_NEXT, "rename"))(from, to);
        }"#;
    let tools = Scratch::new();
    tools.write("fail.c", source);
    tools.sh("cc -shared -fPIC fail.c -o fail.so").ok();
    let preload = format!("LD_PRELOAD={}", tools.path("fail.so").display());
    scratch.sh(&format!("{preload} reprocs separate in.mp4 --out bg.mp4 --masks m --overwrite")).ends(1, "No space");
    assert_eq!(scratch.snapshot(), before);
}

#[test]
fn an_interrupted_run_keeps_the_earlier_result_and_can_be_resumed() {
    let scratch = Scratch::with_walker();
    scratch.ff("-stream_loop 9 -i in.mp4 in.y4m");
    scratch.separate("in.y4m --out bg.mp4 --masks m").ok();
    let (video, masks) = (scratch.read("bg.mp4"), scratch.masks("m"));
    let run = held_run(&scratch, "--train-frames 20 --out bg.mp4 --masks m --overwrite");
    scratch.sh(&format!("kill {}", run.id())).ok();
    finished(run).ends(130, "the earlier bg.mp4 is kept as");
    assert!(scratch.read("bg.previous.mp4") == video && scratch.masks("m.previous") == masks);

    let done = scratch.masks("m");
    assert!(done.len() < 1000);
    scratch.separate(&format!("in.y4m --start {} --masks m", done.len() + 1)).ok();
    let all = scratch.masks("m");
    assert!(all.len() == 1000 && done.iter().all(|(number, mask)| all[number] == *mask));
}

#[test]
fn resuming_keeps_the_masks_before_the_start_and_replaces_the_others_only_if_told() {
    let scratch = Scratch::with_walker();
    for input in ["in.y4m --start 51", "in.y4m --start 2s", "- --start 2s < in.y4m"] {
        scratch.sh("rm -rf m; mkdir m; for t in $(seq -w 000001 000120); do echo old > m/bin$t.png; done").ok();
        let before = scratch.snapshot();
        scratch.separate(&format!("{input} --masks m")).ends(1, "add --overwrite");
        assert_eq!(scratch.snapshot(), before);
        scratch.separate(&format!("{input} --masks m --overwrite")).ok();
        let are_old: Vec<bool> =
            scratch.names("m").iter().map(|name| scratch.read(&format!("m/{name}")) == b"old\n").collect();
        assert_eq!(are_old, [[true; 50], [false; 50]].concat(), "{input}");
        assert_eq!(scratch.names(""), ["in.mp4", "in.y4m", "m"]);
    }
}
