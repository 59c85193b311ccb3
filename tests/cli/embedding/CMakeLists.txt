# A project that fetches msgc and builds it along with its own code.
cmake_minimum_required(VERSION 3.21)
project(embedding C)

include(FetchContent)
FetchContent_Declare(msgc GIT_REPOSITORY ${MSGC_URL} GIT_TAG wanted)
FetchContent_MakeAvailable(msgc)

add_executable(leaky leaky.c)
target_link_libraries(leaky PRIVATE msgc::msgc)
