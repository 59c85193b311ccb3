# Finalizers and weak references in msgc.h, msgc.hpp, and the tutorial's interpreter.
msgc_case_program(finalization_cases finalizers.c objects.cpp)
add_executable(lisp ${PROJECT_SOURCE_DIR}/docs/examples/lisp.cpp)
target_link_libraries(finalization_cases PRIVATE msgc)
target_link_libraries(lisp PRIVATE msgc msgc_warnings)
set_target_properties(lisp PROPERTIES CXX_STANDARD 17)  # the oldest that msgc.hpp takes

msgc_test_cases(finalization finalization_cases PRELOAD none)
msgc_test_cases(finalization_concurrent finalization_cases PRELOAD none SOAK
  OPTIONS concurrent=1,verify=1)
msgc_test_script(tutorial tutorial.sh ENVIRONMENT LISP=$<TARGET_FILE:lisp>)
