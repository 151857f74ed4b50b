cmake_minimum_required(VERSION 3.21)
project(rqnbm LANGUAGES CXX)

option(RQNBM_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
if(APPLE)
  set(CMAKE_INSTALL_RPATH "@loader_path")
else()
  set(CMAKE_INSTALL_RPATH "$ORIGIN")
endif()

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

add_compile_options(-Wall -Wextra -fno-math-errno)
if(RQNBM_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -Og -g1)
  add_link_options(-fsanitize=address,undefined)
endif()

# The core is a shared library so that both extension modules use one thread pool.
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS cpp/*.cpp)
add_library(rqnbm_core SHARED ${core_sources})
target_include_directories(rqnbm_core PUBLIC cpp)
target_link_libraries(rqnbm_core PRIVATE Threads::Threads ${CMAKE_DL_LIBS})

# A checkpoint's private state is read only by a build of the sources that laid it out.
file(GLOB_RECURSE state_sources CONFIGURE_DEPENDS
     cpp/*.[ch]pp python/rqnbm/_solvers/*.py python/rqnbm/_checkpoint/*.py)
add_custom_command(
  OUTPUT fingerprint.cpp
  COMMAND ${CMAKE_COMMAND} "-DSOURCES=${state_sources}" -DOUTPUT=fingerprint.cpp
          -P ${CMAKE_SOURCE_DIR}/cpp/fingerprint.cmake
  DEPENDS ${state_sources}
  VERBATIM)
target_sources(rqnbm_core PRIVATE fingerprint.cpp)

# The kernels are compiled again for each wider instruction set; one is chosen at run time.
function(add_kernels name)
  add_library(kernels_${name} OBJECT cpp/linalg/simd_kernels.cpp)
  target_include_directories(kernels_${name} PRIVATE cpp)
  target_compile_definitions(kernels_${name} PRIVATE RQNBM_KERNELS=${name}_kernels)
  target_compile_options(kernels_${name} PRIVATE ${ARGN})
  target_link_libraries(rqnbm_core PRIVATE kernels_${name})
endfunction()
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx512f -mfma)
  target_compile_definitions(rqnbm_core PRIVATE RQNBM_X86_KERNELS)
endif()

file(GLOB binding_sources CONFIGURE_DEPENDS src/*.cpp)
pybind11_add_module(_core MODULE NO_EXTRAS ${binding_sources})
target_link_libraries(_core PRIVATE rqnbm_core)
install(TARGETS rqnbm_core _core LIBRARY DESTINATION rqnbm)

function(add_cython_module name)
  set(source ${CMAKE_SOURCE_DIR}/src/${name}.pyx)
  add_custom_command(
    OUTPUT ${name}.cpp
    COMMAND Python::Interpreter -m cython -3 --cplus --module-name rqnbm.${name}
            -I ${CMAKE_SOURCE_DIR}/python ${source} -o ${CMAKE_BINARY_DIR}/${name}.cpp
    DEPENDS ${source} python/rqnbm/compiled.pxd
    VERBATIM)
  python_add_library(${name} MODULE WITH_SOABI ${name}.cpp)
  target_link_libraries(${name} PRIVATE ${ARGN})
  install(TARGETS ${name} LIBRARY DESTINATION rqnbm)
endfunction()
add_cython_module(compiled)
add_cython_module(_objectives rqnbm_core)
