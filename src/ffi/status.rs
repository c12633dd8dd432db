//! The one guard round every call: it turns errors and panics into a code and a message.

use std::cell::{Cell, RefCell};
use std::ffi::{CString, c_char, c_int};
use std::panic::{self, AssertUnwindSafe};

use once_cell::sync::OnceCell;

use super::arguments::write_optional;
use super::constants::{AMRP_OK, AMRP_VERSION_MAJOR, AMRP_VERSION_MINOR, AMRP_VERSION_PATCH, ERRORS};
use crate::error::{Result, error};
use crate::runtime::float_env;

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
    static PANIC_PLACE: Cell<String> = const { Cell::new(String::new()) };
}

/// The message of the last call that failed on this thread, or "" if none has. It names the argument, its value and
/// the remedy, and stays valid until another call fails on this thread.
#[unsafe(no_mangle)]
pub extern "C" fn amrp_last_error() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// The version of the library that is linked, which may be later than the header's. Any output may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn amrp_version(major: *mut c_int, minor: *mut c_int, patch: *mut c_int) -> c_int {
    write_optional(major, [AMRP_VERSION_MAJOR]);
    write_optional(minor, [AMRP_VERSION_MINOR]);
    write_optional(patch, [AMRP_VERSION_PATCH]);
    AMRP_OK
}

/// Runs the body of a C function.
pub(super) fn guard(body: impl FnOnce() -> Result<()>) -> c_int {
    let _env = float_env::enter();
    silence_panics();
    let error = match panic::catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return AMRP_OK,
        Ok(Err(error)) => error,
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            let place = PANIC_PLACE.try_with(Cell::take).unwrap_or_default();
            error!(Internal, "a fault in amrpoisson{place}: {}; please report it", text.unwrap_or("no message"))
        }
    };
    let message = CString::new(error.to_string().replace('\0', " ")).unwrap_or_default();
    // A thread that is being torn down has nowhere to keep a message; the code still tells.
    drop(MESSAGE.try_with(|last| last.replace(message)));
    ERRORS.encode(error.kind())
}

/// Keeps a panic inside the library from printing. Other Rust code in the process keeps its own hook.
fn silence_panics() {
    static INSTALLED: OnceCell<()> = OnceCell::new();
    if std::thread::panicking() {
        return;
    }
    INSTALLED.get_or_init(|| {
        let others = panic::take_hook();
        panic::set_hook(Box::new(move |info| match info.location().filter(|_| float_env::inside_library()) {
            Some(place) => PANIC_PLACE.try_with(|last| last.set(format!(" at {place}"))).unwrap_or(()),
            None => others(info),
        }));
    });
}
