/// Why a tracker or a subtractor refused its input or could not go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range, or contradicts another.
    #[error("{0}")]
    Setting(String),
    /// The data has the wrong shape or holds an infinite value.
    #[error("{0}")]
    Input(String),
    /// A factorisation failed, which in practice means that squares of the values overflow.
    #[error("a matrix factorisation failed: the values are too large to square, so scale them down")]
    Numerical,
    /// Offline mode could not keep its notes between passes.
    #[error("offline mode cannot use its scratch storage")]
    Storage(#[from] std::io::Error),
    /// A model or config file cannot be read or written. If it is damaged, the kind is `InvalidData`.
    #[error(transparent)]
    File(std::io::Error),
    /// The flag that was given to [`cancellable`](crate::cancellable) was set.
    #[error("the work was cancelled")]
    Cancelled,
}

impl From<ndarray_linalg::error::LinalgError> for Error {
    fn from(_: ndarray_linalg::error::LinalgError) -> Self {
        Self::Numerical
    }
}
