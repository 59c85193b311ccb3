# The library as a product: what it exports and loads, how it installs, and how its source is layered.
msgc_test_script(library library.sh)
msgc_test_script(structure structure.sh)
msgc_test_script(calls calls.sh)
msgc_test_script(install install.sh)

add_executable(confine confine.c)
target_link_libraries(confine PRIVATE msgc_warnings)
msgc_test_script(filters filters.sh)

# install.sh builds these itself. This tells clang-tidy how.
add_library(consumer_sources OBJECT EXCLUDE_FROM_ALL consumer/calls_msgc.c consumer/leaks_through_libc.c)
target_link_libraries(consumer_sources PRIVATE msgc)
