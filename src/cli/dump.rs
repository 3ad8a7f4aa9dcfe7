//! The hidden flags with which `scripts/train` records what a network sees. `training/dump.py` reads the file.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result};
use model::scene::SceneSettings;
use model::scene::foreground::probe::{Probe, Snapshot};

#[derive(Clone, clap::Args)]
pub struct DumpArguments {
    #[arg(long, hide = true, requires = "dump_frames")]
    dump_features: Option<PathBuf>,
    #[arg(long, hide = true, value_delimiter = ',')]
    dump_frames: Vec<u64>,
    /// Those of the matte network, not the support network's.
    #[arg(long, hide = true)]
    dump_matte: bool,
}

impl DumpArguments {
    pub fn attach_to(&self, settings: &mut SceneSettings) -> Result<()> {
        *if self.dump_matte { &mut settings.matte_probe } else { &mut settings.probe } = self.probe()?;
        Ok(())
    }

    fn probe(&self) -> Result<Option<Probe>> {
        let Some(path) = self.dump_features.clone() else { return Ok(None) };
        let file = std::fs::File::create_new(&path).with_context(|| format!("cannot write {}", path.display()))?;
        let (out, frames) = (Mutex::new(Some(BufWriter::with_capacity(1 << 20, file))), self.dump_frames.clone());
        Ok(Some(Probe(Arc::new(move |snapshot: &Snapshot| {
            let mut out = out.lock().unwrap_or_else(PoisonError::into_inner);
            let written =
                out.as_mut().filter(|_| frames.contains(&snapshot.origin.frame)).map(|out| write(snapshot, out));
            if let Some(Err(error)) = written {
                super::tell(&format!("reprocs: warning: cannot write {}: {error}", path.display()));
                *out = None;
            }
        }))))
    }
}

fn write(Snapshot { origin, pair, scale, tiles, workspace }: &Snapshot, out: &mut impl Write) -> io::Result<()> {
    let (grid, (across, down)) = (pair.grid, tiles.size());
    let wholes =
        [origin.frame as usize, origin.is_sample.into(), grid.width, grid.height, across, down].map(|n| n as u32);
    out.write_all(bytemuck::cast_slice(&wholes))?;
    out.write_all(bytemuck::cast_slice(&[
        *scale,
        origin.warp.across,
        origin.warp.down,
        origin.warp.zoom,
        origin.warp.turn,
    ]))?;
    out.write_all(bytemuck::cast_slice(&pair.model[..pair.grid.cells()]))?;
    out.write_all(&tiles.to_bytes())?;
    for map in [workspace.input(), workspace.output()] {
        (0..map.height).try_for_each(|y| out.write_all(map.row(y).as_flattened()))?;
    }
    out.flush()
}
