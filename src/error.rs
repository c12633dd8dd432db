//! The one error type: a kind for programs, and a message for people.

/// What kind of thing went wrong. Each kind is one `AMRP_ERROR_*` code of the C API.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is out of range, or belongs to another mesh.
    Argument,
    /// The call is out of order, or its handle is in use.
    State,
    /// Patches overlap, are misaligned or are badly nested.
    Mesh,
    /// The features asked for do not work together.
    Unsupported,
    /// A source, a boundary value or a result is NaN or infinite.
    NotFinite,
    /// The solve reached its cycle limit.
    NotConverged,
    /// The monitor cancelled the solve.
    Cancelled,
    /// Memory could not be had.
    OutOfMemory,
    /// A file cannot be read or written, or is malformed.
    File,
    /// A fault in the library itself.
    Internal,
    /// The communicator failed. The other ranks may not know.
    Communication,
}

impl ErrorKind {
    pub(crate) const ALL: [Self; 11] = [
        Self::Internal,
        Self::Argument,
        Self::State,
        Self::Mesh,
        Self::Unsupported,
        Self::NotFinite,
        Self::NotConverged,
        Self::Cancelled,
        Self::OutOfMemory,
        Self::File,
        Self::Communication,
    ];
}

/// A refused or failed call. The message names the argument, its value and the remedy.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: String) -> Self {
        Self { kind, message }
    }

    /// This error, with the words for where it was met.
    pub(crate) fn within(self, place: &str) -> Self {
        Self { message: format!("{place}, {}", self.message), ..self }
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// The result of every call that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// An [`Error`] of the given kind, with a formatted message.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::error::Error::new($crate::error::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns an [`Error`] of the given kind unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::error!($kind, $($message)+));
        }
    };
}

pub(crate) use {ensure, error};
