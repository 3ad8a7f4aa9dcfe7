//! A change of the background, as it is reported.

use serde::{Deserialize, Serialize};
use subspace::Change;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// The paper's test found a new direction.
    Subspace,
    /// It was given in `change_times`.
    Known,
    /// Lights were switched.
    Light,
    /// A cut or a moved camera: the model was learned again.
    Relearn,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SceneChange {
    pub kind: Cause,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strength: Option<f64>,
}

impl SceneChange {
    /// Whether the light or the view has changed.
    pub fn is_new_mode(self) -> bool {
        matches!(self.kind, Cause::Light | Cause::Relearn)
    }
}

impl From<Change> for SceneChange {
    fn from(change: Change) -> Self {
        Self { kind: if change.strength.is_some() { Cause::Subspace } else { Cause::Known }, strength: change.strength }
    }
}
