# The installation. Every path within it is relative, so it can be moved.
include(CMakePackageConfigHelpers)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/amrpoisson)
set(source_folder ${CMAKE_INSTALL_DATADIR}/amrpoisson)

install(TARGETS amrpoisson_shared amrpoisson_static EXPORT amrpoisson)
install(EXPORT amrpoisson NAMESPACE amrpoisson:: FILE amrpoisson-targets.cmake DESTINATION ${package_folder})
install(DIRECTORY include/ TYPE INCLUDE FILES_MATCHING PATTERN "amrpoisson*.h*" PATTERN "amrpoisson*.f90")
install(FILES mpi/communicator.c DESTINATION ${source_folder})
install(FILES README.md TYPE DOC)
install(DIRECTORY docs examples_c examples_fortran TYPE DOC)

configure_package_config_file(cmake/amrpoisson-config.cmake.in amrpoisson-config.cmake
  INSTALL_DESTINATION ${package_folder} PATH_VARS CMAKE_INSTALL_INCLUDEDIR source_folder)
write_basic_package_version_file(amrpoisson-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/companions.cmake ${PROJECT_BINARY_DIR}/amrpoisson-config.cmake
  ${PROJECT_BINARY_DIR}/amrpoisson-config-version.cmake DESTINATION ${package_folder})

function(amrpoisson_install_pkg_config name libraries)
  foreach(kind PREFIX FULL_INCLUDEDIR)
    file(RELATIVE_PATH to_${kind} ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_${kind}})
  endforeach()
  configure_file(cmake/amrpoisson.pc.in ${name}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endfunction()
amrpoisson_install_pkg_config(amrpoisson "-L\${libdir} -lamrpoisson")
amrpoisson_install_pkg_config(amrpoisson-static "\${libdir}/libamrpoisson.a -lpthread -ldl -lm")

if(has_mpi)
  if(APPLE)
    set(own_folder @loader_path)
  else()
    set(own_folder $ORIGIN)
  endif()
  set_target_properties(amrpoisson_mpi_shared PROPERTIES INSTALL_RPATH ${own_folder} INSTALL_RPATH_USE_LINK_PATH ON)
  install(TARGETS amrpoisson_mpi_shared amrpoisson_mpi_static)
  amrpoisson_install_pkg_config(amrpoisson-mpi "-L\${libdir} -lamrpoisson_mpi -lamrpoisson")
endif()
