# The target amrpoisson_cargo, which builds AMRPOISSON_ARCHIVE. It is always optimised: nobody debugs a slow solver.
find_program(AMRPOISSON_CARGO cargo HINTS $ENV{CARGO_HOME}/bin $ENV{HOME}/.cargo/bin)
if(NOT AMRPOISSON_CARGO)
  message(FATAL_ERROR "amrpoisson is built with Rust, and cargo was not found. Install Rust, or set AMRPOISSON_CARGO.")
endif()
set(AMRPOISSON_CARGO_TARGET_DIR ${PROJECT_BINARY_DIR}/cargo CACHE PATH "Where cargo builds")

set(AMRPOISSON_ARCHIVE ${AMRPOISSON_CARGO_TARGET_DIR}/release/libamrpoisson.a)
set(AMRPOISSON_SYSTEM_LIBRARIES pthread ${CMAKE_DL_LIBS} m)
add_custom_target(amrpoisson_cargo
  COMMAND ${AMRPOISSON_CARGO} build --release --lib --locked --target-dir ${AMRPOISSON_CARGO_TARGET_DIR}
  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
  BYPRODUCTS ${AMRPOISSON_ARCHIVE}
  USES_TERMINAL VERBATIM)
