include(join.cmake)

if(RQNBM_TARGET_SUFFIX)
  find_package(Python REQUIRED COMPONENTS Interpreter)
else()
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
endif()

function(add_module name)
  if(RQNBM_TARGET_SUFFIX)
    add_library(${name} MODULE ${ARGN})
    set_target_properties(${name} PROPERTIES PREFIX "" SUFFIX ${RQNBM_TARGET_SUFFIX})
    target_include_directories(${name} SYSTEM PRIVATE ${RQNBM_TARGET_INCLUDE})
    target_link_libraries(${name} PRIVATE ${RQNBM_TARGET_LINK})
  else()
    python_add_library(${name} MODULE WITH_SOABI ${ARGN})
  endif()
  if(CMAKE_CXX_COMPILER_ID MATCHES "Clang" AND NOT WIN32)
    # Hides all but types. libc++ compares those by address, and would miss the core's exceptions.
    target_compile_options(${name} PRIVATE -fvisibility-ms-compat)
  else()
    set_target_properties(${name} PROPERTIES CXX_VISIBILITY_PRESET hidden)
  endif()
  if(MINGW)
    target_compile_definitions(${name} PRIVATE MS_WIN64) # Python's headers set it for MSVC only
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION rqnbm)
endfunction()

# pip installs pybind11 in a new place for each build. A copy keeps the objects up to date.
execute_process(
  COMMAND ${Python_EXECUTABLE} -c "import pybind11; print(pybind11.get_include(), end='')"
  OUTPUT_VARIABLE installed COMMAND_ERROR_IS_FATAL ANY)
file(TO_CMAKE_PATH "${installed}" installed)
set(copied ${CMAKE_CURRENT_BINARY_DIR}/include)
file(GLOB_RECURSE headers RELATIVE ${installed} ${installed}/pybind11/*.h)
foreach(header IN LISTS headers)
  cmake_path(GET header PARENT_PATH folder)
  file(MAKE_DIRECTORY ${copied}/${folder})
  file(COPY_FILE ${installed}/${header} ${copied}/${header} ONLY_IF_DIFFERENT)
endforeach()

file(GLOB binding_sources CONFIGURE_DEPENDS *.cpp)
if(RQNBM_JOIN_BINDINGS)
  join_bindings(binding_sources)
endif()
add_module(_core ${binding_sources})
target_include_directories(_core PRIVATE .)
target_include_directories(_core SYSTEM PRIVATE ${copied})
target_link_libraries(_core PRIVATE rqnbm_core)
if(NOT RQNBM_JOIN_BINDINGS)
  target_precompile_headers(_core PRIVATE <pybind11/numpy.h> <pybind11/stl.h>)
endif()

function(add_cython_module name)
  set(source ${CMAKE_CURRENT_SOURCE_DIR}/${name}.pyx)
  set(generated ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
  add_custom_command(
    OUTPUT ${generated}
    COMMAND ${Python_EXECUTABLE} -m cython -3 --cplus --module-name rqnbm.${name}
            -I ${PROJECT_SOURCE_DIR}/python ${source} -o ${generated}
    DEPENDS ${source} ${PROJECT_SOURCE_DIR}/python/rqnbm/compiled.pxd
    VERBATIM)
  add_module(${name} ${generated})
  target_link_libraries(${name} PRIVATE ${ARGN})
endfunction()
add_cython_module(compiled)
add_cython_module(_objectives rqnbm_core)

if(CMAKE_CXX_FLAGS_RELEASE MATCHES "-O3" AND NOT RQNBM_SANITIZE)
  # The bindings hold the loops of the manifolds that are headers alone, so they stay vectorised.
  target_compile_options(_core PRIVATE "$<$<CONFIG:Release>:-O2;-ftree-vectorize>")
  # All but its constructors only forward to the core.
  target_compile_options(_objectives PRIVATE "$<$<CONFIG:Release>:-O1>")
endif()
