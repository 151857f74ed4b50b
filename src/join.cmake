# Replaces module.cpp and each bind_NAME.cpp in the list `variable` by one file, so that pybind11 is
# compiled once. Each part gets a namespace of its own, so its local names clash with no other's.
# Its headers are included beforehand, and its function bind_NAME is forwarded. A file that defines
# anything else for the others, or includes a header under a condition, must have another name.
function(join_bindings variable)
  set(includes "")
  set(parts "")
  list(REMOVE_ITEM ${variable} ${CMAKE_CURRENT_SOURCE_DIR}/module.cpp)
  foreach(source IN LISTS ${variable})
    cmake_path(GET source STEM name)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
    file(STRINGS ${source} entry REGEX "^void ${name}\\(py::module_& [a-z]+\\)")
    if(NOT entry)
      continue()
    endif()
    file(READ ${source} text)
    string(REGEX MATCHALL "#include [<\"][^>\"]+[>\"]" lines "${text}")
    list(APPEND includes ${lines})
    string(APPEND parts
           "namespace ${name}_part {\n"
           "namespace rqnbm { using namespace ::rqnbm; }\n"
           "#include \"${name}.cpp\"\n"
           "}\n"
           "void ${name}(py::module_& module) { ${name}_part::rqnbm::${name}(module); }\n")
    list(REMOVE_ITEM ${variable} ${source})
  endforeach()
  list(REMOVE_DUPLICATES includes)
  list(JOIN includes "\n" includes)
  file(CONFIGURE OUTPUT joined.cpp @ONLY CONTENT
       "#include \"bindings.hpp\"\n@includes@\nnamespace rqnbm {\n@parts@}\n#include \"module.cpp\"\n")
  set(${variable} ${${variable}} ${CMAKE_CURRENT_BINARY_DIR}/joined.cpp PARENT_SCOPE)
endfunction()
