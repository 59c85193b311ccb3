# The core, and the shared libraries that are its faces.

add_library(msgc_warnings INTERFACE)
target_compile_options(msgc_warnings INTERFACE
  -Wall -Wextra -Wshadow $<$<BOOL:${MSGC_WERROR}>:-Werror>)

# For code that has to build on glibc before 2.35. That keeps some of the functions that we call or
# wrap in libraries of their own, which later releases still ship as empty shells.
add_library(msgc_old_system INTERFACE)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(_dl_find_object dlfcn.h MSGC_HAS_NEW_GLIBC)
if(NOT MSGC_HAS_NEW_GLIBC)
  target_compile_options(msgc_old_system INTERFACE
    "SHELL:-include \"${PROJECT_SOURCE_DIR}/src/os/old_system.h\"")
  target_link_libraries(msgc_old_system INTERFACE
    -Wl,--push-state,--no-as-needed,-lanl,-lrt,-ldl,-lpthread,--pop-state)
endif()

# Code that runs inside other people's programs: no C++ runtime, and TLS that never allocates.
# It is optimised whatever the build type of a project that embeds it, but never at link time:
# that would part its assembly from the functions that this names.
add_library(msgc_guest INTERFACE)
target_include_directories(msgc_guest INTERFACE
  ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(msgc_guest INTERFACE
  MSGC_CHECKED=$<BOOL:${MSGC_CHECKED}> $<$<BOOL:${MSGC_COUNT_LOCKS}>:MSGC_COUNT_LOCKS>
  MSGC_VERSION_TEXT="${PROJECT_VERSION}")
target_compile_options(msgc_guest INTERFACE
  -O2 -mpopcnt -U_FORTIFY_SOURCE -fPIC -fvisibility=hidden -fno-plt
  -fno-exceptions -fno-rtti -fno-threadsafe-statics -fasynchronous-unwind-tables
  -fno-strict-aliasing -ftls-model=initial-exec -ffunction-sections -fdata-sections -fno-lto)
target_link_libraries(msgc_guest INTERFACE msgc_warnings msgc_old_system)

function(msgc_sources variable)
  list(TRANSFORM ARGN REPLACE "(.+)" "${PROJECT_SOURCE_DIR}/src/\\1/*.cpp")
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${ARGN})
  set(${variable} ${sources} PARENT_SCOPE)
endfunction()

# Most of the time that a small file takes to compile goes in the standard headers.
function(msgc_precompile target)
  if(MSGC_HAS_NEW_GLIBC)
    target_precompile_headers(${target} PRIVATE
      <algorithm> <array> <atomic> <bit> <optional> <span> <string_view> <utility> ${ARGN})
  endif()
endfunction()

msgc_sources(core_sources arch os heap world roots trace policy sites collector report)
add_library(msgc_core STATIC ${core_sources})
target_link_libraries(msgc_core PRIVATE msgc_guest)
msgc_precompile(msgc_core)

# A shared library made of the core and src/FOLDER, whose exports.map limits what it exports.
function(msgc_add_face target folder)
  msgc_sources(sources ${folder})
  set(exports ${PROJECT_SOURCE_DIR}/src/${folder}/exports.map)
  add_library(${target} SHARED ${sources})
  target_link_libraries(${target} PRIVATE msgc_core msgc_guest)
  target_link_options(${target} PRIVATE -static-libgcc
    LINKER:--version-script=${exports},--as-needed,--gc-sections,-z,defs,-z,now,-z,nodelete)
  set_target_properties(${target} PROPERTIES LINK_DEPENDS ${exports})
endfunction()

msgc_add_face(msgc api)
add_library(msgc::msgc ALIAS msgc)
target_include_directories(msgc INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
set_target_properties(msgc PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
