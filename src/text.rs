//! Text of unknown encoding.

use std::borrow::Cow;

/// Decodes bytes as UTF-8 if they are, and else a character for each byte, so that different names stay different.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(|&byte| char::from(byte)).collect(), Cow::Borrowed)
}
