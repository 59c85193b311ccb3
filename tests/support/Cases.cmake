# Turns the cases of cases.h and harness.sh into CTest tests, named SUITE.CASE.

add_library(msgc_cases STATIC ${CMAKE_CURRENT_LIST_DIR}/cases.c ${CMAKE_CURRENT_LIST_DIR}/survival.c)
target_include_directories(msgc_cases PUBLIC
  ${PROJECT_SOURCE_DIR}/tests ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(msgc_cases PUBLIC _GNU_SOURCE)
# The compiler must make every call to the allocator, and leave no more copies of pointers than an
# optimised program does. Lazy binding would spill registers on the stack.
target_compile_options(msgc_cases PUBLIC -O2 -fno-builtin -fno-strict-aliasing -U_FORTIFY_SOURCE)
target_link_options(msgc_cases INTERFACE LINKER:-z,now)
target_link_libraries(msgc_cases PUBLIC msgc_warnings msgc_old_system)

# msgc_case_program(TARGET SOURCES...)
function(msgc_case_program target)
  add_executable(${target} ${ARGN})
  target_link_libraries(${target} PRIVATE msgc_cases)
endfunction()

# Adds a test for each line of FILES that matches PATTERN, whose groups are the sort of case and its
# name. The arguments after those are the ones of the two functions below.
function(msgc_add_matching_tests suite command files pattern)
  cmake_parse_arguments(PARSE_ARGV 4 arg "SOAK" "OPTIONS;ONLY;EXCEPT" "ENVIRONMENT")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})
  foreach(file IN LISTS files)
    file(STRINGS ${file} lines REGEX "${pattern}")
    foreach(line IN LISTS lines)
      if(NOT line MATCHES "${pattern}")
        continue()  # the rest of a line that had a semicolon
      endif()
      string(TOLOWER "${CMAKE_MATCH_1}" sort)
      set(name ${CMAKE_MATCH_2})
      if((arg_ONLY AND NOT name MATCHES "${arg_ONLY}") OR
         (arg_EXCEPT AND name MATCHES "${arg_EXCEPT}"))
        continue()
      endif()
      add_test(NAME ${suite}.${name} COMMAND ${command} ${name})
      set_tests_properties(${suite}.${name} PROPERTIES SKIP_RETURN_CODE 77
        ENVIRONMENT "MSGC_OPTIONS=${arg_OPTIONS};${arg_ENVIRONMENT}")
      if(arg_SOAK OR sort MATCHES "^soak")
        set_tests_properties(${suite}.${name} PROPERTIES LABELS soak TIMEOUT 1800)
      endif()
    endforeach()
  endforeach()
endfunction()

# msgc_test_cases(SUITE TARGET [PRELOAD library] [OPTIONS msgc-options] [ENVIRONMENT name=value...]
#                 [ONLY regex] [EXCEPT regex] [SOAK])
# PRELOAD is libmsgc.so unless given; "none" preloads nothing.
function(msgc_test_cases suite target)
  cmake_parse_arguments(PARSE_ARGV 2 arg "" "PRELOAD" "")
  if(NOT arg_PRELOAD)
    set(arg_PRELOAD $<TARGET_FILE:msgc>)
    add_dependencies(${target} msgc)
  elseif(arg_PRELOAD STREQUAL "none")
    set(arg_PRELOAD "")
  endif()
  get_target_property(sources ${target} SOURCES)
  msgc_add_matching_tests(${suite} ${target} "${sources}" "^(CASE|SOAK_CASE)\\(([a-z0-9_]+)\\)"
    ${arg_UNPARSED_ARGUMENTS} ENVIRONMENT LD_PRELOAD=${arg_PRELOAD})
endfunction()

# msgc_test_script(SUITE SCRIPT [the same, but for PRELOAD])
function(msgc_test_script suite script)
  get_filename_component(script ${script} ABSOLUTE)
  msgc_add_matching_tests(${suite} "bash;${script}" ${script} "^(case|soak)_([a-z0-9_]+)\\(\\)"
    ${ARGN} ENVIRONMENT MSGC_LIBRARY=$<TARGET_FILE:msgc> MSGC_BUILD=${PROJECT_BINARY_DIR}
    MSGC_SOURCE=${PROJECT_SOURCE_DIR})
endfunction()
