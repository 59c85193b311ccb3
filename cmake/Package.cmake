# `cpack` in the build folder makes a Debian package of everything that is installed.

if(NOT PROJECT_IS_TOP_LEVEL)
  return()
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The msgc project" CACHE STRING "The package's Maintainer field")
set(CPACK_PACKAGE_DESCRIPTION
  "msgc reclaims the memory that an unmodified program leaks, and reports where it
was allocated. This package has the libraries, the headers and the command.")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "drop-in conservative garbage collector and leak finder")
set(CPACK_STRIP_FILES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/DebianFiles.cmake)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION devel)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
# Loaded with dlopen, so the scan for dependencies misses it.
set(CPACK_DEBIAN_PACKAGE_DEPENDS libunwind8)
file(WRITE ${PROJECT_BINARY_DIR}/triggers "activate-noawait ldconfig\n")
# CPack's own list would offer the private libgc.so.1 to other packages too.
file(WRITE ${PROJECT_BINARY_DIR}/shlibs "libmsgc 0 msgc (>= ${PROJECT_VERSION})\n")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_BINARY_DIR}/triggers ${PROJECT_BINARY_DIR}/shlibs)
include(CPack)
