# Takes the place of the top CMakeLists.txt of release 1.0. It gives that release's tests and examples the targets that
# they expect, with their own headers and Fortran modules, but with the libraries in the folder PRESENT_LIBRARIES.
project(amrpoisson LANGUAGES C)
find_package(MPI REQUIRED COMPONENTS C)

# Adds the target amrpoisson::TARGET for the library lib<name>.
function(import_present_library target name)
  add_library(amrpoisson::${target} SHARED IMPORTED GLOBAL)
  set_target_properties(amrpoisson::${target} PROPERTIES
    IMPORTED_LOCATION ${PRESENT_LIBRARIES}/lib${name}${CMAKE_SHARED_LIBRARY_SUFFIX}
    INTERFACE_INCLUDE_DIRECTORIES ${PROJECT_SOURCE_DIR}/include)
endfunction()

import_present_library(amrpoisson amrpoisson)
import_present_library(shared amrpoisson)
import_present_library(mpi amrpoisson_mpi)
target_link_libraries(amrpoisson::mpi INTERFACE amrpoisson::amrpoisson MPI::MPI_C)

include(cmake/companions.cmake)
amrpoisson_add_fortran(${PROJECT_SOURCE_DIR}/include)
