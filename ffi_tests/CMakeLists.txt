# The library as an outsider uses it: through CMake, from C, C++ and Fortran.
cmake_minimum_required(VERSION 3.18)
project(amrpoisson_ffi_tests C CXX Fortran)
include(../cmake/strict.cmake)
add_compile_options("$<$<COMPILE_LANG_AND_ID:Fortran,GNU>:-ffpe-trap=invalid,zero,overflow;-fcheck=all>")
enable_testing()

set(AMRPOISSON_INSTALL ON CACHE BOOL "")
add_subdirectory(.. amrpoisson)
add_subdirectory(../examples_c examples_c)
add_subdirectory(../examples_fortran examples_fortran)

find_program(VALGRIND valgrind REQUIRED)
add_library(checks STATIC checks.c meshes_and_fields.c beam_fields.c)
target_link_libraries(checks PUBLIC amrpoisson::amrpoisson m pthread)

# Each C test also runs under valgrind, where it leaves out its largest sizes.
foreach(test mccorquodale barad_kavouklis min_materials arrays misuse host one_call open_space particles electrodes
    gauss stopping beams kick profiling cpp_wrapper)
  file(GLOB source ${test}.c*)
  add_executable(${test} ${source})
  target_link_libraries(${test} PRIVATE checks)
  add_test(NAME ${test} COMMAND ${test})
  add_test(NAME ${test}_valgrind
    COMMAND ${VALGRIND} --quiet --error-exitcode=1 --leak-check=full --errors-for-leak-kinds=definite,indirect
      --show-leak-kinds=definite,indirect --fair-sched=yes $<TARGET_FILE:${test}> valgrind)
  set_tests_properties(${test}_valgrind PROPERTIES LABELS valgrind)
endforeach()

# The library as a guest.
find_package(OpenMP REQUIRED COMPONENTS C)
foreach(test limits capped_memory long_run)
  add_executable(${test} ${test}.c)
  target_link_libraries(${test} PRIVATE checks)
  add_test(NAME ${test} COMMAND ${test})
endforeach()
target_link_libraries(long_run PRIVATE OpenMP::OpenMP_C)
set_tests_properties(long_run PROPERTIES ENVIRONMENT
  "OMP_PROC_BIND=true;OMP_PLACES=threads;GLIBC_TUNABLES=glibc.malloc.tcache_count=0")

set(AMRPOISSON_PYTHON python3 CACHE STRING "A Python that has the packages in requirements.txt")
foreach(test bad_arguments random_calls)
  add_test(NAME ${test} COMMAND ${AMRPOISSON_PYTHON} -B ${PROJECT_SOURCE_DIR}/${test}.py $<TARGET_FILE:amrpoisson::shared>)
endforeach()

# The expected values that no paper prints are derived again, without the library.
foreach(scheme node cell tree)
  add_test(NAME reference_${scheme}_scheme
    COMMAND ${AMRPOISSON_PYTHON} -B ${PROJECT_SOURCE_DIR}/reference/${scheme}_scheme.py)
  set_tests_properties(reference_${scheme}_scheme PROPERTIES ENVIRONMENT OPENBLAS_NUM_THREADS=1)
endforeach()

add_test(NAME installed COMMAND ${PROJECT_SOURCE_DIR}/../packaging_tests/run installed ${amrpoisson_BINARY_DIR})

# The real VTK library reads what the library writes.
add_executable(write_files write_files.c)
target_link_libraries(write_files PRIVATE checks)
add_test(NAME read_files COMMAND ${AMRPOISSON_PYTHON} ${PROJECT_SOURCE_DIR}/read_files.py $<TARGET_FILE:write_files>)

foreach(simd portable avx2)
  add_test(NAME mccorquodale_${simd} COMMAND mccorquodale)
  set_tests_properties(mccorquodale_${simd} PROPERTIES
    ENVIRONMENT AMRP_SIMD=${simd} SKIP_REGULAR_EXPRESSION "this processor lacks")
endforeach()

add_library(fortran_checks STATIC checks.f90 callbacks.f90)
target_link_libraries(fortran_checks PUBLIC amrpoisson::fortran)
foreach(test fortran_raw fortran_idiomatic fortran_particles fortran_beams)
  add_executable(${test} ${test}.f90)
  target_link_libraries(${test} PRIVATE fortran_checks)
  add_test(NAME ${test} COMMAND ${test})
endforeach()

add_executable(fortran77_kick fortran77_kick.f)
target_link_libraries(fortran77_kick PRIVATE amrpoisson::amrpoisson)
add_test(NAME fortran77_kick COMMAND fortran77_kick)

# One file, which must compile with the attribute and fail without it.
foreach(attribute target save)
  add_test(NAME fortran_kept_array_with_${attribute}
    COMMAND ${CMAKE_Fortran_COMPILER} -cpp -DATTRIBUTE=${attribute} -fsyntax-only
      -I${amrpoisson_BINARY_DIR}/amrpoisson_modules ${PROJECT_SOURCE_DIR}/fortran_kept_array.f90)
endforeach()
set_tests_properties(fortran_kept_array_with_save PROPERTIES WILL_FAIL ON)

# MPI, on more ranks than there may be cores. The environment lets OpenMPI do that, and as root too.
find_package(MPI REQUIRED COMPONENTS C CXX Fortran)
function(add_mpi_test name)
  add_test(NAME mpi_${name} COMMAND ${ARGN})
  set_tests_properties(mpi_${name} PROPERTIES LABELS mpi RUN_SERIAL ON TIMEOUT 600 ENVIRONMENT
    "OMPI_ALLOW_RUN_AS_ROOT=1;OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1;OMPI_MCA_rmaps_base_oversubscribe=1;PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe")
endfunction()
set(run_on ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG})

add_executable(mpi_cases mpi_cases.c)
target_link_libraries(mpi_cases PRIVATE checks amrpoisson::mpi)
foreach(ranks 1 2 3 4 8)
  add_mpi_test(cases_${ranks} ${run_on} ${ranks} $<TARGET_FILE:mpi_cases>)
endforeach()
add_executable(feature_pairs feature_pairs.cpp)
target_link_libraries(feature_pairs PRIVATE checks amrpoisson::mpi MPI::MPI_CXX)
foreach(ranks 1 2)
  add_mpi_test(feature_pairs_${ranks} ${run_on} ${ranks} $<TARGET_FILE:feature_pairs>)
endforeach()
add_executable(fortran_mpi fortran_mpi.f90)
target_link_libraries(fortran_mpi PRIVATE amrpoisson::fortran amrpoisson::mpi MPI::MPI_Fortran)
add_mpi_test(fortran ${run_on} 5 $<TARGET_FILE:fortran_mpi>)
add_mpi_test(example_slabs ${run_on} 3 $<TARGET_FILE:slabs>)
add_mpi_test(example_blocks ${run_on} 4 $<TARGET_FILE:blocks>)
add_mpi_test(read_files ${AMRPOISSON_PYTHON} ${PROJECT_SOURCE_DIR}/read_files.py ${run_on} 3 $<TARGET_FILE:mpi_cases> files)
