//! Files that take the place of older ones only when all of them are whole.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result, error};

/// Each file's temporary path and its own. Those that are not committed are removed.
#[derive(Default)]
pub(super) struct Staging(Vec<(PathBuf, PathBuf)>);

pub(super) fn failure(path: &Path, cause: &io::Error) -> Error {
    error!(File, "\"{}\" cannot be written: {cause}", path.display())
}

impl Staging {
    pub(super) fn write(
        &mut self,
        path: &Path,
        contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<()> {
        let attempt = || {
            // A link goes on leading to the file, and nothing but a file is ever replaced.
            let path = path.canonicalize().unwrap_or_else(|_| path.into());
            if path.file_name().is_none() || (path.exists() && !path.is_file()) {
                return Err(io::Error::other("it is not a regular file"));
            }
            let beside = |attempt: usize| {
                path.with_file_name(format!(".{}-{}-{attempt}.part", std::process::id(), self.0.len()))
            };
            let mut attempts =
                (0..).map(beside).map(|temporary| File::create_new(&temporary).map(|file| (temporary, file)));
            let is_taken = |attempt: &io::Result<_>| {
                attempt.as_ref().is_err_and(|cause| cause.kind() == io::ErrorKind::AlreadyExists)
            };
            let (temporary, file) = attempts.find(|attempt| !is_taken(attempt)).expect("the attempts never end")?;
            self.0.push((temporary, path));
            let mut file = BufWriter::new(file);
            contents(&mut file)?;
            file.into_inner().map(drop).map_err(io::IntoInnerError::into_error)
        };
        attempt().map_err(|cause| failure(path, &cause))
    }

    pub(super) fn commit(self) -> Result<()> {
        self.0.iter().try_for_each(|(temporary, path)| {
            std::fs::rename(temporary, path).map_err(|cause| failure(path, &cause))
        })?;
        let mut done = self;
        done.0.clear();
        Ok(())
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        self.0.iter().for_each(|(temporary, _)| _ = std::fs::remove_file(temporary));
    }
}
