# Read by find_package(msgc). Defines the target msgc::msgc.
include("${CMAKE_CURRENT_LIST_DIR}/msgc-targets.cmake")
