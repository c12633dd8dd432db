# The target amrpoisson_object, which builds AMRPOISSON_OBJECT: all of the Rust code, with only the API global. It is
# always optimised: nobody debugs a slow solver.
find_program(AMRPOISSON_CARGO cargo HINTS $ENV{CARGO_HOME}/bin $ENV{HOME}/.cargo/bin)
if(NOT AMRPOISSON_CARGO)
  message(FATAL_ERROR "amrpoisson is built with Rust, and cargo was not found. Install Rust, set AMRPOISSON_CARGO, "
    "or use the binary archive.")
endif()
set(AMRPOISSON_CARGO_TARGET_DIR ${PROJECT_BINARY_DIR}/cargo CACHE PATH "Where cargo builds")

set(archive ${AMRPOISSON_CARGO_TARGET_DIR}/release/libamrpoisson.a)
add_custom_target(amrpoisson_cargo
  COMMAND ${AMRPOISSON_CARGO} build --release --lib --locked --target-dir ${AMRPOISSON_CARGO_TARGET_DIR}
  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
  BYPRODUCTS ${archive}
  USES_TERMINAL VERBATIM)

# Cargo's archive also defines Rust's runtime, and weak copies of sqrt, cbrt, fmod and more, which would clash with
# another Rust library or displace the host's libm. Linking it into one object lets those become local.
set(AMRPOISSON_OBJECT ${PROJECT_BINARY_DIR}/amrpoisson.o)
if(APPLE)
  set(link COMMAND ${CMAKE_C_COMPILER} -r -nostdlib -Wl,-force_load,${archive} -Wl,-exported_symbol,_amrp_* -Wl,-exported_symbol,_amrp77_* -o ${AMRPOISSON_OBJECT})
else()
  set(link
    COMMAND ${CMAKE_LINKER} -r --force-group-allocation --whole-archive ${archive} -o whole.o
    COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=amrp_* --keep-global-symbol=amrp77_* --strip-debug
      --remove-section=.llvmbc --remove-section=.llvmcmd whole.o
    COMMAND ${CMAKE_LINKER} -r --gc-sections --gc-keep-exported whole.o -o ${AMRPOISSON_OBJECT}
    COMMAND ${CMAKE_OBJCOPY} --strip-unneeded --wildcard --keep-symbol=*amrpoisson* ${AMRPOISSON_OBJECT}
    COMMAND ${CMAKE_COMMAND} -E rm whole.o)
endif()
add_custom_command(OUTPUT ${AMRPOISSON_OBJECT} ${link} DEPENDS ${archive} VERBATIM)
add_custom_target(amrpoisson_object DEPENDS ${AMRPOISSON_OBJECT})
add_dependencies(amrpoisson_object amrpoisson_cargo)
