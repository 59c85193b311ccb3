# The msgc command. Without its libraries, the rest of the project still builds.

option(MSGC_COMMAND "Build the msgc command" ${PROJECT_IS_TOP_LEVEL})
if(NOT MSGC_COMMAND)
  return()
endif()

find_path(MSGC_CLI11_INCLUDE CLI/App.hpp)
find_path(MSGC_DW_INCLUDE elfutils/libdwfl.h)
find_library(MSGC_DW_LIBRARY dw)
find_library(MSGC_ELF_LIBRARY elf)
find_path(MSGC_JSON_INCLUDE simdjson.h)
find_library(MSGC_JSON_LIBRARY simdjson)
find_path(MSGC_ZLIB_INCLUDE zlib.h)
find_library(MSGC_ZLIB_LIBRARY z)
if(NOT (MSGC_CLI11_INCLUDE AND MSGC_DW_INCLUDE AND MSGC_DW_LIBRARY AND MSGC_ELF_LIBRARY
        AND MSGC_JSON_INCLUDE AND MSGC_JSON_LIBRARY AND MSGC_ZLIB_INCLUDE AND MSGC_ZLIB_LIBRARY))
  message(NOTICE "msgc: building the libraries only. The msgc command needs CLI11, libdw, "
    "simdjson and zlib (on Debian: apt-get install libcli11-dev libdw-dev libsimdjson-dev zlib1g-dev).")
  return()
endif()

file(RELATIVE_PATH libdir_from_bindir ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})

# All but main, so that tests can link it.
msgc_sources(command_sources cli)
list(FILTER command_sources EXCLUDE REGEX "/main\\.cpp$")
add_library(msgc_command_parts STATIC ${command_sources})
target_include_directories(msgc_command_parts PUBLIC ${PROJECT_SOURCE_DIR}/src)
target_include_directories(msgc_command_parts SYSTEM PUBLIC
  ${MSGC_CLI11_INCLUDE} ${MSGC_DW_INCLUDE} ${MSGC_JSON_INCLUDE} ${MSGC_ZLIB_INCLUDE})
target_compile_definitions(msgc_command_parts
  PUBLIC MSGC_CHECKED=$<BOOL:${MSGC_CHECKED}> MSGC_VERSION_TEXT="${PROJECT_VERSION}"
  PRIVATE MSGC_SONAME="$<TARGET_SONAME_FILE_NAME:msgc>"
          MSGC_LIBDIR_FROM_BINDIR="${libdir_from_bindir}")
msgc_precompile(msgc_command_parts <filesystem> <functional> <map> <set> <string> <vector>)
# Its time goes in libdw, so more than this would only slow the build.
target_compile_options(msgc_command_parts PUBLIC $<$<CONFIG:RelWithDebInfo>:-O1 -g1>)
target_link_libraries(msgc_command_parts PUBLIC msgc_warnings
  ${MSGC_DW_LIBRARY} ${MSGC_ELF_LIBRARY} ${MSGC_JSON_LIBRARY} ${MSGC_ZLIB_LIBRARY})

# The option table is the one part of the core that the command shares.
add_executable(msgc_command ${PROJECT_SOURCE_DIR}/src/cli/main.cpp
  ${PROJECT_SOURCE_DIR}/src/os/options/option_table.cpp
  ${PROJECT_SOURCE_DIR}/src/os/options/option_values.cpp)
target_link_libraries(msgc_command PRIVATE msgc_command_parts)
set_target_properties(msgc_command PROPERTIES OUTPUT_NAME msgc)
# To Ninja the name msgc means this file, so asking for it has to build the library as well.
add_dependencies(msgc_command msgc)

install(TARGETS msgc_command)
install(FILES ${PROJECT_SOURCE_DIR}/docs/msgc.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
