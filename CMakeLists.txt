# Builds the library with cargo, and gives it to CMake projects as amrpoisson::amrpoisson. A project that has enabled
# Fortran also gets the modules, compiled with its own compiler, as amrpoisson::fortran. Where there is an
# MPI, amrpoisson::mpi is compiled with it.
cmake_minimum_required(VERSION 3.18)
file(STRINGS Cargo.toml version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9.]+" version "${version}")
project(amrpoisson VERSION ${version} LANGUAGES C)

include(cmake/cargo.cmake)

# The shared library is linked here from cargo's archive, which gives it a SONAME and hides all but the API.
add_library(amrpoisson SHARED cmake/anchor.c)
add_library(amrpoisson::amrpoisson ALIAS amrpoisson)
add_dependencies(amrpoisson amrpoisson_cargo)
set_target_properties(amrpoisson PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION 0 LINK_DEPENDS "${AMRPOISSON_ARCHIVE}")
target_include_directories(amrpoisson PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
if(APPLE)
  target_link_options(amrpoisson PRIVATE
    "LINKER:-force_load,${AMRPOISSON_ARCHIVE}" LINKER:-dead_strip "LINKER:-exported_symbol,_amrp_*")
else()
  target_link_options(amrpoisson PRIVATE
    "LINKER:--whole-archive,${AMRPOISSON_ARCHIVE},--no-whole-archive" LINKER:--gc-sections LINKER:--strip-debug
    "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map")
endif()
target_link_libraries(amrpoisson PRIVATE ${AMRPOISSON_SYSTEM_LIBRARIES})

option(AMRPOISSON_MPI "Build amrpoisson::mpi if an MPI is found" ON)
if(AMRPOISSON_MPI)
  find_package(MPI QUIET COMPONENTS C)
endif()
if(AMRPOISSON_MPI AND MPI_C_FOUND)
  add_library(amrpoisson_mpi SHARED mpi/communicator.c)
  add_library(amrpoisson::mpi ALIAS amrpoisson_mpi)
  set_target_properties(amrpoisson_mpi PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
  target_link_libraries(amrpoisson_mpi PUBLIC amrpoisson::amrpoisson MPI::MPI_C)
endif()

if(CMAKE_Fortran_COMPILER_LOADED)
  add_library(amrpoisson_fortran STATIC include/amrpoisson.f90 include/amrpoisson_mpi.f90)
  add_library(amrpoisson::fortran ALIAS amrpoisson_fortran)
  set_target_properties(amrpoisson_fortran PROPERTIES
    Fortran_MODULE_DIRECTORY ${PROJECT_BINARY_DIR}/modules POSITION_INDEPENDENT_CODE ON)
  target_include_directories(amrpoisson_fortran PUBLIC ${PROJECT_BINARY_DIR}/modules)
  target_link_libraries(amrpoisson_fortran PUBLIC amrpoisson::amrpoisson)
endif()
