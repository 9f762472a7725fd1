# For find_package(csifb CONFIG). Written by `csifb export`, in a folder that may be moved.
if(NOT TARGET csifb::csifb)
  add_library(csifb::csifb STATIC IMPORTED)
  set_target_properties(csifb::csifb PROPERTIES
    IMPORTED_LOCATION "${CMAKE_CURRENT_LIST_DIR}/libcsifb.a"
    INTERFACE_INCLUDE_DIRECTORIES "${CMAKE_CURRENT_LIST_DIR}"
    INTERFACE_LINK_LIBRARIES m)
  add_library(csifb::shared SHARED IMPORTED)
  set_target_properties(csifb::shared PROPERTIES
    IMPORTED_LOCATION "${CMAKE_CURRENT_LIST_DIR}/libcsifb.so"
    IMPORTED_SONAME libcsifb.so
    INTERFACE_INCLUDE_DIRECTORIES "${CMAKE_CURRENT_LIST_DIR}")
endif()
