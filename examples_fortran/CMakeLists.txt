cmake_minimum_required(VERSION 3.18)
project(amrpoisson_fortran_examples C Fortran)

if(NOT TARGET amrpoisson::fortran)
  if(EXISTS ${PROJECT_SOURCE_DIR}/../Cargo.toml)
    add_subdirectory(.. amrpoisson)
  else()
    find_package(amrpoisson 1.0 REQUIRED HINTS ${PROJECT_SOURCE_DIR}/../../../..)
  endif()
endif()

foreach(example coaxial photoinjector projection sheath two_stream)
  add_executable(${example} ${example}.f90)
  target_link_libraries(${example} PRIVATE amrpoisson::fortran)
  add_test(NAME example_${example} COMMAND ${example})
endforeach()

# Fortran 77 needs no module.
add_executable(spacecharge spacecharge.f)
target_link_libraries(spacecharge PRIVATE amrpoisson::amrpoisson)
add_test(NAME example_spacecharge COMMAND spacecharge)

find_package(MPI QUIET COMPONENTS Fortran)
if(TARGET amrpoisson::mpi AND MPI_Fortran_HAVE_F08_MODULE)
  add_executable(blocks blocks.f90)
  target_link_libraries(blocks PRIVATE amrpoisson::fortran amrpoisson::mpi MPI::MPI_Fortran)
endif()
