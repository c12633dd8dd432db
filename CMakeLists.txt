# Builds the library with cargo, installs it, and gives it to CMake projects. docs/installing.md lists the targets.
cmake_minimum_required(VERSION 3.18)
file(STRINGS Cargo.toml version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9.]+" version "${version}")
project(amrpoisson VERSION ${version} LANGUAGES C)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" is_top_level)
option(AMRPOISSON_STATIC "Make amrpoisson::amrpoisson, ::fortran and ::mpi link the static libraries" OFF)
option(AMRPOISSON_MPI "Provide amrpoisson::mpi if an MPI is found" ON)
option(AMRPOISSON_INSTALL "Install amrpoisson's libraries, headers and package files" ${is_top_level})

include(GNUInstallDirs)
include(cmake/cargo.cmake)
include(cmake/companions.cmake)

# Gives a library of either kind its file name and the headers.
function(amrpoisson_name target name)
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name} LINKER_LANGUAGE C POSITION_INDEPENDENT_CODE ON
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
  target_include_directories(${target} PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
endfunction()

foreach(kind shared static)
  string(TOUPPER ${kind} type)
  add_library(amrpoisson_${kind} ${type} ${AMRPOISSON_OBJECT})
  add_library(amrpoisson::${kind} ALIAS amrpoisson_${kind})
  add_dependencies(amrpoisson_${kind} amrpoisson_object)
  amrpoisson_name(amrpoisson_${kind} amrpoisson)
  set_target_properties(amrpoisson_${kind} PROPERTIES EXPORT_NAME ${kind})
  target_link_libraries(amrpoisson_${kind} PRIVATE pthread ${CMAKE_DL_LIBS} m)
endforeach()
if(NOT APPLE)
  # A worker's thread-local destructors and the panic hook must outlive a dlclose.
  target_link_options(amrpoisson_shared PRIVATE
    "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map" LINKER:--gc-sections LINKER:-z,nodelete)
endif()

amrpoisson_choose_kind(chosen)
add_library(amrpoisson::amrpoisson ALIAS amrpoisson_${chosen})
amrpoisson_add_fortran(${PROJECT_SOURCE_DIR}/include)

amrpoisson_find_mpi(has_mpi)
if(has_mpi)
  foreach(kind shared static)
    string(TOUPPER ${kind} type)
    add_library(amrpoisson_mpi_${kind} ${type} mpi/communicator.c)
    amrpoisson_name(amrpoisson_mpi_${kind} amrpoisson_mpi)
    target_link_libraries(amrpoisson_mpi_${kind} PUBLIC amrpoisson_${kind} MPI::MPI_C)
    if(NOT AMRPOISSON_INSTALL)
      set_target_properties(amrpoisson_mpi_${kind} PROPERTIES EXCLUDE_FROM_ALL ON)
    endif()
  endforeach()
  add_library(amrpoisson::mpi ALIAS amrpoisson_mpi_${chosen})
endif()

if(AMRPOISSON_INSTALL)
  include(cmake/install.cmake)
endif()
