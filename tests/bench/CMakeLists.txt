# The benchmark driver, and the programs that it times. See docs/performance.md.

find_package(Threads REQUIRED)
find_package(Perl REQUIRED)
find_library(BENCH_BOEHM gc REQUIRED)
find_library(BENCH_JEMALLOC jemalloc REQUIRED)
find_library(BENCH_MIMALLOC mimalloc REQUIRED)
find_library(BENCH_TCMALLOC libtcmalloc_minimal.so.4 REQUIRED)

# Workloads are optimised in every build, and the compiler may not remove their allocations.
function(msgc_add_workloads target)
  list(TRANSFORM ARGN PREPEND workloads/)
  add_executable(${target} ${ARGN})
  target_compile_options(${target} PRIVATE -O2
    -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-realloc -fno-builtin-free)
  target_link_libraries(${target} PRIVATE workload_support)
endfunction()

add_library(workload_support STATIC workloads/workload.cpp)
target_include_directories(workload_support PUBLIC ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(workload_support PUBLIC msgc_warnings Threads::Threads ${CMAKE_DL_LIBS})

msgc_add_workloads(malloc_workloads malloc.cpp)
msgc_add_workloads(container_workloads containers.cpp)
msgc_add_workloads(fragmentation_workloads fragmentation.cpp)
msgc_add_workloads(service_workloads services.cpp)
msgc_add_workloads(gc_workloads gc.cpp)
target_link_libraries(gc_workloads PRIVATE ${BENCH_BOEHM})

add_custom_command(OUTPUT tables.html
  COMMAND ${PERL_EXECUTABLE} ${CMAKE_CURRENT_SOURCE_DIR}/scripts/make_page.pl tables.html
  DEPENDS scripts/make_page.pl VERBATIM)

# These two compilers write beside their input.
configure_file(scripts/queens.sc queens.sc COPYONLY)
configure_file(scripts/tables.neko tables.neko COPYONLY)
add_custom_command(OUTPUT tables.n COMMAND nekoc tables.neko DEPENDS scripts/tables.neko VERBATIM)

file(GLOB driver_sources CONFIGURE_DEPENDS driver/*.cpp suites/*.cpp)
add_executable(msgc_bench ${driver_sources} tables.html tables.n)
target_include_directories(msgc_bench PRIVATE .)
target_compile_definitions(msgc_bench PRIVATE
  BENCH_BUILD="${PROJECT_BINARY_DIR}"
  BENCH_PROGRAMS="${CMAKE_CURRENT_BINARY_DIR}"
  BENCH_SCRIPTS="${CMAKE_CURRENT_SOURCE_DIR}/scripts"
  BENCH_BOEHM="${BENCH_BOEHM}"
  BENCH_JEMALLOC="${BENCH_JEMALLOC}"
  BENCH_MIMALLOC="${BENCH_MIMALLOC}"
  BENCH_TCMALLOC="${BENCH_TCMALLOC}")
target_link_libraries(msgc_bench PRIVATE msgc_warnings)
# A child's peak memory starts at the driver's private pages, which shared libraries would double.
target_link_options(msgc_bench PRIVATE -static)
get_property(product DIRECTORY ${PROJECT_SOURCE_DIR} PROPERTY BUILDSYSTEM_TARGETS)
add_dependencies(msgc_bench ${product}
  malloc_workloads container_workloads fragmentation_workloads service_workloads gc_workloads)

msgc_test_script(bench driver_test.sh)
