//! Flags, presets and configs, and the refusals that come before any work.

use crate::harness::Scratch;

#[test]
fn bad_requests_get_one_message_and_change_nothing() {
    let scratch = Scratch::with_walker();
    scratch.write("typo.toml", "rank = 3\nalpah = 2\n");
    scratch.write("huge.toml", "#".repeat(2 << 20));
    scratch.write("old.mp4", "precious");
    scratch.write("notes.txt", "words\n".repeat(2000));
    scratch.sh("ln -s in.mp4 link.mp4; ln in.mp4 hard.mp4; mkdir full nothing; touch full/file empty.mp4; ff -f lavfi -i sine=d=1 sound.m4a").ok();
    scratch.sh("ff -i in.mp4 -c copy whole.mp4; head -c 9000 whole.mp4 > unfinished.mp4").ok();
    let before = scratch.snapshot();
    for (arguments, status, message) in [
        ("gone.mp4 --out bg.mp4", 1, "cannot read gone.mp4: No such file"),
        ("empty.mp4 --out bg.mp4", 1, "empty.mp4 is empty"),
        ("old.mp4 --masks new/masks", 1, "cannot read old.mp4"),
        ("notes.txt --out bg.mp4", 1, "cannot read notes.txt"),
        ("sound.m4a --out bg.mp4", 1, "no video stream"),
        ("unfinished.mp4 --out bg.mp4", 1, "recording is unfinished"),
        ("nothing --out bg.mp4", 1, "holds no pictures"),
        (
            "in.mp4 --out bg.mp4 --config typo.toml",
            2,
            "typo.toml, line 2: unknown key `alpah`; the nearest valid key is `alpha`",
        ),
        ("in.mp4 --out bg.mp4 --config huge.toml", 1, "limit of 1 MiB"),
        ("in.mp4 --out bg.mp4 --preset nope", 2, "no preset `nope`"),
        ("in.mp4 --out bg.mp4 --rank 30 --train-frames 20", 2, "rank 30 is above t_train 20"),
        ("in.mp4 --out bg.mp4 --rank 900 --train-frames 2000", 2, "rank is 900, but must be from 0 to 512"),
        ("in.mp4 --out bg.mp4 --set alpha=99999", 2, "alpha is 99999"),
        ("in.mp4 --out bg.mp4 --sensitivity nan", 2, "sensitivity is NaN"),
        ("in.mp4 --out bg.mp4 --start 9 --end 3", 2, "is after --end"),
        ("in.mp4 --out bg.mp4 --start 500", 1, "no frame of in.mp4 lies between"),
        ("in.mp4 --out bg.gif", 2, "extension .gif"),
        ("in.mp4 --fg fg.mp4 --foreground alpha", 2, "cannot hold alpha"),
        ("in.mp4 --fg fg.webm", 2, "only by --fg with --foreground alpha"),
        ("in.mp4 --out ./in.mp4 --overwrite", 1, "same as an input"),
        ("in.mp4 --out link.mp4 --overwrite", 1, "same as an input"),
        ("in.mp4 --out hard.mp4 --overwrite", 1, "same as an input"),
        ("in.mp4 --out a.mp4 --fg nothing/../a.mp4", 1, "--out and --fg are the same output"),
        ("in.mp4 --masks m --out old.mp4", 1, "old.mp4 already exists; add --overwrite"),
        ("in.mp4 --masks full", 1, "full already exists"),
        ("in.mp4 --out gone/bg.mp4", 1, "there is no folder"),
        ("in.mp4 --masks old.mp4/m", 1, "cannot write old.mp4/m: Not a directory"),
    ] {
        let ran = scratch.separate(arguments).ends(status, message);
        assert_eq!(ran.stderr.lines().count(), 1, "{}", ran.stderr);
        assert_eq!(scratch.snapshot(), before, "{arguments}");
    }
    scratch.separate("in.mp4").ends(2, "required");
}

#[test]
fn settings_apply_in_order_from_a_config_as_windows_saves_it() {
    let scratch = Scratch::with_walker();
    let text = "\u{feff}rank = 3\r\nK = 2\r\n[scene]\r\nsensitivity = 2\r\n";
    scratch.write("mine.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    let settings = &scratch.report("in.mp4 --preset paper --config mine.toml --rank 4")["settings"];
    assert_eq!([&settings["sample_rows"], &settings["alpha"], &settings["K"], &settings["rank"]], [4096, 60, 2, 4]);
    assert_eq!(settings["scene"]["sensitivity"], 2.0);
}

#[test]
fn a_printed_preset_and_its_file_are_that_preset() {
    let scratch = Scratch::with_walker();
    let listed = scratch.sh("reprocs presets").ok().text();
    assert_eq!(
        listed.lines().map(|line| line.split(' ').next().unwrap()).collect::<Vec<_>>(),
        ["default", "paper", "mr", "sl", "lb", "synthetic"]
    );
    scratch.sh("reprocs presets lb > lb.toml").ok();
    let settings = |flags: &str| scratch.report(&format!("in.mp4 --end 12 {flags}"))["settings"].clone();
    let preset = settings("--preset lb");
    assert_eq!([&preset["t_train"], &preset["rank"], &preset["alpha"], &preset["K"]], [400, 40, 60, 3]);
    assert_eq!([settings("--config lb.toml"), settings("--config $ROOT/configs/lb.toml")], [preset.clone(), preset]);
}

#[test]
fn help_completions_and_the_man_page_know_the_flags() {
    let scratch = Scratch::new();
    assert!(scratch.sh("reprocs --help").ok().text().contains("Examples:"));
    for command in ["separate --help", "completions bash", "completions zsh", "completions fish", "completions man"] {
        assert!(scratch.sh(&format!("reprocs {command}")).ok().text().contains("sensitivity"), "{command}");
    }
}

#[test]
fn a_terminal_gets_a_progress_bar_unless_quiet() {
    let scratch = Scratch::with_walker();
    let shown = |flags| {
        scratch
            .sh(&format!("TERM=xterm script -qec \"$REPROCS separate in.mp4 --masks m --overwrite {flags}\" /dev/null"))
            .ok()
            .text()
    };
    assert!(shown("").contains(" left"));
    assert_eq!(shown("--quiet"), "");
}
