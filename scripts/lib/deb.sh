# shellcheck shell=bash
# Sourced by the scripts that build a .deb.

# Builds a .deb in folder $1 from the program $2, whose Debian architecture is $3, whose Rust target is $4, and which
# depends on $5. The function run_packaged must run that program, and $6 is the root of the libraries in it.
build_deb() (
    local packages=$1 program=$2 architecture=$3 rust_target=$4 depends=$5 system=$6 here tree page
    here=$(dirname "${BASH_SOURCE[0]}")
    tree=$(mktemp -d)
    trap 'rm -rf "$tree"' EXIT
    umask 022
    chmod 755 "$tree"
    install -D --strip --strip-program="${STRIP:-strip}" "$program" "$tree/usr/bin/reprocs"
    add() { install -D -m 644 /dev/stdin "$tree/usr/share/$1"; }
    run_packaged completions man | gzip -9n | add man/man1/reprocs.1.gz
    run_packaged completions bash | add bash-completion/completions/reprocs
    run_packaged completions zsh | add zsh/vendor-completions/_reprocs
    run_packaged completions fish | add fish/vendor_completions.d/reprocs.fish
    python3 -B "$here/notices.py" reprocs "$rust_target" "$system/usr/share/doc/libopenblas-dev/copyright" | add doc/reprocs/NOTICES.txt
    (cd "$here/../.." && for page in README.md CHANGELOG.md python/README.md docs/* configs/*; do add "doc/reprocs/$page" <"$page"; done)

    mkdir "$tree/DEBIAN"
    cat >"$tree/DEBIAN/control" <<CONTROL
Package: reprocs
Version: $(run_packaged --version | cut -d' ' -f2)
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-reprocs maintainers}${DEBEMAIL:+ <$DEBEMAIL>}
Installed-Size: $(du -sk "$tree/usr" | cut -f1)
Depends: $depends
Section: video
Priority: optional
Description: split fixed-camera video into background and foreground
 It writes both videos and a mask for each frame, and finds the events in long
 recordings, by robust subspace tracking (s-ReProCS).
CONTROL
    dpkg-deb --root-owner-group --build "$tree" "$packages" >&2
)
