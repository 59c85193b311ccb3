# Debian's programs at real work, beside a leak that msgc must reclaim without harming them.

add_library(injected_leak MODULE injected_leak.c)
target_compile_definitions(injected_leak PRIVATE _GNU_SOURCE)
target_compile_options(injected_leak PRIVATE -fno-builtin)  # the lost blocks must really be made
target_link_libraries(injected_leak PRIVATE msgc_warnings pthread)

foreach(script IN ITEMS hiders.sh runtimes.sh desktop.sh tools.sh)
  msgc_test_script(corpus ${script})
  msgc_test_script(corpus_concurrent ${script} SOAK OPTIONS concurrent=1,verify=1)
endforeach()
msgc_test_script(corpus_unlisted hiders.sh SOAK OPTIONS known_hiders=0)
msgc_test_script(corpus_stress hiders.sh SOAK OPTIONS stress=4M)
msgc_test_script(corpus_codings codings.sh)
