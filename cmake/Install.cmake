# Installs the library, its headers, and the files that pkg-config and find_package read. None of
# them holds the prefix, so an installed tree can be moved.

include(CMakePackageConfigHelpers)

# A linker with --as-needed drops a library that the program does not call by name, although libc
# and other libraries allocate on the program's behalf.
target_link_options(msgc INTERFACE
  "SHELL:-Wl,--push-state,--no-as-needed \"$<TARGET_FILE:msgc::msgc>\" -Wl,--pop-state")

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/msgc)
install(TARGETS msgc EXPORT msgc LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
install(DIRECTORY include/ TYPE INCLUDE)
install(EXPORT msgc NAMESPACE msgc:: FILE msgc-targets.cmake DESTINATION ${package_dir})
write_basic_package_version_file(msgc-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/msgc-config.cmake ${PROJECT_BINARY_DIR}/msgc-config-version.cmake
  DESTINATION ${package_dir})

file(RELATIVE_PATH pc_to_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
string(REGEX REPLACE "/$" "" pc_to_prefix ${pc_to_prefix})
file(RELATIVE_PATH prefix_to_lib ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_LIBDIR})
file(RELATIVE_PATH prefix_to_include ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(cmake/msgc.pc.in msgc.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/msgc.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
